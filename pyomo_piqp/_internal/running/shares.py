"""How much work a default solve may do, and how the stages share it."""

from __future__ import annotations

import numpy as np

from ..normal.program import Program
from .costs import SECOND

BASE, PER_PAIR, PER_VARIABLE = 0.1 * SECOND, 1300.0, 33e3  # the allowance
UNGUIDED = 0.55 * SECOND  # more, when no ratio settles most items
FULL_SIZE = 100  # a smaller program needs less search, which short scripts notice

# Of the allowance:
RELAXATION, ROUNDING, CUT = 0.05, 0.05, 0.08
WARM_CUT = CUT / 4  # from the split of a neighbouring budget
# Of the long allowance:
PLANES, TREEWIDTH, TIGHT = 0.08, 0.7, 5.0
GUIDED_SEARCH, SEARCH, LEAST_SEARCH = 0.16, 0.9, 0.15
# Of what is left of the work for a tight bound, in each round:
TIGHT_PLANES, TIGHT_EIGENVALUE, TIGHT_CUT = 0.15, 0.75, 0.045


def allowance(program: Program) -> float:
    """The measure of a default solve's work."""
    return BASE + PER_PAIR * program.pairs.nnz + PER_VARIABLE * program.size


def is_guided(program: Program) -> bool:
    """With one budget and unequal weights, the ratio of gain to weight settles most items."""
    return program.is_piqp and program.row_count == 1 and bool(np.ptp(program.rows.data) > 0)


def long_allowance(program: Program) -> float:
    """Without that guide even a small problem needs a long search, and is worth an exact method."""
    return allowance(program) + (0.0 if is_guided(program) else UNGUIDED)


def search_work(program: Program) -> float:
    """At effort 1, for all chains together."""
    smallness = min(max((program.size / FULL_SIZE) ** 2, LEAST_SEARCH), 1.0)
    return smallness * (GUIDED_SEARCH if is_guided(program) else SEARCH) * long_allowance(program)
