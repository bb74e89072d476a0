"""A frontier over a mutable Param, wherever that occurs."""

import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from oracles import ALL_EXACT, as_model, knapsack, satisfied, snapshot

from pyomo_piqp import UnsupportedModelError, extract, frontier


def everywhere():
    """Return a model whose Param stands in a row, in a bound, in a pair and in a price."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(["a", "b"], initialize={"a": 2, "b": 5}, mutable=True, within=pyo.Integers)
    p = m.p["a"]
    x = m.x = pyo.Var(range(6), domain=pyo.Binary)
    m.crews = pyo.Var(domain=pyo.Integers, bounds=(0, p))
    m.over = pyo.Var(bounds=(0, None))
    m.budget = pyo.Constraint(expr=sum((2 + j) * x[j] for j in x) <= 3 * p + 2 * m.crews + m.over)
    value = sum((4 + j % 3) * x[j] for j in x) + (3 - p) * x[0] * x[5] - m.crews - p * m.over
    m.goal = pyo.Objective(expr=value, sense=pyo.maximize)
    return m


def by_enumeration(level):
    m = everywhere()
    m.p["a"] = level
    best = -np.inf
    for *point, crews in itertools.product(*[(0, 1)] * 6, range(level + 1)):
        m.x.set_values(dict(enumerate(point)))
        m.crews.value = crews
        m.over.value = 0
        m.over.value = max(-m.budget.uslack(), 0)
        best = max(best, pyo.value(m.goal))
    return best


def test_a_param_that_pyomo_moves_into_the_body_of_a_row():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(10), domain=pyo.Binary)
    m.money = pyo.Param(default=30, mutable=True)
    m.grant = pyo.Var(domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(10 * x[j] for j in x) <= m.money + 10 * m.grant)
    m.goal = pyo.Objective(expr=sum(x.values()), sense=pyo.maximize)
    curve = frontier(m, [30, 55, 0, -20], parameter=m.money)
    assert curve.budgets == [30, 55, 0, -20] and m.money.value == 30
    assert [each.objective for each in curve.solutions] == [4, 6, 1, None]
    assert curve.solutions[3].conflicting_rows == ("budget",)


def test_it_is_varied_in_rows_bounds_and_the_objective():
    m = everywhere()
    before = snapshot(m)
    levels = [3, 1, 2, 4, 2, 5]
    curve = frontier(m, levels, parameter=m.p["a"])
    assert [each.objective for each in curve.solutions] == list(map(by_enumeration, levels))
    assert snapshot(m) == before and m.p["a"].value == 2
    for level, solution in zip(levels, curve.solutions):
        if any("outside the variables' bounds" in note for note in solution.notes):
            m.p["a"] = level
        extract(m).load(solution.x)
        m.p["a"] = level
        m.over.value = 0
        m.over.value = max(-m.budget.uslack(), 0)
        assert pyo.value(m.goal) == solution.objective
        m.p["a"] = 2
    with ProcessPoolExecutor(2) as pool:
        elsewhere = frontier(m, levels, None, pool, parameter=m.p["a"])
    assert [each.objective for each in elsewhere.solutions] == list(map(by_enumeration, levels))


def with_money(carries):
    problem = knapsack(0, 90, rows=4, density=0.2)
    m = as_model(problem)
    m.money = pyo.Param(initialize=0.0, mutable=True)
    m.kept = pyo.Var(bounds=(0, 30.5 * carries))
    m.rows[1].set_value(
        m.rows[1].body + m.kept == m.money if carries else m.rows[1].body <= m.money
    )
    m.rows[2].set_value(m.rows[2].body <= problem.W[1] + m.kept)
    return m


@pytest.mark.parametrize("carries", [False, True])
@pytest.mark.parametrize("by", ["parameter", "row"])
def test_each_plan_is_offered_to_every_other_value(by, carries):
    m = with_money(carries)
    levels = np.arange(700.0, 712.0)
    varied = {"parameter": m.money} if by == "parameter" else {"row": m.rows[1]}
    curve = frontier(m, levels, effort=1e-3, without=ALL_EXACT, **varied)
    for level, solution in zip(levels, curve.solutions):
        m.money = level
        extraction = extract(m)
        for other in curve.solutions:
            try:
                extraction.load(other.x)
            except ValueError:  # no amount can be kept so that the rows hold
                continue
            fits = satisfied(m) and 0 <= m.kept.value <= m.kept.ub
            assert not fits or pyo.value(m.value) <= solution.objective
        extraction.load(solution.x)
        assert satisfied(m) and pyo.value(m.value) == solution.objective


def test_a_param_in_the_pairs_is_not_mixed_up_between_values():
    problem = knapsack(0, 40, rows=2)
    m = as_model(problem)
    m.weight = pyo.Param(initialize=1, mutable=True)
    m.value.expr = m.value.expr + m.weight * sum(m.x[j] * m.x[j + 1] for j in range(39))
    levels = [1, 200, 400]
    curve = frontier(m, levels, parameter=m.weight, without=["tree"])
    for level, solution in zip(levels, curve.solutions):
        m.weight = level
        assert (
            solution.objective
            == pyo.SolverFactory("piqp_approx").solve(m, rel_gap=0).piqp.objective
        )


def test_the_param_gets_its_value_back_after_an_error_and_after_ctrl_c():
    def interrupt(_):
        raise KeyboardInterrupt

    m = everywhere()
    with pytest.raises(KeyboardInterrupt):
        frontier(m, [1, 3], parameter=m.p["a"], callback=interrupt)
    assert m.p["a"].value == 2
    with pytest.raises(ValueError, match="domain"):
        frontier(m, [1, 2.5], parameter=m.p["a"])
    assert m.p["a"].value == 2
    m.odd = pyo.Constraint(expr=m.x[0] / (m.p["a"] - 1) <= 5)
    with pytest.raises(UnsupportedModelError, match="odd"):
        frontier(m, [3, 1], parameter=m.p["a"])
    assert m.p["a"].value == 2


def test_what_cannot_be_varied_is_refused():
    m = everywhere()
    m.rigid = pyo.Param(initialize=3)
    for wrong, words in [(m.p, "indexed"), (m.rigid, "mutable=True"), (m.crews, "mutable Param")]:
        with pytest.raises(ValueError, match=words):
            frontier(m, [1], parameter=wrong)
    with pytest.raises(ValueError, match="not both"):
        frontier(m, [1], row=m.budget, parameter=m.p["a"])
    with pytest.raises(ValueError, match="no Params"):
        frontier(knapsack(0, 5), [1], parameter=m.p["a"])
    assert frontier(m, [], parameter=m.p["a"]).solutions == []


def test_a_plan_that_presolve_rules_out_at_the_present_value_says_how_to_load_it():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(3), domain=pyo.Integers, bounds=lambda _, j: (0, 3 if j == 2 else 1))
    m.price = pyo.Param(initialize=2, mutable=True)
    m.both = pyo.Constraint(expr=x[2] <= 2 * x[0])
    m.budget = pyo.Constraint(expr=2 * x[0] + 3 * x[1] <= 4)
    m.goal = pyo.Objective(expr=5 * x[0] + x[1] + m.price * x[2], sense=pyo.maximize)
    curve = frontier(m, [-2, 2], parameter=m.price)
    for price, solution in zip([-2, 2], curve.solutions):
        m.price = price if any("To load it" in note for note in solution.notes) else 2
        extract(m).load(solution.x)
        assert [variable.value for variable in x.values()] == [1, 0, 2 * (price > 0)]
