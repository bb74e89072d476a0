"""The bounds that every solve can afford. They guide the search, and stop it when they are met."""

from __future__ import annotations

from ..bounds.counting import best_count, count_range, counting_plane, evident_count_bound
from ..bounds.cut import Cut, minimum_cut
from ..bounds.evaluate import knapsack_bound
from ..bounds.one_of_each import one_of_each_plane
from ..bounds.planes import priced_planes
from ..bounds.prices import row_prices
from ..normal.program import Program
from ..running import costs, shares
from ..running.ledger import Ledger
from ..running.memory import Memory


def cheap_bounds(program: Program, memory: Memory, ledger: Ledger) -> Cut:
    with ledger.stage("cut"):
        split = memory.share_for(program)
        work = (shares.CUT if split is None else shares.WARM_CUT) * shares.allowance(program)
        cut = minimum_cut(program, work, ledger.clock, split)
        ledger.certify(program, cut.certificate.bound)
        memory.program, memory.share = program, cut.split.share
    with ledger.stage("planes"):
        work = shares.PLANES * shares.long_allowance(program)
        cut = priced_planes(program, cut, work, ledger.clock)
        ledger.certify(program, cut.certificate.bound)
    if program.pairs.nnz and program.row_count and ledger.open:
        with ledger.stage("counting"):
            _counting_bounds(program, ledger)
    return cut


def _counting_bounds(program: Program, ledger: Ledger) -> None:
    """Each item earns only from its best neighbours, and from one member of each group."""
    clock, work = ledger.clock, shares.COUNTING * shares.long_allowance(program)
    least, most = count_range(program)
    ledger.certify(program, evident_count_bound(program, most))
    planes = []
    selective = least > 1 or most < program.pairs.nnz / program.size
    if selective and not shares.is_guided(program) and clock.allows(costs.counting(program)):
        planes.append(counting_plane(program, least, most))
    if len(program.kinds.group_rows) > 1 and costs.one_of_each(program, False) <= work:
        pricing = costs.one_of_each(program, True) <= work
        if clock.allows(costs.one_of_each(program, pricing)):
            planes.append(one_of_each_plane(program, pricing))
    for plane in planes:
        ledger.certify(program, best_count(program, plane, least, most))
    if planes:
        plane = planes[-1]
        ledger.certify(
            program, knapsack_bound(program, plane, row_prices(program, plane.gains, clock))
        )
