"""Quadratic polynomials as lists of terms, and their products."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...support.arrays import Matrix, entry_rows, sp
from ...support.errors import check_pair_count

SMALL_PRODUCT = 32  # terms; a larger product of two sums is left to one sparse matrix product
MOST_EXPANDED = 2_000_000  # terms of a product of higher degree, which is multiplied out in Python

Monomial = tuple[int, ...]


class NotQuadratic(Exception):
    """The argument says what was found, to follow "contains"."""


class Terms:
    """A sum of terms over variable columns. The same columns may occur many times."""

    __slots__ = (
        "benefits",
        "blocks",
        "columns",
        "constant",
        "firsts",
        "higher",
        "seconds",
        "values",
    )

    def __init__(self) -> None:
        self.constant = 0.0
        self.columns: list[int] = []  # the linear terms, with `values`
        self.values: list[float] = []
        self.firsts: list[int] = []  # the products of two variables, with `seconds` and `benefits`
        self.seconds: list[int] = []
        self.benefits: list[float] = []
        self.blocks: list[tuple[float, Terms, Terms]] = []  # products of two linear parts
        self.higher: list[tuple[Monomial, float]] = []  # these must cancel in the end

    @property
    def is_linear(self) -> bool:
        return not (self.firsts or self.blocks or self.higher)

    @property
    def is_constant(self) -> bool:
        return not self.columns and self.is_linear

    def add(self, other: Terms, factor: float) -> None:
        self.constant += factor * other.constant
        self._add_linear(other, factor)
        if not other.is_linear:
            self.firsts += other.firsts
            self.seconds += other.seconds
            self.benefits += [factor * benefit for benefit in other.benefits]
            self.blocks += [(factor * weight, left, right) for weight, left, right in other.blocks]
            self.higher += [(monomial, factor * value) for monomial, value in other.higher]

    def add_linear_product(self, left: Terms, right: Terms, factor: float) -> None:
        self.constant += factor * left.constant * right.constant
        if right.constant:
            self._add_linear(left, factor * right.constant)
        if left.constant:
            self._add_linear(right, factor * left.constant)
        if len(left.columns) * len(right.columns) > SMALL_PRODUCT:
            self.blocks.append((factor, left, right))
            return
        for i, a in zip(left.columns, left.values):
            for j, b in zip(right.columns, right.values):
                self.firsts.append(i)
                self.seconds.append(j)
                self.benefits.append(factor * a * b)

    def add_monomials(self, monomials: dict[Monomial, float], factor: float) -> None:
        for monomial, value in monomials.items():
            if len(monomial) > 2:
                self.higher.append((monomial, factor * value))
            elif len(monomial) == 2:
                self.firsts.append(monomial[0])
                self.seconds.append(monomial[1])
                self.benefits.append(factor * value)
            elif monomial:
                self.columns.append(monomial[0])
                self.values.append(factor * value)
            else:
                self.constant += factor * value

    def monomials(self) -> dict[Monomial, float]:
        """Like terms collected, with x * x = x."""
        _check_expansion(sum(len(a.columns) * len(b.columns) for _, a, b in self.blocks))
        collected: dict[Monomial, float] = defaultdict(float)
        for columns, value in self._each():
            collected[tuple(sorted(set(columns)))] += value
        return collected

    def leftover_higher(self) -> Monomial | None:
        """A product of three or more variables that does not cancel."""
        totals: dict[Monomial, float] = defaultdict(float)
        for monomial, value in self.higher:
            totals[monomial] += value
        return next((monomial for monomial, total in totals.items() if total), None)

    def mentioned(self) -> Iterator[list[int]]:
        """Lists that together hold every column, also those whose coefficient is zero."""
        yield from (self.columns, self.firsts, self.seconds)
        yield from (side.columns for _, *sides in self.blocks for side in sides)
        yield [column for monomial, _ in self.higher for column in monomial]

    def pair_matrix(self, size: int, owner: str) -> Matrix:
        """The matrix B whose x'Bx is the quadratic part."""
        where = np.array(self.firsts, dtype=np.int32), np.array(self.seconds, dtype=np.int32)
        matrix = sp.csr_array((np.array(self.benefits, dtype=float), where), shape=(size, size))
        if not self.blocks:
            return matrix
        weights, *sides = zip(*self.blocks)
        left, right = (_stacked(side, size) for side in sides)
        # A variable has at least as many partners as the longest sum that it is multiplied by.
        partners = np.zeros(size, dtype=np.int64)
        for own, other in ((left, right), (right, left)):
            np.maximum.at(partners, own.indices, np.diff(other.indptr)[entry_rows(own)] - 1)
        check_pair_count(int(partners.sum()) // 2, owner)
        left.data *= np.array(weights)[entry_rows(left)]
        return matrix + left.T.tocsr() @ right

    def _add_linear(self, other: Terms, factor: float) -> None:
        self.columns += other.columns
        self.values += [factor * value for value in other.values]

    def _each(self) -> Iterator[tuple[Monomial, float]]:
        yield (), self.constant
        yield from zip(zip(self.columns), self.values)
        yield from zip(zip(self.firsts, self.seconds), self.benefits)
        yield from self.higher
        for weight, left, right in self.blocks:
            for i, a in zip(left.columns, left.values):
                yield from (((i, j), weight * a * b) for j, b in zip(right.columns, right.values))


def binary_product(
    left: dict[Monomial, float], right: dict[Monomial, float]
) -> dict[Monomial, float]:
    """Multiply out two polynomials in binary variables."""
    _check_expansion(len(left) * len(right))
    product: dict[Monomial, float] = defaultdict(float)
    for first, a in left.items():
        for second, b in right.items():
            product[tuple(sorted({*first, *second}))] += a * b
    return product


def _check_expansion(count: int) -> None:
    if count > MOST_EXPANDED:
        raise NotQuadratic("a large product of degree three or more")


def _stacked(sums: tuple[Terms, ...], size: int) -> Matrix:
    starts = np.cumsum([0, *(len(terms.columns) for terms in sums)])
    values = np.concatenate([terms.values for terms in sums])
    columns = np.concatenate([terms.columns for terms in sums])
    matrix = sp.csr_array((values, columns, starts), shape=(len(sums), size))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
