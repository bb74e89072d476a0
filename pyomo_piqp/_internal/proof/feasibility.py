"""Find a first feasible point when the search cannot, or prove that there is none."""

from __future__ import annotations

from ..normal.program import Program
from ..records.options import Options
from ..running import shares
from ..running.ledger import Ledger
from ..running.mip import HIGHS
from .claims import find_point, reservation
from .easy import enumerate_as_last_resort
from .prover import Prover

NODE_WORK = 2e6  # nodes times entries at effort 1: a few seconds at most
LEAST_NODES, MOST_NODES = 200, 2**30
NODE_OVERHEAD = 100  # a node of HiGHS costs as much as this many entries


def settle_feasibility(program: Program, options: Options, ledger: Ledger) -> None:
    """Solve the rows alone, without the objective."""
    if ledger.open:
        enumerate_as_last_resort(program, ledger)
    if not ledger.open:
        return
    nodes = LEAST_NODES + options.effort * NODE_WORK / (program.rows.nnz + NODE_OVERHEAD)
    with ledger.stage("feasibility"):
        found = find_point(program, int(min(nodes, MOST_NODES)), ledger.clock)
        if found.x is not None:
            ledger.offer(program, found.x)
        elif found.refutation is not None:
            ledger.refute(claimant=found.refutation.claimant)
    if found.formulation is not None:
        if not found.formulation.is_reliable:
            ledger.reservations.append(reservation(HIGHS, found.formulation, program, ledger))
        work = shares.FEASIBILITY_TREE * options.effort
        Prover.afresh(program, ledger, options.thread_count, shares.ROOT * work).run(work)
