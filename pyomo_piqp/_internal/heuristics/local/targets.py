"""Search a min-max by targets: hold the maximum at a better value, and look for any point.

Presolve then drops the rows that cannot bind, and the rest are plain conflicts, bins or budgets,
for which the other heuristics have quick moves.
"""

from __future__ import annotations

import math

import numpy as np

from ...methods import Promise, Role
from ...model.encoding import heaviest_first
from ...presolve import presolve
from ...presolve.reductions.forced_variables import Infeasible
from ...runtime import costs
from ...runtime.arrays import Mask
from ...runtime.budget import Budget
from ...structure import traits
from ...structure.mixed.boxing import with_columns_fixed
from ...structure.program import Program
from ..heuristic import Finding, Heuristic, Setting
from ..search_space import SearchSpace

SET_UP_COST = costs.Cost(2000 * costs.CALL, 20.0)  # each entry of the rows


class TargetTuning:
    first_step = 0.02  # of the maximum's range, by which a target beats the best point
    growth = 1.5  # of that step, after a success
    shrinking = 4.0  # of that step, after a failure
    attempts = 3  # failures that use up a run's work


class Targets(Heuristic):
    name = "search by targets"
    takes_boxed_columns = True
    carries_on = True

    @staticmethod
    def can_run(program: Program) -> bool:
        return traits.is_min_max(program)

    @staticmethod
    def promise(program: Program) -> Promise:
        return Promise.EXCELLENT if traits.has_many_dependents(program) else Promise.GOOD

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        assert setting.program.dependents is not None
        self.dependents = setting.program.dependents
        self.methods = setting.methods
        self.steps: dict[int, float] = {}  # of each worker

    def run(self, worker: int, work: float, bound: float, rng: np.random.Generator) -> Finding:
        best = self.start
        upper_bound = float(self.dependents.upper_bounds[0])
        step = self.steps.get(worker, TargetTuning.first_step * upper_bound)
        set_up = SET_UP_COST.fixed + SET_UP_COST.each * self.space.program.rows.nnz
        attempt_work = work / TargetTuning.attempts
        budget = Budget(self.clock, work)
        while (best.violation or best.value < bound) and budget.allows(set_up):
            target = upper_bound if best.violation else self._lowered(best.x, step)
            x = self._reaching(max(target, 0), best.x, worker, attempt_work, rng)
            found = best if x is None else self.space.point(self.dependents.completed(x))
            budget.spend(set_up)
            if found.beats(best):  # a success ends early, and counts as no work
                best = found
                step *= TargetTuning.growth
            else:
                step /= TargetTuning.shrinking
                budget.spend(attempt_work)
        self.steps[worker] = step
        return Finding(best, budget.spent, is_own=False)

    def _lowered(self, x: Mask, step: float) -> float:
        """Return the greatest amount that the maximum can take, a step or more below that at x."""
        numbers = self.dependents.numbers
        values = self.space.program.values_at(x)
        amount = float(self.dependents.amounts_at(values)[0])
        grain = float(numbers.grains[0])
        return amount - (math.ceil(step / grain) * grain if grain else step)

    def _reaching(
        self, target: float, near: Mask, worker: int, work: float, rng: np.random.Generator
    ) -> Mask | None:
        """Look for any point at which the maximum has this amount. The result may be infeasible."""
        whole = self.space.program
        digits = self.dependents.numbers.digits
        values = np.zeros(whole.size)
        values[digits.indices] = heaviest_first(digits.data, target) != self.dependents.is_turned[0]
        if whole.continuous_count:
            values[digits.indices] = target
        is_fixed = self.dependents.columns | whole.is_continuous
        try:
            program = presolve(with_columns_fixed(whole, is_fixed, values))
        except Infeasible:
            return None
        x = program.taken_from(whole, near)
        if program.size and (kinds := self._searches_for(program)):
            space = SearchSpace(program)
            search = kinds[worker % len(kinds)](
                Setting(space, [space.point(x)], self.clock, self.methods)
            )
            x = search.run(worker, work, program.constant, rng).point.x
        return program.lifted_to(whole, x)

    def _searches_for(self, program: Program) -> list[type[Heuristic]]:
        """Return the most promising local searches that do their work in a single run."""

        def promise(kind: type[Heuristic]) -> Promise | None:
            return None if kind.carries_on else kind.promise(program)

        return self.methods.most_promising(Role.LOCAL_SEARCH, program, promise=promise)
