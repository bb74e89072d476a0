"""Evaluate a Pyomo expression at given values, without touching the model and at any depth.

`as_pyomo` repeats Pyomo's own operations in Pyomo's order. `exactly` does not round, and also takes
polynomials as values. To both, a function or a condition is worth what Pyomo computes for it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import partial, reduce
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.template_expr import GetItemExpression

from ...model.floats import EXACT_SUM
from ...model.polynomial import (
    Exact,
    Polynomial,
    TooManyTerms,
    check_product,
    rational,
    terms_of,
    total,
)
from ...runtime.errors import UnsupportedModelError
from .products import factors_of, without_abs, without_paired_abs
from .walk import DESCEND, fold

MAX_POWER = 64  # of a sum; a higher one is never quadratic in practice
LONG_PRODUCT = 9  # factors; so many binaries or complements are not multiplied out
ARITHMETIC = (nodes.SumExpression, nodes.ProductExpression, nodes.NegationExpression)
ValueOf = Callable[[Any], Any]  # of a variable
Conjunction = Callable[[frozenset[int]], Any]  # a variable for a product of literals, or None


class NotQuadratic(Exception):
    """The argument says what was found, to follow "contains"."""

    advice = (
        "Only polynomials with finite, real coefficients are supported, and one ratio of two. If "
        "that term is meant, use a nonlinear solver such as SCIP."
    )


UNREADABLE = NotQuadratic, TooManyTerms, OverflowError


def refusal(kind: str, component: Any, error: Exception) -> UnsupportedModelError:
    """For one of `UNREADABLE`."""
    found = "a number too large for floating point" if isinstance(error, OverflowError) else error
    return UnsupportedModelError(f"{kind} {component.name} contains {found}. {NotQuadratic.advice}")


class FreeVariable(Exception):
    """A number was needed, but the expression depends on a variable that has none."""


def as_pyomo(expression: Any, value_of: ValueOf) -> Any:
    product = nodes.ProductExpression
    monomial = nodes.MonomialTermExpression

    def atom(node: Any) -> Any:
        if node.__class__ is product:  # b * x * y, of which a model may have millions
            left, right = node.args
            if left.__class__ is monomial and hasattr(right, "fixed"):
                weight, variable = left.args
                if weight.__class__ is float or weight.__class__ is int:
                    try:
                        return weight * value_of(variable) * value_of(right)
                    except TypeError:  # one of them is fixed at a Decimal
                        return DESCEND
            return DESCEND
        if node.__class__ in native_types or not hasattr(node, "is_expression_type"):
            return node
        if node.is_expression_type():
            return DESCEND
        return value_of(node) if node.is_variable_type() else _parameter(node)

    def combine(node: Any, values: list[Any]) -> Any:
        if is_choice(node):
            return values[0]
        try:
            return _operation(node, values)
        except (ArithmeticError, ValueError) as error:
            raise NotQuadratic(describe(node, _failure(error))) from None

    return fold(expression, atom, lambda node: _operands(node, value_of), combine)


def _operation(node: Any, values: list[Any]) -> Any:
    """Apply a node's operation. A Decimal that meets a float or a Fraction becomes a float."""
    try:
        return node._apply_operation(values)
    except TypeError:
        if not any(isinstance(value, Decimal) for value in values):
            raise
    return node._apply_operation([float(v) if isinstance(v, Decimal) else v for v in values])


def exactly(expression: Any, value_of: ValueOf, conjunction: Conjunction | None = None) -> Exact:
    def number_of(variable: Any) -> Any:
        if isinstance(value := value_of(variable), Polynomial):
            raise FreeVariable
        return value

    def number(node: Any, within: Any) -> Any:
        try:
            return as_pyomo(node, number_of)
        except FreeVariable:
            raise NotQuadratic(describe(within)) from None

    def atom(node: Any) -> Any:
        if node.__class__ in native_types:
            return _datum(node)
        if isinstance(node, (*ARITHMETIC, nodes.DivisionExpression)) or is_choice(node):
            return DESCEND
        if isinstance(node, nodes.PowExpression):
            exponent = real(number(node.args[1], node))
            if exponent.is_integer() and abs(exponent) <= MAX_POWER:
                return DESCEND
        elif hasattr(node, "is_variable_type") and node.is_variable_type():
            value = value_of(node)
            return Exact(value, 0.0, True) if isinstance(value, Polynomial) else _datum(value)
        elif isinstance(node, nodes.AbsExpression):
            try:
                as_pyomo(node, number_of)
                return DESCEND
            except FreeVariable:  # `value_of` has a variable that stands for it
                return Exact(value_of(node), 0.0, True)
        return _datum(number(node, node))

    def operands(node: Any) -> Sequence[Any]:
        if isinstance(node, nodes.ProductExpression):
            return factors_of(without_paired_abs(node))
        if isinstance(node, nodes.PowExpression) and number(node.args[1], node) % 2 == 0:
            return without_abs(node.args[0]), node.args[1]
        try:
            return _operands(node, number_of)
        except FreeVariable:
            raise NotQuadratic(describe(node)) from None

    result: Exact = fold(expression, atom, operands, partial(_combine_exactly, conjunction))
    return result


def _combine_exactly(conjunction: Conjunction | None, node: Any, parts: list[Exact]) -> Exact:
    if is_choice(node):
        return parts[0]
    if isinstance(node, nodes.SumExpression):
        size = sum(max(part.size, float(abs(part.value))) for part in parts)
        return Exact(total(part.value for part in parts), size, all(part.whole for part in parts))
    if isinstance(node, nodes.AbsExpression):
        return parts[0]._replace(value=abs(parts[0].value))
    if isinstance(node, nodes.NegationExpression):
        return parts[0]._replace(value=parts[0].value * -1)
    if isinstance(node, nodes.ProductExpression):
        if len(parts) >= LONG_PRODUCT:
            parts = _with_conjunction(parts, conjunction) if conjunction else parts
            check_product(part.value for part in parts)
        return reduce(_product, parts)
    if isinstance(node, nodes.DivisionExpression):
        return _product(parts[0], _reciprocal(parts[1], node))
    exponent = round(parts[1].value)
    power = Exact(1, 0.0, True)
    base = parts[0] if exponent >= 0 else _reciprocal(parts[0], node)
    for _ in range(abs(exponent)):
        power = _product(power, base)
    return power


def _with_conjunction(factors: list[Exact], conjunction: Conjunction) -> list[Exact]:
    """The same product with one variable for all factors x_j and 1 - x_j, if those are many."""
    literals = set()
    rest = []
    for factor in factors:
        terms = terms_of(factor.value)
        constant = terms.pop((), 0)
        monomial = next(iter(terms), ())
        is_binary = len(terms) == len(monomial) == 1 and monomial[0] >= 0
        if is_binary and constant in (0, -terms[monomial]):
            literals.add(~monomial[0] if constant else monomial[0])
            factor = factor._replace(value=constant or terms[monomial])
        rest.append(factor)
    variable = conjunction(frozenset(literals)) if len(literals) >= LONG_PRODUCT else None
    return factors if variable is None else [*rest, Exact(variable, 0.0, True)]


def _product(a: Exact, b: Exact) -> Exact:
    size = max(a.size * abs(b.value), b.size * abs(a.value))
    return Exact(a.value * b.value, size, a.whole and b.whole)


def _reciprocal(divisor: Exact, node: Any) -> Exact:
    if isinstance(divisor.value, Polynomial):
        raise NotQuadratic(describe(node))
    if not divisor.value:
        raise NotQuadratic(describe(node, "a division by zero"))
    value = 1 / Fraction(divisor.value)
    return Exact(value, divisor.size * value * value, False)


def _datum(number: Any) -> Exact:
    size = abs(real(number))
    try:
        value = rational(number)
    except (OverflowError, ValueError):
        raise NotQuadratic(f"{number!r} where a finite number is needed") from None
    rounded = isinstance(number, float) and size >= EXACT_SUM
    return Exact(value, size, isinstance(value, int) and not rounded)


def is_choice(node: Any) -> bool:
    """Whether a node only stands for another: by its name, by a condition or by an index."""
    if isinstance(node, (nodes.Expr_ifExpression, GetItemExpression)):
        return True
    return hasattr(node, "is_named_expression_type") and node.is_named_expression_type()


def chosen(node: Any, value_of: ValueOf) -> Any:
    """The node that a choice stands for."""
    if isinstance(node, nodes.Expr_ifExpression):
        condition, then, otherwise = node.args
        return then if as_pyomo(condition, value_of) else otherwise
    if isinstance(node, GetItemExpression):
        component, *indices = node.args
        index = tuple(as_pyomo(each, value_of) for each in indices)
        try:
            return component[index]
        except (KeyError, ValueError):
            raise NotQuadratic(describe(node, f"the index {index}, which has no entry")) from None
    if node.expr is None:
        raise UnsupportedModelError(f"{node.name} has no expression. Give it one.")
    return node.expr


def _operands(node: Any, value_of: ValueOf) -> Sequence[Any]:
    operands: Sequence[Any] = (chosen(node, value_of),) if is_choice(node) else node.args
    return operands


def _parameter(node: Any) -> Any:
    value = node(exception=False)
    if value is None:
        raise UnsupportedModelError(f"{node.name} has no value. Give it one.")
    return value


def real(value: Any) -> float:
    try:
        if value.imag == 0:
            return float(value.real)
    except (AttributeError, TypeError, ValueError):
        pass
    raise NotQuadratic(f"{value!r} where a real number is needed")


def _failure(error: Exception) -> str:
    if isinstance(error, ZeroDivisionError):
        return "a division by zero"
    return f"a term that cannot be evaluated ({error})"


def describe(node: Any, what: str = "a nonlinear term") -> str:
    text = str(node)
    return f"{what}, {text if len(text) <= 80 else text[:77] + '...'}"
