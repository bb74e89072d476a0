"""The way back from the rewritings, and what they did."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr import identify_variables

from ....normal.structure import listing
from ....records.floats import EXACT_SUM
from ....records.polynomial import Polynomial, rational, substituted, terms_of, total
from ....support.arrays import Floats, Ints, Mask, Matrix, selection, sp
from ..rows import exact_relation
from ..variables import Variables
from .table import NONE, Table

ACCURATE = 1e-11  # relative; if rounding may have lost more, a value is worked out exactly


class Origin(NamedTuple):
    """The row that was solved for a variable."""

    owner: Any
    at_upper: bool


class Step(NamedTuple):
    columns: Ints
    definitions: Table
    origins: dict[int, Origin]  # where `definitions` is only a rounded copy


class Digits(NamedTuple):
    """An integer is its least value plus the weights of its chosen digits."""

    column: int
    least: float
    digits: Ints
    weights: Floats  # ascending, and each at most one more than the sum of those before


class Trail:
    def __init__(self, variables: Variables, objective: Any) -> None:
        self.variables, self.objective = variables, objective
        self.data: list[Any] = list(variables.data)  # None for a column that was added
        self.steps: list[Step] = []
        self.integers: list[Digits] = []
        self._integer_of: dict[int, int] = {}  # of each digit
        self.helpers: dict[int, list[int]] = {}  # and their two factors, which come earlier
        self.premises: list[tuple[Ints, Ints]] = []  # columns, and rows that were used up on them
        self.narrowings = 0  # rounds of tightening the integers' bounds
        self.binary = np.zeros(0, dtype=np.bool_)  # of the columns, once all is rewritten
        self._done: dict[str, list[Any]] = {}

    def add(self, columns: Ints, definitions: Table, origins: dict[int, Origin]) -> None:
        self.steps.append(Step(columns, definitions, origins))

    def note(self, what: str, components: Iterable[Any]) -> None:
        self._done.setdefault(what, []).extend(components)

    def note_columns(self, what: str, columns: Ints) -> None:
        self.note(what, map(self.data.__getitem__, columns.tolist()))

    def sentences(self) -> tuple[str, ...]:
        return tuple(sentence(what, parts) for what, parts in self._done.items() if parts)

    def name(self, column: int) -> str:
        if column in self.helpers:
            return "*".join(map(self.name, self.helpers[column]))
        return str(self.data[self._integer_of.get(column, column)].name)

    def add_integers(self, integers: list[Digits]) -> None:
        self.integers += integers
        self._integer_of |= {j: each.column for each in integers for j in each.digits.tolist()}

    def linear_totals(self, integer: Mask) -> Matrix | None:
        """The integers that were replaced by a sum of columns, as rows, without their constants."""
        size = len(self.data)
        replaced = selection(size, [j for step in self.steps for j in step.columns.tolist()])
        wanted = replaced & integer & ~selection(size, [each.column for each in self.integers])
        if not wanted.any():
            return None
        sums = sp.eye_array(size, format="csr")[np.flatnonzero(wanted)]
        linear = np.ones(sums.shape[0], dtype=np.bool_)
        for columns, terms, _ in self.steps:
            linear &= abs(sums) @ terms.per_owner(terms.degrees > 1, size) == 0
            terms, kept = terms.only(terms.degrees == 1), np.flatnonzero(~selection(size, columns))
            places = np.append(terms.owners, kept), np.append(terms.factor(0), kept)
            values = np.append(terms.values, np.ones(len(kept)))
            sums = sums @ sp.csr_array((values, places), shape=(size, size))
        sums.data = np.rint(sums.data)
        return sums[np.flatnonzero(linear & (abs(sums).sum(axis=1) > 0))]

    def rounded(self, values: Floats) -> bool:
        """Fill in the columns that were taken out. Return whether floating point sufficed."""
        known, accurate = np.append(values, 1.0), True
        for columns, terms, _ in reversed(self.steps):
            products = known[terms.factors].prod(axis=1)
            known[columns] = terms.per_owner(terms.values * products, len(values))[columns]
            errors = terms.per_owner(terms.errors * np.abs(products), len(values))[columns]
            accurate &= bool(np.all(errors <= ACCURATE * np.abs(known[columns])))
        values[:] = known[:-1]
        return accurate and bool(np.all(np.abs(values) < EXACT_SUM))

    def exact(self, values: Any) -> None:
        """The same without rounding, for an object array of numbers or polynomials."""
        known = dict(enumerate(values))
        for definitions in reversed(self._exact_steps):
            for column, polynomial in definitions.items():
                values[column] = known[column] = substituted(polynomial, known)

    @cached_property
    def _exact_steps(self) -> list[dict[int, Any]]:
        steps: list[dict[int, Any]] = []
        for columns, terms, origins in self.steps:
            parts: dict[int, list[Any]] = {column: [] for column in columns.tolist()}
            terms = terms.only(~selection(len(self.data), list(origins))[terms.owners])
            lines = zip(terms.owners.tolist(), terms.factors.tolist(), terms.values.tolist())
            for column, factors, value in lines:
                monomial = sorted(j if self.binary[j] else ~j for j in factors if j != NONE)
                parts[column].append(Polynomial({tuple(monomial): rational(value)}))
            solved = {j: self._solved(j, origin, steps) for j, origin in origins.items()}
            solved |= {j: rational(self.data[j].value) for j in parts if self.data[j].fixed}
            steps.append({column: total(each) for column, each in parts.items()} | solved)
        return steps

    def _solved(self, column: int, origin: Origin, earlier: list[dict[int, Any]]) -> Any:
        body, *limits = exact_relation(origin.owner, self._symbol)
        rest = body.value + limits[origin.at_upper].value * -1
        for definitions in earlier:
            if any(max(j, ~j) in definitions for monomial in terms_of(rest) for j in monomial):
                rest = substituted(rest, definitions)
        terms = terms_of(rest)
        pivot = terms.pop((~column,))
        return Polynomial(terms) * rational(Fraction(-1) / pivot)

    def _symbol(self, variable: Any) -> Any:
        value, column = self.variables.symbol(variable), self.variables.column(variable)
        if isinstance(value, Polynomial):
            return Polynomial.variable(column, bool(self.binary[column]))
        return value

    def with_premises(self, suspects: list[Any], owners: list[Any]) -> list[Any]:
        """These rows' owners, and those of the rows that define or limit their variables."""
        found = {id(owner): owner for owner in suspects}
        waiting, seen = list(found.values()), np.zeros(len(self.data), dtype=np.bool_)
        while waiting:
            fresh: Mask = selection(len(seen), [j for each in waiting for j in self._columns(each)])
            fresh, seen = fresh & ~seen, seen | fresh
            rows = [k for columns, used in self.premises for k in used[fresh[columns]].tolist()]
            more = {id(owners[k]): owners[k] for k in rows if id(owners[k]) not in found}
            found |= more
            waiting = list(more.values())
        return list(found.values())

    def _columns(self, owner: Any) -> list[int]:
        columns = self.variables.columns
        used = [owner] if id(owner) in columns else identify_variables(owner.body)
        return [columns[id(variable)] for variable in used if id(variable) in columns]


def sentence(what: str, components: list[Any]) -> str:
    return f"{what}: {listing(components, lambda component: component.name)}"
