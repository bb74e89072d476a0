"""Control of the threads that a solve uses."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .startup import import_scipy

Result = TypeVar("Result")
Map = Callable[..., Iterator[Any]]

POLL_SECONDS = 0.05  # not every platform wakes a waiting thread for Ctrl-C

_lock = threading.Lock()
_holders: list[None] = []  # one entry per running solve
_limits: list[Any] = []  # to undo when the last of them ends
_controller = functools.cache(ThreadpoolController)


def core_count() -> int:
    """Of those that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread while any solve runs.

    Its sums round differently with each thread count, which would change answers, and its idle
    threads spin on the cores that the search needs.
    """
    with _lock:
        if not _holders:
            _limits.append(_controller().limit(limits=1, user_api="blas"))
        _holders.append(None)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            while _limits and not _holders:
                _limits.pop().restore_original_limits()


@functools.cache
def load_blas() -> None:
    """Load SciPy's BLAS, which compiled matrix products call, and bring it under `serial_blas`."""
    import_scipy("linalg.cython_blas")
    with _lock:
        _controller.cache_clear()
        if _holders:
            _limits.append(_controller().limit(limits=1, user_api="blas"))


@contextmanager
def parallel_map(threads: int, halt: Callable[[], None], poll: Callable[[], Any]) -> Iterator[Map]:
    """A `map` that runs on `threads` threads, and calls `poll` while it waits.

    On an exception, `halt` ends the running calls.
    """
    if threads == 1:
        yield map
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="piqp")

    def run_all(function: Callable[..., Any], *arguments: Any) -> Iterator[Any]:
        futures = [pool.submit(function, *each) for each in zip(*arguments)]
        while (waited := wait(futures, POLL_SECONDS, FIRST_EXCEPTION)).not_done:
            for future in waited.done:
                future.result()
            poll()
        return (future.result() for future in futures)

    try:
        yield run_all
    except BaseException:
        halt()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def on_own_thread(
    call: Callable[[], Result],
    cancel: Callable[[], Any],
    halted: Callable[[], bool] = lambda: False,
) -> Result:
    """Make a call into a library on a thread that ends with it.

    Python notices Ctrl-C only outside of compiled code, so this thread stays free to `cancel` the
    call. And what the library keeps per thread, such as HiGHS's scheduler, is not the user's.
    """
    outcome: Future[Result] = Future()

    def work() -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                outcome.set_result(call())
            except BaseException as error:
                outcome.set_exception(error)

    worker = threading.Thread(target=work, name="piqp-call", daemon=True)
    try:
        worker.start()
        while not outcome.done():
            wait([outcome], POLL_SECONDS)
            if halted():
                cancel()
    except BaseException:
        while not (outcome.cancel() or outcome.done()):
            cancel()
            wait([outcome], POLL_SECONDS)
        raise
    finally:
        if outcome.done() and worker.is_alive():
            worker.join()
    return outcome.result()
