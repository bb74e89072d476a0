"""A whole number above 2^53 is exact, or refused by name."""

import pyomo.environ as pyo
import pytest
from oracles import snapshot

from pyomo_piqp import UnsupportedModelError

BIG, HUGE = 10**17, 10**400


def model(goal=lambda k, x: k, row=None, fixed=None, **declaration):
    m = pyo.ConcreteModel()
    m.x, m.k = pyo.Var(range(3), domain=pyo.Binary), pyo.Var(**declaration)
    m.goal = pyo.Objective(expr=goal(m.k, m.x))
    if row is not None:
        m.row = pyo.Constraint(expr=row(m.k, m.x))
    if fixed is not None:
        m.k.fix(fixed)
    return m


def largest(k, x):
    return -k


@pytest.mark.parametrize(
    ("m", "name"),
    [
        (model(bounds=(10**16 + 1, 10**16 + 4), domain=pyo.Integers), "bound of k"),
        (model(bounds=(BIG, BIG + 16), domain=pyo.Integers), "k is an integer"),
        (model(bounds=(BIG, BIG + 1)), "bound of k"),
        (model(largest, bounds=(0, BIG + 1)), "bound of k"),
        (model(fixed=HUGE), "value of k"),
        (model(lambda k, x: HUGE * x[0] + x[1]), "Objective goal"),
        (model(lambda k, x: HUGE + x[1]), "Objective goal"),
        (model(lambda k, x: (HUGE * x[0] + 1) ** 3), "Objective goal"),
        (model(row=lambda k, x: HUGE * x[0] + x[1] <= 1), "Constraint row"),
        (model(row=lambda k, x: x[0] + x[1] == HUGE), "Constraint row"),
        (model(row=lambda k, x: x[0] * x[1] >= -HUGE), "Constraint row"),
    ],
)
def test_refused(m, name):
    before = snapshot(m)
    with pytest.raises(UnsupportedModelError, match=name):
        pyo.SolverFactory("piqp_approx").solve(m)
    assert snapshot(m) == before


@pytest.mark.parametrize(
    ("m", "value"),
    [
        (model(largest, lambda k, x: k <= 7, bounds=(0, HUGE), domain=pyo.Integers), 7),
        (model(bounds=(BIG, BIG), domain=pyo.Integers), BIG),
        (model(row=lambda k, x: k == BIG + 1 + x[0]), BIG + 1),
        (model(largest, lambda k, x: (BIG, k, BIG + 1)), BIG + 1),
        (model(largest, lambda k, x: k == BIG + sum(x.values()), bounds=(0, BIG + 1)), BIG + 1),
        (model(row=lambda k, x: k == BIG * x[0] + 2 * x[1] - 1, bounds=(0, None)), 1),
        (model(row=lambda k, x: k == 1e12 * x[0] + x[1] - 1e-5, bounds=(0, None)), 1 - 1e-5),
        (model(row=lambda k, x: k >= BIG * x[0] + x[1], bounds=(0, 1e18)), 0),
    ],
)
def test_exact(m, value):
    report = pyo.SolverFactory("piqp_approx").solve(m).piqp
    assert (report.status, m.k.value) == ("optimal", value)


def test_a_far_bound_does_not_hide_a_near_one():
    m = model(row=lambda k, x: k >= 3 * x[0] + x[1] + x[2] - 2, bounds=(0, 1e18))
    report = pyo.SolverFactory("piqp_approx").solve(m).piqp
    x = [each.value for each in m.x.values()]
    assert report.status == "optimal" and m.k.value == max(3 * x[0] + x[1] + x[2] - 2, 0)
