"""Control of the threads that a solve uses."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders: list[Any] = []  # one entry per running solve; the first is the limit to undo
_controller = functools.cache(ThreadpoolController)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread while any solve runs.

    Its sums round differently with each thread count, which would change answers, and its idle
    threads spin on the cores that the search needs.
    """
    with _lock:
        _holders.append(None if _holders else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _holders.pop()
            if limit is not None:
                limit.restore_original_limits()


@contextmanager
def parallel_map(threads: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """A `map` that runs on `threads` threads. Leaving the block drops work not yet begun."""
    if threads == 1:
        yield map
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="piqp")
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)


def interruptibly(call: Callable[[], Any], cancel: Callable[[], Any] = lambda: None) -> None:
    """Make a long call on a second thread: Python notices Ctrl-C only outside of compiled code."""
    errors: list[BaseException] = []

    def work() -> None:
        try:
            call()
        except BaseException as error:
            errors.append(error)

    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    try:
        while worker.is_alive():
            worker.join(0.1)
    except BaseException:
        cancel()
        raise
    if errors:
        raise errors[0]
