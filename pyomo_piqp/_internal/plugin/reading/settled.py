"""A variable with only one value, fixed or pinned by its bounds, becomes that number."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...support.arrays import Mask, Matrix, entry_rows, with_values
from .draft import Draft, Invert, nothing_to_invert, object_array
from .variables import only_value


def apply(draft: Draft) -> tuple[Draft, Invert]:
    settled = draft.undecided & draft.domains.settled
    if not settled.any():
        return draft, nothing_to_invert
    goal, rows, known = draft.goal, draft.rows, np.where(settled, draft.domains.lower, 0.0)
    pairs, loads = goal.pairs, rows.matrix @ known
    goal = replace(
        goal,
        pairs=_without(pairs, settled[pairs.indices] | settled[entry_rows(pairs)]),
        linear=np.where(settled, 0, goal.linear + pairs @ known + known @ pairs),
        constant=goal.constant + goal.linear @ known + known @ (pairs @ known),
    )
    rows = replace(
        rows,
        matrix=_without(rows.matrix, settled[rows.matrix.indices]),
        lower=rows.lower - loads,
        upper=rows.upper - loads,
        offsets=rows.offsets + loads,
    )
    columns = np.flatnonzero(settled).tolist()
    numbers = object_array([only_value(draft.data[j], known[j]) for j in columns])

    def invert(values: Any) -> None:
        values[settled] = numbers

    return replace(draft, goal=goal, rows=rows, undecided=draft.undecided & ~settled), invert


def _without(matrix: Matrix, entries: Mask) -> Matrix:
    rest = with_values(matrix, np.where(entries, 0, matrix.data)).copy()
    rest.eliminate_zeros()
    return rest
