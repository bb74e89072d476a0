"""Each product in a row, and each of three or more factors, gets a helper binary for two of them.

Three rows make a helper equal to that product, so the search can see that it follows its factors.
"""

from __future__ import annotations

import numpy as np

from ....support.arrays import Ints, Mask
from ....support.errors import OTHER_SOLVER, UnsupportedModelError
from .system import System
from .table import NONE, Table, joined

MOST_HELPERS = 1_000_000


def apply(system: System) -> None:
    trail, rows = system.trail, system.rows
    needy = np.unique(rows.owners[_too_high(rows, 1)]).tolist()
    owners = [system.owners[k] for k in needy]
    if _too_high(system.goal, 2).any():
        owners.append(trail.objective)
    trail.note("given helper binaries for their products", owners)
    while True:
        in_goal, in_rows = _too_high(system.goal, 2), _too_high(system.rows, 1)
        if not (in_goal.any() or in_rows.any()):
            return
        terms = joined([system.goal.only(in_goal), system.rows.only(in_rows)])
        place = terms.degrees - 2  # the last two factors, so that earlier helpers come in last
        pairs = np.take_along_axis(terms.factors, np.stack([place, place + 1], axis=1), axis=1)
        size = system.size
        keys, helper = np.unique(pairs[:, 0] * size + pairs[:, 1], return_inverse=True)
        if len(trail.helpers) + len(keys) > MOST_HELPERS:
            raise UnsupportedModelError(
                f"The products in {owners[0].name} would need {len(trail.helpers) + len(keys):,} "
                f"helper variables, and the limit is {MOST_HELPERS:,}. {OTHER_SOLVER}"
            )
        columns = _add_helpers(system, *np.divmod(keys, size))[helper]
        lines = np.arange(len(place))
        terms.factors[lines, place], terms.factors[lines, place + 1] = columns, NONE
        from_goal = lines < in_goal.sum()
        system.goal = joined([system.goal.only(~in_goal), terms.only(from_goal)])
        unchanged = np.append(~in_rows, np.ones(len(system.rows.owners) - len(in_rows), dtype=bool))
        system.rows = joined([system.rows.only(unchanged), terms.only(~from_goal)])
        system.collect()


def _too_high(table: Table, degree: int) -> Mask:
    return (table.degrees > degree) & (table.values != 0)


def _add_helpers(system: System, firsts: Ints, seconds: Ints) -> Ints:
    """h <= a, h <= b and a + b - h <= 1."""
    count = len(firsts)
    columns, numbers, ones = system.add_binaries(count), np.arange(count), np.ones(count)
    system.trail.helpers |= zip(columns.tolist(), np.stack([seconds, firsts], axis=1).tolist())
    entries = [
        (0, columns, 1),
        (0, firsts, -1),
        (1, columns, 1),
        (1, seconds, -1),
        (2, columns, -1),
        (2, firsts, 1),
        (2, seconds, 1),
    ]
    rows = joined(Table.of(numbers + k * count, [j], sign * ones) for k, j, sign in entries)
    system.add_rows(rows, -np.inf, np.repeat([0.0, 0.0, 1.0], count), columns.tolist() * 3)
    return columns
