"""Read a model's constraints. All bodies go into one `Terms`, which is then cut into rows."""

from __future__ import annotations

import math
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...model.floats import rounded_limits
from ...model.polynomial import Exact, rational
from ...runtime.arrays import EPSILON
from .evaluation import UNREADABLE, Conjunction, ValueOf, as_pyomo, exactly, real, refusal
from .expressions import Reader
from .relations import relation_of
from .terms import Terms, accurate_sum, any_fractional

PLAIN = (int, float)


class WrittenRows(NamedTuple):
    """The constraints as they were read, before like terms are collected."""

    owners: list[Any]
    terms: Terms
    ends: list[int]  # of each row in the linear terms
    facts: list[float]  # the five of `_Facts` for each row
    products: list[tuple[int, Terms]]  # of each row that has any

    @property
    def fact_arrays(self) -> _Facts:
        return _Facts(*np.array(self.facts, dtype=float).reshape(-1, len(_Facts._fields)).T)


class _Facts(NamedTuple):
    lower: Any
    upper: Any
    constant: Any
    constant_size: Any  # of its terms
    fractional: Any


def read_rows(written: list[Any], reader: Reader) -> WrittenRows:
    owners = []
    terms = Terms()
    ends = [0]
    facts: list[float] = []
    products: list[tuple[int, Terms]] = []
    try:
        for constraint in chain(written, reader.variables.absolutes.constraints):  # those grow
            owners.append(constraint)
            facts += _read_row(constraint, reader, terms)
            if terms.firsts or terms.blocks or terms.higher:
                products.append((len(ends) - 1, terms.take_products()))
                reader.variables.mentioned.update(*products[-1][1].mentioned())
            ends.append(len(terms.columns))
    except UNREADABLE as found:
        raise refusal("Constraint", constraint, found) from None
    return WrittenRows(owners, terms, ends, facts, products)


def _read_row(constraint: Any, reader: Reader, terms: Terms) -> tuple[float, ...]:
    """Add the body's terms to `terms`, and return the row's facts."""
    lower, body, subtracted, upper = relation_of(constraint)
    columns = reader.variables.columns
    if id(body) in columns and id(subtracted) in columns:
        terms.columns += (columns[id(body)], columns[id(subtracted)])
        terms.values += (1.0, -1.0)
        return lower, upper, 0.0, 0.0, False
    reader.add(body, 1.0, terms)
    if subtracted is not None:
        reader.add(subtracted, -1.0, terms)
    constant = size = 0.0
    if terms.numbers:
        constant = accurate_sum(terms.numbers)
        size = sum(map(abs, terms.numbers))
        terms.fractional |= any_fractional(terms.numbers)
        terms.numbers.clear()
    if lower.__class__ not in PLAIN or upper.__class__ not in PLAIN:
        (lower, below), (upper, above) = (_limit(each, reader, terms) for each in (lower, upper))
        size += max(below, above) / EPSILON
    fractional = terms.fractional
    terms.fractional = False
    if float(lower) == float(upper) and lower != upper:
        lower, upper = rounded_limits(lower, upper)
    return lower, upper, constant, size, fractional


def _limit(limit: Any, reader: Reader, terms: Terms) -> tuple[float, float]:
    """Pyomo's value for a limit, and how far that is from the exact one."""
    value = reader.number(limit)
    if not math.isfinite(value) or not getattr(limit, "nargs", bool)():
        return value, 0.0
    exact = reader.exactly(limit)
    error = float(abs(exact.value - rational(value)))
    terms.fractional |= error > 0 and not exact.whole
    return value, error


def exact_relation(
    constraint: Any, value_of: ValueOf, conjunction: Conjunction | None = None
) -> list[Any]:
    """The body as an `Exact`, then the two limits, each an `Exact` or None."""
    lower, body, subtracted, upper = relation_of(constraint)
    found = exactly(body, value_of, conjunction)
    if subtracted is not None:
        value, size, whole = exactly(subtracted, value_of, conjunction)
        size = max(size, float(abs(value))) + max(found.size, float(abs(found.value)))
        found = Exact(found.value + value * -1, size, found.whole and whole)
    limits = [
        None if math.isinf(real(as_pyomo(limit, value_of))) else exactly(limit, value_of)
        for limit in (lower, upper)
    ]
    return [found, *limits]
