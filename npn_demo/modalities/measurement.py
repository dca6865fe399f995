"""`Measurement`, the type at which simulations, files and users' own operators meet."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, Protocol, Self

from torch import Tensor

from ..core.errors import InputError
from ..core.notes import Note, Noted, NoteKind
from ..operators import Operator, missing_share
from ..tasks import Custom, Task, caption, shared_inverse, training_gaps

Origin = Literal["simulation", "k-space", "sinogram", "photo", "array"]
Window = tuple[slice, slice]
_NO_TASK = Custom()
_FEWEST_PIXELS = 8
"""SSIM's window is 7 pixels wide."""
_MEANINGLESS = NoteKind(
    "The image {fault}, so the figures and the verdict mean nothing. Check the file, its slice and its crop.", "warning"
)
_MULTIPLIED = NoteKind("Multiplied the {what} by {scale:.4g}, so that the image lies in [0, 1].", of_one_slice=True)


class Picture(Protocol):
    """A map from images x to what a viewer sees, which may use y."""

    def __call__(self, x: Tensor) -> Tensor: ...

    def given(self, y: Tensor) -> "Picture":
        """The same map for another measurement by this H."""


@dataclass(frozen=True, eq=False)
class Measurement(Noted):
    """y = Hx + noise, and all that is known of it before S and G come in. Tensors have a batch axis of one."""

    H: Operator
    y: Tensor
    linear: Tensor
    """A linear reconstruction, from which the solvers start."""
    truth: Tensor | None = None
    _: KW_ONLY
    task: Task = _NO_TASK
    """The task that the user chose. It says how to invert an H of this kind, and how to picture y."""
    origin: Origin = "array"
    noise: float = 0.01
    """The standard deviation of the noise on y, were H of norm 1."""
    noise_found: float | None = None
    """What the data itself shows, even where the user stated another level."""
    prior_factor: float = 1.0
    """On the prior's default strength. It is under 1 where part of `noise` only allows for an error in H."""
    networks: str = _NO_TASK.networks
    """The suffix of the shipped weights that serve it. For a role that has none, the task's family's are used."""
    nearest_task: Task = _NO_TASK
    """The simulation most like it. A G that was trained for one task is in range if this is that task."""
    description: str = ""
    """What was really measured, in a few words."""
    share_measured: float | None = None
    """Of what the scan was set up to cover, if that is less than H's grid, as with zero padding."""
    untrained: Sequence[str] = ()
    """The limits of the shipped G's training that this measurement is outside, each in a few words."""
    window: Window = (slice(None), slice(None))
    """The rows and columns that belong to the picture. A real photo is solved for with a margin around it."""
    picture: Picture | None = None
    """Takes the place of `H.visible`, where the picture of x needs y too."""
    full_image: Tensor | None = None
    """The picture of a full scan that was undersampled. `truth` is then the x that explains that scan."""
    unit: float = 1.0
    """What a value of 1 in the picture is in the file's own units."""
    floor: float = 0.0
    """A level that x stays above, in a task whose images are usually never negative."""
    alpha: Tensor | None = None
    """The picture's opacity, (1, H, W) from 0 to 1, if a real photo is transparent in places."""
    remarks: Sequence[Note] = ()
    """What was done to the input, and why the result may be wrong. `notes` and `warnings` give them in English."""

    @staticmethod
    def of(task: Task, H: Operator, y: Tensor, noise: float, **known: Any) -> "Measurement":
        """A measurement whose linear start, and any fields that `known` leaves out, come from the task."""
        usual: dict[str, Any] = {"networks": task.networks_for(H), "nearest_task": task}
        usual |= {} if "description" in known else {"description": caption(task, H)}
        usual |= {} if "untrained" in known else {"untrained": training_gaps(task, H)}
        return Measurement(H, y, shared_inverse(task, H, noise)(y), task=task, noise=noise, **usual | known)

    @property
    def is_real(self) -> bool:
        """Whether y comes from the user, and not from our own H."""
        return self.origin != "simulation"

    @property
    def missing(self) -> float:
        """The share of a complete measurement that was left out."""
        return missing_share(self.H) if self.share_measured is None else 1 - self.share_measured

    def plus(self, change: Tensor) -> Self:
        """The measurement of x + `change`, with the same noise."""
        y, back = self.y + self.H.A(change), shared_inverse(self.task, self.H, self.noise)
        linear, truth = self.linear + back(y) - back(self.y), None if self.truth is None else self.truth + change
        return replace(self, y=y, linear=linear, truth=truth, picture=self.picture and self.picture.given(y))

    def shown(self, x: Tensor) -> Tensor:
        """A batch of the solver's images as real pictures, (K, C, H, W)."""
        return self.cropped((self.picture or self.H.visible)(x))

    def cropped(self, x: Tensor) -> Tensor:
        return x[..., self.window[0], self.window[1]]


def blank_warnings(image: Tensor) -> tuple[Note, ...]:
    """A warning for an image (…, H, W) in [0, 1] that is too small or too plain to tell one method from another."""
    if min(height := image.shape[-2], width := image.shape[-1]) < _FEWEST_PIXELS:
        fault = f"is only {width}×{height} pixels"
    elif not image.is_meta and (image.amax((-2, -1)) - image.amin((-2, -1))).max() < 0.5 / 255:
        fault = "is blank"
    else:
        return ()
    return (_MEANINGLESS(fault=fault),)


def unit_scale(peak: float, conventions: Sequence[float], what: str) -> tuple[float, list[Note]]:
    """The factor that brings an image with this peak into [0, 1], where the networks were trained.

    One of the `conventions` is preferred if it fits, so that data which is already in range keeps its level.
    """
    if not peak > 0:
        raise InputError(f"The {what} holds no signal. Check the file, and its mask or angles.")
    scale = next((scale for scale in conventions if 0.2 <= scale * peak <= 1.2), 0.8 / peak)
    return scale, [] if scale == 1 else [_MULTIPLIED(what=what, scale=scale)]
