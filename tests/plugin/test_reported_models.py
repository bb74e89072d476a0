"""The models with defined variables that users' reports stand for, each with its right value.

The values are optima or the best known. The order of the random draws is part of each model.
"""

import itertools
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from oracles import satisfied


def solved(m, **options):
    report = pyo.SolverFactory("piqp_approx").solve(m, **options).piqp
    assert satisfied(m) and report.objective == pytest.approx(pyo.value(m.goal))
    return report


def projects(count, seed):
    """A model with the expressions `worth` and `cost`, and half of the total cost."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(count), domain=pyo.Binary)
    is_tied = {(i, j): rng.random() < 0.5 for i in range(count) for j in range(i + 1)}
    costs = [rng.randint(1, 30) for _ in range(count)]
    m.cost = pyo.Expression(expr=pyo.sum_product(costs, m.x))
    ties = itertools.compress(is_tied, is_tied.values())
    m.worth = pyo.Expression(expr=sum(rng.randint(1, 50) * m.x[i] * m.x[j] for i, j in ties))
    return m, sum(costs) // 2


def allocation(items, places):
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(items), range(places), domain=pyo.Binary), pyo.ConstraintList()
    for item in range(items):
        m.rows.add(sum(m.x[item, :]) == 1)
    return m


def random_pairs(items, count, seed):
    return random.Random(seed).sample(list(itertools.combinations(range(items), 2)), count)


def distances(count, seed):
    spots = 100 * np.random.default_rng(seed).random((count, 2))
    return np.hypot(*(spots[:, None] - spots).T).round(3)


def priced(m, miss):
    m.soft = pyo.Constraint(expr=miss <= m.over)
    return 30 * m.over


def squared(m, miss):
    m.soft = pyo.Constraint(expr=miss <= m.over)
    return m.over**2 / 5


def either_way(m, miss):
    m.soft = pyo.Constraint(expr=miss == m.over - m.under)
    return 35 * m.over + 35 * m.under


def absolute(m, miss):
    return 35 * abs(miss)


@pytest.mark.parametrize(
    ("penalty", "right"),
    [(priced, 3847.5), (squared, 4500.9395), (either_way, 3839.75), (absolute, 3839.75)],
)
def test_a_soft_budget(penalty, right):
    m, half = projects(45, seed=3)
    m.over, m.under = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    loss = penalty(m, m.cost - (0.6 * half + 0.25))
    m.goal = pyo.Objective(expr=m.worth - loss, sense=pyo.maximize)
    report = solved(m, rel_gap=0) if penalty is priced else solved(m)
    assert report.objective == pytest.approx(right) and report.bound >= right - 1e-6
    assert report.status == "optimal" or penalty is not priced


def test_sites_as_far_apart_as_possible():
    m, apart = pyo.ConcreteModel(), distances(120, seed=1)
    m.x, m.nearest = pyo.Var(range(120), domain=pyo.Binary), pyo.Var(bounds=(0, None))
    m.rows = pyo.ConstraintList()
    for i, j in itertools.combinations(m.x, 2):
        m.rows.add(m.nearest + 150 * (m.x[i] + m.x[j]) <= 300 + apart[i, j])
    m.rows.add(pyo.quicksum(m.x.values()) == 14)
    m.goal = pyo.Objective(expr=m.nearest, sense=pyo.maximize)
    report = solved(m)
    assert report.objective >= 0.99 * 28.478 and report.bound >= 28.478


def test_a_makespan_with_interference():
    rng, m = random.Random(5), allocation(40, 5)
    hours, clashes = {key: rng.uniform(5, 40) for key in m.x}, random_pairs(40, 100, seed=0)
    m.makespan = pyo.Var()
    for k in range(5):
        delay = 3.5 * sum(m.x[i, k] * m.x[j, k] for i, j in clashes)
        m.rows.add(m.makespan >= delay + sum(hours[i, k] * m.x[i, k] for i in range(40)))
    m.goal = pyo.Objective(expr=m.makespan)
    report = solved(m)
    assert report.objective <= 1.01 * 106.1818278 and report.bound <= 106.18183


@pytest.mark.parametrize("domain", [pyo.Binary, pyo.NonNegativeReals])
def test_teams_of_strangers(domain):
    m, acquainted = allocation(60, 12), random_pairs(60, 880, seed=2)
    m.together = pyo.Var(acquainted, domain=domain)
    for team in range(12):
        m.rows.add(sum(m.x[:, team]) == 5)
        for i, j in acquainted:
            m.rows.add(m.together[i, j] >= m.x[i, team] + m.x[j, team] - 1)
    m.goal = pyo.Objective(expr=pyo.quicksum(m.together.values()))
    assert solved(m).objective == 0


def test_districts_of_equal_population():
    rng, m = random.Random(1), allocation(80, 5)
    people = [int(rng.lognormvariate(10, 0.7)) for _ in range(80)]
    near = [(i, i + step) for i in range(80) for step in (1, 10, 11)]
    borders = [(i, j) for i, j in near if j < 80 and i % 10 <= j % 10]
    least, most = (int(share * sum(people) / 5) for share in (0.99, 1.01))
    m.is_cut = pyo.Var(borders, domain=pyo.Binary)
    for k in range(5):
        m.rows.add((least, sum(people[i] * m.x[i, k] for i in range(80)), most))
        for i, j in borders:
            m.rows.add(m.is_cut[i, j] >= m.x[i, k] - m.x[j, k])
    m.goal = pyo.Objective(expr=pyo.quicksum(m.is_cut.values()))
    report = solved(m)
    assert report.objective <= 1.05 * 41 and report.bound <= 41


def test_wake_losses_under_glovers_rows_equal_their_products():
    m, apart = pyo.ConcreteModel(), distances(300, seed=2)
    wake = np.round(40 / (apart + 4), 2) * (apart > 0) * (apart < 30)
    m.x, m.rows = pyo.Var(range(300), domain=pyo.Binary), pyo.ConstraintList()
    m.rows.add(pyo.quicksum(m.x.values()) <= 30)
    losses = [sum(line[j] * m.x[j] for j in np.flatnonzero(line)) for line in wake]
    m.goal = pyo.Objective(expr=sum((losses[i] - 10) * m.x[i] for i in m.x))
    right = solved(m).objective
    m.loss = pyo.Var(range(300), bounds=(0, None))
    for i in m.x:
        m.rows.add(m.loss[i] >= losses[i] - wake[i].sum() * (1 - m.x[i]))
    m.goal.expr = sum(m.loss[i] - 10 * m.x[i] for i in m.x)
    assert solved(m).objective == pytest.approx(right, rel=0.002)


def test_the_least_slack_that_mends_a_model():
    m, half = projects(8, seed=0)
    m.budget = pyo.Constraint(expr=m.cost <= half)
    m.most = pyo.Constraint(expr=pyo.quicksum(m.x.values()) >= 7)
    m.worthwhile = pyo.Objective(expr=m.worth, sense=pyo.maximize)
    pyo.TransformationFactory("core.add_slack_variables").apply_to(m)
    report = pyo.SolverFactory("piqp_approx").solve(m).piqp
    assert (report.status, report.objective) == ("optimal", 3) and satisfied(m)


def test_a_frustrated_triangle_of_spins():
    m = pyo.ConcreteModel()
    m.spin = pyo.Var("abc", within=[-1, 1])
    m.goal = pyo.Objective(expr=sum(m.spin[i] * m.spin[j] for i, j in ("ab", "bc", "ca")))
    assert solved(m).objective == -1
