"""Prove that a denominator is never negative, and find its least positive value."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

from pyomo.core import Constraint
from pyomo.core.expr import identify_variables

from ...model.polynomial import Monomial, Polynomial, rational, substituted, terms_of
from ...runtime.errors import UnsupportedModelError
from .evaluation import UNREADABLE, describe, exactly
from .intervals import interval
from .rows import exact_relation
from .variables import Variables

MIN_STEP = 1e-9  # of the largest coefficient. A row could not tell a smaller value from 0


def least_positive_value(block: Any, denominator: Any, title: str) -> tuple[Fraction, bool]:
    """Return a number that no positive value of a denominator is below, and whether it may be 0.

    The proof uses the variables' bounds, and equalities that define a continuous variable. If it
    fails, the component with this `title` is refused.
    """
    variables = Variables(block)
    shown = describe(denominator, "a denominator")
    try:
        polynomial = exactly(denominator, variables.symbol).value
    except UNREADABLE as found:
        raise UnsupportedModelError(f"{title} has a denominator that contains {found}.") from None
    least = max(interval(denominator, lambda _: [], False)[0], _least(polynomial, variables))
    if least <= 0:
        polynomial = _in_integers(block, polynomial, variables)
        least = max(least, _least(polynomial, variables))
    if least > 0:
        return Fraction(least), False
    if least < 0:
        raise UnsupportedModelError(
            f"{title} has {shown}, which may be negative as far as the bounds of its variables "
            "show. Give it a variable of its own, with an equality and a positive lower bound."
        )
    step = _step(polynomial, variables)
    largest = max((abs(float(each)) for each in terms_of(polynomial).values()), default=0.0)
    if step <= MIN_STEP * largest:
        raise UnsupportedModelError(
            f"{title} has {shown}, which may come arbitrarily near to 0. Give it a variable of its "
            "own, with an equality and a positive lower bound."
        )
    return step, True


def _column(factor: int) -> int:
    return max(factor, ~factor)


def _range(monomial: Monomial, variables: Variables) -> tuple[Any, Any]:
    """Return the least and the most that a product of variables can be."""
    low: Any = 1
    high: Any = 1
    for factor in monomial:
        bounds = variables.domain(_column(factor))[:2]
        ends = [rational(each) if math.isfinite(each) else each for each in bounds]
        corners = [a * b if a and b else 0 for a in (low, high) for b in ends]
        low = min(corners)
        high = max(corners)
    return low, high


def _least(polynomial: Any, variables: Variables) -> Any:
    """Return the sum of the least values of a polynomial's terms."""
    return sum(
        min(coefficient * end for end in _range(monomial, variables))
        for monomial, coefficient in terms_of(polynomial).items()
    )


def _continuous(polynomial: Any, variables: Variables) -> set[int]:
    columns = {_column(factor) for monomial in terms_of(polynomial) for factor in monomial}
    return {column for column in columns if not variables.domain(column).integer}


def _step(polynomial: Any, variables: Variables) -> Fraction:
    """Return a number that no positive value of a polynomial is below, which may be 0."""
    terms = terms_of(polynomial)
    if _continuous(polynomial, variables) or not terms:
        return Fraction(0)
    coefficients = list(map(Fraction, terms.values()))
    if min(coefficients) > 0 and all(_range(monomial, variables)[0] >= 0 for monomial in terms):
        return min(coefficients)
    common = math.lcm(*(each.denominator for each in coefficients))
    return Fraction(math.gcd(*(int(each * common) for each in coefficients)), common)


def _in_integers(block: Any, polynomial: Any, variables: Variables) -> Any:
    """Replace each continuous variable that an equality defines by integers alone."""
    wanted = _continuous(polynomial, variables)
    for row in block.component_data_objects(Constraint, active=True) if wanted else ():
        if not row.equality or wanted.isdisjoint(
            map(variables.column, identify_variables(row.expr))
        ):
            continue
        try:
            body, _, limit = exact_relation(row, variables.symbol)
        except UNREADABLE:
            continue
        terms = terms_of(body.value + limit.value * -1)
        for column in wanted:
            rest = Polynomial({key: each for key, each in terms.items() if key != (~column,)})
            if (~column,) in terms and not _continuous(rest, variables):
                definition = rest * (Fraction(-1) / terms[(~column,)])
                polynomial = substituted(polynomial, {column: definition})
    return polynomial
