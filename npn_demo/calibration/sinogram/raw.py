"""A recording, checked and laid out with one view a row."""

from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...readers.recording import Recording
from ...readers.sinogram.layout import field_row, one_slice, real_numbers, slice_axis, view_a_row
from .counts import is_cut_off, line_integrals
from .geometry import assumed_angles, check_axis, checked_angles, confirmed_axis, find_axis, in_degrees, source_distance
from .sinogram import Remarks, Sinogram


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
        if (along := slice_axis(stack := values.shape, count)) is not None:
            row = stack[along] // 2
            values = one_slice(values, stack, along, row)
            fields = {what: one_slice(field, stack, along, row) for what, field in fields.items()}
            remarks.notes.append(f"Took slice {row + 1} of {stack[along]}.")
        self.views = view_a_row(values, count)
        self.detectors = self.views.shape[1]
        self.flat, self.dark = (
            field_row(fields[what], self.detectors, what) if what in fields else None for what in given
        )
        self.source = source_distance(recording.geometry, self.detectors, remarks)
        self.axis = None if recording.axis is None else check_axis(recording.axis, self.detectors)
        if angles is None:
            views = line_integrals(self.views, self.flat, self.dark, Remarks())[0]
            angles = assumed_angles(Sinogram(views, np.zeros(len(views)), self.source), own, remarks)
        self.angles = angles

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
        return Prepared(scan, axis, from_counts)
