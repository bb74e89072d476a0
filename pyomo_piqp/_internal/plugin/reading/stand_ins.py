"""Undo a linearisation by hand: find the variables y that only stand for a product x_i * x_j.

We look at no particular form of rows. Take a y whose rows hold just two other variables, both
binary. For each of their four combinations the rows leave y an interval. If the end of it that the
objective prefers is always x_i * x_j, then y and its rows can be replaced by that product.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Floats, Ints, Mask, Matrix, entry_rows, per_row, selection, sp
from .draft import Domains, Draft, Invert, nothing_to_invert

CLOSE = 1e-12  # limits such as 1/3 + 2/3 may miss 1 by rounding


class StandIns(NamedTuple):
    columns: Ints
    firsts: Ints  # the two factors of each
    seconds: Ints
    rows: Ints  # the rows that do nothing but define them


def apply(draft: Draft) -> tuple[Draft, Invert]:
    goal, rows, size = draft.goal, draft.rows, len(draft.undecided)
    pull = goal.linear if goal.sense == "max" else -goal.linear
    blurred = rows.matrix[np.flatnonzero((rows.slacks > 0) | rows.strict)]
    eligible = ~(goal.in_pairs | selection(size, blurred.indices))
    found = _find(rows.matrix, rows.lower, rows.upper, draft.domains, pull, eligible)
    if not len(found.columns):
        return draft, nothing_to_invert
    replaced = selection(size, found.columns)
    products = (goal.linear[found.columns], (found.firsts, found.seconds))
    pairs = goal.pairs + sp.csr_array(products, shape=goal.pairs.shape)
    goal = replace(goal, pairs=pairs, linear=np.where(replaced, 0, goal.linear))
    if goal.doubt.roundings:
        repeats = int(np.bincount(found.firsts).max())
        goal = replace(goal, doubt=goal.doubt._replace(roundings=goal.doubt.roundings + repeats))
    rows = rows.only(np.flatnonzero(~selection(len(rows.owners), found.rows)))

    def invert(values: Any) -> None:
        values[found.columns] = values[found.firsts] * values[found.seconds]

    return replace(draft, goal=goal, rows=rows, undecided=draft.undecided & ~replaced), invert


def _find(
    rows: Matrix, lower: Floats, upper: Floats, domains: Domains, pull: Floats, eligible: Mask
) -> StandIns:
    """`pull` is each variable's coefficient in the objective when that is maximised."""
    by_variable = rows.T.tocsr()
    longest = per_row(np.maximum, by_variable, np.diff(rows.indptr)[by_variable.indices])
    suitable = eligible & ~domains.settled & (longest >= 2) & (longest <= 3)
    candidates = np.flatnonzero(suitable)
    uses = by_variable[candidates]  # one entry for each row of each candidate
    user, row = entry_rows(uses), uses.indices
    others = rows[row]
    is_other = others.indices != candidates[user][entry_rows(others)]
    firsts = _spread(np.minimum, uses, others, np.where(is_other, others.indices, len(pull) - 1))
    seconds = _spread(np.maximum, uses, others, np.where(is_other, others.indices, 0))
    weights = [
        per_row(np.add, others, others.data * (others.indices == factor[user][entry_rows(others)]))
        for factor in (firsts, seconds)
    ]
    # A loop over i <= j also makes y for x_i * x_i. It has two rows, unlike a plain y <= x_i.
    square = (firsts == seconds) & ~domains.binary[candidates] & (np.diff(uses.indptr) > 1)
    weights[1] *= ~square[user]
    accounted = 1 + (weights[0] != 0) + (weights[1] != 0) == np.diff(others.indptr)
    is_factor = domains.binary | (domains.settled & np.isin(domains.lower, (0, 1)))
    valid = ((firsts < seconds) | square) & is_factor[firsts] & is_factor[seconds]
    valid &= per_row(np.logical_and, uses, accounted)

    top_is_product = bottom_is_product = np.ones(len(candidates), dtype=np.bool_)
    for a, b in ((0, 0), (0, 1), (1, 0), (1, 1)):
        product = a * np.where(square, a, b)
        rest = a * weights[0] + b * weights[1]
        ends = np.sort([(lower[row] - rest) / uses.data, (upper[row] - rest) / uses.data], axis=0)
        bottom = np.maximum(per_row(np.maximum, uses, ends[0]), domains.lower[candidates])
        top = np.minimum(per_row(np.minimum, uses, ends[1]), domains.upper[candidates])
        bottom = np.where(domains.integer[candidates], np.ceil(bottom - CLOSE), bottom)
        top = np.where(domains.integer[candidates], np.floor(top + CLOSE), top)
        valid &= (bottom <= product + CLOSE) & (top >= product - CLOSE)
        valid &= per_row(np.logical_and, uses, lower[row] <= upper[row])
        top_is_product = top_is_product & (top <= product + CLOSE)
        bottom_is_product = bottom_is_product & (bottom >= product - CLOSE)
    valid &= (top_is_product & (pull[candidates] >= 0)) | (
        bottom_is_product & (pull[candidates] <= 0)
    )
    # A factor must remain a variable.
    valid &= ~np.isin(firsts, candidates[valid]) & ~np.isin(seconds, candidates[valid])
    return StandIns(candidates[valid], firsts[valid], seconds[valid], np.unique(row[valid[user]]))


def _spread(operation: np.ufunc, uses: Matrix, others: Matrix, values: Ints) -> Ints:
    """Reduce over all entries of all rows of each candidate."""
    return per_row(operation, uses, per_row(operation, others, values))
