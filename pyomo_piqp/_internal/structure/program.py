"""The normal form on which every stage works: a view of the model in flat 0-1 arrays."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..model.domains import Domains
from ..model.encoding import Encoding
from ..model.model import Point
from ..model.postsolve import FixedColumns, Postsolve
from ..runtime.arrays import FREE, Floats, Ints, Mask, selection
from ..runtime.caching import cached_property
from ..runtime.sparse import Matrix, Sparse, compressed, entry_rows, per_row, with_values
from .defined.dependents import NONE, Dependents, find_dependents
from .defined.numbers import boxed_numbers, whole_numbers
from .defined.tables import Definitions, acyclic, find_definitions, may_be_defined
from .kinds import Kind, Kinds, recognise
from .linear_rows import LinearRows, conflict_graph
from .mixed.program import MixedProgram

Kept = TypeVar("Kept")

MAX_UNION_BUDGETS = 16  # their search sees them as one, which says less the more there are


class BoxedColumns(NamedTuple):
    """Which columns may lie anywhere in [0, 1]. They are in no pair. See `mixed/boxing.py`."""

    is_continuous: Mask
    squares: Floats  # the objective's coefficient of each one's square
    grains: Floats  # of which its values are multiples, or 0


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise ``constant + linear'x + x' pairs x`` subject to ``lower <= rows x <= upper``.

    The limits include the feasibility tolerance, so a bound for the program holds for the user's
    problem. All programs derived from one problem measure the objective in the same unit.
    """

    pairs: Matrix  # CSR, strictly upper triangular
    linear: Floats
    constant: float
    rows: Matrix  # CSR
    lower: Floats
    upper: Floats
    integral: bool  # every objective value is a whole number
    columns: Ints  # the model's number of each column
    row_numbers: Ints  # the model's number of each row
    encoding: Encoding  # of the model's columns
    postsolve: Postsolve  # the way back to the model
    mixed: MixedProgram | None = None  # the whole, if this is only the 0-1 part of a model
    boxed: BoxedColumns | None = None  # by the numbers in `columns`
    # Some pairs, and their symmetric matrix.
    cached_neighbours: tuple[Matrix, Matrix] | None = field(default=None, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out all that is computed on demand."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.compare}

    @cached_property
    def kept(self) -> dict[Any, Any]:
        """The results of the functions that are `kept_with_program`."""
        return {}

    @property
    def size(self) -> int:
        return len(self.linear)

    @property
    def row_count(self) -> int:
        return len(self.upper)

    @cached_property
    def is_continuous(self) -> Mask:
        return (
            selection(self.size) if self.boxed is None else self.boxed.is_continuous[self.columns]
        )

    @cached_property
    def continuous_count(self) -> int:
        return int(np.count_nonzero(self.is_continuous))

    @property
    def squares(self) -> Floats:
        return np.zeros(self.size) if self.boxed is None else self.boxed.squares[self.columns]

    @cached_property
    def neighbours(self) -> Matrix:
        """The pair benefits as a symmetric matrix."""
        if self.cached_neighbours is not None and self.cached_neighbours[0] is self.pairs:
            return self.cached_neighbours[1]
        return self.pairs + self.pairs.T.tocsr()

    def with_neighbours(self, neighbours: Matrix) -> Program:
        return replace(self, cached_neighbours=(self.pairs, neighbours))

    @cached_property
    def own_encoding(self) -> Encoding:
        """How the user's variables are written in this program's columns."""
        return self.encoding.of_columns(self.columns)

    @cached_property
    def by_column(self) -> Sparse:
        return compressed(self.rows.tocsc())

    @property
    def linear_rows(self) -> LinearRows:
        return LinearRows(self.rows, self.lower, self.upper)

    @cached_property
    def kinds(self) -> Kinds:
        return recognise(self.rows, self.lower, self.upper)

    def conflicts(self) -> Mask:
        """Return a dense table of the pairs that a choose-one row or a conflict keeps apart."""
        cliques = abs(self.rows[np.flatnonzero(self.kinds.of_row <= Kind.CONFLICT)])
        table: Mask = conflict_graph(cliques).toarray() > 0
        return table

    @cached_property
    def defined(self) -> Definitions:
        """The variables that only follow two others."""
        rows = self.linear_rows
        domains = Domains.of_binaries(self.size)._replace(integer=~self.is_continuous)
        in_pairs = np.diff(self.neighbours.indptr) > 0
        locks = rows.locks() + (np.array([self.linear > 0, self.linear < 0]) | in_pairs)
        eligible = may_be_defined(self.rows, locks) & ~self.is_continuous
        found = find_definitions(rows, domains, eligible, locks)
        return acyclic(found, self.rows, domains)

    @cached_property
    def dependents(self) -> Dependents | None:
        """The variables that are the largest of some sums, other than those `defined` by two."""
        return self.dependents_among(~selection(self.size, self.defined.columns))

    def dependents_among(self, eligible: Mask) -> Dependents | None:
        """Return the boxed columns, and those of the `eligible` ones, that follow the others."""
        if self.is_piqp or not self.row_count:
            return None
        rows = self.linear_rows
        in_equality = rows.matrix.indices[(rows.lower == rows.upper)[entry_rows(rows.matrix)]]
        eligible = eligible & ~selection(self.size, in_equality) & ~self.is_continuous
        sides, limits = rows.sides()
        numbers = whole_numbers(sides, self.linear, self.neighbours, self.own_encoding, eligible)
        if self.boxed is not None:
            grains = self.boxed.grains[self.columns]
            numbers = numbers.then(
                boxed_numbers(self.is_continuous, self.linear, self.squares, grains)
            )
        return find_dependents(sides, limits, numbers)

    def values_at(self, x: Mask) -> Floats:
        """Return x as numbers, with each boxed column at the best value that the others allow."""
        if not self.continuous_count or self.dependents is None:
            return x.astype(float)
        return self.dependents.values_at(x, self.is_continuous)

    def part_of(self, point: Point) -> Mask:
        """Return a point of the model in this program's columns."""
        if self.boxed is None:
            return point.x[self.columns]
        x = np.pad(point.x, (0, self.postsolve.binary_count - len(point.x)))[self.columns]
        if self.dependents is None:
            return x
        return self.dependents.completed(x, self.columns >= len(point.x))

    @cached_property
    def unions(self) -> Matrix | None:
        """The items of each dependent variable, if each is an OR and all other rows are budgets."""
        budgets = np.count_nonzero(self.is_budget & ~np.isfinite(self.lower))
        if self.continuous_count or not 0 < budgets <= min(MAX_UNION_BUDGETS, self.row_count - 1):
            return None
        found = self.dependents
        if len(self.defined.columns):  # an OR of two counts as a union too
            found = self.dependents_among(np.ones(self.size, dtype=np.bool_))
        if found is None or np.count_nonzero(found.owner == NONE) > budgets:
            return None
        return found.members()

    @cached_property
    def is_budget(self) -> Mask:
        """The rows with an upper limit and no negative coefficient."""
        signed = per_row(np.logical_or, self.rows, self.rows.data < 0)
        return ~signed & np.isfinite(self.upper) & (self.upper > 0)

    @cached_property
    def budget_shares(self) -> Floats:
        """Row multipliers that turn each budget into 1 and ignore the other rows."""
        return np.divide(1, self.upper, out=np.zeros(self.row_count), where=self.is_budget)

    @cached_property
    def combined_weight(self) -> Floats:
        """The sum of the shares of each budget that an item takes; never quite zero."""
        return np.maximum(self.budget_shares @ self.rows, 1e-100)

    @cached_property
    def is_piqp(self) -> bool:
        budgets_only = self.is_budget.all() and not np.isfinite(self.lower).any()
        if self.continuous_count:
            return False
        return bool(budgets_only and (self.linear >= 0).all() and (self.pairs.data >= 0).all())

    @cached_property
    def magnitude(self) -> float:
        """No objective value is larger than this, in absolute terms."""
        return float(abs(self.constant) + np.abs(self.linear).sum() + np.abs(self.pairs.data).sum())

    @property
    def fields(self) -> Floats:
        """Each variable's gain with all others at one half. Without any, 1 - x is as good as x."""
        return self.gains(np.full(self.size, 0.5))

    def cut_gains(self) -> tuple[Floats, Matrix]:
        """Return the objective as a maximum cut, in which one more vertex stands for the value 0.

        These are the gains of cutting the edges to that vertex, and the edges of the pairs.
        """
        return self.fields, with_values(self.pairs, -self.pairs.data / 2)

    def value(self, x: Mask) -> float:
        if not self.continuous_count:
            return self._binary_value(x)
        values = self.values_at(x)
        gains = self.linear + self.pairs @ values + self.squares * values
        return float(self.constant + gains @ values)

    def _binary_value(self, x: Mask) -> float:
        return float(self.constant + (self.linear + self.pairs @ x.astype(float))[x].sum())

    def gains(self, x: Mask | Floats) -> Floats:
        """What each item adds to the objective, given the others."""
        return self.linear + self.neighbours @ x.astype(float)

    def fits(self, x: Mask) -> bool:
        activity = self.rows @ self.values_at(x)
        return bool(np.all((self.lower <= activity) & (activity <= self.upper)))

    def round_down(self, bound: float) -> float:
        """Return the greatest value up to a bound that a point can have."""
        return float(math.floor(bound)) if self.integral and math.isfinite(bound) else bound

    def point_of(self, x: Mask) -> Point:
        """Return the model's point for a point of this program."""
        return self.postsolve.point_of(self.columns, x)

    def lifted_to(self, larger: Program, x: Mask) -> Mask:
        """Return a point of this program as a point of one that it was reduced from."""
        return self.postsolve.above(larger.postsolve).point_of(self.columns, x).x[larger.columns]

    def taken_from(self, larger: Program, x: Mask) -> Mask:
        """Return this program's part of a point of one that it was reduced from."""
        return selection(self.postsolve.binary_count, larger.columns[x])[self.columns]

    def restrict(self, assignment: Ints) -> Program:
        """The program over the variables that `assignment` leaves `FREE`."""
        free = np.flatnonzero(assignment == FREE)
        chosen = assignment == 1
        if len(free) == self.size:
            return self
        ones = chosen.astype(float)
        activity = per_row(np.add, self.rows, self.rows.data * ones[self.rows.indices])
        return replace(
            self,
            pairs=self.pairs[free][:, free],
            linear=(self.linear + self.pairs @ ones + ones @ self.pairs)[free],
            constant=self._binary_value(chosen),
            rows=self.rows[:, free],
            lower=self.lower - activity,
            upper=self.upper - activity,
            columns=self.columns[free],
            postsolve=self.postsolve.then(FixedColumns(self.columns[chosen])),
        )

    def keeping_rows(self, kept: Ints, rows: Matrix, lower: Floats, upper: Floats) -> Program:
        """The program with only the `kept` ones of these rows, which stand for its own."""
        rows = rows[kept]
        numbers = self.row_numbers[kept]
        return replace(self, rows=rows, lower=lower[kept], upper=upper[kept], row_numbers=numbers)

    def gain_range(self) -> tuple[Floats, Floats]:
        """The least and the most that each item can add to the objective."""
        least, most = (
            with_values(self.pairs, side(self.pairs.data, 0)) for side in (np.minimum, np.maximum)
        )
        ones = np.ones(self.size)
        return self.linear + least @ ones + ones @ least, self.linear + most @ ones + ones @ most


def kept_with_program(function: Callable[[Program], Kept]) -> Callable[[Program], Kept]:
    """Have a function compute its result once for each program, when it is first needed."""

    @functools.wraps(function)
    def kept(program: Program) -> Kept:
        if function not in program.kept:
            program.kept.setdefault(function, function(program))  # two threads share one result
        result: Kept = program.kept[function]
        return result

    return kept
