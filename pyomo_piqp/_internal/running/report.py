"""Turn a ledger into the Solution that the user gets."""

from __future__ import annotations

import math

import numpy as np

from ..records.problem import objective_at
from ..records.solution import Member, Solution, Stage, Status
from ..support.arrays import Mask
from . import costs
from .ledger import OPTIMAL_GAP, Ledger

NOTHING_FOUND = "No feasible point was found, and none was ruled out."
STOPPED = "The callback ended the solve."
UNDECIDED = "Rounding leaves the proof open"


def report(ledger: Ledger, final: bool = True) -> Solution:
    """One that is not `final` spares the walk through the user's expression if it can."""
    notes, bound, pool = [*ledger.notes, *_ending_notes(ledger, final)], ledger.stated_bound, []
    if (x := ledger.answer()) is None:
        status = Status.INFEASIBLE if ledger.closed else Status.UNKNOWN
        if final and not ledger.closed:
            notes += [*_rounding_notes(ledger), NOTHING_FOUND]
    else:
        points = ledger.pool.members(x) if final else ledger.pool.so_far(x)
        pool = [_member(ledger, point, final) for point in points]
        objective = pool[0].objective
        reasons = _rounding_notes(ledger) or _evaluation_notes(ledger, objective)
        outer = max if ledger.scale.unit > 0 else min
        status, bound = Status.FEASIBLE, outer(bound, objective)
        if ledger.closed and not reasons:
            status, bound = Status.OPTIMAL, objective
        if ledger.pool.is_open:
            status = Status.FEASIBLE
        notes += reasons
    return Solution(
        pool[0].x if pool else None,
        pool[0].objective if pool else None,
        bound,
        status,
        ledger.structure,
        _stages(ledger),
        tuple(notes),
        tuple(pool),
        ledger.clock.wall,
        tuple(ledger.watch.moments),
    )


def is_undecided(solution: Solution) -> bool:
    return any(note.startswith(UNDECIDED) for note in solution.notes)


def _member(ledger: Ledger, x: Mask, final: bool) -> Member:
    """Valued as the user would. A long walk is skipped if time is up and it would agree."""
    source = ledger.source
    in_time = ledger.clock.remaining > costs.evaluation(source) / costs.SECOND
    if (final and in_time) or ledger.blurred:
        objective = source.objective(x)
    else:
        objective = objective_at(source.problem, x)
    return Member(source.completed(x).astype(np.int64), objective)


def _ending_notes(ledger: Ledger, final: bool) -> list[str]:
    if ledger.interrupted:
        return ["Ctrl-C cut the solve short."]
    if ledger.watch.stopped:
        return [STOPPED]
    is_open = not ledger.closed or (ledger.pool.is_open and not ledger.infeasible)
    if final and ledger.clock.struck and is_open:
        return ["The time limit cut the solve short."]
    return []


def _rounding_notes(ledger: Ledger) -> list[str]:
    if not ledger.blurred:
        return []
    if ledger.overruled and not ledger.closed:
        return [f"{UNDECIDED}: some selections miss a row by less than floating point can see."]
    doubt = ledger.scale.doubt.at(ledger.scale.objective(ledger.value))
    return [
        f"{UNDECIDED}: large terms of {ledger.names.objective} cancel, or have too many digits, "
        f"so its values are known to within {doubt:.2g} only."
    ]


def _evaluation_notes(ledger: Ledger, objective: float) -> list[str]:
    """A proof is about the true value, which the user's own arithmetic may miss."""
    scale, true = ledger.scale, ledger.exact_optimum
    if true is None:
        true = scale.objective(ledger.value)
    tolerance = OPTIMAL_GAP * max(abs(true), min(scale.smallest, 1.0))
    if scale.exact or abs(objective - true) <= tolerance:
        return []
    return [
        f"{UNDECIDED}: {ledger.names.objective} evaluates to {objective:.17g} in floating point, "
        f"but to {true:.17g} without rounding."
    ]


def _stages(ledger: Ledger) -> dict[str, Stage]:
    stages = {}
    for name, account in ledger.accounts.items():
        found = None if account.x is None else ledger.stated(account.x, account.value)
        proved = ledger.scale.bound(account.bound) if account.bound < math.inf else None
        stages[name] = Stage(found, proved, account.seconds)
    return stages
