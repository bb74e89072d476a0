"""A variable that nothing keeps from one of its bounds takes that bound.

That is a slack in an inequality, a gate whose factors are fixed, or the objective of an outer
approximation before its first cut. A row on the variable alone counts as a bound.
"""

from __future__ import annotations

import numpy as np

from ....normal.gates import Limited, on_grid
from ....records.floats import EXACT_SUM
from ....support.arrays import Ints, selection
from ..variables import check_bounds
from .system import FALL, RISE, System
from .table import Table


def apply(system: System) -> bool:
    continuous = system.undecided & ~system.domains.integer
    if not (continuous | system.wide).any():
        return False
    own = _own_rows(system)
    columns, weights = own.matrix.indices, own.matrix.data
    lower, upper = system.domains.lower.copy(), system.domains.upper.copy()
    np.maximum.at(lower, columns, np.where(weights > 0, own.lower, own.upper) / weights)
    np.minimum.at(upper, columns, np.where(weights > 0, own.upper, own.lower) / weights)
    row_count, own_count = system.uses(system.rows), np.bincount(columns, minlength=system.size)
    loose = continuous & ((row_count <= 1) | (own_count > 0))
    loose |= system.wide & (row_count == 1) & (own_count == 0)
    resistance = system.resistance() - own.resistance()
    falls = np.isfinite(lower) & ((resistance[FALL] == 0) | (upper <= lower))
    rises = np.isfinite(upper) & (resistance[RISE] == 0)
    values = np.where(falls, lower, np.where(rises, upper, 0.0))
    values = np.clip(values, system.domains.lower, system.domains.upper)
    exact = (values == system.domains.lower) | (values == system.domains.upper)
    exact |= on_grid(values)
    columns = np.flatnonzero(loose & (falls | rises) & exact)
    for column in columns[np.abs(values[columns]) >= EXACT_SUM]:
        check_bounds(system.trail.data[column], float(values[column]))
    if len(columns):
        system.trail.note_columns("set to the bound that they are pushed to", columns)
        system.trail.premises.append(_premises(system, columns))
        system.define(columns, Table.of(columns, [], values[columns]))
    return bool(len(columns))


def _own_rows(system: System) -> Limited:
    rows = system.linear_rows()
    own = np.flatnonzero(np.diff(rows.matrix.indptr) == 1)
    return Limited(rows.matrix[own], rows.lower[own], rows.upper[own])


def _premises(system: System, columns: Ints) -> tuple[Ints, Ints]:
    """Any of its rows may have been what kept a variable from going further."""
    terms = system.rows.only(system.rows.holding(selection(system.size, columns)))
    return terms.factor(0), terms.owners
