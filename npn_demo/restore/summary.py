"""The notes, warnings, layout and range of values of a whole restored scan, gathered from its slices."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..core.notes import Note, sentences
from ..storage import Layout
from .slices import Plan, Slice, in_words


@dataclass(frozen=True)
class Summary:
    """What the record and the writers need to know of all the slices."""

    shape: tuple[int, ...]
    """(slices, C, H, W)."""
    layout: Layout
    levels: dict[str, tuple[float, float]]
    """The least and the greatest value of the image, and of the doubt."""
    iterations: list[int]
    failed: list[int]
    notes: list[str]
    warnings: list[str]


def summarise(plan: Plan, numbers: range, slices: Iterable[Slice]) -> Summary:
    """Go through the slices, one in memory at a time. If none has an image, raise the first one's error."""
    said: dict[str, dict[int, str]] = defaultdict(dict)
    notes: dict[str, Note] = {}
    levels: dict[str, list[float]] = defaultdict(list)
    shapes, iterations, failures, empty, affines = set(), [], {}, [], []
    for each in slices:
        iterations.append(each.iterations)
        if each.failure is not None:
            failures[each.number] = each.failure
        elif each.image is None:
            empty.append(each.number)
        else:
            shapes.add(each.image.shape)
        for name in ("image", "doubt"):
            if (values := getattr(each, name)) is not None:
                levels[name] += [float(values.min()), float(values.max())]
        if each.affine is not None:
            affines.append(each.affine)
        for note in each.remarks:
            if note.kind.severity == "warning":
                said[note.topic][each.number] = str(note)
        if each.number <= numbers[len(numbers) // 2] or not notes:  # the figures are then the middle slice's
            notes |= {note.topic: note for note in each.remarks}
    if not shapes:
        raise InputError(next(iter(failures.values()), "These slices hold nothing but zeros. Choose others."))
    if len({shape[1:] for shape in shapes}) > 1:
        raise InputError("The slices differ in size, so they make no volume. Restore them one at a time.")
    for number, text in failures.items():
        said[text][number] = f"Not restored, and left as zeros. {text}"
    warnings = [*plan.warnings]
    for topic, texts in said.items():
        everywhere, text = len(texts) == len(numbers) - len(empty) and not failures, next(iter(texts.values()))
        if topic not in [note.topic for note in plan.remarks]:
            warnings.append(text if everywhere else f"{in_words([*texts])}: {text}")
    layout = Layout.of(plan.placement, numbers)
    if not all(np.allclose(affine, affines[0], atol=0.02) for affine in affines):
        layout = Layout(layout.spacing)
        warnings.append("The slices are not parallel and evenly spaced, so the volume has no position in the scanner.")
    notes |= {note.topic: note for note in plan.remarks}
    kept = [*sentences((note for note in notes.values() if not note.kind.of_one_slice), "note")]
    if empty:
        kept.append(f"{in_words(empty)}: nothing but zeros in the file.")
    kept += describe_choice(plan.gamma, plan.strength_factor)
    ranges = {name: (min(values), max(values)) for name, values in levels.items()}
    return Summary((len(numbers), *max(shapes)), layout, ranges, iterations, [*failures], kept, warnings)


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


def planes(slices: Iterable[Slice], name: str, summary: Summary) -> Iterable[np.ndarray]:
    """Each slice's `image` or `doubt`, with zeros for one that has none."""
    shape = summary.shape[1:] if name == "image" else (1, *summary.shape[2:])
    for each in slices:
        values = getattr(each, name)
        yield np.zeros(shape, np.float32) if values is None else np.broadcast_to(values, shape)
