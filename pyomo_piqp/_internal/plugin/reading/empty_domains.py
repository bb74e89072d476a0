"""A variable whose bounds leave it no value becomes a row that cannot hold, under its name."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...normal.gates import Domains
from ...support.arrays import sp
from .draft import Draft, Invert, Rows, nothing_to_invert, object_array


def apply(draft: Draft) -> tuple[Draft, Invert]:
    lower, upper, integer = draft.domains
    empty = lower > upper
    if not empty.any():
        return draft, nothing_to_invert
    owners = object_array([draft.data[column] for column in np.flatnonzero(empty)])
    zeros, matrix = np.zeros(len(owners)), sp.csr_array((len(owners), len(empty)))
    impossible = Rows(owners, matrix, zeros - np.inf, zeros - 1, zeros, zeros, zeros > 0)
    domains = Domains(np.where(empty, 0, lower), np.where(empty, 0, upper), integer)
    return replace(draft, rows=draft.rows.then(impossible), domains=domains), nothing_to_invert
