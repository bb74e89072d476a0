"""The bounds that every solve can afford. They guide the search, and stop it when they are met."""

from __future__ import annotations

from ..bounds.cut import Cut, minimum_cut
from ..bounds.planes import priced_planes
from ..normal.program import Program
from ..running import shares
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
    return cut
