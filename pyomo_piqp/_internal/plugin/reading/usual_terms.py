"""The quick path of reading a model: the kinds of summand that models have by the million."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.base.param import ParamData
from pyomo.core.expr import numeric_expr as nodes

from .terms import Terms

SHORT_SUM = 4  # summands in a factor such as (1 - x) or (x - y)
MOST_FACTORS = 16  # nodes of a short product, which limits its rounding errors
NUMBER = -1  # in place of a column, for a factor's constant part

_PRODUCTS = {nodes.ProductExpression, nodes.MonomialTermExpression, nodes.NPV_ProductExpression}
_QUOTIENTS = {nodes.DivisionExpression, nodes.NPV_DivisionExpression}
_NEGATIONS = {nodes.NegationExpression, nodes.NPV_NegationExpression}

Factor = Sequence[tuple[int, float]]


def add_usual_terms(
    summands: Sequence[Any], factor: float, terms: Terms, columns: dict[int, int]
) -> list[Any]:
    """Add the summands that have a usual shape, and return the others.

    `columns` maps the id of each known variable. The loop itself takes x, b*x, and b*x*y in any
    order.
    """
    if factor != 1 and factor != -1:
        unscaled = Terms()
        others = add_usual_terms(summands, 1.0, unscaled, columns)
        terms.add(unscaled, factor)
        return others
    column, rest = columns.get, []
    product, monomial = nodes.ProductExpression, nodes.MonomialTermExpression
    weight: float | None
    second: int | None
    for term in summands:
        left, weight, second = term, 1.0, NUMBER
        if term.__class__ is product:
            left, right = term.args
            if left.__class__ is monomial:
                weight, left = left.args
            elif left.__class__ is product:
                weight, (left, right) = right, left.args
            elif right.__class__ is product:
                weight, (left, right) = left, right.args
            second = column(id(right))
        elif term.__class__ is monomial:
            weight, left = term.args
        if weight.__class__ is not float and weight.__class__ is not int:
            weight = _plain_number(weight)
        first = column(id(left))
        if first is None or second is None or weight is None:
            if not _add_short_product(term, factor, terms, columns):
                rest.append(term)
        elif second == NUMBER:
            terms.columns.append(first)
            terms.values.append(factor * weight)
        else:
            terms.firsts.append(first)
            terms.seconds.append(second)
            terms.benefits.append(factor * weight)
    return rest


def _add_short_product(term: Any, weight: float, terms: Terms, columns: dict[int, int]) -> bool:
    """Add a product of numbers and at most two variables or short sums, if that is what it is."""
    factors: list[Factor] = []
    waiting, fractional = [term], 0.0
    for node in waiting:
        kind = node.__class__
        if kind in _PRODUCTS:
            waiting += node.args
        elif kind is int or kind is float:
            weight *= node
            fractional = fractional or node % 1
        elif id(node) in columns:
            factors.append(((columns[id(node)], 1.0),))
        elif kind in _NEGATIONS:
            waiting += (-1, *node.args)
        elif kind in _QUOTIENTS and (divisor := _plain_number(node.args[1])):
            weight /= divisor
            fractional = True
            waiting.append(node.args[0])
        elif kind is nodes.LinearExpression and (short := _short_sum(node, columns)):
            factors.append(short)
        elif kind is nodes.PowExpression and (short := _squared_sum(node, columns)):
            factors += (short, short)
            terms.squares = True
        elif (number := _plain_number(node)) is not None:
            weight *= number
            fractional = fractional or number % 1
        else:
            return False
    if len(factors) > 2 or len(waiting) > MOST_FACTORS:
        return False
    while len(factors) < 2:
        factors.append(((NUMBER, 1.0),))
    for i, a in factors[0]:
        for j, b in factors[1]:
            fractional = fractional or a % 1 or b % 1
            if i != NUMBER and j != NUMBER:
                terms.firsts.append(i)
                terms.seconds.append(j)
                terms.benefits.append(weight * a * b)
            elif i != j:
                terms.columns.append(i if j == NUMBER else j)
                terms.values.append(weight * a * b)
            else:
                terms.numbers.append(weight * a * b)
    if fractional:
        terms.fractional = True
    return True


def _squared_sum(power: Any, columns: dict[int, int]) -> Factor | None:
    base, exponent = power.args
    squared = exponent.__class__ is int and exponent == 2
    return (
        _short_sum(base, columns) if squared and base.__class__ is nodes.LinearExpression else None
    )


def _short_sum(node: Any, columns: dict[int, int]) -> Factor | None:
    if node.nargs() > SHORT_SUM:
        return None
    parts = []
    for summand in node.args:
        if summand.__class__ is nodes.MonomialTermExpression:
            weight, variable = summand.args
            column = columns.get(id(variable))
        elif id(summand) in columns:
            weight, column = 1, columns[id(summand)]
        else:
            weight, column = summand, NUMBER
        number = weight if weight.__class__ is int else _plain_number(weight)
        if column is None or number is None:
            return None
        parts.append((column, number))
    return parts


def _plain_number(weight: Any) -> float | None:
    """A number's or a Param's value, or None if it needs a closer look."""
    if isinstance(weight, ParamData):
        weight = weight._value
    try:
        return float(weight) if weight.__class__ in native_types and weight.imag == 0 else None
    except AttributeError:
        return None
