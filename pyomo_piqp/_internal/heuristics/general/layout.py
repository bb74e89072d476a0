"""Lay out a `DecisionModel` in the flat arrays that the general search's kernel takes.

The *slope* of a column in a side, or in the objective, is what one more unit of it adds there.
Products make slopes depend on the point, so a search keeps them all in one array: first those of
the objective, then those of the sparse sides by column, and then a full table for the dense sides.

Each side is scaled to slopes of about 1. The dense ones come first, and the logical ones last.
A *logical* side is a rule such as a conflict, a choose-one group or a link. A move that violates
one goes on until it holds again. Any other side is a quantity, whose excess is only penalised.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.encoding import AUXILIARY
from ...runtime.arrays import Floats, Indices, Ints, Mask, selection
from ...runtime.sparse import (
    Matrix,
    Sparse,
    activity_range,
    compressed,
    entry_rows,
    per_row,
    sp,
    whole_rows,
    with_values,
)
from ...structure.decisions import NONE, OBJECTIVE, DecisionModel, ProductTerms
from ...structure.traits import is_min_max
from ..local.walk import DRIFT

DENSE_SHARE = 0.15  # of the columns. A side with more is quicker as a line of a full table
MAX_TABLE = 1500  # columns. With more, the products of two of them are found by bisection
MAX_LOGICAL_SLACK = 3  # a count that allows more than this is a quantity, if it is dense


class ProductLists(NamedTuple):
    """The products of column j are the entries from start[j] to start[j + 1], by partner."""

    start: Indices
    partner: Indices
    slot: Indices  # of the partner's slope that the product changes
    value: Floats
    table: Indices  # at j * size + partner, the first such entry or j's end. It may be empty


class Layout(NamedTuple):
    """What stays the same during a search."""

    dense_count: int
    first_logical: int  # side
    dense_slot: int  # where the table of the dense sides begins among the slopes
    entry_start: Indices  # of each column, for its entries in sparse sides
    entry_side: Indices
    member_start: Indices  # of each side, for the columns in it. A dense side lists none
    member: Indices
    member_slot: Indices
    products: ProductLists
    decisions: Indices  # the lightest digit of each, and the setups
    is_movable: Mask  # the same, as a mask
    digits: Sparse  # in the line of an integer's lightest digit, all of them from the heaviest
    owner: Ints  # of each side, or NONE
    owned: Sparse  # the sides of each dependent, each with 1 / rate
    dense_owners: Indices
    upper_bound: Floats  # of each column
    grain: Floats
    square: Floats
    price: Floats  # per side, of each unit of its excess. Only a soft row has one,
    room: Floats  # and may be exceeded by this much


class Arrangement:
    """A layout, with what Python needs to start a search on it."""

    def __init__(self, model: DecisionModel) -> None:
        self.model = model
        size = model.size
        matrix, limits, owners, rates = model.sides
        in_sides = ProductTerms._make(
            part[model.products.sides != OBJECTIVE] for part in model.products
        )
        typical_slopes = _typical_slopes(matrix, in_sides)
        lengths = np.diff(typical_slopes.indptr)
        means = per_row(np.add, typical_slopes, typical_slopes.data) / np.maximum(lengths, 1)
        units = np.exp2(np.rint(np.log2(np.where(means > 0, means, 1.0))))  # keep whole rows exact

        # A soft row and the sides of a min-max have no owner to follow them.
        self.maximum = NONE
        is_priced = model.is_priced()
        if is_min_max(model.program) and np.count_nonzero(model.linear) == 1:
            column = int(np.flatnonzero(model.linear)[0])
            if model.is_dependent[column] and column not in matrix.indices:
                self.maximum = column
                is_priced[column] = False
        is_soft = np.append(is_priced, False)[owners]
        is_below_maximum = (owners == self.maximum) & (owners != NONE)
        reach = rates * np.append(model.upper_bounds, 0.0)[owners]
        prices = is_soft * -np.append(model.linear, 0.0)[owners] / np.where(is_soft, rates, 1.0)
        is_logical = _is_logical(model, in_sides) & ~is_soft & ~is_below_maximum
        owners = np.where(is_soft | is_below_maximum, NONE, owners)

        is_dense = (lengths > DENSE_SHARE * size) & ~is_logical
        order = np.argsort(np.select([is_dense, is_logical], [0, 2], 1), kind="stable")
        rank = np.append(np.argsort(order), OBJECTIVE)
        dense_count = int(is_dense.sum())
        is_whole = whole_rows(matrix) & ~selection(len(limits), in_sides.sides)
        self.matrix = with_values(matrix, matrix.data / units[entry_rows(matrix)])[order]
        self.limits = ((limits + reach * ~is_soft) / units + DRIFT * ~is_whole)[order]
        self.maximum_rates = (rates * is_below_maximum / units)[order]
        products = model.products._replace(
            sides=rank[model.products.sides],
            values=model.products.values / np.append(units, 1.0)[model.products.sides],
        )
        self.products = ProductTerms._make(part[products.sides != OBJECTIVE] for part in products)
        self.entries = sp.csr_array(typical_slopes[order[dense_count:]].T)  # by column
        self.entries.sort_indices()
        self.dense_count = dense_count
        self.dense_slot = size + self.entries.nnz
        self.constant_slopes = np.zeros(self.dense_slot + size * dense_count)
        self.constant_slopes[:size] = model.linear
        slots = self._slots(entry_rows(self.matrix), self.matrix.indices)
        self.constant_slopes[slots] = self.matrix.data

        members = with_values(self.entries, size + np.arange(self.entries.nnz)).tocsc()
        owners = owners[order]
        owned = np.flatnonzero(owners != NONE)
        inverse_rates = units[order][owned] / rates[order][owned]
        self.is_decision = ~model.is_dependent
        digits, lightest = _digits(model)
        is_setup = selection(size, owners[owned]) & (model.upper_bounds == model.grains)
        is_movable = is_setup | selection(size, lightest)
        self.layout = Layout(
            dense_count=dense_count,
            first_logical=int(np.count_nonzero(~is_logical)),
            dense_slot=self.dense_slot,
            entry_start=_indices(self.entries.indptr),
            entry_side=_indices(self.entries.indices + dense_count),
            member_start=_indices(np.pad(members.indptr, (dense_count, 0))),
            member=_indices(members.indices),
            member_slot=_indices(members.data),
            products=self._product_lists(products),
            decisions=_indices(np.flatnonzero(is_movable)),
            is_movable=is_movable,
            digits=digits,
            owner=owners.astype(np.int64),
            owned=compressed(
                sp.csr_array((inverse_rates, (owners[owned], owned)), shape=(size, len(owners)))
            ),
            dense_owners=_indices(np.setdiff1d(owners[:dense_count], [NONE])),
            upper_bound=model.upper_bounds,
            grain=model.grains,
            square=model.squares,
            price=(prices * units)[order],
            room=(reach * is_soft / units)[order],
        )

    def slopes_at(self, values: Floats) -> Floats:
        """Return the slope of each column in the objective and in each side, at a point."""
        lists = self.layout.products
        parts = lists.value, lists.slot.view(np.int32), lists.start.view(np.int32)
        shape = len(self.constant_slopes), len(values)
        slopes: Floats = self.constant_slopes + sp.csc_array(parts, shape=shape) @ values
        return slopes

    def excess_at(self, values: Floats) -> Floats:
        """Return by how much a point exceeds each side, even with its owner at the upper bound."""
        sides, firsts, seconds, coefficients = self.products
        terms = coefficients * values[firsts] * values[seconds]
        sums = np.bincount(sides, terms, len(self.limits))
        excess: Floats = self.matrix @ values + sums - self.limits
        return excess

    def _slots(self, sides: NDArray[Any], columns: NDArray[Any]) -> Ints:
        """Return where the slope of each column in its side is kept."""
        slots = columns.astype(np.int64)
        is_dense = (sides != OBJECTIVE) & (sides < self.dense_count)
        slots[is_dense] = self.dense_slot + slots[is_dense] * self.dense_count + sides[is_dense]
        is_sparse = sides >= self.dense_count
        width = self.entries.shape[1]
        keys = entry_rows(self.entries).astype(np.int64) * width + self.entries.indices
        wanted = slots[is_sparse] * width + sides[is_sparse] - self.dense_count
        slots[is_sparse] = self.model.size + np.searchsorted(keys, wanted)
        return slots

    def _product_lists(self, products: ProductTerms) -> ProductLists:
        program = self.model.program
        size = self.model.size
        sides, firsts, seconds, values = products
        start: NDArray[Any]
        partners: NDArray[Any]
        slots: NDArray[Any]
        if size == program.size and len(values) == program.pairs.nnz:  # they are the program's own
            start, partners, values = compressed(program.neighbours.sorted_indices())
            slots = partners
        else:
            columns = np.append(firsts, seconds).astype(np.int64)
            order = np.argsort(columns * size + np.append(seconds, firsts), kind="stable")
            start = np.searchsorted(columns[order], np.arange(size + 1))
            partners = np.append(seconds, firsts)[order]
            slots = self._slots(np.tile(sides, 2)[order], partners)
            values = np.tile(values, 2)[order]
        table = np.zeros(0, dtype=np.uint32)
        if size <= MAX_TABLE and len(values):
            table = np.repeat(_indices(start[1:]), size)
            keys = np.repeat(np.arange(size) * size, np.diff(start)) + partners
            first_entries = np.flatnonzero(np.diff(keys, prepend=-1))
            table[keys[first_entries]] = first_entries
        return ProductLists(_indices(start), _indices(partners), _indices(slots), values, table)


def _indices(numbers: NDArray[Any]) -> Indices:
    return np.ascontiguousarray(numbers, dtype=np.uint32)


def _typical_slopes(matrix: Matrix, products: ProductTerms) -> Matrix:
    """Return, for each side and each column in it, about how large that column's slope is."""
    places = np.tile(products.sides, 2), np.append(products.firsts, products.seconds)
    squares = sp.csr_array((np.tile(products.values**2, 2), places), shape=matrix.shape)
    sums = sp.csr_array((np.tile(products.values, 2), places), shape=matrix.shape)
    return sp.csr_array(abs(matrix) + abs(sums) / 4 + squares.sqrt() / 4)


def _is_logical(model: DecisionModel, products: ProductTerms) -> Mask:
    """Return the sides that count a few literals, and those that link items to a setup."""
    matrix, limits, owners, rates = model.sides
    sizes = np.abs(matrix.data)
    largest = per_row(np.maximum, matrix, sizes)
    smallest = per_row(np.minimum, matrix, sizes)
    least, most = activity_range(matrix)
    slack = np.minimum(limits - least, most - limits)
    is_short = np.diff(matrix.indptr) <= DENSE_SHARE * model.size
    is_count = (largest == smallest) & (is_short | (slack <= MAX_LOGICAL_SLACK * largest))
    is_link = (most - largest <= limits) & (smallest > limits - least - largest)
    is_setup = np.append(model.upper_bounds == model.grains, False)[owners]
    found: Mask = np.where(owners == NONE, is_count | is_link, is_setup & (most <= limits + rates))
    return found & ~selection(len(limits), products.sides)


def _digits(model: DecisionModel) -> tuple[Sparse, Ints]:
    """Return the digits of each integer, and the lightest digit of each decision."""
    encoding = model.program.own_encoding.of_columns(model.places)
    columns = np.flatnonzero(~model.is_dependent)
    variable = np.where(encoding.variable == AUXILIARY, -1 - model.places, encoding.variable)
    columns = columns[np.lexsort((-encoding.weight[columns], variable[columns]))]
    _, starts, counts = np.unique(variable[columns], return_index=True, return_counts=True)
    lightest = columns[starts + counts - 1]
    is_digit = np.repeat(counts > 1, counts)
    lines = np.repeat(lightest, counts)[is_digit]
    order = np.argsort(lines, kind="stable")
    digits = columns[is_digit][order]
    start = np.searchsorted(lines[order], np.arange(model.size + 1))
    return Sparse(
        _indices(start), _indices(digits), encoding.weight[digits].astype(float)
    ), lightest
