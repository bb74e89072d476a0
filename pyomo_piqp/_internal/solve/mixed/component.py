"""What the methods for models with continuous columns have in common."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...methods import Promise, Role
from ...model.encoding import AUXILIARY
from ...presolve.reductions import redundant_rows
from ...relaxations.mixed_lp import MixedRelaxation, probed_box
from ...runtime.arrays import Floats
from ...structure.allowance import long_allowance
from ...structure.mixed.boxing import boxed_relaxation
from ...structure.mixed.linearisation import with_tangents
from ...structure.mixed.program import MixedProgram
from ...structure.mixed.tightening import with_smaller_coefficients
from ...structure.program import Program, kept_with_program
from ...structure.traits import MAX_DENSE_ROWS
from ..task import Component
from ..trial import TrialTuning

MAX_LINEARISED_PAIRS = 500_000  # for the memory, since each is a column and rows of the LP


class MixedTuning:
    sparse_pairs = 2  # per column, up to which the LP is the bound and the guide of choice
    always_sparse = 60  # pairs
    few_columns = 64  # continuous ones. A program with more has few if its binaries are twice that
    entry_work = 4e3  # that each entry of the rows adds to a default solve


def mixed_of(program: Program) -> MixedProgram:
    assert program.mixed is not None
    return program.mixed


def is_sparse(program: Program, pairs_per_column: float = MixedTuning.sparse_pairs) -> bool:
    """Return whether it has so few products that its linearisation is a good LP."""
    auxiliaries = np.count_nonzero(program.encoding.variable == AUXILIARY)  # for rows' products
    columns = program.size if has_few_lp_columns(program) else mixed_of(program).size
    most = max(pairs_per_column * (columns - auxiliaries), MixedTuning.always_sparse)
    return bool(program.pairs.nnz + auxiliaries <= most)


def is_like_knapsack(program: Program) -> bool:
    """Return whether it has a linear objective, few rows, and few continuous columns."""
    is_small = mixed_of(program).row_count <= MAX_DENSE_ROWS
    return not program.pairs.nnz and is_small and has_few_lp_columns(program)


def mixed_promise_of_others(program: Program) -> Promise:
    """Return how promising an LP-based solver is for a proof, compared with our trees."""
    if mixed_of(program).squares.any():  # which HiGHS sees only through tangents
        return Promise.FAIR
    if is_sparse(program):
        return Promise.GOOD if is_like_knapsack(program) else Promise.EXCELLENT
    return Promise.GOOD if is_sparse(program, TrialTuning.some_pairs) else Promise.FAIR


def has_few_lp_columns(program: Program) -> bool:
    """Return whether the LP is a small part of the program, so that a few cuts describe it."""
    count = int((~mixed_of(program).steered_form.is_closed).sum())
    return count <= min(max(MixedTuning.few_columns, program.size / 2), program.size)


def can_be_linearised(program: Program) -> bool:
    return bool(program.pairs.nnz <= MAX_LINEARISED_PAIRS)


@dataclass
class _Shared:
    """What several methods use, once one of them has made it."""

    relaxation: MixedRelaxation | None = None
    relaxed_x: Floats | None = None  # the binaries at its optimum
    boxed: Program | None = None
    boxed_at: float = math.nan  # the incumbent's value, when that was last tried


@kept_with_program
def shared_of(program: Program) -> _Shared:
    return _Shared()


class MixedComponent(Component):
    role = Role.MIXED
    is_bound = False  # whether it solves a relaxation, and keeps its reduced costs

    @classmethod
    def promise_for_proofs(cls, program: Program) -> Promise:
        """Return how promising it is for a gap that was asked for. The best exact method runs."""
        return cls.promise(program)

    def hold_trial(self) -> None:
        """Take part in the trial against another solver, if it is a method that does."""

    @property
    def program(self) -> MixedProgram:
        """The program, and if it has an improving ray, only its rows."""
        program = mixed_of(self.workspace.program)
        return program.without_objective() if self.ledger.has_ray else program

    @property
    def shared(self) -> _Shared:
        return shared_of(self.workspace.program)

    def share(self) -> float:
        program = self.workspace.program
        entries = MixedTuning.entry_work * mixed_of(program).continuous_rows.nnz
        return float(self.portion * self.options.effort * (long_allowance(program) + entries))

    def incumbent_values(self) -> Floats | None:
        point = self.ledger.point
        return None if point is None else self.program.values_at(point)

    def relaxation(self) -> MixedRelaxation:
        """Return the LP relaxation. It is made again if the first answer may have tightened it."""
        known = self.shared.relaxation
        value = self.ledger.value
        if known is None or (known.may_tighten and known.cutoff == -math.inf < value):
            self.shared.relaxation = known = MixedRelaxation(
                self.program, value, self.incumbent_values()
            )
        return known

    def boxed(self) -> Program | None:
        """Return the relaxation with boxed columns, or None if some column has no finite limits."""
        shared = self.shared
        ledger = self.ledger
        if shared.boxed_at != ledger.value:
            shared.boxed_at = ledger.value
            box, _ = probed_box(self.program, ledger.value, ledger.clock)
            program = with_smaller_coefficients(self.program, box)
            program, box = with_tangents(program, box, self.incumbent_values())
            if box.is_bounded.all():
                boxed = boxed_relaxation(program, box, ledger.source.model.encoding)
                shared.boxed = redundant_rows.apply(boxed)
        return shared.boxed
