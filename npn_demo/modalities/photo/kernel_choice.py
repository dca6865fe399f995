"""What to do about a kernel that does not fit its photo: turn it, ask for another, or warn."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.notes import Note, NoteKind
from ...operators import response_of
from ...tasks import KERNELS, Deblur, Task
from ...tasks.deblur import blur_of
from . import kernel_fit

_TURNS: tuple[tuple[Callable[[np.ndarray], np.ndarray], str, str], ...] = (
    (np.transpose, "transposed", "transposed and turned by 180°"),
    (np.flipud, "upside down", "mirrored from left to right"),
    (np.rot90, "turned by 90° to the left", "turned by 90° to the right"),
)
"""The ways to lay a kernel down that change its spectrum, each with its name and that of its half turn."""

_TURNED = NoteKind("Used the kernel {how}, since it clearly fits the photo better that way.")
_TOO_WIDE = NoteKind(
    "The kernel does not fit this photo: the photo still holds detail that such a blur would have wiped out. Expect "
    "ripples. Check that the kernel is this photo's, at its scale, and not too wide.",
    "warning",
)
_TOO_SHARP = NoteKind(
    "The kernel does not fit this photo, which is sharper than that kernel would leave it. Expect halos. Try a "
    "narrower kernel: bicubic suits most photos, and box the sharpest.",
    "warning",
)


class Fitted(NamedTuple):
    task: Task
    notes: tuple[Note, ...] = ()


def fitted(task: Task, y: np.ndarray, gain: np.ndarray, noise: float) -> Fitted:
    """`task`, or a copy with its kernel turned. The other arguments are those of the checks in `kernel_fit`."""
    if task.enlargement > 1:
        return Fitted(task, (_TOO_SHARP(),) if kernel_fit.is_too_sharp(y, gain, noise) else ())
    misfits = kernel_fit.misses_troughs(y, gain, noise)
    as_given = Fitted(task, (_TOO_WIDE(),) if misfits else ())
    if (blur := blur_of(task)) is None:
        return as_given
    if blur.kernel in KERNELS:
        if "sigma" not in blur.model_fields_set:
            _check_assumed(blur, y, noise, misfits)
        return as_given
    # Odd sides keep the centre in its place when the kernel turns.
    taps = np.pad(taps := blur.taps(), [(0, 1 - side % 2) for side in taps.shape])
    for turn, name, opposite in _TURNS if misfits else ((np.asarray, "", "turned by 180°"),):
        response = response_of(turned := turn(taps), y.shape)
        if misfits and not kernel_fit.has_troughs(y, np.abs(response) ** 2, noise):
            continue
        if kernel_fit.is_turned(y, response, noise, clearly=not misfits):
            turned, name = np.flip(turned), opposite
        if name:
            return Fitted(blur.replace(kernel=turned), (_TURNED(how=name),))
    return as_given


def _check_assumed(task: Deblur, y: np.ndarray, noise: float, misfits: bool) -> None:
    """Refuse a default blur that would make the photo worse.

    On sample photos, the default Gaussian did harm where their own was under three quarters as wide. The estimate of
    that width runs high, so with other evidence any narrower one counts.
    """
    width = kernel_fit.gaussian_width(y, noise, task.sigma)
    if task.kernel == "gaussian" and width >= task.sigma * (1 if misfits else 0.75):
        return
    if task.kernel == "gaussian" or misfits:
        raise InputError(
            f"The photo does not show the default blur ({task.kernel}, σ = {task.sigma:g}), and undoing that blur "
            "would make it worse. Give the photo's own kernel, or set sigma. For a photo that is only a little soft, "
            f"try sigma {max(0.5, 0.8 * width):.1f}."
        )
