"""After the search: prove what is cheap to prove, or go on until the gap asked for is met."""

from __future__ import annotations

import math

from ..bounds.cut import Cut
from ..normal.program import Program
from ..records.options import Options
from ..running import costs, shares
from ..running.ledger import Ledger
from ..search import Search
from .linear import fits_highs, prefers_highs, solve_linearised
from .prover import Prover

FIRST_TURN, LONGEST_TURN = 0.5 * costs.SECOND, 8 * costs.SECOND  # of the tree, between searches
OUT_OF_REACH = "The gap asked for is out of reach: the model is too large for the tree."


def prove_within_share(program: Program, cut: Cut, options: Options, ledger: Ledger) -> Program:
    """Run the tree for the work that the options allow. Return what its root has left unfixed."""
    work = shares.proof_work(program, tight=options.bound == "tight")
    if not (ledger.open and work):
        return program
    prover = Prover(program, cut, ledger, options.thread_count, shares.ROOT * work)
    prover.run(work, math.inf if options.bound == "tight" else shares.MOST_BRANCHED)
    return program.restrict(prover.agreed())


def prove_to_the_gap(
    program: Program, cut: Cut, search: Search | None, options: Options, ledger: Ledger
) -> None:
    """Share the time between the tree and the search while the gap is open."""
    if ledger.open and prefers_highs(program):
        solve_linearised(program, ledger)
    if not ledger.open:
        return
    root_work = shares.ROOT * ledger.clock.remaining * costs.SECOND
    prover, work = Prover(program, cut, ledger, options.thread_count, root_work), FIRST_TURN
    while ledger.open and not prover.exhausted:
        prover.run(work)
        if ledger.clock.struck:
            return
        _search_on(search, shares.SEARCH_BESIDE_TREE * work, ledger)
        work = min(2 * work, LONGEST_TURN)
    if not ledger.open or ledger.blurred:
        return
    if fits_highs(program) and not prefers_highs(program):
        solve_linearised(program, ledger)
    while ledger.open and search is not None and math.isfinite(ledger.clock.limit):
        _search_on(search, LONGEST_TURN, ledger)
        if ledger.clock.struck:
            return
    if ledger.open:
        ledger.notes.append(OUT_OF_REACH)


def _search_on(search: Search | None, work: float, ledger: Ledger) -> None:
    if search is not None and ledger.open:
        with ledger.stage("search"):
            search.run(work)
