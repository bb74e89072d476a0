"""Annealing on an augmented Lagrangian, with compound moves that never violate a conflict.

A row with dual y and penalty parameter rho costs  rho / 2 * distance(a'x + y / rho, limits)^2.
That prices each item, so a large solution can drift without ever leaving its budgets far behind.
After each sweep the duals take part of a step of the method of multipliers.

A flip takes along all that the conflict graph then forces: it evicts its neighbours there, and
brings in or drops what precedence demands. Items whose flip is hopeless sleep until a neighbour
moves.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...runtime import costs
from ...runtime.arrays import Floats, Ints, Mask, selection
from ...runtime.clock import Clock
from ...runtime.compiler import helper, kernel
from ...runtime.costs import Cost
from ...runtime.integers import next_random, signed
from ...runtime.scalars import Scalars
from ...runtime.sparse import Matrix, Sparse, compressed
from ..local.annealing import hurried
from ..local.penalties import penalty_update, violation_of
from ..local.walk import (
    EXPONENTIALS,
    SLICE,
    Trail,
    empty_trail,
    exponential,
    keep_as_best,
    note_flip,
)

SWEEP_COST = Cost(100.0, 0.7)  # each item, asleep or not
TRY_COST = Cost(9.0, 2.0)  # each row of the item
FLIP_COST = Cost(25.0, 1.5)  # each of its pairs, rows and neighbours
CLOSURE_COST = Cost(20.0, 1.0)  # each pair and neighbour that is looked at
DUAL_COST = 5.0  # of one row


class SweepTuning:
    dual_step = 0.1  # of a full step of the method of multipliers
    sleep, wake = 7.0, 6  # temperatures that a flip must lose; sweeps after which all wake up
    max_moved = 48  # items in one move; a larger one is all but never accepted
    strict = 0.6  # from this share of the work on, a row's rho rises while it is violated
    min_rise, rise = 0.005, 25.0  # in one sweep, and over the whole work, as a logarithm
    fall = 0.5  # of that rise, for all rows after a sweep that has met a feasible point


class LagrangianProgram(NamedTuple):
    """A program as the annealing sees it. Each row is scaled to entries of about 1."""

    neighbours: Matrix
    linear: Floats
    by_column: Matrix  # CSC, of the rows that are priced
    lower: Floats
    upper: Floats
    penalties: Floats  # rho at the temperature 1
    conflict_edges: Matrix  # the conflict graph on literals


class _Compiled(NamedTuple):
    graph: Sparse
    by_column: Sparse
    conflict_edges: Sparse
    lower: Floats
    upper: Floats
    penalties: Floats
    exponentials: Floats


class _SweepScalars(Scalars):
    value: float
    best_value: float
    violated: int  # rows
    conflicts: int  # pairs of neighbours that are both true
    first: float  # temperature
    last: float
    length: float  # the work of the whole cooling
    work: float
    progress: float  # the share of that done before this sweep
    was_feasible: int  # at some time in this sweep
    sweeps: int
    random: int


class _SweepState(NamedTuple):
    sign: Floats  # +1 if a flip turns the variable on, -1 if off
    gain: Floats
    activity: Floats
    dual: Floats
    scale: Floats  # of each row's penalty parameter
    rho: Floats
    offset: Floats  # dual / rho
    blockers: Ints  # per literal, how many of its neighbours are true,
    blocker_sum: Ints  # and the sum of their numbers
    is_awake: Mask
    move: Ints
    in_move: Mask
    trail: Trail
    now: _SweepScalars


class Cooling(NamedTuple):
    first: float  # temperature
    last: float
    work: float


def anneal(
    relaxed: LagrangianProgram,
    x: Mask,
    duals: Floats,
    cooling: Cooling,
    rng: np.random.Generator,
    clock: Clock,
) -> Mask:
    """The best feasible point after the start, or else the last one. `duals` move on in place."""
    neighbours, linear, by_column, lower, upper, penalties, conflict_edges = relaxed
    cooling = cooling._replace(work=cooling.work / costs.cache_factor(len(x)))
    size = len(x)
    true = np.concatenate([x, ~x]).astype(float)
    activity = by_column @ x.astype(float)
    blockers = (conflict_edges @ true).astype(np.int64)
    now = _SweepScalars(
        best_value=-np.inf,
        violated=np.count_nonzero((activity < lower) | (activity > upper)),
        conflicts=blockers @ true // 2,
        first=cooling.first,
        last=cooling.last,
        length=cooling.work,
        random=rng.integers(2**62),
    )
    state = _SweepState(
        sign=1.0 - 2.0 * x,
        gain=linear + neighbours @ x.astype(float),
        activity=activity,
        dual=duals,
        scale=penalties.copy(),
        rho=np.zeros(len(upper)),
        offset=np.zeros(len(upper)),
        blockers=blockers,
        blocker_sum=(conflict_edges @ (true * np.arange(2 * size))).astype(np.int64),
        is_awake=selection(size),
        move=np.zeros(SweepTuning.max_moved, dtype=np.int64),
        in_move=selection(size),
        trail=empty_trail(x),
        now=now,
    )
    matrices = compressed(neighbours), compressed(by_column), compressed(conflict_edges)
    compiled = _Compiled(*matrices, lower, upper, penalties, EXPONENTIALS)
    seconds = clock.remaining
    while now.work < cooling.work and clock.allows(SLICE):
        run_sweeps(compiled, state, min(now.work + SLICE, cooling.work))
        now.work = hurried(now.work, cooling.work, seconds, clock)
    return state.trail.best if now.best_value > -np.inf else state.sign < 0


@kernel
def run_sweeps(program: _Compiled, state: _SweepState, until: float) -> None:
    now = state.now
    size = len(state.sign)
    while now.work < until:
        progress = now.work / now.length
        temperature = now.first * math.exp(progress * math.log(now.last / now.first))
        rise = min(SweepTuning.min_rise + SweepTuning.rise * (progress - now.progress), 1.0)
        _update_duals(program, state, temperature, rise if progress > SweepTuning.strict else 0.0)
        now.progress = progress
        wakes_all = now.sweeps % SweepTuning.wake == 0
        for column in range(size):
            if state.is_awake[column] or wakes_all:
                _try(program, state, column, temperature)
        now.sweeps += 1
        now.work += SWEEP_COST.fixed + SWEEP_COST.each * size


@helper
def _update_duals(program: _Compiled, state: _SweepState, temperature: float, rise: float) -> None:
    penalty_factor = 1 / math.sqrt(temperature)
    fall = rise * SweepTuning.fall * state.now.was_feasible
    state.now.was_feasible = not state.now.violated
    for row in range(len(state.dual)):
        activity = state.activity[row]
        lower = program.lower[row]
        upper = program.upper[row]
        over = violation_of(activity, lower, upper)
        first = program.penalties[row]
        scale = penalty_update(state.scale[row], first, over, rise, 1 - fall)
        state.scale[row] = max(scale, first)
        rho = state.scale[row] * penalty_factor
        dual = state.dual[row]
        full = max(dual + rho * (activity - upper), 0.0) + min(dual + rho * (activity - lower), 0.0)
        state.dual[row] = dual = dual + SweepTuning.dual_step * (full - dual)
        state.rho[row], state.offset[row] = rho, dual / rho
    state.now.work += DUAL_COST * len(state.dual)


@helper
def _try(program: _Compiled, state: _SweepState, column: int, temperature: float) -> None:
    """Metropolis's rule. The more neighbours a flip must evict, the less often it is tried."""
    now = state.now
    size = len(state.sign)
    now.random = next_random(now.random)
    literal = column if state.sign[column] > 0 else size + column
    blockers = state.blockers[literal]
    count = 1
    now.work += TRY_COST.fixed
    if blockers > 1 and (now.random >> 32 & 0xFFFF) * blockers**3 > 0xFFFF:
        state.is_awake[column] = blockers == 2
        return
    state.move[0] = column
    if blockers:
        count, change = _closure(program, state)
    else:
        change = state.sign[column] * state.gain[column] - _lagrangian_cost(program, state, column)
    allowed = temperature * exponential(program.exponentials, now.random)
    is_in_conflict = now.conflicts > 0 and state.blockers[(literal + size) % (2 * size)] > 0
    state.is_awake[column] = change > -SweepTuning.sleep * temperature
    if change + allowed > 0 or is_in_conflict:
        conflicts = now.conflicts
        for _ in range(2):  # a move that contradicts itself is taken back
            for k in range(count):
                _flip(program, state, state.move[k])
            if now.conflicts <= conflicts:
                break
        _keep_if_best(state)


@helper
def _lagrangian_cost(program: _Compiled, state: _SweepState, column: int) -> float:
    """What a flip adds to the rows' terms of the augmented Lagrangian."""
    by_column = program.by_column
    sign = state.sign[column]
    total = 0.0
    for k in range(by_column.start[column], by_column.start[column + 1]):
        row = by_column.target[k]
        shifted = state.activity[row] + state.offset[row]
        lower = program.lower[row]
        upper = program.upper[row]
        before = violation_of(shifted, lower, upper)
        after = violation_of(shifted + sign * by_column.value[k], lower, upper)
        total += state.rho[row] * (after * after - before * before)
    state.now.work += TRY_COST.each * (by_column.start[column + 1] - by_column.start[column])
    return total / 2


@helper
def _closure(program: _Compiled, state: _SweepState) -> tuple[int, float]:
    """Add to the move all that its first item forces. Return its length, and what it gains."""
    graph = program.graph
    conflict_edges = program.conflict_edges
    by_column = program.by_column
    move = state.move
    size = len(state.sign)
    count = 1
    done = 0
    change = 0.0
    looked_at = 0
    state.in_move[move[0]] = True
    while done < count < SweepTuning.max_moved:
        column = move[done]
        done = done + 1
        literal = column if state.sign[column] > 0 else size + column
        missing = state.blockers[literal]
        place = signed(conflict_edges.start[literal])
        rest = state.blocker_sum[literal]
        while missing and count < SweepTuning.max_moved:
            neighbour = rest if missing == 1 else signed(conflict_edges.target[place])
            other = neighbour - size * (neighbour >= size)
            place = place + 1
            looked_at = looked_at + 1
            if (state.sign[other] < 0) == (neighbour < size):
                missing = missing - 1
                rest = rest - neighbour
                if not state.in_move[other]:
                    state.in_move[other] = True
                    move[count] = other
                    count = count + 1
    for k in range(count):
        column = move[k]
        sign = state.sign[move[k]]
        state.in_move[column] = False
        change += sign * state.gain[column] - _lagrangian_cost(program, state, column)
        for e in range(graph.start[column], graph.start[column + 1]):
            if state.in_move[graph.target[e]]:
                change += sign * state.sign[graph.target[e]] * graph.value[e]
        looked_at += signed(graph.start[column + 1] - graph.start[column])
        for e in range(by_column.start[column], by_column.start[column + 1]):
            state.activity[by_column.target[e]] += sign * by_column.value[e]
    for k in range(count):
        for e in range(by_column.start[move[k]], by_column.start[move[k] + 1]):
            state.activity[by_column.target[e]] -= state.sign[move[k]] * by_column.value[e]
    state.now.work += CLOSURE_COST.fixed * count + CLOSURE_COST.each * looked_at
    return (count, change) if count < SweepTuning.max_moved else (0, -np.inf)


@helper
def _flip(program: _Compiled, state: _SweepState, column: int) -> None:
    graph = program.graph
    conflict_edges = program.conflict_edges
    by_column = program.by_column
    now = state.now
    sign = state.sign[column]
    size = len(state.sign)
    now.value += sign * state.gain[column]
    state.sign[column] = -sign
    state.is_awake[column] = True
    for e in range(graph.start[column], graph.start[column + 1]):
        state.gain[graph.target[e]] += sign * graph.value[e]
        state.is_awake[graph.target[e]] = True
    for k in range(by_column.start[column], by_column.start[column + 1]):
        row = by_column.target[k]
        now.violated += program.lower[row] <= state.activity[row] <= program.upper[row]
        state.activity[row] += sign * by_column.value[k]
        now.violated -= program.lower[row] <= state.activity[row] <= program.upper[row]
    touched = signed(graph.start[column + 1] - graph.start[column])
    touched += signed(by_column.start[column + 1] - by_column.start[column])
    for literal, step in ((column, int(sign)), (size + column, -int(sign))):
        now.conflicts += step * state.blockers[literal]
        for e in range(conflict_edges.start[literal], conflict_edges.start[literal + 1]):
            neighbour = signed(conflict_edges.target[e])
            state.blockers[neighbour] += step
            state.blocker_sum[neighbour] += step * literal
            state.is_awake[neighbour - size * (neighbour >= size)] |= state.blockers[neighbour] < 2
        touched += signed(conflict_edges.start[literal + 1] - conflict_edges.start[literal])
    now.work += FLIP_COST.fixed + FLIP_COST.each * touched
    note_flip(state.trail, column)


@helper
def _keep_if_best(state: _SweepState) -> None:
    now = state.now
    now.was_feasible |= not now.violated
    if now.violated or now.conflicts or now.value <= now.best_value:
        return
    keep_as_best(state.trail, state.sign)
    now.best_value = now.value
