"""`Task`: one kind of measurement, with its settings, its H, and how to picture y."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import torch
from pydantic import Field, model_validator
from torch import Tensor

from ..core.errors import InputError
from ..core.notes import Note
from ..core.settings import Settings
from ..operators import LinearMap, Operator, Pixels, Sampling, Shape, centred_fft
from . import kernel_fit
from .arrays import is_packed

Mask = Callable[[Shape, float, np.random.Generator], np.ndarray]
"""(shape, amount, rng) → true where a value is measured. The amount is an acceleration, or the share that is kept."""


class Sizes(NamedTuple):
    """The working size of a task's images: their longer side, in pixels."""

    default: int = 128
    largest: int = 512


class Amount(NamedTuple):
    """The setting that says how much is measured, for the map of where NPN helps."""

    setting: str = ""
    ladder: tuple[float, ...] = ()
    """The values to try, from least measured to most."""


class TrainedFor(NamedTuple):
    """What the shipped G and the tuned settings have met."""

    sizes: tuple[int, int] = (64, 256)
    noise: float = 0.1
    """The highest level."""
    this_operator: bool = True
    """False for an H that they have never seen. γ is then chosen for each problem."""


class RealData(NamedTuple):
    """How a task takes real measurements."""

    kind: str | None = None
    """`k-space`, `sinogram` or `array`. With None, a photographic task takes photos, and any other nothing."""
    assumptions: str = "the task and its settings"
    """What to check when a measurement does not fit H."""
    settings: Mapping[str, Any] = {}
    """The settings that real data most often has, where those are not the defaults."""
    fills_holes: bool = False
    """Whether the task only fills in missing pixels."""


class Task(Settings, ABC):
    """One kind of measurement. Its pydantic fields become controls, flags and link parameters.

    A new one needs only a `name` and `operator`. Every other member has a default that suits any H.
    """

    name: str = Field(default="", kw_only=True)
    title: ClassVar[str] = "Your own problem"

    @property
    def is_users_code(self) -> bool:
        """Whether a user wrote the task, so that it may change between runs, and another process may not know it."""
        return not type(self).__module__.startswith(f"{__package__}.")

    @model_validator(mode="before")
    @classmethod
    def _no_choice_of_another_task(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Refuse a named choice that only another task has, such as a mask, and name that task."""
        for setting, value in values.items():
            choices = cls.choices(setting) if setting in cls.model_fields and setting != "name" else []
            if not isinstance(value, str) or not choices or value in choices:
                continue
            for other in Task.__subclasses__():
                if setting in other.model_fields and value in other.choices(setting):
                    raise InputError(
                        f"The {setting} {value!r} is for the task {other.model_fields['name'].default}. "
                        f"For {cls.title}, choose from: {', '.join(choices)}."
                    )
        return values

    # Its images

    family: ClassVar[str] = "photos"
    """Tasks of one family share a G and their sample images."""
    photographic: ClassVar[bool] = False
    """Whether images keep their shape and colour. Otherwise they become grey squares."""
    scan: ClassVar[bool] = False
    """Whether images show one whole object on black. They are then padded to a square, not cropped."""
    non_negative: ClassVar[bool] = False
    """Whether no pixel can be below zero. The shipped denoiser's output is then clipped there."""
    sizes: ClassVar[Sizes] = Sizes()

    def check_size(self, size: int) -> None:
        """Raise `InputError` if these settings cannot work at `size`."""

    def unknowns(self, image: Tensor, seed: int) -> Tensor:
        """The x that stands for `image` (B, C, H, W) in a simulation."""
        return image

    # H and S

    mixes_channels: ClassVar[bool] = False
    """Whether H takes all channels at once, and so only images of the shape it was built for. Most treat each alike."""
    amount_measured: ClassVar[Amount] = Amount()
    designs: ClassVar[tuple[str, ...]] = ("complement", "principal", "smooth")
    """The designs of S on offer. The first is the default."""
    small_design: ClassVar[str | None] = None
    """The default design where p/n is given."""
    default_p_ratio: ClassVar[float] = 0.1

    @abstractmethod
    def operator(self, shape: Shape, seed: int, device: torch.device) -> Any:
        """H, an `Operator`, for images of `shape`: (H, W), or (C, H, W) if the task `mixes_channels`."""

    def inverse(self, H: Any, noise: float) -> LinearMap:
        """A cheap linear map from measurements to images: the linear reconstruction, and G's view of y."""
        return functools.partial(H.linear_estimate, noise=noise)

    @property
    def seeded(self) -> bool:
        """Whether H depends on the experiment's seed."""
        return False

    @property
    def coils_simulated(self) -> int:
        """How many receivers measure at once. Each adds to the cost of a product with H."""
        return 1

    def unused(self) -> set[str]:
        """The settings that have no effect, given the others."""
        return set()

    # What the page shows

    space: ClassVar[str] = "spectrum"
    """The name of the space in which `picture_space` draws."""

    def picture(self, operator: Any, values: Tensor) -> Tensor:
        """Values of H or S as pictures (B, C, h, w). By default, values that form no picture are back-projected."""
        if values.ndim == 5 and values.shape[-1] == 2:
            values = torch.log1p(100 * values.norm(dim=-1) / operator.scale)
        if values.ndim != 4 or min(values.shape[-2:]) < 8:
            values = operator.visible(operator.as_image(values))
        values = values if values.shape[1] in (1, 3) else values.mean(1, keepdim=True)
        low, high = values.min().clamp_max(0), values.max()
        return (values - low) / (high - low).clamp_min(1e-30)

    def picture_space(self, operator: Any, x: Tensor) -> Tensor:
        """The part of `x` (1, C, H, W) that H or S sees, (1, h, w) in about [0, 1]. By default, on its spectrum."""
        return logarithmic(centred_fft(operator.visible(x).mean(1))[0].abs() * operator.reach())[None]

    def describe(self, H: Any) -> str:
        """What H measures, in a few words."""
        return f"{H.rows / math.prod(H.shape):.2g} measurements a pixel"

    def describe_photo(self, H: Any, shape: Shape) -> str:
        """`describe` for a real photo of `shape`. H's own shape includes a margin."""
        return self.describe(H)

    def notes(self) -> tuple[Note, ...]:
        """What was done to a user's arrays among these settings."""
        return ()

    # Real measurements

    real_data: ClassVar[RealData] = RealData()

    @property
    def left_open(self) -> frozenset[str]:
        """The unstated settings that have another default for real data."""
        return frozenset(self.real_data.settings) - self.model_fields_set

    def for_real_data(self) -> Self:
        """This task, with the defaults for real data in the settings that were left open."""
        usual = {name: self.real_data.settings[name] for name in self.left_open}
        return self.replace(**usual) if usual else self

    @property
    def enlargement(self) -> int:
        """How many times larger the image is than a real photo of it, along each side."""
        return 1

    @property
    def margin(self) -> int:
        """How many pixels to add to a real photo's height and width, so that H wraps no border onto another."""
        return 14

    def holes_operator(self, seen: np.ndarray, device: torch.device) -> Pixels | None:
        """H for a real photo of which only the `seen` pixels are known, if the task only fills in the others."""
        return None

    def fitted_to(self, y: np.ndarray, gain: np.ndarray, noise: float) -> tuple[Self, tuple[Note, ...]]:
        """This task, or a copy that fits a real photo better, and notes on the fit. See `kernel_fit` for the rest."""
        return self, (kernel_fit.TOO_WIDE(),) if kernel_fit.misses_troughs(y, gain, noise) else ()

    # Training

    trained_for: ClassVar[TrainedFor] = TrainedFor()
    has_complex_network: ClassVar[bool] = False
    """Whether a network for complex images ships, beside the one for real images."""

    @property
    def networks(self) -> str:
        """The family of the weights that serve these settings."""
        return self.family

    def networks_for(self, H: Operator) -> str:
        """The family of the shipped weights that serve this H."""
        return self.networks

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> Self:
        """Random settings, to train a G that serves them all."""
        return cls()

    def outside_training(self, H: Any) -> str | None:
        """The range that `draw` covers, in words, if H lies outside it."""
        return None


def logarithmic(magnitude: Tensor) -> Tensor:
    """The magnitudes of an image's orthonormal spectrum, brought into about [0, 1] for a picture."""
    return torch.log1p(100 * magnitude) / 7


def build_operator(task: Task, shape: tuple[int, ...], seed: int, device: torch.device) -> Operator:
    """A new H for images of `shape`, (C, H, W)."""
    taken: Any = shape if task.mixes_channels else shape[1:]
    return task.operator(taken, seed, device)


_cached_operator = functools.lru_cache(maxsize=8)(build_operator)


def shared_operator(task: Task, image: Tensor, seed: int) -> Operator:
    """H for images like this one, (B, C, H, W). Equal settings share it, and so all that it has cached."""
    channels, height, width = image.shape[-3:]
    shape = (channels if task.mixes_channels else 1, height, width)
    return _cached_operator(task, shape, seed if task.seeded else 0, image.device)


@functools.lru_cache(maxsize=8)
def shared_inverse(task: Task, H: Operator, noise: float) -> LinearMap:
    """`task.inverse`, cached."""
    return task.inverse(H, noise)


def caption(task: Task, H: Operator) -> str:
    """`task.describe`, after the mask's name if there is one."""
    mask = str(getattr(task, "mask", ""))
    return ", ".join(filter(None, ["own mask" if is_packed(mask) else mask, task.describe(H)]))


def training_gaps(task: Task, H: Operator) -> tuple[str, ...]:
    """The ranges of the shipped G's training that H lies outside, in words.

    A large photo is no gap, since G was trained on crops. A large scan is one: it shows its object at another scale.
    """
    (low, high), side = task.trained_for.sizes, max(H.shape)
    if task.photographic:
        sizes = None if side >= low else f"sizes of {low} and more"
    else:
        sizes = None if low <= side <= high else f"sizes {low} to {high}"
    return tuple(filter(None, (sizes, task.outside_training(H))))


def make_mask(mask: Mask, shape: Shape, amount: float, rng: np.random.Generator) -> np.ndarray:
    """One draw of a named mask, as booleans."""
    kept = np.asarray(mask(shape, amount, rng), bool)
    assert kept.shape == tuple(shape), f"The mask {mask.__name__} has the shape {kept.shape}, not {shape}."
    return kept


@functools.cache
def uses_rng(mask: Mask, amount: float) -> bool:
    """Whether a named mask draws random numbers, and so depends on the seed. It is tried on a small grid."""
    rng = np.random.default_rng(0)
    before = rng.bit_generator.state
    mask((64, 64), amount, rng)
    return rng.bit_generator.state != before


def takes_array(kind: type[Task], setting: str) -> bool:
    """Whether a setting is an `array_field`, which takes a user's array as well as a name."""
    extra = kind.model_fields[setting].json_schema_extra if setting in kind.model_fields else None
    return isinstance(extra, dict) and bool(extra.get("array"))


def editable_mask(task: Task, H: Operator) -> np.ndarray | None:
    """What H measures, as a picture that a user can draw on and give back as `mask`. Most tasks have none."""
    if not takes_array(type(task), "mask"):
        return None
    return H.samples if isinstance(H, Sampling) else H.kept if isinstance(H, Pixels) else None
