"""Judge a finished solve again, with what its own process or its own budget could not know."""

from __future__ import annotations

from dataclasses import replace

from ..ledger.report import Result, result_of
from ..model.solution import Status, StopReason
from ..runtime.arrays import Mask
from ..runtime.clock import Clock
from ..solve.job import Job


def revised(job: Job, own: Result, better: Mask | None, bounding: Result) -> Result:
    """Return `own` as a new ledger sees it, with a better selection and the bound of `bounding`."""
    solution = own.solution
    options = job.options.silenced(start=solution.x if better is None else better, callback=None)
    second_look = Job(job.source, options, Clock(job.clock.remaining), job.names)
    with second_look.opened() as (_, ledger):
        ledger.notes.restore(own.notes, own.caveats)
        ledger.clock.expired = solution.stop_reason is StopReason.TIME_LIMIT
        ledger.watch.stopped = solution.stop_reason is StopReason.CALLBACK
        ledger.certify_interval_bound()
        ledger.adopt(bounding.bound, bounding.claimant)
        ledger.bounds.describe_iis(own.iis)
        result = result_of(ledger)
    new = result.solution
    if solution.status is Status.OPTIMAL and new.status is not Status.OPTIMAL:
        return own
    bound = new.bound
    if new.status is Status.FEASIBLE and new.objective is not None:  # without a second margin
        outer, inner = (max, min) if job.model.sense == "max" else (min, max)
        bound = outer(inner(bound, bounding.bound), new.objective)
    pool = solution.pool if better is None else ()  # its members keep their distance from x
    points = result.points[:1] + own.points[1 : len(pool)]
    course = {
        name: getattr(solution, name) for name in ("stages", "seconds", "progress", "heuristics")
    }
    return result._replace(solution=replace(new, bound=bound, pool=pool, **course), points=points)
