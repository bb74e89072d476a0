"""A program in its decisions alone, as the general search sees it.

A 0-1 program holds many columns that nobody decides. This module takes them out again:

- A column that stands for a product of two others is replaced by that product, in the objective
  and in the rows. Its defining rows are dropped.
- A setup, an overflow or a maximum becomes a *dependent*: one column whose amount is the least that
  its own sides allow. So does a product that is a factor of further products.
- A row that asks for so many free setups, as in the p-median problem, loses that lower limit.
  Idle setups make up the number afterwards.
- A dependent that only puts a price on the excess of one side becomes that side's price.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Floats, Ints, Mask, selection
from ..runtime.sparse import (
    Matrix,
    activity_range,
    canonical,
    entry_rows,
    per_row,
    row_entries,
    sp,
    with_values,
)
from .defined.dependents import NONE, Dependents
from .defined.tables import FIRST, SECOND, Definitions
from .program import Program, kept_with_program

OBJECTIVE = -1  # in place of the side that a product stands in
TOKEN_COST = 1e-100  # which tells the search for dependents that a free setup follows downwards
WHOLE = 1e-6  # a quotient this near to a whole number counts as one


class OwnedSides(NamedTuple):
    """Side s says  matrix[s] @ v + (its products) <= limits[s] + rates[s] * v[owners[s]]."""

    matrix: Matrix
    limits: Floats
    owners: Ints  # or NONE
    rates: Floats

    def only(self, kept: Ints) -> OwnedSides:
        return OwnedSides._make(part[kept] for part in self)

    def then(self, more: OwnedSides) -> OwnedSides:
        """Return these sides, followed by some more."""
        matrix = sp.vstack([self.matrix, more.matrix], format="csr")
        return OwnedSides._make([matrix, *map(np.append, self[1:], more[1:])])


class ProductTerms(NamedTuple):
    """Product k adds  values[k] * v[firsts[k]] * v[seconds[k]]  to a side, or to the objective."""

    sides: Ints
    firsts: Ints
    seconds: Ints
    values: Floats


@dataclass(frozen=True)
class DecisionModel:
    """Maximise  linear'v + squares'v^2 + (products)  under the sides, up to a constant.

    Each column of v stands in the place of one column of the program.
    """

    program: Program
    dependents: Dependents | None  # those that locks reveal
    padded_rows: Ints  # of the program, whose lower limits idle setups must meet
    places: Ints
    linear: Floats
    squares: Floats
    upper_bounds: Floats
    grains: Floats  # of which a column's values are multiples, or 0
    sides: OwnedSides
    products: ProductTerms

    @property
    def size(self) -> int:
        return len(self.places)

    @property
    def is_dependent(self) -> Mask:
        return selection(self.size, self.sides.owners[self.sides.owners != NONE])

    def completed(self, x: Mask) -> Mask:
        """Return a point of the program, in which all other columns follow the decisions of x."""
        x = x.copy()
        defined = self.program.defined
        while np.any(x[defined.columns] != (values := defined.at(x) > 0)):
            x[defined.columns] = values
        if self.dependents is not None:
            x = self.dependents.completed(x)
        for row in self.padded_rows.tolist():
            setups = row_entries(self.program.rows, row)[0]
            missing = max(math.ceil(self.program.lower[row]) - int(x[setups].sum()), 0)
            x[setups[~x[setups]][:missing]] = True
        return x

    def values_at(self, x: Mask) -> Floats:
        """Return v for a completed point of the program."""
        if self.dependents is None:
            return x[self.places].astype(float)
        values = self.dependents.values_at(x)
        values[self.dependents.numbers.lightest_digits] = self.dependents.amounts_at(values)
        return values[self.places]

    def is_priced(self) -> Mask:
        """Return the dependents that do nothing but charge a constant price for a side's excess."""
        matrix, _, owners, rates = self.sides
        units = rates * np.append(self.grains, 0.0)[owners]
        multiples = matrix.data / np.where(units > 0, units, np.inf)[entry_rows(matrix)]
        is_off_grain = per_row(np.logical_or, matrix, abs(multiples - np.rint(multiples)) > WHOLE)
        is_off_grain[self.products.sides[self.products.sides != OBJECTIVE]] = True
        is_owned = owners != NONE
        found = np.bincount(owners[is_owned], minlength=self.size) == 1
        found[owners[is_owned & is_off_grain & (units > 0)]] = False
        found[np.concatenate([matrix.indices, self.products.firsts, self.products.seconds])] = False
        return found & (self.squares == 0) & (self.upper_bounds > self.grains) & (self.linear < 0)


@kept_with_program
def decision_model(program: Program) -> DecisionModel:
    """Return a program in terms of its decisions and its dependents."""
    defined = program.defined
    is_factor = selection(program.size, np.append(defined.firsts, defined.seconds))
    is_tied = is_factor | selection(program.size, defined.columns)
    other_rows = np.flatnonzero(~selection(program.row_count, defined.uses.indices))
    padded_rows = _paddable_rows(program)
    lower = np.where(selection(program.row_count, padded_rows), -np.inf, program.lower)
    rest = replace(program.with_neighbours(program.neighbours), lower=lower)
    if len(defined.columns):
        rest = rest.keeping_rows(other_rows, program.rows, lower, program.upper)
    matrix, limits = rest.linear_rows.sides()
    model = DecisionModel(
        program=program,
        dependents=None,
        padded_rows=padded_rows,
        places=np.arange(program.size, dtype=np.int64),
        linear=program.linear,
        squares=np.zeros(program.size),
        upper_bounds=np.ones(program.size),
        grains=np.ones(program.size),
        sides=OwnedSides(matrix, limits, np.full(len(limits), NONE), np.zeros(len(limits))),
        products=_objective_pairs(program.pairs),
    )
    is_gone = selection(program.size)
    if (dependents := _dependents(rest, matrix, ~is_tied)) is not None:
        model = _with_amounts(model, dependents)
        is_gone = dependents.columns & ~selection(program.size, dependents.numbers.lightest_digits)
    is_nested = (is_factor | (np.diff(program.neighbours.indptr) > 0))[defined.columns]
    replaced = defined.only(np.flatnonzero(~is_nested))
    nested = defined.only(np.flatnonzero(is_nested))
    sides = _with_merged_links(model).then(_table_sides(nested, program.size))
    model = _with_products(replace(model, sides=sides), replaced)
    is_gone[replaced.columns] = True
    return _without_columns(model, is_gone)


def _paddable_rows(program: Program) -> Ints:
    """Return the counts with a lower limit, whose members cost nothing and hinder no other row."""
    rows = program.rows
    is_count = per_row(np.logical_and, rows, rows.data == 1) & (program.lower > 0)
    if not is_count.any():
        return np.flatnonzero(is_count)
    is_free = (program.linear == 0) & (np.diff(program.neighbours.indptr) == 0)
    is_free &= ~program.is_continuous & ~program.own_encoding.digits
    is_free[np.concatenate(program.defined[:3])] = False
    other_locks = program.linear_rows.locks()[1][rows.indices]
    other_locks -= np.isfinite(program.upper)[entry_rows(rows)]
    is_idle = per_row(np.logical_and, rows, is_free[rows.indices] & (other_locks == 0))
    return np.flatnonzero(is_count & is_idle & np.isfinite(program.upper))


def _objective_pairs(pairs: Matrix) -> ProductTerms:
    sides = np.full(pairs.nnz, OBJECTIVE, dtype=np.int32)
    return ProductTerms._make([sides, entry_rows(pairs), pairs.indices, pairs.data])


def _dependents(program: Program, sides: Matrix, eligible: Mask) -> Dependents | None:
    """Return the dependents that are worth following.

    Locks would also let one plain item follow a budget. So a single binary must stand against all
    the others in its sides, as a setup does.
    """
    is_alone = []
    for has_sign in (sides.data < 0, sides.data > 0):
        counts = per_row(np.add, sides, has_sign.astype(np.int64))[entry_rows(sides)]
        is_crowded = selection(program.size, sides.indices[has_sign & (counts > 1)])
        is_alone.append(selection(program.size, sides.indices[has_sign]) & ~is_crowded)
    is_setup = is_alone[0] & (program.linear <= 0)
    is_reward = is_alone[1] & (program.linear > 0)
    eligible = eligible & (is_setup | is_reward | program.own_encoding.digits)
    if not (eligible.any() or program.continuous_count):
        return None
    is_free_setup = eligible & is_setup & (program.linear == 0) & ~program.own_encoding.digits
    with_costs = replace(program, linear=program.linear - TOKEN_COST * is_free_setup)
    found = with_costs.dependents_among(eligible)
    return None if found is None or found.columns.all() else found


def _with_amounts(model: DecisionModel, dependents: Dependents) -> DecisionModel:
    """Put each dependent's amount in the place of its lightest digit."""
    places = dependents.numbers.lightest_digits
    digits = dependents.numbers.digits
    is_turned = selection(model.size, digits.indices[dependents.is_turned[entry_rows(digits)]])
    rest = dependents.rest
    matrix = with_values(rest, np.where(is_turned[rest.indices], -rest.data, rest.data))
    limits = dependents.limits - rest @ is_turned.astype(float) + dependents.noise
    owners = np.append(places, NONE)[dependents.owner]

    def replaced(values: Floats, of_dependents: Floats) -> Floats:
        values = values.copy()
        values[places] = of_dependents
        return values

    is_between_decisions = ~dependents.columns[model.products.firsts]
    return replace(
        model,
        dependents=dependents,
        linear=replaced(model.linear, dependents.numbers.linear),
        squares=replaced(model.squares, dependents.numbers.square),
        upper_bounds=replaced(model.upper_bounds, dependents.upper_bounds),
        grains=replaced(model.grains, dependents.numbers.grains),
        sides=OwnedSides(matrix, limits, owners, dependents.steps * (owners != NONE)),
        products=ProductTerms._make(part[is_between_decisions] for part in model.products),
    )


def _with_merged_links(model: DecisionModel) -> OwnedSides:
    """Return the sides, with all links x <= y of one setup y added up to a single big-M side."""
    matrix, limits, owners, rates = model.sides
    is_binary = np.append((model.upper_bounds == 1) & (model.grains == 1), False)
    most = activity_range(matrix)[1]
    is_link = is_binary[owners] & (np.diff(matrix.indptr) == 1) & (limits >= 0)
    is_link &= (limits < most) & (most <= limits + rates)
    is_link &= per_row(np.logical_and, matrix, is_binary[matrix.indices])
    links = np.flatnonzero(is_link)
    setups, setup_of_link = np.unique(owners[links], return_inverse=True)
    items = matrix.indices[matrix.indptr[links]]
    merged = sp.csr_array((np.ones(len(links)), (setup_of_link, items)), (len(setups), model.size))
    added = OwnedSides(merged, np.zeros(len(setups)), setups, merged @ np.ones(model.size))
    return model.sides.only(np.flatnonzero(~is_link)).then(added)


def _table_sides(defined: Definitions, size: int) -> OwnedSides:
    """Return a side for each combination of two factors at which their defined column is 1."""
    which, combination = np.nonzero(defined.values > 0)
    first = FIRST[combination]
    second = SECOND[combination]
    count = len(which)
    signs = np.append(2.0 * first - 1, 2.0 * second - 1)
    places = np.tile(np.arange(count), 2), np.append(defined.firsts[which], defined.seconds[which])
    matrix = sp.csr_array((signs, places), shape=(count, size))
    return OwnedSides(matrix, first + second - 1.0, defined.columns[which], np.ones(count))


def _with_products(model: DecisionModel, defined: Definitions) -> DecisionModel:
    """Write each of these columns as a polynomial of its factors, wherever it stands."""
    count = len(defined.columns)
    if not count:
        return model
    constants, of_seconds, of_firsts, of_both = defined.coefficients.T
    has_one_factor = defined.firsts == defined.seconds
    weights = np.append(of_firsts + of_both * has_one_factor, of_seconds)
    places = np.tile(np.arange(count), 2), np.append(defined.firsts, defined.seconds)
    linear_parts = sp.csr_array((weights, places), shape=(count, model.size))

    uses = model.sides.matrix[:, defined.columns]
    gains = model.linear[defined.columns]
    sides = np.append(entry_rows(uses), np.full(count, OBJECTIVE))
    which = np.append(uses.indices, np.arange(count))
    values = np.append(uses.data, gains) * (of_both * ~has_one_factor)[which]
    added = ProductTerms(sides, defined.firsts[which], defined.seconds[which], values)
    added = _summed(added, model.size)
    return replace(
        model,
        linear=model.linear + gains @ linear_parts,
        sides=model.sides._replace(
            matrix=model.sides.matrix + uses @ linear_parts,
            limits=model.sides.limits - uses @ constants,
        ),
        products=ProductTerms._make(map(np.append, model.products, added)),
    )


def _summed(products: ProductTerms, size: int) -> ProductTerms:
    """Return the products with those of the same side and factors added up, and without zeros."""
    sides, firsts, seconds, values = products
    pairs = np.minimum(firsts, seconds).astype(np.int64) * size + np.maximum(firsts, seconds)
    distinct_pairs, pair_numbers = np.unique(pairs, return_inverse=True)
    keys = sides.astype(np.int64) * len(distinct_pairs) + pair_numbers
    _, places, which = np.unique(keys, return_index=True, return_inverse=True)
    sums = np.bincount(which, values).astype(float)
    kept = places[sums != 0]
    return ProductTerms(sides[kept], firsts[kept], seconds[kept], sums[sums != 0])


def _without_columns(model: DecisionModel, is_gone: Mask) -> DecisionModel:
    if not is_gone.any():
        return replace(model, sides=model.sides._replace(matrix=canonical(model.sides.matrix)))
    kept = np.flatnonzero(~is_gone)
    numbers = np.append(np.cumsum(~is_gone) - 1, NONE)
    sides = model.sides
    products = model.products
    return replace(
        model,
        places=kept,
        linear=model.linear[kept],
        squares=model.squares[kept],
        upper_bounds=model.upper_bounds[kept],
        grains=model.grains[kept],
        sides=sides._replace(matrix=canonical(sides.matrix[:, kept]), owners=numbers[sides.owners]),
        products=products._replace(
            firsts=numbers[products.firsts], seconds=numbers[products.seconds]
        ),
    )
