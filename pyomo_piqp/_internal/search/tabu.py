"""Tabu search on a small dense core, with one or two flips a move.

The search crosses the limits in both directions. Each row charges for its violation at a rate
that grows while it is violated and shrinks while all rows hold. A move is any flip, or one of the
few most promising flips followed by any other, with the second judged after the first. So a swap
keeps a cardinality or choose-one row, and an item comes with its prerequisite or instead of its
rival, at no charge.

Moves are scored in float32, in loops that vectorise. Gains and loads are kept in float64.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..running import costs
from ..support.arrays import Floats, FloatTable, Ints, Mask, Singles, SingleTable, Sparse
from ..support.compiler import helper, kernel
from .basics import excess, next_random

BARRED = np.float32(-1e30)  # added to the score of a tabu flip
RECORD = np.float32(1e20)  # times the improvement: the score of a move to a new best point
ZERO = np.float32(0)
INDEX_MASK = 0xFFFF  # a score and its index share one integer key, so the maximum vectorises
LOWEST_KEY = -(1 << 62)
REBASE_EVERY = 48  # moves between two recomputations of the charges; the discount stays in range
LEAST_RATE, MOST_RATE = 1e-3, 1e12  # of the rate at which a row starts


class Core(NamedTuple):
    """A problem in flips of a given point, so y = 0 is that point and has value 0."""

    pairs: SingleTable
    linear: Floats
    price: Singles  # what each flip costs at the dense rows' prices
    dense: FloatTable  # the few long rows, which come first in `lower`, `upper` and `rate`
    rows: Sparse  # the other rows, numbered after the dense ones
    columns: Sparse
    lower: Floats
    upper: Floats
    rate: Floats  # the initial charge per unit of violation


class Style(NamedTuple):
    moves: int
    patience: int  # stop after this many moves without a new best point
    breadth: int  # first flips tried in each move
    tenure: int  # a flipped variable rests for up to this many moves
    kicks: int  # random flips before the search begins
    rise: float  # of a violated row's rate, per move
    fall: float  # of all rates, per feasible move
    credit: float  # the share of the rows' prices that a move is credited for the room it frees
    seed: int


class _State(NamedTuple):
    sign: Singles  # +1 if a flip turns the variable on, -1 if off
    gain: Floats
    load: Floats
    rate: Floats
    effect: SingleTable  # of each flip on each dense row
    fine: Floats  # the change of the sparse rows' charge that each flip brings
    violated: Ints  # the violated sparse rows; their number is the last entry
    place: Ints  # of each row in `violated`, or -1
    rests_until: Ints
    profit: Singles  # scratch from here on: what each flip does to the objective,
    bias: Singles  # its credit, less `BARRED` if it is tabu,
    base_charge: Singles  # the sparse rows' charge after it,
    charge: Singles  # all rows' charge after a first flip and it,
    rank: Ints  # and its key as a first flip
    best: Mask


def tabu_search(core: Core, style: Style) -> tuple[Mask, int]:
    """Return the best feasible flips other than none (else the least infeasible), and the moves."""
    size, count = len(core.linear), len(core.rate)
    profit, bias, base_charge, charge = np.zeros((4, size), dtype=np.float32)
    state = _State(
        sign=np.ones(size, dtype=np.float32),
        gain=core.linear.copy(),
        load=np.zeros(count),
        rate=core.rate.copy(),
        effect=core.dense.astype(np.float32),
        fine=np.zeros(size),
        violated=np.zeros(count + 1, dtype=np.int64),
        place=np.full(count, -1, dtype=np.int64),
        rests_until=np.zeros(size, dtype=np.int64),
        profit=profit,
        bias=bias,
        base_charge=base_charge,
        charge=charge,
        rank=np.zeros(size, dtype=np.int64),
        best=np.zeros(size, dtype=np.bool_),
    )
    return state.best, _search(core, style, state)


def move_work(core: Core, breadth: int) -> float:
    """About how many nanoseconds one move takes."""
    size, dense = len(core.linear), len(core.dense)
    lengths = np.diff(core.rows.start).astype(float)
    shared = float(lengths @ lengths) / size  # entries in the rows of an average variable
    return costs.tabu_move(size, dense, len(lengths), shared, breadth)


@kernel
def _search(core: Core, style: Style, state: _State) -> int:
    size, random = len(core.linear), style.seed
    value, discount, sparse_charge = 0.0, 1.0, 0.0
    best_value, least_violation, record, last_gain = -np.inf, np.inf, -np.inf, 0
    away = 0  # variables that differ from the start
    for move in range(style.moves + style.kicks):
        if move % REBASE_EVERY == 0:
            sparse_charge, discount = _rebase(core, state, discount), 1.0
        violation = _raise_rates(core, state, style.rise)
        for k in range(state.violated[-1]):
            row = state.violated[k]
            sparse_charge += _recharge(core, state, row, style.rise * state.rate[row])
        if violation == 0:
            discount *= 1 - style.fall
            if away == 0:
                record = max(record, 0.0)
                least_violation = 0.0
            elif value > best_value:
                best_value, least_violation, last_gain = value, 0.0, move
                _remember(state)
        elif violation < least_violation:
            least_violation, last_gain = violation, move
            _remember(state)
        if move - last_gain > style.patience + style.kicks:
            return move
        record = max(record, best_value)
        random = next_random(random)
        if move < style.kicks:
            first, second = -1, (random >> 33 & 0x3FFFFFFF) % size
        else:
            # The floor is a little above the record, which float32 scores would otherwise "beat".
            floor = record - value + 1e-6 * (abs(record - value) + 1)
            _prepare_move(core, state, style, move, discount, sparse_charge, random >> 40)
            first, second, score = _best_move(core, state, style, discount, floor, random >> 40)
            if score > 1e12:  # do not chase this point again if it proves just infeasible
                record = max(record, value + floor + score / float(RECORD))
        for item in (first, second):
            if item < 0:
                continue
            value += state.sign[item] * state.gain[item]
            away += int(state.sign[item])
            sparse_charge += _flip(core, state, item)
            random = next_random(random)
            state.rests_until[item] = move + 2 + (random >> 33 & 0x3FFFFFFF) % style.tenure
    return style.moves


@helper
def _prepare_move(
    core: Core, state: _State, style: Style, move: int, discount: float, charged: float, salt: int
) -> None:
    """Fill the scratch arrays that describe the single flips. `salt` breaks the ties."""
    rate, credit, salt = np.float32(discount), np.float32(style.credit), salt & INDEX_MASK
    for j in range(len(state.gain)):
        state.profit[j] = state.sign[j] * np.float32(state.gain[j])
        state.bias[j] = BARRED if state.rests_until[j] > move else ZERO
        state.base_charge[j] = np.float32(charged + state.fine[j])
    for j in range(len(state.gain)):
        cost = state.sign[j] * core.price[j]
        promise = state.profit[j] - cost - rate * np.float32(state.fine[j])
        state.rank[j] = _key(promise + state.bias[j], j ^ salt)
        state.bias[j] -= credit * cost


@helper
def _best_move(
    core: Core, state: _State, style: Style, discount: float, floor: float, salt: int
) -> tuple[int, int, float]:
    """The best move as (first flip or -1, second flip, score)."""
    best_key, best_first, first, salt = LOWEST_KEY, -1, -1, salt & INDEX_MASK
    for attempt in range(style.breadth + 1):
        if attempt:
            top = LOWEST_KEY
            for j in range(len(state.rank)):
                top = max(top, state.rank[j])
            if _score(top) < 0.5 * BARRED:
                break
            first = (top & INDEX_MASK) ^ salt
            state.rank[first] = _key(BARRED, 0)
        _charge_after(core, state, first)
        key = _best_second(core, state, first, np.float32(discount), np.float32(floor), salt)
        if key > best_key:
            best_key, best_first = key, first
    return best_first, (best_key & INDEX_MASK) ^ salt, _score(best_key)


@helper
def _charge_after(core: Core, state: _State, first: int) -> None:
    """Fill `charge` with all rows' charge after flipping `first` (if any) and then each other."""
    charge, rows, columns = state.charge, core.rows, core.columns
    extra = np.float32(state.fine[first]) if first >= 0 else ZERO
    for j in range(len(charge)):
        charge[j] = state.base_charge[j] + extra
    for row in range(len(core.dense)):
        load = state.load[row] + (state.sign[first] * core.dense[row, first] if first >= 0 else 0.0)
        above, below = np.float32(core.upper[row] - load), np.float32(core.lower[row] - load)
        rate, effect = np.float32(state.rate[row]), state.effect[row]
        for j in range(len(charge)):
            over, under = effect[j] - above, below - effect[j]
            over = over if over > under else under
            charge[j] += rate * (over if over > ZERO else ZERO)
    if first < 0:
        return
    for k in range(columns.start[first], columns.start[first + 1]):
        row = int(columns.target[k])
        before = state.load[row]
        after = before + state.sign[first] * columns.value[k]
        lower, upper = core.lower[row], core.upper[row]
        own = excess(after, lower, upper) - excess(before, lower, upper)
        for e in range(rows.start[row], rows.start[row + 1]):
            step = state.sign[rows.target[e]] * rows.value[e]
            joint = excess(after + step, lower, upper) - excess(before + step, lower, upper)
            charge[rows.target[e]] += state.rate[row] * (joint - own)


@helper
def _best_second(
    core: Core, state: _State, first: int, rate: np.float32, floor: np.float32, salt: int
) -> int:
    """The key of the best flip after `first`. A feasible record overrides the tabu."""
    pairs, sign, profit, bias, noise = core.pairs[max(first, 0)], ZERO, ZERO, ZERO, ZERO
    if first >= 0:
        sign, profit, bias = state.sign[first], state.profit[first], state.bias[first]
        state.charge[first] = -BARRED
        noise = np.float32(1e-5 * (abs(state.fine[first]) + abs(state.base_charge[first])))
    top = LOWEST_KEY
    for j in range(len(pairs)):
        change = profit + state.profit[j] + sign * state.sign[j] * pairs[j]
        score = change + bias + state.bias[j] - rate * state.charge[j]
        record = (state.charge[j] <= noise) & (change > floor)
        top = max(top, _key(RECORD * (change - floor) if record else score, j ^ salt))
    return top


@helper
def _flip(core: Core, state: _State, item: int) -> float:
    """Flip one variable. Return the change of the sparse rows' charge."""
    sign, pairs, columns = state.sign[item], core.pairs[item], core.columns
    change = state.fine[item]
    for j in range(len(pairs)):
        state.gain[j] += sign * pairs[j]
    for row in range(len(core.dense)):
        state.load[row] += sign * core.dense[row, item]
        state.effect[row, item] = -state.effect[row, item]
    for stage in (-1.0, 1.0):  # take the rows' fines out, change the loads, put them back
        for k in range(columns.start[item], columns.start[item + 1]):
            row = int(columns.target[k])
            if stage > 0:
                state.load[row] += sign * columns.value[k]
                _list_row(core, state, row)
            _add_fines(core, state, row, stage * state.rate[row])
        state.sign[item] = -sign
    return change


@helper
def _recharge(core: Core, state: _State, row: int, more: float) -> float:
    more = min(more, MOST_RATE * core.rate[row])
    state.rate[row] += more
    return _add_fines(core, state, row, more)


@helper
def _raise_rates(core: Core, state: _State, rise: float) -> float:
    """Raise the rates of the violated dense rows. Return the violation of all rows."""
    total = 0.0
    for row in range(len(core.dense)):
        over = excess(state.load[row], core.lower[row], core.upper[row])
        if over > 0:
            total += over
            state.rate[row] += min(rise * state.rate[row], MOST_RATE * core.rate[row])
    for k in range(state.violated[-1]):
        row = state.violated[k]
        total += excess(state.load[row], core.lower[row], core.upper[row])
    return total


@helper
def _rebase(core: Core, state: _State, discount: float) -> float:
    """Fold the common discount into the rates, and recompute the sparse rows' charges."""
    total = 0.0
    for j in range(len(state.fine)):
        state.fine[j] = 0.0
    for row in range(len(state.rate)):
        first = core.rate[row]
        state.rate[row] = min(
            max(state.rate[row] * discount, LEAST_RATE * first), MOST_RATE * first
        )
        if row >= len(core.dense):
            _list_row(core, state, row)
            total += _add_fines(core, state, row, state.rate[row])
    return total


@helper
def _add_fines(core: Core, state: _State, row: int, rate: float) -> float:
    """Add a sparse row's part to `fine` at this rate. Return its own charge at that rate."""
    load, lower, upper = state.load[row], core.lower[row], core.upper[row]
    now = excess(load, lower, upper)
    for e in range(core.rows.start[row], core.rows.start[row + 1]):
        j = core.rows.target[e]
        state.fine[j] += rate * (
            excess(load + state.sign[j] * core.rows.value[e], lower, upper) - now
        )
    return rate * now


@helper
def _list_row(core: Core, state: _State, row: int) -> None:
    """Keep the list of violated sparse rows up to date."""
    violated, place = state.violated, state.place[row]
    if excess(state.load[row], core.lower[row], core.upper[row]) > 0:
        if place < 0:
            state.place[row] = violated[-1]
            violated[violated[-1]] = row
            violated[-1] += 1
    elif place >= 0:
        violated[-1] -= 1
        violated[place] = violated[violated[-1]]
        state.place[violated[place]] = place
        state.place[row] = -1


@helper
def _remember(state: _State) -> None:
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
