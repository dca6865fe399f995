"""A process that is killed, or whose disk fills, at a chosen moment of its writing. Each try is a fork of this one."""

import errno
import itertools
import os
import shutil
import signal
import sys
import warnings
from pathlib import Path

import pytest

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="It forks.")
_CHANGES = ("os.rename", "os.remove", "os.link", "os.mkdir", "os.rmdir")


def contents(folder):
    """What a user sees there: hidden drafts are left out."""
    return {file.name: file.read_bytes() for file in Path(folder).glob("[!.]*") if file.is_file()}


def _suffer(act, mishap, moment, root):
    count = itertools.count()

    def strike():
        if mishap == "kill" and next(count) == moment:
            os.kill(os.getpid(), signal.SIGKILL)

    def hook(event, arguments):
        writes = event == "open" and isinstance(arguments[2], int) and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if (writes or event in _CHANGES) and os.path.abspath(str(arguments[0])).startswith(root):
            strike()

    def fsync(handle):
        """The disk stays full, and the file that met it is cut short."""
        strike()
        if mishap == "full" and next(count) >= moment:
            os.ftruncate(handle, os.fstat(handle).st_size // 2)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    sys.addaudithook(hook)
    os.fsync = fsync
    return act()


def mishaps(act, mishap, folder, every=1):
    """Runs `act` again and again on `folder` as it is now, with the mishap later each time, until it gets through.

    Yields after each mishap. `act` returns an exit status, which a full disk must make 2.
    """
    folder = Path(folder).resolve()
    shutil.copytree(folder, pristine := folder.with_name(f"{folder.name}-pristine"))
    for moment in itertools.count(0, every):
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()
        if not child:
            status = 1
            try:
                status = _suffer(act, mishap, moment, str(folder.parent))
            finally:
                os._exit(status)
        if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) == 0:
            assert moment, "no mishap came about"
            shutil.rmtree(pristine)
            return
        assert status == (-signal.SIGKILL if mishap == "kill" else 2)
        yield moment
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(pristine, folder)
