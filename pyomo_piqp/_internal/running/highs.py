"""Linear programs over 0 <= x <= 1, and 0/1 programs, through HiGHS."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from ..support.arrays import Floats, Mask, Matrix, entry_rows, load_range, per_row, with_values
from ..support.threads import on_own_thread
from . import costs
from .clock import Clock

NEGLIGIBLE = 1e-7  # of a row's largest entry; HiGHS may drop or misjudge anything smaller
TYPICAL = 1e6  # the largest coefficient of an objective, well above the absolute tolerances
ABSOLUTE_DOUBT = 2e-6  # whatever we scaled by: a solver prunes with a tolerance
RELATIVE_DOUBT = 1e-11  # of the largest coefficient, and of the bound
CONFIRMING_NODES = 100
CORE_COLUMNS = 1000
SIMPLEX_WORK = 3e7  # iterations times problem size; it stops an LP with very many rows early


def solve_lp(
    gains: Floats, rows: Matrix, lower: Floats, upper: Floats, clock: Clock
) -> tuple[Floats, Floats]:
    """Maximise gains'x by the simplex method. Return the last vertex and its row prices.

    HiGHS's time grows with the square of the columns. So for a wide LP we take prices from a
    sample, set the clear cases by them, and solve for the rest until the prices confirm them all.
    """
    count, size = rows.shape
    width = CORE_COLUMNS + 20 * count
    if size <= 2 * width:
        return _simplex(gains, rows, lower, upper, clock)[:2]
    columns = rows.tocsc()
    sample = np.random.default_rng(0).permutation(size)[: size // 4]
    prices = solve_lp(gains[sample], columns[:, sample].tocsr(), lower / 4, upper / 4, clock)[1]
    surplus = gains - prices @ rows
    order = np.argsort(np.abs(surplus) / (np.abs(prices) @ abs(rows) + np.abs(gains) + 1e-300))
    x, in_core = (surplus > 0).astype(float), np.zeros(size, dtype=np.bool_)
    while clock.allows(costs.wide_lp(width)):
        in_core[order[:width]] = True
        core, settled = np.flatnonzero(in_core), x * ~in_core
        load = rows @ settled
        x[core], found, solved = _simplex(
            gains[core], columns[:, core].tocsr(), lower - load, upper - load, clock
        )
        prices = found if solved else prices
        wrong = ~in_core & ((gains - prices @ rows) * (1 - 2 * x) > 1e-9 * np.abs(gains))
        if (solved and not wrong.any()) or in_core.all():
            break
        if solved and wrong.sum() < width:
            in_core |= wrong
        else:
            width = 3 * width // 2
    return x, prices


def _simplex(
    gains: Floats, rows: Matrix, lower: Floats, upper: Floats, clock: Clock
) -> tuple[Floats, Floats, bool]:
    """The last vertex, its prices, and whether it is optimal."""
    unit = float(np.abs(gains).max(initial=0)) or 1.0
    highs, row_units = _load(gains / unit, rows, lower, upper, clock, binaries=0)
    highs.setOptionValue("solver", "simplex")
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("simplex_iteration_limit", 1000 + int(SIMPLEX_WORK / sum(rows.shape)))
    _run(highs, clock)
    clock.allows()
    found = highs.getSolution()
    x = np.array(found.col_value) if found.value_valid else np.zeros(len(gains))
    prices = np.array(found.row_dual) if found.dual_valid else np.zeros(len(upper))
    return (
        x,
        -prices * unit / row_units,
        highs.getModelStatus() == highspy.HighsModelStatus.kOptimal,
    )


def find_point(
    rows: Matrix, lower: Floats, upper: Floats, nodes: int, clock: Clock
) -> tuple[Mask | None, bool]:
    """Look for a 0/1 point within the limits. Return it, and whether none can exist.

    HiGHS's presolve has been seen to rule out feasible points, so a run without it may overrule.
    """
    x, impossible = _branch(rows, lower, upper, nodes, clock, "on")
    if impossible:
        x, _ = _branch(rows, lower, upper, min(nodes, CONFIRMING_NODES), clock, "off")
    return x, impossible and x is None


def _branch(
    rows: Matrix, lower: Floats, upper: Floats, nodes: int, clock: Clock, presolve: str
) -> tuple[Mask | None, bool]:
    highs, _ = _load(np.zeros(rows.shape[1]), rows, lower, upper, clock, binaries=rows.shape[1])
    highs.setOptionValue("presolve", presolve)
    highs.setOptionValue("mip_max_nodes", nodes)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-8)
    highs.HandleUserInterrupt = True
    _run(highs, clock)
    clock.allows()
    found = highs.getSolution()
    x = np.array(found.col_value) > 0.5 if found.value_valid else None
    return x, highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible


class Mip:
    """Maximise gains'x over 0 <= x <= 1, where the first `binaries` are whole."""

    def __init__(
        self, gains: Floats, rows: Matrix, lower: Floats, upper: Floats, binaries: int, clock: Clock
    ) -> None:
        self._highs, self._clock = _load(gains, rows, lower, upper, clock, binaries)[0], clock

    def start_from(self, x: Floats) -> None:
        start = highspy.HighsSolution()
        start.col_value = x
        self._highs.setSolution(start)

    def solve(
        self, gap: float, on_point: Callable[[Mask], None], on_bound: Callable[[float], None]
    ) -> None:
        """Until the bound is within `gap` of the answer. The news arrive on the calling thread."""
        points: deque[Mask] = deque()
        latest = math.inf

        def note_point(event: Any) -> None:
            points.append(np.array(event.data_out.mip_solution) > 0.5)

        def note_bound(event: Any) -> None:
            nonlocal latest
            latest = -float(event.data_out.mip_dual_bound)

        def pass_on() -> None:
            bound = latest  # read first, so that the points found by then come before it
            while points:
                on_point(points.popleft())
            on_bound(bound)

        self._highs.cbMipImprovingSolution.subscribe(note_point)
        self._highs.cbMipInterrupt.subscribe(note_bound)
        self._highs.setOptionValue("mip_rel_gap", 0.0)
        self._highs.setOptionValue("mip_abs_gap", gap)
        self._highs.HandleUserInterrupt = True
        _run(self._highs, self._clock, pass_on)
        pass_on()
        self._clock.struck |= self._highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
        self._clock.allows()

    def point(self) -> Mask | None:
        found = self._highs.getSolution()
        return np.array(found.col_value) > 0.5 if found.value_valid else None

    def bound(self) -> float:
        info = self._highs.getInfo()
        return -float(info.mip_dual_bound) if info.valid and not self.infeasible else math.inf

    @property
    def infeasible(self) -> bool:
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible)


def objective_unit(largest: float, whole: bool) -> float:
    """What to divide an objective by, for a solver with absolute tolerances."""
    return 1.0 if not largest or (whole and largest <= TYPICAL) else largest / TYPICAL


def bound_doubt(bound: float, largest: float) -> float:
    """How much better than a solver's bound the optimum may be, all in that solver's units."""
    return ABSOLUTE_DOUBT + RELATIVE_DOUBT * (largest + abs(bound))


def _run(highs: Any, clock: Clock, meanwhile: Callable[[], None] = lambda: None) -> None:
    def halted() -> bool:
        meanwhile()
        return clock.poll()

    highs.setOptionValue("threads", 1)
    on_own_thread(highs.run, highs.cancelSolve, halted)


def well_scaled(
    rows: Matrix, lower: Floats, upper: Floats
) -> tuple[Matrix, Floats, Floats, Floats]:
    """Rows that a floating-point solver reads safely, their limits, and what each was divided by.

    Negligible entries are removed and the limits widened to match, so no point is lost.
    """
    largest = per_row(np.maximum, rows, np.abs(rows.data))
    units = np.exp2(np.floor(np.log2(np.where(largest > 0, largest, 1))))
    values = rows.data / units[entry_rows(rows)]
    tiny = np.abs(values) < NEGLIGIBLE
    least, most = load_range(with_values(rows, values * tiny))
    kept = with_values(rows, values * ~tiny).copy()
    kept.eliminate_zeros()
    return kept, lower / units - most, upper / units - least, units


def _load(
    gains: Floats, rows: Matrix, lower: Floats, upper: Floats, clock: Clock, binaries: int
) -> tuple[Any, Floats]:
    rows, lower, upper, units = well_scaled(rows, lower, upper)
    count, size = rows.shape
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", clock.remaining)
    highs.passModel(
        size, count, rows.nnz, int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize),
        0.0, -gains, np.zeros(size), np.ones(size), lower, upper,
        rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data,
        (np.arange(size) < binaries).astype(np.int32),
    )  # fmt: skip
    return highs, units
