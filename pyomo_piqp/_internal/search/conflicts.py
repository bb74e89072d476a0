"""Tabu search that never violates a conflict: drop an item, or add one and evict its single rival.

Each item's chosen rivals are counted and summed, so the single one is known at once. Pairs and
cliques become one graph of rivals. All other rows are fined.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..normal.kinds import Kind
from ..normal.program import Program
from ..running.clock import Clock
from ..running.kernel_costs import CONFLICT_SCAN, EVICTION_TRY
from ..support.arrays import Ints, Mask, Sparse, selection, sp, with_values
from ..support.compiler import helper, kernel
from .annealing import SLICE
from .basics import signed
from .core import Landscape, Point
from .move import Move
from .walk import (
    FINE,
    LAST_GAIN,
    MOVES,
    RECORD,
    VALUE,
    VIOLATED,
    WORK,
    Ground,
    Terrain,
    Walk,
    adjust_rates,
    draw,
    flip,
    keep_if_best,
    pair,
    shift,
    with_spare_line,
)

LONGEST_CLIQUE = 64  # a longer one is fined, since its pairs would be too many
PATIENCE = 1500  # moves without progress, before a kick
MOST_KICK = 12  # items forced in
TENURE, SHORT_TENURE = 12, 4  # at most, for an item that has left and for one that has joined
RATE_STEP = 0.05


class _Rivalry(NamedTuple):
    rivals: Sparse
    chosen: Ints  # how many of each item's rivals are
    total: Ints  # the sum of their numbers
    rests_until: Ints


def kept_conflicts(program: Program) -> Mask:
    short = np.diff(program.rows.indptr) <= LONGEST_CLIQUE
    return short & (program.kinds.of_row == Kind.CONFLICT)


class Conflicts(Move):
    def __init__(self, landscape: Landscape, start: Point, clock: Clock) -> None:
        program, self.clock, self.start = landscape.program, clock, start
        kept = kept_conflicts(program)
        self.ground = Ground(landscape, kept, lookups=True)
        rows = program.rows[np.flatnonzero(kept)]
        cliques = with_values(rows, np.ones(rows.nnz))
        above = sp.triu(cliques.T @ cliques, k=1, format="csr")
        self.rivals = with_spare_line(sp.csr_array(above + above.T))

    def run(self, lane: int, work: float, bound: float, rng: np.random.Generator) -> Point:
        size = len(self.start.x)
        walk = self.ground.walk_from(selection(size), rng)
        rivalry = _Rivalry(self.rivals, *np.zeros((3, size + 1), dtype=np.int64))
        while walk.real[WORK] < work and walk.real[RECORD] < bound and self.clock.allows(SLICE):
            _search(self.ground.terrain, walk, rivalry, min(walk.real[WORK] + SLICE, work))
        return self.ground.result(walk)


@kernel
def _search(terrain: Terrain, walk: Walk, rivalry: _Rivalry, until: float) -> None:
    peak = -np.inf  # since the last kick
    while walk.real[WORK] < until:
        walk.whole[MOVES] += 1
        if walk.whole[MOVES] - walk.whole[LAST_GAIN] > PATIENCE:
            _kick(terrain, walk, rivalry)
            walk.whole[LAST_GAIN], peak = walk.whole[MOVES], -np.inf
        for item in _best_move(terrain, walk, rivalry):
            _toggle(terrain, walk, rivalry, item)
        keep_if_best(walk)
        if not walk.whole[VIOLATED] and walk.real[VALUE] > peak:
            if peak > -np.inf:
                walk.whole[LAST_GAIN] = walk.whole[MOVES]
            peak = walk.real[VALUE]
        adjust_rates(terrain, walk, RATE_STEP, 0.0)


@helper
def _best_move(terrain: Terrain, walk: Walk, rivalry: _Rivalry) -> tuple[int, int]:
    """The item to evict and the item to flip. Either may be the spare variable."""
    spare, now = len(walk.gain) - 1, walk.whole[MOVES]
    best_score, best_rival, best_item, item = -np.inf, spare, spare, draw(walk, spare)
    for _ in range(spare):
        item = item + 1 if item + 1 < spare else 0
        if rivalry.chosen[item] > 1:
            continue
        rival = rivalry.total[item] if rivalry.chosen[item] else spare
        change = walk.sign[item] * walk.gain[item] - walk.gain[rival] - pair(terrain, rival, item)
        walk.real[WORK] += EVICTION_TRY
        resting = max(rivalry.rests_until[item], rivalry.rests_until[rival]) > now
        record = walk.real[VALUE] + change > walk.real[RECORD]
        if change + walk.real[FINE] <= best_score or (resting and not record):
            continue
        change -= shift(terrain, walk, rival, -1.0) + shift(terrain, walk, item, walk.sign[item])
        if change > best_score and not (resting and walk.whole[VIOLATED]):
            best_score, best_rival, best_item = change, rival, item
        shift(terrain, walk, item, -walk.sign[item])
        shift(terrain, walk, rival, 1.0)
    walk.real[WORK] += CONFLICT_SCAN.fixed + CONFLICT_SCAN.each * spare
    return best_rival, best_item


@helper
def _kick(terrain: Terrain, walk: Walk, rivalry: _Rivalry) -> None:
    rivals = rivalry.rivals
    for _ in range(1 + draw(walk, MOST_KICK)):
        item = draw(walk, len(walk.gain) - 1)
        for e in range(rivals.start[item], rivals.start[item + 1]):
            if walk.sign[rivals.target[e]] < 0:
                _toggle(terrain, walk, rivalry, signed(rivals.target[e]))
        _toggle(terrain, walk, rivalry, item)


@helper
def _toggle(terrain: Terrain, walk: Walk, rivalry: _Rivalry, item: int) -> None:
    if item == len(walk.gain) - 1:
        return
    rivals, step = rivalry.rivals, int(walk.sign[item])
    shift(terrain, walk, item, walk.sign[item])
    flip(terrain, walk, item)
    for e in range(rivals.start[item], rivals.start[item + 1]):
        rivalry.chosen[rivals.target[e]] += step
        rivalry.total[rivals.target[e]] += step * item
    walk.real[WORK] += rivals.start[item + 1] - rivals.start[item]
    tenure = SHORT_TENURE if step > 0 else TENURE
    rivalry.rests_until[item] = walk.whole[MOVES] + 2 + draw(walk, tenure)
