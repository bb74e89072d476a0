"""Diving: round some of the LP's variables up, propagate, solve again, and so on.

It finds points where covers and partitions leave local moves helpless.
"""

from __future__ import annotations

import math

import numpy as np

from ...methods import LP, Promise, Role
from ...relaxations.lp.relaxation import suits_simplex
from ...relaxations.lp.simplex import Simplex, simplex_work
from ...relaxations.lp.solver import WHOLE
from ...relaxations.on_demand import (
    can_have_lp,
    missing_lp_work,
    relaxations_of,
    solved_lp,
)
from ...runtime import costs
from ...runtime.arrays import FREE, Floats, Ints
from ...runtime.budget import Budget
from ...structure import traits
from ...structure.program import Program
from ...structure.propagation import NO_ROW, propagate
from ..heuristic import Finding, Heuristic, Setting
from ..search_space import SearchPoint

PROPAGATION_COST = costs.Cost(800 * costs.CALL, 60.0)  # each entry of the rows


class DiveTuning:
    noises = (0.05, 0.2, 0.5)  # on the values by which variables are chosen; each dive draws one
    paces = (0.0, 0.03, 0.1)  # of the fractional variables, that one step rounds; likewise
    least_steps = 20  # of a dive
    longest = 0.15  # of a usual search, for one dive that is not needed for a first point
    max_backtracks = 6  # in one dive


class Diving(Heuristic):
    name = "diving"
    role = Role.IMPROVEMENT
    share = 0.6
    needs = (LP,)
    workers = 2
    carries_on = True

    @staticmethod
    def can_run(program: Program) -> bool:
        """It needs the LP in the simplex method."""
        if (lp := relaxations_of(program).lp) is not None:
            return lp.has_basis
        return can_have_lp(program) and suits_simplex(program, missing_lp_work(program))

    @staticmethod
    def promise(program: Program) -> Promise:
        has_lp = relaxations_of(program).lp is not None
        return Promise.GOOD if has_lp and traits.has_hindering_rows(program) else Promise.POOR

    @staticmethod
    def least_work(program: Program) -> float:
        """Return the work of the LP, unless that is solved, and of one short dive."""
        step = PROPAGATION_COST.fixed + PROPAGATION_COST.each * program.rows.nnz
        return missing_lp_work(program) + DiveTuning.least_steps * step + simplex_work(program)

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        lp = solved_lp(setting.program, setting.clock)
        assert isinstance(lp.solver, Simplex)
        self.root = lp.solver
        self.forced = lp.certificate.forced
        self.longest = DiveTuning.longest * setting.work
        self.budgets: dict[int, Budget] = {}  # of each worker

    def run(self, worker: int, work: float, bound: float, rng: np.random.Generator) -> Finding:
        best = self.start
        budget = self.budgets.setdefault(worker, Budget(self.clock))
        budget.grant(work)
        while (best.violation or best.value < bound) and budget.allows():
            simplex = self.root.copy()
            found = self._dive(simplex, -math.inf if best.violation else best.value, rng)
            budget.spend(simplex.work)
            if found is not None and found.beats(best):
                best = found
        return Finding(best, budget.spent, is_own=best is not self.start)

    def _dive(
        self, simplex: Simplex, cutoff: float, rng: np.random.Generator
    ) -> SearchPoint | None:
        """Depth first. It leaves out what the root's reduced costs rule out."""
        program = self.space.program
        noise = rng.choice(DiveTuning.noises)
        pace = rng.choice(DiveTuning.paces)
        stack = [np.select([self.forced[1] <= cutoff, self.forced[0] <= cutoff], [0, 1], FREE)]
        for _ in range(DiveTuning.max_backtracks + 1):
            while stack:
                if simplex.work > self.longest and cutoff > -math.inf:
                    return None
                simplex.work += PROPAGATION_COST.fixed + PROPAGATION_COST.each * program.rows.nnz
                if (assignment := _propagated(program, stack.pop())) is None:
                    break
                simplex.fix(assignment)
                point = simplex.solve(self.root.work, self.clock)
                if not point.is_solved or program.round_down(point.certificate.bound) <= cutoff:
                    break
                x = point.x[: program.size]
                fractional = np.flatnonzero((x > WHOLE) & (x < 1 - WHOLE) & (assignment == FREE))
                if not len(fractional):
                    return self.space.point(x > 0.5)
                order = fractional[np.argsort(-x[fractional] - noise * rng.random(len(fractional)))]
                stack += _children(assignment, x, order[: 1 + int(pace * len(order))])
        return None


def _children(assignment: Ints, x: Floats, chosen: Ints) -> list[Ints]:
    """The way back, and then the way down. Of several variables, it takes those above a half."""
    down = assignment.copy()
    up = assignment.copy()
    up[chosen[x[chosen] > 0.5]] = up[chosen[0]] = 1
    down[chosen[0]] = 0
    return [down, up]


def _propagated(program: Program, assignment: Ints) -> Ints | None:
    forcing = propagate(program.restrict(assignment))
    assignment[assignment == FREE] = forcing.assignment
    return assignment if forcing.conflict == NO_ROW else None
