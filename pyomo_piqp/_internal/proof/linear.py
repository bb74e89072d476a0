"""Where an LP is the better bound, HiGHS's own branch and bound does the proof."""

from __future__ import annotations

from ..normal.program import Program
from ..running import costs
from ..running.ledger import Ledger
from ..running.mip import HIGHS, solve_with_highs
from .claims import OtherSolver, hand_over
from .formulations import mccormick

FEW_PAIRS = 3  # per variable
MANY_ROWS = 64
MOST_PAIRS = 500_000  # with more, the LP alone would take hours


def prefers_highs(program: Program) -> bool:
    """For a linear objective, and a sparse one under many rows."""
    sparse = program.pairs.nnz <= min(FEW_PAIRS * program.size, MOST_PAIRS)
    return not program.pairs.nnz or (sparse and program.row_count > MANY_ROWS)


def fits_highs(program: Program) -> bool:
    return bool(program.pairs.nnz <= MOST_PAIRS)


def solve_linearised(program: Program, ledger: Ledger) -> bool:
    """Return whether all that HiGHS said counted."""
    if not ledger.clock.allows(costs.LP_ENTRY * (program.rows.nnz + 4 * program.pairs.nnz)):
        return True
    with ledger.stage("highs"):
        return hand_over(OtherSolver(HIGHS, solve_with_highs, mccormick), program, ledger)
