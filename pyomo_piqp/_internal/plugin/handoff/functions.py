"""Before an exact solve: fix what is proven, or do the exact solve on what is left."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...ledger.ledger import Ledger
from ...ledger.report import Result
from ...model.model import Model
from ...model.options import ModelKeywords, UntimedModelKeywords, takes_options
from ...model.solution import Solution
from ...runtime.arrays import Mask, selection
from ...runtime.clock import Clock
from ...runtime.sparse import per_row
from ...solve.task import Workspace
from ...structure.normalisation import normal_rows
from ...structure.program import Program
from ..call import prepare, run_and_rescue, solve_model, with_seconds
from ..config import settle_for_function
from ..reading.assignment import load_values
from ..reading.reading import Reading
from .subsolver import finish_with, named_solver

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(frozen=True)
class Reduction:
    """What `reduced` found, and the Pyomo variables that it fixed."""

    __module__ = "pyomo_piqp"

    solution: Solution
    fixed: list[Any]


@takes_options(ModelKeywords, bound="tight")
@contextmanager
def reduced(model: Any, **options: Unpack[ModelKeywords]) -> Iterator[Reduction]:
    """Solve, load the answer, and fix the variables that keep their value in some optimum.

    Inside the block, any exact solver faces a much smaller model with the same optimal value.
    Leaving the block unfixes them again.

    Args:
        {options}
    """
    left: list[Workspace] = []
    config, checked = settle_for_function({"bound": "tight", **options})
    reading, job = prepare(model, config, checked, Clock(checked.time_limit))
    solution = _loaded(reading, run_and_rescue(job, reading, True, left.append), job.clock)
    fixed = []
    if solution.status == "optimal":
        fixed = reading.decided_variables(np.ones(reading.model.binary_count, dtype=np.bool_))
    elif solution.x is not None:
        fixed = reading.decided_variables(_decided(left[0].program, left[0].ledger))
    try:
        for variable in fixed:
            variable.fix()
        yield Reduction(solution, list(fixed))
    finally:
        for variable in fixed:
            variable.unfix()


@takes_options(ModelKeywords, bound="tight")
def solve_exact(
    model: Any,
    solver: str = "highs",
    time_limit: float | None = None,
    **options: Unpack[UntimedModelKeywords],
) -> Solution:
    """Solve to proven optimality: search, fix, and give the rest to the Pyomo solver named.

    The answer is loaded into the model. If the time runs out or that solver fails, the result
    holds the best answer and the best bound of both.

    Args:
        {options}
    """
    began = time.perf_counter()  # importing another solver may take a second
    finish = partial(finish_with, named_solver(solver))
    config, checked = settle_for_function({"bound": "tight", "time_limit": time_limit, **options})
    clock = Clock(checked.time_limit, began)
    return _loaded(*solve_model(model, config, checked, clock, True, finish), clock)


def _decided(program: Program, ledger: Ledger) -> Mask:
    """Return the columns that keep their value in some optimum: none, if rounding had a say."""
    model = ledger.form.model
    nothing = selection(model.binary_count)
    if ledger.point is None or ledger.is_inexact or not ledger.source.rows_are_exact:
        return nothing
    x = ledger.point.x
    decided = ~selection(model.binary_count, program.columns) & ~ledger.form.is_eliminated
    agreed = np.array_equal(x[decided], program.postsolve.fixed_values()[decided])
    if agreed and (model.is_mixed or _slack_rows_hold(model, decided, x)):  # it drops no mixed row
        return decided
    return nothing


def _slack_rows_hold(model: Model, decided: Mask, x: Mask) -> bool:
    """Return whether each limit that presolve may have dropped holds for all completions of x."""
    A = model.rows
    rows, lower, upper = normal_rows(model)
    for sign, limits in ((1, upper), (-1, lower)):
        worst = np.where(decided[A.indices], x[A.indices], sign * A.data > 0)
        dropped = sign * per_row(np.add, rows, rows.data * worst) <= sign * limits
        above, below = model.misses(A.data * worst)
        if np.any(dropped & (above if sign > 0 else below)):
            return False
    return True


def _loaded(reading: Reading, result: Result, clock: Clock) -> Solution:
    """Write any answer into the model, and return its report with the time of the whole call."""
    if result.points:
        load_values(reading.values(result.points[0]))
    return with_seconds(result.solution, clock.wall)
