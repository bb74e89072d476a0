"""Call another Pyomo solver the way that it needs, and know how far to trust its arithmetic."""

from __future__ import annotations

import math
import subprocess
from typing import Any

from pyomo.common.errors import ApplicationError
from pyomo.environ import SolverFactory, TerminationCondition

from ...running.clock import Clock
from ...running.highs import bound_doubt
from ...support.threads import on_own_thread

QUADRATIC = ("scip", "gurobi", "appsi_gurobi", "cplex", "xpress")  # by the start of the name
LINEAR_ONLY = ("gurobi_direct_v2",)
# For the older interfaces, which have no common option: the relative gap and the absolute one.
GAP_OPTIONS = {
    "gurobi": ("MIPGap", "MIPGapAbs"),
    "cplex": ("mip_tolerances_mipgap", "mip_tolerances_absmipgap"),
    "xpress": ("miprelstop", "mipabsstop"),
    "highs": ("mip_rel_gap", "mip_abs_gap"),
    "cbc": ("ratioGap", "allowableGap"),
}
CBC_INCREMENT = 1e-7  # by which a new answer must be better; its default is above our doubt
PACKAGES = {
    "scip": "pyscipopt",
    "gurobi": "gurobipy",
    "highs": "highspy",
    "cplex": "cplex",
    "xpress": "xpress",
}
INTERRUPTED = (TerminationCondition.userInterrupt, TerminationCondition.resourceInterrupt)

# How much better than its bound the optimum may be, beyond the doubt that any solver gets.
GLPK_DOUBT = 1e-7  # of the bound: GLPK's tol_obj, which its command line cannot set
LOGGED_DOUBT = 1e-5  # of the bound of a stopped solve, which Pyomo may read from a rounded log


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

    def doubt(self, bound: float, largest: float, finished: bool) -> float:
        relative = GLPK_DOUBT if self.name == "glpk" else 0.0
        if not finished:
            relative = LOGGED_DOUBT
        return bound_doubt(bound, largest) + relative * abs(bound)

    def solve(self, model: Any, warm: bool, gap: float, clock: Clock) -> Any:
        """Pyomo's results, or None if the time ran out before there were any. `gap` is absolute."""
        keywords = self._keywords(warm, gap, clock)
        if keywords.get("timelimit") == 0:
            return None
        try:
            if "highs" in self.name:
                results = on_own_thread(lambda: self._call(model, keywords), self._cancel_highs)
            else:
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
        keywords: dict[str, Any] = {"load_solutions": False}
        if "rel_gap" in config:
            config.rel_gap, config.abs_gap = 0, gap
        else:
            names = next((GAP_OPTIONS[key] for key in GAP_OPTIONS if key in self.name), ())
            keywords["options"] = dict(zip(names, (0, gap)))
            if self.name == "cbc":
                keywords["options"]["increment"] = CBC_INCREMENT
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
            if self.name.startswith("gurobi") and "options" in keywords:  # they ignore timelimit
                keywords["options"] = {**keywords["options"], "TimeLimit": keywords["timelimit"]}
        return keywords

    def _call(self, model: Any, keywords: dict[str, Any]) -> Any:
        if hasattr(self.solver, "has_instance"):  # the older persistent interfaces
            self.solver.set_instance(model)
            return self.solver.solve(save_results=True, **keywords)
        return self.solver.solve(model, **keywords)

    def _cancel_highs(self) -> None:
        if (highs := getattr(self.solver, "_solver_model", None)) is not None:
            highs.cancelSolve()
