"""After the search: prove what is cheap to prove, or go on until the gap asked for is met."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from ..bounds.roof_dual import RoofDual
from ..normal.program import Program
from ..records.options import Options
from ..running import costs, shares
from ..running.ledger import Ledger
from ..search import Search
from ..support.compiler import expecting
from .enumeration import MOST_VARIABLES
from .exact_arithmetic import settle_exactly
from .linear import fits_highs, prefers_highs, solve_linearised
from .near_ties import NearTies
from .prover import MOST_SDP, Prover
from .remote import RemoteSubtrees
from .sdp_engine import bound_nodes, settle_node

FIRST_TURN, LONGEST_TURN = 0.5 * costs.SECOND, 8 * costs.SECOND  # of the tree, between searches
OUT_OF_REACH = "The gap asked for is out of reach: the model is too large for the tree."


def expecting_the_tree(
    program: Program, options: Options, later: Callable[[], Sequence[Any]]
) -> AbstractContextManager[None]:
    """Its kernel is the slowest to compile, which can then be done beside the search's."""
    runs = options.asks_for_gap or shares.proof_work(program, tight=options.bound == "tight")
    if not runs or options.method == "paper" or not MOST_VARIABLES < program.size <= MOST_SDP:
        return nullcontext()
    return expecting(bound_nodes, [settle_node, *later()])


def prove_within_share(
    program: Program, roof: RoofDual, options: Options, ledger: Ledger
) -> Program:
    """Run the tree for the work that the options allow. Return what its root has left unfixed."""
    work = shares.proof_work(program, tight=options.bound == "tight")
    if not (ledger.open and work):
        return program
    prover = Prover(program, roof, ledger, options.thread_count, shares.ROOT * work)
    prover.run(work, math.inf if options.bound == "tight" else shares.MOST_BRANCHED)
    return program.restrict(prover.agreed(ledger))


def prove_to_the_gap(
    original: Program,
    program: Program,
    roof: RoofDual,
    search: Search | None,
    options: Options,
    ledger: Ledger,
) -> None:
    """Share the time between the tree and the search while the gap is open."""
    threads, root_work, most_work = options.thread_count, _root_work(options), math.inf
    if ledger.open and prefers_highs(program) and not solve_linearised(program, ledger):
        most_work = _unaided_work(options)
    at_once = ledger.open and ledger.needs_exact_proof
    if at_once:
        ties = NearTies(original, threads, root_work, ledger)
        _take_turns(ties.prover, search, ledger, most_work)
        ties.conclude()
    if ledger.open:
        prover = Prover(program, roof, ledger, threads, root_work)
        _take_turns(prover, search, ledger, most_work, options.executor)
        if prover.exhausted and not prover.finished:
            _go_on_without_tree(program, search, ledger)
    if not (at_once or ledger.clock.expired):
        prove_despite_rounding(original, options, ledger)


def prove_unaided(program: Program, options: Options, ledger: Ledger) -> None:
    """Go on with our own tree, where another solver's proof does not count."""
    if ledger.open:
        prover = Prover.afresh(program, ledger, options.thread_count, _root_work(options))
        _take_turns(prover, None, ledger, _unaided_work(options), options.executor)


def _root_work(options: Options) -> float:
    """By the limit and not by the time left, so that the machine's speed changes no answer."""
    seconds = math.inf if options.time_limit is None else options.time_limit
    return float(shares.ROOT * seconds * costs.SECOND)


def _unaided_work(options: Options) -> float:
    """The other solver has ended, and our tree might never do so."""
    is_limited = options.time_limit is not None and math.isfinite(options.time_limit)
    return math.inf if is_limited else max(options.effort, 1) * shares.UNAIDED_TREE


def prove_despite_rounding(original: Program, options: Options, ledger: Ledger) -> None:
    """Complete a proof that rounding has left open."""
    if ledger.needs_exact_proof:
        settle_exactly(original, ledger)
    if ledger.needs_exact_proof:
        work = shares.LEAST_NEAR_TIES + shares.NEAR_TIES * ledger.tree_work
        ties = NearTies(original, options.thread_count, shares.ROOT * work, ledger)
        ties.prover.run(work)
        ties.conclude()


def _take_turns(
    prover: Prover, search: Search | None, ledger: Ledger, most_work: float, executor: Any = None
) -> None:
    for work in _turns(most_work):
        if not prover.store.open or prover.exhausted:
            return
        if executor is not None and work > FIRST_TURN and (tree := prover.branched_tree()):
            _remote_out(RemoteSubtrees(tree, executor), search, ledger, most_work)
            return
        prover.run(work)
        if ledger.clock.expired:
            return
        if not prover.finished:
            _search_on(search, shares.SEARCH_BESIDE_TREE * work, ledger)


def _remote_out(
    remote: RemoteSubtrees, search: Search | None, ledger: Ledger, most_work: float
) -> None:
    """The search here competes with local workers and keeps others waiting, so it gets little."""
    try:
        for work in _turns(most_work):
            with ledger.stage("tree"):
                remote.run(work)
            if remote.finished or not ledger.open:
                break
            _search_on(search, shares.SEARCH_BESIDE_REMOTE * work, ledger)
    finally:
        remote.close()
    if remote.has_given_up:
        ledger.notes.append(
            f"The executor failed, so the proof went on here: {remote.last_error!r}"
        )


def _turns(total: float = math.inf) -> Iterator[float]:
    work = FIRST_TURN
    while total > 0:
        yield work
        total -= work
        work = min(2 * work, LONGEST_TURN)


def _go_on_without_tree(program: Program, search: Search | None, ledger: Ledger) -> None:
    """Without a time limit, a search alone would never end."""
    if ledger.open and fits_highs(program) and not prefers_highs(program):
        solve_linearised(program, ledger)
    while ledger.open and search is not None and math.isfinite(ledger.clock.limit):
        _search_on(search, LONGEST_TURN, ledger)
        if ledger.clock.expired:
            return
    if ledger.open:
        ledger.notes.append(OUT_OF_REACH)


def _search_on(search: Search | None, work: float, ledger: Ledger) -> None:
    if search is not None and ledger.open:
        with ledger.stage("search"):
            search.run(work)
