"""A variable with only one value becomes that number, and one without terms takes that nearest 0.

A variable whose bounds leave it no value becomes a row that cannot hold, under its name.
"""

from __future__ import annotations

import numpy as np

from .system import System
from .table import Table


def apply(system: System) -> bool:
    lower, upper, _ = system.domains
    idle = system.others & (system.uses(system.goal) + system.uses(system.rows) == 0)
    columns = np.flatnonzero(idle | (system.undecided & (lower >= upper)))
    if not len(columns):
        return False
    empty = lower[columns] > upper[columns]
    owners = [system.trail.data[column] for column in columns[empty]]
    system.add_rows(Table.of(0, [], []), -np.inf, -1.0, owners)
    values = np.where(empty, 0.0, np.clip(0.0, lower[columns], upper[columns]))
    system.define(columns, Table.of(columns, [], values))
    return True
