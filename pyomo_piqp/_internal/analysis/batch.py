"""Many solves, in this process or on any `concurrent.futures` executor."""

from __future__ import annotations

import io
import math
import time
from collections.abc import Generator, Sequence
from concurrent.futures import Executor, Future
from contextlib import ExitStack, closing
from typing import Any, NamedTuple, TextIO

from ..ledger.log import open_log, progress_bar
from ..ledger.report import ENDINGS, Result
from ..model.options import Options, check_option
from ..model.solution import Solution, Status, StopReason
from ..model.source import Source
from ..runtime.clock import Clock
from ..runtime.executors import Recall, done_soon, submit
from ..solve.job import Job
from ..solve.memory import Memory
from ..solve.method_list import methods_without
from ..solve.pipeline import run
from ..structure.names import Names

Outcome = Result | BaseException
Report = tuple[list[Outcome], str]  # of one run, with its log

GRACE = 1.0  # seconds after Ctrl-C, for running tasks to hand in their answers


def ends_all(outcome: Outcome) -> bool:
    """Whether it is Ctrl-C or a callback's error, which is for the caller to raise."""
    return isinstance(outcome, BaseException) and hasattr(outcome, "solution")


class Run(NamedTuple):
    """Problems for one task, in which each inherits from the one before."""

    sources: Sequence[Source]
    names: Names
    start: Any
    spent: float = 0.0  # of each problem's time limit, already
    first_share: float = 1.0  # of a separate solve's work, for the first problem
    later_share: float = 1.0  # and for each of the others


def solve_runs(
    runs: Sequence[Run], options: Options, executor: Executor | None, streams: Sequence[TextIO]
) -> Generator[tuple[int, list[Outcome]], None, None]:
    """The number of each run and its outcomes, as they are ready, until one ends all."""
    check_option("executor", executor)
    methods_without(options.excluded_names)  # an unknown name is the call's fault, not a problem's
    if executor is not None and options.callback is not None:
        raise ValueError("option callback needs executor=None: the solves run in other processes")
    with ExitStack() as stack:
        log = stack.enter_context(open_log(options, streams))
        bar = stack.enter_context(progress_bar(sum(len(each.sources) for each in runs), "solve"))
        threads = options.threads or (None if executor is None else 1)
        quiet = options.silenced(threads=threads)
        completed = _completed(runs, quiet, bool(log.streams), executor)
        for number, (outcomes, text) in stack.enter_context(closing(completed)):
            bar.update(len(outcomes))
            if text:
                log.say(text)
            yield number, outcomes
            if ends_all(outcomes[-1]):
                return


def _completed(
    runs: Sequence[Run], options: Options, logging: bool, executor: Executor | None
) -> Generator[tuple[int, Report], None, None]:
    if executor is None:
        yield from enumerate(_solve_run(each, options, logging) for each in runs)
        return
    recall = Recall()
    waiting: dict[Future[Report], int] = {}
    try:
        for number, each in enumerate(runs):
            waiting[submit(executor, _solve_run, each, options, logging, recall)] = number
        while waiting:
            yield from _collected(waiting, runs)
    except KeyboardInterrupt as interrupt:
        yield from _after_interrupt(waiting, runs, recall, interrupt)
        raise
    finally:
        _call_off(waiting, recall)


def _collected(waiting: dict[Future[Report], int], runs: Sequence[Run]) -> list[tuple[int, Report]]:
    """Take the reports that are ready out of `waiting`."""
    reports = []
    for future in done_soon(waiting):
        number = waiting.pop(future)
        try:
            reports.append((number, future.result()))
        except Exception as error:  # such as a dead worker, or a task that was cancelled
            reports.append((number, ([error] * len(runs[number].sources), "")))
    return reports


def _call_off(waiting: dict[Future[Report], int], recall: Recall) -> None:
    if waiting:
        recall.send()
    for future in list(waiting):
        if future.cancel():
            del waiting[future]


def _after_interrupt(
    waiting: dict[Future[Report], int],
    runs: Sequence[Run],
    recall: Recall,
    interrupt: KeyboardInterrupt,
) -> list[tuple[int, Report]]:
    """What was finished, and last the first run that was not, with its answer so far."""
    first = min(waiting.values(), default=0)
    end = time.perf_counter() + GRACE
    reports = []
    _call_off(waiting, recall)
    while waiting and time.perf_counter() < end:
        reports += _collected(waiting, runs)
    bound = math.inf if runs[first].sources[0].model.sense == "max" else -math.inf
    reason = StopReason.INTERRUPT
    unknown = (None, None, bound, Status.UNKNOWN, "unknown")
    vars(interrupt)["solution"] = Solution(*unknown, {}, (ENDINGS[reason],), stop_reason=reason)
    reports.sort(key=lambda report: (ends_all(report[1][0][-1]), report[0]))
    return [*reports, (first, ([interrupt], ""))]


def _solve_run(each: Run, options: Options, logging: bool, recall: Recall | None = None) -> Report:
    outcomes: list[Outcome] = []
    memory = Memory()
    text = io.StringIO()
    options = options.but(start=each.start)
    streams = [text] if logging else []
    for number, source in enumerate(each.sources):
        share = each.later_share if number else each.first_share
        try:
            clock = Clock(max(options.seconds - each.spent, 0.0))
            if recall is not None:
                clock.tick = recall.heed
            own = options.but(effort=share * options.effort)
            job = Job(source, own, clock, each.names, streams, memory, bound_share=share)
            outcomes.append(run(job))
        except BaseException as error:
            outcomes.append(error)
            if ends_all(error):
                break
            if not isinstance(error, Exception):
                raise
    return outcomes, text.getvalue()
