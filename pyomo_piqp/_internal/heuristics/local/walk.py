"""A point that moves over all variables, with penalties for the rows that its moves do not keep.

These are the parts that the heuristics' kernels share. One spare variable, without pairs or rows,
stands for "no variable".
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Floats, Ints, Mask, SingleTable, selection
from ...runtime.clock import Clock
from ...runtime.compiler import helper
from ...runtime.costs import Cost
from ...runtime.integers import next_random, random_below, signed
from ...runtime.scalars import Scalars
from ...runtime.sparse import Matrix, Sparse, compressed, whole_rows
from ..heuristic import Finding
from ..search_space import SearchPoint, SearchSpace
from .penalties import penalty_update, violation_of

SLICE = 3e6  # work between two looks at the clock
MAX_TABLE = 3000  # variables; above this, pairs are looked up by bisection
DRIFT = 1e-9  # allowed to the running activities of rows that are not whole
EXPONENTIALS_BITS = 12  # a table of quantiles is quicker than a logarithm
EXPONENTIALS = -np.log((np.arange(2**EXPONENTIALS_BITS) + 0.5) / 2**EXPONENTIALS_BITS)

FLIP_COST = Cost(12.0, 0.6)  # each pair of the variable
SHIFT_COST = Cost(4.0, 2.5)  # each of its rows
TRIAL_PENALTY_COST = Cost(10.0, 2.0)  # each row that is looked at
NEW_WEIGHT_COST = 1.5  # of one row


class _WalkScalars(Scalars):
    value: float
    penalty: float  # of all rows, at their present weights
    violated_rows: int
    best_value: float
    found_at: float  # the work done when that was reached
    first_weight: float  # of every row's penalty: a typical gain
    temperature: float
    length: float  # the work of one cooling
    first: float  # uphill moves per sweep, at its start
    last: float  # and at its end
    leeway: float  # violated rows that the penalties allow at its start
    worsening_moves: int  # accepted in this sweep
    moves: int
    last_gain: int  # the move that last made progress
    random: int  # the state of `next_random`
    work: float


class _TrailLength(Scalars):
    changed: int


class Trail(NamedTuple):
    """The best feasible point so far, which is brought up to date from the flips since then."""

    best: Mask
    changed: Ints  # the columns flipped since then,
    is_changed: Mask  # and the same as a mask
    now: _TrailLength


def empty_trail(x: Mask) -> Trail:
    """Return the trail of a walk that starts at x."""
    return Trail(x.copy(), np.zeros(len(x), dtype=np.int64), selection(len(x)), _TrailLength())


class TabuPhase(Scalars):
    """What a tabu search keeps between two perturbations."""

    peak: float  # the best feasible value
    tenure: int


class PenalisedProgram(NamedTuple):
    graph: Sparse
    table: SingleTable  # the same pairs, or empty
    rows: Sparse  # those that are penalised
    by_column: Sparse
    lower: Floats
    upper: Floats


class Walk(NamedTuple):
    sign: Floats  # +1 if a flip turns the variable on, -1 if off
    gain: Floats
    activity: Floats
    weight: Floats  # the penalty per unit of a row's violation
    trail: Trail
    now: _WalkScalars
    exponentials: Floats = EXPONENTIALS


class WalkSpace:
    """The `PenalisedProgram` for a heuristic whose moves keep some of the rows."""

    def __init__(self, space: SearchSpace, kept: Mask, lookups: bool) -> None:
        program = space.program
        self.space = space
        self.penalised = np.flatnonzero(~kept[space.order])
        self.rows = space.rows[self.penalised]
        drift = DRIFT * ~whole_rows(program.rows)[space.order[self.penalised]]
        table = np.zeros((0, 0), dtype=np.float32)
        if lookups and program.size <= MAX_TABLE and program.magnitude < np.finfo(np.float32).max:
            table = np.pad(program.neighbours.astype(np.float32).toarray(), (0, 1))
        self.compiled = PenalisedProgram(
            with_spare_line(program.neighbours),
            table,
            compressed(self.rows),
            with_spare_line(self.rows.tocsc()),
            space.lower[self.penalised] - drift,
            space.upper[self.penalised] + drift,
        )

    def walk_from(self, x: Mask, rng: np.random.Generator) -> Walk:
        point = self.space.point(x)
        activity = point.activity[self.penalised]
        weight = float(np.abs(point.gains).mean()) or 1.0
        lower = self.compiled.lower
        upper = self.compiled.upper
        over = np.maximum(np.maximum(activity - upper, lower - activity), 0)
        now = _WalkScalars(
            value=point.value,
            penalty=weight * over.sum(),
            violated_rows=np.count_nonzero(over),
            best_value=-np.inf,
            first_weight=weight,
            random=rng.integers(2**62),
        )
        return Walk(
            sign=np.append(1.0 - 2.0 * x, 1.0),
            gain=np.append(point.gains, 0.0),
            activity=activity,
            weight=np.full(len(activity), weight),
            trail=empty_trail(np.append(x, False)),
            now=now,
        )

    def result(self, walk: Walk) -> SearchPoint:
        """The best feasible point, or where the walk stands if it met none."""
        x = walk.trail.best if walk.now.best_value > -np.inf else walk.sign < 0
        return self.space.point(x[:-1].copy())

    def search(
        self, moves: Any, walk: Walk, state: Any, work: float, bound: float, clock: Clock
    ) -> Finding:
        """Call the kernel `moves` in slices, until the work is done or the bound is reached."""
        while walk.now.work < work and walk.now.best_value < bound and clock.allows(SLICE):
            moves(self.compiled, walk, state, min(walk.now.work + SLICE, work))
        return Finding(self.result(walk), float(walk.now.work))


def with_spare_line(matrix: Matrix) -> Sparse:
    start, target, value = compressed(matrix)
    return Sparse(np.append(start, start[-1]), target, value)


@helper
def flip(program: PenalisedProgram, walk: Walk, column: int) -> None:
    """Flip a variable whose rows `shift` has already seen to."""
    sign = walk.sign[column]
    graph = program.graph
    gain = walk.gain
    if column == len(gain) - 1:
        return
    walk.now.value += sign * gain[column]
    walk.sign[column] = -sign
    for e in range(graph.start[column], graph.start[column + 1]):
        gain[graph.target[e]] += sign * graph.value[e]
    walk.now.work += FLIP_COST.fixed + FLIP_COST.each * (
        graph.start[column + 1] - graph.start[column]
    )
    note_flip(walk.trail, column)


@helper
def note_flip(trail: Trail, column: int) -> None:
    if not trail.is_changed[column]:
        trail.is_changed[column] = True
        trail.changed[trail.now.changed] = column
        trail.now.changed += 1


@helper
def keep_as_best(trail: Trail, sign: Floats) -> None:
    """Make the present point the best one. A column is chosen where its `sign` is negative."""
    for k in range(trail.now.changed):
        column = trail.changed[k]
        trail.best[column] = sign[column] < 0
        trail.is_changed[column] = False
    trail.now.changed = 0


@helper
def exponential(quantiles: Floats, random: int) -> float:
    """Return an exponentially distributed number, given `EXPONENTIALS` and random bits."""
    return float(quantiles[random >> (64 - EXPONENTIALS_BITS) & (2**EXPONENTIALS_BITS - 1)])


@helper
def shift(program: PenalisedProgram, walk: Walk, column: int, sign: float) -> float:
    """Add a variable's column to the activities, or take it off. Return the penalty's change."""
    by_column = program.by_column
    more = 0.0
    violated = 0
    for k in range(by_column.start[column], by_column.start[column + 1]):
        row = by_column.target[k]
        before = violation_of(walk.activity[row], program.lower[row], program.upper[row])
        walk.activity[row] += sign * by_column.value[k]
        after = violation_of(walk.activity[row], program.lower[row], program.upper[row])
        more += walk.weight[row] * (after - before)
        violated += (after > 0) - (before > 0)
    walk.now.violated_rows += violated
    walk.now.penalty += more
    count = by_column.start[column + 1] - by_column.start[column]
    walk.now.work += SHIFT_COST.fixed + SHIFT_COST.each * count
    return more


@helper
def penalty_for(program: PenalisedProgram, walk: Walk, column: int, most: float) -> float:
    """What a flip would add to the penalty, or anything above `most` if it is more."""
    by_column = program.by_column
    sign = walk.sign[column]
    more = 0.0
    first = last = by_column.start[column]
    hopeless = most + walk.now.penalty
    while last < by_column.start[column + 1] and more <= hopeless:
        row = by_column.target[last]
        activity = walk.activity[row]
        lower = program.lower[row]
        upper = program.upper[row]
        after = violation_of(activity + sign * by_column.value[last], lower, upper)
        more += walk.weight[row] * (after - violation_of(activity, lower, upper))
        last += np.uint32(1)
    walk.now.work += TRIAL_PENALTY_COST.fixed + TRIAL_PENALTY_COST.each * (last - first)
    return more


@helper
def keep_if_best(walk: Walk) -> None:
    if walk.now.violated_rows or walk.now.value <= walk.now.best_value:
        return
    walk.now.best_value = walk.now.value
    walk.now.found_at = walk.now.work
    keep_as_best(walk.trail, walk.sign)


@helper
def adjust_weights(program: PenalisedProgram, walk: Walk, step: float, allowed: float) -> None:
    """All weights rise while more than `allowed` rows are violated, and else fall.

    Those of the violated rows rise once more, so that each row finds its own level.
    """
    common = 1 + step if walk.now.violated_rows > allowed else 1 - step
    first = walk.now.first_weight
    total = 0.0
    for row in range(len(walk.weight)):
        over = violation_of(walk.activity[row], program.lower[row], program.upper[row])
        walk.weight[row] = penalty_update(walk.weight[row], first, over, step, common)
        total += walk.weight[row] * over
    walk.now.penalty = total
    walk.now.work += NEW_WEIGHT_COST * len(walk.weight)


@helper
def pair(program: PenalisedProgram, a: int, b: int) -> float:
    if len(program.table):
        return float(program.table[a, b])
    graph = program.graph
    low = signed(graph.start[a])
    high = signed(graph.start[a + 1])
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
    walk.now.random = next_random(walk.now.random)
    return random_below(walk.now.random, count)
