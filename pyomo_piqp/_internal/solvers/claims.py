"""The one rule for what another MIP solver says.

Its points are checked like our own. Its bounds and its verdict of infeasibility count only if we
can verify them, or if its model lies in the range of `scaling` and no point that we know
contradicts it. In that second case the ledger records whose word they are.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from ..ledger.ledger import Ledger
from ..runtime.arrays import Ints, Mask
from ..runtime.clock import Clock
from ..runtime.costs import SECOND
from ..runtime.sparse import entry_rows, with_values
from ..structure.names import listing
from ..structure.program import Program
from ..structure.reliable_rows import LARGEST_FOR_HIGHS
from .farkas import farkas_rows
from .formulations import Formulation, Linearisation, formulate, with_rows, without_objective
from .highs_mip import HIGHS, solve_with_highs
from .limits import limits_for
from .mip import Checkpoint, Listener, Mip, MipSolver

MAX_RUNS = 20  # each after an answer that fits the solver's rows but not ours
GAP_SHARE = 0.9  # of the gap asked for. The rest is for tolerances, and for a changing objective
SECOND_OPINION = SECOND  # work for HiGHS, where another solver has found no point


class OtherSolver(NamedTuple):
    name: str
    solve: MipSolver
    linearisation: Linearisation | None  # None if it takes products
    largest_entry: float = LARGEST_FOR_HIGHS  # of the rows on which it is reliable


class Briefing(NamedTuple):
    """What a solver is told of our own solve, as in `Mip`. The bounds are the program's."""

    is_start_good: bool = False
    checkpoints: tuple[Checkpoint, ...] = ()


NO_BRIEFING = Briefing()


class Word(Enum):
    """What came of handing a program over."""

    COUNTED = auto()  # all that the solver said
    BEHIND = auto()  # it counted too, but the solver gave up at a checkpoint
    IGNORED = auto()  # the solver is not reliable on this program, or has failed


class Refutation(NamedTuple):
    """No point satisfies these rows of a program."""

    rows: Ints
    claimant: str | None = None  # the solver whose word that is, unless we verified it


class Verdict(NamedTuple):
    """What is known of some rows. All is None if the work or the time ran out."""

    x: Mask | None = None
    refutation: Refutation | None = None
    formulation: Formulation | None = None  # whose verdict of infeasibility did not count


def hand_over(solver: OtherSolver, program: Program, ledger: Ledger, briefing: Briefing) -> Word:
    """Have another solver work on a program until the ledger's target is met."""
    clock = ledger.clock
    start = ledger.x_in(program)
    formulation = formulate(program, start, solver.largest_entry, solver.linearisation)
    gap = 0.0 if start is None else GAP_SHARE * (ledger.target - ledger.cutoff) / formulation.unit

    def take_bound(bound: float) -> None:
        if formulation.is_reliable:
            ledger.accept(program, formulation.program_bound(bound), solver.name)

    listener = Listener(partial(ledger.offer, program), take_bound, ledger.notes.add)
    ending = _run_until_it_fits(
        lambda mip, listener: solver.solve(mip, gap, listener, clock),
        briefed_mip(formulation, briefing),
        program,
        listener,
        lambda: ledger.open,
    )
    is_disputable = ending == "infeasible" and solver.name != HIGHS and ledger.point is None
    if is_disputable and (x := find_point(program, SECOND_OPINION, clock).x) is not None:
        ledger.offer(program, x)
    if ending == "infeasible" and ledger.point is not None:
        ledger.bounds.distrust(solver.name)
    elif ending == "infeasible":
        found = _refutation(solver.name, formulation, program, clock)
        if found is not None:
            ledger.refute(claimant=found.claimant)
    if not formulation.is_reliable:
        ledger.notes.add_caveat(caveat_about(solver.name, formulation, program, ledger))
    elif ending == "misfit":
        ledger.notes.add_caveat(f"The best points of {solver.name} miss a row narrowly.")
    has_failed = ending in ("misfit", "crashed") or solver.name in ledger.bounds.distrusted
    if has_failed or not formulation.is_reliable:
        return Word.IGNORED
    return Word.BEHIND if ending == "behind" else Word.COUNTED


def briefed_mip(formulation: Formulation, briefing: Briefing) -> Mip:
    """Return the formulation's MIP with what a solver is told of our own solve."""
    checkpoints = tuple(
        Checkpoint(work, (bound - formulation.offset) / formulation.unit)
        for work, bound in briefing.checkpoints
    )
    is_start_good = briefing.is_start_good and formulation.mip.start is not None
    return formulation.mip._replace(is_start_good=is_start_good, checkpoints=checkpoints)


def find_point(program: Program, work: float, clock: Clock) -> Verdict:
    """Let HiGHS look for a point that satisfies the rows, whatever its objective."""
    formulation = formulate(without_objective(program), None, LARGEST_FOR_HIGHS)
    nodes, settings = limits_for(formulation.mip.rows, work)
    points = []

    def take_point(x: Mask) -> None:
        if program.fits(x):
            points.append(x)

    listener = Listener(take_point, bound=lambda _: None, note=lambda _: None)
    ending = _run_until_it_fits(
        lambda mip, listener: solve_with_highs(mip, 0.0, listener, clock, nodes, settings),
        formulation.mip,
        program,
        listener,
        clock.allows,
    )
    if points:
        return Verdict(points[0])
    if ending not in ("infeasible", "misfit"):
        return Verdict()
    found = _refutation(HIGHS, formulation, program, clock) if ending == "infeasible" else None
    return Verdict(None, found, None if found else formulation)


def caveat_about(name: str, formulation: Formulation, program: Program, ledger: Ledger) -> str:
    """Why a solver's word does not count."""
    places = ledger.names.objective
    rows = formulation.unreliable_rows
    if len(rows := rows[rows < program.row_count]):  # later ones only linearise the objective
        places = listing(program.row_numbers[rows].tolist(), ledger.names.row)
    return (
        f"The word of {name} does not count here: it errs where small coefficients stand beside "
        f"far larger ones, as in {places}."
    )


def _refutation(
    name: str, formulation: Formulation, program: Program, clock: Clock
) -> Refutation | None:
    if (rows := farkas_rows(program, clock)) is not None:
        return Refutation(rows)
    return Refutation(np.arange(program.row_count), name) if formulation.is_reliable else None


def _run_until_it_fits(
    run: Callable[[Mip, Listener], str],
    mip: Mip,
    program: Program,
    listener: Listener,
    is_open: Callable[[], bool],
) -> str:
    """Cut off each last point that only fits the solver's rows. Return the ending, or "misfit".

    A point that fits the program is never cut off, even if the user's rows reject it: through
    presolve it may stand for others that they accept.
    """
    last: list[Mask] = []

    def take_point(x: Mask) -> None:
        last[:] = [x]
        listener.point(x)

    for _ in range(MAX_RUNS):
        last.clear()
        ending = run(mip, listener._replace(point=take_point))
        if ending != "optimal" or not last or program.fits(last[0]) or not is_open():
            return ending
        mip = _with_covers(mip, program, last[0])
    return "misfit"


def _with_covers(mip: Mip, program: Program, x: Mask) -> Mip:
    """For each row that x violates: one of the variables that push it over must change."""
    activity = program.rows @ x.astype(float)
    side = (activity > program.upper).astype(float) - (activity < program.lower)
    violated = np.flatnonzero(side)
    rows = program.rows[violated]
    signs = np.sign(rows.data) * side[violated][entry_rows(rows)]
    covers = with_values(rows, signs * ((signs > 0) == x[rows.indices]))
    return with_rows(mip, covers, covers @ x.astype(float) - 1)
