"""The order of the stages."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from .alternatives import fill_pool, pool_kernels
from .approximation import approximate
from .normal.program import Program
from .opening import open_with_presolve
from .presolve.reductions.forced_variables import Infeasible
from .proof.cheap_bounds import cheap_bounds
from .proof.closing import (
    expecting_the_tree,
    prove_despite_rounding,
    prove_to_the_gap,
    prove_within_share,
)
from .proof.conflict import explain_infeasibility
from .proof.easy import solve_if_easy
from .proof.exact_arithmetic import settle_exactly
from .proof.feasibility import settle_feasibility
from .proof.fixing import tighten
from .records.arrays import Arrays
from .records.options import ArrayKeywords, Options, takes_options
from .records.problem import Problem, check_problem
from .records.solution import Solution
from .running.clock import Clock
from .running.job import Job
from .running.ledger import Ledger
from .running.report import Result
from .search import search

if TYPE_CHECKING:
    from typing_extensions import Unpack

Finish = Callable[[Program, Options, Ledger], None]


@takes_options(ArrayKeywords)
def solve(problem: Problem, **options: Unpack[ArrayKeywords]) -> Solution:
    """Find an excellent feasible point of `problem`, and prove how far from optimal it can be.

    The problem is to maximise or minimise ``constant + c'x + x'Bx`` over binary x, subject to
    ``lower <= Ax <= W``. For a Pyomo model, use ``SolverFactory("piqp_approx").solve(model)``.

    Args:
        problem: a `Problem`.
        {options}

    Returns:
        A `Solution` with the selection `x`, its `objective`, a proven `bound` on the optimum, and
        the `gap` between the two. Its `status` is "optimal" or "infeasible" only with a proof, and
        otherwise "feasible", or "unknown" if no point was found. Its `notes` say why.

    Raises:
        TypeError: `problem` is not a `Problem`.
        ValueError: an option is unknown, or its value is out of range.
        KeyboardInterrupt: on Ctrl-C. Its `solution` holds the report so far.
        UnsupportedModelError: the problem is too large, or the options demand a PIQP and it is not.

    Example:
        >>> solve(Problem([[0, 5, 0], [0, 0, 2], [0, 0, 0]], [1, 1, 3], [2, 3, 3], 5), seed=1)
        Solution(optimal, objective=7, bound=7, gap=0.000%)
    """
    check_problem(problem)
    checked = Options(**options)
    return run(Job(Arrays(problem), checked, Clock(checked.time_limit))).solution


def run(job: Job, finish: Finish | None = None, exact: bool = False) -> Result:
    """Run the stages. `finish` gets what fixing leaves of a feasible or undecided problem.

    With `exact`, it is also for `finish` to meet a gap that the options ask for.
    """
    with (
        job.opened() as (original, ledger),
        expecting_the_tree(original, job.options, lambda: pool_kernels(original, ledger)),
    ):
        try:
            program = _stages(original, job, ledger, finish is not None, exact)
        except Infeasible as proof:
            ledger.refute(proof.rows)
        else:
            if ledger.is_inexact and job.options.method != "paper":
                settle_exactly(original, ledger)
            if finish is not None and not ledger.infeasible:
                finish(program, job.options, ledger)
            fill_pool(original, job, ledger, run)
        if ledger.infeasible and not job.is_inner:
            explain_infeasibility(original, ledger)
        return job.close(ledger)


def _stages(original: Program, job: Job, ledger: Ledger, fixing: bool, exact: bool) -> Program:
    options = job.options
    program = open_with_presolve(original, job, ledger)
    if ledger.structure == "piqp":
        approximate(program, options, ledger)
    if options.method == "paper":
        return program
    solve_if_easy(program, ledger)
    proving = options.asks_for_gap and not exact
    if not ledger.open:
        if proving:
            prove_despite_rounding(original, options, ledger)
        return program
    roof = cheap_bounds(program, job.memory, ledger)
    searching = search(program, roof, job, ledger)
    if ledger.x is None:
        settle_feasibility(program, options, ledger)
        if ledger.x is not None:
            searching = search(program, roof, job, ledger)
    if options.bound == "tight" or fixing:
        program, roof = tighten(program, roof, options.bound == "tight", ledger)
    if proving:
        prove_to_the_gap(original, program, roof, searching, options, ledger)
        return program
    return prove_within_share(program, roof, options, ledger)
