"""Multilevel search for balanced cuts, as graph partitioners do it (Hendrickson and Leland, 1995).

Items that attract each other are contracted, again and again. The smallest program is annealed,
and its answer is refined on the way back. If only items that two good points keep together are
contracted, a cycle combines those points (Sanders and Schulz, 2012).
"""

from __future__ import annotations

import math

import numpy as np

from ...methods import Promise, Role
from ...relaxations.on_demand import relaxations_of
from ...runtime import costs
from ...runtime.arrays import Floats, Ints, Mask, selection
from ...runtime.compiler import kernel
from ...runtime.integers import signed
from ...runtime.sparse import Sparse, compressed, entry_rows, sp, with_values
from ...structure import traits
from ...structure.program import Program
from ..heuristic import Finding, Heuristic, Setting
from ..search_space import SearchPoint
from .lagrangian import Cooling, LagrangianProgram, anneal
from .lagrangian_program import lagrangian_program

CONTRACTION_COST = costs.Cost(300 * costs.CALL, 60.0)  # each pair, with the set-up of its annealing


class MultilevelTuning:
    max_rows, max_repelling = 8, 0.1  # of the pairs; contraction only helps those that attract
    coarsest, min_shrinking = 80, 0.9  # items; and their share that ends the contraction too
    first, last = 0.3, 0.08  # temperatures, relative to a level's mean pair
    hot = 2.0  # the first temperature of a fresh start, likewise
    work_per_item, min_work = 300.0, 3e5  # on one level
    thorough, max_thoroughness = 0.5, 8.0  # of the cycles take longer, up to so many times
    penalty_factor = 10.0  # times the usual rho, since the empty cut tempts
    combining, with_overall_best = 0.3, 0.3  # of the cycles, and of those; fresh ones keep variety


class Multilevel(Heuristic):
    name = "multilevel search"
    role = Role.DUAL_SEARCH
    share = 0.65
    workers = 2
    carries_on = True

    @staticmethod
    def can_run(program: Program) -> bool:
        return program.pairs.nnz > 0

    @staticmethod
    def promise(program: Program) -> Promise:
        """It is for a short boundary: attracting pairs, and few rows that forbid the empty cut.

        A balanced cut is the case that it was made for.
        """
        is_balanced = np.any(np.isfinite(program.lower) & np.isfinite(program.upper))
        repelling = np.count_nonzero(program.pairs.data < 0)
        attracts = repelling < MultilevelTuning.max_repelling * program.pairs.nnz
        dense_count = traits.row_order(program).dense_count
        is_plain = program.row_count == dense_count <= MultilevelTuning.max_rows
        is_sparse = relaxations_of(program).lp is not None and traits.has_free_columns(program)
        if not (is_sparse and attracts):
            return Promise.POOR
        if is_balanced and is_plain:
            return Promise.EXCELLENT
        has_demands = not program.fits(selection(program.size))
        has_few_rows = program.row_count <= traits.MAX_DENSE_ROWS
        return Promise.GOOD if has_demands and has_few_rows else Promise.POOR

    @staticmethod
    def least_work(program: Program) -> float:
        """Return the work of one cycle, whose levels together are a few times the program."""
        tuning = MultilevelTuning
        level = CONTRACTION_COST.each * program.pairs.nnz + tuning.work_per_item * program.size
        depth = math.log2(max(program.size / tuning.coarsest, 2))
        fixed = depth * (CONTRACTION_COST.fixed + tuning.min_work)
        return Heuristic.least_work(program) + fixed + 2 * level

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        relaxed = lagrangian_program(self.space)[0]
        self.relaxed = relaxed._replace(
            penalties=MultilevelTuning.penalty_factor * relaxed.penalties
        )
        self.bests: dict[int, SearchPoint] = {}  # per worker

    def run(self, worker: int, work: float, bound: float, rng: np.random.Generator) -> Finding:
        """Run fresh cycles, and some that cross the worker's best point with another."""
        found, spent = self._cycle([], work, rng)
        best = min(self.bests.get(worker, found), found, key=SearchPoint.rank)
        while spent < work and (best.violation or best.value < bound) and self.clock.allows():
            partner = self.start if rng.random() < MultilevelTuning.with_overall_best else found
            parents = [best.x, partner.x] if rng.random() < MultilevelTuning.combining else []
            found, more = self._cycle(parents, work - spent, rng)
            best = min(found, best, key=SearchPoint.rank)
            spent += more
        is_new = worker not in self.bests or best.beats(self.bests[worker])
        self.bests[worker] = best
        return Finding(best, spent, is_own=is_new)

    def _cycle(
        self, parents: list[Mask], allowed: float, rng: np.random.Generator
    ) -> tuple[SearchPoint, float]:
        """Start from the first parent, or afresh. Return the point, and the work that it took."""
        levels, clusters, x = self._coarsen(parents, rng)
        duals = np.zeros(len(self.relaxed.upper))
        spent = 0.0
        first = MultilevelTuning.first if parents else MultilevelTuning.hot
        tuning = MultilevelTuning
        works = [tuning.min_work + tuning.work_per_item * len(level.linear) for level in levels]
        thoroughness = 1.0
        if rng.random() < tuning.thorough:
            thoroughness = min(max(allowed / sum(works), 1.0), tuning.max_thoroughness)
        for level in reversed(levels):
            pair = float(np.abs(level.neighbours.data).sum()) / max(level.neighbours.nnz, 1) or 1.0
            work = thoroughness * works.pop()
            cooling = Cooling(first * pair, MultilevelTuning.last * pair, work)
            x = anneal(level, x, duals, cooling, rng, self.clock)
            x = x[clusters.pop()] if clusters else x
            first = MultilevelTuning.first
            spent += work + self._cost(level)
        return self.space.point(x), spent

    def _coarsen(
        self, parents: list[Mask], rng: np.random.Generator
    ) -> tuple[list[LagrangianProgram], list[Ints], Mask]:
        """The levels from fine to coarse, each item's cluster on the next, and a coarse start."""
        levels = [self.relaxed]
        clusters = []
        size = len(self.relaxed.linear)
        labels = np.zeros(size, dtype=np.int64)
        sizes: Floats = np.ones(size)
        for parent in reversed(parents):
            labels = 2 * labels + parent
        while len(sizes) > MultilevelTuning.coarsest and self.clock.allows(self._cost(levels[-1])):
            cluster = _clustered(
                levels[-1], labels, sizes, 2 * size / MultilevelTuning.coarsest, rng
            )
            if cluster.max() > MultilevelTuning.min_shrinking * len(sizes):
                break
            levels.append(_contracted(levels[-1], cluster))
            clusters.append(cluster)
            sizes = np.bincount(cluster, sizes).astype(float)
            finer = labels
            labels = np.zeros(len(sizes), dtype=np.int64)
            labels[cluster] = finer
        return levels, clusters, labels % 2 > 0 if parents else rng.random(len(sizes)) < 0.5

    @staticmethod
    def _cost(level: LagrangianProgram) -> float:
        return float(CONTRACTION_COST.fixed + CONTRACTION_COST.each * level.neighbours.nnz / 2)


def _clustered(
    level: LagrangianProgram, labels: Ints, sizes: Floats, largest: float, rng: np.random.Generator
) -> Ints:
    """Each item's cluster, numbered from 0."""
    leader = np.full(len(sizes), -1)
    order = rng.permutation(len(sizes))
    _join(compressed(level.neighbours), order, labels, sizes.copy(), largest, leader)
    is_leader = leader == np.arange(len(sizes))
    return (np.cumsum(is_leader) - 1)[leader]


@kernel
def _join(
    graph: Sparse, order: Ints, labels: Ints, sizes: Floats, largest: float, leader: Ints
) -> None:
    """Each item that is still alone joins the neighbour that attracts it most for its size."""
    for column in order:
        if leader[column] >= 0:
            continue
        best = column
        best_score = 0.0
        for e in range(graph.start[column], graph.start[column + 1]):
            other = (
                signed(graph.target[e]) if leader[graph.target[e]] < 0 else leader[graph.target[e]]
            )
            score = graph.value[e] / sizes[other] * (1 + 1e-9 * order[other])  # ties at random
            fits = labels[other] == labels[column] and sizes[other] + sizes[column] <= largest
            if fits and score > best_score:
                best = other
                best_score = score
        leader[column] = leader[best] = best
        sizes[best] += sizes[column] * (best != column)


def _contracted(level: LagrangianProgram, cluster: Ints) -> LagrangianProgram:
    """The pairs inside a cluster become its linear term."""
    size = len(cluster)
    count = int(cluster.max()) + 1
    members = sp.csr_array((np.ones(size), cluster, np.arange(size + 1)), shape=(size, count))
    pairs = members.T.tocsr() @ (level.neighbours @ members)
    between = with_values(pairs, pairs.data * (pairs.indices != entry_rows(pairs)))
    linear = np.bincount(cluster, level.linear) + pairs.diagonal() / 2
    between.eliminate_zeros()
    by_column = (level.by_column @ members).tocsc()
    conflict_edges = sp.csr_array((2 * count, 2 * count))
    return level._replace(
        neighbours=between, linear=linear, by_column=by_column, conflict_edges=conflict_edges
    )
