"""Notes and refusals name each component once, and give the true reason."""

import pyomo.environ as pyo
import pytest

from pyomo_piqp import analyze


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), domain=pyo.Binary)
    m.over, m.under = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.cost = pyo.Expression(expr=sum((2 + i) * m.x[i] for i in m.x))
    m.goal = pyo.Objective(expr=m.cost - 3 * m.over, sense=pyo.maximize)
    m.soft = pyo.Constraint(expr=m.cost <= 6 + m.over)
    return m


def test_a_product_of_two_deviations(m):
    m.soft.set_value(m.cost == 6 + m.over - m.under)
    m.goal.expr = m.cost - m.over**2 - m.under**2 - m.over * m.under
    assert "in a product in goal" in analyze(m).reasons[0]


def test_an_unbounded_objective(m):
    m.goal.expr = m.cost + m.over
    assert "unbounded" in analyze(m).reasons[0]


def test_digits_and_rewritten_rows_are_named_once(m):
    m.over.fix(0)
    m.D = pyo.Var(domain=pyo.Integers, bounds=(0, 100))
    m.goal.expr = m.cost - m.D
    m.either = pyo.Constraint(expr=sum((1 - m.x[0]) * (1 - m.x[i]) for i in (1, 2, 3)) == 0)
    reasons = analyze(m).reasons
    assert [reason.rpartition(": ")[2] for reason in reasons] == ["D", "either"]
