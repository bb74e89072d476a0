"""Before an exact solve: fix what is proven, or do the exact solve on what is left."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ...normal.program import Program
from ...pipeline import Finish, run
from ...records.solution import Solution
from ...running.clock import Clock
from ...running.ledger import Ledger
from ...support.arrays import selection
from ..call import prepare
from ..config import settle_for_function
from ..reading.reading import Reading, load_values
from .subsolver import SubSolver


@dataclass(frozen=True)
class Reduction:
    """What `reduced` found, and the Pyomo variables that it fixed."""

    __module__ = "pyomo_piqp"

    solution: Solution
    fixed: list[Any]


@contextmanager
def reduced(model: Any, **options: Any) -> Iterator[Reduction]:
    """Solve, load the answer, and fix the variables that keep their value in some optimum.

    Inside the block, any exact solver faces a much smaller model with the same optimal value.
    Leaving the block unfixes them again. `bound` defaults to "tight" here.
    """
    left: list[Program] = []
    reading, solution = _solve(model, options, lambda program, _: left.append(program))
    fixed = []
    if solution.x is not None:
        undecided = selection(
            len(solution.x), () if solution.status == "optimal" else left[0].items
        )
        fixed = [variable for variable, free in zip(reading.variables, undecided) if not free]
    try:
        for variable in fixed:
            variable.fix()
        yield Reduction(solution, list(fixed))
    finally:
        for variable in fixed:
            variable.unfix()


def solve_exact(
    model: Any, solver: str = "highs", time_limit: float | None = None, **options: Any
) -> Solution:
    """Solve to proven optimality: search, fix, and give the rest to the Pyomo solver named.

    The answer is loaded into the model. If the time runs out or that solver fails, the result
    holds the best answer and the best bound of both. `bound` defaults to "tight" here.
    """
    exact = SubSolver(solver)

    def finish(program: Program, ledger: Ledger) -> None:
        if ledger.open:
            with ledger.stage("exact"):
                exact.solve(program, ledger)

    return _solve(model, {"time_limit": time_limit, **options}, finish)[1]


def _solve(model: Any, keywords: dict[str, Any], finish: Finish) -> tuple[Reading, Solution]:
    config, options = settle_for_function({"bound": "tight", **keywords})
    reading, job = prepare(model, config, options, Clock(options.time_limit))
    solution = run(job, finish)
    if solution.x is not None:
        load_values(reading.values(solution.x))
    return reading, solution
