"""Row prices: the dual solution of the linear knapsack max gains'x over the program's rows."""

from __future__ import annotations

import numpy as np

from ..normal.program import Program
from ..running import costs
from ..running.clock import Clock
from ..running.highs import solve_lp
from ..support.arrays import Floats


def row_prices(program: Program, gains: Floats, clock: Clock) -> Floats:
    """Positive where the upper limit binds, negative where the lower one does."""
    rows = program.rows
    if program.row_count == 1 and program.is_budget[0]:
        ratio = gains[rows.indices] / rows.data
        at_most = critical_ratio(ratio, rows.data, program.upper[0])
        at_least = critical_ratio(ratio, rows.data, program.lower[0])
        return np.array([max(at_most, min(at_least, 0.0))])
    if not program.row_count or not clock.allows(costs.LP_ENTRY * rows.nnz):
        return np.zeros(program.row_count)
    return solve_lp(gains, rows, program.lower, program.upper, clock)[1]


def critical_ratio(ratio: Floats, weight: Floats, capacity: float) -> float:
    """The ratio of the first item that no longer fits, when the best ratios go in first."""
    if capacity < 0:
        return np.inf
    order = np.argsort(-ratio)
    position = np.searchsorted(np.cumsum(weight[order]), capacity, side="right")
    return float(ratio[order[position]]) if position < len(order) else -np.inf
