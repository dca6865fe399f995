"""The errors that the page, the command line and the Python interface report to the user."""

import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path


class InputError(ValueError):
    """A fault in what the user gave. The message names the cause and the way out. It is a `ValueError`.

    Example:
        >>> npn.MRI(acceleration=99)
        Traceback (most recent call last):
        npn_demo.core.errors.InputError: acceleration must lie between 2 and 16, not 99.
    """


class DivergenceError(InputError):
    """A solver's iterates blew up. The frames before this error are sound.

    Example:
        >>> experiment = npn.Experiment(npn.MRI(), size=32, step=4, denoiser=lambda x, sigma: x)
        >>> npn.reconstruct(experiment, npn.load_sample("brain-axial"))
        Traceback (most recent call last):
        npn_demo.core.errors.DivergenceError: ... diverged at iteration ...
    """


def unknown(kind: str, given: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one as a suggestion."""
    names = list(known)
    text = str(given)[:60]
    nearest = get_close_matches(text.lower(), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {text!r}.{hint} Choose from: {', '.join(names)}.")


def own_frames(error: BaseException, with_package: bool = False) -> list[traceback.FrameSummary]:
    """The frames of an error that lie in the user's code, or also in this package. The innermost is last."""
    package = str(Path(__file__).parents[1])
    libraries = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
    return [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if (with_package if frame.filename.startswith(package) else not frame.filename.startswith(libraries))
    ]


def users_fault(what: str, error: BaseException) -> InputError:
    """Say that the user's own code failed, and at which line."""
    own = own_frames(error)
    place = f" at line {own[-1].lineno} of {Path(own[-1].filename).name!r}" if own else ""
    said = str(error).strip().partition("\n")[0][:300].rstrip(".")
    return InputError(
        f"Your own code failed{place}. {what} raised {type(error).__name__}: {said}. "
        "Try other settings, or mend the code and load it again."
    )


@contextmanager
def users_code(what: str) -> Iterator[None]:
    """Turn an error in the user's own code into a one-line `InputError`, with the original as its cause."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise users_fault(what, error) from error
