"""A counted trial that decides whether our own tree or another solver should prove the answer.

Our tree goes first, in turns that double, for as long as it is likely to end soon. Then the other
solver takes over. If that is HiGHS, it is also told our bound and what that has cost. It gives up
if its bound is clearly worse after a like amount of work, and our tree goes on.

All of this work is counted and never timed, so the choice is the same on any number of threads.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..methods import Promise, Role
from ..runtime.costs import SECOND
from ..solvers.mip import Checkpoint
from ..structure.program import Program
from ..structure.traits import MAX_BRANCHED, has_few_long_rows, suits_lp
from .task import Workspace
from .tree_task import Trees


class TrialTerms(NamedTuple):
    """What our tree is granted."""

    work: float  # after which it is first judged
    patience: float  # the most work that it may still be expected to need


class TrialTuning:
    # By how promising another solver is.
    terms = {  # noqa: RUF012
        Promise.EXCELLENT: TrialTerms(0.12 * SECOND, 0.6 * SECOND),
        Promise.GOOD: TrialTerms(0.3 * SECOND, 2 * SECOND),
        Promise.FAIR: TrialTerms(2 * SECOND, 30 * SECOND),
    }
    overrun = 3.0  # times the patience, after which no forecast is believed any more
    set_up = 0.8 * SECOND  # that HiGHS gets for its root, on top of what our tree has had
    behind = 1.2  # times our gap, from which HiGHS gives up after that work
    early, far_behind = 0.25, 3.0  # the same after a share of that work
    few_pairs = 3  # per variable, up to which a linearisation is as good as our bounds
    some_pairs = 8  # and up to which it may be
    many_rows = 64  # the SDP bound ignores most of so many rows


def promise_of_others(program: Program) -> Promise:
    """Return how promising an LP-based solver is for a proof, compared with our trees."""
    pairs = program.pairs.nnz
    if not pairs:
        return Promise.GOOD if has_few_long_rows(program) else Promise.EXCELLENT
    if pairs <= TrialTuning.few_pairs * program.size and program.row_count > TrialTuning.many_rows:
        return Promise.EXCELLENT
    is_large_and_sparse = suits_lp(program) and program.size > MAX_BRANCHED
    if is_large_and_sparse or pairs <= TrialTuning.some_pairs * program.size:
        return Promise.GOOD
    return Promise.FAIR


def hold_trial(trees: Trees, others: Promise) -> tuple[Checkpoint, ...]:
    """Run our trees while they promise to end soon, and return what HiGHS must then beat.

    `others` is the promise of the solver that would take over.
    """
    ledger = trees.ledger
    if not (ledger.open and _has_contender(trees.workspace)):
        return ()
    terms = TrialTuning.terms[others]
    spent = terms.work / 2
    trees.try_out(spent, terms.patience)
    first_bound = ledger.proven_bound
    doublings = 0
    while ledger.open and not trees.is_finished and spent < TrialTuning.overrun * terms.patience:
        trees.try_out(spent, terms.patience)
        spent *= 2
        doublings += 1
        fall = (first_bound - ledger.proven_bound) / doublings
        by_bound = _work_left(spent, fall, ledger.proven_bound - ledger.target)
        if min(by_bound, trees.forecast) > terms.patience:
            break
    if trees.is_finished or not trees.has_branched or ledger.point is None:
        return ()
    work = TrialTuning.set_up + spent
    gap = ledger.proven_bound - ledger.value
    return (
        Checkpoint(TrialTuning.early * work, ledger.value + TrialTuning.far_behind * gap),
        Checkpoint(work, ledger.value + TrialTuning.behind * gap),
    )


def _has_contender(workspace: Workspace) -> bool:
    """Return whether one of our trees may beat an LP-based solver."""
    program = workspace.program
    if program.pairs.nnz and program.size > MAX_BRANCHED and suits_lp(program):
        return False
    engines = workspace.ledger.methods.promising(Role.TREE, program)
    return any(engine.is_deepened or program.pairs.nnz for engine in engines)


def _work_left(spent: float, fall: float, gap: float) -> float:
    """Return the work that closes the gap, if the bound has that fall with each doubling."""
    if not (0 < fall < math.inf and gap < 50 * fall):
        return math.inf
    return float(spent * (2 ** (gap / fall) - 1))
