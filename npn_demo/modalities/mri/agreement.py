"""What all the slices of one scan must share, and a faint slice could not tell by itself."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.errors import InputError
from ..recording import Recording
from .layout import arrange


def agreed(recordings: Sequence[Recording]) -> dict[str, Any]:
    """Fields for each slice's `Recording`, from a few of them. A slice counts by its energy."""
    votes: Counter[Any] = Counter()
    covariances, errors = [], []
    for recording in recordings:
        try:
            scan = arrange(recording)
        except InputError as error:
            errors.append(error)
            continue
        values = scan.unit * scan.kspace[:, scan.samples if scan.mask is None else scan.samples & scan.mask].astype(
            complex
        )
        covariances.append(values @ values.conj().T)
        votes[scan.centring] += np.trace(covariances[-1]).real
    if not covariances:
        raise errors[0]
    total = np.sum([each for each in covariances if each.shape == covariances[0].shape], axis=0)
    return {"centring": votes.most_common(1)[0][0], "coil_covariance": total / max(np.trace(total).real, 1e-300)}
