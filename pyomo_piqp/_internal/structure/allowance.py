"""The measure of a default solve's work, of which each method gets a share."""

from __future__ import annotations

from ..runtime.costs import SECOND
from .program import Program
from .traits import is_guided

BASE = 0.1 * SECOND
PER_PAIR = 1300.0
PER_VARIABLE = 33e3
UNGUIDED = 0.55 * SECOND  # more, when no ratio settles most items
FULL_SIZE = 100  # a smaller program needs less search, which short scripts notice


def allowance(program: Program) -> float:
    """Return the work that a program with one budget is worth."""
    return BASE + PER_PAIR * program.pairs.nnz + PER_VARIABLE * program.size


def long_allowance(program: Program) -> float:
    """Return the work for any program. Without one budget as a guide, even a small one is hard."""
    return allowance(program) + (0.0 if is_guided(program) else UNGUIDED)


def smallness(program: Program, least: float) -> float:
    """Return the share of some work that a small program needs, which is at least `least`."""
    return min(max((program.size / FULL_SIZE) ** 2, least), 1.0)
