"""Tabu search that never violates a conflict: drop an item, or add one and evict its single rival.

Each item's chosen rivals are counted and summed, so the single one is known at once. Pairs and
cliques become one graph of rivals. All other rows are penalised.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..running.costs import Cost
from ..support.arrays import Ints, selection
from ..support.compiler import helper, kernel
from ..support.integers import signed
from ..support.sparse import Sparse, sp, with_values
from .annealing import SLICE
from .core import Point
from .heuristic import Heuristic, Setting
from .walk import (
    PenalisedProgram,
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

CONFLICT_SCAN_COST = Cost(50.0, 1.0)  # each item
EVICTION_TRY_COST = 12.0


class Tuning:
    patience = 1500  # moves without progress, before a perturbation
    most_perturbation = 12  # items forced in; each also evicts its rivals
    tenure, short_tenure = 12, 4  # at most, after leaving and after joining: few items are chosen
    weight_step = 0.05  # a penalty doubles within about a tenure


class _Rivalry(NamedTuple):
    rivals: Sparse
    chosen: Ints  # how many of each item's rivals are
    total: Ints  # the sum of their numbers
    tabu_until: Ints


class Conflicts(Heuristic):
    name = "conflict tabu search"

    @staticmethod
    def applies(setting: Setting) -> bool:
        return setting.has_conflict_graph

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.walks = WalkSpace(setting.space, setting.conflicts, lookups=True)
        rows = setting.program.rows[np.flatnonzero(setting.conflicts)]
        cliques = with_values(rows, np.ones(rows.nnz))
        above = sp.triu(cliques.T @ cliques, k=1, format="csr")
        self.rivals = with_spare_line(sp.csr_array(above + above.T))

    def run(self, lane: int, work: float, bound: float, rng: np.random.Generator) -> Point:
        size = len(self.start.x)
        walk = self.walks.walk_from(selection(size), rng)
        rivalry = _Rivalry(self.rivals, *np.zeros((3, size + 1), dtype=np.int64))
        while walk.now.work < work and walk.now.best_value < bound and self.clock.allows(SLICE):
            _search(self.walks.compiled, walk, rivalry, min(walk.now.work + SLICE, work))
        return self.walks.result(walk)


@kernel
def _search(program: PenalisedProgram, walk: Walk, rivalry: _Rivalry, until: float) -> None:
    peak = -np.inf  # since the last perturbation
    while walk.now.work < until:
        walk.now.moves += 1
        if walk.now.moves - walk.now.last_gain > Tuning.patience:
            _perturbation(program, walk, rivalry)
            walk.now.last_gain, peak = walk.now.moves, -np.inf
        for item in _best_move(program, walk, rivalry):
            _toggle(program, walk, rivalry, item)
        keep_if_best(walk)
        if not walk.now.violated_rows and walk.now.value > peak:
            if peak > -np.inf:
                walk.now.last_gain = walk.now.moves
            peak = walk.now.value
        adjust_weights(program, walk, Tuning.weight_step, 0.0)


@helper
def _best_move(program: PenalisedProgram, walk: Walk, rivalry: _Rivalry) -> tuple[int, int]:
    """The item to evict and the item to flip. Either may be the spare variable."""
    spare, now = len(walk.gain) - 1, walk.now.moves
    best_score, best_rival, best_item, item = -np.inf, spare, spare, draw(walk, spare)
    for _ in range(spare):
        item = item + 1 if item + 1 < spare else 0
        if rivalry.chosen[item] > 1:
            continue
        rival = rivalry.total[item] if rivalry.chosen[item] else spare
        change = walk.sign[item] * walk.gain[item] - walk.gain[rival] - pair(program, rival, item)
        walk.now.work += EVICTION_TRY_COST
        is_tabu = max(rivalry.tabu_until[item], rivalry.tabu_until[rival]) > now
        record = walk.now.value + change > walk.now.best_value
        if change + walk.now.penalty <= best_score or (is_tabu and not record):
            continue
        change -= shift(program, walk, rival, -1.0) + shift(program, walk, item, walk.sign[item])
        if change > best_score and not (is_tabu and walk.now.violated_rows):
            best_score, best_rival, best_item = change, rival, item
        shift(program, walk, item, -walk.sign[item])
        shift(program, walk, rival, 1.0)
    walk.now.work += CONFLICT_SCAN_COST.fixed + CONFLICT_SCAN_COST.each * spare
    return best_rival, best_item


@helper
def _perturbation(program: PenalisedProgram, walk: Walk, rivalry: _Rivalry) -> None:
    rivals = rivalry.rivals
    for _ in range(1 + draw(walk, Tuning.most_perturbation)):
        item = draw(walk, len(walk.gain) - 1)
        for e in range(rivals.start[item], rivals.start[item + 1]):
            if walk.sign[rivals.target[e]] < 0:
                _toggle(program, walk, rivalry, signed(rivals.target[e]))
        _toggle(program, walk, rivalry, item)


@helper
def _toggle(program: PenalisedProgram, walk: Walk, rivalry: _Rivalry, item: int) -> None:
    if item == len(walk.gain) - 1:
        return
    rivals, step = rivalry.rivals, int(walk.sign[item])
    shift(program, walk, item, walk.sign[item])
    flip(program, walk, item)
    for e in range(rivals.start[item], rivals.start[item + 1]):
        rivalry.chosen[rivals.target[e]] += step
        rivalry.total[rivals.target[e]] += step * item
    walk.now.work += rivals.start[item + 1] - rivals.start[item]
    tenure = Tuning.short_tenure if step > 0 else Tuning.tenure
    rivalry.tabu_until[item] = walk.now.moves + 2 + draw(walk, tenure)
