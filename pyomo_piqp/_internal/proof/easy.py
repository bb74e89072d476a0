"""Exact methods for programs that are tiny or narrow."""

from __future__ import annotations

from ..normal.program import Program
from ..running import shares
from ..running.ledger import Ledger
from . import enumeration, treewidth


def enumerate_as_last_resort(program: Program, ledger: Ledger) -> None:
    """A few more variables are affordable if the alternative is to have no answer."""
    if 2**program.size * (program.row_count + 4) <= enumeration.LAST_RESORT:
        _enumerate(program, ledger)


def _enumerate(program: Program, ledger: Ledger) -> None:
    with ledger.stage("enumeration"):
        x, finished = enumeration.enumerate_best(program, ledger.clock)
        if finished:
            ledger.conclude(program, x)


def solve_if_easy(program: Program, ledger: Ledger) -> None:
    """Close the gap if an exact method fits into the allowance."""
    if not ledger.open:
        return
    work = shares.TREEWIDTH * shares.long_allowance(program)
    if program.size <= enumeration.MOST_VARIABLES:
        _enumerate(program, ledger)
    elif plan := treewidth.plan(program, work, ledger.clock):
        with ledger.stage("treewidth"):
            x, finished = treewidth.solve_planned(program, plan, ledger.clock)
            if finished:
                ledger.conclude(program, x)
