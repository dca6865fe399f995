"""A `Request` to train, and the `Plan` that follows from it and a preset. The page and the command share it."""

import math
from dataclasses import dataclass
from typing import Any

import torch

from ..checkpoints import FAMILIES, ONE_SETTING_ONLY, Checkpoint, Header, Recipe, load_checkpoint, store, tasks_of
from ..core.device import get_device
from ..core.errors import InputError, unknown
from ..core.files import AnyPath
from ..core.limits import MEASUREMENT_BYTES
from ..io.folders import Images, listed, paths_among
from ..networks import KINDS, ROLES, Architecture, kinds_for, measured_places
from ..nullspace import design_s
from ..problems.experiment import Experiment, checked, from_flat
from ..problems.posing import check_suits
from ..tasks import COMPLEX, Sensing
from .datasets import Dataset, built_in, digest_of, from_files, is_scan
from .raw import KSpaceSlice, RawSlice, from_raw_files, is_raw

_RECIPE_FIELDS = ("batch", "rate", "seed", "retone", "lambda1", "lambda2")
_SIZE_FIELDS = ("widths", "stages", "unets", "channels")
_LAST_STEP_SECONDS = 2
"""A timed schedule with less than this left counts as finished. Chosen by hand, as about one slow step."""
_MOST_DENSE = 2**25
"""Weights in a straight G's dense layer: the largest power of two under the limit on a network's parameters."""


@dataclass(frozen=True)
class Preset:
    """A time and a learning rate. Its place in `PRESETS` also picks the size of a new network."""

    title: str
    seconds: float
    rate: float
    batch: int = 2
    """On a processor."""
    slower_if_deep: float = 1
    """Divides the rate when a deep G is fine-tuned. The usual rate sets it back for more steps than a minute has."""


PRESETS = {
    "minute": Preset("A minute on a laptop", 55, 0.004, batch=1, slower_if_deep=4),  # a small batch buys more steps
    "coffee": Preset("Ten minutes", 600, 0.002),
    "paper": Preset("The paper's size: hours, on a GPU", 385 * 60, 0.0005),
}
UNTIL_TIME_IS_UP = 10_000_000
"""The step count of a recipe that only the clock ends."""


_LARGEST_BATCH, _BYTES_FOR_AN_IMAGE, _MPS_BATCH = 32, 2**29, 8
"""Chosen by hand, and not timed. A step of the shipped G keeps about 100 MB for each image of 128²."""


def batch_for(device: torch.device, on_a_processor: int = Preset.batch) -> int:
    """The images of 128² in a step that suit the device. A GPU gets a power of two that its memory holds."""
    if device.type != "cuda":
        return on_a_processor if device.type == "cpu" else _MPS_BATCH
    fitting = torch.cuda.get_device_properties(device).total_memory // _BYTES_FOR_AN_IMAGE
    return min(_LARGEST_BATCH, 2 ** max(1, fitting.bit_length() - 1))


def _dense_layer(sensing: Sensing | None) -> tuple[int, int]:
    """The inputs n and outputs p of a straight G's dense layer."""
    if sensing is None:
        raise InputError(ONE_SETTING_ONLY)
    H = sensing.task.operator((sensing.side, sensing.side), sensing.seed, get_device())
    if H.is_complex:
        raise InputError("A straight G takes real images. Use one coil, or the cascade.")
    # A learned S has as many rows as the QR construction that it starts from.
    S = design_s(H, sensing.replace(s_design="qr") if sensing.design == "learned" else sensing)
    pixels, outputs = sensing.side**2, int(measured_places(S).sum())
    if outputs == 0:
        raise InputError("H measures everything, so G has nothing to predict. Measure less.")
    if pixels * outputs > _MOST_DENSE:
        raise InputError(
            f"A straight G ends in a dense layer, here of {pixels:,} × {outputs:,} weights, over the limit of "
            f"{_MOST_DENSE:,}. Use a size of 64 or less, a smaller p/n, or another network."
        )
    return pixels, outputs


def _architecture_from(start: Recipe, network: str | None, role: str, sensing: Sensing | None) -> Architecture:
    """The architecture of the starting weights, or the deep network that is built from them."""
    shape = start.architecture
    if role == "g" and shape.kind == "denoiser":  # it begins as ten ADMM steps with that denoiser
        return shape.as_deep().replace(stages=10)
    if (network, role) == ("deep", start.role) and shape.as_deep() != shape:
        return shape.as_deep().replace(stages=2 * shape.stages)
    if shape.kind not in kinds_for(role) or (role == "g") != (start.role == "g"):
        raise InputError(f"These starting weights are not {'a G' if role == 'g' else f'for the role {role!r}'}.")
    if shape.is_straight and sensing is not None and _dense_layer(sensing) != shape.dense:
        raise InputError("These starting weights map straight to the values of another S. Start from scratch.")
    return shape


def preset_recipe(
    family: str,
    sensing: Sensing | None,
    preset: str = "minute",
    network: str | None = None,
    start: Checkpoint | None = None,
    role: str = "g",
) -> Recipe:
    """A preset's recipe. With `start`, it has that checkpoint's architecture and a lower rate, for fine-tuning."""
    if role not in ROLES:
        raise unknown("role", role, ROLES)
    kinds, chosen = kinds_for(role), PRESETS[preset]
    if network is not None and network not in kinds:
        raise unknown("network" if role == "g" else f"network for the role {role!r}", network, kinds)
    if start is not None:
        shape = _architecture_from(start.header.recipe, network, role, sensing)
    else:
        needs_deep = role == "g" and sensing is not None and sensing.task.mixes_channels  # the others see one channel
        network = network or ("deep" if needs_deep else next(iter(kinds)))
        size = KINDS[network].sizes[: list(PRESETS).index(preset) + 1][-1]
        dense = _dense_layer(sensing) if network == "straight" else None
        shape = Architecture(network, *size, centre=0.0 if dense or is_scan(family) else 0.5, dense=dense)
    in_colour = role != "denoiser" and any(task.photographic for task in tasks_of(family))
    channels = 2 if family == COMPLEX else 3 if in_colour else 1
    if shape.channels < channels <= KINDS[shape.kind].channels:
        shape = shape.replace(channels=channels)

    rate = chosen.rate / 4 if start and role == "g" else chosen.rate
    learns_s = sensing is not None and sensing.design == "learned"  # a new S needs the usual rate
    if start and start.header.recipe.architecture.kind == "deep" and not learns_s:
        rate /= chosen.slower_if_deep
    setting = sensing and sensing.sensing()
    batch = batch_for(get_device(), chosen.batch)
    return Recipe(role, family, shape, setting, UNTIL_TIME_IS_UP, chosen.seconds, batch=batch, rate=rate)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Request:
    """One request to train. `docs/training.md` describes most fields under their flags. None means the default."""

    experiment: Experiment | None = None
    """Fixes H and S. It may be left out with `family` or `resume`."""
    images: Images | None = None
    val: Images | None = None
    raw: bool | None = None
    credit: str = ""
    start: Checkpoint | AnyPath | None = "auto"
    """A checkpoint, "shipped", or "scratch" (also None). "auto" is the shipped G unless another network is given."""
    resume: bool = False
    """Continue the training that made `start`, with its recipe and its step count."""
    role: str = "g"
    family: str | None = None
    preset: str = "minute"
    steps: int | None = None
    seconds: float | None = None
    network: str | None = None
    widths: tuple[float, ...] | None = None
    stages: int | None = None
    unets: int | None = None
    channels: int | None = None
    batch: int | None = None
    rate: float | None = None
    seed: int | None = None
    retone: float | None = None
    lambda1: float | None = None
    lambda2: float | None = None
    workers: int | None = None
    balanced: bool = True
    """Whether each item of `images` is drawn from equally often, however many images it holds."""
    max_seconds: float = math.inf
    """A server's limit on the time that this request may train for."""
    max_scan_bytes: int = MEASUREMENT_BYTES
    """The limit on the raw scans that are held in memory."""

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the named fields that are not None."""
        values = {name: value for name in names if (value := getattr(self, name)) is not None}
        return values | {"widths": tuple(values["widths"])} if "widths" in values else values


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a `Trainer` needs. It can be pickled, for a training that runs in another process."""

    recipe: Recipe
    train: Dataset
    val: Dataset
    start: Checkpoint | None
    resume: bool
    starts_from_shipped: bool = False

    @property
    def is_raw(self) -> bool:
        """Whether it trains on raw scans, and not on images."""
        return is_raw(self.train)

    @property
    def has_other_data(self) -> bool:
        """Whether it resumes a checkpoint that is known to have been trained on other images."""
        if not self.resume or self.start is None:
            return False
        return self.start.header.data_digest not in ("", digest_of(self.train, self.val))


def plan(request: Request) -> Plan:
    """Read the data, split it, and decide the recipe and the starting weights. Nothing is written."""
    if request.family is not None and request.family not in FAMILIES:
        raise unknown("family", request.family, FAMILIES)
    if request.preset not in PRESETS:
        raise unknown("preset", request.preset, PRESETS)
    if request.experiment is not None or not (request.family or request.resume):
        checked(request.experiment)

    resumed = _load(request.start) if request.resume else None
    if resumed is not None:
        family = resumed.header.recipe.family
        experiment = _resumed_experiment(resumed.header.recipe, request.experiment)
    elif request.experiment is None:
        family = request.family or ""
        experiment = Experiment(tasks_of(family)[0]())  # says only how to undersample raw scans
    else:
        family, experiment = request.family or request.experiment.task.networks, request.experiment
    data = built_in(family) if request.images is None else _read(request.images, family, experiment, request)

    start, from_shipped = resumed, False
    if resumed is not None:
        _check_unchanged(resumed.header.recipe, request, _target(data, family, experiment)[1])
        recipe = _resumed_recipe(resumed.header, request)
    else:
        target_family, sensing = _target(data, family, None if request.family else experiment.sensing())
        is_own = sensing is not None and not sensing.task.trained_for.this_operator
        start, from_shipped = _starting_weights(request, experiment.task.family if is_own else target_family)
        if start is not None and sensing is not None:
            check_suits(start, sensing)
        recipe = _new_recipe(request, target_family, sensing, start)
    if is_raw(data) and recipe.architecture.is_straight:
        raise InputError("A straight G serves one simulated H, so it cannot train on raw scans. Use the cascade.")

    if request.val is None:
        train, val = data.split(recipe.seed)
    else:
        train, val = data, _read(request.val, family, experiment, request)
    return Plan(recipe, train, val, start, request.resume, from_shipped)


def _read(images: Images, family: str, experiment: Experiment, request: Request) -> Dataset:
    """Read full raw scans if that is what the files hold, and images otherwise."""
    paths, scans = paths_among(images), None
    if request.raw is not False and len(paths) == len(listed(images)) and experiment.task.real_data.kind != "array":
        scans = from_raw_files(paths, experiment, bool(request.raw), request.credit, request.max_scan_bytes)
    return scans or from_files(images, family, request.credit, request.balanced)


def _target(data: Dataset, family: str, sensing: Sensing | None) -> tuple[str, Sensing | None]:
    """The family and the H that the trained network will serve. Raw scans override what was asked."""
    scan = data.images[0]
    if isinstance(scan, KSpaceSlice):
        return COMPLEX, None
    return family, scan.experiment.sensing() if isinstance(scan, RawSlice) else sensing


def _load(start: Checkpoint | AnyPath | None) -> Checkpoint:
    assert start is not None
    return start if isinstance(start, Checkpoint) else load_checkpoint(start)


def _starting_weights(request: Request, family: str) -> tuple[Checkpoint | None, bool]:
    """The checkpoint to start from, and whether it is the shipped G."""
    if request.start in (None, "scratch"):
        return None, False
    if request.start not in ("auto", "shipped"):
        return _load(request.start), False
    if request.start == "auto" and (request.role != "g" or not store.has(f"g-{family}")):
        return None, False
    shared = store.shipped(f"g-{family}")
    shipped = Checkpoint(shared.header, shared.state)  # without the networks that runs have built from it
    asked = request.given("network", *_SIZE_FIELDS)
    if request.start == "auto" and not asked.items() <= _as_fields(shipped.header.recipe.architecture).items():
        return None, False
    return shipped, True


def _as_fields(architecture: Architecture) -> dict[str, Any]:
    """An architecture under the names that a request uses."""
    return {"network": architecture.kind, **dict(architecture)}


def _with_asked_values(recipe: Recipe, request: Request, elapsed: float = 0) -> Recipe:
    """Apply the request's values and its limit. Steps or seconds, if either is given, replace the whole schedule."""
    changes = request.given(*_RECIPE_FIELDS)
    if request.steps is not None or request.seconds is not None:
        changes |= {"steps": UNTIL_TIME_IS_UP if request.steps is None else request.steps, "seconds": request.seconds}
    recipe, limit = recipe.replace(**changes), elapsed + request.max_seconds
    return recipe.replace(seconds=limit) if limit < (recipe.seconds or math.inf) else recipe


def _new_recipe(request: Request, family: str, sensing: Sensing | None, start: Checkpoint | None) -> Recipe:
    recipe = preset_recipe(family, sensing, request.preset, request.network, start, request.role)
    if request.steps is not None or (request.seconds or 0) > 60:  # a batch of one pays only within a minute
        recipe = recipe.replace(batch=batch_for(get_device()))
    recipe = recipe.replace(architecture=recipe.architecture.replace(**request.given(*_SIZE_FIELDS)))
    return _with_asked_values(recipe, request)


def _resumed_recipe(header: Header, request: Request) -> Recipe:
    """Continue to the end of the schedule. A schedule that has ended gets the preset's time on top."""
    recipe = header.recipe.replace(command=None)
    if header.step >= recipe.steps or header.elapsed + _LAST_STEP_SECONDS >= (recipe.seconds or math.inf):
        recipe = recipe.replace(steps=UNTIL_TIME_IS_UP, seconds=header.elapsed + PRESETS[request.preset].seconds)
    return _with_asked_values(recipe, request, header.elapsed)


def _stated(experiment: Experiment) -> dict[str, Any]:
    """The settings of H and S that the user gave, as opposed to those left at their defaults."""
    names = (experiment.model_fields_set & Sensing.model_fields.keys()) | experiment.task.model_fields_set
    return {name: value for name, value in experiment.flat().items() if name in names}


def _resumed_experiment(recipe: Recipe, asked: Experiment | None) -> Experiment:
    """How a resumed training undersamples raw scans: the checkpoint's settings, overridden by those stated."""
    trained = recipe.sensing
    tasks = [trained.task] if trained else [task() for task in tasks_of(recipe.family)]
    base = Experiment(tasks[0], trained.s_design, trained.p_ratio, trained.size) if trained else Experiment(tasks[0])
    if asked is None:
        return base
    if asked.task.name not in [task.name for task in tasks]:
        raise InputError(
            f"This checkpoint was trained for {' and '.join(task.title for task in tasks)}, so it cannot be resumed "
            f"for {asked.task.title}. Leave the task out to go on with it, or train a new one under another name."
        )
    return from_flat(_stated(asked), base)


def _check_unchanged(recipe: Recipe, request: Request, sensing: Sensing | None) -> None:
    """Refuse to resume if the request contradicts the checkpoint. `sensing` is the request's H and S on its data."""
    stored = {"family": recipe.family, "role": recipe.role, **_as_fields(recipe.architecture)}
    asked = request.given("family", "network", *_SIZE_FIELDS)
    if request.role != "g":
        asked["role"] = request.role
    if request.experiment and sensing and recipe.sensing:
        stated = _stated(request.experiment)
        stored |= {"p_ratio": recipe.sensing.task.default_p_ratio} | recipe.sensing.flat()
        asked |= {name: value for name, value in sensing.sensing().flat().items() if name in stated}
    for name, value in asked.items():
        if stored.get(name) != value:
            raise InputError(
                f"This checkpoint has {name}={stored.get(name)!s:.30}, not {value!s:.30}. "
                "Leave that out to go on with it, or train a new one that starts --from it."
            )
