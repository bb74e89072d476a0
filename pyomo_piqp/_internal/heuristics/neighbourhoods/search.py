"""Adaptive large neighbourhood search (Hendel, 2022): free a part, fix the rest, and solve it.

Each rule's size adapts, so that about half of its neighbourhoods are solved to the end. Rules that
have found better points are drawn more often.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...methods import Promise, Role
from ...presolve import lossless_presolve
from ...presolve.reductions.forced_variables import Infeasible
from ...relaxations.on_demand import relaxations_of
from ...runtime import costs
from ...runtime.arrays import FREE, Floats, Ints
from ...runtime.budget import Budget
from ...solvers.short_mip import SubMipResult
from ...structure import traits
from ...structure.program import Program
from ..heuristic import Finding, Heuristic, Setting
from ..search_space import SearchPoint
from .rules import Rules
from .subproblems import solve_subproblem

SET_UP_COST = costs.Cost(1500 * costs.CALL, 100.0)  # each variable, entry and pair of the program


class SizeTuning:
    min_size = 400  # variables; on fewer, the local searches reach all of the program
    first_count, min_count = 200, 12  # free variables
    growth = 1.4  # after a neighbourhood that was solved, and likewise down
    easy = 0.1  # of its work; after one that took less, the size grows twice
    work = 6e7  # for one neighbourhood. It grows while nothing is found
    least_count = 2  # of neighbourhoods, in a trial
    stalled = 1.03
    max_work = 1e9
    min_odds, fade = 0.15, 0.7  # a rule is drawn less often while it brings no progress
    kept_points = 6  # for the crossover


@dataclass
class _Adaptation:
    """What one worker has learnt about the rules."""

    counts: Floats  # of the variables that each rule frees
    odds: Floats  # of drawing each rule
    work: float  # for one neighbourhood
    budget: Budget


class Neighbourhoods(Heuristic):
    name = "neighbourhood search"
    role = Role.IMPROVEMENT
    share = 1.0
    is_patient = True
    workers = 2
    finders_needed = 1
    carries_on = True

    @staticmethod
    def promise(program: Program) -> Promise:
        """A default solve needs it only where short rows hinder the other searches."""
        has_lp = relaxations_of(program).lp is not None
        if has_lp and traits.has_hindering_rows(program):
            return Promise.GOOD
        return Promise.FAIR if has_lp or program.size >= SizeTuning.min_size else Promise.POOR

    @staticmethod
    def least_work(program: Program) -> float:
        """Return the work of a few neighbourhoods, since the first ones only find their size."""
        return SizeTuning.least_count * (_set_up_work(program) + SizeTuning.work)

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        program = setting.program
        self.rules = Rules(setting)
        self.methods = setting.methods
        self.adaptations: dict[int, _Adaptation] = {}
        self.set_up = _set_up_work(program)

    def run(self, worker: int, work: float, bound: float, rng: np.random.Generator) -> Finding:
        """It counts as a finder once a neighbourhood that it has solved is the whole program."""
        count = len(self.rules.all)
        counts = np.full(count, float(SizeTuning.first_count))
        fresh = _Adaptation(counts, np.ones(count), SizeTuning.work, Budget(self.clock))
        own = self.adaptations.setdefault(worker, fresh)
        own.budget.grant(work)
        point = self.start
        has_solved_all = False
        while (point.violation or point.value < bound) and not has_solved_all:
            if not own.budget.allows(self.set_up + SizeTuning.work / 2):
                break
            rule = rng.choice(count, p=own.odds / own.odds.sum())
            assignment = self.rules.all[rule](point.x, int(own.counts[rule]), rng)
            outcome = self._solve(assignment, point, own.work)
            found = point if outcome.x is None else self.space.point(outcome.x)
            self._learn(own, rule, outcome, has_improved=found.beats(point))
            has_solved_all = outcome.is_solved and bool(np.all(assignment == FREE))
            if not point.beats(found):  # it also moves to one that is just as good
                point = found
        return Finding(point, own.budget.spent, is_own=has_solved_all)

    def _solve(self, assignment: Ints, point: SearchPoint, work: float) -> SubMipResult:
        """Solve a neighbourhood. The x of the result is one of the whole program."""
        whole = self.space.program
        try:
            program = lossless_presolve(whole.restrict(assignment))
        except Infeasible:
            return SubMipResult(None, True, 0.0)
        start = program.taken_from(whole, point.x)
        outcome = SubMipResult(start, True, 0.0)
        if program.size:
            outcome = solve_subproblem(
                program, start if program.fits(start) else None, work, self.methods, self.clock
            )
        return (
            outcome
            if outcome.x is None
            else outcome._replace(x=program.lifted_to(whole, outcome.x))
        )

    def _learn(
        self, own: _Adaptation, rule: int, outcome: SubMipResult, has_improved: bool
    ) -> None:
        own.budget.spend(self.set_up + outcome.work)
        growth = SizeTuning.growth if outcome.is_solved else 1 / SizeTuning.growth
        if outcome.is_solved and outcome.work < SizeTuning.easy * own.work:
            growth *= SizeTuning.growth
        own.counts[rule] = np.clip(
            growth * own.counts[rule], SizeTuning.min_count, len(self.start.x)
        )
        if has_improved:
            own.odds[rule] = 1.0
        else:
            own.odds[rule] = max(SizeTuning.fade * own.odds[rule], SizeTuning.min_odds)
            own.work = min(SizeTuning.stalled * own.work, SizeTuning.max_work)

    def regroup(self, best: SearchPoint) -> None:
        if best is not self.start:
            self.rules.others = [*self.rules.others, self.start.x][-SizeTuning.kept_points :]
        super().regroup(best)


def _set_up_work(program: Program) -> float:
    terms = program.size + program.rows.nnz + program.pairs.nnz
    return SET_UP_COST.fixed + SET_UP_COST.each * terms
