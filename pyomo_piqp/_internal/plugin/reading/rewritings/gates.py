"""A variable that short rows tie to one or two binaries becomes its polynomial in those."""

from __future__ import annotations

import numpy as np

from ....normal.gates import FIRST, SECOND, find_gates
from ....support.arrays import Mask, entry_rows
from .forbidden_pairs import add_bans
from .system import System
from .table import Table, joined

GATES = "replaced by the function of binaries that they stand for"


def apply(system: System) -> bool:
    """Binary gates stay: they need no rewriting to be solved, and the search knows them."""
    return _replace(system, system.others, partial=False)


def apply_to_partial(system: System) -> bool:
    """The last resort for a continuous gate whose rows also forbid some pairs of values."""
    return _replace(system, system.undecided & ~system.domains.integer, partial=True)


def _replace(system: System, eligible: Mask, partial: bool) -> bool:
    if not eligible.any():
        return False
    gates = find_gates(system.linear_rows(), system.domains, eligible, system.resistance(), partial)
    if not len(gates.columns):
        return False
    columns, a, b, uses, values = gates
    gate, combination = np.nonzero(np.isnan(values))
    own_row = uses.indices[uses.indptr[gate]]
    bans = [own_row, a[gate], b[gate], FIRST[combination], SECOND[combination]]
    distinct = (a[gate] != b[gate]) | (FIRST == SECOND)[combination]
    add_bans(system, np.stack(bans, axis=1)[distinct])
    parts = zip(([], [b], [a], [a, b]), gates._replace(values=np.nan_to_num(values)).coefficients.T)
    system.drop_rows(uses.indices)
    system.trail.premises.append((columns[entry_rows(uses)], uses.indices.astype(np.int64)))
    system.trail.note_columns(GATES, columns)
    system.define(columns, joined(Table.of(columns, *part) for part in parts))
    return True
