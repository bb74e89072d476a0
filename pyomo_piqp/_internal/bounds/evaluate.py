"""The evaluators: the only code on which the truth of a bound rests.

Each takes multipliers, makes them admissible, and returns a number that no feasible point exceeds,
whatever the multipliers were. Each adds a margin for its own rounding errors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..normal.program import Program
from ..support.arrays import (
    ROUNDING,
    Floats,
    FloatTable,
    Ints,
    Sparse,
    compressed,
    entry_rows,
    with_values,
)
from ..support.compiler import kernel

SHIFTS = np.geomspace(1e-11, 4, 480)  # above the top eigenvalue, relative to the largest one
FORCING_STRIDE = 8  # of the shifts; each one tried for forcing costs a matrix-vector product


class Plane(NamedTuple):
    """A linear function that is at least the objective at every feasible point."""

    gains: Floats
    constant: float
    magnitude: float  # the size of what was summed to get it, for the rounding margin


class Split(NamedTuple):
    """Multipliers for `split_plane`."""

    share: Floats  # per pair, in [0, 1]
    item_prices: Floats  # per item, at least 0
    blend: Floats  # per row, at least 0: how the budgets add up to one


class Products(NamedTuple):
    """Multipliers for `eigenvalue_certificate`. Side k has the slack sign_k (limit_k - row_k x)."""

    rows: Ints  # the row of each side
    signs: Floats  # +1 for the row's upper limit, -1 for its lower one
    with_item: FloatTable  # (n, sides), at least 0: for slack_k x_j
    without_item: FloatTable  # likewise for slack_k (1 - x_j)
    pinch: Floats  # per row, at least 0: for (upper - load)(load - lower)
    diagonal: Floats  # per item, any sign: for x_j - x_j^2


class Certificate(NamedTuple):
    """A bound, and for each variable a bound given that it is 0 and given that it is 1."""

    bound: float
    forced: FloatTable  # shape (2, n)


def trivial_bound(program: Program) -> float:
    """Every positive term, and none of the negative ones."""
    total = np.maximum(program.linear, 0).sum() + np.maximum(program.pairs.data, 0).sum()
    margin = (
        0.0 if program.integral or not total else _margin(program, total + abs(program.constant))
    )
    return float(program.constant + total + margin)


def tangent_plane(program: Program, root: Floats) -> Plane:
    """`tilted_plane` with the tilt root_v / root_u, for positive `root`, in one product."""
    gains = program.linear + (program.neighbours @ root) / (2 * root)
    return Plane(gains, program.constant, abs(program.constant))


def tilted_plane(program: Program, tilt: Floats) -> Plane:
    """For b >= 0 and any t > 0:  b x_u x_v <= b (t x_u + x_v / t) / 2."""
    pairs = program.pairs
    first = np.bincount(entry_rows(pairs), pairs.data * tilt, program.size)
    second = np.bincount(pairs.indices, pairs.data / tilt, program.size)
    return Plane(program.linear + (first + second) / 2, program.constant, abs(program.constant))


def blended_budget(program: Program, blend: Floats) -> tuple[Floats, float]:
    """Nonnegative weights and a capacity that every feasible point respects."""
    blend = np.where(program.is_budget, np.maximum(blend, 0), 0)
    capacity = blend[program.is_budget] @ program.upper[program.is_budget]
    return blend @ program.rows, float(capacity * (1 + 2 * ROUNDING * (program.row_count + 2)))


def split_plane(program: Program, split: Split) -> Plane:
    """Share each pair out between its ends.

    First add price_u * x_u * (capacity - weight'x) for each item, which is never negative. That
    lowers a pair to b' = b - price_u weight_v - price_v weight_u. For a share t in [0, 1]:

        b >= 0:  b' x_u x_v <= max(b', 0) (t x_u + (1 - t) x_v)
        b <  0:  b' x_u x_v <= t b (x_u + x_v - 1)
    """
    weight, capacity = blended_budget(program, split.blend)
    prices = np.maximum(split.item_prices, 0)
    gains = program.linear + prices * (capacity - weight)
    share = np.clip(split.share, 0, 1)
    relief = _share_out(compressed(program.pairs), share, prices, weight, gains)
    magnitude = 3 * program.magnitude + prices.sum() * (capacity + weight.sum())
    return Plane(gains, program.constant + relief, magnitude)


@kernel
def _share_out(
    pairs: Sparse, share: Floats, prices: Floats, weight: Floats, gains: Floats
) -> float:
    relief = 0.0
    for u in range(len(gains)):
        own = own_relief = 0.0
        for e in range(pairs.start[u], pairs.start[u + 1]):
            v, benefit = pairs.target[e], pairs.value[e]
            t = share[e]
            if benefit < 0:
                own += t * benefit
                gains[v] += t * benefit
                own_relief -= t * benefit
            else:
                rest = benefit - prices[u] * weight[v] - prices[v] * weight[u]
                rest = 0.5 * (rest + abs(rest))  # max(rest, 0), without a branch
                own += t * rest
                gains[v] += (1 - t) * rest
        gains[u] += own
        relief += own_relief
    return relief


def forced_plane(plane: Plane, item: int, value: bool, fine: float) -> Plane:
    """The same plane on the points where `item` has `value`, and lower by `fine` elsewhere."""
    gains = plane.gains.copy()
    gains[item] += fine if value else -fine
    return Plane(gains, plane.constant - fine * value, plane.magnitude + 2 * abs(fine))


def knapsack_certificate(program: Program, plane: Plane, prices: Floats) -> Certificate:
    """Maximise a plane over the box, with each row moved into it at its price."""
    limit = np.where(prices > 0, program.upper, program.lower)
    usable = np.isfinite(limit) & np.isfinite(prices)
    prices, limit = np.where(usable, prices, 0), np.where(usable, limit, 0)
    surplus = plane.gains - prices @ program.rows
    total = plane.constant + prices @ limit + np.maximum(surplus, 0).sum()
    charges = np.abs(prices) @ with_values(program.rows, np.abs(program.rows.data))
    magnitude = (
        plane.magnitude + (np.abs(plane.gains) + charges).sum() + np.abs(prices * limit).sum()
    )
    bound = float(total + _margin(program, magnitude))
    if not np.isfinite(bound):
        return Certificate(np.inf, np.full((2, program.size), np.inf))
    return Certificate(bound, bound - np.maximum([surplus, -surplus], 0))


def knapsack_bound(program: Program, plane: Plane, prices: Floats) -> float:
    return knapsack_certificate(program, plane, prices).bound


def sides_of(program: Program, rows: Ints, signs: Floats) -> tuple[FloatTable, Floats]:
    """The chosen sides as dense rows with upper limits."""
    limits = np.where(signs > 0, program.upper[rows], -program.lower[rows])
    return program.rows[rows].toarray() * signs[:, None], limits


def eigenvalue_certificate(program: Program, products: Products) -> Certificate:
    """Add products that are never negative, make the sum concave, and maximise it over all x.

    The sum is constant + h'x + x'Mx. Adding shift * (x_j - x_j^2) for every j changes nothing on
    0/1 points, and with a shift above M's top eigenvalue the maximum has a closed form. So has
    the maximum with one variable forced. This is at least as strong as sum(y) + N lambda_max.
    """
    matrix, linear, constant, magnitude = _with_products(program, products)
    if not np.isfinite(magnitude):
        return Certificate(np.inf, np.full((2, program.size), np.inf))
    values, vectors = np.linalg.eigh(matrix)
    spread = max(np.abs(values).max(), np.abs(linear).max() / program.size) or 1.0
    shifts = values[-1] + spread * SHIFTS
    curvature = shifts - values[:, None]
    slope = (linear @ vectors)[:, None] + vectors.sum(axis=0)[:, None] * shifts
    peak = slope / (2 * curvature)
    height = (slope * peak).sum(axis=0) / 2
    # The decomposition is exact for a matrix within about n * ROUNDING * spread of ours.
    error = _margin(program, 8.0) * (magnitude + height + program.size * (spread + np.abs(shifts)))
    bounds = constant + height + error
    tried = np.append(np.arange(0, len(SHIFTS), FORCING_STRIDE), bounds.argmin())
    centre, give = vectors @ peak[:, tried], vectors**2 @ (1 / curvature[:, tried])
    doubt = _margin(program, 8.0) * (program.size + np.abs(peak[:, tried]).sum(axis=0))
    drops = [np.maximum(np.abs(centre - value) - doubt, 0) ** 2 / give for value in (0, 1)]
    forced = (bounds[tried] - (1 - 1e-9) * np.array(drops)).min(axis=2)
    return Certificate(float(bounds.min()), forced)


def _with_products(program: Program, products: Products) -> tuple[FloatTable, Floats, float, float]:
    """M, h and the constant of the objective plus the products, and the size of their terms."""
    rows, limits = sides_of(program, products.rows, products.signs)
    on, off = np.maximum(products.with_item, 0), np.maximum(products.without_item, 0)
    matrix = program.pairs.toarray() - (on - off) @ rows - np.diag(products.diagonal)
    linear = program.linear + products.diagonal + (on - off) @ limits - off.sum(axis=0) @ rows
    constant = program.constant + off.sum(axis=0) @ limits
    magnitude = program.magnitude + 2 * np.abs(products.diagonal).sum()
    magnitude += 2 * (on + off).sum(axis=0) @ (np.abs(rows).sum(axis=1) + np.abs(limits))
    pinched = np.flatnonzero((products.pinch > 0) & np.isfinite(program.upper - program.lower))
    rows, pinch = program.rows[pinched].toarray(), products.pinch[pinched]
    lower, upper = program.lower[pinched], program.upper[pinched]
    matrix -= (rows.T * pinch) @ rows
    linear += (pinch * (lower + upper)) @ rows
    constant -= pinch @ (lower * upper)
    magnitude += pinch @ (np.abs(rows).sum(axis=1) + np.abs(lower) + np.abs(upper)) ** 2
    return (matrix + matrix.T) / 2, linear, float(constant), float(magnitude)


def _margin(program: Program, magnitude: float) -> float:
    """No chain of additions here is longer than twice the variables plus the rows."""
    return ROUNDING * (program.size + program.row_count + 32) * float(magnitude)
