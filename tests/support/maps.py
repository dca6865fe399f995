"""A map of where NPN helps, with figures that need no solving."""

import itertools

from npn_demo.studies.benefit import NOISE_LEVELS, Cell, amounts_of


def made_up_cells(task, refusal="No."):
    """The first is refused. The baseline has 20 dB, the network 22, and NPN rises from 21.5 by 0.1 for each cell."""
    first, *others = itertools.product(amounts_of(task), NOISE_LEVELS)
    solved = [Cell(*place, 20.0, 22.0, round(21.5 + 0.1 * at, 2)) for at, place in enumerate(others)]
    return [Cell(*first, refusal=refusal), *solved]
