"""A trained network in one safetensors file, with its recipe: all that is needed to rebuild it, H and S."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self

import safetensors.torch
import torch
from pydantic import Field, model_validator
from safetensors import SafetensorError, safe_open
from torch import Tensor, nn

from ..core import InputError, Output, OutputKind
from ..core.errors import unknown
from ..core.files import AnyPath, check_file
from ..core.limits import CHECKPOINT_BYTES
from ..core.settings import Settings
from ..networks import Architecture, kinds_for
from ..tasks import COMPLEX, MRI, TASKS, Sensing, Task, shipped_tasks

FAMILIES = (*dict.fromkeys(task.family for task in TASKS.values()), COMPLEX)
"""A family is a group of tasks that share their shipped networks, such as `photos`."""
FORMAT_VERSION = 1
_KEY = "npn_demo"
"""The entry of the safetensors metadata that holds the header, as JSON."""
CHECKPOINT_FILE = OutputKind("a checkpoint", f'"{_KEY}"'.encode())
Role = Literal["g", "direct", "denoiser", "diffusion", "unrolled", "unrolled-npn"]
ONE_SETTING_ONLY = "A straight G serves one H and one S. Give the task's settings, not a family."


def tasks_of(family: str) -> list[type[Task]]:
    """The tasks that this family's networks serve."""
    return [MRI] if family == COMPLEX else [task for task in shipped_tasks() if task.family == family]


class Recipe(Settings):
    """How a network is trained. With `sensing` it is for that H and S, and without for every task of its `family`."""

    role: Role
    family: str
    architecture: Architecture
    sensing: Sensing | None = None
    steps: int = Field(default=1000, ge=1, le=10_000_000)
    seconds: float | None = Field(default=None, ge=1, le=10_000_000)
    """Finish after this long, even with steps to go. The learning rate then follows the clock."""
    batch: int = Field(default=2, ge=1, le=256)
    """Images of 128² a step. Smaller images come in larger batches, with about as many pixels."""
    rate: float = Field(default=0.005, ge=1e-6, le=0.1)
    seed: int = Field(default=0, ge=0, le=2**32 - 1)
    retone: float = Field(default=0, ge=0, le=1)
    """The share of images that get a random tone curve, so that the network copes with other contrasts."""
    lambda1: float = Field(default=0.001, ge=0, le=100, title="λ₁", description="Weight on what [H; S] cannot recover.")
    lambda2: float = Field(
        default=0.01, ge=0, le=100, title="λ₂", description="Weight on [H; S] having orthonormal rows."
    )
    command: str | None = Field(default=None, max_length=400)
    """The command that ran this training, if it was not `npn-demo train`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.family not in FAMILIES:
            raise unknown("family", self.family, FAMILIES)
        if self.architecture.kind not in kinds_for(self.role):
            raise unknown(f"network for the role {self.role!r}", self.architecture.kind, kinds_for(self.role))
        if self.sensing and self.family not in (self.sensing.task.family, self.sensing.task.networks):
            raise InputError(f"{self.sensing.task.title} is not a task of the family {self.family!r}.")
        if self.architecture.is_straight and self.sensing is None:
            raise InputError(ONE_SETTING_ONLY)
        return self

    @property
    def learns_s(self) -> bool:
        """Whether S is trained together with G."""
        return self.role == "g" and self.sensing is not None and self.sensing.design == "learned"


class Header(Settings):
    """What a checkpoint says about its weights."""

    recipe: Recipe
    format_version: int = FORMAT_VERSION
    step: int = Field(default=0, ge=0)
    """The training step at which these weights were taken."""
    elapsed: float = Field(default=0, ge=0)
    """Seconds of training up to that step."""
    data: str = Field(default="", max_length=2000)
    """What it was trained on, with any credit that is due."""
    earlier: tuple[Recipe, ...] = Field(default=(), max_length=20)
    """The training that made its starting weights, oldest first. Empty if it started from scratch."""
    validation: dict[str, float] = Field(default_factory=dict, max_length=20)
    data_digest: str = Field(default="", max_length=64)
    """A hash of the training images, by which a resumed training recognises them. Empty if unknown."""


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A network's weights and their header. `load_checkpoint` opens one, and `train` makes one."""

    header: Header
    state: dict[str, Tensor]
    rows: Tensor | None = None
    """S, p×n, where it is a matrix that the settings alone do not determine."""
    _networks: dict[torch.device, nn.Module] = field(default_factory=dict, repr=False)

    @property
    def kind(self) -> str:
        return self.header.recipe.architecture.kind

    def network(self, device: torch.device) -> nn.Module:
        """The network, frozen and shared between callers."""
        if device not in self._networks:
            network = self.header.recipe.architecture.outline()
            state = {name: value.to(device, torch.float32) for name, value in self.state.items()}
            network.load_state_dict(state, assign=True)
            network.to(memory_format=torch.channels_last)
            self._networks[device] = network.eval().requires_grad_(False)
        return self._networks[device]

    def to_bytes(self) -> bytes:
        """The content of its safetensors file."""
        tensors = {f"network.{name}": value.contiguous() for name, value in self.state.items()}
        if self.rows is not None:
            tensors["S"] = self.rows.contiguous()
        return safetensors.torch.save(tensors, {_KEY: self.header.model_dump_json()})

    def save(self, path: AnyPath) -> None:
        """Write it to a file. Another checkpoint that is already there is kept beside it."""
        Output(path, CHECKPOINT_FILE).write(self.to_bytes())


def load_checkpoint(path: AnyPath) -> Checkpoint:
    """Open a checkpoint. No code in it is run, and its tensors' shapes are checked before they are read.

    Args:
        path: A `.safetensors` file from `train`, or from the Train tab.

    Returns:
        A checkpoint, for `weights=`. Its `header.recipe` says what it was trained for.

    Example:
        >>> images = [npn.load_sample(name) for name in ("brain-axial", "brain-coronal")]
        >>> _ = npn.train(npn.Experiment(npn.MRI(), size=32), images, steps=1, out="g.safetensors")
        >>> npn.load_checkpoint("g.safetensors").header.recipe.sensing.task.name
        'mri'
    """
    file = check_file(path, CHECKPOINT_BYTES)
    try:
        with safe_open(file, "pt") as opened:
            header = _header((opened.metadata() or {}).get(_KEY))
            _check_shapes(header, {name: tuple(opened.get_slice(name).get_shape()) for name in opened.keys()})  # noqa: SIM118
            tensors = {name: opened.get_tensor(name).clone() for name in opened.keys()}  # noqa: SIM118
        if not all(value.is_floating_point() and value.float().isfinite().all() for value in tensors.values()):
            raise InputError("it holds weights that are not finite numbers.")
    except SafetensorError:
        raise InputError(f"Cannot load {file.name!r}: {_why_unreadable(file)}") from None
    except InputError as error:
        raise InputError(f"Cannot load {file.name!r}: {error}") from None
    rows = tensors.pop("S", None)
    return Checkpoint(header, {name.removeprefix("network."): value for name, value in tensors.items()}, rows)


def read_header(file: Path) -> Header:
    """A checkpoint's header, without reading its weights."""
    try:
        with safe_open(file, "np") as opened:
            return _header((opened.metadata() or {}).get(_KEY))
    except (SafetensorError, OSError):
        raise InputError(f"{file.name!r} is not a checkpoint.") from None


def _header(text: str | None) -> Header:
    try:
        values: Any = json.loads(text or "")
        version = values["format_version"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError("it is a safetensors file, but not a checkpoint from NPN Explorer.") from None
    if version != FORMAT_VERSION:
        raise InputError(f"its format is version {version!r:.20}, and this release reads {FORMAT_VERSION}. Upgrade.")
    return Header(**values)


def _check_shapes(header: Header, shapes: dict[str, tuple[int, ...]]) -> None:
    recipe, rows = header.recipe, shapes.pop("S", None)
    expected = {f"network.{name}": tuple(t.shape) for name, t in recipe.architecture.outline().state_dict().items()}
    if shapes != expected:
        raise InputError("its tensors do not match the architecture that it declares.")
    pixels = recipe.sensing.side**2 if recipe.sensing else 0
    if recipe.learns_s if rows is None else len(rows) != 2 or not 0 < rows[0] < rows[1] == pixels:
        raise InputError("its S is missing or does not fit the image size that it declares.")


def _why_unreadable(file: Path) -> str:
    """Why a file is not a readable safetensors file, judged by its first bytes."""
    with file.open("rb") as opened:
        start = opened.read(9)
    if start[8:] == b"{":
        return "it is truncated or damaged. Download or copy it again."
    if start.startswith((b"PK", b"\x80")):
        return "it is a pickle (as torch.save writes), which can run code when opened. Use a .safetensors checkpoint."
    return "it is not a safetensors file."
