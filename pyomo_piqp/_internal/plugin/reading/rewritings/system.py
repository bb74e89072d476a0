"""A model as polynomials in variables of any kind, while the rewritings work on it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....normal.gates import MOST_ON_GRID, Domains, Limited, on_grid
from ....records.floats import EXACT_SUM
from ....support.arrays import EPSILON, Floats, FloatTable, Ints, Mask, selection, sp
from ....support.errors import OTHER_SOLVER, UnsupportedModelError
from .table import (
    FRACTIONAL,
    NONE,
    SIZE,
    Table,
    collected,
    expanded_count,
    joined,
    substituted,
    times,
)
from .trail import Origin, Trail

MOST_TERMS = 10_000_000  # that one substitution may make; they take about two gigabytes
MOST_VALUES = 1024  # of an integer
FALL, RISE = range(2)


@dataclass
class System:
    """lower <= rows <= upper. Rows and columns keep their numbers, and new ones come last."""

    goal: Table
    sign: float  # 1 to maximise, -1 to minimise
    rows: Table
    lower: Floats
    upper: Floats
    owners: list[Any]  # constraints, variables for their bounds, and the columns of helpers
    alive: Mask  # the rows that have not been dropped
    movable: Mask  # the rows whose limits may be tightened later, and which thus define nothing
    domains: Domains
    undecided: Mask  # the columns that the model uses, and that no rewriting has taken out
    trail: Trail

    @property
    def size(self) -> int:
        return len(self.undecided)

    @property
    def others(self) -> Mask:
        """The undecided columns that are not binary."""
        return self.undecided & ~self.domains.binary

    @property
    def wide(self) -> Mask:
        """The undecided integers with too many values."""
        lower, upper, integer = self.domains
        return self.undecided & integer & (upper >= lower + MOST_VALUES)

    def define(
        self, columns: Ints, definitions: Table, origins: dict[int, Origin] | None = None
    ) -> None:
        """Replace each column by its polynomial, in which none of `columns` may occur.

        With `origins`, the like terms of `definitions` are already collected.
        """
        defined, binary = selection(self.size, columns), self.domains.binary
        if origins is None:
            definitions = collected(definitions, binary)
        for table in (self.goal, self.rows):
            hit = table.only(table.holding(defined))
            counts = expanded_count(hit, definitions, defined)
            if counts.sum() > MOST_TERMS:
                factors = hit.factors[counts.argmax()]
                name = self.trail.name(int(factors[np.append(defined, False)[factors]][0]))
                raise UnsupportedModelError(
                    f"Writing {name} and its like in binaries would make {counts.sum():,.0f} "
                    f"terms, and the limit is {MOST_TERMS / 1e6:g} million. {OTHER_SOLVER}"
                )
        self.goal = substituted(self.goal, definitions, defined, binary)
        self.rows = substituted(self.rows, definitions, defined, binary)
        self.undecided = self.undecided & ~defined
        self.trail.add(columns, definitions, origins or {})

    def collect(self) -> None:
        """Collect like terms again."""
        self.goal, self.rows = (collected(t, self.domains.binary) for t in (self.goal, self.rows))

    def add_binaries(self, count: int) -> Ints:
        columns = self.size + np.arange(count, dtype=np.int64)
        self.domains = Domains._make(map(np.append, self.domains, Domains.of_binaries(count)))
        self.undecided = np.append(self.undecided, np.ones(count, dtype=np.bool_))
        self.trail.data += [None] * count
        return columns

    def add_rows(self, rows: Table, lower: Any, upper: Any, owners: list[Any]) -> None:
        """The terms of `rows` are owned by 0, 1, and so on."""
        rows = collected(rows._replace(owners=rows.owners + len(self.owners)), self.domains.binary)
        self.rows, self.owners = joined([self.rows, rows]), self.owners + owners
        self.lower = np.append(self.lower, np.broadcast_to(lower, len(owners)))
        self.upper = np.append(self.upper, np.broadcast_to(upper, len(owners)))
        self.alive = np.append(self.alive, np.ones(len(owners), dtype=np.bool_))
        self.movable = np.append(self.movable, np.zeros(len(owners), dtype=np.bool_))

    def drop_rows(self, numbers: Ints) -> None:
        self.alive[numbers] = False
        self.rows = self.rows.only(self.alive[self.rows.owners])

    def per_row(self, weights: Any) -> Floats:
        return self.rows.per_owner(weights, len(self.owners))

    def uses(self, table: Table) -> Ints:
        """How often each column is a factor."""
        return np.bincount(table.factors[table.factors != NONE], minlength=self.size)

    def resisting(self) -> Mask:
        """For each term of the rows, whether it resists its variable's fall, and its rise."""
        rows, positive = self.rows, self.rows.values > 0
        floored, capped = self.lower[rows.owners] > -np.inf, self.upper[rows.owners] < np.inf
        return np.array([np.where(positive, floored, capped), np.where(positive, capped, floored)])

    def resistance(self) -> FloatTable:
        """The same summed up per column, with the objective. A product counts twice, both ways."""
        pull, counts = self.sign * self.goal.values, np.zeros((2, self.size))
        for table, sides in ((self.rows, self.resisting()), (self.goal, (pull > 0, pull < 0))):
            plain = (table.degrees == 1) & table.sure
            counts += 2 * self.uses(table.only(~plain))
            for side in (FALL, RISE):
                counts[side] += self.uses(table.only(plain & sides[side]))
        return counts

    def linear_rows(self) -> Limited:
        """The rows that are linear, with plain numbers. The others are left empty."""
        rows, degrees = self.rows, self.rows.degrees
        plain = (degrees <= 1) & on_grid(rows.values) & (rows.numbers[SIZE] <= MOST_ON_GRID)
        plain &= (rows.errors == 0) | (rows.numbers[SIZE] == np.abs(rows.values))
        limits = np.array([self.lower, self.upper])
        usable = np.all(on_grid(limits) | np.isinf(limits), axis=0) & ~self.movable
        usable &= self.per_row(~plain) == 0
        terms = rows.only(usable[rows.owners] & (degrees == 1))
        entries = terms.values, (terms.owners, terms.factor(0))
        offsets = self.per_row(rows.values * (degrees == 0))
        matrix = sp.csr_array(entries, shape=(len(self.owners), self.size))
        return Limited(matrix, self.lower - offsets, self.upper - offsets)

    def solved_ranges(self, terms: Ints, limits: Floats) -> tuple[FloatTable, FloatTable]:
        """If the row of each linear term is at its limit: its variable's range, and the errors."""
        rows, products = self.rows, self.rows.ranges(self.domains)
        row, weights, ends, errors = rows.owners[terms], rows.values[terms], [], []
        extents = np.where(np.isfinite(products), np.abs(products), 0.0).max(axis=0)
        for at_end, infinity in zip((products, products[::-1]), (-np.inf, np.inf)):
            factors = np.where(rows.values > 0, at_end[0], at_end[1])
            side, bounded = times(factors, rows.values), np.isfinite(factors)
            finite = np.where(bounded, side, 0.0)
            unbounded = self.per_row(~bounded)[row] > ~bounded[terms]
            ends.append(limits - np.where(unbounded, infinity, self._others(finite, terms)))
            sizes = self._others(np.abs(finite), terms) + np.abs(limits)
            reach = np.where(rows.sure & bounded, np.abs(factors), extents)
            error = self._others(rows.errors * reach, terms)
            error += rows.errors[terms] * sizes / np.abs(weights)
            rounds = (sizes >= EXACT_SUM) | (self._others(finite % 1, terms) + limits % 1 > 0)
            rounds |= np.abs(weights) != 1
            errors.append(error + rounds * EPSILON * (self.per_row(None)[row] + 2) * sizes)
        unsure = self.per_row(~rows.sure & np.isinf(products).any(axis=0))[row] > 0
        ranges, margins = np.array(ends) / weights, np.where(unsure, np.inf, errors) / abs(weights)
        turned = weights > 0
        return np.where(turned, ranges[::-1], ranges), np.where(turned, margins[::-1], margins)

    def _others(self, values: Floats, terms: Ints) -> Floats:
        """For each of these terms, the sum of `values` over the rest of its row.

        One that outweighs the rest is kept out of the sum, since subtracting it would lose that.
        """
        row, sizes = self.rows.owners, np.abs(values)
        dominant = sizes > 0.75 * self.per_row(sizes)[row]
        total, without = self.per_row(values), self.per_row(values * ~dominant)
        return np.where(dominant, without[row], total[row] - values)[terms]

    def whole_rows(self) -> Mask:
        """The rows whose bodies can only be whole numbers, and add up exactly."""
        rows = self.rows
        fractional = (rows.numbers[FRACTIONAL] > 0) | rows.holding(~self.domains.integer)
        extents = np.abs(times(rows.ranges(self.domains), rows.values)).max(axis=0, initial=0)
        exact = self.per_row(np.where(np.isfinite(extents), extents, 0.0)) < EXACT_SUM
        return exact & (self.per_row(fractional | (rows.errors > 0)) == 0)
