"""Many solves, in this process or on any `concurrent.futures` executor."""

from __future__ import annotations

import io
from collections.abc import Generator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, NamedTuple, TextIO

from .normal.structure import Names
from .pipeline import run
from .records.options import Options, check_option
from .records.solution import Member, Solution, Status
from .records.source import Source
from .running.clock import Clock
from .running.job import Job
from .running.ledger import CLOSED_GAP
from .running.memory import Memory
from .running.progress import open_log, progress_bar
from .running.report import is_undecided
from .support.executors import submit

Outcome = Solution | BaseException


def ends_all(outcome: Outcome) -> bool:
    """Whether it is Ctrl-C or a callback's error, which is for the caller to raise."""
    return hasattr(outcome, "solution")


class Run(NamedTuple):
    """Problems for one task, in which each inherits from the one before."""

    sources: Sequence[Source]
    names: Names
    start: Any


def solve_runs(
    runs: Sequence[Run], options: Options, executor: Executor | None, streams: Sequence[TextIO]
) -> Generator[tuple[int, list[Outcome]], None, None]:
    """The number of each run and its outcomes, as they are ready, until one ends all."""
    check_option("executor", executor)
    if executor is not None and options.callback is not None:
        raise ValueError("option callback needs executor=None: the solves run in other processes")
    with ExitStack() as stack:
        log = stack.enter_context(open_log(options, streams))
        bar = stack.enter_context(progress_bar(sum(len(each.sources) for each in runs), "solve"))
        threads = options.threads or (None if executor is None else 1)
        quiet = options.but(verbose=False, logfile=None, threads=threads)
        tasks = [
            (sources, quiet.but(start=start), names, bool(log.streams))
            for sources, names, start in runs
        ]
        for number, (outcomes, text) in stack.enter_context(closing(_completed(tasks, executor))):
            bar.update(len(outcomes))
            if text:
                log.say(text)
            yield number, outcomes
            if ends_all(outcomes[-1]):
                return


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
        holds = all(source.objection(member.x > 0) is None for member in solution.pool)
        if agrees and holds and not is_undecided(solution):
            outer = max if source.problem.sense == "max" else min
            proven = solution.status is Status.OPTIMAL
            bound = objective if proven else outer(solution.bound, objective)
            others = (Member(each.x, source.objective(each.x > 0)) for each in solution.pool[1:])
            pool = (solution.pool[0], *others)
            return replace(solution, objective=objective, bound=bound, pool=pool)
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
            futures[submit(executor, _solve_run, *task)] = number
        for future in as_completed(futures):
            try:
                result = future.result()
            except Exception as error:  # such as a dead worker, or what cannot be pickled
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
            clock = Clock(options.time_limit)
            outcomes.append(run(Job(source, options, clock, names, streams, memory)))
        except BaseException as error:
            outcomes.append(error)
            if ends_all(error):
                break
            if not isinstance(error, Exception):
                raise
    return outcomes, text.getvalue()
