"""Read Pyomo expressions into `Terms`.

Pyomo's own visitors take longer than building the model did, and call x*x*y nonlinear although it
is quadratic on binaries. The usual terms of a sum take a quick path. For the rest,
each node is a generator that asks for its children, so depth never meets Python's recursion limit.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr as nodes

from ...support.errors import UnsupportedModelError
from .terms import Monomial, NotQuadratic, Terms, binary_product
from .usual_terms import add_usual_terms
from .variables import Variables

MOST_POWER = 64  # of a sum; a higher one is never quadratic in practice

# Add `factor` times the node to the terms. The flag says to read fixed variables as numbers, which
# only the factors of a product need: elsewhere they are substituted later, for all terms at once.
Request = tuple[Any, float, Terms, bool]


class Reader:
    def __init__(self, variables: Variables) -> None:
        self.variables = variables

    def add(self, expression: Any, factor: float, terms: Terms, folding: bool = False) -> None:
        if expression.__class__ is nodes.LinearExpression and not folding:  # most rows end here
            for term in add_usual_terms(expression.args, factor, terms, self.variables.columns):
                self.add(term, factor, terms)
            return
        stack: list[Iterator[Request]] = []
        request: Request | None = (expression, factor, terms, folding)
        while True:
            if request is not None:
                if (rest := self._begin(*request)) is not None:
                    stack.append(rest)
            else:
                stack.pop()
            if not stack:
                return
            request = next(stack[-1], None)

    def number(self, expression: Any) -> float:
        """The value of an expression without free variables."""
        terms = Terms()
        self.add(expression, 1.0, terms, folding=True)
        if not terms.is_constant:
            raise NotQuadratic("a limit that depends on a variable")
        return terms.constant

    def _begin(
        self, node: Any, factor: float, terms: Terms, folding: bool
    ) -> Iterator[Request] | None:
        """Add what needs no descent, and return the requests for the remainder."""
        if isinstance(node, nodes.SumExpression):
            careful = folding and self.variables.any_settled
            rest = (
                node.args
                if careful
                else add_usual_terms(node.args, factor, terms, self.variables.columns)
            )
            return ((term, factor, terms, folding) for term in rest) if rest else None
        if node.__class__ in native_types or not hasattr(node, "is_expression_type"):
            terms.constant += factor * _real(node)
        elif node.is_variable_type():
            column = self.variables.column(node)
            if folding and (domain := self.variables.domain(column)).lower == domain.upper:
                terms.constant += factor * domain.lower
                self.variables.folded.add(column)
            else:
                terms.columns.append(column)
                terms.values.append(factor)
        elif node.is_expression_type():
            return self._operation(node, factor, terms, folding)
        else:
            terms.constant += factor * _parameter(node)
        return None

    def _operation(
        self, node: Any, factor: float, terms: Terms, folding: bool
    ) -> Iterator[Request]:
        if node.is_named_expression_type():
            if node.expr is None:
                raise UnsupportedModelError(f"{node.name} has no expression. Give it one.")
            yield node.expr, factor, terms, folding
        elif isinstance(node, nodes.NegationExpression):
            yield node.args[0], -factor, terms, folding
        elif isinstance(node, nodes.ProductExpression):
            yield from self._product(node.args[0], node.args[1], factor, terms, folding)
        elif isinstance(node, (nodes.DivisionExpression, nodes.Expr_ifExpression)):
            dividing, decider = isinstance(node, nodes.DivisionExpression), Terms()
            yield node.args[dividing], 1.0, decider, True
            if not decider.is_constant or (dividing and not decider.constant):
                raise NotQuadratic(_describe(node, "a division by zero" * decider.is_constant))
            if dividing:
                yield node.args[0], factor / decider.constant, terms, folding
            else:
                for branch, taken in zip(node.args[1:], (decider.constant, not decider.constant)):
                    yield branch, factor * bool(taken), terms, folding  # Pyomo evaluates both
        else:
            parts = [Terms() for _ in node.args]
            for argument, part in zip(node.args, parts):
                yield argument, 1.0, part, True
            if all(part.is_constant for part in parts):
                terms.constant += factor * _apply(node, [part.constant for part in parts])
            elif isinstance(node, nodes.PowExpression) and parts[1].is_constant:
                self._power(node, parts[0], parts[1].constant, factor, terms)
            else:
                raise NotQuadratic(_describe(node))

    def _product(
        self, a: Any, b: Any, factor: float, terms: Terms, folding: bool
    ) -> Iterator[Request]:
        if b.__class__ in native_types or not b.is_potentially_variable():
            a, b = b, a
        left, right = Terms(), Terms()
        yield a, 1.0, left, True
        if left.is_constant:
            yield b, factor * left.constant, terms, folding
            return
        yield b, 1.0, right, True
        if right.is_constant:
            terms.add(left, factor * right.constant)
        elif left.is_linear and right.is_linear:
            terms.add_linear_product(left, right, factor)
        else:
            terms.add_monomials(
                binary_product(self.binary_monomials(left), self.binary_monomials(right)), factor
            )

    def _power(self, node: Any, base: Terms, exponent: float, factor: float, terms: Terms) -> None:
        if exponent == 2 and base.is_linear:
            terms.add_linear_product(base, base, factor)
        elif exponent == 1:
            terms.add(base, factor)
        elif exponent.is_integer() and 0 <= exponent <= MOST_POWER:
            monomials = self.binary_monomials(base)
            power: dict[Monomial, float] = {(): 1.0}
            for _ in range(int(exponent)):
                power = binary_product(power, monomials)
            terms.add(base, 0.0)  # its variables still need values
            terms.add_monomials(power, factor)
        else:
            raise NotQuadratic(_describe(node))

    def binary_monomials(self, terms: Terms) -> dict[Monomial, float]:
        """The terms collected with x * x = x, which holds for binary variables only."""
        for columns in terms.mentioned():
            for column in columns:
                if not self.variables.domain(column).is_binary:
                    raise self.variables.refusal(column)
        return terms.monomials()


def _parameter(node: Any) -> float:
    value = node(exception=False)
    if value is None:
        raise UnsupportedModelError(f"{node.name} has no value. Give it one.")
    return _real(value)


def _real(value: Any) -> float:
    try:
        if value.imag == 0:
            return float(value.real)
    except (AttributeError, TypeError, ValueError, OverflowError):
        pass
    raise NotQuadratic(f"{value!r} where a real number is needed")


def _apply(node: Any, arguments: list[float]) -> float:
    try:
        return _real(node._apply_operation(arguments))
    except (ArithmeticError, ValueError) as error:
        raise NotQuadratic(_describe(node, f"a term that cannot be evaluated ({error})")) from None


def _describe(node: Any, what: str = "") -> str:
    text = str(node)
    return f"{what or 'a nonlinear term'}, {text if len(text) <= 80 else text[:77] + '...'}"
