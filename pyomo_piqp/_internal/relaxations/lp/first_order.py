"""The LP by the primal-dual hybrid gradient method (Chambolle and Pock, 2011), at any size.

The products need no columns. With a share t_e in [0, 1] of each pair and duals y of the rows,

    LP = max_x min_(t, y)  c'x + sum_(b > 0) b (t x_u + (1 - t) x_v)
                               + sum_(b < 0) b t (x_u + x_v - 1) + y'(limits - Ax)

Any (t, y) gives a bound by `split_plane`. The steps are scaled as by Pock and Chambolle (2011), and
reflected and pulled towards the last restart as in Halpern's iteration (Lu and Yang, 2024).
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...certify.evaluate import Split, knapsack_certificate, split_plane
from ...runtime import costs
from ...runtime.arrays import Floats, FloatTable, Ints, Mask
from ...runtime.clock import Clock
from ...runtime.compiler import helper, kernel
from ...runtime.sparse import Matrix, Sparse, compressed, entry_rows, per_row, with_values
from ...runtime.threads import Map, parallel_map
from ...structure.linearised import with_cuts
from ...structure.program import Program
from .solver import LpPoint

PAIR_COST, ENTRY_COST, ROW_COST, ITEM_COST = 4.0, 1.6, 6.0, 2.0  # in one iteration


class FirstOrderTuning:
    blocks, min_split = 2, 1e6  # that threads share, whatever their number; from this work on
    first_epoch, epoch_share = 30, 0.3  # iterations between restarts; of all so far
    converged = 3e-4  # of the bound: its last fall, and its distance from the value at x
    unbound = 0.1  # the factor for the dual steps' weight, after an epoch in which no row bound
    slice = 1e7  # work between two looks at the clock


class _Saddle(NamedTuple):
    pairs: Sparse
    linear: Floats
    rows: Sparse  # each scaled to a mean entry of 1
    lower: Floats
    upper: Floats
    item_steps: Floats
    row_steps: Floats
    item_ends: Ints  # of the blocks, each with as many items
    pair_ends: Ints  # in items, each with as many pairs
    row_ends: Ints  # each with as many entries


class PdhgIterate(NamedTuple):
    x: Floats
    flows: Floats  # |b| t
    duals: Floats


class _PdhgState(NamedTuple):
    now: PdhgIterate
    anchor: PdhgIterate
    reflected: Floats  # x, through its projected step
    gradients: FloatTable  # each block's part


class FirstOrder:
    def __init__(self, program: Program, threads: int, start: PdhgIterate | None = None) -> None:
        self.threads = threads
        self.work = 0.0
        self.iterations = 0
        self.typical = float(np.abs(np.append(program.pairs.data, program.linear)).mean()) or 1.0
        # Where each column is in many rows, both its value and their duals are small.
        sharing = max(program.rows.nnz / (program.size + 2 * program.pairs.nnz), 1.0)
        self.weight = self.typical / math.sqrt(sharing)  # of the dual steps, against the primal
        centre = np.full(program.size, 0.5 / sharing), np.abs(program.pairs.data) / 2
        x, flows, duals = start or (*centre, np.zeros(program.row_count))
        self.iterate = PdhgIterate(x.copy(), flows.copy(), duals[: program.row_count].copy())
        self._lay_out(program)

    def add_cuts(self, rows: Matrix, upper: Floats) -> None:
        self.iterate = self.iterate._replace(duals=np.pad(self.iterate.duals, (0, len(upper))))
        self._lay_out(with_cuts(self.lp, rows, upper))
        self.iterations //= 2

    def drop_rows(self, dropped: Mask) -> None:
        lp = self.lp
        kept = np.flatnonzero(~dropped)
        self.iterate = self.iterate._replace(duals=self.iterate.duals[kept])
        self._lay_out(lp.keeping_rows(kept, lp.rows, lp.lower, lp.upper))

    def _lay_out(self, lp: Program) -> None:
        self.lp, pairs, size, lengths = lp, lp.pairs, lp.size, np.diff(lp.rows.indptr)
        self.step_work = iteration_work(lp)
        self.units = per_row(np.add, lp.rows, np.abs(lp.rows.data)) / lengths
        rows = with_values(lp.rows, lp.rows.data / self.units[entry_rows(lp.rows)])
        touching = np.diff(pairs.indptr) + np.bincount(pairs.indices, minlength=size)
        touching = touching + np.bincount(rows.indices, np.abs(rows.data), size)
        parts = np.linspace(
            0, 1, 1 + FirstOrderTuning.blocks if self.step_work > FirstOrderTuning.min_split else 2
        )
        starts = np.arange(size + 1), pairs.indptr, rows.indptr
        ends = [np.append(np.searchsorted(s, parts[:-1] * s[-1]), len(s) - 1) for s in starts]
        limits = lp.lower / self.units, lp.upper / self.units
        steps = 1 / np.maximum(touching, 1), 1 / lengths
        self.saddle = _Saddle(
            compressed(pairs), lp.linear, compressed(rows), *limits, *steps, *ends
        )
        self.work += 60 * costs.CALL + 5 * self.step_work

    def solve(self, work: float, clock: Clock) -> LpPoint:
        blocks = len(self.saddle.item_ends) - 1
        end = self.work + work
        best = None
        with parallel_map(min(self.threads, blocks), clock.halt, clock.poll) as run_all:
            while True:
                length = max(
                    FirstOrderTuning.first_epoch, FirstOrderTuning.epoch_share * self.iterations
                )
                self._epoch(
                    int(min(length, (end - self.work) / self.step_work)) + 2, clock, run_all
                )
                point = self._evaluated(math.inf if best is None else best.certificate.bound)
                if best is not None and best.certificate.bound < point.certificate.bound:
                    point = point._replace(duals=best.duals, certificate=best.certificate)
                best = point
                if point.is_solved or self.work >= end or not clock.allows(8 * self.step_work):
                    return point

    def _epoch(self, length: int, clock: Clock, run_all: Map) -> None:
        """Iterate from a restart. Then balance the primal and dual steps by how far each went."""
        now = self.iterate
        saddle = self.saddle
        blocks = len(self.saddle.item_ends) - 1
        anchor = PdhgIterate(*(each.copy() for each in now))
        state = _PdhgState(now, anchor, now.x.copy(), np.zeros((blocks, len(now.x))))
        stride = 1 if blocks > 1 else 2 * math.ceil(FirstOrderTuning.slice / self.step_work)
        first = 0
        while first <= 2 * length:
            if first % 2 == 0 and not clock.allows(8 * self.step_work):
                length = min(length, first // 2 + 1)
            last = min(first + stride, 2 * length + 1)
            step = partial(_half_steps, saddle, state, self.weight, first, last, length)
            list(run_all(step, range(blocks)))
            first = last
        self.iterations = self.iterations + length
        self.work = self.work + length * self.step_work
        x, flows, duals = (new - old for new, old in zip(now, anchor))
        primal = x @ (x / saddle.item_steps)
        dual = 2 * flows @ flows + duals @ (duals / saddle.row_steps)
        if primal > 0 and dual > 0:
            self.weight = math.sqrt(self.weight * math.sqrt(dual / primal))
        elif primal > 0:
            self.weight *= FirstOrderTuning.unbound

    def _evaluated(self, before: float) -> LpPoint:
        lp, (x, flows, duals), pairs = self.lp, self.iterate, self.lp.pairs
        split = Split(flows / np.abs(pairs.data), np.zeros(lp.size), np.zeros(lp.row_count))
        certificate = knapsack_certificate(lp, split_plane(lp, split), duals / self.units)
        first = x[entry_rows(pairs)]
        second = x[pairs.indices]
        y = np.where(pairs.data > 0, np.minimum(first, second), np.maximum(first + second - 1, 0))
        value = lp.constant + lp.linear @ x + pairs.data @ y
        bound = certificate.bound
        error = max(abs(before - bound), abs(bound - value))
        self.work += 40 * costs.CALL + 8 * self.step_work
        is_solved = error <= FirstOrderTuning.converged * max(abs(bound), self.typical)
        return LpPoint(x.copy(), duals / self.units, certificate, bool(is_solved))


def iteration_work(lp: Program) -> float:
    rows = ENTRY_COST * lp.rows.nnz + ROW_COST * lp.row_count
    return PAIR_COST * lp.pairs.nnz + rows + ITEM_COST * lp.size


@kernel
def _half_steps(
    lp: _Saddle, state: _PdhgState, weight: float, first: int, last: int, length: int, block: int
) -> None:
    """The odd ones are primal. Step 0 only sets the gradient up, and the last two are plain."""
    for step in range(first, last):
        iteration = (step + 1) // 2
        own = iteration / (iteration + 1)
        pull = 1 / (iteration + 1)
        reach = 2.0 if iteration < length else 1.0
        if iteration == length:
            own = 1.0
            pull = 0.0
        if step % 2:
            _primal_step(lp, state, weight, reach, own, pull, block)
        else:
            _dual_step(lp, state, weight, reach, own, pull, block)


@helper
def _primal_step(
    lp: _Saddle, state: _PdhgState, weight: float, reach: float, own: float, pull: float, block: int
) -> None:
    x = state.now.x
    gradients = state.gradients
    rate = 1 / weight
    for column in range(np.uint32(lp.item_ends[block]), np.uint32(lp.item_ends[block + 1])):
        gradient = lp.linear[column]
        for part in range(len(gradients)):
            gradient += gradients[part, column]
            gradients[part, column] = 0.0
        change = min(max(x[column] + rate * lp.item_steps[column] * gradient, 0.0), 1.0) - x[column]
        state.reflected[column] = x[column] + 2 * change
        x[column] = own * (x[column] + reach * change) + pull * state.anchor.x[column]


@helper
def _dual_step(
    lp: _Saddle, state: _PdhgState, weight: float, reach: float, own: float, pull: float, block: int
) -> None:
    pairs = lp.pairs
    rows = lp.rows
    x = state.reflected
    gradient = state.gradients[block]
    flows = state.now.flows
    duals = state.now.duals
    for u in range(np.uint32(lp.pair_ends[block]), np.uint32(lp.pair_ends[block + 1])):
        total = 0.0
        for e in range(pairs.start[u], pairs.start[u + 1]):
            v = pairs.target[e]
            size = abs(pairs.value[e])
            sign = math.copysign(1.0, pairs.value[e])
            flow = flows[e] - weight / 2 * (sign * x[u] - x[v] + (1 - sign) / 2)
            change = (abs(flow) - abs(flow - size) + size) / 2 - flows[e]  # no branch to clip it
            flows[e] = flow = own * (flows[e] + reach * change) + pull * state.anchor.flows[e]
            total += sign * flow
            gradient[v] += size * (1 + sign) / 2 - flow
        gradient[u] += total
    for row in range(np.uint32(lp.row_ends[block]), np.uint32(lp.row_ends[block + 1])):
        activity = 0.0
        step = weight * lp.row_steps[row]
        for k in range(rows.start[row], rows.start[row + 1]):
            activity += rows.value[k] * x[rows.target[k]]
        over = max(duals[row] + step * (activity - lp.upper[row]), 0.0)
        under = min(duals[row] + step * (activity - lp.lower[row]), 0.0)
        dual = duals[row] + reach * (over + under - duals[row])
        duals[row] = dual = own * dual + pull * state.anchor.duals[row]
        if dual != 0:
            for k in range(rows.start[row], rows.start[row + 1]):
                gradient[rows.target[k]] -= dual * rows.value[k]
