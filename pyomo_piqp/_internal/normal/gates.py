"""Find gates: variables that short rows tie to one or two binaries.

We look at no particular form of rows. For each of the four combinations of two binaries, the rows
on just those and y leave y an interval. If that is a single value, or if everything else pushes y
to one end of it, then y is a function of the two, and those rows do nothing but define it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..support.arrays import (
    Floats,
    FloatTable,
    Ints,
    Mask,
    Matrix,
    entry_rows,
    per_row,
    selection,
    sp,
)

CLOSE = 1e-12  # limits such as 1/3 + 2/3 may miss 1 by rounding
GRID = 1024  # a gate's values are multiples of one over this, and so exact in floating point
MOST_ON_GRID = 2.0**26  # so that no quotient comes within `CLOSE` of a whole number by chance
FIRST, SECOND = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])  # the combinations, in order
AND = FIRST * SECOND


class Domains(NamedTuple):
    """For each column. A fixed variable has equal bounds."""

    lower: Floats
    upper: Floats
    integer: Mask

    @classmethod
    def of_binaries(cls, size: int) -> Domains:
        return cls(np.zeros(size), np.ones(size), np.ones(size, dtype=np.bool_))

    @property
    def binary(self) -> Mask:
        return self.integer & (self.lower == 0) & (self.upper == 1)

    @property
    def settled(self) -> Mask:
        return self.lower == self.upper

    @property
    def weights(self) -> Floats:
        """What a variable multiplies its terms by: its only value, or at most 1."""
        return np.where(self.settled, self.lower, 1.0)


class Limited(NamedTuple):
    """lower <= matrix x <= upper."""

    matrix: Matrix
    lower: Floats
    upper: Floats

    def resistance(self) -> FloatTable:
        """For each variable, how many of the rows resist its fall, and how many its rise."""
        matrix, row = self.matrix, entry_rows(self.matrix)
        sides = _resisting(matrix.data, self.lower[row], self.upper[row])
        return np.array([np.bincount(matrix.indices, side, matrix.shape[1]) for side in sides])


class Candidates(NamedTuple):
    """With a single factor, `firsts` and `seconds` are equal."""

    columns: Ints
    firsts: Ints
    seconds: Ints
    uses: Matrix  # for each, its coefficients in the rows on it and its factors alone
    # For each, and each combination: the least and the most that those rows allow, or NaN.
    bottom: FloatTable
    top: FloatTable

    def only(self, kept: Ints) -> Candidates:
        return Candidates._make(part[kept] for part in self)


class Gates(NamedTuple):
    """A factor that is itself a gate comes earlier."""

    columns: Ints
    firsts: Ints
    seconds: Ints
    uses: Matrix
    values: FloatTable

    def only(self, kept: Ints) -> Gates:
        return Gates._make(part[kept] for part in self)

    @property
    def coefficients(self) -> FloatTable:
        """For each, those of 1, of its second factor, of its first, and of their product."""
        return self.values @ np.array([[1, -1, -1, 1], [0, 1, 0, -1], [0, 0, 1, -1], [0, 0, 0, 1]])

    def at(self, x: Mask) -> Floats:
        return self.values[np.arange(len(self.columns)), 2 * x[self.firsts] + x[self.seconds]]


def on_grid(values: Floats) -> Mask:
    """Whether numbers are so plain that a truth table made from them is exact."""
    return (values == np.rint(values * GRID) / GRID) & (np.abs(values) <= MOST_ON_GRID)


def on_grid_rows(rows: Limited) -> Mask:
    limits = np.array([rows.lower, rows.upper])
    plain = np.all(on_grid(limits) | np.isinf(limits), axis=0)
    return plain & ~per_row(np.logical_or, rows.matrix, ~on_grid(rows.matrix.data))


def candidates(rows: Limited, domains: Domains, eligible: Mask) -> Candidates:
    """The `eligible` variables with factors."""
    size = len(eligible)
    is_factor = domains.binary | (domains.settled & np.isin(domains.lower, (0, 1)))
    y, others, row = _short_entries(rows.matrix, eligible, is_factor)
    single = others[0] == others[1]
    # The factors are those of a row of three, or else the only partners in rows of two.
    partners = np.unique(y[single] * size + others[0, single])
    owner, partner = np.divmod(partners, size)
    columns, start, count = np.unique(owner, return_index=True, return_counts=True)
    few = np.array([columns, partner[start], partner[start + count - 1]])[:, count <= 2]
    proposed = np.hstack([[y[~single], *others[:, ~single]], few])
    keys = _numbered(np.hstack([proposed, [y, *others]]), size)
    own, chosen = np.unique(keys[: proposed.shape[1]], return_index=True)
    columns, firsts, seconds = proposed[:, chosen]

    wide = np.flatnonzero(~single)
    user, entry = [np.searchsorted(own, keys[proposed.shape[1] :][wide])], [wide]
    narrow = np.flatnonzero(single)
    by_partner = sp.csr_array(
        (
            np.ones(len(narrow)),
            (np.searchsorted(partners, y[narrow] * size + others[0, narrow]), narrow),
        ),
        shape=(len(partners), len(y)),
    )
    for factor, counts in ((firsts, True), (seconds, firsts != seconds)):
        having = np.flatnonzero(counts & np.isin(columns * size + factor, partners))
        found = by_partner[np.searchsorted(partners, (columns * size + factor)[having])]
        user.append(having[entry_rows(found)])
        entry.append(found.indices)
    lone = np.flatnonzero(np.diff(rows.matrix.indptr) == 1)  # a bound that is written as a row
    bounds = rows.matrix[lone].T.tocsr()[columns]
    users = np.concatenate([*user, entry_rows(bounds)])
    rows_used = np.append(row[np.concatenate(entry)], lone[bounds.indices])
    weights = _entries(rows.matrix, rows_used, columns[users])
    uses = sp.csr_array((weights, (users, rows_used)), shape=(len(columns), len(rows.lower)))
    return _with_intervals(rows, domains, columns, firsts, seconds, uses)


def find_gates(
    rows: Limited, domains: Domains, eligible: Mask, resistance: FloatTable, partial: bool = False
) -> Gates:
    """`resistance` counts all that resists each variable's fall and rise, `rows` included.

    A `partial` gate's rows also forbid some combinations, where its value is NaN.
    """
    found = candidates(rows, domains, eligible)
    found = found.only(np.flatnonzero(np.isnan(found.top).any(axis=1) == partial))
    uses, row = found.uses, found.uses.indices
    own = _resisting(uses.data, rows.lower[row], rows.upper[row])
    falls, rises = (
        resistance[side, found.columns] == np.bincount(entry_rows(uses), own[side], uses.shape[0])
        for side in range(2)
    )
    pinned = ~(found.top > found.bottom + CLOSE).any(axis=1)
    top, bottom = _is_gate(found.top, found, domains), _is_gate(found.bottom, found, domains)
    values = np.where((rises & top)[:, None], found.top, found.bottom)
    valid = np.flatnonzero((rises & top) | ((falls | pinned) & bottom))
    gates = Gates(*found[:4], values).only(valid)
    return _in_order(_unambiguous(gates, rows.matrix, domains), len(eligible))


def _resisting(weights: Floats, lower: Floats, upper: Floats) -> tuple[Mask, Mask]:
    floored, capped = lower > -np.inf, upper < np.inf
    return np.where(weights > 0, floored, capped), np.where(weights > 0, capped, floored)


def _short_entries(matrix: Matrix, eligible: Mask, is_factor: Mask) -> tuple[Ints, Ints, Ints]:
    """For each entry of a row of two or three: its variable, the others in order, and its row."""
    lengths, row = np.diff(matrix.indptr), entry_rows(matrix)
    entries = np.flatnonzero(eligible[matrix.indices] & ((lengths == 2) | (lengths == 3))[row])
    row = row[entries].astype(np.int64)
    start, length = matrix.indptr[row], lengths[row]
    places = [start + (entries - start + step) % length for step in (1, -1)]
    others = np.sort(matrix.indices[places].astype(np.int64), axis=0)
    kept = is_factor[others].all(axis=0)
    return matrix.indices[entries[kept]].astype(np.int64), others[:, kept], row[kept]


def _numbered(triples: Ints, size: int) -> Ints:
    """One number for each column, equal only for equal columns."""
    pairs = np.unique(triples[1] * size + triples[2], return_inverse=True)[1]
    return triples[0] * len(pairs) + pairs


def _entries(matrix: Matrix, rows: Ints, columns: Ints) -> Floats:
    """Of rows that have at most three."""
    found = np.zeros(len(rows))
    for step in range(3):
        place = np.minimum(matrix.indptr[rows] + step, matrix.indptr[rows + 1] - 1)
        found = np.where(matrix.indices[place] == columns, matrix.data[place], found)
    return found


def _with_intervals(
    rows: Limited, domains: Domains, columns: Ints, firsts: Ints, seconds: Ints, uses: Matrix
) -> Candidates:
    user, row, starts = entry_rows(uses), uses.indices, uses.indptr[:-1]
    if not len(columns):
        return Candidates(columns, firsts, seconds, uses, np.zeros((0, 4)), np.zeros((0, 4)))
    rest = np.outer(_entries(rows.matrix, row, firsts[user]), FIRST)
    rest += np.outer(_entries(rows.matrix, row, seconds[user]) * (firsts != seconds)[user], SECOND)
    low = np.where(uses.data > 0, rows.lower[row], rows.upper[row])[:, None]
    high = np.where(uses.data > 0, rows.upper[row], rows.lower[row])[:, None]
    bottom = np.maximum.reduceat((low - rest) / uses.data[:, None], starts)
    top = np.minimum.reduceat((high - rest) / uses.data[:, None], starts)
    lower, upper, integer = (part[columns, None] for part in domains)
    bottom, top = np.maximum(bottom, lower), np.minimum(top, upper)
    bottom = np.where(integer, np.ceil(bottom - CLOSE), bottom)
    top = np.where(integer, np.floor(top + CLOSE), top)
    possible = (bottom <= top + CLOSE) & (bottom < np.inf) & (top > -np.inf)
    bottom, top = (np.where(possible, end, np.nan) for end in (bottom, top))
    return Candidates(columns, firsts, seconds, uses, bottom, top)


def _is_gate(values: FloatTable, found: Candidates, domains: Domains) -> Mask:
    """A binary that copies another is none. Only fixing a factor can make a gate constant."""
    with np.errstate(invalid="ignore"):
        first, second = (
            (np.abs(values - values[:, other]) > CLOSE).any(axis=1)
            for other in ([2, 3, 0, 1], [1, 0, 3, 2])
        )
    varies = np.where(
        domains.binary[found.columns],
        first & second,
        first | second | (found.firsts == found.seconds),
    )
    forbidden = np.isnan(values)
    return (on_grid(values) | forbidden).all(axis=1) & (varies | forbidden.any(axis=1))


def _unambiguous(gates: Gates, matrix: Matrix, domains: Domains) -> Gates:
    """Of three variables that xor ties together, each is a gate. The one in fewest rows counts."""
    size = matrix.shape[1]
    row_count = np.bincount(matrix.indices, minlength=size)[gates.columns]
    order = np.lexsort((-gates.columns, row_count, domains.binary[gates.columns]))
    triples = np.sort([gates.columns, gates.firsts, gates.seconds], axis=0)
    for keys in (_numbered(triples, size), gates.columns):
        order = order[np.sort(np.unique(keys[order], return_index=True)[1])]
    return gates.only(np.sort(order))


def _in_order(gates: Gates, size: int) -> Gates:
    """Factors first. Gates that depend on each other in a circle are left out."""
    waiting, order = np.arange(len(gates.columns)), [np.zeros(0, dtype=np.int64)]
    while len(waiting):
        unknown = selection(size, gates.columns[waiting])
        ready = ~(unknown[gates.firsts[waiting]] | unknown[gates.seconds[waiting]])
        if not ready.any():
            break
        order.append(waiting[ready])
        waiting = waiting[~ready]
    return gates.only(np.concatenate(order))


def binary_gates(rows: Limited, pull: Floats, in_pairs: Mask) -> Gates:
    """Among binaries, given the linear terms of an objective that is maximised."""
    lengths = np.diff(rows.matrix.indptr)
    if not np.any((lengths == 2) | (lengths == 3)):
        none = np.zeros(0, dtype=np.int64)
        return Gates(none, none, none, sp.csr_array((0, len(lengths))), np.zeros((0, 4)))
    resistance = rows.resistance() + np.array([(pull > 0) | in_pairs, (pull < 0) | in_pairs])
    in_triple = selection(len(pull), rows.matrix.indices[np.repeat(lengths == 3, lengths)])
    eligible = in_triple | (resistance == 2).any(axis=0)  # else two rows of two must push it
    return find_gates(rows, Domains.of_binaries(len(pull)), eligible, resistance)
