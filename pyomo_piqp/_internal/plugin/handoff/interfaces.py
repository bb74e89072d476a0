"""Call another Pyomo solver the way that it needs, and know how far to trust its arithmetic."""

from __future__ import annotations

import math
import subprocess
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError
from pyomo.environ import SolverFactory, TerminationCondition

from ...running.clock import Clock
from ...running.mip import Listener, Mip
from .pyomo_mip import as_model

QUADRATIC = ("scip", "gurobi", "appsi_gurobi", "cplex", "xpress")  # by the start of the name
LINEAR_ONLY = ("gurobi_direct_v2",)
# For the older interfaces, which have no common option: the relative gap and the absolute one.
GAP_OPTIONS = {
    "gurobi": ("MIPGap", "MIPGapAbs"),
    "cplex": ("mip_tolerances_mipgap", "mip_tolerances_absmipgap"),
    "xpress": ("miprelstop", "mipabsstop"),
    "cbc": ("ratioGap", "allowableGap"),
}
# Each of these presolves loses the optimum of one small model in a few
# hundred, however well it is scaled. CBC's default increment is above what we allow for.
SAFE_OPTIONS: dict[str, dict[str, Any]] = {
    "cbc": {"preprocess": "off", "increment": 1e-7},
    "gurobi": {"Presolve": 0},
}
PACKAGES = {
    "scip": "pyscipopt",
    "gurobi": "gurobipy",
    "cplex": "cplex",
    "xpress": "xpress",
}
INTERRUPTED = (TerminationCondition.userInterrupt, TerminationCondition.resourceInterrupt)
OUT_OF_TIME = (
    TerminationCondition.maxTimeLimit,
    TerminationCondition.maxIterations,
    TerminationCondition.intermediateNonInteger,  # CBC, without an answer
    TerminationCondition.feasible,  # GLPK
)
GLPK_TOLERANCE = 1e-7  # of the bound: GLPK's tol_obj, which its command line cannot set
LOGGED_TOLERANCE = 1e-5  # of the bound of a stopped solve, which Pyomo may read from a rounded log


class Interface:
    def __init__(self, name: str) -> None:
        """Fail at once if the solver is not there."""
        if not isinstance(name, str):
            raise ValueError(f"solver must be the name of a Pyomo solver, not {name!r}")
        self.name = name
        self.takes_products = name.startswith(QUADRATIC) and name not in LINEAR_ONLY
        self.solver: Any = SolverFactory(name) if name in SolverFactory else None
        if self.solver is None or not self.solver.available(exception_flag=False):
            package = next((PACKAGES[key] for key in PACKAGES if key in name), None)
            advice = "its vendor's installer, on the PATH"
            if package:
                advice = f"`pip install {package}`"
            if name == "scip":
                advice += " and use scip_direct"
            raise ApplicationError(
                f"Pyomo cannot find the solver {name!r}. Check the name and install it with "
                f"{advice}. The default, 'highs', needs nothing more, and 'scip_direct' needs "
                "only `pip install pyscipopt`."
            )

    def solve(self, mip: Mip, gap: float, listener: Listener, clock: Clock) -> str:
        """A `MipSolver`."""
        if self.name == "cbc":  # within a gap, Pyomo may report its answer as its bound
            gap /= 2
        model = as_model(mip)
        results = self._results(model, mip.start is not None, gap, clock)
        ending = None if results is None else results.solver.termination_condition
        if ending == TerminationCondition.infeasible:
            return "infeasible"
        if ending not in (None, TerminationCondition.optimal, *OUT_OF_TIME):
            raise RuntimeError(f"it ended with {ending}")
        finished = ending == TerminationCondition.optimal
        clock.expired |= not finished
        if results is None:
            return "time_limit"
        if len(results.solution) and ending != TerminationCondition.intermediateNonInteger:
            results.solver.status = "ok"  # or Pyomo warns about an answer from a stopped solve
            model.solutions.load_from(results)
            listener.point(np.array([(model.x[j].value or 0) > 0.5 for j in range(mip.binaries)]))
        least = results.problem.lower_bound
        if isinstance(least, (int, float)) and math.isfinite(least):
            listener.bound(-least + self._tolerance(least, gap, finished))
        return "optimal" if finished else "time_limit"

    def _tolerance(self, bound: float, gap: float, finished: bool) -> float:
        """How much better than its bound the optimum may be, beyond what any solver is allowed."""
        relative = GLPK_TOLERANCE if self.name == "glpk" else 0.0
        if not finished:
            relative = LOGGED_TOLERANCE
        return relative * abs(bound) + (gap if self.name == "cbc" else 0.0)

    def _results(self, model: Any, warm: bool, gap: float, clock: Clock) -> Any:
        """Pyomo's, or None if the time ran out before there were any."""
        keywords = self._keywords(warm, gap, clock)
        if keywords.get("timelimit") == 0:
            return None
        try:
            results = self._call(model, keywords)
        except subprocess.TimeoutExpired:
            return None
        ending = results.solver.termination_condition
        if ending in INTERRUPTED or "by the user" in str(results.solver.termination_message):
            raise KeyboardInterrupt  # the solver caught it in Python's place
        if ending == TerminationCondition.other and "timelimit" in keywords:
            return None  # GLPK at its time limit, without an answer
        return results

    def _keywords(self, warm: bool, gap: float, clock: Clock) -> dict[str, Any]:
        config: Any = getattr(self.solver, "config", {})
        options = dict(next((SAFE_OPTIONS[key] for key in SAFE_OPTIONS if key in self.name), {}))
        keywords: dict[str, Any] = {"load_solutions": False, "options": options}
        if "rel_gap" in config:
            config.rel_gap, config.abs_gap = 0, gap
        else:
            names = next((GAP_OPTIONS[key] for key in GAP_OPTIONS if key in self.name), ())
            options |= zip(names, (0, gap))
        if "warmstart_discrete_vars" in config:
            config.warmstart_discrete_vars = warm
        elif (
            warm and "rel_gap" not in config and getattr(self.solver, "warm_start_capable", bool)()
        ):
            keywords["warmstart"] = True
        if math.isfinite(clock.limit):
            keywords["timelimit"] = max(clock.remaining, 1e-3)
            if self.name == "glpk":  # it takes whole seconds, in 32 bits of milliseconds
                keywords["timelimit"] = int(min(clock.remaining, 2**31 / 1000 - 1))
            if self.name.startswith("gurobi") and "rel_gap" not in config:  # they ignore timelimit
                options["TimeLimit"] = keywords["timelimit"]
        return keywords

    def _call(self, model: Any, keywords: dict[str, Any]) -> Any:
        if hasattr(self.solver, "has_instance"):  # the older persistent interfaces
            self.solver.set_instance(model)
            return self.solver.solve(save_results=True, **keywords)
        return self.solver.solve(model, **keywords)
