"""Make pinned runs on this process's threads, or on an executor. Either gives the same results."""

from __future__ import annotations

from concurrent.futures import Executor, Future

from ...heuristics.general.pinned import PinnedRun, PinnedSearch
from ...heuristics.general.race import Ending
from ...runtime.arrays import Mask
from ...runtime.blas_threads import serial_blas
from ...runtime.clock import Clock
from ...runtime.costs import SECOND
from ...runtime.executors import Recall, done_soon, submit
from ...runtime.threads import parallel_map
from ...structure.program import Program

Found = tuple[Mask | None, Ending]

TASK_WORK = 0.2 * SECOND  # at least, in one task, since a worker lays the program out anew


def make_runs(
    search: PinnedSearch, runs: list[PinnedRun], threads: int, executor: Executor | None
) -> list[Found]:
    """Return what each run has found."""
    clock = search.clock
    if executor is None:
        with parallel_map(threads, clock.halt, clock.poll) as run_all:
            return list(run_all(search.pinned, runs))
    length = max(int(TASK_WORK / runs[0].work), 1)
    parts = [runs[first : first + length] for first in range(0, len(runs), length)]
    found: list[Found] = []
    for part, future in zip(parts, _awaited(search, parts, executor)):
        has_result = future.done() and not future.cancelled() and future.exception() is None
        found += future.result() if has_result else map(search.pinned, part)
    return found


def _awaited(
    search: PinnedSearch, parts: list[list[PinnedRun]], executor: Executor
) -> list[Future[list[Found]]]:
    """Give each part to a task, and wait for them. At the limit or on Ctrl-C, call them back."""
    clock = search.clock
    recall = Recall()
    setting = search.space.program, search.start.x, clock.remaining, recall
    futures: list[Future[list[Found]]] = []
    try:
        for part in parts:
            futures.append(submit(executor, run_task, *setting, part))
        while (waiting := [each for each in futures if not each.done()]) and clock.allows():
            done_soon(waiting)
    finally:
        if not all(future.done() for future in futures):
            recall.send()
            for future in futures:
                future.cancel()
    return futures


def run_task(
    program: Program, x: Mask, seconds: float, recall: Recall, runs: list[PinnedRun]
) -> list[Found]:
    """Make some runs on a worker."""
    clock = Clock(seconds)
    clock.tick = recall.heed
    with serial_blas():
        return list(map(PinnedSearch(program, x, clock).pinned, runs))
