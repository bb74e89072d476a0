"""Turn a ledger into the Solution that the user gets."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..model.model import Point
from ..model.solution import Member, Solution, Stage, Status, StopReason
from ..model.summary import STEP_CUT_SHORT
from ..structure.mixed.digits import exported_x
from ..structure.names import listing
from .bounds import Iis
from .ledger import Ledger

ROWS_NAMED = 8  # in a note
UNDECIDED = "Rounding leaves the proof open"
NOTABLE_SHARE_OF_GAP = 1e-3  # less rounding than this changes no digit of the gap that is shown
UNBOUNDED = (
    "From the values that were found, continuous variables can improve {} without end. "
    "A bound or a row is probably missing."
)
POOL_HOLDS = "The pool holds"
ENDINGS = {
    StopReason.INTERRUPT: "Ctrl-C cut the solve short.",
    StopReason.CALLBACK: "The callback ended the solve.",
    StopReason.TIME_LIMIT: "The time limit cut the solve short.",
}


class Result(NamedTuple):
    """A Solution, and the facts behind its notes, for those who go on from it."""

    solution: Solution
    bound: float  # also where the Solution repeats its objective instead
    claimant: str | None
    iis: Iis
    is_inexact: bool  # whether rounding leaves the proof open
    notes: tuple[str, ...]  # those that stay true whatever else is found
    caveats: tuple[str, ...]
    points: tuple[Point, ...] = ()  # those of the pool, with their continuous values
    work: float = 0.0  # of the search and the trees together


def report(ledger: Ledger, final: bool = True) -> Solution:
    return result_of(ledger, final).solution


def result_of(ledger: Ledger, final: bool = True) -> Result:
    """One that is not `final` spares the walk through the user's expression if it can."""
    bound = ledger.stated_bound
    pool = []
    points = []
    conflict = {}
    inexact = _rounding_notes(ledger) if final or ledger.point is not None else []
    if (answer := ledger.answer()) is None:
        status = Status.INFEASIBLE if ledger.closed else Status.UNKNOWN
    else:
        points = ledger.pool.members(answer) if final else ledger.pool.so_far(answer)
        pool = _valued_pool(ledger, points, final)
        objective = pool[0].objective
        inexact = inexact or _evaluation_notes(ledger, objective)
        outer = max if ledger.scale.unit > 0 else min
        status = Status.FEASIBLE
        bound = outer(bound, objective)
        if ledger.has_ray:
            status = Status.UNBOUNDED
        elif ledger.closed and not inexact:
            status = Status.FEASIBLE if ledger.pool.is_open else Status.OPTIMAL
            bound = objective
    reason = _stop_reason(ledger, status, bound, pool) if final else None
    notes = [*ledger.notes.lasting, *_claim_notes(ledger, status)]
    notes += [] if ledger.closed else ledger.notes.caveats
    if reason in ENDINGS and (reason, status) != (StopReason.TIME_LIMIT, Status.OPTIMAL):
        notes.append(ENDINGS[reason])  # if the limit cut only the pool short, that has its own note
    elif reason is StopReason.GAP and ledger.clock.expired:
        notes.append(STEP_CUT_SHORT)
    notes += inexact
    if status is Status.INFEASIBLE:
        conflict = ledger.names.of_conflict(ledger.bounds.iis.rows.tolist())
        notes.append(_conflict_note(list(conflict.values()), ledger.bounds.iis.is_irreducible))
    elif status is Status.UNBOUNDED:
        notes.append(UNBOUNDED.format(ledger.names.objective))
    elif status is Status.UNKNOWN and final:
        notes.append("No feasible point was found, and none was ruled out.")
    solution = Solution(
        pool[0].x if pool else None,
        pool[0].objective if pool else None,
        bound,
        status,
        ledger.form.structure,
        _stages(ledger),
        tuple(notes),
        tuple(pool),
        ledger.clock.wall,
        tuple(ledger.watch.moments),
        reason,
        tuple(conflict),
        ledger.accounts.tallies,
    )
    facts = ledger.stated_bound, ledger.claimant, ledger.bounds.iis, bool(inexact)
    remarks = tuple(ledger.notes.lasting), tuple(ledger.notes.caveats)
    work = ledger.accounts.search_work + ledger.accounts.tree_work
    return Result(solution, *facts, *remarks, tuple(points[: len(pool)]), work)


def _stop_reason(ledger: Ledger, status: Status, bound: float, pool: list[Member]) -> StopReason:
    is_cut_short = ledger.watch.stopped or ledger.clock.expired
    pool_is_done = not ledger.pool.is_open and not (is_cut_short and ledger.pool.is_short)
    if ledger.watch.interrupted:
        return StopReason.INTERRUPT
    if ledger.watch.error is not None:
        return StopReason.CALLBACK
    if status in (Status.INFEASIBLE, Status.UNBOUNDED) or (
        status is Status.OPTIMAL and pool_is_done
    ):
        return StopReason.PROVEN
    if ledger.watch.stopped:
        return StopReason.CALLBACK
    if pool and pool_is_done and ledger.options.gap_is_met(pool[0].objective, bound):
        return StopReason.GAP
    return StopReason.TIME_LIMIT if ledger.clock.expired else StopReason.EFFORT


def _claim_notes(ledger: Ledger, status: Status) -> list[str]:
    what = "The bound"
    solver = ledger.claimant
    if status in (Status.OPTIMAL, Status.INFEASIBLE):
        what = f"The status {status}"
    if status is Status.INFEASIBLE and solver is None:
        what = "The choice of the conflicting rows"
        solver = ledger.bounds.iis.claimant
    return [] if solver is None else [claim_note(what, solver)]


def claim_note(what: str, solver: str) -> str:
    return f"{what} rests on the word of {solver}, which we have not verified."


def _conflict_note(titles: list[str], is_irreducible: bool) -> str:
    named = listing(titles, shown=ROWS_NAMED)
    if len(titles) == 1:
        return f"No selection satisfies {named}."
    caveat = "" if is_irreducible else " Fewer of these rows may be enough for that."
    return f"No selection satisfies {named} together.{caveat}"


def _valued_pool(ledger: Ledger, points: list[Point], final: bool) -> list[Member]:
    """Return the answer and those of its alternatives that can be valued in time."""
    objectives = ledger.valuation.of_pool(points, final)
    if final and len(objectives) < len(points):
        ledger.clock.expired = True
        ledger.pool.conclude(is_open=ledger.options.asks_for_proof, is_short=True)
        ledger.notes.withdraw(POOL_HOLDS)
        ledger.notes.add(unvalued_note(len(objectives), ledger.pool.most))
    mixed = ledger.form.program.mixed
    grid = ledger.source.model.grid
    return [
        Member(exported_x(mixed, grid, point), value) for point, value in zip(points, objectives)
    ]


def unvalued_note(kept: int, wanted: int) -> str:
    return (
        f"{POOL_HOLDS} {kept} of {wanted} selections: the time limit left no time to evaluate "
        "more of them on the model."
    )


def _keeps_proof_open(ledger: Ledger, error: float) -> bool:
    """Return whether so much rounding is worth a note. Beside a far larger gap it is not."""
    if ledger.closed:
        return True
    objective = ledger.scale.objective(ledger.value)
    gap = abs(ledger.stated_bound - objective)
    return error >= NOTABLE_SHARE_OF_GAP * min(gap, abs(objective))


def _rounding_notes(ledger: Ledger) -> list[str]:
    if not ledger.is_inexact:
        return []
    if ledger.has_doubtful_rows:
        return [f"{UNDECIDED}: some selections miss a row by less than floating point can see."]
    error = ledger.scale.error.at(ledger.scale.objective(ledger.value))
    if not _keeps_proof_open(ledger, error):
        return []
    return [
        f"{UNDECIDED}: large terms of {ledger.names.objective} cancel, or have too many digits, "
        f"so its values are known to within {error:.2g} only."
    ]


def _evaluation_notes(ledger: Ledger, objective: float) -> list[str]:
    """A proof is about the true value, which the user's own arithmetic may miss."""
    scale = ledger.scale
    true = ledger.incumbent.exact_optimum
    if true is None:
        true = scale.objective(ledger.value)
    tolerance = scale.optimal_gap * max(abs(true), min(scale.smallest, 1.0))
    error = abs(objective - true)
    if scale.exact or ledger.has_ray or error <= tolerance or not _keeps_proof_open(ledger, error):
        return []
    return [
        f"{UNDECIDED}: {ledger.names.objective} evaluates to {objective:.17g} in floating point, "
        f"but to {true:.17g} without rounding."
    ]


def _stages(ledger: Ledger) -> dict[str, Stage]:
    stages = {}
    for name, account in ledger.accounts.of_stages.items():
        found = None if account.point is None else ledger.stated(account.point, account.value)
        proved = ledger.scale.bound(account.bound) if account.bound < math.inf else None
        stages[name] = Stage(found, proved, account.seconds)
    return stages
