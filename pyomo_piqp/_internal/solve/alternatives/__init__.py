"""Fill the pool once the answer is known, and prove its members if that is asked for."""

from __future__ import annotations

from collections.abc import Callable
from itertools import takewhile

from ...ledger.ledger import Ledger
from ...ledger.report import POOL_HOLDS, Result, claim_note
from ...methods import Promise, Role
from ...model.model import Point
from ...model.solution import Status, StopReason
from ...presolve import lossless_presolve
from ...structure.program import Program
from ...structure.traits import MAX_BRANCHED
from ..job import Job
from . import listing, small
from .apart import solve_apart
from .nearby import offer_single_flips, pool_kernels, search_near_members

__all__ = ["fill_pool", "pool_kernels"]

MAX_LISTED_DISTANCE = 4  # with more, too many points lie between one member and the next
MIN_FAR_DISTANCE = 8  # from which a short search near a member no longer finds the next one
MAX_SOLVES_PER_MEMBER = 2  # since a solve may displace an earlier member, and so call for more


def fill_pool(original: Program, job: Job, ledger: Ledger, solve: Callable[[Job], Result]) -> None:
    pool = ledger.pool
    proving = job.options.asks_for_proof
    if pool.most == 1 or ledger.point is None or ledger.has_ray:
        return
    is_far = pool.distance >= MIN_FAR_DISTANCE
    if original.mixed is None:
        proven = _first_members(original, job, ledger)
        is_done = not (proving or is_far or ledger.clock.expired)  # by the short searches
        known = max(proven, len(pool)) if is_done else proven
    else:
        offer_single_flips(original, ledger)
        known = proven = 1
    # One more solve for each member that is missing, or that needs a proof or a search of its own.
    claimant = None
    solves_left = MAX_SOLVES_PER_MEMBER * pool.most
    while known < pool.most and solves_left and ledger.clock.allows():
        solves_left -= 1
        earlier = pool.members(ledger.point)[:known]
        with ledger.stage("pool"):
            found = solve_apart(original, known, job, ledger, solve, is_far)
        status = found.solution.status
        if status is Status.INFEASIBLE or (status is Status.OPTIMAL and proving):
            claimant = claimant or found.claimant
        unchanged = list(takewhile(bool, map(Point.equals, earlier, pool.members(ledger.point))))
        if status is Status.INFEASIBLE:
            known = proven = pool.most
        elif is_far and not proving and len(unchanged) < known:  # it has displaced an earlier one
            known = len(unchanged) + 1
        elif len(pool) > known and (status is Status.OPTIMAL or not proving):
            if is_far and found.solution.stop_reason is StopReason.TIME_LIMIT:
                break
            known += 1
        else:
            break
    if known < len(pool) and not proving:
        ledger.notes.add(
            f"Of the pool, only the first {known} had a whole search of their own. "
            "The others are what the search came across, and better alternatives may exist."
        )
    pool.conclude(
        is_open=proving and known < pool.most, is_short=len(pool) < pool.most and proven < pool.most
    )
    if claimant is not None:
        ledger.notes.add(claim_note("What is proven of the pool", claimant))
    if len(pool) < pool.most:
        ending = "were found in time" if ledger.clock.expired else "were found"
        if not pool.is_short:
            ending = "exist"
        apart = f" that differ in {pool.distance} or more variables" if pool.distance > 1 else ""
        ledger.notes.add(
            f"{POOL_HOLDS} {len(pool)} of {pool.most} selections: no more{apart} {ending}."
        )
    if pool.is_open and ledger.closed:
        ledger.notes.add(f"Of the pool, only the first {known} are proven to be the next best.")


def _first_members(original: Program, job: Job, ledger: Ledger) -> int:
    """Enumerate, search or list. Return how many members are proven, or all if no more exist."""
    proven = 1
    with ledger.stage("pool"):
        program = job.memory.with_cached_neighbours(lossless_presolve(original))
        if small.suits(program, ledger.methods):
            proven = small.enumerate_members(program, ledger)
        else:
            search_near_members(program, job.options, ledger)
    least = Promise.GOOD if program.size > MAX_BRANCHED else Promise.EXCELLENT
    is_for_other_solver = ledger.methods.promising(Role.OTHER_SOLVER, program, least)
    listable = ledger.pool.distance <= MAX_LISTED_DISTANCE and not is_for_other_solver
    has_cause = job.options.asks_for_proof or ledger.accounts.tree_work
    if proven == 1 and listable and ledger.closed and has_cause:
        proven = listing.list_members(program, job.options, ledger)
    return proven
