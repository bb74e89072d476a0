"""The best selection and its bound at each of several budgets."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from .batch import Run, restated, solve_runs
from .records import plots
from .records.solution import Solution, Status
from .records.source import Source
from .running.job import Job
from .running.report import NOTHING_FOUND, UNDECIDED, is_undecided

RUN_LENGTH = 5  # budgets in one task. It is fixed, so that the executor cannot change the answers
SHARED_EFFORT = 0.25  # of a separate solve's search: each point also gets its neighbour's best
SHARING_FROM = 50_000  # quadratic terms; smaller problems are quick, and keep their full search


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
    problem, options = job.problem, job.options
    given, row = checked_budgets(budgets), checked_row(row, len(problem.W))
    floor = problem.W[row] if job.source.is_equality(row) else problem.lower[row]
    moves_lower, moves_upper = moving_sides(floor, problem.W[row])
    levels = sorted(set(given), reverse=not moves_upper)  # from the tightest to the loosest
    sources = [
        job.source.with_limits(row, level if moves_lower else None, level if moves_upper else None)
        for level in levels
    ]
    if problem.B.nnz >= SHARING_FROM and len(levels) > 1:
        options = options.but(effort=SHARED_EFFORT * options.effort)
    if options.time_limit is not None and levels:
        options = options.but(time_limit=job.clock.remaining / len(levels))
    portable = [source.portable() for source in sources]
    names = job.names if executor is None else job.names.portable(len(problem.c), len(problem.W))
    firsts = range(0, len(sources), RUN_LENGTH)
    runs = [Run(portable[k : k + RUN_LENGTH], names, options.start) for k in firsts]
    outcomes = dict(solve_runs(runs, options, executor, job.streams))
    found: list[Solution] = []
    for outcome in chain.from_iterable(outcomes[number] for number in sorted(outcomes)):
        if isinstance(outcome, BaseException):
            raise outcome
        found.append(outcome)
    solutions = [restated(each, source, options, job.names) for each, source in zip(found, sources)]
    if not (moves_lower and moves_upper):
        solutions = _reconciled(sources, solutions)
    by_level = dict(zip(levels, solutions))
    return Frontier(given, [by_level[budget] for budget in given])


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


def checked_budgets(budgets: Iterable[float]) -> list[float]:
    try:
        given = [float(budget) for budget in budgets]
    except (TypeError, ValueError):
        given = [math.nan]
    if isinstance(budgets, str) or any(map(math.isnan, given)):
        raise ValueError(f"budgets must be a sequence of numbers, not {budgets!r}")
    return given


def _reconciled(sources: list[Source], solutions: list[Solution]) -> list[Solution]:
    """A selection also fits a looser budget, and a bound also holds for a tighter one."""
    sign = -1 if sources and sources[0].problem.sense == "min" else 1
    solutions = list(solutions)
    for k in range(len(solutions) - 1, 0, -1):  # a looser budget's best may fit the tighter one
        solutions[k - 1] = _better(sources[k - 1], solutions[k - 1], solutions[k], sign)
    for k in range(1, len(solutions)):
        solutions[k] = _better(sources[k], solutions[k], solutions[k - 1], sign)
    for k in range(len(solutions) - 2, -1, -1):
        own, looser = solutions[k], solutions[k + 1].bound
        if own.x is not None and sign * looser < sign * own.bound:
            solutions[k] = _with(own, own, looser, sign)
    return solutions


def _better(source: Source, own: Solution, other: Solution, sign: int) -> Solution:
    if other.x is None or other.objective is None or source.objection(other.x > 0) is not None:
        return own
    if own.objective is not None and sign * own.objective >= sign * other.objective:
        return own
    if own.status is Status.OPTIMAL and is_undecided(other):
        return own
    return _with(own, other, own.bound, sign)


def _with(own: Solution, other: Solution, bound: float, sign: int) -> Solution:
    """`own` with the selection of `other` and this bound."""
    assert other.objective is not None
    met = sign * bound <= sign * other.objective
    notes = [note for note in own.notes if note != NOTHING_FOUND]
    notes += [note for note in other.notes if note.startswith(UNDECIDED) and note not in notes]
    changed = replace(own, x=other.x, objective=other.objective, notes=tuple(notes))
    if other is not own:
        changed = replace(changed, pool=())  # its members kept their distance from another answer
    status = Status.OPTIMAL if met and not is_undecided(changed) else Status.FEASIBLE
    return replace(changed, bound=other.objective if met else bound, status=status)
