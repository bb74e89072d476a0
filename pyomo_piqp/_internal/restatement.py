"""Give a model the last word on a result that was found for its portable copy."""

from __future__ import annotations

from dataclasses import replace

from .normal.scale import CLOSED_GAP
from .pipeline import run
from .records.solution import Member, Solution, Status
from .records.source import Source
from .running.clock import Clock
from .running.job import Job
from .running.report import Result
from .running.revision import revised


def restated(result: Result, job: Job) -> Result:
    """If rounding may have had a say, the job is solved again here."""
    source, solution = job.source, result.solution
    if solution.status is Status.INFEASIBLE:
        return revised(job, result, solution, result)  # with the model's own names
    if source.evaluation_terms or not source.rows_are_exact:
        if result.is_inexact or not _agrees(solution, source):
            quiet = job.options.silenced()
            return run(Job(source, quiet, Clock(quiet.time_limit), job.names))
        solution = _valued_by(source, solution)
        result = result._replace(solution=solution)
    if solution.status is Status.FEASIBLE and source.interval_bound() is not None:
        return revised(job, result, solution, result)
    return result


def _agrees(solution: Solution, source: Source) -> bool:
    if solution.x is None or solution.objective is None:
        return True
    objective = source.objective(solution.x > 0)
    holds = all(source.objection(member.x > 0) is None for member in solution.pool)
    return holds and abs(objective - solution.objective) <= CLOSED_GAP * abs(objective)


def _valued_by(source: Source, solution: Solution) -> Solution:
    if solution.x is None:
        return solution
    pool = tuple(Member(each.x, source.objective(each.x > 0)) for each in solution.pool)
    objective, outer = pool[0].objective, max if source.problem.sense == "max" else min
    bound = objective if solution.status is Status.OPTIMAL else outer(solution.bound, objective)
    return replace(solution, objective=objective, bound=bound, pool=pool)
