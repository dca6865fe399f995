"""A recording, checked and laid out with one view a row."""

from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...io.axis_names import SINOGRAM, named_axes
from ..recording import Recording
from .counts import is_cut_off, line_integrals
from .faults import lost_views
from .geometry import assumed_angles, check_axis, checked_angles, confirmed_axis, find_axis, in_degrees, source_distance
from .layout import doubt_about, field_row, one_slice, real_numbers, slice_axis, view_a_row
from .sinogram import Remarks, Sinogram, counted


class Prepared(NamedTuple):
    scan: Sinogram
    """Line integrals, on the scanner's own detector."""
    axis: float
    from_counts: bool


class Raw:
    """`own` are the experiment's angles, in case the recording has none."""

    def __init__(self, recording: Recording, own: np.ndarray, remarks: Remarks) -> None:
        angles = None if recording.angles is None else in_degrees(recording.angles, remarks)
        count = None if angles is None else len(angles)
        values = real_numbers(recording.y, "sinogram")
        given = {"flat field": recording.flat, "dark field": recording.dark}
        fields = {what: real_numbers(field, what) for what, field in given.items() if field is not None}
        axes, stack = _stated(recording), values.shape
        self.guess = None if axes else doubt_about(stack, count)
        if (along := axes.get("slice") if axes else slice_axis(stack, count)) is not None:
            row = stack[along] // 2
            values = one_slice(values, stack, along, row)
            fields = {what: one_slice(field, stack, along, row) for what, field in fields.items()}
            remarks.notes.append(f"Took slice {row + 1} of {stack[along]}.")
        self.views = view_a_row(values, count, axes["view"] > axes["detector"] if axes else None)
        self.detectors = self.views.shape[1]
        self.flat, self.dark = (
            field_row(fields[what], self.detectors, what) if what in fields else None for what in given
        )
        self.source = source_distance(recording.geometry, self.detectors, remarks)
        self.axis = None if recording.axis is None else check_axis(recording.axis, self.detectors)
        kept = np.flatnonzero(~(lost := lost_views(self.views)))
        if angles is None:
            whole = self.views[kept[np.searchsorted(kept, np.arange(len(lost))).clip(max=len(kept) - 1)]]
            views = line_integrals(whole, self.flat, self.dark, Remarks())[0]
            angles = assumed_angles(Sinogram(views, np.zeros(len(views)), self.source), own, remarks)
        if lost.any():
            named = ", ".join(map(str, np.flatnonzero(lost)[:8])) + (", …" if lost.sum() > 8 else "")
            remarks.notes.append(f"Left out {counted(int(lost.sum()), 'view')} with no beam or no object: {named}.")
        self.every_view, self.every_angle, self.kept = self.views, angles, kept
        self.views, self.angles = self.views[kept], angles[kept]

    def prepared(self, chosen: np.ndarray | slice, remarks: Remarks) -> Prepared:
        """The chosen views. No other has a say in their level, their dead detectors or their axis."""
        views, from_counts = line_integrals(self.views[chosen], self.flat, self.dark, remarks)
        if not views.sum() > 0:
            raise InputError("The sinogram holds no signal. Check the file, and its flat and dark fields.")
        if is_cut_off(views):
            remarks.warnings.append(
                "The object reaches past the detector's ends, so its rim and its grey levels may be wrong. "
                "Check that the sinogram is not cropped."
            )
        scan = checked_angles(Sinogram(views, self.angles[chosen], self.source), remarks)
        axis = find_axis(scan, remarks) if self.axis is None else confirmed_axis(scan, self.axis, remarks)
        if self.guess and remarks.warnings:
            remarks.warnings.append(self.guess)
        return Prepared(scan, axis, from_counts)


def _stated(recording: Recording) -> dict[str, int]:
    """The axes' places once those of length one are gone."""
    if not recording.axes:
        return {}
    shape = tuple(np.shape(recording.y))
    named = named_axes(recording.axes, shape, SINOGRAM)
    kept = {name: axis for name, axis in named.items() if shape[axis] > 1 or name != "slice"}
    return {name: sum(side > 1 for side in shape[:axis]) for name, axis in kept.items()}
