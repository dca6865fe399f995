"""A covering set of the designs of S, for tests that are too slow for every combination."""

from itertools import groupby

from .cases import EVERY_DESIGN


def _covering():
    """For each task, few cases among which each of its masks and each of its designs appears."""
    for _, group in groupby(EVERY_DESIGN, key=lambda case: case.values[0].task.name):
        left, seen = list(group), set()
        while gains := [len(_parts(case) - seen) for case in left if not _parts(case) <= seen]:
            best = next(case for case in left if len(_parts(case) - seen) == max(gains))
            seen |= _parts(best)
            yield best


def _parts(case):
    return {case.values[0].task, case.values[0].design}


EACH_MASK_AND_DESIGN = list(_covering())
