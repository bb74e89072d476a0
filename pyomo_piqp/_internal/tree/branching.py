"""The stack of a depth-first tree, and all that is done at a node apart from bounding it.

The top entry is the node at hand. Whatever is pruned or fixed away leaves its bound in `pruned`, so
that and the bounds on the stack always cover every point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..certify.node import Node, relative_error
from ..runtime.arrays import EPSILON, FREE, ByteTable, Floats, FloatTable, Ints, Mask, selection
from ..runtime.compiler import helper
from ..runtime.costs import Cost
from ..runtime.scalars import Scalars
from ..runtime.sparse import Sparse, activity_range, compressed, entry_rows, sp, whole_rows
from ..structure.program import Program

LEAF_SIZE = 10  # with no more free variables than this, trying all is quicker than bounding
MAX_LISTED = 2**LEAF_SIZE  # points of one node
REOPEN = 0.2  # with this share fixed, a node is bounded again before it branches

CLOSED = -1  # in place of `rounds`, between two nodes

PROPAGATION_COST = Cost(100.0, 3.0)  # each entry of the rows
GATHERING_COST = Cost(10.0, 2.5)  # each pair of one variable
LEAF_POINT_COST = Cost(12.0, 2.5)  # each row of the variable that flips
LISTING_COST = 2e4  # of one point, which is then looked at in Python
COMPLETION_COST = 2e5  # of one that then gets its continuous values


class TreeProgram(NamedTuple):
    """A program with one more row, which counts the chosen items."""

    pairs: Sparse
    linear: Floats
    constant: float
    integral: bool
    rows: Sparse  # each with its entries in ascending order
    by_column: Sparse
    lower: Floats
    upper: Floats
    safety: Floats  # per row, what its running sums may lose
    leaf_size: int
    follows: Mask  # the variables that branching on others will settle
    binaries: int  # the columns that come before the boxed continuous ones, which stay free


class _StackScalars(Scalars):
    height: int
    cutoff: float  # points up to this value are of no interest
    pruned: float  # a bound for all points that were discarded
    best_value: float
    listed_count: int
    rounds: int  # of bounding, that the node at hand has had
    branched: int  # 1 once the root has
    nodes: int
    work: float


class Stack(NamedTuple):
    assignments: ByteTable
    bounds: Floats
    counts: FloatTable  # the least and the most chosen items
    slots: Ints  # where each entry's warm start is kept
    now: _StackScalars
    best: Mask
    listed: ByteTable  # if it has room: each point above the cutoff, which then stays as it is
    listed_values: Floats
    place: Ints  # scratch from here on: each free variable's index in the node
    table: FloatTable
    gains: Floats
    point: Floats
    activities: Floats


def tree_program(program: Program, leaf_size: int = LEAF_SIZE) -> TreeProgram:
    """Return the program as the kernels take it. No leaf may be larger than `LEAF_SIZE`."""
    rows = sp.vstack([program.rows, np.ones((1, program.size))], format="csr")
    least, most = activity_range(rows)
    order = np.lexsort((rows.data, entry_rows(rows)))
    additions = np.diff(rows.indptr) + 2**LEAF_SIZE
    return TreeProgram(
        compressed(program.pairs),
        program.linear,
        program.constant,
        program.integral,
        Sparse(compressed(rows).start, rows.indices[order].astype(np.uint32), rows.data[order]),
        compressed(rows.tocsc()),
        np.append(program.lower, 0.0),
        np.append(program.upper, float(program.size)),
        ~whole_rows(rows) * EPSILON * additions * (most - least),
        leaf_size,
        selection(program.size, program.defined.columns),
        program.size - program.continuous_count,
    )


def empty_stack(program: Program, listing_work: float = 0.0) -> Stack:
    """It lists points if `listing_work` is given: the most work between two readings of them."""
    size = program.size
    depth = program.size + 4
    room = MAX_LISTED + int(listing_work / LISTING_COST) + 1 if listing_work else 0
    return Stack(
        assignments=np.zeros((depth, size), dtype=np.int8),
        bounds=np.zeros(depth),
        counts=np.zeros((depth, 2)),
        slots=np.zeros(depth, dtype=np.int64),
        now=_StackScalars(cutoff=-np.inf, pruned=-np.inf, best_value=-np.inf, rounds=CLOSED),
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
def goes_on(stack: Stack, until: float, at_root: bool) -> bool:
    """Return whether nodes and work are left. A turn that began at the root ends as it branches."""
    return stack.now.height > 0 and stack.now.work < until and at_root != stack.now.branched


@helper
def is_tailing_off(gained: float, gap: float, patience: float) -> bool:
    """Return whether `patience` more rounds like the last would still not close a node's gap."""
    return patience * gained < gap


@helper
def open_node(program: TreeProgram, stack: Stack, node: Node) -> bool:
    """Fill `node` from the top entry. Return False if that was settled without a bound."""
    top = stack.now.height - 1
    if not discards(program, stack, stack.bounds[top]) and _propagate(program, stack, node):
        _gather(program, stack, node)
        stack.now.nodes += 1
        if node.now.free == node.now.binaries <= program.leaf_size:
            _enumerate(program, stack, node)
        elif node.now.binaries:
            return True
        else:
            list_for_completion(stack)
    stack.now.height = top
    return False


@helper
def list_for_completion(stack: Stack) -> None:
    """List the top entry, whose binaries are all fixed, with its bound as its value."""
    top = stack.now.height - 1
    line = stack.now.listed_count
    stack.listed_values[line] = stack.bounds[top]
    stack.now.listed_count = line + 1
    stack.now.work += COMPLETION_COST
    for column in range(stack.assignments.shape[1]):
        stack.listed[line, column] = stack.assignments[top, column]


@helper
def discards(program: TreeProgram, stack: Stack, bound: float) -> bool:
    """Whether points with this bound are of no interest. If so, the bound is recorded."""
    if program.integral:
        bound = np.floor(bound)
    if not bound <= stack.now.cutoff:
        return False
    stack.now.pruned = max(stack.now.pruned, bound)
    return True


@helper
def reduced_cost_fixing(program: TreeProgram, stack: Stack, node: Node) -> int:
    """Fix each variable whose other value is of no interest. Return how many that were."""
    top = stack.now.height - 1
    fixed = 0
    for j in range(node.now.binaries):
        for value in range(2):
            if discards(program, stack, node.forced[value, j]):
                stack.assignments[top, node.columns[j]] = 1 - value
                fixed += 1
                break
        stack.bounds[top] = min(stack.bounds[top], max(node.forced[0, j], node.forced[1, j]))
    return fixed


@helper
def branch(stack: Stack, node: Node, j: int, slot: int) -> None:
    """Replace the top entry by its children, the most promising on top. They start from `slot`."""
    top = stack.now.height - 1
    for column in range(stack.assignments.shape[1]):
        stack.assignments[top + 1, column] = stack.assignments[top, column]
    stack.bounds[top + 1] = stack.bounds[top]
    stack.slots[top] = slot
    stack.slots[top + 1] = slot
    stack.counts[top + 1, 0], stack.counts[top + 1, 1] = stack.counts[top, 0], stack.counts[top, 1]
    stack.now.height = top + 2
    stack.now.branched = 1
    better = int(node.forced[1, j] >= node.forced[0, j])
    for entry, value in ((top, 1 - better), (top + 1, better)):
        stack.assignments[entry, node.columns[j]] = value
        stack.bounds[entry] = min(stack.bounds[entry], node.forced[value, j])


@helper
def branch_on_group(stack: Stack, node: Node, members: Ints, slot: int) -> None:
    """The same with a child for each of these variables, of which one must be chosen.

    `members` is used up.
    """
    top = stack.now.height - 1
    count = 0
    for j in members:
        if stack.assignments[top, node.columns[j]] != 0:
            members[count] = j
            count = count + 1
    bound = stack.bounds[top]
    stack.now.height = top + count
    stack.now.branched |= count > 1
    for place in range(count):  # the parent's entry comes last
        best = place
        for other in range(place, count):
            best = other if node.forced[1, members[other]] > node.forced[1, members[best]] else best
        j = members[best]
        members[best] = members[place]
        entry = top + count - 1 - place
        for column in range(stack.assignments.shape[1]):
            stack.assignments[entry, column] = stack.assignments[top, column]
        stack.assignments[entry, node.columns[j]] = 1
        stack.slots[entry] = slot
        stack.bounds[entry] = min(bound, node.forced[1, j])
        stack.counts[entry, 0], stack.counts[entry, 1] = stack.counts[top, 0], stack.counts[top, 1]


@helper
def is_free(stack: Stack, node: Node, j: int) -> bool:
    """Return whether a column of the node is a binary that may still take either value."""
    is_open = stack.assignments[stack.now.height - 1, node.columns[j]] == FREE
    return bool(is_open and j < node.now.binaries)


@helper
def _propagate(program: TreeProgram, stack: Stack, node: Node) -> bool:
    """Set what the rows force, and the node's limits. Return False if some row cannot hold."""
    top = stack.now.height - 1
    rows = program.rows
    last = len(program.upper) - 1
    x = stack.assignments[top]
    changed = True
    while changed:
        changed = False
        stack.now.work += PROPAGATION_COST.fixed + PROPAGATION_COST.each * len(rows.value)
        chosen = free = 0
        for value in x:
            chosen = chosen + (value == 1)
            free = free + (value == FREE)
        for row in range(last + 1):
            activity = least = most = largest = 0.0
            for e in range(rows.start[row], rows.start[row + 1]):
                if x[rows.target[e]] == FREE:
                    least = least + min(rows.value[e], 0)
                    most = most + max(rows.value[e], 0)
                    if rows.target[e] < program.binaries:
                        largest = max(largest, abs(rows.value[e]))
                else:
                    activity += rows.value[e] * x[rows.target[e]]
            lower = stack.counts[top, 0] if row == last else program.lower[row]
            upper = stack.counts[top, 1] if row == last else program.upper[row]
            lower = lower - activity - program.safety[row]
            upper = upper - activity + program.safety[row]
            if least > upper or most < lower or lower > upper:
                return False
            node.lower[row] = lower if lower > least else -np.inf
            node.upper[row] = upper if upper < most else np.inf
            if largest > min(upper - least, most - lower):
                changed = True
                for e in range(rows.start[row], rows.start[row + 1]):
                    size = abs(rows.value[e]) if rows.target[e] < program.binaries else 0.0
                    if x[rows.target[e]] == FREE and size > min(upper - least, most - lower):
                        x[rows.target[e]] = (rows.value[e] < 0) == (size > upper - least)
            is_budget = row < last and least == 0 and upper < most
            if is_budget and not changed and program.binaries == len(x):
                changed = _limit_count(program, stack, row, upper, chosen, free)
    return True


@helper
def _limit_count(
    program: TreeProgram, stack: Stack, row: int, room: float, chosen: int, free: int
) -> bool:
    """Only so many items fit into a budget, and a heavy one may leave too little room for enough.

    Return whether a variable was set.
    """
    top = stack.now.height - 1
    rows = program.rows
    x = stack.assignments[top]
    first = rows.start[row]
    last = rows.start[row + 1]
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
                x[rows.target[e]] = 0
                changed = True
    stack.counts[top, 1] = min(stack.counts[top, 1], count)
    return changed


@helper
def _gather(program: TreeProgram, stack: Stack, node: Node) -> None:
    x = stack.assignments[stack.now.height - 1]
    pairs = program.pairs
    size = 0
    for column in range(len(x)):
        if x[column] == FREE:
            node.columns[size] = column
            stack.place[column] = size
            node.linear[size] = program.linear[column]
            size += 1
    node.now.free = size
    node.now.binaries = size - (len(x) - program.binaries)
    constant = program.constant
    count = 0
    for column in range(len(x)):
        if x[column] == 0:
            continue
        own = 0.0
        for e in range(pairs.start[column], pairs.start[column + 1]):
            other = pairs.target[e]
            if x[other] != FREE:
                own += pairs.value[e] * x[other]
            elif x[column] == FREE:
                node.pairs.target[count] = stack.place[other]
                node.origin[count] = e
                node.pairs.value[count] = pairs.value[e]
                count += 1
            else:
                node.linear[stack.place[other]] += pairs.value[e]
        if x[column] == FREE:
            node.linear[stack.place[column]] += own
            node.pairs.start[stack.place[column] + 1] = count
        else:
            constant += program.linear[column] + own
        degree = pairs.start[column + 1] - pairs.start[column]
        stack.now.work += GATHERING_COST.fixed + GATHERING_COST.each * degree
    node.now.constant = constant


@helper
def _enumerate(program: TreeProgram, stack: Stack, node: Node) -> None:
    """Walk through the node's points in Gray's order, and look closely at the promising ones."""
    size = node.now.free
    table = stack.table
    gains = stack.gains
    by_column = program.by_column
    for i in range(size):
        gains[i] = node.linear[i]
        stack.point[i] = 0.0
        for j in range(size):
            table[i, j] = 0.0
    for i in range(size):
        for e in range(node.pairs.start[i], node.pairs.start[i + 1]):
            table[i, node.pairs.target[e]] = table[node.pairs.target[e], i] = node.pairs.value[e]
    violated = 0
    for row in range(len(stack.activities)):
        stack.activities[row] = 0.0
        violated += _violates(stack, node, row)
    drift = (relative_error(node) + EPSILON * 4**size) * node.now.magnitude
    value = node.now.constant + (0.0 if program.integral else drift)
    for step in range(1, 2**size + 1):
        if not violated and not discards(program, stack, value):
            consider(program, stack, node, stack.point)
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
        first = by_column.start[node.columns[j]]
        last = by_column.start[node.columns[j] + 1]
        for k in range(first, last):
            violated -= _violates(stack, node, by_column.target[k])
            stack.activities[by_column.target[k]] += sign * by_column.value[k]
            violated += _violates(stack, node, by_column.target[k])
        stack.now.work += LEAF_POINT_COST.fixed + LEAF_POINT_COST.each * (last - first)


@helper
def _violates(stack: Stack, node: Node, row: int) -> bool:
    return not node.lower[row] <= stack.activities[row] <= node.upper[row]


@helper
def consider(program: TreeProgram, stack: Stack, node: Node, point: Floats) -> None:
    """Work out one point of the node afresh, and keep it if it is feasible and the best."""
    x = stack.assignments[stack.now.height]
    rows = program.rows
    pairs = program.pairs
    for column in range(len(x)):
        x[column] = stack.assignments[stack.now.height - 1, column]
    for j in range(node.now.free):
        x[node.columns[j]] = point[j]
    stack.now.work += len(rows.value) + len(pairs.value)
    for row in range(len(program.upper)):
        activity = 0.0
        for e in range(rows.start[row], rows.start[row + 1]):
            activity += rows.value[e] * x[rows.target[e]]
        if not program.lower[row] <= activity <= program.upper[row]:
            return
    value, lost = program.constant, 0.0  # Neumaier's sum, so that its error is that of one addition
    for column in range(len(x)):
        if x[column]:
            own = program.linear[column]
            for e in range(pairs.start[column], pairs.start[column + 1]):
                own += pairs.value[e] * x[pairs.target[e]]
            total = value + own
            lost += value - total + own if abs(value) >= abs(own) else own - total + value
            value = total
    if discards(program, stack, value + lost):
        return
    if len(stack.listed):
        line = stack.now.listed_count
        stack.listed_values[line] = value + lost
        stack.now.listed_count = line + 1
        stack.now.work += LISTING_COST
        for column in range(len(x)):
            stack.listed[line, column] = x[column]
    else:
        stack.now.best_value = stack.now.cutoff = value + lost
        for column in range(len(x)):
            stack.best[column] = x[column] > 0
