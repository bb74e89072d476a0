"""Annealing over single flips and repair chains, for any rows or none.

A repair chain flips a variable, and then, while a row of unit coefficients is violated, the
variable of that row that mends the most. The whole chain is accepted or undone. So it swaps within
a count, reroutes a path, or moves an element of an ordering. All other rows are fined.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..running.clock import Clock
from ..running.kernel_costs import CHAIN_LOOK, CHAIN_PROFIT, FLIP_TRY
from ..support.arrays import Ints, Mask, selection, unit_rows
from ..support.compiler import helper, kernel
from .annealing import Annealing, Schedule, end_sweep, tolerance
from .basics import next_random, signed
from .core import Landscape, Point
from .walk import (
    FINE,
    HEAT,
    RANDOM,
    UPHILL,
    WORK,
    Ground,
    Terrain,
    Walk,
    draw,
    fine_for,
    flip,
    keep_if_best,
    pair,
    shift,
)

FIRST, LAST = 0.16, 0.002  # uphill moves per sweep and variable
CHAIN_FIRST, CHAIN_LAST = 0.05, 0.002
LEEWAY = 0.02  # violated rows at the start, per row
LONGEST_CHAIN = 24
MOST_MENDERS = 8  # of one row that are compared


class _Chain(NamedTuple):
    is_unit: Mask  # per row
    items: Ints
    is_member: Mask
    waiting: Ints  # a stack of rows that the chain has violated


class Flips(Annealing):
    def __init__(self, landscape: Landscape, start: Point, clock: Clock) -> None:
        size, count = landscape.program.size, landscape.program.row_count
        ground = Ground(landscape, selection(count), lookups=False)
        super().__init__(ground, start, clock, FIRST * size, LAST * size)
        self.leeway = LEEWAY * count

    def run(self, lane: int, work: float, bound: float, rng: np.random.Generator) -> Point:
        x = self.start.x if self.leeway else rng.random(len(self.start.x)) < 0.5
        return self.anneal(lane, self.ground.walk_from(x, rng), work, bound, _flip_sweeps)


class RepairChains(Annealing):
    def __init__(self, landscape: Landscape, start: Point, clock: Clock) -> None:
        size, count = landscape.program.size, landscape.program.row_count
        ground = Ground(landscape, selection(count), lookups=True)
        super().__init__(ground, start, clock, CHAIN_FIRST * size, CHAIN_LAST * size)

    def run(self, lane: int, work: float, bound: float, rng: np.random.Generator) -> Point:
        rows, longest = self.ground.rows, int(np.diff(self.ground.terrain.columns.start).max())
        chain = _Chain(
            unit_rows(rows),
            np.zeros(LONGEST_CHAIN, dtype=np.int64),
            np.zeros_like(self.start.x),
            np.zeros(LONGEST_CHAIN * longest, dtype=np.int64),
        )
        walk = self.ground.walk_from(self.start.x, rng)
        return self.anneal(lane, walk, work, bound, _chain_sweeps, chain)


@kernel
def _flip_sweeps(terrain: Terrain, walk: Walk, schedule: Schedule, until: float) -> None:
    size, random, has_rows = len(walk.gain) - 1, walk.whole[RANDOM], len(walk.load) > 0
    while walk.real[WORK] < until:
        heat = walk.real[HEAT]
        for item in range(size):
            random = next_random(random)
            change = walk.sign[item] * walk.gain[item]
            room = change + tolerance(schedule, heat, random)
            if room + walk.real[FINE] <= 0:
                continue
            if has_rows:
                if fine_for(terrain, walk, item, room) >= room:
                    continue
                change -= shift(terrain, walk, item, walk.sign[item])
            flip(terrain, walk, item)
            walk.real[UPHILL] += change < 0
            if has_rows:
                keep_if_best(walk)
        keep_if_best(walk)
        walk.real[WORK] += FLIP_TRY * size
        end_sweep(terrain, walk, schedule)
    walk.whole[RANDOM] = random


@kernel
def _chain_sweeps(
    terrain: Terrain, walk: Walk, schedule: Schedule, until: float, chain: _Chain
) -> None:
    size = len(walk.gain) - 1
    while walk.real[WORK] < until:
        for _ in range(size):
            first = draw(walk, size)
            walk.whole[RANDOM] = next_random(walk.whole[RANDOM])
            allowed = tolerance(schedule, walk.real[HEAT], walk.whole[RANDOM])
            length, change = _grow(terrain, walk, chain, schedule, first)
            for k in range(length):
                item = chain.items[k]
                chain.is_member[item] = False
                if change + allowed > 0:
                    flip(terrain, walk, item)
                else:
                    shift(terrain, walk, item, -walk.sign[item])
            walk.real[UPHILL] += -allowed < change < 0
            keep_if_best(walk)
            if walk.real[WORK] > until + schedule.work / 100:  # a sweep may be long
                break
        end_sweep(terrain, walk, schedule)


@helper
def _grow(
    terrain: Terrain, walk: Walk, chain: _Chain, schedule: Schedule, item: int
) -> tuple[int, float]:
    """Shift the loads for a chain from `item`. Return its length, and what it gains after fines."""
    columns, length, height, change = terrain.columns, 0, 0, 0.0
    while item >= 0 and length < LONGEST_CHAIN:
        change += _profit(terrain, walk, chain, length, item)
        change -= shift(terrain, walk, item, walk.sign[item])
        chain.items[length], chain.is_member[item] = item, True
        length += 1
        for k in range(columns.start[item], columns.start[item + 1]):
            row = columns.target[k]
            if not terrain.lower[row] <= walk.load[row] <= terrain.upper[row]:
                chain.waiting[height] = row
                height += chain.is_unit[row]
        item = -1
        while height and item < 0:
            height -= 1
            item = _mender(terrain, walk, chain, schedule, length, chain.waiting[height])
    return length, change


@helper
def _mender(
    terrain: Terrain, walk: Walk, chain: _Chain, schedule: Schedule, length: int, row: int
) -> int:
    """The best variable that moves a violated row towards its limits, or -1."""
    rows, load = terrain.rows, walk.load[row]
    if terrain.lower[row] <= load <= terrain.upper[row]:
        return -1
    wanted = 1.0 if load < terrain.lower[row] else -1.0
    first, count = signed(rows.start[row]), signed(rows.start[row + 1] - rows.start[row])
    best, best_score, compared, place = -1, -np.inf, 0, draw(walk, count)
    for _ in range(count):
        place = place + 1 if place + 1 < count else 0
        item = signed(rows.target[first + place])
        walk.real[WORK] += CHAIN_LOOK
        if walk.sign[item] * rows.value[first + place] != wanted or chain.is_member[item]:
            continue
        walk.whole[RANDOM] = next_random(walk.whole[RANDOM])
        score = tolerance(schedule, walk.real[HEAT], walk.whole[RANDOM])
        score += _profit(terrain, walk, chain, length, item)
        score -= fine_for(terrain, walk, item, score - best_score)
        if score > best_score:
            best, best_score = item, score
        compared += 1
        if compared == MOST_MENDERS:
            break
    return best


@helper
def _profit(terrain: Terrain, walk: Walk, chain: _Chain, length: int, item: int) -> float:
    """What flipping `item` adds to the objective, after the chain's flips."""
    gain = walk.gain[item]
    for k in range(length):
        gain += walk.sign[chain.items[k]] * pair(terrain, item, chain.items[k])
    walk.real[WORK] += CHAIN_PROFIT.fixed + CHAIN_PROFIT.each * length
    return float(walk.sign[item] * gain)
