"""Recognise a ratio N / D of two polynomials, and multiply out the rows that hold one.

D must provably not be negative. A point at which it is 0 is infeasible, since Pyomo cannot evaluate
it there. So one more row says D >= d, where d is a proven least positive value of D.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from pyomo.core import Constraint
from pyomo.core.expr import EqualityExpression, InequalityExpression
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.compare import compare_expressions
from pyomo.core.expr.numvalue import is_fixed, is_potentially_variable, value

from ...runtime.errors import OTHER_SOLVER, UnsupportedModelError
from .denominators import least_positive_value
from .relations import relation_of
from .walk import DESCEND, fold


class Quotient(NamedTuple):
    """An expression as a numerator over a denominator, which is None for a polynomial."""

    numerator: Any
    denominator: Any = None


@dataclass(frozen=True)
class StandIn:
    """A row of ours that is read in the name of a component of the user's."""

    expr: Any
    owner: Any
    ctype = Constraint

    @property
    def name(self) -> str:
        return str(self.owner.name)

    @property
    def body(self) -> Any:
        return self.expr

    def parent_block(self) -> Any:
        return self.owner.parent_block()


@dataclass(frozen=True)
class Ratio:
    """The ratio in an objective or a constraint."""

    component: Any
    numerator: Any
    denominator: Any
    least: Fraction  # of the denominator, wherever that is positive
    rows: tuple[StandIn, ...]  # which keep it positive, if it may be 0

    def difference(self, above: Any, below: Any) -> Any:
        """Return ``below * N - above * D``, which is positive where N / D > above / below."""
        return _sum([_product(below, self.numerator), _product(-above, self.denominator)])


class RatioObjective(UnsupportedModelError):
    """The objective is a ratio. The functions that can solve such a model catch this."""

    ratio: Ratio

    @classmethod
    def of(cls, ratio: Ratio) -> RatioObjective:
        error = cls(
            f"Objective {ratio.component.name} is a ratio, and so takes a series of solves. The "
            "solver, solve_exact and solve_many do that, and this function does not. To keep the "
            "ratio above a level, write it as a row instead."
        )
        error.ratio = ratio
        return error


def ratio_in(block: Any, component: Any, expression: Any) -> Ratio | None:
    """Return the ratio that an expression is, or None if no variable divides it."""
    title = f"{component.ctype.__name__} {component.name}"
    try:
        numerator, denominator = fold(expression, _atom, lambda node: node.args, _combined)
    except _TwoDenominators:
        raise UnsupportedModelError(
            f"{title} has more than one denominator. Only one ratio of two polynomials is "
            f"supported. {OTHER_SOLVER}"
        ) from None
    if denominator is None:
        return None
    least, may_vanish = least_positive_value(block, denominator, title)
    limit = int(least) if least.denominator == 1 else float(least) / 2  # which spares any rounding
    rows = [StandIn(InequalityExpression((limit, denominator), False), component)]
    return Ratio(component, numerator, denominator, least, tuple(rows) if may_vanish else ())


def multiplied_out(block: Any, constraint: Any) -> list[Any]:
    """Return rows without a ratio that say the same as a constraint, or else that constraint."""
    lower, body, subtracted, upper = relation_of(constraint)
    whole = body if subtracted is None else _sum([body, _product(-1, subtracted)])
    if (ratio := ratio_in(block, constraint, whole)) is None:
        return [constraint]
    relations = []
    if value(lower) == value(upper):
        relations.append(EqualityExpression((ratio.difference(lower, 1), 0)))
    else:
        if math.isfinite(value(lower)):
            relations.append(InequalityExpression((0, ratio.difference(lower, 1)), False))
        if math.isfinite(value(upper)):
            relations.append(InequalityExpression((ratio.difference(upper, 1), 0), False))
    return [*(StandIn(each, constraint) for each in relations), *ratio.rows]


class _TwoDenominators(Exception):
    """An expression is more than one ratio."""


def _atom(node: Any) -> Any:
    if not is_potentially_variable(node) or not node.is_expression_type():
        return Quotient(node)
    kinds = nodes.SumExpression, nodes.ProductExpression, nodes.NegationExpression
    is_arithmetic = isinstance(node, (*kinds, nodes.DivisionExpression, nodes.PowExpression))
    return DESCEND if is_arithmetic or node.is_named_expression_type() else Quotient(node)


def _combined(node: Any, parts: list[Quotient]) -> Quotient:
    """Return a node as a quotient, given those of its operands."""
    denominators = [part.denominator for part in parts if part.denominator is not None]
    numerators = [part.numerator for part in parts]
    if (divisor := _own_divisor(node)) is not None:
        if denominators:
            raise _TwoDenominators
        is_division = isinstance(node, nodes.DivisionExpression)
        return Quotient(numerators[0] if is_division else 1, divisor)
    if not denominators:
        return Quotient(node)
    if node.is_named_expression_type():
        return parts[0]
    denominator = denominators[0]
    if isinstance(node, nodes.SumExpression):
        if not all(_are_same(each, denominator) for each in denominators[1:]):
            raise _TwoDenominators
        terms = [part.numerator for part in parts if part.denominator is not None]
        if plain := [part.numerator for part in parts if part.denominator is None]:
            terms.append(_product(_sum(plain), denominator))
        return Quotient(_sum(terms), denominator)
    if len(denominators) > 1 or isinstance(node, nodes.PowExpression):
        raise _TwoDenominators
    return Quotient(node.create_node_with_local_data(tuple(numerators)), denominator)


def _own_divisor(node: Any) -> Any:
    """Return what the node itself divides by, if that has a free variable, and else None."""
    if isinstance(node, nodes.DivisionExpression):
        return None if is_fixed(node.args[1]) else node.args[1]
    if isinstance(node, nodes.PowExpression) and is_fixed(node.args[1]):
        is_reciprocal = value(node.args[1]) == -1 and not is_fixed(node.args[0])
        return node.args[0] if is_reciprocal else None
    return None


def _are_same(first: Any, second: Any) -> bool:
    return first is second or bool(compare_expressions(first, second))


def _sum(terms: Sequence[Any]) -> Any:
    return nodes.SumExpression(list(terms))


def _product(first: Any, second: Any) -> Any:
    """Return the product as it stands. Pyomo would drop the variables of a factor beside 0."""
    return nodes.ProductExpression((first, second))
