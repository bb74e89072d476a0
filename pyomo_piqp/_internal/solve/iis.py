"""Explain an infeasibility by an irreducible infeasible subset (IIS) of the rows.

A deletion filter leaves out each group of rows without which the rest still cannot hold, from
halves down to single constraints.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..exact import enumeration
from ..ledger.ledger import Ledger
from ..methods import HIGHS_MIP
from ..model.floats import FLOAT32_EPSILON, is_rounded_to_float32
from ..presolve.reductions.forced_variables import rows_behind
from ..runtime import costs
from ..runtime.arrays import Ints, selection
from ..runtime.budget import Budget
from ..runtime.sparse import sp
from ..solvers.claims import Refutation, Verdict, find_point
from ..solvers.farkas import farkas_rows
from ..structure import step_costs
from ..structure.normalisation import normalise
from ..structure.program import Program
from ..structure.propagation import NO_ROW, dive, propagate
from .mixed.feasibility import MixedJudge

WORK = 3 * costs.SECOND  # after that, the set of rows may be reducible
MAX_ENUMERATED = 16  # variables; about as quick as a call of HiGHS
SUBSET_WORK = 0.3 * costs.SECOND  # of HiGHS, at most, for one subset


def explain_infeasibility(original: Program, ledger: Ledger) -> None:
    """Shrink the ledger's conflict, and say so if it is due to data in single precision."""
    _shrink_conflict(original, ledger)
    if original.mixed is None:
        _note_single_precision(ledger)


def _note_single_precision(ledger: Ledger) -> None:
    """Three times a float32 0.2 is not a float32 0.6, though Pyomo may see no violation."""
    rows = ledger.bounds.iis.rows
    model = ledger.source.model
    matrix = model.rows[rows]
    lower = model.lower[rows]
    upper = model.upper[rows]
    data = np.concatenate([matrix.data, lower, upper])
    if not (is_rounded_to_float32(data).any() and ledger.clock.allows()):
        return
    room = FLOAT32_EPSILON * abs(matrix).sum(axis=1)
    widened, _ = normalise(replace(model, rows=matrix, lower=lower - room, upper=upper + room))
    if _Judge(widened, ledger).feasibility(np.arange(len(rows))).x is not None:
        ledger.notes.add(
            "The conflicting rows hold float32 data, and are missed by no more than its rounding, "
            "about 1e-7 of their size. Convert the data with float(str(value)), or widen a limit."
        )


def _shrink_conflict(original: Program, ledger: Ledger) -> None:
    """Leave out rows for as long as the work allows."""
    owner = ledger.source.model.row_owners
    shared = owner < 0
    suspects = np.unique(owner[ledger.bounds.iis.rows])
    suspects = suspects[suspects >= 0]
    needed = np.zeros(0, dtype=np.int64)
    judge = (
        _Judge(original, ledger) if original.mixed is None else MixedJudge(original, ledger, WORK)
    )
    width = len(suspects)
    while len(waiting := np.setdiff1d(suspects, needed)) and width > 1:
        width = math.ceil(min(width, len(waiting)) / 2)
        for group in np.array_split(waiting, math.ceil(len(waiting) / width)):
            rest = np.setdiff1d(suspects, group)
            if len(rest) == len(suspects):
                continue
            if not judge.budget.allows():
                return
            rows = np.flatnonzero(shared | np.isin(owner, rest))
            found = judge.feasibility(rows)
            if found.refutation is not None:
                rows = rows[found.refutation.rows]
                ledger.refute(rows, found.refutation.claimant)
                suspects = np.intersect1d(rest, owner[rows])
            elif found.x is not None and len(rest) == len(suspects) - 1:
                needed = np.union1d(needed, np.intersect1d(group, suspects))
    is_irreducible = len(suspects) == 1 or not len(np.setdiff1d(suspects, needed))
    ledger.bounds.describe_iis(ledger.bounds.iis._replace(is_irreducible=is_irreducible))


class _Judge:
    """It decides subsets of a program's rows, by the cheapest method first."""

    def __init__(self, program: Program, ledger: Ledger) -> None:
        self.program = program
        self.clock = ledger.clock
        self.methods = ledger.methods
        self.budget = Budget(ledger.clock, WORK)

    def feasibility(self, rows: Ints) -> Verdict:
        part = _part(self.program, rows)
        self.budget.spend(250 * costs.CALL + 4 * costs.SORTED * part.rows.nnz)  # with two dives
        if (forcing := propagate(part)).conflict != NO_ROW:
            return Verdict(refutation=Refutation(rows_behind(part, forcing)))
        order = np.arange(part.size, dtype=np.int64)
        for wanted in (selection(part.size), selection(part.size, order)):
            if part.fits(x := dive(part, order, wanted)):
                return Verdict(x)
        if part.size <= MAX_ENUMERATED and self.methods.allows(enumeration.NAME):
            self.budget.spend(step_costs.exact_table(part.size, part.row_count) / 10)
            best, finished = enumeration.enumerate_best(part, self.clock)
            is_refuted = finished and best is None
            return Verdict(best, Refutation(part.row_numbers) if is_refuted else None)
        self.budget.spend(
            10 * costs.LP_CALL + 30 * costs.TERM * part.rows.nnz
        )  # a few nodes of HiGHS
        if (support := farkas_rows(part, self.clock)) is not None:
            return Verdict(refutation=Refutation(support))
        if not (self.budget.allows() and self.methods.allows(HIGHS_MIP)):
            return Verdict()
        found = find_point(part, SUBSET_WORK, self.clock)
        if found.x is None:
            self.budget.spend(costs.MIP_ROOT)
        return found


def _part(program: Program, rows: Ints) -> Program:
    """These rows over their own variables, without an objective."""
    matrix = program.rows[rows]
    used, places = np.unique(matrix.indices, return_inverse=True)
    size = len(used)
    return replace(
        program,
        pairs=sp.csr_array((size, size)),
        linear=np.zeros(size),
        rows=sp.csr_array((matrix.data, places, matrix.indptr), shape=(len(rows), size)),
        lower=program.lower[rows],
        upper=program.upper[rows],
        columns=program.columns[used],
        row_numbers=np.arange(len(rows)),
    )
