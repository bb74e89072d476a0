"""Read a model's constraints into `Rows`, with what rounding may have lost on the way.

All bodies go into one `Terms`, which is then cut into rows. A row is read again without rounding
if it has products, if terms cancel almost wholly, or if its whole numbers are too large to add up.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint

from ...normal.gates import Domains
from ...records.floats import EXACT_SUM, LARGEST
from ...records.polynomial import rational, terms_of
from ...support.arrays import EPSILON, Mask, entry_rows, per_row, selection, sp, with_values
from .draft import NeedsRewriting, Rows, object_array
from .evaluation import Exact, NotQuadratic, ValueOf, as_pyomo, exactly, real, refusal
from .expressions import Reader
from .relations import relation_of
from .terms import Terms, accurate_sum, any_fractional

MILD = 64  # terms that cancel to no less than this part stay within the rows' usual tolerance
SEVERE = 1e9  # beyond this, rounding may change the sign of what is left
PLAIN = (int, float)


class Written(NamedTuple):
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


def read_rows(model: Any, reader: Reader) -> Written:
    owners = list(model.component_data_objects(Constraint, active=True))
    terms, ends = Terms(), [0]
    facts: list[float] = []
    products: list[tuple[int, Terms]] = []
    try:
        for constraint in owners:
            facts += _read_row(constraint, reader, terms)
            if terms.firsts or terms.blocks or terms.higher:
                products.append((len(ends) - 1, terms.take_products()))
                reader.variables.mentioned.update(*products[-1][1].mentioned())
            ends.append(len(terms.columns))
    except (NotQuadratic, OverflowError) as found:
        raise refusal("Constraint", constraint, found) from None
    return Written(owners, terms, ends, facts, products)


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
        constant, size = accurate_sum(terms.numbers), sum(map(abs, terms.numbers))
        terms.fractional |= any_fractional(terms.numbers)
        terms.numbers.clear()
    if lower.__class__ not in PLAIN or upper.__class__ not in PLAIN:
        (lower, below), (upper, above) = (_limit(each, reader, terms) for each in (lower, upper))
        size += max(below, above) / EPSILON
    fractional, terms.fractional = terms.fractional, False
    if float(lower) == float(upper) and lower != upper:  # whole numbers above 2^53; no equality
        lower, upper = math.nextafter(lower, -math.inf), math.nextafter(upper, math.inf)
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


def collect_rows(written: Written, reader: Reader, domains: Domains) -> Rows:
    """Collect like terms, and move the constants into the limits."""
    owners, terms, ends, facts = *written[:3], written.fact_arrays
    shape, weights = (len(owners), len(domains.lower)), domains.weights
    entries = np.array(terms.values, dtype=float), np.array(terms.columns, dtype=np.int32)
    matrix = sp.csr_array((*entries, ends), shape=shape)
    sizes = with_values(matrix, np.abs(matrix.data)).copy()
    _check_numbers(owners, matrix, facts, reader)
    fractions = (matrix.data % 1 != 0) | (weights % 1 != 0)[matrix.indices]
    whole = (facts.fractional == 0) & ~per_row(np.logical_or, matrix, fractions)
    roundings = reader.roundings + np.diff(matrix.indptr)
    matrix.sum_duplicates()
    sizes.sum_duplicates()

    has_products = selection(len(owners), [k for k, _ in written.products])
    exact = whole & ~has_products & (sizes @ np.abs(weights) + facts.constant_size < EXACT_SUM)
    settled, left = domains.settled[matrix.indices], np.abs(matrix.data)
    unseen = sizes.data * np.abs(weights)[matrix.indices] * (settled | (sizes.data > MILD * left))
    severe = per_row(np.logical_or, matrix, ~settled & (sizes.data > SEVERE * left))
    finite = np.isfinite(facts.constant)  # an infinite one makes its row always true or never
    hidden = np.where(exact | ~finite, 0, per_row(np.add, matrix, unseen) + facts.constant_size)
    matrix.eliminate_zeros()
    with np.errstate(invalid="ignore"):
        lower, upper = (
            np.where(np.isinf(limit), limit, limit - facts.constant)
            for limit in (facts.lower, facts.upper)
        )
    slacks, strict = EPSILON * roundings * hidden, np.zeros(len(owners), dtype=np.bool_)
    rows = Rows(object_array(owners), matrix, lower, upper, facts.constant, slacks, strict)
    again = finite & ~exact & (whole | severe | has_products)
    return _with_exact_rows(rows, again, reader) if again.any() else rows


def exact_relation(constraint: Any, value_of: ValueOf) -> list[Any]:
    """The body as an `Exact`, then the two limits, each an `Exact` or None."""
    lower, body, subtracted, upper = relation_of(constraint)
    found = exactly(body, value_of)
    if subtracted is not None:
        value, size, whole = exactly(subtracted, value_of)
        size = max(size, float(abs(value))) + max(found.size, float(abs(found.value)))
        found = Exact(found.value + value * -1, size, found.whole and whole)
    limits = [
        None if math.isinf(real(as_pyomo(limit, value_of))) else exactly(limit, value_of)
        for limit in (lower, upper)
    ]
    return [found, *limits]


def _with_exact_rows(rows: Rows, again: Mask, reader: Reader) -> Rows:
    terms, ends, facts = Terms(), [0], []
    numbers = np.flatnonzero(again)
    for k in numbers.tolist():
        try:
            facts.append(_exact_row(rows, k, reader, terms))
        except (NotQuadratic, OverflowError) as found:
            raise refusal("Constraint", rows.owners[k], found) from None
        ends.append(len(terms.columns))
    entries = np.array(terms.values, dtype=float), np.array(terms.columns, dtype=np.int32)
    matrix = sp.csr_array((*entries, ends), shape=(len(numbers), rows.matrix.shape[1]))
    matrix.sum_duplicates()
    lower, upper, offsets, slacks, strict = np.array(facts, dtype=float).T
    _check_numbers(rows.owners[numbers], matrix, _Facts(lower, upper, offsets, 0, 0), reader)
    order = np.arange(len(again))
    order[numbers] = len(again) + np.arange(len(numbers))
    exact = Rows(rows.owners[numbers], matrix, lower, upper, offsets, slacks, strict > 0)
    return rows.then(exact).only(order)


def _exact_row(rows: Rows, k: int, reader: Reader, terms: Terms) -> tuple[float, ...]:
    """Add a row's terms, each rounded once. Return its limits, offset, slack and strictness."""
    body, *limits = exact_relation(rows.owners[k], reader.variables.symbol)
    monomials = terms_of(body.value)
    offset = monomials.pop((), 0)
    if any(len(monomial) > 1 for monomial in monomials):
        raise NeedsRewriting
    terms.add_monomials(monomials, 1.0)
    sizes = [abs(float(value)) for value in monomials.values()]
    size = body.size + sum(limit.size for limit in limits if limit and not limit.whole)
    if body.whole:
        size -= body.size
    slack = 0.0
    if size > MILD * min(sizes, default=0):
        slack = EPSILON * (reader.roundings + len(monomials)) * size
    lower, upper = (
        float(limit.value - offset) if limit else side[k]
        for limit, side in zip(limits, (rows.lower, rows.upper))
    )
    return lower, upper, float(offset), slack, body.whole and sum(sizes) >= EXACT_SUM


def _check_numbers(owners: Any, matrix: Any, facts: _Facts, reader: Reader) -> None:
    if len(bad := np.flatnonzero(~(np.abs(matrix.data) <= LARGEST))):
        title = f"Constraint {owners[entry_rows(matrix)[bad[0]]].name}"
        raise reader.variables.bad_number(title, matrix.data[bad[0]], matrix.indices[bad[:1]])
    if len(bad := np.flatnonzero(np.isnan([facts.lower, facts.upper, facts.constant]).any(axis=0))):
        raise reader.variables.bad_number(f"Constraint {owners[bad[0]].name}", math.nan, ())
