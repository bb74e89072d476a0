"""The bounds that every solve can afford. They guide the search, and stop it when they are met."""

from __future__ import annotations

from ..bounds.counting import best_count, count_range, counting_plane, largest_terms_bound
from ..bounds.duals import row_duals
from ..bounds.evaluate import knapsack_bound
from ..bounds.gilmore_lawler import gilmore_lawler_plane
from ..bounds.roof_dual import RoofDual, roof_dual
from ..bounds.upper_planes import upper_planes
from ..normal.program import Program
from ..running import costs, shares
from ..running.ledger import Ledger
from ..running.memory import Memory


def cheap_bounds(program: Program, memory: Memory, ledger: Ledger) -> RoofDual:
    with ledger.stage("cut"):
        split = memory.share_for(program)
        work = (shares.ROOF_DUAL if split is None else shares.WARM_ROOF_DUAL) * shares.allowance(
            program
        )
        roof = roof_dual(program, work, ledger.clock, split)
        ledger.certify(program, roof.certificate.bound)
        memory.program, memory.share = program, roof.split.share
    with ledger.stage("planes"):
        work = shares.PLANES * shares.long_allowance(program)
        roof = upper_planes(program, roof, work, ledger.clock)
        ledger.certify(program, roof.certificate.bound)
    if program.pairs.nnz and program.row_count and ledger.open:
        with ledger.stage("counting"):
            _counting_bounds(program, ledger)
    return roof


def _counting_bounds(program: Program, ledger: Ledger) -> None:
    """Each item earns only from its best neighbours, and from one member of each group."""
    clock, work = ledger.clock, shares.COUNTING * shares.long_allowance(program)
    least, most = count_range(program)
    ledger.certify(program, largest_terms_bound(program, most))
    planes = []
    selective = least > 1 or most < program.pairs.nnz / program.size
    if selective and not shares.is_guided(program) and clock.allows(costs.counting(program)):
        planes.append(counting_plane(program, least, most))
    if len(program.kinds.group_rows) > 1 and costs.gilmore_lawler(program, False) <= work:
        dualising = costs.gilmore_lawler(program, True) <= work
        if clock.allows(costs.gilmore_lawler(program, dualising)):
            planes.append(gilmore_lawler_plane(program, dualising))
    for plane in planes:
        ledger.certify(program, best_count(program, plane, least, most))
    if planes:
        plane = planes[-1]
        ledger.certify(
            program, knapsack_bound(program, plane, row_duals(program, plane.gains, clock))
        )
