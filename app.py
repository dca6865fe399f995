"""NPN Explorer. Run `python app.py`, then open the address that it prints."""

import gc

if __name__ == "__main__":
    # The libraries make many lasting objects. Searching them for garbage would slow the start, and stall later frames.
    gc.disable()
    from npn_demo.tasks import load_tasks
    from npn_demo.ui import launch

    gc.freeze()
    gc.enable()
    load_tasks()
    launch()
