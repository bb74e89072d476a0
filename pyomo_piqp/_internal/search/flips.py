"""Annealing over single flips and repair chains, for any rows or none.

A repair chain flips a variable, and then, while a row of unit coefficients is violated, the
variable of that row that repairs the most. The whole chain is accepted or undone. So it swaps
within a count, reroutes a path, or moves an element of an ordering. All other rows are penalised.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..normal.kinds import Kind
from ..running.kernel_costs import CHAIN_LOOK, CHAIN_PROFIT, FLIP_TRY
from ..support.arrays import Ints, Mask, selection, unit_rows
from ..support.compiler import helper, kernel
from .annealing import Annealing, Schedule, end_sweep, tolerance
from .basics import next_random, signed
from .core import Point
from .heuristic import Setting
from .walk import (
    PenalisedProgram,
    Walk,
    WalkSpace,
    draw,
    flip,
    keep_if_best,
    pair,
    penalty_for,
    shift,
)

FIRST, LAST = 0.16, 0.002  # uphill moves per sweep and variable
CHAIN_FIRST, CHAIN_LAST = 0.05, 0.002
LEEWAY = 0.02  # violated rows at the start, per row
LONGEST_CHAIN = 24
MOST_REPAIRS = 8  # of one row that are compared


class _Trajectory(NamedTuple):
    is_unit: Mask  # per row
    items: Ints
    is_member: Mask
    waiting: Ints  # a stack of rows that the chain has violated


class Flips(Annealing):
    name = "flip annealing"

    @staticmethod
    def applies(setting: Setting) -> bool:
        is_plain = not (setting.has_groups or setting.has_conflict_graph)
        has_loose_rows = not setting.program.row_count or setting.unstructured.any()
        return bool(has_loose_rows or (setting.is_rugged and is_plain))

    def __init__(self, setting: Setting) -> None:
        size, count = setting.program.size, setting.program.row_count
        walks = WalkSpace(setting.space, selection(count), lookups=False)
        super().__init__(setting, walks, FIRST * size, LAST * size)
        self.leeway = LEEWAY * count

    def run(self, lane: int, work: float, bound: float, rng: np.random.Generator) -> Point:
        x = self.start.x if self.leeway else rng.random(len(self.start.x)) < 0.5
        return self.anneal(lane, self.walks.walk_from(x, rng), work, bound, _flip_sweeps)


class RepairChains(Annealing):
    name = "repair chains 2"

    @staticmethod
    def applies(setting: Setting) -> bool:
        program = setting.program
        has_others = setting.has_groups or Flips.applies(setting)
        is_partial = has_others and setting.grouped < 1 and Kind.CHOOSE_ONE in program.kinds.of_row
        return bool(is_partial or (unit_rows(program.rows) & setting.unstructured).any())

    def __init__(self, setting: Setting) -> None:
        size, count = setting.program.size, setting.program.row_count
        walks = WalkSpace(setting.space, selection(count), lookups=True)
        super().__init__(setting, walks, CHAIN_FIRST * size, CHAIN_LAST * size)

    def run(self, lane: int, work: float, bound: float, rng: np.random.Generator) -> Point:
        rows, longest = self.walks.rows, int(np.diff(self.walks.compiled.columns.start).max())
        chain = _Trajectory(
            unit_rows(rows),
            np.zeros(LONGEST_CHAIN, dtype=np.int64),
            np.zeros_like(self.start.x),
            np.zeros(LONGEST_CHAIN * longest, dtype=np.int64),
        )
        walk = self.walks.walk_from(self.start.x, rng)
        return self.anneal(lane, walk, work, bound, _chain_sweeps, chain)


@kernel
def _flip_sweeps(program: PenalisedProgram, walk: Walk, schedule: Schedule, until: float) -> None:
    size, random, has_rows = len(walk.gain) - 1, walk.now.random, len(walk.activity) > 0
    while walk.now.work < until:
        temperature = walk.now.temperature
        for item in range(size):
            random = next_random(random)
            change = walk.sign[item] * walk.gain[item]
            room = change + tolerance(schedule, temperature, random)
            if room + walk.now.penalty <= 0:
                continue
            if has_rows:
                if penalty_for(program, walk, item, room) >= room:
                    continue
                change -= shift(program, walk, item, walk.sign[item])
            flip(program, walk, item)
            walk.now.worsening_moves += change < 0
            if has_rows:
                keep_if_best(walk)
        keep_if_best(walk)
        walk.now.work += FLIP_TRY * size
        end_sweep(program, walk, schedule)
    walk.now.random = random


@kernel
def _chain_sweeps(
    program: PenalisedProgram, walk: Walk, schedule: Schedule, until: float, chain: _Trajectory
) -> None:
    size = len(walk.gain) - 1
    while walk.now.work < until:
        for _ in range(size):
            first = draw(walk, size)
            walk.now.random = next_random(walk.now.random)
            allowed = tolerance(schedule, walk.now.temperature, walk.now.random)
            length, change = _grow(program, walk, chain, schedule, first)
            for k in range(length):
                item = chain.items[k]
                chain.is_member[item] = False
                if change + allowed > 0:
                    flip(program, walk, item)
                else:
                    shift(program, walk, item, -walk.sign[item])
            walk.now.worsening_moves += -allowed < change < 0
            keep_if_best(walk)
            if walk.now.work > until + schedule.work / 100:  # a sweep may be long
                break
        end_sweep(program, walk, schedule)


@helper
def _grow(
    program: PenalisedProgram, walk: Walk, chain: _Trajectory, schedule: Schedule, item: int
) -> tuple[int, float]:
    """Shift the activities for a chain from `item`. Return its length and its penalised gain."""
    columns, length, height, change = program.columns, 0, 0, 0.0
    while item >= 0 and length < LONGEST_CHAIN:
        change += _profit(program, walk, chain, length, item)
        change -= shift(program, walk, item, walk.sign[item])
        chain.items[length], chain.is_member[item] = item, True
        length += 1
        for k in range(columns.start[item], columns.start[item + 1]):
            row = columns.target[k]
            if not program.lower[row] <= walk.activity[row] <= program.upper[row]:
                chain.waiting[height] = row
                height += chain.is_unit[row]
        item = -1
        while height and item < 0:
            height -= 1
            item = _repair(program, walk, chain, schedule, length, chain.waiting[height])
    return length, change


@helper
def _repair(
    program: PenalisedProgram,
    walk: Walk,
    chain: _Trajectory,
    schedule: Schedule,
    length: int,
    row: int,
) -> int:
    """The best variable that moves a violated row towards its limits, or -1."""
    rows, activity = program.rows, walk.activity[row]
    if program.lower[row] <= activity <= program.upper[row]:
        return -1
    wanted = 1.0 if activity < program.lower[row] else -1.0
    first, count = signed(rows.start[row]), signed(rows.start[row + 1] - rows.start[row])
    best, best_score, compared, place = -1, -np.inf, 0, draw(walk, count)
    for _ in range(count):
        place = place + 1 if place + 1 < count else 0
        item = signed(rows.target[first + place])
        walk.now.work += CHAIN_LOOK
        if walk.sign[item] * rows.value[first + place] != wanted or chain.is_member[item]:
            continue
        walk.now.random = next_random(walk.now.random)
        score = tolerance(schedule, walk.now.temperature, walk.now.random)
        score += _profit(program, walk, chain, length, item)
        score -= penalty_for(program, walk, item, score - best_score)
        if score > best_score:
            best, best_score = item, score
        compared += 1
        if compared == MOST_REPAIRS:
            break
    return best


@helper
def _profit(
    program: PenalisedProgram, walk: Walk, chain: _Trajectory, length: int, item: int
) -> float:
    """What flipping `item` adds to the objective, after the chain's flips."""
    gain = walk.gain[item]
    for k in range(length):
        gain += walk.sign[chain.items[k]] * pair(program, item, chain.items[k])
    walk.now.work += CHAIN_PROFIT.fixed + CHAIN_PROFIT.each * length
    return float(walk.sign[item] * gain)
