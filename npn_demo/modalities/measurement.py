"""The type at which simulations, files and users' own operators meet."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, Protocol, Self

from torch import Tensor

from ..core.notes import Note, quoted, sentences
from ..operators import Operator
from ..tasks import Custom, Sensing, Task, caption, shared_inverse, training_gaps
from .recording import Recording, Window

Origin = Literal["simulation", "k-space", "sinogram", "photo", "array"]
_NO_TASK = Custom()


class Picture(Protocol):
    """From images x to what a viewer sees, with the help of y."""

    def __call__(self, x: Tensor) -> Tensor: ...

    def given(self, y: Tensor) -> "Picture":
        """The same for another measurement by this H."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """y = Hx + noise, and all that is known of it before S and G come in. Tensors have a batch axis of one."""

    H: Operator
    y: Tensor
    linear: Tensor
    """A linear reconstruction, from which the solvers start."""
    truth: Tensor | None = None
    _: KW_ONLY
    task: Task = _NO_TASK
    """The user's. It says how to invert an H of this kind, and how to picture y."""
    origin: Origin = "array"
    noise: float = 0.01
    """The standard deviation of the noise on y, were H of norm 1."""
    noise_found: float | None = None
    """What the data itself shows, even where the user stated another level."""
    networks: str = _NO_TASK.networks
    """Which shipped weights serve it, by the end of their names. The task's family fills in for any that lack."""
    tuned_as: Task = _NO_TASK
    """The task whose tuned settings serve it. A real scan borrows those of the most similar simulation."""
    description: str = ""
    """What was really measured, in a few words."""
    untrained: Sequence[str] = ()
    """What the shipped G was trained for, in each respect in which this lies outside that."""
    window: Window = (slice(None), slice(None))
    """The rows and columns that belong to the picture. A real photo is solved for with a margin around it."""
    picture: Picture | None = None
    """Only where `H.visible` is not enough."""
    full_image: Tensor | None = None
    """The picture of a full scan that was undersampled. `truth` is then the x that explains that scan."""
    unit: float = 1.0
    """What a value of 1 in the picture is in the file's own units."""
    notes: Sequence[str] = ()
    """What was done to the input."""
    warnings: Sequence[str] = ()
    """Why the result may be wrong, as far as reading the measurement showed, and what to check."""

    remarks: Sequence[Note] = ()

    def __post_init__(self) -> None:
        # Until every caller passes `remarks`.
        given = {"note": self.notes, "warning": self.warnings}
        remarks = list(self.remarks)
        for severity in ("note", "warning"):
            known = sentences(remarks, severity)
            remarks += [quoted(str(text), severity) for text in given[severity] if str(text) not in known]
            object.__setattr__(self, f"{severity}s", sentences(remarks, severity))
        object.__setattr__(self, "remarks", tuple(remarks))

    @staticmethod
    def of(task: Task, H: Operator, y: Tensor, noise: float, **known: Any) -> "Measurement":
        """With the task's own answer for whatever `known` leaves out."""
        usual: dict[str, Any] = {"networks": task.networks, "tuned_as": task}
        usual |= {} if "description" in known else {"description": caption(task, H)}
        usual |= {} if "untrained" in known else {"untrained": training_gaps(task, H)}
        return Measurement(H, y, shared_inverse(task, H, noise)(y), task=task, noise=noise, **usual | known)

    @property
    def is_real(self) -> bool:
        """Whether y comes from the user, and not from our own H."""
        return self.origin != "simulation"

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


@dataclass(frozen=True)
class Calibration:
    """How one kind of recording becomes a measurement."""

    calibrate: Callable[[Sensing, Recording, bool], Measurement]
    """(settings, recording, undersample)."""
    takes: tuple[str, ...]
    """Which of `from_measurement`'s options apply."""
    is_full: Callable[[Recording], bool] = lambda recording: False
    """Whether a recording is a full scan, which can be undersampled."""
