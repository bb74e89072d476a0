"""An integer becomes binary digits worth 1, 2, 4 and so on. The last is cut to fit its range."""

from __future__ import annotations

import numpy as np

from ....support.arrays import Floats
from .system import System
from .table import Table, joined
from .trail import Digits


def apply(system: System) -> None:
    columns, (lower, upper, _) = np.flatnonzero(system.others), system.domains
    if not len(columns):
        return
    weights = [_weights(int(span)) for span in upper[columns] - lower[columns]]
    lengths = list(map(len, weights))
    digits = system.add_binaries(sum(lengths))
    parts = zip(columns.tolist(), lower[columns], np.split(digits, np.cumsum(lengths)), weights)
    system.trail.integers += [Digits(*part) for part in parts]
    system.trail.note_columns("written as sums of binaries", columns)
    chosen = Table.of(np.repeat(columns, lengths), [digits], np.concatenate(weights))
    system.define(columns, joined([chosen, Table.of(columns, [], lower[columns])]))


def _weights(span: int) -> Floats:
    powers = 2.0 ** np.arange(span.bit_length() - 1)
    return np.sort(np.append(powers, span - powers.sum()))
