"""The plan that a file's images share, each image's result, and the notes, geometry and range of them all."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import InputError
from ..core.notes import Note, Noted, NoteKind, sentences
from ..io import Placement, Scan
from ..modalities import Shared
from ..storage import PhotoFormat, Stack
from .selection import Selection

_OFF_THE_GRID = 0.15
"""How far a slice may lie from its place in the volume, in slices. Chosen by hand: headers round their positions, and
a missing slice moves its neighbours by about a half."""
_UNEVEN = NoteKind(
    "The slices are not parallel and evenly spaced, so the volume has no position, and its slice spacing is only "
    "typical. Each slice's own position is in `affines`. Check whether a slice is missing.",
    "warning",
)
_APART = NoteKind(
    "The slabs do not join into one volume, so it has no position. Each slice's own position is in `affines`."
)


@dataclass(frozen=True, eq=False)
class Plan(Shared):
    """What all the images share, with the solver's settings. One process makes it, and sends it to the others."""

    photo: PhotoFormat | None = None
    inverted: bool = False
    """Whether the lowest value is shown as white."""
    source_affine: np.ndarray | None = None
    """The file's affine for the image that `placement` was made from."""
    gamma: float | None = None
    """If it was chosen from the measurement."""
    strength_factor: float = 1.0
    """On the prior's default strength, chosen with `gamma`."""

    @classmethod
    def of(cls, shared: Shared, scan: Scan) -> "Plan":
        photo = PhotoFormat(scan.white, scan.profile, scan.colour_tags, scan.levels) if "colour" in scan.axes else None
        return cls(**vars(shared), photo=photo, inverted=scan.inverted, source_affine=affine_of(scan))


@dataclass(frozen=True, eq=False)
class Slice(Noted):
    """One image's result."""

    number: int
    """As `Selection` numbers it."""
    image: np.ndarray | None = None
    """float32 (C, H, W), in the plan's units. None if the image is empty, or has failed."""
    doubt: np.ndarray | None = None
    affine: np.ndarray | None = None
    """That of the whole scan, as this image's own position gives it."""
    iterations: int = 0
    remarks: Sequence[Note] = ()
    failure: str | None = None
    alpha: np.ndarray | None = None
    """(1, H, W), for a photo that is transparent in places."""


def affine_of(scan: Scan) -> np.ndarray | None:
    return None if scan.placement is None or scan.placement.affine is None else np.array(scan.placement.affine)


@dataclass(frozen=True)
class Summary:
    """What the record and the writers need to know of all the images."""

    plan: Plan
    numbers: Selection
    shape: tuple[int, ...]
    """Each image's (C, H, W)."""
    placement: Placement | None
    """It has an affine only if that holds for every image."""
    affines: np.ndarray | None
    """([slabs,] slices, 4, 4), from each slice's own (row, column, 0). NaN for a slice that could not be read."""
    levels: dict[str, tuple[float, float]]
    """The least and the greatest value of the image, and of the doubt and the alpha if there are any."""
    iterations: list[int]
    failed: list[int]
    """The slices of which an image has failed."""
    notes: list[str]
    warnings: list[str]

    @property
    def spacing(self) -> tuple[float, float, float] | None:
        """Millimetres from one slice, one row and one column to the next."""
        return None if self.placement is None else (self.placement.spacing[2], *self.placement.spacing[:2])

    def stack(self, name: str, load: Callable[[int], Slice]) -> Stack:
        """The `image`, `doubt` or `alpha` of all images, blank for one that has none. `load` gives one by number."""
        shape = self.shape if name == "image" else (1, *self.shape[1:])

        def plane(place: int) -> np.ndarray:
            values = getattr(load(self.numbers[place]), name)
            return np.full(shape, name == "alpha", np.float32) if values is None else np.broadcast_to(values, shape)

        low, high = min(self.levels[name][0], 0.0), self.levels[name][1]
        window = (low, high if high > low else low + 1)
        if name != "image":
            return Stack(self.numbers.axes, shape, plane, self.placement, self.plan.units, window)
        if self.plan.photo:
            window = self.plan.photo.window(*self.levels[name], is_alone=len(self.numbers) == 1)
        window = (window[1], window[0]) if self.plan.inverted else window
        alpha = self.stack("alpha", load).plane if "alpha" in self.levels else None
        return Stack(self.numbers.axes, shape, plane, self.placement, self.plan.units, window, alpha)


def summarise(plan: Plan, numbers: Selection, slices: Iterable[Slice]) -> Summary:
    """Go through the images in their order, one in memory at a time. If all fail, raise the first one's error."""
    said: dict[str, dict[int, str]] = defaultdict(dict)
    notes: dict[str, Note] = {}
    levels: dict[str, list[float]] = defaultdict(list)
    shapes, iterations, failures, empty, affines = set(), [], {}, [], []
    for place, each in enumerate(slices):
        iterations.append(each.iterations)
        affines.append(np.full((4, 4), np.nan) if each.affine is None else each.affine)
        if each.failure is not None:
            failures[each.number] = each.failure
        elif each.image is None:
            empty.append(each.number)
        else:
            shapes.add(each.image.shape)
        for name in ("image", "doubt", "alpha"):
            if (values := getattr(each, name)) is not None:
                levels[name] += [float(values.min()), float(values.max())]
        for note in each.remarks:
            if note.kind.severity == "warning":
                said[note.topic][each.number] = str(note)
        if place <= len(numbers.axes["slice"]) // 2 or not notes:  # the figures are then the middle slice's
            notes |= {note.topic: note for note in each.remarks}
    if not shapes:
        raise InputError(next(iter(failures.values()), "These slices hold nothing but zeros. Choose others."))
    if len({shape[1:] for shape in shapes}) > 1:
        raise InputError("The images differ in size, so they make no volume. Restore them one at a time, with --slice.")
    for number, text in failures.items():
        said[text][number] = f"Not restored, and left as zeros. {text}"
    placement, own_affines, off_the_grid = _geometry(plan, numbers, np.array(affines), max(shapes))
    warnings = [*plan.warnings, *sentences(off_the_grid, "warning")]
    for topic, texts in said.items():
        everywhere, text = len(texts) == len(numbers) - len(empty) and not failures, next(iter(texts.values()))
        if topic not in [note.topic for note in plan.remarks]:
            warnings.append(text if everywhere else f"{numbers.in_words(texts)}: {text}")
    notes |= {note.topic: note for note in (*plan.remarks, *off_the_grid)}
    kept = [*sentences((note for note in notes.values() if not note.kind.of_one_slice), "note")]
    if empty:
        kept.append(f"{numbers.in_words(empty)}: nothing but zeros in the file.")
    kept += describe_choice(plan.gamma, plan.strength_factor)
    ranges = {name: (min(values), max(values)) for name, values in levels.items()}
    failed = numbers.slices_of(failures)
    return Summary(plan, numbers, max(shapes), placement, own_affines, ranges, iterations, failed, kept, warnings)


def _geometry(
    plan: Plan, numbers: Selection, affines: np.ndarray, shape: tuple[int, ...]
) -> tuple[Placement | None, np.ndarray | None, list[Note]]:
    """The volume's placement, each slice's own affine, and a note if they disagree. `affines` are the images'."""
    if (placement := plan.placement) is None:
        return None, None, []
    slices, slabs = numbers.axes["slice"], len(numbers.axes.get("slab", [1]))
    placement = replace(placement, spacing=(*placement.spacing[:2], placement.spacing[2] or 1.0))
    volume = placement.regridded((0, 0, slices.start - 1), (1, 1, slices.step))
    if placement.affine is None or plan.source_affine is None or np.isnan(affines).all():
        return volume, None, []
    # The plan's placement differs from the file's by what restoring does to a picture, such as enlarging it.
    own = affines @ np.linalg.inv(plan.source_affine) @ placement.affine
    own = own.reshape(-1, slabs * len(slices), 4, 4)
    own[..., 3] += own[..., 2] * (np.tile(slices, slabs) - 1)[:, None]
    own[..., 2] *= slices.step
    as_volume = own.copy()
    as_volume[..., 3] -= own[..., 2] * np.arange(own.shape[1])[:, None]
    known = as_volume[~np.isnan(own).any((2, 3))]
    corners = np.array([[0, 0, 0, 1], [shape[1], 0, 0, 1], [0, shape[2], 0, 1]]).T
    each = own[np.isnan(own).sum((1, 2, 3)).argmin()].reshape((slabs, -1, 4, 4) if slabs > 1 else (-1, 4, 4))
    if np.linalg.norm((known - known[0]) @ corners, axis=1).max() > _OFF_THE_GRID * volume.spacing[2]:
        return replace(volume, affine=None), each, [_APART() if slabs > 1 else _UNEVEN()]
    return replace(volume, affine=tuple(map(tuple, known[0].tolist()))), each, []


def describe_choice(gamma: float | None, strength_factor: float) -> list[str]:
    """Sentences on what γ = "auto" chose. `gamma` is None if nothing was chosen."""
    said = []
    if gamma:
        said.append(f"Chose γ = {gamma:g} from the measurement alone.")
    elif gamma == 0:
        said.append("G did not help on held-out data from this measurement, so the solver ran without it.")
    if strength_factor != 1:
        said.append(f"The prior's strength was chosen in the same way: {strength_factor:g} times its default.")
    return said
