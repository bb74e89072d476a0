"""Run another Pyomo solver on a MIP, in the way that the record of its interface describes."""

from __future__ import annotations

import math
import subprocess
from functools import partial
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError
from pyomo.environ import SolverFactory

from ...runtime.clock import Clock
from ...solvers.mip import Listener, Mip
from .interfaces import INTERFACES, REFUSED, Interface, Parameter, Place, guessed_interface
from .outcomes import Outcome
from .pyomo_mip import as_model

LOGGED_TOLERANCE = 1e-5  # of the bound of a stopped solve, which Pyomo may read from a rounded log
MIN_SECONDS = 1e-3  # some solvers take a limit of zero for none
MAX_WHOLE_SECONDS = 2**31 // 1000 - 1  # GLPK keeps its limit in 32 bits of milliseconds


class PyomoSolver:
    def __init__(self, name: str) -> None:
        """Fail at once if the solver is not there, or is of no use."""
        if not isinstance(name, str):
            raise ValueError(f"solver must be the name of a Pyomo solver, not {name!r}")
        if name in REFUSED:
            raise ValueError(f"solve_exact does not take the solver {name!r}: {REFUSED[name]}.")
        self.solver: Any = SolverFactory(name) if name in SolverFactory else None
        if self.solver is None or not self.solver.available(exception_flag=False):
            raise ApplicationError(
                f"Pyomo cannot find the solver {name!r}. Check the name, and "
                f"{_installation(name)}. The default, 'highs', needs nothing more, and "
                "'scip_direct' needs only `pip install pyscipopt`."
            )
        self.interface = INTERFACES.get(name) or guessed_interface(self.solver)

    def solve(self, mip: Mip, gap: float, listener: Listener, clock: Clock) -> str:
        """Solve as a `MipSolver` does."""
        hidden_gap = 0.0
        if self.interface.may_report_answer_as_bound:
            gap /= 2
            hidden_gap = gap
        began = clock.elapsed
        model = as_model(mip)
        if self.interface.needs_instance:
            self.solver.set_instance(model)
            seconds = clock.remaining
        else:
            # Its clock starts once it has translated the model, which takes as long as building it.
            seconds = clock.remaining - (clock.elapsed - began)
        outcome, results = self._run(model, seconds, gap, mip)
        if outcome.ending == "interrupted":
            raise KeyboardInterrupt  # the solver caught it in Python's place
        if outcome.ending == "infeasible":
            return outcome.ending
        if outcome.has_point:
            results.solver.status = "ok"  # or Pyomo warns about an answer from a stopped solve
            model.solutions.load_from(results)
            listener.point(np.array([(model.x[j].value or 0) > 0.5 for j in range(mip.binaries)]))
        tolerance = self.interface.bound_tolerance
        if outcome.ending == "time_limit":
            clock.expired = True
            tolerance = LOGGED_TOLERANCE
        if math.isfinite(outcome.lower_bound):
            listener.bound(-outcome.lower_bound + tolerance * abs(outcome.lower_bound) + hidden_gap)
        return outcome.ending

    def _run(self, model: Any, seconds: float, gap: float, mip: Mip) -> tuple[Outcome, Any]:
        """Return how the run ended, and Pyomo's results if there are any."""
        interface = self.interface
        settings: list[tuple[Any, Any]] = [
            (interface.relative_gap, 0),
            (interface.absolute_gap, gap),
            (interface.start, mip.start is not None),
        ]
        if mip.is_start_good:
            for name, value in interface.after_our_search().items():
                settings.append((Parameter(Place.OPTION, name), value))
        if math.isfinite(seconds):
            limit = max(seconds, MIN_SECONDS)
            if interface.takes_whole_seconds:
                limit = int(min(limit, MAX_WHOLE_SECONDS))
            if limit == 0:
                return Outcome("time_limit"), None
            settings.append((interface.time_limit, limit))
        try:
            results = self._call(model, self._apply(settings))
        except subprocess.TimeoutExpired:
            return Outcome("time_limit"), None
        outcome = interface.outcome(self.solver, results)
        if outcome.ending == "time_limit" and math.isinf(seconds):
            raise RuntimeError(f"it ended with {results.solver.termination_condition}")
        return outcome, results

    def _apply(self, settings: list[tuple[Any, Any]]) -> dict[str, Any]:
        """Put each setting in its place, and return the keywords for `solve`."""
        options = dict(self.interface.safe_options)
        keywords = {"load_solutions": False, "options": options}
        for setting, value in settings:
            if setting is None:
                continue
            if setting.place is Place.KEYWORD:
                keywords[setting.name] = value
            elif setting.place is Place.OPTION:
                options[setting.name] = value
            elif setting.name in self.solver.config:  # older releases of Pyomo lack some
                self.solver.config[setting.name] = value
        return keywords

    def _call(self, model: Any, keywords: dict[str, Any]) -> Any:
        if self.interface.needs_instance:
            solve = partial(self.solver.solve, save_results=True, **keywords)
        else:
            solve = partial(self.solver.solve, model, **keywords)
        if self.interface.guard is None:
            return solve()
        return self.interface.guard(self.solver, solve)


def _installation(name: str) -> str:
    """Return how to install a solver. A misspelt name gets the advice for its family."""
    relatives = [name, *(f"{family}_direct" for family in name.split("_"))]
    known = [INTERFACES[each] for each in relatives if each in INTERFACES]
    return known[0].installation if known else Interface.installation
