"""NPN Explorer. Run `python app.py`, then open the address that it prints."""

if __name__ == "__main__":
    from npn_demo.ui import launch

    launch()
