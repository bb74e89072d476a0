"""The relaxations that several methods use. Each is computed once, and kept with its program."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..certify.evaluate import Certificate
from ..methods import ROOF_DUAL, Methods
from ..runtime.clock import Clock
from ..structure.allowance import allowance, long_allowance
from ..structure.program import Program, kept_with_program
from ..structure.traits import suits_lp
from .lp.first_order import FirstOrder, PdhgIterate
from .lp.relaxation import LpRelaxation, simplex_relaxation
from .roof_dual import RoofDual, roof_dual

ROOF_DUAL_SHARE = 0.08  # of the allowance
LP_SHARE = 0.6  # of the long allowance
ROUGH_LP = 0.08  # of that, where the LP is not promising
MAX_LP_PAIRS = 20_000_000  # for the memory, since each is a column of the LP


@dataclass
class Relaxations:
    """What is known of one program so far."""

    roof: RoofDual | None = None
    lp: LpRelaxation | None = None
    others: dict[str, Certificate] = field(default_factory=dict)  # by the name of their method

    def certificates(self) -> list[Certificate]:
        """Return the best certificate of each relaxation that has been solved."""
        own = [each.certificate for each in (self.roof, self.lp) if each is not None]
        return [*own, *self.others.values()]

    def release_lp(self) -> None:
        """Drop the LP, whose reference to its program would keep both in memory."""
        self.lp = None


@kept_with_program
def relaxations_of(program: Program) -> Relaxations:
    return Relaxations()


def roof_work(program: Program) -> float:
    return ROOF_DUAL_SHARE * allowance(program)


def lp_work(program: Program) -> float:
    return LP_SHARE * long_allowance(program)


def missing_lp_work(program: Program) -> float:
    """Return the work that `solved_lp` would still take."""
    if relaxations_of(program).lp is not None:
        return 0.0
    return lp_work(program) * (1.0 if suits_lp(program) else ROUGH_LP)


def roof_of(
    program: Program, methods: Methods, clock: Clock, work: float | None = None
) -> RoofDual:
    """Return the roof dual. Where the user has taken that out, each pair is just split evenly."""
    kept = relaxations_of(program)
    if kept.roof is None:
        work = roof_work(program) if work is None else work
        kept.roof = roof_dual(program, work if methods.allows(ROOF_DUAL) else 0.0, clock)
    return kept.roof


def can_have_lp(program: Program) -> bool:
    return program.row_count > 0 and program.pairs.nnz <= MAX_LP_PAIRS


def lp_of(
    program: Program, work: float, threads: int = 1, start: PdhgIterate | None = None
) -> LpRelaxation:
    """Return the LP, in a solver that suits so much work if it is new. It is then unsolved."""
    kept = relaxations_of(program)
    if kept.lp is None:
        kept.lp = simplex_relaxation(program, work)
    if kept.lp is None:
        kept.lp = LpRelaxation(program, FirstOrder(program, threads, start))
    return kept.lp


def solved_lp(program: Program, clock: Clock, share: float = 1.0) -> LpRelaxation:
    """Return the LP. If it is new, solve it first, or roughly where it does not suit.

    It gets this `share` of its usual work.
    """
    work = share * missing_lp_work(program)
    lp = lp_of(program, work)
    if work:
        for _ in lp.rounds(work, -np.inf, clock):
            pass
    return lp
