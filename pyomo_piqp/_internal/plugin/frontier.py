"""The public `frontier`, which takes a Pyomo model as well as a Problem."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

from ..frontier import Frontier, checked_row, trace
from ..records.options import AnyKeywords, Options, takes_options
from ..records.problem import Problem
from ..records.source import Source
from ..running.clock import Clock
from ..running.job import Job
from .call import prepare
from .config import settle_for_function
from .reading.reading import Reading

if TYPE_CHECKING:
    from typing_extensions import Unpack


@takes_options(AnyKeywords)
def frontier(
    model_or_problem: Any,
    budgets: Iterable[float],
    row: Any = None,
    executor: Executor | None = None,
    **options: Unpack[AnyKeywords],
) -> Frontier:
    """Solve for each of `budgets` as the limit of one row. A model is left unchanged.

    `row` is a constraint or a row index, and may be left out when there is only one. The budget
    replaces its upper limit, or its lower limit if it has no other, or both for an equality.
    Neighbouring budgets share their work, and `time_limit` is divided among them.

    Args:
        executor: a `concurrent.futures` executor, such as a process pool or Dask's.
        {options}

    `verbose` and `start` are for a Problem, and `tee` and `warmstart` for a model.
    """
    if isinstance(model_or_problem, Problem):
        checked = Options(**options)
        return trace(
            Job(Source(model_or_problem), checked, Clock(checked.time_limit)),
            budgets,
            row,
            executor,
        )
    config, checked = settle_for_function(options)
    reading, job = prepare(model_or_problem, config, checked, Clock(checked.time_limit))
    return trace(job, budgets, _row_number(reading, row), executor)


def _row_number(reading: Reading, row: Any) -> int:
    if not hasattr(row, "parent_block"):
        return checked_row(row, len(reading.rows.owners))
    wanted = next(iter(row.values())) if row.is_indexed() and len(row) == 1 else row
    for number, owner in enumerate(reading.rows.owners):
        if owner is wanted:
            return number
    raise ValueError(f"row must be one active constraint of the model, and {row.name} is not")
