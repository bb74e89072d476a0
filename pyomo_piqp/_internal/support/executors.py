"""Hand a call to a user's executor."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

Result = TypeVar("Result")


def submit(executor: Executor, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
    """The future also holds a refusal, such as that of a pool which a dead worker has broken.

    Dask knows a call by a hash of its arguments, and answers one that it has seen with the old
    outcome, even a failure. So each call carries a ticket that no other has.
    """
    try:
        return executor.submit(piqp_task, uuid.uuid4().hex, function, *arguments)
    except Exception as error:
        refused: Future[Result] = Future()
        refused.set_exception(error)
        return refused


def piqp_task(ticket: str, function: Callable[..., Result], *arguments: Any) -> Result:
    """This runs on a worker, and gives the task its name in Dask's logs and dashboard."""
    return function(*arguments)
