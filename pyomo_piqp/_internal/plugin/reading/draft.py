"""A model on its way to a Problem: arrays over all of its variables, which rewritings simplify."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ...normal.gates import Domains
from ...records.source import RoundingError
from ...support.arrays import Floats, Ints, Mask, Matrix, selection, sp


class NeedsRewriting(Exception):
    """The model has products that a Draft cannot hold."""


@dataclass(frozen=True)
class Goal:
    """constant + linear'x + x' pairs x."""

    owner: Any  # the Pyomo objective, or None
    sense: str
    pairs: Matrix
    linear: Floats
    constant: float
    error: RoundingError
    term_count: int  # as written
    has_squares: bool

    @property
    def name(self) -> str:
        return "the objective" if self.owner is None else f"objective {self.owner.name}"

    @property
    def in_pairs(self) -> Mask:
        return (np.diff(self.pairs.indptr) > 0) | selection(len(self.linear), self.pairs.indices)


@dataclass(frozen=True)
class Rows:
    """lower <= matrix x <= upper, up to the slack."""

    owners: Any  # an array of constraints, and of variables whose bounds leave them no value
    matrix: Matrix
    lower: Floats
    upper: Floats
    offsets: Floats  # the constant part of each body, which the limits are net of
    slacks: Floats  # what rounding may have lost in constants and in terms that cancel
    strict: Mask  # whole numbers too large for floating point, which still get no tolerance

    def only(self, kept: Ints) -> Rows:
        return Rows(*(getattr(self, part.name)[kept] for part in fields(self)))

    def then(self, other: Rows) -> Rows:
        names = [part.name for part in fields(self) if part.name != "matrix"]
        parts = {name: np.append(getattr(self, name), getattr(other, name)) for name in names}
        return replace(self, matrix=sp.vstack([self.matrix, other.matrix], format="csr"), **parts)


@dataclass(frozen=True)
class Draft:
    goal: Goal
    rows: Rows
    domains: Domains
    undecided: Mask  # the columns that the model uses, and that no rewriting has taken out
    data: list[Any]  # the Pyomo variable of each column
    stand_ins: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # taken out

    @property
    def mattering(self) -> Mask:
        """The columns with a coefficient other than zero."""
        in_rows = selection(len(self.undecided), self.rows.matrix.indices)
        return self.goal.in_pairs | (self.goal.linear != 0) | in_rows


# Given an object array with the values of the columns that a rewriting left, it fills in those
# that it took out. The values are Python's own numbers, or polynomials.
Invert = Callable[[Any], None]
Rewriting = Callable[[Draft], tuple[Draft, Invert]]


def nothing_to_invert(values: Any) -> None:
    """The way back from a rewriting that took no column out."""


def object_array(items: list[Any]) -> Any:
    """NumPy would otherwise look inside Pyomo's objects."""
    return np.fromiter(items, dtype=object, count=len(items))
