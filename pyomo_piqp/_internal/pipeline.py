"""The order of the stages."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .approximation import approximate, check_options
from .bounds.cut import Cut, minimum_cut
from .bounds.evaluate import trivial_bound
from .bounds.planes import priced_planes
from .normal.presolve import Infeasible, presolve
from .normal.program import Program
from .proof.easy import enumerate_as_last_resort, solve_if_easy
from .proof.exact_arithmetic import settle_exactly
from .proof.feasibility import name_responsible_rows, settle_feasibility
from .proof.fixing import tighten
from .records.options import Options
from .records.problem import Problem, check_problem
from .records.solution import Solution
from .records.source import Source
from .running.clock import Clock, allowance, long_allowance
from .running.job import Job
from .running.ledger import Ledger
from .search import search, search_work
from .search.starts import cut_points, first_point

CUT_SHARE, PLANES_SHARE, TIGHT_SHARE = 0.08, 0.08, 5.0  # of the allowance

Finish = Callable[[Program, Ledger], None]


def solve(problem: Problem, **options: Any) -> Solution:
    """Find an excellent feasible point of `problem`, and prove how far from optimal it can be.

    The options are `method`, `effort`, `time_limit`, `seed`, `threads`, `bound`, `relaxation`,
    `subset_size`, `require_piqp`, `start`, `verbose` and `logfile`; see docs/options.md.

    >>> solve(Problem([[0, 5, 0], [0, 0, 2], [0, 0, 0]], [1, 1, 3], [2, 3, 3], 5))
    Solution(optimal, objective=7, bound=7, gap=0.000%)
    """
    check_problem(problem)
    checked = Options.from_keywords(options)
    return run(Job(Source(problem), checked, Clock(checked.time_limit)))


def run(job: Job, finish: Finish | None = None) -> Solution:
    """Run the stages. `finish` gets what fixing leaves of a feasible or undecided problem."""
    with job.opened() as (original, ledger):
        try:
            program = _stages(original, job, ledger, fixing=finish is not None)
        except Infeasible as proof:
            ledger.refute(proof.rows)
        else:
            if ledger.blurred and job.options.method != "paper":
                settle_exactly(original, ledger)
            if finish is not None and not ledger.infeasible:
                finish(program, ledger)
        if ledger.infeasible:
            name_responsible_rows(original, ledger)
        job.memory.x = ledger.x
        solution = ledger.solution()
        ledger.log.say(solution.summary())
        return solution


def _stages(original: Program, job: Job, ledger: Ledger, fixing: bool) -> Program:
    options = job.options
    with ledger.stage("presolve"):
        program = presolve(original)
        job.memory.lend_to(program)
        ledger.certify(program, trivial_bound(program))
        if ledger.x is not None:
            ledger.offer(program, ledger.x[program.items], on_ties=True)
        ledger.offer(program, first_point(program, empty=options.method == "paper"))
    if ledger.structure == "piqp":
        check_options(program, options)
        approximate(program, options, ledger)
    if options.method == "paper":
        return program
    if ledger.open:
        solve_if_easy(program, ledger)
    if ledger.open:
        cut = _bound_and_search(program, job, ledger)
        if ledger.x is None:
            _find_a_point(program, cut, job, ledger)
        if options.bound == "tight" or fixing:
            work = TIGHT_SHARE * long_allowance(program)
            return tighten(program, cut, work, options.bound == "tight", ledger)
    return program


def _bound_and_search(program: Program, job: Job, ledger: Ledger) -> Cut:
    """The cheap bounds come first: they guide the search, and stop it when they are met."""
    with ledger.stage("cut"):
        share = job.memory.share_for(program)
        work = CUT_SHARE * allowance(program) * (1 if share is None else 0.25)
        cut = minimum_cut(program, work, ledger.clock, share)
        ledger.certify(program, cut.certificate.bound)
        job.memory.program, job.memory.share = program, cut.split.share
    with ledger.stage("planes"):
        cut = priced_planes(program, cut, PLANES_SHARE * long_allowance(program), ledger.clock)
        ledger.certify(program, cut.certificate.bound)
    if ledger.open:
        _search(program, cut, job, ledger)
    return cut


def _find_a_point(program: Program, cut: Cut, job: Job, ledger: Ledger) -> None:
    if ledger.open:
        enumerate_as_last_resort(program, ledger)
    if ledger.open:
        with ledger.stage("feasibility"):
            settle_feasibility(program, job.options.effort, ledger)
    if ledger.x is not None and ledger.open:
        _search(program, cut, job, ledger)


def _search(program: Program, cut: Cut, job: Job, ledger: Ledger) -> None:
    with ledger.stage("search"):
        known = [x[program.items] for x in (ledger.x, job.memory.x) if x is not None]
        starts = [*known, *cut_points(program, cut.level, ledger.clock)]
        work = job.options.effort * search_work(program)
        search(program, starts, cut, work, job.options, ledger)
