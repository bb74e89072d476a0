"""A variable that an equality defines, or that is pushed against one row, is solved for.

That covers totals, slacks, and an objective that is kept in a variable. Its bounds become a row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....support.arrays import Floats, Ints, Mask, selection
from .system import FALL, RISE, System
from .table import ERROR, FRACTIONAL, NONE, SIZE, VALUE, Table, collected, joined, product
from .trail import Origin


class _Pivots(NamedTuple):
    """Linear terms of the rows, each of which may be solved for its variable."""

    terms: Ints
    columns: Ints
    rows: Ints
    at_upper: Mask  # which limit its row is then at
    floored: Mask  # whether the variable's lower bound may be in the way
    capped: Mask

    def only(self, kept: Ints | Mask) -> _Pivots:
        return _Pivots._make(part[kept] for part in self)


def apply(system: System) -> bool:
    """For continuous variables, and for an integer that only counts binaries."""
    rows, continuous = system.rows, system.undecided & ~system.domains.integer
    if continuous.sum() > np.count_nonzero(system.per_row(rows.holding(continuous))):
        return False  # each needs a row of its own, so the model will be refused
    lone = system.per_row(rows.holding(system.others))[rows.owners] == 1
    return _solve(system, rows.holding(continuous) | (lone & rows.holding(system.others)))


def apply_to_wide(system: System) -> bool:
    """The last resort for an integer with too many values, since it blurs the model's structure."""
    return _solve(system, system.rows.holding(system.wide))


def _solve(system: System, eligible: Mask) -> bool:
    if not eligible.any():
        return False
    pivots = _pivots(system, eligible)
    if not len(pivots.terms):
        return False
    pivots = _independent(system, pivots)
    columns, (lower, upper, _) = pivots.columns, system.domains
    definitions = _definitions(system, pivots)
    rounded = definitions.per_owner(definitions.errors, system.size)[columns] > 0
    origins = {
        int(column): Origin(system.owners[row], bool(at_upper))
        for column, row, at_upper in zip(*pivots.only(rounded)[1:4])
    }
    bounded = pivots.only(pivots.floored | pivots.capped)
    system.drop_rows(pivots.rows)
    system.add_rows(
        Table.of(np.arange(len(bounded.terms)), [bounded.columns], np.ones(len(bounded.terms))),
        np.where(bounded.floored, lower[bounded.columns], -np.inf),
        np.where(bounded.capped, upper[bounded.columns], np.inf),
        [system.trail.data[column] for column in bounded.columns],
    )
    system.trail.premises.append((columns, pivots.rows))
    system.trail.note_columns("replaced by the total that a row gives them", columns)
    system.define(columns, definitions, origins)
    return True


def _pivots(system: System, eligible: Mask) -> _Pivots:
    table, (lower, upper, integer) = system.rows, system.domains
    terms = np.flatnonzero(eligible & (table.degrees == 1) & table.sure)
    columns, rows, weights = table.factor(0)[terms], table.owners[terms], table.values[terms]
    products = table.only(table.degrees > 1)
    places = products.owners[:, None] * system.size + products.factors
    in_products = np.isin(rows * system.size + columns, places[products.factors != NONE])
    equal = system.lower[rows] == system.upper[rows]
    alone = system.resisting()[:, terms] & (system.resistance()[:, columns] == 1)
    at_upper = np.where(alone[RISE], weights > 0, weights < 0)
    limits = np.where(at_upper, system.upper[rows], system.lower[rows])
    valid = (equal | alone[FALL] | alone[RISE]) & np.isfinite(limits) & ~system.movable[rows]
    valid &= (system.lower[rows] <= system.upper[rows]) & ~in_products
    stays_whole = system.whole_rows()[rows] & (np.abs(weights) == 1) & (limits == np.rint(limits))
    valid &= stays_whole | ~integer[columns]
    limits = np.where(valid, limits, 0.0)
    (least, most), errors = system.solved_ranges(terms, limits)
    errors = np.where(stays_whole, 0.0, errors)
    valid &= np.isfinite(errors).all(axis=0)
    errors = np.where(valid, errors, 0.0)
    # Real data may pass a bound by what rounding has lost in them, and whole numbers may not.
    real = (system.per_row(table.numbers[FRACTIONAL])[rows] + limits % 1 > 0) | (abs(weights) != 1)
    below, above = np.where(real, errors, -errors)
    floored, capped = least + below < lower[columns], most - above > upper[columns]
    # A variable that its own bound may stop before its row does is truly continuous.
    valid &= equal | ~np.where(alone[RISE], capped, floored)
    return _Pivots(terms, columns, rows, at_upper, floored, capped).only(valid)


def _independent(system: System, pivots: _Pivots) -> _Pivots:
    """At least one, and none whose row holds the variable of another."""
    table = system.rows
    unknowns = system.per_row(table.holding(system.others & ~system.domains.integer))
    order = np.lexsort((system.uses(table)[pivots.columns], unknowns[pivots.rows]))
    for keys in (pivots.rows, pivots.columns):
        order = order[np.sort(np.unique(keys[order], return_index=True)[1])]
    chosen = system.per_row(table.holding(selection(system.size, pivots.columns[order])))
    free = order[chosen[pivots.rows[order]] == 1]
    return pivots.only(free if len(free) else order[:1])


def _definitions(system: System, pivots: _Pivots) -> Table:
    """(rest - limit) / -weight, for each."""
    table, count = system.rows, len(pivots.terms)
    place = np.full(len(system.owners), NONE, dtype=np.int64)
    place[pivots.rows] = np.arange(count)
    rest = table.only((place[table.owners] != NONE) & ~selection(len(table.owners), pivots.terms))
    limits = np.where(pivots.at_upper, system.upper[pivots.rows], system.lower[pivots.rows])
    rest = joined([rest, Table.of(pivots.rows, [], -limits, roundings=1)])
    own = place[rest.owners]
    numbers = product(rest.numbers, _negated_reciprocals(table.numbers[:, pivots.terms])[:, own])
    return collected(Table(pivots.columns[own], rest.factors, numbers), system.domains.binary)


def _negated_reciprocals(numbers: Floats) -> Floats:
    sizes = 1 / np.abs(numbers[VALUE])
    result = np.empty_like(numbers)
    result[VALUE], result[SIZE] = -1 / numbers[VALUE], sizes
    result[ERROR] = (numbers[ERROR] * sizes + 1) * sizes
    result[FRACTIONAL] = (numbers[FRACTIONAL] > 0) | (numbers[ERROR] > 0) | (sizes != 1)
    return result
