"""What the tree needs from whoever it works for."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Protocol

from ..normal.program import Program
from ..running.clock import Clock
from ..support.arrays import Mask


class IncumbentStore(Protocol):
    """Usually the ledger. It has no use for points whose bound is at most `target`."""

    clock: Clock
    value: float  # of the best point so far
    proven_bound: float
    lists: bool  # whether it is offered every point above its target, and not only the best

    @property
    def target(self) -> float: ...

    @property
    def open(self) -> bool: ...

    def count_nodes(self, count: int, work: float) -> None: ...

    def stage(self, name: str) -> AbstractContextManager[None]: ...

    def offer(self, program: Program, x: Mask) -> None: ...

    def certify(self, program: Program, bound: float) -> None: ...
