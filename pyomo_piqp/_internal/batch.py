"""Many solves, in this process or on any `concurrent.futures` executor."""

from __future__ import annotations

import io
import logging
import math
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, TextIO

from .normal.structure import Names
from .pipeline import run
from .records.options import Options
from .records.problem import Problem, check_problem
from .records.solution import Solution, Status
from .running.clock import Clock
from .running.job import Job, Memory
from .running.progress import open_log, progress_bar

Outcome = Solution | Exception

_log = logging.getLogger("pyomo_piqp")


def solve_many(
    problems: Iterable[Problem], executor: Executor | None = None, **options: Any
) -> list[Solution]:
    """Solve each problem with the same options, and return the Solutions in order.

    With an `executor` the answers are the same, and each solve uses one thread unless `threads`
    is given. `time_limit` applies to each problem. A problem that fails is logged with its index,
    and its Solution has the status "unknown" and the error in its notes.
    """
    listed = list(problems)
    outcomes = solve_runs(
        [[problem] for problem in listed], Options.from_keywords(options), executor
    )
    return [
        _failure(index, problem, outcome) if isinstance(outcome, Exception) else outcome
        for index, (problem, outcome) in enumerate(zip(listed, outcomes))
    ]


def solve_runs(
    runs: Sequence[Sequence[Problem]],
    options: Options,
    executor: Executor | None,
    names: Names | None = None,
    streams: Sequence[TextIO] = (),
) -> list[Outcome]:
    """Solve each run in one task, in which each problem inherits from the one before."""
    results: list[list[Outcome]] = [[] for _ in runs]
    with ExitStack() as stack:
        log = stack.enter_context(open_log(options, streams))
        bar = stack.enter_context(progress_bar(sum(map(len, runs)), "solve"))
        threads = options.threads or (None if executor is None else 1)
        quiet = replace(options, verbose=False, logfile=None, threads=threads)
        tasks = [(problems, quiet, names or Names(), bool(log.streams)) for problems in runs]
        for number, (outcomes, text) in stack.enter_context(closing(_completed(tasks, executor))):
            results[number] = outcomes
            bar.update(len(outcomes))
            if text:
                log.say(text)
    return [outcome for outcomes in results for outcome in outcomes]


def _completed(
    tasks: list[Any], executor: Executor | None
) -> Generator[tuple[int, Any], None, None]:
    if executor is None:
        yield from enumerate(_solve_run(*task) for task in tasks)
        return
    futures = {}
    try:
        for number, task in enumerate(tasks):
            try:
                futures[executor.submit(_solve_run, *task)] = number
            except Exception as error:  # such as a problem that cannot be pickled
                yield number, ([error] * len(task[0]), "")
        for future in as_completed(futures):
            try:
                result = future.result()
            except Exception as error:  # such as a worker that died
                result = [error] * len(tasks[futures[future]][0]), ""
            yield futures[future], result
    finally:
        for future in futures:
            future.cancel()


def _solve_run(
    problems: Sequence[Problem], options: Options, names: Names, logging: bool
) -> tuple[list[Outcome], str]:
    outcomes: list[Outcome] = []
    memory, text = Memory(), io.StringIO()
    for problem in problems:
        try:
            check_problem(problem)
            clock = Clock(options.time_limit)
            outcomes.append(run(Job(problem, options, clock, names, [text] * logging, memory)))
        except Exception as error:
            outcomes.append(error)
    return outcomes, text.getvalue()


def _failure(index: int, problem: Any, error: Exception) -> Solution:
    note = f"The problem at index {index} failed: {type(error).__name__}: {error}"
    _log.warning(note)
    bound = -math.inf if getattr(problem, "sense", None) == "min" else math.inf
    return Solution(None, None, bound, Status.UNKNOWN, "unsupported", {}, (note,))
