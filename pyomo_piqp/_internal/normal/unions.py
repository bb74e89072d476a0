"""Find the variables that say whether any of some items is chosen, as in set union and coverage.

Such a y is defined as the OR of its items if it takes that value in some optimum. Either it costs,
and its only down-locks are rows x <= y. Or it earns, and its only row is y <= sum(x).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints, Mask, selection
from ..support.sparse import Matrix, activity_range, entry_rows, per_row, sp, with_values
from .definitions import LinearRows


class Unions(NamedTuple):
    columns: Ints
    members: Matrix  # for each, its items, none of which is such a variable itself
    is_defining: Mask  # per row


def find_unions(rows: LinearRows, linear: Floats, in_pairs: Mask) -> Unions:
    size, clauses = len(linear), _clauses(rows)
    row, column, is_plain = entry_rows(clauses), clauses.indices, clauses.data > 0
    lengths, negated = np.diff(clauses.indptr), per_row(np.add, clauses, 1.0 * ~is_plain)
    down, up = rows.locks()
    needs = is_plain & ((lengths == 2) & (negated == 1))[row]
    costs = (linear <= 0) & (down > 0) & (down == np.bincount(column[needs], minlength=size))
    covers = ~is_plain & ((lengths > 1) & (negated == 1))[row]
    earns = (linear > 0) & (down == 0) & (up == 1)
    heads = ((needs & costs[column]) | (covers & earns[column])) & ~in_pairs[column]
    # In x <= y, either may be seen to follow the other. The one that costs has the first claim.
    heads &= is_plain | (per_row(np.add, clauses, 1.0 * heads) == 1)[row]
    has_head = per_row(np.logical_or, clauses, heads)
    heads &= ~selection(size, column[has_head[row] & ~heads])[column]
    columns, head = np.unique(column[heads]), np.full(len(lengths), -1)
    head[row[heads]] = np.searchsorted(columns, column[heads])
    items = (head[row] >= 0) & ~heads
    entries = np.ones(items.sum()), (head[row[items]], column[items])
    return Unions(columns, sp.csr_array(entries, shape=(len(columns), size)).sign(), head >= 0)


def _clauses(rows: LinearRows) -> Matrix:
    """The rows that rule out one corner, with 1 for x and -1 for 1 - x. The others are empty."""
    matrix, lower, upper = rows
    least, most = activity_range(matrix)
    smallest = per_row(np.minimum, matrix, np.abs(matrix.data))
    floored = (lower > least) & (lower <= least + smallest) & (upper >= most)
    capped = (upper < most) & (upper >= most - smallest) & (lower <= least)
    signs = np.sign(matrix.data) * (1.0 * floored - capped)[entry_rows(matrix)]
    clauses = with_values(matrix, signs).copy()
    clauses.eliminate_zeros()
    return clauses
