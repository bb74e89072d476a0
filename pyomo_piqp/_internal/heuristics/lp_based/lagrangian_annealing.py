"""Priced annealing, for sparse programs under several budgets, conflicts or precedence."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...methods import LP, Promise, Role
from ...relaxations.on_demand import can_have_lp, missing_lp_work, relaxations_of, solved_lp
from ...runtime.arrays import Floats, Mask, selection
from ...runtime.sparse import sp
from ...runtime.startup import import_scipy
from ...structure import traits
from ...structure.program import Program
from ..heuristic import Finding, Heuristic, Setting
from ..search_space import SearchPoint
from ..starts import rounded
from .lagrangian import Cooling, anneal
from .lagrangian_program import lagrangian_program, typical_benefit


class PricedRegime(NamedTuple):
    temperature: float  # at the start, in typical benefits
    penalty_factor: float  # times the usual rho


class RegimeTuning:
    # No one regime suits all programs. These are ordered by how often they do.
    regimes = tuple(
        PricedRegime(t, s) for s in (1.0, 4.0) for t in (0.6, 0.2, 1.5, 0.06, 0.02, 4.0)
    )
    forgetting = 0.5  # colder runs remember their start, so it means little if they agree
    cooling = 16.0  # the first temperature over the last
    coolings = (3, 2, 1, 1)  # in a worker's runs: the better regimes get ever longer ones
    mending = 0.12  # of the work, for a cold run that brings a crossover back within its limits
    min_work = 1000.0  # per variable and cooling, which is some dozens of sweeps


class LagrangianAnnealing(Heuristic):
    """It races the regimes against each other by successive halving."""

    name = "priced annealing"
    role = Role.DUAL_SEARCH
    needs = (LP,)
    share = 0.65
    rounds = (0.2, 0.2, 0.25, 0.35)

    @staticmethod
    def can_run(program: Program) -> bool:
        return can_have_lp(program)

    @staticmethod
    def promise(program: Program) -> Promise:
        has_lp = relaxations_of(program).lp is not None
        return Promise.GOOD if has_lp and traits.has_free_columns(program) else Promise.POOR

    @staticmethod
    def least_work(program: Program) -> float:
        cooling = RegimeTuning.min_work * program.size
        return missing_lp_work(program) + Heuristic.least_work(program) + cooling

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        space = self.space
        point = solved_lp(setting.program, setting.clock).point
        self.relaxed, rows = lagrangian_program(space)
        self.duals = point.duals[rows] * space.units[rows]
        self.is_long = np.isin(rows, space.order[: space.dense_count])
        self.rounded = rounded(space.program, point.x)
        self.benefit = typical_benefit(space)
        self.ranks = dict.fromkeys(RegimeTuning.regimes, (math.inf, math.inf))
        self.results: list[tuple[PricedRegime, SearchPoint]] = []  # of the round under way
        self.round = 0

    def run(self, worker: int, work: float, bound: float, rng: np.random.Generator) -> Finding:
        """Each cooling starts from the LP's point, and is then crossed with the best point."""
        ranked = sorted(self.ranks, key=self.ranks.__getitem__)
        size = len(self.rounded)
        stage = min(self.round, len(RegimeTuning.coolings) - 1)
        count = max(
            min(RegimeTuning.coolings[stage], int(work / (RegimeTuning.min_work * size))), 1
        )
        places = [worker + self.workers * k for k in range(count)]
        if stage == len(RegimeTuning.coolings) - 1:
            places = [
                worker // 2 + (worker == self.workers - 1) * int(rng.integers(len(ranked) // 2))
            ]
        best = self.start
        is_own = False
        spent = 0.0
        for regime in (ranked[place % len(ranked)] for place in places):
            duals = self.duals.copy()
            first = regime.temperature * self.benefit
            cooling = Cooling(
                first, first / RegimeTuning.cooling, (1 - RegimeTuning.mending) * work / count
            )
            relaxed = self.relaxed._replace(
                penalties=regime.penalty_factor * self.relaxed.penalties
            )
            point = self.space.point(anneal(relaxed, self.rounded, duals, cooling, rng, self.clock))
            self.results.append((regime, point))
            spent += cooling.work
            is_own |= regime.temperature > RegimeTuning.forgetting and not best.beats(point)
            best, other = sorted((point, best), key=SearchPoint.rank)
            if not other.violation and self.clock.allows(RegimeTuning.mending * cooling.work):
                x = self.crossover(best, other, relaxed.by_column.T @ (duals * self.is_long))
                cold = Cooling(cooling.last, cooling.last / 2, RegimeTuning.mending * work / count)
                crossed = self.space.point(anneal(relaxed, x, duals, cold, rng, self.clock))
                best = min(best, crossed, key=SearchPoint.rank)
                spent += cold.work
        return Finding(best, spent, is_own)

    def crossover(self, best: SearchPoint, other: SearchPoint, dual_costs: Floats) -> Mask:
        """Partition crossover (Whitley, Hains and Howe, 2009). It may miss the long rows a little.

        Where the points differ falls into components that no pair and no short row joins. Each is
        taken from the other point if that pays at the long rows' dual values.
        """
        columns = np.flatnonzero(best.x != other.x)
        pairs = self.space.program.neighbours[columns][:, columns]
        rows = self.space.sparse_columns[columns]
        graph = sp.block_array([[pairs, rows], [rows.T, None]], format="csr")
        component = import_scipy("sparse.csgraph").connected_components(graph, directed=False)[1][
            : len(columns)
        ]
        sign = 1.0 - 2.0 * best.x[columns]
        changes = sign * ((best.gains - dual_costs)[columns] + pairs @ sign / 2)
        return best.x ^ selection(
            len(best.x), columns[np.bincount(component, changes)[component] > 0]
        )

    def regroup(self, best: SearchPoint) -> None:
        super().regroup(best)
        self.round += bool(self.results)
        while self.results:
            regime, point = self.results.pop()
            self.ranks[regime] = min(self.ranks[regime], point.rank())
