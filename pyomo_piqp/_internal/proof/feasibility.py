"""Find a first feasible point with HiGHS when the search cannot, or prove that there is none."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..normal.program import Program
from ..normal.propagation import NO_ROW, propagate
from ..normal.structure import listing
from ..running import costs
from ..running.clock import Clock
from ..running.highs import find_point
from ..running.ledger import Ledger
from ..support.arrays import Ints
from .easy import enumerate_as_last_resort

NODE_WORK = 2e6  # nodes times entries at effort 1: a few seconds at most
LEAST_NODES, MOST_NODES = 200, 2**30
NODE_OVERHEAD = 100  # a node of HiGHS costs as much as this many entries
MOST_TRIES = 60  # solves, when we look for the rows responsible
NAMING_WORK = 1e5  # tries times entries
SUSPECT_NODES = 20
ROWS_NAMED = 8


def settle_feasibility(program: Program, effort: float, ledger: Ledger) -> None:
    """Solve the rows alone, without the objective."""
    if ledger.open:
        enumerate_as_last_resort(program, ledger)
    if not ledger.open:
        return
    nodes = int(min(LEAST_NODES + effort * NODE_WORK / _entries(program), MOST_NODES))
    with ledger.stage("feasibility"):
        x, impossible = find_point(program.rows, program.lower, program.upper, nodes, ledger.clock)
        if impossible:
            ledger.refute()
        elif x is not None:
            ledger.offer(program, x)


def _entries(program: Program) -> int:
    return int(program.rows.nnz) + NODE_OVERHEAD


def name_responsible_rows(original: Program, ledger: Ledger) -> None:
    """Of the rows that cannot all hold, leave out those without which they still cannot."""
    suspects, width = ledger.suspects, len(ledger.suspects) // 2
    tries = min(MOST_TRIES, int(NAMING_WORK / _entries(original)))
    while width and tries > 0:
        for group in np.array_split(suspects, math.ceil(len(suspects) / width)):
            rest = np.setdiff1d(suspects, group)
            tries -= 1
            if tries >= 0 and len(rest) and _cannot_hold(original, rest, ledger.clock):
                suspects = rest
        width //= 2
    names = ledger.names.rows(suspects.tolist())
    named = listing(range(len(names)), names.__getitem__, ROWS_NAMED)
    if len(names) > 1:
        named += " together"
    ledger.notes.append(f"No selection satisfies {named}.")


def _cannot_hold(program: Program, rows: Ints, clock: Clock) -> bool:
    lower, upper = program.lower[rows], program.upper[rows]
    part = replace(program, rows=program.rows[rows], lower=lower, upper=upper)
    if propagate(part).conflict != NO_ROW:
        return True
    if not part.rows.nnz or not clock.allows(costs.SMALL_MIP):
        return False
    return find_point(part.rows, lower, upper, SUSPECT_NODES, clock)[1]
