"""Many solves, in this process or on any `concurrent.futures` executor."""

from __future__ import annotations

import io
import logging
import math
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TextIO

from .normal.structure import Names
from .pipeline import run
from .records.options import ArrayKeywords, Options, takes_options
from .records.problem import Problem, check_problem
from .records.solution import Solution, Status
from .records.source import Source
from .running.clock import Clock
from .running.job import Job
from .running.ledger import CLOSED_GAP, is_undecided
from .running.memory import Memory
from .running.progress import open_log, progress_bar

if TYPE_CHECKING:
    from typing_extensions import Unpack

Outcome = Solution | Exception

_log = logging.getLogger("pyomo_piqp")


@takes_options(ArrayKeywords)
def solve_many(
    problems: Iterable[Problem], executor: Executor | None = None, **options: Unpack[ArrayKeywords]
) -> list[Solution]:
    """Solve each problem with the same options, and return the Solutions in order.

    With an `executor` the answers are the same, and each solve uses one thread unless `threads`
    is given. `time_limit` applies to each problem. A problem that fails is logged with its index,
    and its Solution has the status "unknown" and the error in its notes.

    Args:
        problems: any number of `Problem`.
        executor: a `concurrent.futures` executor, such as a process pool or Dask's.
        {options}
    """
    listed = list(problems)
    outcomes = solve_runs([[Source(problem)] for problem in listed], Options(**options), executor)
    return [
        _failure(index, problem, outcome) if isinstance(outcome, Exception) else outcome
        for index, (problem, outcome) in enumerate(zip(listed, outcomes))
    ]


def solve_runs(
    runs: Sequence[Sequence[Source]],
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
        quiet = options.but(verbose=False, logfile=None, threads=threads)
        tasks = [(sources, quiet, names or Names(), bool(log.streams)) for sources in runs]
        for number, (outcomes, text) in stack.enter_context(closing(_completed(tasks, executor))):
            results[number] = outcomes
            bar.update(len(outcomes))
            if text:
                log.say(text)
    return [outcome for outcomes in results for outcome in outcomes]


def restated(solution: Solution, source: Source, options: Options, names: Names) -> Solution:
    """Give `source` the last word on a solution that was found for its portable copy."""
    if not source.evaluation_terms and source.rows_are_exact:
        return solution
    if solution.x is None and not is_undecided(solution):
        return solution
    if solution.x is not None and solution.objective is not None:
        x = solution.x > 0
        objective = source.objective(x)
        agrees = abs(objective - solution.objective) <= CLOSED_GAP * abs(objective)
        if agrees and not is_undecided(solution) and source.objection(x) is None:
            outer = max if source.problem.sense == "max" else min
            proven = solution.status is Status.OPTIMAL
            bound = objective if proven else outer(solution.bound, objective)
            return replace(solution, objective=objective, bound=bound)
    quiet = options.but(verbose=False, logfile=None)
    return run(Job(source, quiet, Clock(options.time_limit), names))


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
    sources: Sequence[Source], options: Options, names: Names, logging: bool
) -> tuple[list[Outcome], str]:
    outcomes: list[Outcome] = []
    memory, text = Memory(), io.StringIO()
    streams = [text] if logging else []
    for source in sources:
        try:
            check_problem(source.problem)
            clock = Clock(options.time_limit)
            outcomes.append(run(Job(source, options, clock, names, streams, memory)))
        except Exception as error:
            outcomes.append(error)
    return outcomes, text.getvalue()


def _failure(index: int, problem: Any, error: Exception) -> Solution:
    note = f"The problem at index {index} failed: {type(error).__name__}: {error}"
    _log.warning(note)
    bound = -math.inf if getattr(problem, "sense", None) == "min" else math.inf
    return Solution(None, None, bound, Status.UNKNOWN, "unsupported", {}, (note,))
