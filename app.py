"""NPN Explorer. Run `python app.py`, then open the address that it prints."""

from npn_demo.ui import launch

if __name__ == "__main__":
    launch()
