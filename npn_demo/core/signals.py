"""Ending well when the user or the system asks."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def on_exit_request(act: Callable[[], object]) -> Iterator[None]:
    """Call `act` at the first Ctrl-C or SIGTERM. A second Ctrl-C interrupts as usual.

    A second SIGTERM does nothing, since launchers pass on the one that their whole group has received.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.getsignal(number) or signal.SIG_DFL for number in (signal.SIGINT, signal.SIGTERM)}

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, before[signal.SIGINT])
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        act()

    for number in before:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
