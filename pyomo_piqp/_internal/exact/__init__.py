"""Exact methods for programs that are tiny or narrow."""

from __future__ import annotations

from ..clock import long_allowance
from ..ledger import Ledger
from ..program import Program
from . import enumeration, treewidth


def solve_if_easy(program: Program, ledger: Ledger) -> None:
    """Close the gap if an exact method fits into the allowance."""
    if program.size <= enumeration.MOST_VARIABLES:
        with ledger.stage("enumeration"):
            x, finished = enumeration.enumerate_best(program, ledger.clock)
            if finished:
                ledger.conclude(program, x)
    elif plan := treewidth.plan(program, 0.7 * long_allowance(program), ledger.clock):
        with ledger.stage("treewidth"):
            x, finished = treewidth.solve_planned(program, plan, ledger.clock)
            if finished:
                ledger.conclude(program, x)
