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


def test_a_slack_with_a_cost(m):
    assert "either soft or its own bound of 0 may be what stops it" in analyze(m).reasons[0]


def test_a_squared_slack(m):
    m.goal.expr = m.cost - m.over**2
    assert "in a product in goal" in analyze(m).reasons[0]


def test_the_largest_of_several_sums(m):
    m.other = pyo.Constraint(expr=7 * m.x[0] + m.x[1] + m.x[2] + m.x[3] <= 3 + m.over)
    assert "the largest of what soft, other allow" in analyze(m).reasons[0]


def test_two_deviations_in_one_equality(m):
    m.soft.set_value(m.cost == 6 + m.over - m.under)
    assert "it shares soft with under" in analyze(m).reasons[0]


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
