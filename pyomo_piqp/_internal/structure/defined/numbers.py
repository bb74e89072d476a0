"""The numbers that may follow others: single binaries, integers in digits, and boxed columns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...model.encoding import Encoding
from ...runtime.arrays import EPSILON, Floats, Ints, Mask
from ...runtime.sparse import Matrix, per_row, sp

ALIKE = 64 * EPSILON  # relative, for the objective's terms of one number's digits


class Numbers(NamedTuple):
    """Each earns linear * v + square * v^2, where v is the weighted sum of its columns."""

    digits: Matrix  # the heaviest first
    linear: Floats
    square: Floats
    is_boxed: Mask  # whether it is one column that may lie anywhere in [0, 1]
    grains: Floats  # of which its values are multiples, or 0

    @property
    def upper_bounds(self) -> Floats:
        return per_row(np.add, self.digits, self.digits.data)

    @property
    def lightest_digits(self) -> Ints:
        lightest: Ints = self.digits.indices[self.digits.indptr[1:] - 1]
        return lightest

    @property
    def last_slopes(self) -> Floats:
        return self.linear + 2 * self.square * self.upper_bounds

    def only(self, kept: Ints) -> Numbers:
        return Numbers._make(part[kept] for part in self)

    def then(self, more: Numbers) -> Numbers:
        """Return these numbers, followed by some more."""
        digits = sp.vstack([self.digits, more.digits], format="csr")
        return Numbers._make([digits, *map(np.append, self[1:], more[1:])])


def boxed_numbers(is_boxed: Mask, linear: Floats, squares: Floats, grains: Floats) -> Numbers:
    columns = np.flatnonzero(is_boxed)
    digits = sp.eye_array(len(linear), format="csr")[columns]
    return Numbers(digits, linear[columns], squares[columns], is_boxed[columns], grains[columns])


def whole_numbers(
    sides: Matrix, linear: Floats, neighbours: Matrix, encoding: Encoding, eligible: Mask
) -> Numbers:
    """Return the `eligible` integers and single binaries that are in no pair with any other."""
    by_column = sp.csr_array(sides.T)
    eligible = eligible & (np.diff(by_column.indptr) > 0)
    is_single = eligible & (np.diff(neighbours.indptr) == 0)
    columns = np.flatnonzero(eligible & encoding.digits)
    columns = columns[np.lexsort((-encoding.weight[columns], encoding.variable[columns]))]
    found = []
    for own in np.split(columns, np.flatnonzero(np.diff(encoding.variable[columns])) + 1):
        if len(own) < 2:
            continue
        weights = encoding.weight[own] / encoding.weight[own[-1]]
        fit = _fit(own, weights, linear, neighbours)
        if fit is not None and _are_parallel(by_column[own], weights):
            found.append((own, weights, *fit))
            is_single[own] = False
    singles = np.flatnonzero(is_single)
    places = np.concatenate([*(each[0] for each in found), singles])
    weights = np.concatenate([*(each[1] for each in found), np.ones(len(singles))])
    counts = np.append([0, *(len(each[0]) for each in found)], np.ones(len(singles), dtype=int))
    digits = sp.csr_array((weights, places, np.cumsum(counts)), (len(counts) - 1, len(linear)))
    slopes = np.append([each[2] for each in found], linear[singles])
    squares = np.append([each[3] for each in found], np.zeros(len(singles)))
    return Numbers(digits, slopes, squares, np.zeros(len(slopes), np.bool_), np.ones(len(slopes)))


def _are_parallel(lines: Matrix, weights: Floats) -> bool:
    """Return whether columns are multiples of each other, by weights that leave no gap."""
    lighter = weights.sum() - np.cumsum(weights)
    if np.any((weights % 1 != 0) | (weights > lighter + 1)) or np.ptp(np.diff(lines.indptr)):
        return False
    places, values = (part.reshape(len(weights), -1) for part in (lines.indices, lines.data))
    return bool(np.all(places == places[-1]) and np.all(values == np.outer(weights, values[-1])))


def _fit(
    digits: Ints, weights: Floats, linear: Floats, neighbours: Matrix
) -> tuple[float, float] | None:
    """Return the slope and the curvature of a concave objective in the number alone, or None."""
    own = neighbours[digits]
    pairs = own[:, digits].toarray()
    square = pairs[0, 1] / (2 * weights[0] * weights[1])
    slope = linear[digits[-1]] - square
    expected = 2 * square * np.outer(weights, weights)
    np.fill_diagonal(expected, 0)
    sizes = abs(slope) * weights + abs(square) * weights**2
    fits = np.all(np.abs(slope * weights + square * weights**2 - linear[digits]) <= ALIKE * sizes)
    fits &= own.nnz == np.count_nonzero(pairs) and np.allclose(pairs, expected, ALIKE, 0)
    return (float(slope), float(square)) if fits and square <= 0 else None
