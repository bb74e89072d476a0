"""Ratios in the objective and in rows, against enumeration in exact arithmetic."""

import itertools
import os
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from oracles import ALL_EXACT, as_model, knapsack, satisfied, snapshot

from pyomo_piqp import (
    UnsupportedModelError,
    analyze,
    extract,
    frontier,
    reduced,
    sensitivity,
    solve_exact,
    solve_many,
)

CASES = int(os.environ.get("PIQP_RATIOS", "90"))


def solve(m, **options):
    return pyo.SolverFactory("piqp_approx").solve(m, **options).piqp


def random_ratio(seed):
    """Return a model, and the exact objective of each feasible point."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 8))
    tops = [1] * (size - 1) + [int(rng.choice([1, 3]))]
    unit = [1, 1, 0.1, 0.37][seed % 4]

    def polynomial(least, density):
        terms = [((j,), int(rng.integers(least, 20))) for j in range(size)]
        pairs = itertools.combinations(range(size), 2)
        terms += [(pair, int(rng.integers(least, 9))) for pair in pairs if rng.random() < density]
        terms.append(((), int(rng.choice([0, 0, 5]))))
        terms = [(factors, number * unit) for factors, number in terms]
        return lambda v, kind: sum(
            kind(c) * np.prod([v[j] for j in each] or [1]) for each, c in terms
        )

    above, below = polynomial(rng.choice([0, -9]), 0.5), polynomial(0, rng.choice([0, 0.3]))
    other, weight = polynomial(0, 0.2), polynomial(1, 0)
    level, budget = rng.uniform(0.5, 1.6), rng.uniform(0.3, 1) * weight(tops, float)
    sense = pyo.maximize if seed % 3 else pyo.minimize
    has_row, has_goal = seed % 5 < 2, seed % 5 > 0

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), domain=pyo.Integers, bounds=lambda _, j: (0, tops[j]))

    def written(function):
        return function(np.array(list(m.x.values()), dtype=object), lambda c: c)

    m.budget = pyo.Constraint(expr=written(weight) <= budget)
    if has_row:
        m.share = pyo.Constraint(expr=pyo.inequality(level, written(other) / written(weight), 9))
    goal = 2 * written(above) / written(below) - 1 if has_goal else written(above)
    m.goal = pyo.Objective(expr=goal, sense=sense)

    worth = {}
    for point in itertools.product(*(range(top + 1) for top in tops)):
        n, d, o, w = (
            each(np.array(point, dtype=object), Fraction) for each in (above, below, other, weight)
        )
        if w <= budget and (not has_row or (w and level <= o / w <= 9)) and (d or not has_goal):
            worth[point] = 2 * n / d - 1 if has_goal else n
    return m, worth


def test_nothing_false_is_said_and_nearly_all_is_proven():
    proven = 0
    for seed in range(CASES):
        m, worth = random_ratio(seed)
        sign = 1 if m.goal.sense == pyo.maximize else -1
        weak = {"without": [*ALL_EXACT, "search", "highs"]}
        options = [{}, {"rel_gap": 0}, {"rel_gap": 0.05}, weak][seed // 2 % 4]
        report = solve(m, effort=0.02, threads=1, **options)
        if not worth:
            assert report.status in ("infeasible", "unknown") and report.x is None, seed
            proven += report.status == "infeasible"
            continue
        best = float(sign * max(sign * value for value in worth.values()))
        noise = 1e-10 * abs(best) + 1e-14
        assert report.status != "infeasible" and sign * report.bound >= sign * best - noise, seed
        if report.x is not None:
            point = tuple(variable.value for variable in m.x.values())
            assert report.objective == pyo.value(m.goal) == pytest.approx(float(worth[point])), seed
            assert report.status != "optimal" or abs(report.objective - best) <= noise, seed
            extract(m).load(report.x)
            assert point == tuple(variable.value for variable in m.x.values())
        proven += report.status == "optimal" or report.stop_reason == "gap"
    print(f"{proven} of {CASES} are proven, or meet their gap")
    assert proven > 0.7 * CASES


def benefit_and_cost(size=12):
    problem = knapsack(6, size)
    m = as_model(problem)
    m.worth = pyo.Expression(expr=m.value.expr)
    m.cost = pyo.Expression(expr=m.rows[1].body)
    m.value.expr = m.worth / m.cost
    return m


def each_selection(m):
    for point in itertools.product((0, 1), repeat=len(m.x)):
        m.x.set_values(dict(enumerate(point)))
        if any(point) and satisfied(m):
            yield point


def test_the_best_ratio_of_benefit_to_cost_is_proven_by_each_call():
    m = benefit_and_cost(10)
    best = max(pyo.value(m.value) for _ in each_selection(m))
    m.value.expr = m.worth * m.cost**-1
    for call in (solve, solve_exact, lambda m: solve_many([m])[0]):
        m.x.set_values(dict.fromkeys(m.x, 0))
        report = call(m)
        assert report.status == "optimal" and report.objective == report.bound == pyo.value(m.value)
        assert report.objective == pytest.approx(best)
    assert analyze(m).reasons == ("objective value is a ratio",)
    with pytest.raises(UnsupportedModelError, match="value is a ratio"):
        _ = extract(m).problem


def test_a_least_ratio_as_a_row():
    m = benefit_and_cost(10)
    m.level = pyo.Param(initialize=6.5, mutable=True)
    m.value.expr = m.cost
    m.pays = pyo.Constraint(expr=m.worth / m.cost >= m.level)
    best = max(pyo.value(m.cost) for _ in each_selection(m))
    assert solve(m).objective == best and satisfied(m)
    curve = frontier(m, [6.5, 1000], parameter=m.level)
    assert curve.solutions[0].objective == best and "pays" in curve.solutions[1].conflicting_rows
    assert sensitivity(m).solution.objective == best
    with pytest.raises(ValueError, match="pays holds a ratio"):
        frontier(m, [3], row=m.pays)


def test_a_denominator_of_zero_is_infeasible():
    m = benefit_and_cost(6)
    m.value.expr = m.cost
    m.value.sense = pyo.minimize
    m.average = pyo.Constraint(expr=m.cost / sum(m.x.values()) <= 100)
    assert solve(m).objective == min(pyo.value(m.cost) for _ in each_selection(m)) > 0


def test_continuous_variables_get_the_values_that_are_best_for_the_ratio():
    m = benefit_and_cost(8)
    m.extra = pyo.Var(bounds=(0, 20.5))
    m.spent = pyo.Var(bounds=(0, None))
    m.spending = pyo.Constraint(expr=m.spent == m.cost)
    m.room = pyo.Constraint(expr=m.extra <= 1.5 * sum(m.x.values()))
    m.rows[1].deactivate()
    best = 0
    for point in itertools.product((0, 1), repeat=8):
        m.x.set_values(dict(enumerate(point)))
        for extra in (0, 1.5 * sum(point)) if any(point) else ():
            best = max(best, pyo.value((m.worth + 30 * extra) / (m.cost + extra)))
    m.value.expr = (m.worth + 30 * m.extra) / (m.spent + m.extra + 0)
    with pytest.raises(UnsupportedModelError, match=r"value has a denominator.*arbitrarily near"):
        solve(m)
    m.spent.setlb(1)
    report = solve(m, rel_gap=1e-7)
    assert report.objective == pyo.value(m.value) == pytest.approx(best) and report.gap <= 1e-7
    m.extra.value = 0
    extract(m).load(report.x)
    assert pyo.value(m.value) == pytest.approx(best)


def test_a_sum_that_a_variable_stands_for_may_be_the_denominator():
    m = benefit_and_cost(8)
    best = max(pyo.value(m.value) for _ in each_selection(m))
    m.spent = pyo.Var()
    m.spending = pyo.Constraint(expr=2 * m.spent == m.cost)
    m.value.expr = m.worth / m.spent
    assert solve(m).objective == pytest.approx(2 * best)


def test_a_larger_ratio_gets_a_close_bound_and_alternatives():
    m = benefit_and_cost(90)
    report = solve(m, solutions=3, min_distance=2)
    best = solve(m, rel_gap=0)
    assert best.status == "optimal" and report.objective == best.objective and report.gap < 0.2
    assert len(report.pool) == 3 and "not proven to be the next best" in report.summary()
    for earlier, member in zip(report.pool, report.pool[1:]):
        extract(m).load(member.x)
        assert pyo.value(m.value) == member.objective <= earlier.objective


def test_a_callback_and_ctrl_c_see_the_ratio():
    m = benefit_and_cost(40)
    seen = []
    report = solve(m, callback=lambda now: seen.append(now) or now.x is not None)
    assert report.stop_reason == "callback" and report.objective == pyo.value(m.value)
    assert seen[-1].objective <= report.objective

    def interrupt(now):
        if now.x is not None:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(m, callback=interrupt)
    assert caught.value.solution.objective == pyo.value(m.value)
    assert caught.value.solution.stop_reason == "interrupt"


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        (lambda m: m.worth / (m.cost - 5), "may be negative"),
        (lambda m: m.worth / (m.x[0] - m.x[1]), "may be negative"),
        (lambda m: m.worth / m.cost + 1 / (1 + m.x[0]), "more than one denominator"),
        (lambda m: (m.worth / m.cost) ** 2, "more than one denominator"),
        (lambda m: m.worth / pyo.exp(m.cost), "denominator that contains a nonlinear term"),
        (lambda m: pyo.log(1 + m.worth) / m.cost, "contains a nonlinear term"),
    ],
)
@pytest.mark.parametrize("place", ["Objective value", "Constraint odd"])
def test_what_is_no_such_ratio_is_refused_by_name(expression, words, place):
    m = benefit_and_cost(5)
    if place == "Objective value":
        m.value.expr = expression(m)
    else:
        m.odd = pyo.Constraint(expr=expression(m) >= 1)
    before = snapshot(m)
    with pytest.raises(UnsupportedModelError, match=f"{place} .*{words}"):
        solve(m)
    assert snapshot(m) == before


def test_the_functions_that_need_one_polynomial_say_so():
    m = benefit_and_cost(5)
    for call in (sensitivity, lambda m: frontier(m, [9]), lambda m: reduced(m).__enter__()):
        with pytest.raises(UnsupportedModelError, match="Objective value is a ratio"):
            call(m)


def test_an_integer_that_the_difference_would_settle_loads_as_the_ratio_has_it():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(3), domain=pyo.Integers, bounds=lambda _, j: (0, 3 if j == 2 else 1))
    m.budget = pyo.Constraint(expr=2 * x[0] + 6 * x[1] + 6 * x[2] <= 11)
    above = -3 * x[0] + 6 * x[1] - x[2] - x[0] * x[1]
    m.goal = pyo.Objective(expr=above / (2 * x[0] + 5 * x[1] + 6 * x[2]))
    report = solve(m)
    extract(m).load(report.x)
    assert [variable.value for variable in x.values()] == [1, 0, 0] and report.objective == -1.5
