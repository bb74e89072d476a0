"""Linear programs over 0 <= x <= 1, through HiGHS. Its duals are only ever proposals."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..support.arrays import Floats
from ..support.sparse import Matrix, activity_range, entry_rows, per_row, with_values
from ..support.threads import on_own_thread
from . import costs
from .clock import Clock
from .highs_calls import Request, ending, loaded

NEGLIGIBLE = 1e-7  # of a row's largest entry; HiGHS may drop or misjudge anything smaller
CORE_COLUMNS = 1000  # HiGHS solves an LP of this width in a few milliseconds
SIMPLEX_WORK = 3e7  # iterations times problem size; it stops an LP with very many rows early
LEAST_INTERRUPTIBLE = 5000  # entries. A smaller LP ends soon, and a look at Ctrl-C would slow it


def solve_lp(
    gains: Floats, rows: Matrix, lower: Floats, upper: Floats, clock: Clock
) -> tuple[Floats, Floats]:
    """Maximise gains'x by the simplex method. Return the last vertex and its row duals.

    HiGHS's time grows with the square of the columns. So for a wide LP we take duals from a
    sample, set the clear cases by them, and solve for the rest until the duals confirm them all.
    """
    count, size = rows.shape
    width = CORE_COLUMNS + 20 * count
    if size <= 2 * width:
        return _simplex(gains, rows, lower, upper, clock)[:2]
    columns = rows.tocsc()
    sample = np.random.default_rng(0).permutation(size)[: size // 4]
    duals = solve_lp(gains[sample], columns[:, sample].tocsr(), lower / 4, upper / 4, clock)[1]
    reduced_cost = gains - duals @ rows
    order = np.argsort(np.abs(reduced_cost) / (np.abs(duals) @ abs(rows) + np.abs(gains) + 1e-300))
    x, in_core = (reduced_cost > 0).astype(float), np.zeros(size, dtype=np.bool_)
    while clock.allows(2 * costs.LANE * width**2):
        in_core[order[:width]] = True
        core, settled = np.flatnonzero(in_core), x * ~in_core
        activity = rows @ settled
        x[core], found, solved = _simplex(
            gains[core], columns[:, core].tocsr(), lower - activity, upper - activity, clock
        )
        duals = found if solved else duals
        wrong = ~in_core & ((gains - duals @ rows) * (1 - 2 * x) > 1e-9 * np.abs(gains))
        if (solved and not wrong.any()) or in_core.all():
            break
        if solved and wrong.sum() < width:
            in_core |= wrong
        else:
            width = 3 * width // 2
    return x, duals


def dual_ray(rows: Matrix, lower: Floats, upper: Floats, clock: Clock) -> Floats:
    """Row duals that may show the LP to be infeasible, or zeros."""
    highs, row_units = _run(np.zeros(rows.shape[1]), rows, lower, upper, clock)
    if ending(highs) != "infeasible":
        return np.zeros(len(upper))
    _, has_ray, ray = highs.getDualRay()
    return -np.array(ray) / row_units if has_ray else np.zeros(len(upper))


def _simplex(
    gains: Floats, rows: Matrix, lower: Floats, upper: Floats, clock: Clock
) -> tuple[Floats, Floats, bool]:
    """The last vertex, its duals, and whether it is optimal."""
    unit = float(np.abs(gains).max(initial=0)) or 1.0
    highs, row_units = _run(gains / unit, rows, lower, upper, clock)
    found = highs.getSolution()
    x = np.array(found.col_value) if found.value_valid else np.zeros(len(gains))
    duals = np.array(found.row_dual) if found.dual_valid else np.zeros(len(upper))
    return x, -duals * unit / row_units, ending(highs) == "optimal"


def _run(
    gains: Floats, rows: Matrix, lower: Floats, upper: Floats, clock: Clock
) -> tuple[Any, Floats]:
    """HiGHS after its run, and what each row was divided by."""
    rows, lower, upper, units = _well_scaled(rows, lower, upper)
    iterations = 1000 + int(SIMPLEX_WORK / sum(rows.shape))
    options = ("solver", "simplex"), ("presolve", "off"), ("simplex_iteration_limit", iterations)
    box = np.zeros(len(gains)), np.ones(len(gains))
    matrix = rows.indptr, rows.indices, rows.data
    highs = loaded(Request(gains, *box, lower, upper, matrix, options=options), clock.remaining)
    if rows.nnz >= LEAST_INTERRUPTIBLE:
        highs.HandleUserInterrupt = True
    on_own_thread(highs.run, highs.cancelSolve, clock.poll)
    clock.allows()
    return highs, units


def _well_scaled(
    rows: Matrix, lower: Floats, upper: Floats
) -> tuple[Matrix, Floats, Floats, Floats]:
    """Rows that a floating-point solver reads safely, their limits, and what each was divided by.

    Negligible entries are removed and the limits widened to match, so no point is lost.
    """
    largest = per_row(np.maximum, rows, np.abs(rows.data))
    units = np.exp2(np.floor(np.log2(np.where(largest > 0, largest, 1))))
    values = rows.data / units[entry_rows(rows)]
    tiny = np.abs(values) < NEGLIGIBLE
    least, most = activity_range(with_values(rows, values * tiny))
    kept = with_values(rows, values * ~tiny).copy()
    kept.eliminate_zeros()
    return kept, lower / units - most, upper / units - least, units
