"""Tabu search on a small dense core, with one or two flips a move.

The search crosses the limits in both directions. A move is any flip, or one of the few most
promising flips followed by any other, with the second judged after the first. So a swap keeps a
cardinality or choose-one row, and an item comes with its prerequisite or instead of its neighbour,
at no penalty.

Moves are scored in float32, in loops that vectorise. Gains and activities are kept in float64.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats, FloatTable, Ints, Mask, Singles, SingleTable
from ...runtime.compiler import helper, kernel
from ...runtime.costs import ENTRY, LANE
from ...runtime.integers import next_random
from ...runtime.scalars import Scalars
from ...runtime.sparse import Sparse
from .penalties import penalty_update, violation_of

BARRED = np.float32(-1e30)  # added to the score of a tabu flip
RECORD = np.float32(1e20)  # times the improvement: the score of a move to a new best point
ZERO = np.float32(0)
INDEX_MASK = 0xFFFF  # a score and its index share one integer key, so the maximum vectorises
LOWEST_KEY = -(1 << 62)
REBASE_EVERY = 48  # moves between two recomputations of the penalties; the discount stays in range


class Core(NamedTuple):
    """A problem in flips of a given point, so y = 0 is that point and has value 0."""

    pairs: SingleTable
    linear: Floats
    dual: Singles  # what each flip costs at the dense rows' duals
    dense: FloatTable  # the few long rows, which come first in `lower`, `upper` and `weight`
    rows: Sparse  # the other rows, numbered after the dense ones
    by_column: Sparse
    lower: Floats
    upper: Floats
    weight: Floats  # the initial penalty per unit of violation


class Settings(NamedTuple):
    moves: int
    patience: int  # stop after this many moves without a new best point
    breadth: int  # first flips tried in each move
    tenure: int  # a flipped variable rests for up to this many moves
    perturbations: int  # random flips before the search begins
    rise: float  # of a violated row's weight, per move
    fall: float  # of all weights, per feasible move
    credit: float  # the share of the rows' duals that a move is credited for the room it frees
    seed: int


class _TabuCounts(Scalars):
    violated_rows: int  # of the sparse ones


class _TabuState(NamedTuple):
    sign: Singles  # +1 if a flip turns the variable on, -1 if off
    gain: Floats
    activity: Floats
    weight: Floats
    effect: SingleTable  # of each flip on each dense row
    flip_penalty: Floats  # the change of the sparse rows' penalty that each flip brings
    violated: Ints  # the violated sparse rows
    place: Ints  # of each row in `violated`, or -1
    tabu_until: Ints
    profit: Singles  # scratch from here on: what each flip does to the objective,
    bias: Singles  # its credit, less `BARRED` if it is tabu,
    base_penalty: Singles  # the sparse rows' penalty after it,
    penalty: Singles  # all rows' penalty after a first flip and it,
    rank: Ints  # and its key as a first flip
    best: Mask
    now: _TabuCounts


def tabu_search(core: Core, settings: Settings) -> tuple[Mask, int]:
    """Return the best feasible flips other than none (else the least infeasible), and the moves."""
    size = len(core.linear)
    count = len(core.weight)
    profit, bias, base_penalty, penalty = np.zeros((4, size), dtype=np.float32)
    state = _TabuState(
        sign=np.ones(size, dtype=np.float32),
        gain=core.linear.copy(),
        activity=np.zeros(count),
        weight=core.weight.copy(),
        effect=core.dense.astype(np.float32),
        flip_penalty=np.zeros(size),
        violated=np.zeros(count, dtype=np.int64),
        place=np.full(count, -1, dtype=np.int64),
        tabu_until=np.zeros(size, dtype=np.int64),
        profit=profit,
        bias=bias,
        base_penalty=base_penalty,
        penalty=penalty,
        rank=np.zeros(size, dtype=np.int64),
        best=np.zeros(size, dtype=np.bool_),
        now=_TabuCounts(),
    )
    return state.best, search_core(core, settings, state)


def move_work(core: Core, breadth: int) -> float:
    """About how many nanoseconds one move takes."""
    size = len(core.linear)
    dense = len(core.dense)
    lengths = np.diff(core.rows.start).astype(float)
    shared = float(lengths @ lengths) / size  # entries in the rows of an average variable
    scan = ENTRY * (24 + 5 * dense + 2.5 * shared) + LANE * size * (1 + 0.16 * dense)
    flips = ENTRY * (60 + 12 * shared) + LANE * (2.4 * size + 0.8 * len(lengths))
    return flips + (breadth + 1) * scan


@kernel
def search_core(core: Core, settings: Settings, state: _TabuState) -> int:
    size = len(core.linear)
    random = settings.seed
    value = 0.0
    discount = 1.0
    sparse_penalty = 0.0
    best_value = -np.inf
    min_violation = np.inf
    record = -np.inf
    last_gain = 0
    away = 0  # variables that differ from the start
    for move in range(settings.moves + settings.perturbations):
        if move % REBASE_EVERY == 0:
            sparse_penalty = _rebase(core, state, discount)
            discount = 1.0
        violation, more = _raise_weights(core, state, settings.rise)
        sparse_penalty += more
        if violation == 0:
            discount *= 1 - settings.fall
            if away == 0:
                record = max(record, 0.0)
                min_violation = 0.0
            elif value > best_value:
                best_value = value
                min_violation = 0.0
                last_gain = move
                _remember(state)
        elif violation < min_violation:
            min_violation = violation
            last_gain = move
            _remember(state)
        if move - last_gain > settings.patience + settings.perturbations:
            return move
        record = max(record, best_value)
        random = next_random(random)
        if move < settings.perturbations:
            first = -1
            second = (random >> 33 & 0x3FFFFFFF) % size
        else:
            # The floor is a little above the record, which float32 scores would otherwise "beat".
            floor = record - value + 1e-6 * (abs(record - value) + 1)
            _prepare_move(core, state, settings, move, discount, sparse_penalty, random >> 40)
            first, second, score = _best_move(core, state, settings, discount, floor, random >> 40)
            if score > 1e12:  # do not chase this point again if it proves just infeasible
                record = max(record, value + floor + score / float(RECORD))
        for column in (first, second):
            if column < 0:
                continue
            value += state.sign[column] * state.gain[column]
            away += int(state.sign[column])
            sparse_penalty += _flip(core, state, column)
            random = next_random(random)
            state.tabu_until[column] = move + 2 + (random >> 33 & 0x3FFFFFFF) % settings.tenure
    return settings.moves


@helper
def _prepare_move(
    core: Core,
    state: _TabuState,
    settings: Settings,
    move: int,
    discount: float,
    paid: float,
    salt: int,
) -> None:
    """Fill the scratch arrays that describe the single flips. `salt` breaks the ties."""
    weight = np.float32(discount)
    credit = np.float32(settings.credit)
    salt = salt & INDEX_MASK
    for j in range(len(state.gain)):
        state.profit[j] = state.sign[j] * np.float32(state.gain[j])
        state.bias[j] = BARRED if state.tabu_until[j] > move else ZERO
        state.base_penalty[j] = np.float32(paid + state.flip_penalty[j])
    for j in range(len(state.gain)):
        cost = state.sign[j] * core.dual[j]
        promise = state.profit[j] - cost - weight * np.float32(state.flip_penalty[j])
        state.rank[j] = _key(promise + state.bias[j], j ^ salt)
        state.bias[j] -= credit * cost


@helper
def _best_move(
    core: Core, state: _TabuState, settings: Settings, discount: float, floor: float, salt: int
) -> tuple[int, int, float]:
    """The best move as (first flip or -1, second flip, score)."""
    best_key = LOWEST_KEY
    best_first = -1
    first = -1
    salt = salt & INDEX_MASK
    for attempt in range(settings.breadth + 1):
        if attempt:
            top = LOWEST_KEY
            for j in range(len(state.rank)):
                top = max(top, state.rank[j])
            if _score(top) < 0.5 * BARRED:
                break
            first = (top & INDEX_MASK) ^ salt
            state.rank[first] = _key(BARRED, 0)
        _penalty_after(core, state, first)
        key = _best_second(core, state, first, np.float32(discount), np.float32(floor), salt)
        if key > best_key:
            best_key = key
            best_first = first
    return best_first, (best_key & INDEX_MASK) ^ salt, _score(best_key)


@helper
def _penalty_after(core: Core, state: _TabuState, first: int) -> None:
    """Fill `penalty` with all rows' penalty after flipping `first` (if any) and then each other."""
    penalty = state.penalty
    rows = core.rows
    by_column = core.by_column
    extra = np.float32(state.flip_penalty[first]) if first >= 0 else ZERO
    for j in range(len(penalty)):
        penalty[j] = state.base_penalty[j] + extra
    for row in range(len(core.dense)):
        step = state.sign[first] * core.dense[row, first] if first >= 0 else 0.0
        activity = state.activity[row] + step
        above = np.float32(core.upper[row] - activity)
        below = np.float32(core.lower[row] - activity)
        weight = np.float32(state.weight[row])
        effect = state.effect[row]
        for j in range(len(penalty)):
            over = effect[j] - above
            under = below - effect[j]
            over = over if over > under else under
            penalty[j] += weight * (over if over > ZERO else ZERO)
    if first < 0:
        return
    for k in range(by_column.start[first], by_column.start[first + 1]):
        row = int(by_column.target[k])
        before = state.activity[row]
        after = before + state.sign[first] * by_column.value[k]
        lower = core.lower[row]
        upper = core.upper[row]
        own = violation_of(after, lower, upper) - violation_of(before, lower, upper)
        for e in range(rows.start[row], rows.start[row + 1]):
            step = state.sign[rows.target[e]] * rows.value[e]
            joint = violation_of(after + step, lower, upper)
            joint -= violation_of(before + step, lower, upper)
            penalty[rows.target[e]] += state.weight[row] * (joint - own)


@helper
def _best_second(
    core: Core, state: _TabuState, first: int, weight: np.float32, floor: np.float32, salt: int
) -> int:
    """The key of the best flip after `first`. A feasible record overrides the tabu."""
    pairs = core.pairs[max(first, 0)]
    sign = ZERO
    profit = ZERO
    bias = ZERO
    noise = ZERO
    if first >= 0:
        sign = state.sign[first]
        profit = state.profit[first]
        bias = state.bias[first]
        state.penalty[first] = -BARRED
        noise = np.float32(1e-5 * (abs(state.flip_penalty[first]) + abs(state.base_penalty[first])))
    top = LOWEST_KEY
    for j in range(len(pairs)):
        change = profit + state.profit[j] + sign * state.sign[j] * pairs[j]
        score = change + bias + state.bias[j] - weight * state.penalty[j]
        record = (state.penalty[j] <= noise) & (change > floor)
        top = max(top, _key(RECORD * (change - floor) if record else score, j ^ salt))
    return top


@helper
def _flip(core: Core, state: _TabuState, column: int) -> float:
    """Flip one variable. Return the change of the sparse rows' penalty."""
    sign = state.sign[column]
    pairs = core.pairs[column]
    by_column = core.by_column
    change = state.flip_penalty[column]
    for j in range(len(pairs)):
        state.gain[j] += sign * pairs[j]
    for row in range(len(core.dense)):
        state.activity[row] += sign * core.dense[row, column]
        state.effect[row, column] = -state.effect[row, column]
    for stage in (-1.0, 1.0):  # take the rows' penalties out, change the activities, put them back
        for k in range(by_column.start[column], by_column.start[column + 1]):
            row = int(by_column.target[k])
            if stage > 0:
                state.activity[row] += sign * by_column.value[k]
                _list_row(core, state, row)
            _add_penalties(core, state, row, stage * state.weight[row])
        state.sign[column] = -sign
    return change


@helper
def _raise_weights(core: Core, state: _TabuState, rise: float) -> tuple[float, float]:
    """Return the violation of all rows, and what that adds to the sparse rows' penalty."""
    total = 0.0
    more = 0.0
    dense = len(core.dense)
    for k in range(dense + state.now.violated_rows):
        row = k if k < dense else state.violated[k - dense]
        over = violation_of(state.activity[row], core.lower[row], core.upper[row])
        total = total + over
        before = state.weight[row]
        state.weight[row] = penalty_update(before, core.weight[row], over, rise, 1.0)
        if k >= dense:
            more += _add_penalties(core, state, row, state.weight[row] - before)
    return total, more


@helper
def _rebase(core: Core, state: _TabuState, discount: float) -> float:
    """Fold the common discount into the weights, and recompute the sparse rows' penalties."""
    total = 0.0
    for j in range(len(state.flip_penalty)):
        state.flip_penalty[j] = 0.0
    for row in range(len(state.weight)):
        state.weight[row] = penalty_update(state.weight[row], core.weight[row], 0.0, 0.0, discount)
        if row >= len(core.dense):
            _list_row(core, state, row)
            total += _add_penalties(core, state, row, state.weight[row])
    return total


@helper
def _add_penalties(core: Core, state: _TabuState, row: int, weight: float) -> float:
    """Add a sparse row's part to `flip_penalty` at this weight. Return its own penalty."""
    activity = state.activity[row]
    lower = core.lower[row]
    upper = core.upper[row]
    now = violation_of(activity, lower, upper)
    for e in range(core.rows.start[row], core.rows.start[row + 1]):
        j = core.rows.target[e]
        after = violation_of(activity + state.sign[j] * core.rows.value[e], lower, upper)
        state.flip_penalty[j] += weight * (after - now)
    return weight * now


@helper
def _list_row(core: Core, state: _TabuState, row: int) -> None:
    """Keep the list of violated sparse rows up to date."""
    violated = state.violated
    place = state.place[row]
    if violation_of(state.activity[row], core.lower[row], core.upper[row]) > 0:
        if place < 0:
            state.place[row] = state.now.violated_rows
            violated[state.now.violated_rows] = row
            state.now.violated_rows += 1
    elif place >= 0:
        state.now.violated_rows -= 1
        violated[place] = violated[state.now.violated_rows]
        state.place[violated[place]] = place
        state.place[row] = -1


@helper
def _remember(state: _TabuState) -> None:
    for j in range(len(state.best)):
        state.best[j] = state.sign[j] < 0


@helper
def _key(score: np.float32, index: int) -> int:
    """An integer that orders as the score does, and then as the index."""
    bits = np.int64(np.float32(score).view(np.int32))
    return (bits ^ (bits >> 31 & 0x7FFFFFFF)) << 16 | index  # type: ignore[return-value]


@helper
def _score(key: int) -> float:
    bits = key >> 16
    return float(np.int32(bits ^ (bits >> 31 & 0x7FFFFFFF)).view(np.float32))
