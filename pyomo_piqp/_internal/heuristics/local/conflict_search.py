"""Tabu search that never violates a conflict: drop an item, or add one and evict another.

Pairs and cliques become one conflict graph. The chosen neighbours of each item in that graph are
counted and summed, so a single one is known at once. All other rows are penalised.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...methods import Promise
from ...runtime.arrays import Floats, Ints, selection
from ...runtime.compiler import helper, kernel
from ...runtime.costs import Cost
from ...runtime.integers import signed
from ...runtime.sparse import Sparse
from ...structure import traits
from ...structure.linear_rows import conflict_graph
from ...structure.program import Program
from ..heuristic import Finding, Heuristic, Setting
from .walk import (
    PenalisedProgram,
    TabuPhase,
    Walk,
    WalkSpace,
    adjust_weights,
    draw,
    flip,
    keep_if_best,
    pair,
    shift,
    with_spare_line,
)

CONFLICT_SCAN_COST = Cost(50.0, 3.0)  # each item
EVICTION_TRY_COST = 9.0


class ConflictTuning:
    patience = 400  # moves without progress, before a perturbation
    max_perturbation = 12  # items forced in; each also evicts its neighbours
    tenures = (9, 14, 24)  # at most, after leaving; each perturbation draws one
    short_tenure = 8  # after joining. With less, a small selection is never left behind
    credit = 2.0  # of a budget's penalty weight, for each unit saved; else swaps waste its room
    weight_step = 0.01  # per move; slow, since the weight also serves as a dual value


class _ConflictCounts(NamedTuple):
    conflict_edges: Sparse
    has_pairs: bool  # between neighbours. Presolve has removed those, as a rule
    usage: Floats  # of each item in the first penalised row, if that is a budget
    chosen: Ints  # how many of each item's neighbours are
    total: Ints  # the sum of their numbers
    tabu_until: Ints
    open: Ints  # scratch for the items with at most one chosen neighbour
    now: TabuPhase


class ConflictSearch(Heuristic):
    name = "conflict tabu search"

    @staticmethod
    def can_run(program: Program) -> bool:
        return bool(traits.short_conflicts(program).any())

    @staticmethod
    def promise(program: Program) -> Promise:
        suits = traits.has_conflict_graph(program) and not traits.is_mostly_defined(program)
        return Promise.GOOD if suits else Promise.POOR

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        conflicts = traits.short_conflicts(setting.program)
        graph = conflict_graph(abs(setting.program.rows[np.flatnonzero(conflicts)]))
        self.conflict_edges = with_spare_line(graph)
        self.has_pairs = bool(graph.multiply(setting.program.pairs).nnz)
        self.walks = WalkSpace(setting.space, conflicts, lookups=self.has_pairs)
        self.usage = np.zeros(setting.program.size + 1)
        first = self.walks.penalised[:1]
        is_capped = setting.program.is_budget & ~np.isfinite(setting.program.lower)
        if is_capped[setting.space.order[first]].any():
            self.usage[:-1] = self.walks.rows[:1].toarray()[0]

    def run(self, worker: int, work: float, bound: float, rng: np.random.Generator) -> Finding:
        size = len(self.start.x)
        walk = self.walks.walk_from(selection(size), rng)
        chosen, total, tabu_until, scratch = np.zeros((4, size + 1), dtype=np.int64)
        counts = _ConflictCounts(
            self.conflict_edges,
            self.has_pairs,
            self.usage,
            chosen,
            total,
            tabu_until,
            scratch,
            TabuPhase(peak=-np.inf, tenure=ConflictTuning.tenures[1]),
        )
        return self.walks.search(_search, walk, counts, work, bound, self.clock)


@kernel
def _search(program: PenalisedProgram, walk: Walk, counts: _ConflictCounts, until: float) -> None:
    while walk.now.work < until:
        walk.now.moves += 1
        if walk.now.moves - walk.now.last_gain > ConflictTuning.patience:
            _perturbation(program, walk, counts)
            walk.now.last_gain = walk.now.moves
            counts.now.peak = -np.inf
            counts.now.tenure = ConflictTuning.tenures[draw(walk, len(ConflictTuning.tenures))]
        for column in _best_move(program, walk, counts):
            _toggle(program, walk, counts, column)
        keep_if_best(walk)
        if not walk.now.violated_rows and walk.now.value > counts.now.peak:
            walk.now.last_gain = walk.now.moves
            counts.now.peak = walk.now.value
        adjust_weights(program, walk, ConflictTuning.weight_step, 0.0)


@helper
def _best_move(program: PenalisedProgram, walk: Walk, counts: _ConflictCounts) -> tuple[int, int]:
    """The item to evict and the item to flip. Either may be the spare variable."""
    spare = len(walk.gain) - 1
    now = walk.now.moves
    best_score = -np.inf
    best_neighbour = spare
    best_column = spare
    count = np.uint32(0)
    for each in range(np.uint32(spare)):  # without a branch
        counts.open[count] = each
        count += np.uint32(counts.chosen[each] <= 1)
    dual_value = ConflictTuning.credit * walk.weight[0] if len(walk.weight) else 0.0
    place = draw(walk, signed(int(count)))
    for _ in range(count):
        place = place + 1 if place + 1 < count else 0
        column = counts.open[place]
        neighbour = counts.total[column] if counts.chosen[column] else spare
        change = walk.sign[column] * walk.gain[column] - walk.gain[neighbour]
        if counts.has_pairs:
            change -= pair(program, neighbour, column)
        is_tabu = max(counts.tabu_until[column], counts.tabu_until[neighbour]) > now
        record = walk.now.value + change > walk.now.best_value
        change -= dual_value * (walk.sign[column] * counts.usage[column] - counts.usage[neighbour])
        if change + walk.now.penalty <= best_score or (is_tabu and not record):
            continue
        change -= shift(program, walk, neighbour, -1.0) + shift(
            program, walk, column, walk.sign[column]
        )
        if change > best_score and not (is_tabu and walk.now.violated_rows):
            best_score = change
            best_neighbour = neighbour
            best_column = column
        shift(program, walk, column, -walk.sign[column])
        shift(program, walk, neighbour, 1.0)
    walk.now.work += CONFLICT_SCAN_COST.fixed + CONFLICT_SCAN_COST.each * spare
    walk.now.work += EVICTION_TRY_COST * count
    return best_neighbour, best_column


@helper
def _perturbation(program: PenalisedProgram, walk: Walk, counts: _ConflictCounts) -> None:
    conflict_edges = counts.conflict_edges
    for _ in range(1 + draw(walk, ConflictTuning.max_perturbation)):
        column = draw(walk, len(walk.gain) - 1)
        for e in range(conflict_edges.start[column], conflict_edges.start[column + 1]):
            if walk.sign[conflict_edges.target[e]] < 0:
                _toggle(program, walk, counts, signed(conflict_edges.target[e]))
        _toggle(program, walk, counts, column)


@helper
def _toggle(program: PenalisedProgram, walk: Walk, counts: _ConflictCounts, column: int) -> None:
    if column == len(walk.gain) - 1:
        return
    conflict_edges = counts.conflict_edges
    step = int(walk.sign[column])
    shift(program, walk, column, walk.sign[column])
    flip(program, walk, column)
    for e in range(conflict_edges.start[column], conflict_edges.start[column + 1]):
        counts.chosen[conflict_edges.target[e]] += step
        counts.total[conflict_edges.target[e]] += step * column
    walk.now.work += conflict_edges.start[column + 1] - conflict_edges.start[column]
    tenure = ConflictTuning.short_tenure if step > 0 else counts.now.tenure
    counts.tabu_until[column] = walk.now.moves + 2 + draw(walk, tenure)
