"""The range of an expression, by interval arithmetic in which a square is never negative."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from pyomo.core.expr import numeric_expr as nodes

from ...records.polynomial import Rational, terms_of
from .evaluation import ARITHMETIC, DESCEND, ValueOf, exactly, fold

Span = tuple[Rational, Rational]


def span(expression: Any, value_of: ValueOf) -> Span:
    """The least and the most that it can be, exactly. `value_of` gives polynomials in binaries."""

    def atom(node: Any) -> Any:
        if isinstance(node, (*ARITHMETIC, nodes.DivisionExpression)) or _is_square(node):
            return DESCEND
        if hasattr(node, "is_named_expression_type") and node.is_named_expression_type():
            return DESCEND
        terms = terms_of(exactly(node, value_of).value)
        constant = terms.pop((), 0)
        return tuple(constant + sum(side(v, 0) for v in terms.values()) for side in (min, max))

    result: Span = fold(expression, atom, lambda node: node.args, _combine)
    return result


def _is_square(node: Any) -> bool:
    if isinstance(node, nodes.PowExpression):
        return node.args[1].__class__ in (int, float) and node.args[1] == 2
    return isinstance(node, nodes.ProductExpression) and node.args[0] is node.args[1]


def _combine(node: Any, parts: list[Span]) -> Span:
    low, high = parts[0]
    if isinstance(node, nodes.SumExpression):
        return sum(part[0] for part in parts), sum(part[1] for part in parts)
    if isinstance(node, nodes.NegationExpression):
        return -high, -low
    if _is_square(node):
        return max(low, -high, 0) ** 2, max(-low, high) ** 2
    if isinstance(node, nodes.ProductExpression):
        corners = [a * b for a in parts[0] for b in parts[1]]
        return min(corners), max(corners)
    if isinstance(node, nodes.DivisionExpression):  # the divisor is a constant
        corners = [Fraction(a) / parts[1][0] for a in parts[0]]
        return min(corners), max(corners)
    return low, high
