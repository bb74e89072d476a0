"""The best selection and its bound at each of several budgets."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

from ..ledger.report import Result
from ..model import plots
from ..model.floats import is_lost_in_float, lost_in_float, nearest_float
from ..model.solution import Solution
from ..solve.job import Job
from .sweep import Sweep


@dataclass(frozen=True)
class Frontier:
    """`solutions[k]` is the answer for `budgets[k]`, in the order in which they were given."""

    __module__ = "pyomo_piqp"

    budgets: list[float]
    solutions: list[Solution]

    def plot(self, ax: Any = None) -> Any:
        """Draw value against budget with the certified band, and return the matplotlib Axes."""
        objectives = [solution.objective for solution in self.solutions]
        return plots.draw_frontier(ax, self.budgets, objectives, [s.bound for s in self.solutions])


def trace(job: Job, budgets: Iterable[float], row: Any, executor: Executor | None) -> Frontier:
    given, results = trace_results(job, budgets, row, executor)
    return Frontier(given, [result.solution for result in results])


def trace_results(
    job: Job, budgets: Iterable[float], row: Any, executor: Executor | None
) -> tuple[list[float], list[Result]]:
    """Return the budgets as floats, and the result for each as the limit of a row."""
    model = job.model
    row = checked_row(row, model.row_count)
    given = checked_budgets(budgets, job.source.reach(row))
    floor = model.upper[row] if job.source.is_equality(row) else model.lower[row]
    moves_lower, moves_upper = moving_sides(floor, model.upper[row])
    levels = sorted(set(given), reverse=not moves_upper)  # from the tightest to the loosest
    sources = [
        job.source.with_limits(row, level if moves_lower else None, level if moves_upper else None)
        for level in levels
    ]
    sweep = Sweep([replace(job, source=source) for source in sources])
    sweep.has_one_objective = True
    sweep.is_loosening = not (moves_lower and moves_upper)
    by_level = dict(zip(levels, sweep.solve(executor)))
    return given, [by_level[budget] for budget in given]


def moving_sides(lower: float, upper: float) -> tuple[bool, bool]:
    """Whether a budget replaces this row's lower limit, and its upper one."""
    moves_upper = math.isfinite(upper) or not math.isfinite(lower)
    return not moves_upper or lower >= upper, moves_upper


def checked_row(row: Any, count: int) -> int:
    if row is None and count == 1:
        return 0
    if row is None:
        raise ValueError(f"There are {count} rows, so say with row= which one the budgets are for")
    if not isinstance(row, numbers.Integral) or isinstance(row, bool) or not 0 <= int(row) < count:
        raise ValueError(f"row must be the index of one of the {count} rows, not {row!r}")
    return int(row)


def checked_budgets(budgets: Iterable[float], reach: float = 0.0) -> list[float]:
    """One that is larger in size than `reach` may be rounded."""
    try:
        listed = list(budgets)
        given = [nearest_float(budget) for budget in listed]
    except (TypeError, ValueError):
        given = [math.nan]
    if isinstance(budgets, str) or any(map(math.isnan, given)):
        raise ValueError(f"budgets must be a sequence of numbers, not {budgets!r}")
    for k, budget in enumerate(listed):
        if is_lost_in_float(budget) and not abs(given[k]) > reach:
            raise ValueError(f"budgets[{k}] {lost_in_float(budget)}")
    return given
