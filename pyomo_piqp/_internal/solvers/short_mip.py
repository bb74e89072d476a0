"""A short run of HiGHS's branch and bound, in this process, whose work is counted and not timed."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..runtime.arrays import Mask
from ..runtime.clock import Clock
from ..runtime.costs import Cost
from ..runtime.threads import on_own_thread
from .highs_calls import (
    CALL_COST,
    ENUMERATION_RULE,
    NO_HEURISTICS,
    PROBING_RULE,
    ROOT_LOOK_COST,
    HighsCall,
    size_of,
)
from .mip import Mip

# Without its own sub-MIPs, probing, restarts and strong branching, whose work we cannot count.
OPTIONS = {
    "mip_rel_gap": 0.0,
    "presolve_rule_off": ENUMERATION_RULE | PROBING_RULE,
    **NO_HEURISTICS,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
}
PIVOT_COST = Cost(3e4, 10.0)  # each entry, row and column

ROOT_LOOKS, ROOT_PIVOTS = 20, 2000  # on a small MIP


class SubMipResult(NamedTuple):
    x: Mask | None  # the best point, unchecked
    is_solved: bool  # to the end
    work: float


def root_work(size: int) -> float:
    """Return about the work of the root node, given a MIP's entries, rows and columns together."""
    cuts = ROOT_LOOKS * (ROOT_LOOK_COST.fixed + ROOT_LOOK_COST.each * size)
    return CALL_COST.fixed + CALL_COST.each * size + cuts + ROOT_PIVOTS * PIVOT_COST.fixed


def search_with_highs(mip: Mip, work: float, clock: Clock) -> SubMipResult:
    """It does not start on a MIP whose presolve alone may take all of the work."""
    set_up = CALL_COST.fixed + CALL_COST.each * size_of(mip)
    if set_up > work or not clock.allows(set_up):
        return SubMipResult(None, False, 0.0)
    call = HighsCall(mip, OPTIONS, clock.remaining)

    def look(event: Any) -> None:
        call.count_look(event)
        if call.work > work or call.is_cancelled:
            event.interrupt()

    call.api.cbMipInterrupt.subscribe(look)
    on_own_thread(call.api.run, call.cancel, clock.poll)
    clock.allows()
    spent = call.work + call.pivots * (PIVOT_COST.fixed + PIVOT_COST.each * call.size)
    return SubMipResult(call.best_point(), call.ending in ("optimal", "infeasible"), spent)
