"""Give a model the last word on a result that was found for its portable copy."""

from __future__ import annotations

from dataclasses import replace

from ..exact.exact_sums import EXACT_SUMS
from ..ledger.report import POOL_HOLDS, Result, unvalued_note
from ..ledger.valuation import Valuation
from ..model.solution import Member, Solution, Status, StopReason
from ..runtime.clock import SLOW_MACHINE, Clock
from ..solve.job import Job
from ..solve.pipeline import run
from ..structure.objective_scale import CLOSED_SHARE, OPTIMAL_GAP
from .revision import revised


def restated(result: Result, job: Job) -> Result:
    """If rounding may have had a say, the job is solved again here, in the time that is left."""
    source = job.source
    solution = result.solution
    if solution.status is Status.INFEASIBLE:
        return revised(job, result, None, result)  # with the model's own names
    if source.evaluation_terms or not source.rows_are_exact:
        points = list(result.points)
        is_sound = not result.is_inexact and EXACT_SUMS not in solution.stages
        if not (is_sound and all(source.violation_at(point) is None for point in points)):
            return _solved_again(solution, job)
        objectives = Valuation(source, job.clock).of_pool(points)
        if objectives and not _agree(objectives[0], solution.pool[0].objective):
            return _solved_again(solution, job)
        solution = _with_objectives(solution, objectives, job)
        result = result._replace(solution=solution, points=result.points[: len(solution.pool)])
    if solution.status is Status.FEASIBLE and source.interval_bound() is not None:
        return revised(job, result, None, result)
    return result


def _solved_again(solution: Solution, job: Job) -> Result:
    """Solve on the model itself. If the time may not be enough, start from the copy's answer."""
    options = job.options.silenced()
    seconds = min(options.seconds, job.clock.remaining)
    if solution.x is not None and seconds < SLOW_MACHINE * (solution.seconds or 0.0):
        options = options.but(start=solution.x)
    return run(Job(job.source, options, Clock(seconds), job.names))


def _agree(models_objective: float, copys_objective: float) -> bool:
    return abs(models_objective - copys_objective) <= CLOSED_SHARE * OPTIMAL_GAP * abs(
        models_objective
    )


def _with_objectives(solution: Solution, objectives: list[float], job: Job) -> Solution:
    """Return the solution with the model's own objectives, and without members that have none."""
    if not objectives:
        return solution
    pool = tuple(Member(member.x, value) for member, value in zip(solution.pool, objectives))
    outer = max if job.model.sense == "max" else min
    bound = outer(solution.bound, objectives[0])
    if solution.status is Status.OPTIMAL:
        bound = objectives[0]
    valued = replace(solution, objective=objectives[0], bound=bound, pool=pool)
    if len(pool) == len(solution.pool):
        return valued
    notes = [note for note in solution.notes if not note.startswith(POOL_HOLDS)]
    notes.append(unvalued_note(len(pool), job.options.solutions))
    status = Status.FEASIBLE if job.options.asks_for_proof else solution.status
    return replace(valued, status=status, notes=tuple(notes), stop_reason=StopReason.TIME_LIMIT)
