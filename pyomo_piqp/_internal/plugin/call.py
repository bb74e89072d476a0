"""Read a model and set up the job that solves it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

from ..ledger.report import Result
from ..model.options import Options
from ..model.solution import Solution
from ..runtime import costs
from ..runtime.clock import Clock
from ..solve.job import Job
from ..solve.pipeline import Finish, run
from .config import Config
from .dinkelbach import Dinkelbach
from .ratio_plans import RatioModel
from .reading.assignment import load_values
from .reading.model import Movable, read_model
from .reading.ratios import RatioObjective
from .reading.reading import Reading

MOMENT = 0.05  # seconds. A shorter hand-over is not added, so that the log still equals the summary


def prepare(
    model: Any, config: Config, options: Options, clock: Clock, movable: Movable | None = None
) -> tuple[Reading, Job]:
    reading = read_model(model, movable)
    return reading, job_for(reading, config, options, clock)


def job_for(reading: Reading, config: Config, options: Options, clock: Clock) -> Job:
    if config.warmstart:
        options = options.but(start=reading.current_point())
    handing = costs.TERM * len(reading.original.variables.data) / costs.SECOND
    return Job(reading, options, clock, reading.names, config.tee, handing_seconds=handing)


def solve_model(
    model: Any,
    config: Config,
    options: Options,
    clock: Clock,
    loading: bool,
    finish: Finish | None = None,
    timed: Callable[[str], AbstractContextManager[None]] = lambda _: nullcontext(),
) -> tuple[Reading, Result]:
    """Read and solve a model, whatever its objective. Return the reading of the result's points.

    `finish` gives what is left to another solver. With `loading`, Ctrl-C loads the best answer.
    """
    try:
        with timed("read"):
            reading, job = prepare(model, config, options, clock)
    except RatioObjective as found:
        ratio = found.ratio
    else:
        with timed("solve"):
            return reading, run_and_rescue(job, reading, loading, finish, finish is not None)
    with timed("solve"):
        return Dinkelbach(RatioModel(model, ratio), config, options, clock, finish).solve(loading)


def with_seconds(solution: Solution, seconds: float) -> Solution:
    """Return the solution with the time of the whole call, which includes handing it over."""
    if seconds - (solution.seconds or 0.0) < MOMENT:
        return solution
    return replace(solution, seconds=seconds)


def run_and_rescue(
    job: Job, reading: Reading, loading: bool, finish: Finish | None = None, exact: bool = False
) -> Result:
    """Run the job. After Ctrl-C or a callback's error, load the best answer, and re-raise."""
    try:
        return run(job, finish, exact)
    except BaseException as error:
        if loading:
            rescue(error, reading)
        raise


def rescue(error: BaseException, reading: Reading) -> None:
    """Load the answer that the error carries, if any."""
    solution = getattr(error, "solution", None)
    if not isinstance(solution, Solution) or solution.x is None:
        return
    point = reading.completed(solution.x)
    if point is not None and reading.violation_at(point) is None:  # a worker has rounded rows
        load_values(reading.values(point))
