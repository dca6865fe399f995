"""The app that the browser's tests and `test_hosting.py` visit. `test_shipping.py` starts the one that ships."""

import gc

if __name__ == "__main__":
    gc.disable()  # as `launch` does while the libraries load

    import pytest

    from npn_demo.ui import launch
    from support import economies, repeats

    economies.on_the_server(patch := pytest.MonkeyPatch())
    economies.short_validation(patch)
    repeats.remember_answers(patch)
    patch.setattr("npn_demo.ui.serving.updates._THROTTLE_SECONDS", 0.4)  # the browser draws every update
    patch.setattr("npn_demo.studies.toy.STEPS", 200)
    launch()
