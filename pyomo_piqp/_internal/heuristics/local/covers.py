"""Row weighting on a Lagrangian core, for set covering.

The search always stays just cheaper than the best cover. It adds the column that covers most
weight per cost in a random uncovered row, drops those that uncover least, and then raises the
weight of each row that is still uncovered (Gao, Yao, Weise and Li, 2015). Only columns with small
reduced costs take part (Caprara, Fischetti and Toth, 1999). A row may ask for several columns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...methods import LP, Promise
from ...relaxations.on_demand import can_have_lp, missing_lp_work, solved_lp
from ...runtime.arrays import FREE, Floats, Ints, Mask, selection
from ...runtime.compiler import helper, kernel
from ...runtime.costs import CALL, Cost
from ...runtime.integers import next_random, random_below, signed
from ...runtime.scalars import Scalars
from ...runtime.sparse import Sparse, compressed, entry_rows
from ...structure.program import Program
from ..heuristic import Finding, Heuristic, Setting
from .walk import SLICE, Trail, empty_trail, keep_as_best, note_flip

NONE = -1
CORE_COST = Cost(400 * CALL, 10.0)  # each entry of the rows
FLIP_COST = Cost(30.0, 2.5)  # each row of the column, and each of its pairs
SCORE_COST = 1.3  # of one column in a row
COMPARISON_COST = 4.0  # of one column that could be added or dropped


class CoverTuning:
    # Each run draws the size of its core, which also holds the best cover.
    per_row = (2, 4, 8)  # the columns of each row with the least reduced costs,
    per_chosen = (4, 8, 16)  # and the best of all, for each column of that cover
    max_compared = 60  # chosen columns, of which one is dropped
    tenure = 3  # steps, at most, for which a column that has flipped stays as it is


class _Cover(NamedTuple):
    rows: Sparse
    by_column: Sparse
    graph: Sparse  # of the pairs
    least_cost: float  # that a column is taken to have


class _Counts(Scalars):
    value: float
    best_value: float
    uncovered: int
    chosen: int
    steps: int
    random: int
    work: float


class _State(NamedTuple):
    sign: Floats  # +1 if a flip turns the column on, -1 if off
    gain: Floats
    score: Floats  # the weight of the rows that a column would help to cover, or is needed in
    free_from: Ints  # the step from which a column may flip again
    surplus: Ints  # of each row, over what it asks for
    weight: Floats
    uncovered: Ints  # the rows with a negative surplus,
    place_of_row: Ints  # and where each stands among them
    chosen: Ints
    place_of_column: Ints
    trail: Trail
    now: _Counts


class CoverSearch(Heuristic):
    name = "row weighting"
    needs = (LP,)
    is_patient = True

    @staticmethod
    def can_run(program: Program) -> bool:
        """Each row must ask for at least so many of its columns, and for nothing else."""
        rows = program.rows
        if not can_have_lp(program) or np.any(rows.data != 1):
            return False
        return bool(np.all(program.upper >= np.diff(rows.indptr)))

    @staticmethod
    def promise(program: Program) -> Promise:
        """Its scores fit best if each column has a cost of its own."""
        is_plain = not program.pairs.nnz
        return Promise.EXCELLENT if is_plain else Promise.GOOD

    @staticmethod
    def least_work(program: Program) -> float:
        return missing_lp_work(program) + Heuristic.least_work(program)

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        program = setting.program
        point = solved_lp(program, setting.clock).point
        duals = point.duals[: program.row_count]
        reduced_costs = duals @ program.rows - program.gains(point.x[: program.size])
        order = np.argsort(reduced_costs, kind="stable")
        self.rank = np.argsort(order)
        rows = program.rows.tocsc()[:, order].tocsr()
        places = np.arange(rows.nnz) - rows.indptr[entry_rows(rows)]
        spare = places - (np.ceil(program.lower) - 1)[entry_rows(rows)]
        is_early = spare < max(CoverTuning.per_row)
        self.place_in_row = np.full(program.size, np.inf)  # its best, beyond what the row asks for
        np.minimum.at(self.place_in_row, order[rows.indices[is_early]], spare[is_early])

    def run(self, worker: int, work: float, bound: float, rng: np.random.Generator) -> Finding:
        program = self.space.program
        x = self.start.x
        in_core = x | (self.place_in_row < rng.choice(CoverTuning.per_row))
        in_core |= self.rank < rng.choice(CoverTuning.per_chosen) * x.sum()
        core = program.restrict(np.where(in_core, FREE, 0))
        least_cost = 1e-9 * float(np.abs(core.gain_range()).max()) or 1.0
        cover = _Cover(
            compressed(core.rows), core.by_column, compressed(core.neighbours), least_cost
        )
        state = _state_at(core, x[in_core], rng)
        now = state.now
        now.work = CORE_COST.fixed + CORE_COST.each * program.rows.nnz
        until = max(work, 2 * now.work)
        while now.work < until and now.best_value < bound and self.clock.allows(SLICE):
            _search(cover, state, min(now.work + SLICE, until))
        best = state.trail.best if now.best_value > -np.inf else state.sign < 0
        point = self.space.point(selection(program.size, np.flatnonzero(in_core)[best]))
        return Finding(point, float(now.work), is_own=point.beats(self.start))


def _state_at(core: Program, x: Mask, rng: np.random.Generator) -> _State:
    surplus = (core.rows @ x.astype(float) - np.ceil(core.lower.clip(min=0))).astype(np.int64)
    score = np.where(x, 1.0 * (surplus <= 0) @ core.rows, 1.0 * (surplus < 0) @ core.rows)
    uncovered = np.argsort(surplus >= 0, kind="stable").astype(np.int64)
    chosen = np.argsort(~x, kind="stable").astype(np.int64)
    return _State(
        sign=1.0 - 2.0 * x,
        gain=core.gains(x),
        score=score,
        free_from=np.zeros(core.size, dtype=np.int64),
        surplus=surplus,
        weight=np.ones(core.row_count),
        uncovered=uncovered,
        place_of_row=np.argsort(uncovered).astype(np.int64),
        chosen=chosen,
        place_of_column=np.argsort(chosen).astype(np.int64),
        trail=empty_trail(x),
        now=_Counts(
            value=core.value(x),
            best_value=-np.inf,
            uncovered=np.count_nonzero(surplus < 0),
            chosen=np.count_nonzero(x),
            random=rng.integers(2**62),
        ),
    )


@kernel
def _search(cover: _Cover, state: _State, until: float) -> None:
    now = state.now
    while now.work < until:
        if not now.uncovered and now.value > now.best_value:
            now.best_value = now.value
            keep_as_best(state.trail, state.sign)
        must_drop = not now.uncovered or now.value <= now.best_value
        if must_drop and now.chosen:
            column = _to_drop(cover, state)
        else:
            now.steps += 1
            _raise_weights(cover, state)
            column = _to_add(cover, state)
        now.work += FLIP_COST.fixed
        if column != NONE:
            _flip(cover, state, column)


@helper
def _draw(now: _Counts, count: int) -> int:
    now.random = next_random(now.random)
    return random_below(now.random, count)


@helper
def _to_add(cover: _Cover, state: _State) -> int:
    """Return the column of a random uncovered row that covers most weight for its cost."""
    now = state.now
    if not now.uncovered:
        return _draw(now, len(state.sign))
    rows = cover.rows
    row = state.uncovered[_draw(now, now.uncovered)]
    best = NONE
    best_merit = -np.inf
    for e in range(rows.start[row], rows.start[row + 1]):
        column = signed(rows.target[e])
        if state.sign[column] > 0:
            merit = state.score[column] / max(-state.gain[column], cover.least_cost)
            if state.free_from[column] > now.steps:
                merit = -1 / merit
            is_older = best != NONE and state.free_from[column] < state.free_from[best]
            if merit > best_merit or (merit == best_merit and is_older):
                best = column
                best_merit = merit
    now.work += COMPARISON_COST * (rows.start[row + 1] - rows.start[row])
    return best


@helper
def _to_drop(cover: _Cover, state: _State) -> int:
    """Return, of some chosen columns, the one that uncovers least weight for what it saves."""
    now = state.now
    is_sampled = now.chosen > CoverTuning.max_compared
    count = CoverTuning.max_compared if is_sampled else now.chosen
    best = state.chosen[_draw(now, now.chosen)]
    best_loss = np.inf
    for k in range(count):
        column = state.chosen[_draw(now, now.chosen) if is_sampled else k]
        loss = state.score[column] / max(-state.gain[column], cover.least_cost)
        is_better = loss < best_loss or (
            loss == best_loss and state.free_from[column] < state.free_from[best]
        )
        if is_better and state.free_from[column] <= now.steps:
            best = column
            best_loss = loss
    now.work += COMPARISON_COST * count
    return int(best)


@helper
def _raise_weights(cover: _Cover, state: _State) -> None:
    for k in range(state.now.uncovered):
        row = state.uncovered[k]
        state.weight[row] += 1
        _add_to_scores(cover, state, row, 1.0, 1.0)


@helper
def _add_to_scores(
    cover: _Cover, state: _State, row: int, if_unchosen: float, if_chosen: float
) -> None:
    rows = cover.rows
    for e in range(rows.start[row], rows.start[row + 1]):
        column = rows.target[e]
        state.score[column] += if_unchosen if state.sign[column] > 0 else if_chosen
    state.now.work += SCORE_COST * (rows.start[row + 1] - rows.start[row])


@helper
def _flip(cover: _Cover, state: _State, column: int) -> None:
    """Flip a column. Its own score stays, since it is then needed where it would have helped."""
    now = state.now
    graph = cover.graph
    by_column = cover.by_column
    sign = state.sign[column]
    score = state.score[column]
    now.value += sign * state.gain[column]
    for e in range(graph.start[column], graph.start[column + 1]):
        state.gain[graph.target[e]] += sign * graph.value[e]
    for e in range(by_column.start[column], by_column.start[column + 1]):
        row = signed(by_column.target[e])
        higher = state.surplus[row] + (sign > 0)  # the surplus with the column
        state.surplus[row] += int(sign)
        if 0 <= higher <= 1:
            change = -sign * state.weight[row]
            _add_to_scores(cover, state, row, change * (higher == 0), change * (higher == 1))
        if higher == 0:
            now.uncovered = _listed(state.uncovered, state.place_of_row, now.uncovered, row)
    now.chosen = _listed(state.chosen, state.place_of_column, now.chosen, column)
    state.score[column] = score
    state.sign[column] = -sign
    state.free_from[column] = now.steps + 1 + (sign < 0) * (1 + _draw(now, CoverTuning.tenure))
    note_flip(state.trail, column)
    entries = by_column.start[column + 1] - by_column.start[column]
    now.work += FLIP_COST.each * (entries + graph.start[column + 1] - graph.start[column])


@helper
def _listed(order: Ints, places: Ints, count: int, item: int) -> int:
    """Move an item into the first `count` of an order, or out of them. Return their new count."""
    is_in = places[item] < count
    edge = count - 1 if is_in else count
    other = order[edge]
    order[places[item]] = other
    places[other] = places[item]
    order[edge] = item
    places[item] = edge
    return edge if is_in else count + 1
