"""Run another Pyomo solver on the core, the way that solver needs, and weigh what it claims."""

from __future__ import annotations

import logging
import math
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError
from pyomo.environ import SolverFactory, TerminationCondition, quicksum

from ...normal.program import Program
from ...running.highs import find_point
from ...running.ledger import Ledger
from ...support.arrays import Mask
from .core_model import CoreModel, core_model

QUADRATIC = ("scip", "gurobi", "appsi_gurobi", "cplex", "xpress")  # by the start of the name
LINEAR_ONLY = ("gurobi_direct_v2",)
ZERO_GAP = {  # for the older interfaces, which have no common option
    "gurobi": {"MIPGap": 0, "MIPGapAbs": 0},
    "cplex": {"mip_tolerances_mipgap": 0, "mip_tolerances_absmipgap": 0},
    "xpress": {"miprelstop": 0},
    "highs": {"mip_rel_gap": 0, "mip_abs_gap": 0},
}
PACKAGES = {
    "scip": "pyscipopt",
    "gurobi": "gurobipy",
    "highs": "highspy",
    "cplex": "cplex",
    "xpress": "xpress",
}
SLOPPY = 1e-6  # a solver's bound may be this much too low, in its own units, through tolerances
MOST_RETRIES = 20  # after an answer that fits within the solver's tolerance but not within ours
SECOND_OPINION = 200  # nodes
BUILD_WORK = 8e3  # per term, to build the model and pass it on
STOPPED = (TerminationCondition.maxTimeLimit, TerminationCondition.maxIterations)

_log = logging.getLogger("pyomo_piqp")


class SubSolver:
    def __init__(self, name: str) -> None:
        """Fail at once if the solver is not there."""
        if not isinstance(name, str):
            raise ValueError(f"solver must be the name of a Pyomo solver, not {name!r}")
        self.name = name
        self.solver = SolverFactory(name) if name in SolverFactory else None
        if self.solver is None or not self.solver.available(exception_flag=False):
            package = next((PACKAGES[key] for key in PACKAGES if key in name), None)
            advice = (
                f"`pip install {package}`" if package else "its vendor's installer, on the PATH"
            )
            raise ApplicationError(
                f"Pyomo cannot find the solver {name!r}. Check the name and install it with "
                f"{advice}{' and use scip_direct' * (name == 'scip')}. The default, 'highs', needs "
                "nothing more, and 'scip_direct' needs only `pip install pyscipopt`."
            )

    def solve(self, program: Program, ledger: Ledger) -> None:
        """Give the ledger whatever the solver finds and proves. A failure becomes a note."""
        if not ledger.clock.allows(2e7 + BUILD_WORK * (program.pairs.nnz + program.rows.nnz)):
            return
        quadratic = self.name.startswith(QUADRATIC) and self.name not in LINEAR_ONLY
        try:
            core = core_model(program, ledger.incumbent(program), quadratic)
            for _ in range(MOST_RETRIES):
                x = self._solve_once(core, program, ledger)
                if x is None or program.fits(x) or not ledger.open:
                    break
                _exclude(core.model, x, ledger.incumbent(program))
            if not ledger.closed and not ledger.clock.struck:
                ledger.notes.append(
                    f"The solver {self.name} could not close the gap within its tolerances."
                )
        except Exception as error:
            ledger.notes.append(f"The solver {self.name} failed, so the answer is our own: {error}")
            _log.warning(ledger.notes[-1])

    def _solve_once(self, core: CoreModel, program: Program, ledger: Ledger) -> Mask | None:
        results = self._call(core.model, ledger)
        ending = results.solver.termination_condition
        if ending == TerminationCondition.infeasible and ledger.x is None:
            # Solvers' presolve has been seen to claim this wrongly, so try to disprove it first.
            point, _ = find_point(
                program.rows, program.lower, program.upper, SECOND_OPINION, ledger.clock
            )
            if point is None or not program.fits(point):
                ledger.refute()
                return None
            ledger.offer(program, point)
        if ending != TerminationCondition.optimal and ending not in STOPPED:
            raise RuntimeError(f"it ended with {ending}")
        ledger.clock.struck |= ending == TerminationCondition.maxTimeLimit
        x = None
        if len(results.solution):
            results.solver.status = "ok"  # or Pyomo warns about an answer from a stopped solve
            core.model.solutions.load_from(results)
            x = np.array([(v.value or 0) > 0.5 for v in core.model.x.values()])
            ledger.offer(program, x)
        claimed = results.problem.upper_bound
        if isinstance(claimed, (int, float)) and math.isfinite(claimed):
            bound, doubt = (
                core.offset + core.unit * claimed,
                core.unit * (SLOPPY + 1e-9 * abs(claimed)),
            )
            if bound + doubt < ledger.value:
                raise RuntimeError("its bound cuts off a feasible point")
            if ending == TerminationCondition.optimal:  # trust it, but not to round down by a hair
                doubt = min(doubt, 0.5) if program.integral else 0.0
            ledger.certify(program, bound + doubt)
        return x

    def _call(self, model: Any, ledger: Ledger) -> Any:
        solver: Any = self.solver
        config: Any = getattr(solver, "config", {})
        warm = ledger.x is not None
        keywords: dict[str, Any] = {"load_solutions": False}
        if "rel_gap" in config:
            config.rel_gap = config.abs_gap = 0
        else:
            keywords["options"] = next((ZERO_GAP[key] for key in ZERO_GAP if key in self.name), {})
        if "warmstart_discrete_vars" in config:
            config.warmstart_discrete_vars = warm
        elif warm and "rel_gap" not in config and getattr(solver, "warm_start_capable", bool)():
            keywords["warmstart"] = True
        if math.isfinite(ledger.clock.limit):
            keywords["timelimit"] = max(ledger.clock.remaining, 1e-3)
            if self.name.startswith("gurobi") and "options" in keywords:  # they ignore timelimit
                keywords["options"] = {**keywords["options"], "TimeLimit": keywords["timelimit"]}
        if hasattr(solver, "has_instance"):  # the older persistent interfaces
            solver.set_instance(model)
            return solver.solve(save_results=True, **keywords)
        return solver.solve(model, **keywords)


def _exclude(model: Any, x: Mask, start: Mask | None) -> None:
    """Cut off the point x, and put the start back."""
    variables = list(model.x.values())
    model.rows.add(quicksum(1 - v if chosen else v for v, chosen in zip(variables, x)) >= 1)
    for variable, value in zip(variables, () if start is None else start):
        variable.set_value(int(value))
