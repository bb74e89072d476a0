"""The stack of a depth-first tree, and all that is done at a node apart from bounding it.

The top entry is the node at hand. Whatever is pruned or fixed away leaves its bound in `PRUNED`, so
that and the bounds on the stack always cover every point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..bounds.node import CONSTANT, MAGNITUDE, Node, relative_error
from ..normal.program import Program
from ..running.kernel_costs import GATHERING, LEAF_POINT, LISTING, PROPAGATION
from ..support.arrays import (
    EPSILON,
    FREE,
    ByteTable,
    Floats,
    FloatTable,
    Ints,
    Mask,
    Sparse,
    activity_range,
    compressed,
    entry_rows,
    selection,
    sp,
    whole_rows,
)
from ..support.compiler import helper

LEAF_SIZE = 10  # with no more free variables than this, trying all is quicker than bounding
MOST_LISTED = 2**LEAF_SIZE  # points of one node
REOPEN = 0.2  # with this share fixed, a node is bounded again before it branches

CUTOFF, PRUNED, FOUND, WORK = range(4)  # the entries of `Stack.real`
HEIGHT, NODES, ROUND, BRANCHED, LISTED = range(5)  # and those of `Stack.whole`
CLOSED = -1  # the ROUND between two nodes


class Model(NamedTuple):
    """A program with one more row, which counts the chosen items."""

    pairs: Sparse
    linear: Floats
    constant: float
    integral: bool
    rows: Sparse  # each with its entries in ascending order
    columns: Sparse
    lower: Floats
    upper: Floats
    safety: Floats  # per row, what its running sums may lose
    leaf_size: int
    follows: Mask  # the variables that branching on others will settle


class Stack(NamedTuple):
    assignments: ByteTable
    bounds: Floats
    counts: FloatTable  # the least and the most chosen items
    slots: Ints  # where each entry's warm start is kept
    real: Floats
    whole: Ints
    best: Mask  # the point whose value is FOUND
    listed: ByteTable  # if it has room: each point above the cutoff, which then stays as it is
    listed_values: Floats
    place: Ints  # scratch from here on: each free variable's index in the node
    table: FloatTable
    gains: Floats
    point: Floats
    activities: Floats


def model_of(program: Program) -> Model:
    rows = sp.vstack([program.rows, np.ones((1, program.size))], format="csr")
    least, most = activity_range(rows)
    order = np.lexsort((rows.data, entry_rows(rows)))
    additions = np.diff(rows.indptr) + 2**LEAF_SIZE
    return Model(
        compressed(program.pairs),
        program.linear,
        program.constant,
        program.integral,
        Sparse(compressed(rows).start, rows.indices[order].astype(np.uint32), rows.data[order]),
        compressed(rows.tocsc()),
        np.append(program.lower, 0.0),
        np.append(program.upper, float(program.size)),
        ~whole_rows(rows) * EPSILON * additions * (most - least),
        LEAF_SIZE,
        selection(program.size, program.gates.columns),
    )


def empty_stack(program: Program, listing_work: float = 0.0) -> Stack:
    """It lists points if `listing_work` is given: the most work between two readings of them."""
    size, depth = program.size, program.size + 4
    room = MOST_LISTED + int(listing_work / LISTING) + 1 if listing_work else 0
    return Stack(
        assignments=np.zeros((depth, size), dtype=np.int8),
        bounds=np.zeros(depth),
        counts=np.zeros((depth, 2)),
        slots=np.zeros(depth, dtype=np.int64),
        real=np.array([-np.inf, -np.inf, -np.inf, 0.0]),
        whole=np.array([0, 0, CLOSED, 0, 0], dtype=np.int64),
        best=np.zeros(size, dtype=np.bool_),
        listed=np.zeros((room, size), dtype=np.int8),
        listed_values=np.zeros(room),
        place=np.zeros(size, dtype=np.int64),
        table=np.zeros((LEAF_SIZE, LEAF_SIZE)),
        gains=np.zeros(LEAF_SIZE),
        point=np.zeros(size),
        activities=np.zeros(program.row_count + 1),
    )


@helper
def open_node(model: Model, stack: Stack, node: Node) -> bool:
    """Fill `node` from the top entry. Return False if that was settled without a bound."""
    top = stack.whole[HEIGHT] - 1
    if not discards(model, stack, stack.bounds[top]) and _propagate(model, stack, node):
        _gather(model, stack, node)
        stack.whole[NODES] += 1
        if node.size[0] > model.leaf_size:
            return True
        _enumerate(model, stack, node)
    stack.whole[HEIGHT] = top
    return False


@helper
def discards(model: Model, stack: Stack, bound: float) -> bool:
    """Whether points with this bound are of no interest. If so, the bound is recorded."""
    if model.integral:
        bound = np.floor(bound)
    if not bound <= stack.real[CUTOFF]:
        return False
    stack.real[PRUNED] = max(stack.real[PRUNED], bound)
    return True


@helper
def reduced_cost_fixing(model: Model, stack: Stack, node: Node) -> int:
    """Fix each variable whose other value is of no interest. Return how many that were."""
    top, fixed = stack.whole[HEIGHT] - 1, 0
    for j in range(node.size[0]):
        for value in range(2):
            if discards(model, stack, node.forced[value, j]):
                stack.assignments[top, node.items[j]] = 1 - value
                fixed += 1
                break
        stack.bounds[top] = min(stack.bounds[top], max(node.forced[0, j], node.forced[1, j]))
    return fixed


@helper
def branch(stack: Stack, node: Node, j: int, slot: int) -> None:
    """Replace the top entry by its children, the most promising on top. They start from `slot`."""
    top = stack.whole[HEIGHT] - 1
    for item in range(stack.assignments.shape[1]):
        stack.assignments[top + 1, item] = stack.assignments[top, item]
    stack.bounds[top + 1], stack.slots[top], stack.slots[top + 1] = stack.bounds[top], slot, slot
    stack.counts[top + 1, 0], stack.counts[top + 1, 1] = stack.counts[top, 0], stack.counts[top, 1]
    stack.whole[HEIGHT], stack.whole[BRANCHED] = top + 2, 1
    better = int(node.forced[1, j] >= node.forced[0, j])
    for entry, value in ((top, 1 - better), (top + 1, better)):
        stack.assignments[entry, node.items[j]] = value
        stack.bounds[entry] = min(stack.bounds[entry], node.forced[value, j])


@helper
def is_free(stack: Stack, node: Node, j: int) -> bool:
    return bool(stack.assignments[stack.whole[HEIGHT] - 1, node.items[j]] == FREE)


@helper
def _propagate(model: Model, stack: Stack, node: Node) -> bool:
    """Set what the rows force, and the node's limits. Return False if some row cannot hold."""
    top, rows, last = stack.whole[HEIGHT] - 1, model.rows, len(model.upper) - 1
    x, changed = stack.assignments[top], True
    while changed:
        changed = False
        stack.real[WORK] += PROPAGATION.fixed + PROPAGATION.each * len(rows.value)
        chosen = free = 0
        for value in x:
            chosen, free = chosen + (value == 1), free + (value == FREE)
        for row in range(last + 1):
            activity = least = most = largest = 0.0
            for e in range(rows.start[row], rows.start[row + 1]):
                if x[rows.target[e]] == FREE:
                    least, most = least + min(rows.value[e], 0), most + max(rows.value[e], 0)
                    largest = max(largest, abs(rows.value[e]))
                else:
                    activity += rows.value[e] * x[rows.target[e]]
            lower = stack.counts[top, 0] if row == last else model.lower[row]
            upper = stack.counts[top, 1] if row == last else model.upper[row]
            lower, upper = (
                lower - activity - model.safety[row],
                upper - activity + model.safety[row],
            )
            if least > upper or most < lower or lower > upper:
                return False
            node.lower[row] = lower if lower > least else -np.inf
            node.upper[row] = upper if upper < most else np.inf
            if largest > min(upper - least, most - lower):
                changed = True
                for e in range(rows.start[row], rows.start[row + 1]):
                    size = abs(rows.value[e])
                    if x[rows.target[e]] == FREE and size > min(upper - least, most - lower):
                        x[rows.target[e]] = (rows.value[e] < 0) == (size > upper - least)
            if not changed and row < last and least == 0 and upper < most:
                changed = _limit_count(model, stack, row, upper, chosen, free)
    return True


@helper
def _limit_count(model: Model, stack: Stack, row: int, room: float, chosen: int, free: int) -> bool:
    """Only so many items fit into a budget, and a heavy one may leave too little room for enough.

    Return whether a variable was set.
    """
    top, rows = stack.whole[HEIGHT] - 1, model.rows
    x, first, last = stack.assignments[top], rows.start[row], rows.start[row + 1]
    if 2 * (last - first) < free:
        return False
    count = chosen + free
    for e in range(first, last):
        count -= x[rows.target[e]] == FREE
    spare, changed = room, False  # the room beside the lightest of all but one of those needed
    for e in range(first, last):
        if x[rows.target[e]] == FREE:
            room -= rows.value[e]
            count += room >= 0
            if count < stack.counts[top, 0]:
                spare = room
            elif rows.value[e] > spare:
                x[rows.target[e]], changed = 0, True
    stack.counts[top, 1] = min(stack.counts[top, 1], count)
    return changed


@helper
def _gather(model: Model, stack: Stack, node: Node) -> None:
    x, pairs, size = stack.assignments[stack.whole[HEIGHT] - 1], model.pairs, 0
    for item in range(len(x)):
        if x[item] == FREE:
            node.items[size], node.linear[size], stack.place[item] = item, model.linear[item], size
            size += 1
    node.size[0], constant, count = size, model.constant, 0
    for item in range(len(x)):
        if x[item] == 0:
            continue
        own = 0.0
        for e in range(pairs.start[item], pairs.start[item + 1]):
            other = pairs.target[e]
            if x[other] != FREE:
                own += pairs.value[e] * x[other]
            elif x[item] == FREE:
                node.pairs.target[count], node.origin[count] = stack.place[other], e
                node.pairs.value[count] = pairs.value[e]
                count += 1
            else:
                node.linear[stack.place[other]] += pairs.value[e]
        if x[item] == FREE:
            node.linear[stack.place[item]] += own
            node.pairs.start[stack.place[item] + 1] = count
        else:
            constant += model.linear[item] + own
        degree = pairs.start[item + 1] - pairs.start[item]
        stack.real[WORK] += GATHERING.fixed + GATHERING.each * degree
    node.real[CONSTANT] = constant


@helper
def _enumerate(model: Model, stack: Stack, node: Node) -> None:
    """Walk through the node's points in Gray's order, and look closely at the promising ones."""
    size, table, gains, columns = node.size[0], stack.table, stack.gains, model.columns
    for i in range(size):
        gains[i], stack.point[i] = node.linear[i], 0.0
        for j in range(size):
            table[i, j] = 0.0
    for i in range(size):
        for e in range(node.pairs.start[i], node.pairs.start[i + 1]):
            table[i, node.pairs.target[e]] = table[node.pairs.target[e], i] = node.pairs.value[e]
    violated = 0
    for row in range(len(stack.activities)):
        stack.activities[row] = 0.0
        violated += _violates(stack, node, row)
    drift = (relative_error(node) + EPSILON * 4**size) * node.real[MAGNITUDE]
    value = node.real[CONSTANT] + (0.0 if model.integral else drift)
    for step in range(1, 2**size + 1):
        if not violated and not discards(model, stack, value):
            consider(model, stack, node, stack.point)
        j = 0
        while not step >> j & 1:
            j += 1
        if j == size:
            break
        sign = 1 - 2 * stack.point[j]
        stack.point[j] += sign
        value += sign * gains[j]
        for i in range(size):
            gains[i] += sign * table[j, i]
        first, last = columns.start[node.items[j]], columns.start[node.items[j] + 1]
        for k in range(first, last):
            violated -= _violates(stack, node, columns.target[k])
            stack.activities[columns.target[k]] += sign * columns.value[k]
            violated += _violates(stack, node, columns.target[k])
        stack.real[WORK] += LEAF_POINT.fixed + LEAF_POINT.each * (last - first)


@helper
def _violates(stack: Stack, node: Node, row: int) -> bool:
    return not node.lower[row] <= stack.activities[row] <= node.upper[row]


@helper
def consider(model: Model, stack: Stack, node: Node, point: Floats) -> None:
    """Work out one point of the node afresh, and keep it if it is feasible and the best."""
    x, rows, pairs = stack.assignments[stack.whole[HEIGHT]], model.rows, model.pairs
    for item in range(len(x)):
        x[item] = stack.assignments[stack.whole[HEIGHT] - 1, item]
    for j in range(node.size[0]):
        x[node.items[j]] = point[j]
    stack.real[WORK] += len(rows.value) + len(pairs.value)
    for row in range(len(model.upper)):
        activity = 0.0
        for e in range(rows.start[row], rows.start[row + 1]):
            activity += rows.value[e] * x[rows.target[e]]
        if not model.lower[row] <= activity <= model.upper[row]:
            return
    value, lost = model.constant, 0.0  # Neumaier's sum, so that its error is that of one addition
    for item in range(len(x)):
        if x[item]:
            own = model.linear[item]
            for e in range(pairs.start[item], pairs.start[item + 1]):
                own += pairs.value[e] * x[pairs.target[e]]
            total = value + own
            lost += value - total + own if abs(value) >= abs(own) else own - total + value
            value = total
    if discards(model, stack, value + lost):
        return
    if len(stack.listed):
        line = stack.whole[LISTED]
        stack.listed_values[line], stack.whole[LISTED] = value + lost, line + 1
        stack.real[WORK] += LISTING
        for item in range(len(x)):
            stack.listed[line, item] = x[item]
    else:
        stack.real[FOUND] = stack.real[CUTOFF] = value + lost
        for item in range(len(x)):
            stack.best[item] = x[item] > 0
