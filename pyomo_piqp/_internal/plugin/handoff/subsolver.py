"""Give the core to another Pyomo solver, and weigh what it claims."""

from __future__ import annotations

import logging
import math
from typing import Any

import numpy as np
from pyomo.environ import TerminationCondition, quicksum

from ...normal.program import Program
from ...running import costs
from ...running.highs import find_point
from ...running.ledger import Ledger
from ...support.arrays import Mask
from .core_model import CoreModel, core_model
from .interfaces import Interface

MOST_RETRIES = 20  # after an answer that fits within the solver's tolerance but not within ours
GAP_SHARE = 0.9  # of the gap asked for. The rest is for its doubt, and for a changing objective
SECOND_OPINION = 200  # nodes
STOPPED = (
    TerminationCondition.maxTimeLimit,
    TerminationCondition.maxIterations,
    TerminationCondition.intermediateNonInteger,  # CBC at its time limit, without an answer
    TerminationCondition.feasible,  # GLPK at its time limit
)

_log = logging.getLogger("pyomo_piqp")


def hand_over(solver: Interface, program: Program, ledger: Ledger) -> None:
    """Give the ledger whatever the solver finds and proves. A failure becomes a note."""
    if not ledger.clock.allows(costs.handoff(program)):
        return
    try:
        core = core_model(program, ledger.incumbent(program), solver.takes_products)
        for _ in range(MOST_RETRIES):
            x = _solve_once(solver, core, program, ledger)
            # A point that fits is never cut off, even if the user's rows reject it: through
            # presolve it may stand for others that they accept.
            if x is None or not ledger.open or program.fits(x):
                break
            _exclude(core.model, x, ledger.incumbent(program))
        if ledger.open and not ledger.clock.struck:
            ledger.notes.append(
                f"The solver {solver.name} could not close the gap within its tolerances."
            )
    except Exception as error:
        ledger.notes.append(f"The solver {solver.name} failed, so the answer is our own: {error}")
        _log.warning(ledger.notes[-1])


def _solve_once(
    solver: Interface, core: CoreModel, program: Program, ledger: Ledger
) -> Mask | None:
    gap = 0.0 if ledger.x is None else GAP_SHARE * (ledger.goal - ledger.cutoff) / core.unit
    if solver.name == "cbc":  # its gap is also added to its bound, below
        gap /= 2
    results = solver.solve(core.model, ledger.x is not None, gap, ledger.clock)
    ending = TerminationCondition.maxTimeLimit
    if results is not None:
        ending = results.solver.termination_condition
    if ending == TerminationCondition.infeasible and ledger.x is None:
        # Solvers' presolve has been seen to claim this wrongly, so try to disprove it first.
        point, _ = find_point(
            program.rows, program.lower, program.upper, SECOND_OPINION, ledger.clock
        )
        if point is None:
            ledger.refute()
            return None
        ledger.offer(program, point)
        if ledger.x is None:
            return point
    if ending != TerminationCondition.optimal and ending not in STOPPED:
        raise RuntimeError(f"it ended with {ending}")
    ledger.clock.struck |= ending in STOPPED
    if results is None:
        return None
    x = None
    if len(results.solution) and ending != TerminationCondition.intermediateNonInteger:
        results.solver.status = "ok"  # or Pyomo warns about an answer from a stopped solve
        core.model.solutions.load_from(results)
        x = np.array([(v.value or 0) > 0.5 for v in core.model.x.values()])
        ledger.offer(program, x)
    claimed = results.problem.lower_bound
    if isinstance(claimed, (int, float)) and math.isfinite(claimed):
        doubt = solver.doubt(claimed, core.largest, ending == TerminationCondition.optimal)
        if solver.name == "cbc":  # within a gap, Pyomo may report its answer as its bound
            doubt += gap
        bound = core.offset - core.unit * (claimed - doubt)
        if bound < ledger.value:
            raise RuntimeError("its bound cuts off a feasible point")
        ledger.certify(program, bound)
    return x


def _exclude(model: Any, x: Mask, start: Mask | None) -> None:
    """Cut off the point x, and put the start back."""
    variables = list(model.x.values())
    model.rows.add(quicksum(1 - v if chosen else v for v, chosen in zip(variables, x)) >= 1)
    for variable, value in zip(variables, () if start is None else start):
        variable.set_value(int(value))
