"""Linear programs over 0 <= x <= 1, and 0/1 feasibility problems, through HiGHS."""

from __future__ import annotations

import threading
from typing import Any

import highspy
import numpy as np

from .arrays import Floats, Mask, Matrix, entry_rows, load_range, per_row, with_values
from .clock import Clock

NEGLIGIBLE = 1e-7  # of a row's largest entry; HiGHS may drop or misjudge anything smaller
SIMPLEX_WORK = 3e7  # iterations times problem size; it stops an LP with very many rows early


def solve_lp(
    gains: Floats, rows: Matrix, lower: Floats, upper: Floats, clock: Clock
) -> tuple[Floats, Floats]:
    """Maximise gains'x by the simplex method. Return the last vertex and its row prices."""
    unit = float(np.abs(gains).max(initial=0)) or 1.0
    highs, row_units = _load(gains / unit, rows, lower, upper, clock, binary=False)
    highs.setOptionValue("solver", "simplex")
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("simplex_iteration_limit", 1000 + int(SIMPLEX_WORK / sum(rows.shape)))
    highs.run()
    clock.allows()
    found = highs.getSolution()
    x = np.array(found.col_value) if found.value_valid else np.zeros(len(gains))
    prices = np.array(found.row_dual) if found.dual_valid else np.zeros(len(upper))
    return x, -prices * unit / row_units


def find_point(
    rows: Matrix, lower: Floats, upper: Floats, nodes: int, clock: Clock
) -> tuple[Mask | None, bool]:
    """Look for a 0/1 point within the limits. Return it, and whether none can exist."""
    highs, _ = _load(np.zeros(rows.shape[1]), rows, lower, upper, clock, binary=True)
    highs.setOptionValue("mip_max_nodes", nodes)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-8)
    _run_interruptibly(highs)
    clock.allows()
    found = highs.getSolution()
    x = np.array(found.col_value) > 0.5 if found.value_valid else None
    return x, highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible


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
    gains: Floats, rows: Matrix, lower: Floats, upper: Floats, clock: Clock, binary: bool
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
        np.full(size, binary, dtype=np.int32),
    )  # fmt: skip
    return highs, units


def _run_interruptibly(highs: Any) -> None:
    """Run on a second thread, since Python notices Ctrl-C only outside of compiled code."""
    highs.HandleUserInterrupt = True
    worker = threading.Thread(target=highs.run, daemon=True)
    worker.start()
    try:
        while worker.is_alive():
            worker.join(0.1)
    except BaseException:
        highs.cancelSolve()
        raise
