"""A point that moves over all variables, with fines for the rows that its moves do not keep.

These are the parts that the kernels of the moves share. One spare variable, without pairs or rows,
stands for "no variable".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..running.kernel_costs import FLIP, NEW_RATE, SHIFT, TRIAL_FINE
from ..support.arrays import (
    Floats,
    Ints,
    Mask,
    Matrix,
    SingleTable,
    Sparse,
    compressed,
    whole_rows,
)
from ..support.compiler import helper
from .basics import excess, next_random, signed
from .core import Landscape, Point

MOST_TABLE = 3000  # variables; above this, pairs are looked up by bisection
DRIFT = 1e-9  # allowed to the running loads of rows that are not whole
LEAST_RATE, MOST_RATE = 1e-4, 1e6  # of the rate at which a row starts

# The entries of `Walk.real`, and those of `Walk.whole`:
VALUE, RECORD, FINE, FIRST_RATE, WORK, FOUND_AT, HEAT, UPHILL = range(8)
VIOLATED, CHANGED, RANDOM, MOVES, LAST_GAIN = range(5)


class Terrain(NamedTuple):
    graph: Sparse
    table: SingleTable  # the same pairs, or empty
    rows: Sparse  # those that are fined
    columns: Sparse
    lower: Floats
    upper: Floats


class Walk(NamedTuple):
    sign: Floats  # +1 if a flip turns the variable on, -1 if off
    gain: Floats
    load: Floats
    rate: Floats  # the fine per unit of a row's violation
    best: Mask  # the best feasible point so far
    changed: Ints  # the variables flipped since then,
    is_changed: Mask  # and the same as a mask
    real: Floats
    whole: Ints


class Ground:
    """A landscape's `Terrain` for a move that keeps some of the rows by itself."""

    def __init__(self, landscape: Landscape, kept: Mask, lookups: bool) -> None:
        program, self.landscape = landscape.program, landscape
        self.fined = np.flatnonzero(~kept[landscape.order])
        self.rows = landscape.rows[self.fined]
        drift = DRIFT * ~whole_rows(program.rows)[landscape.order[self.fined]]
        table = np.zeros((0, 0), dtype=np.float32)
        if lookups and program.size <= MOST_TABLE and program.magnitude < np.finfo(np.float32).max:
            table = np.pad(program.neighbours.astype(np.float32).toarray(), (0, 1))
        self.terrain = Terrain(
            with_spare_line(program.neighbours),
            table,
            compressed(self.rows),
            with_spare_line(self.rows.tocsc()),
            landscape.lower[self.fined] - drift,
            landscape.upper[self.fined] + drift,
        )

    def walk_from(self, x: Mask, rng: np.random.Generator) -> Walk:
        point, size = self.landscape.point(x), len(x) + 1
        load, rate = point.load[self.fined], float(np.abs(point.gains).mean()) or 1.0
        over = np.maximum(np.maximum(load - self.terrain.upper, self.terrain.lower - load), 0)
        real, whole = np.zeros(UPHILL + 1), np.zeros(LAST_GAIN + 1, dtype=np.int64)
        real[[VALUE, RECORD, FINE, FIRST_RATE]] = point.value, -np.inf, rate * over.sum(), rate
        whole[[VIOLATED, RANDOM]] = np.count_nonzero(over), rng.integers(2**62)
        return Walk(
            sign=np.append(1.0 - 2.0 * x, 1.0),
            gain=np.append(point.gains, 0.0),
            load=load,
            rate=np.full(len(load), rate),
            best=np.append(x, False),
            changed=np.zeros(size, dtype=np.int64),
            is_changed=np.zeros(size, dtype=np.bool_),
            real=real,
            whole=whole,
        )

    def result(self, walk: Walk) -> Point:
        """The best feasible point, or where the walk stands if it met none."""
        x = walk.best if walk.real[RECORD] > -np.inf else walk.sign < 0
        return self.landscape.point(x[:-1].copy())


def with_spare_line(matrix: Matrix) -> Sparse:
    start, target, value = compressed(matrix)
    return Sparse(np.append(start, start[-1]), target, value)


@helper
def flip(terrain: Terrain, walk: Walk, item: int) -> None:
    """Flip a variable whose rows `shift` has already seen to."""
    sign, graph, gain = walk.sign[item], terrain.graph, walk.gain
    if item == len(gain) - 1:
        return
    walk.real[VALUE] += sign * gain[item]
    walk.sign[item] = -sign
    for e in range(graph.start[item], graph.start[item + 1]):
        gain[graph.target[e]] += sign * graph.value[e]
    walk.real[WORK] += FLIP.fixed + FLIP.each * (graph.start[item + 1] - graph.start[item])
    if not walk.is_changed[item]:
        walk.is_changed[item], walk.changed[walk.whole[CHANGED]] = True, item
        walk.whole[CHANGED] += 1


@helper
def shift(terrain: Terrain, walk: Walk, item: int, sign: float) -> float:
    """Add a variable's column to the loads, or take it off. Return the change of the fines."""
    columns, more, violated = terrain.columns, 0.0, 0
    for k in range(columns.start[item], columns.start[item + 1]):
        row = columns.target[k]
        before = excess(walk.load[row], terrain.lower[row], terrain.upper[row])
        walk.load[row] += sign * columns.value[k]
        after = excess(walk.load[row], terrain.lower[row], terrain.upper[row])
        more += walk.rate[row] * (after - before)
        violated += (after > 0) - (before > 0)
    walk.whole[VIOLATED] += violated
    walk.real[FINE] += more
    walk.real[WORK] += SHIFT.fixed + SHIFT.each * (columns.start[item + 1] - columns.start[item])
    return more


@helper
def fine_for(terrain: Terrain, walk: Walk, item: int, most: float) -> float:
    """What flipping a variable would add to the fines, or anything above `most` if it is more."""
    columns, sign, more = terrain.columns, walk.sign[item], 0.0
    first = last = columns.start[item]
    hopeless = most + walk.real[FINE]
    while last < columns.start[item + 1] and more <= hopeless:
        row = columns.target[last]
        load, lower, upper = walk.load[row], terrain.lower[row], terrain.upper[row]
        after = excess(load + sign * columns.value[last], lower, upper)
        more += walk.rate[row] * (after - excess(load, lower, upper))
        last += np.uint32(1)
    walk.real[WORK] += TRIAL_FINE.fixed + TRIAL_FINE.each * (last - first)
    return more


@helper
def keep_if_best(walk: Walk) -> None:
    if walk.whole[VIOLATED] or walk.real[VALUE] <= walk.real[RECORD]:
        return
    walk.real[RECORD], walk.real[FOUND_AT] = walk.real[VALUE], walk.real[WORK]
    for k in range(walk.whole[CHANGED]):
        item = walk.changed[k]
        walk.best[item], walk.is_changed[item] = walk.sign[item] < 0, False
    walk.whole[CHANGED] = 0


@helper
def adjust_rates(terrain: Terrain, walk: Walk, step: float, allowed: float) -> None:
    """All rates rise while more than `allowed` rows are violated, and else fall.

    Those of the violated rows rise once more, so that each row finds its own level.
    """
    common = 1 + step if walk.whole[VIOLATED] > allowed else 1 - step
    least, most = LEAST_RATE * walk.real[FIRST_RATE], MOST_RATE * walk.real[FIRST_RATE]
    total = 0.0
    for row in range(len(walk.rate)):
        over = excess(walk.load[row], terrain.lower[row], terrain.upper[row])
        rate = walk.rate[row] * common * (1 + step if over > 0 else 1.0)
        walk.rate[row] = min(max(rate, least), most)
        total += walk.rate[row] * over
    walk.real[FINE] = total
    walk.real[WORK] += NEW_RATE * len(walk.rate)


@helper
def pair(terrain: Terrain, a: int, b: int) -> float:
    if len(terrain.table):
        return float(terrain.table[a, b])
    graph = terrain.graph
    low, high = signed(graph.start[a]), signed(graph.start[a + 1])
    while low < high:
        middle = (low + high) // 2
        if graph.target[middle] == b:
            return float(graph.value[middle])
        if graph.target[middle] < b:
            low = middle + 1
        else:
            high = middle
    return 0.0


@helper
def draw(walk: Walk, count: int) -> int:
    """A random number from 0 to count - 1."""
    walk.whole[RANDOM] = next_random(walk.whole[RANDOM])
    return int((walk.whole[RANDOM] >> 33 & 0x7FFFFFFF) * count >> 31)
