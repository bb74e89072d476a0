"""The solver for `pyomo.contrib.solver`. Every `pyomo` command imports this, so it stays light."""

from __future__ import annotations

import datetime
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError

from ..runtime.startup import collector_paused
from ..runtime.version import __version__
from .config import Config, settle

NAME = "piqp_approx"

_OUTCOMES = {
    "optimal": (TerminationCondition.convergenceCriteriaSatisfied, SolutionStatus.optimal),
    "feasible": (TerminationCondition.iterationLimit, SolutionStatus.feasible),
    "infeasible": (TerminationCondition.provenInfeasible, SolutionStatus.noSolution),
    "unbounded": (TerminationCondition.unbounded, SolutionStatus.feasible),
    "unknown": (TerminationCondition.unknown, SolutionStatus.noSolution),
}


class Solver(SolverBase):
    """Solves 0-1 quadratic programs. The report is `results.extra_info.piqp`."""

    CONFIG = Config()
    name = NAME

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self), self.name, self.config.settings())

    def __deepcopy__(self, memo: dict[int, Any]) -> Solver:
        """A copy has settings of its own, but the same streams, callback and executor."""
        return _rebuilt(type(self), self.name, self.config.settings())

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def solve(self, model: Any, **keywords: Any) -> Results:
        """Solve a model and load the answer. `help(pyomo_piqp.solve)` describes the options."""
        began = time.perf_counter()
        timestamp = datetime.datetime.now(datetime.timezone.utc)
        config, options = settle(self.config, keywords)

        with collector_paused():
            from ..runtime.clock import Clock
            from .call import solve_model, with_seconds

        clock = Clock(options.time_limit, began)
        timer = config.timer or HierarchicalTimer()
        loading = config.load_solutions
        timed = partial(_timed, timer)
        reading, result = solve_model(model, config, options, clock, loading, timed=timed)
        solution = result.solution

        results = Results()
        met = options.gap_is_met(solution.objective, solution.bound)
        met &= solution.status != "unbounded"
        met &= options.solutions == 1 or not options.asks_for_proof  # the status covers the pool
        outcome = "optimal" if met else solution.status.value
        results.termination_condition, results.solution_status = _OUTCOMES[outcome]
        if outcome in ("feasible", "unknown"):
            if solution.stop_reason == "callback":
                results.termination_condition = TerminationCondition.interrupted
            elif solution.stop_reason == "time_limit":
                results.termination_condition = TerminationCondition.maxTimeLimit
        results.incumbent_objective = solution.objective
        results.objective_bound = solution.bound
        results.solver_name = NAME
        results.solver_version = self.version()
        results.solver_config = config
        pool = list(map(reading.values, result.points))
        results.solution_loader = Loader(model, pool, reading.model)
        if config.raise_exception_on_nonoptimal_result and outcome != "optimal":
            raise NoOptimalSolutionError()
        if config.load_solutions and pool:
            results.solution_loader.load_solution()
        results.extra_info.piqp = with_seconds(solution, clock.wall)
        results.timing_info.timer = timer
        results.timing_info.start_timestamp = timestamp
        results.timing_info.wall_time = time.perf_counter() - began
        results.value()  # Pyomo cannot pickle an entry that nobody has looked at
        return results


def _rebuilt(kind: type[Solver], name: str, settings: dict[str, Any]) -> Solver:
    return kind(name=name, **settings)


@contextmanager
def _timed(timer: HierarchicalTimer, name: str) -> Iterator[None]:
    timer.start(name)
    try:
        yield
    finally:
        timer.stop(name)


class Loader(SolutionLoader):
    """Holds the values of the pool. A 0-1 program has no duals, so those maps are empty."""

    def __init__(self, model: Any, pool: list[Any], internal: Any) -> None:
        self._pyomo_model = model
        self.pool = pool
        self._active: int | None = None  # which is also the first
        self.sense = internal.sense
        self.shape = internal.rows.shape

    def get_number_of_solutions(self) -> int:
        return len(self.pool)

    def get_solution_ids(self) -> list[Any]:
        return [None] if len(self.pool) == 1 else list(range(len(self.pool)))

    def _set_solution_id(self, solution_id: Any) -> Any:
        if solution_id is not None and solution_id not in range(len(self.pool)):
            raise ValueError(f"There is no solution {solution_id!r} among {len(self.pool)}")
        previous = self._active
        self._active = solution_id
        return previous

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if not self.pool:
            raise NoSolutionError()
        values = ComponentMap(list(self.pool[self._active or 0]))
        if vars_to_load is None:
            return values
        # A variable that the model does not use keeps the value that it has.
        return ComponentMap((v, values.get(v, v.value)) for v in vars_to_load)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        from .reading.assignment import load_values

        values = [pair for pair in self.get_vars(vars_to_load).items() if pair[1] is not None]
        load_values(values, whole_answer=vars_to_load is None)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return {}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return ComponentMap()
