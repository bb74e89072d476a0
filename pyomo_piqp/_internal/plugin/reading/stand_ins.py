"""A variable y that only stands for a product x_i * x_j, in the objective, becomes that product.

It then has no column in the Problem. Other binary gates keep theirs, which programs rely on, and
are folded when it is solved.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...normal.gates import AND, CLOSE, FIRST, Candidates, Limited, candidates
from ...support.arrays import selection, sp
from .draft import Draft, Invert, nothing_to_invert


def apply(draft: Draft) -> tuple[Draft, Invert]:
    goal, rows, size, found = draft.goal, draft.rows, len(draft.undecided), _find(draft)
    if not len(found.columns):
        return draft, nothing_to_invert
    replaced = selection(size, found.columns)
    products = (goal.linear[found.columns], (found.firsts, found.seconds))
    pairs = goal.pairs + sp.csr_array(products, shape=goal.pairs.shape)
    goal = replace(goal, pairs=pairs, linear=np.where(replaced, 0, goal.linear))
    if goal.error.roundings:
        repeats = int(np.bincount(found.firsts).max())
        goal = replace(goal, error=goal.error._replace(roundings=goal.error.roundings + repeats))
    rows = rows.only(np.flatnonzero(~selection(len(rows.owners), found.uses.indices)))

    def invert(values: Any) -> None:
        values[found.columns] = values[found.firsts] * values[found.seconds]

    draft = replace(draft, goal=goal, rows=rows, undecided=draft.undecided & ~replaced)
    return replace(draft, stand_ins=found.columns), invert


def _find(draft: Draft) -> Candidates:
    goal, rows, domains, size = draft.goal, draft.rows, draft.domains, len(draft.undecided)
    matrix, lengths = rows.matrix, np.diff(rows.matrix.indptr)
    unsuitable = (rows.slacks > 0) | rows.strict | (lengths > 3)
    busy = goal.in_pairs | selection(size, matrix.indices[np.repeat(unsuitable, lengths)])
    limited = Limited(matrix, rows.lower, rows.upper)
    found = candidates(limited, domains, ~(busy | domains.settled))
    columns, row_count = found.columns, np.diff(found.uses.indptr)
    valid = row_count == np.bincount(matrix.indices, minlength=size)[columns]
    # A loop over i <= j also makes y for x_i * x_i. It has two rows, unlike a plain y <= x_i.
    square = found.firsts == found.seconds
    valid &= ~square | (~domains.binary[columns] & (row_count > 1))
    product = np.where(square[:, None], FIRST, AND)
    top, bottom = (
        (np.abs(end - product) <= CLOSE).all(axis=1) for end in (found.top, found.bottom)
    )
    pull = goal.linear[columns] * (1 if goal.sense == "max" else -1)
    valid &= (top & (pull >= 0)) | (bottom & (pull <= 0))
    # A factor must remain a variable.
    valid &= ~np.isin(found.firsts, columns[valid]) & ~np.isin(found.seconds, columns[valid])
    return found.only(np.flatnonzero(valid))
