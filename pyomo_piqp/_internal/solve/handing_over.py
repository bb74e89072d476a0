"""What another solver is told, besides the model and our answer, and what follows its run."""

from __future__ import annotations

import math

from ..solvers.claims import Briefing, Word
from ..solvers.mip import Checkpoint
from .mixed.component import has_few_lp_columns
from .task import Workspace
from .tree_task import unaided_work


class BriefingTuning:
    # The widest gap at which our answer replaces the other solver's own heuristics.
    good_gap = 0.25
    good_mixed_gap = 0.01  # with many continuous columns, where our first searches are weaker
    rematch = 4.0  # times the work of HiGHS's next attempt, which our trees must have had before


def briefing_for(workspace: Workspace) -> Briefing:
    """Return what the solver is told if it takes over now."""
    program = workspace.program
    good_gap = BriefingTuning.good_gap
    if program.mixed is not None and not has_few_lp_columns(program):
        good_gap = BriefingTuning.good_mixed_gap
    return Briefing(workspace.ledger.gap <= good_gap, workspace.checkpoints)


def take_back(workspace: Workspace, word: Word) -> None:
    """Prepare for our own methods to go on after another solver's run.

    A tree that was ahead of HiGHS may still stall. So HiGHS gets further attempts, each with twice
    the work, in which it must end the proof.
    """
    workspace.has_outrun_solver = word is Word.BEHIND
    if word is Word.BEHIND:
        workspace.checkpoints = (Checkpoint(2 * workspace.checkpoints[-1].work, -math.inf),)
    elif word is Word.IGNORED:
        workspace.gap_budget.limit_to(unaided_work(workspace.ledger.options))


def is_rematch_due(workspace: Workspace) -> bool:
    """Return whether HiGHS has given up, and our trees have since had their part of the work."""
    if not workspace.has_outrun_solver:
        return False
    due = BriefingTuning.rematch * workspace.checkpoints[-1].work
    return workspace.ledger.accounts.tree_work >= due
