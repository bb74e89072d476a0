"""What reversing each decision costs, against enumeration and against separate solves."""

import itertools
import math
import os
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from mixtures import mixture
from oracles import (
    ALL_EXACT,
    all_points,
    as_model,
    check,
    exact_value,
    feasible_at,
    knapsack,
    random_general,
    random_piqp,
    satisfied,
    values_at,
)

from pyomo_piqp import Problem, extract, sensitivity, solve
from pyomo_piqp._internal.analysis.sensitivity import study

CASES = int(os.environ.get("PIQP_REVERSALS", "60"))


@pytest.fixture
def short_runs(monkeypatch):
    """Have even a small model go the way of a large one, without a solve for each decision."""
    monkeypatch.setattr(study.StudyTuning, "easy", 0.0)


def best_reversals(problem, x):
    """Return the best objective with each entry of x reversed, or None if that is infeasible."""
    points = all_points(len(x))
    points = points[feasible_at(problem, points)]
    sign = 1 if problem.sense == "max" else -1
    points = points[np.argsort(-sign * values_at(problem, points))]
    bests = []
    for j in range(len(x)):
        leading = points[points[:, j] != x[j]][:4]  # which rounding may have put out of order
        values = [exact_value(problem, point) for point in leading]
        bests.append(max(values, key=lambda value: sign * value, default=None))
    return bests


def assert_true(problem, found):
    """Assert that nothing is false, and return the share of the losses that are the least."""
    plan = found.solution
    sign = 1 if problem.sense == "max" else -1
    noise = 1e-9 * (abs(problem.constant) + np.abs(problem.c).sum() + abs(problem.B).sum())
    exact = 0
    for j, best in enumerate(best_reversals(problem, plan.x)):
        reversal = found.reversals[j]
        solution = reversal.solution
        check(problem, solution, best)
        least = math.inf if best is None else max(sign * (plan.objective - best), 0)
        assert 0 <= reversal.least_loss <= least + noise
        assert (reversal.loss == math.inf) == (solution.status == "infeasible")
        if solution.x is not None:
            assert solution.x[j] != plan.x[j] and reversal.least_loss <= reversal.loss
            assert reversal.loss == pytest.approx(
                sign * (plan.objective - solution.objective), abs=noise
            )
            assert reversal.added == tuple(np.flatnonzero(solution.x > plan.x))
            assert reversal.dropped == tuple(np.flatnonzero(solution.x < plan.x))
        exact += reversal.loss is not None and reversal.loss <= least + noise
    return exact / len(plan.x)


@pytest.mark.parametrize("way", ["solves", "short runs", "short runs from a poor plan", "proofs"])
def test_losses_and_least_losses_agree_with_enumeration(way, monkeypatch):
    options = {"effort": 0.02, "threads": 1}
    if way != "solves":
        monkeypatch.setattr(study.StudyTuning, "easy", 0.0)
    if way == "short runs from a poor plan":
        options["without"] = [*ALL_EXACT, "highs", "core tabu search", "greedy"]
    if way == "proofs":
        options["rel_gap"] = 0
    shares = []
    for seed in range(CASES if way.startswith("short") else CASES // 2):
        problem = (random_general if seed % 3 else random_piqp)(seed)
        found = sensitivity(problem, **options)
        if found.solution.x is None:
            assert not found.reversals
        else:
            shares.append(assert_true(problem, found))
    print(f"{len(shares)} plans, {np.mean(shares):.1%} of the losses are the least")
    assert np.mean(shares) > (0.9 if way.startswith("short") else 0.9999)


def projects(seed):
    """Return a small model with a setup, a product by hand, an integer and money to borrow."""
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(5), domain=pyo.Binary)
    m.open = pyo.Var(domain=pyo.Binary)
    m.both = pyo.Var(domain=pyo.Binary)
    m.loan = pyo.Var(range(2), bounds=(0, 4.5))
    m.rows = pyo.ConstraintList()
    for row in (x[0] <= m.open, x[1] <= m.open, m.both <= x[2], m.both <= x[3]):
        m.rows.add(row)
    costs = rng.integers(2, 9, (2, 5)).tolist()
    m.rows.add(sum(c * x[j] for j, c in enumerate(costs[0])) <= 10 + m.loan[0])
    m.rows.add(sum(c * x[j] for j, c in enumerate(costs[1])) + m.loan[0] <= 14 + m.loan[1])
    if seed % 2:
        m.loan.fix(0)
    gains = sum(g * x[j] for j, g in enumerate(rng.integers(1, 20, 5).tolist()))
    others = 7 * m.both + 3 * x[0] * x[4] - 6 * m.open - 0.3 * m.loan[0] - 0.7 * m.loan[1]
    m.goal = pyo.Objective(expr=gains + others, sense=pyo.maximize)
    return m


def worth_by_selection(seed):
    """Return the best objective for each feasible selection. A loan is as small as it can be."""
    m = projects(seed)
    worth = {}
    for point in itertools.product((0, 1), repeat=7):
        for variable, value in zip([*m.x.values(), m.open, m.both], point):
            variable.value = value
        m.loan.set_values({0: 0, 1: 0})
        for year in range(0 if seed % 2 else 2):
            m.loan[year].value = min(max(-m.rows[5 + year].uslack(), 0), 4.5)
        if satisfied(m):
            worth[point] = pyo.value(m.goal)
    return worth


@pytest.mark.parametrize("is_easy", [True, False])
def test_setups_products_and_loans_agree_with_enumeration(is_easy, monkeypatch):
    if not is_easy:
        monkeypatch.setattr(study.StudyTuning, "easy", 0.0)
    exact = []
    for seed in range(CASES // 10):
        m = projects(seed)
        worth = worth_by_selection(seed)
        found = sensitivity(m, effort=0.05)
        decisions = [*m.x.values(), m.open, m.both]
        plan = [variable.value for variable in decisions]
        assert list(found.reversals) == [variable.name for variable in decisions]
        assert found.solution.objective == pytest.approx(max(worth.values())) == pyo.value(m.goal)
        for place, (variable, reversal) in enumerate(zip(decisions, found.reversals.values())):
            others = [value for point, value in worth.items() if point[place] != plan[place]]
            least = max(worth.values()) - max(others, default=-math.inf)
            assert reversal.least_loss <= least + 1e-7 and reversal.loss >= least - 1e-7
            exact.append(reversal.loss <= least + 1e-7)
            if others and not any("not among the columns" in n for n in reversal.solution.notes):
                extract(m).load(reversal.solution.x)
                assert satisfied(m) and variable.value != plan[place]
                assert pyo.value(m.goal) == pytest.approx(reversal.solution.objective)
    assert np.mean(exact) >= (1 if is_easy else 0.85)


@pytest.mark.parametrize("is_easy", [True, False])
def test_an_impossible_reversal_names_the_rows_that_forbid_it(is_easy, monkeypatch):
    if not is_easy:
        monkeypatch.setattr(study.StudyTuning, "easy", 0.0)
    m = as_model(knapsack(2, 11, share=0.7))
    m.must = pyo.Constraint(expr=m.x[4] == 1)
    m.needs = pyo.Constraint(expr=m.x[4] <= m.x[7])
    m.either = pyo.Constraint(expr=m.x[1] + m.x[2] <= 1)
    m.pair = pyo.Constraint(expr=m.x[3] * 2 <= m.x[1] + m.x[2])
    m.x[9].setub(0)
    reversals = sensitivity(m).reversals
    conflicts = {name: set(each.solution.conflicting_rows) for name, each in reversals.items()}
    assert {name: rows for name, rows in conflicts.items() if rows} == {
        "x[3]": {"either", "pair"},
        "x[4]": {"must"},
        "x[7]": {"must", "needs"},
        "x[9]": {"x[9]"},
    }
    assert reversals["x[7]"].loss == reversals["x[7]"].least_loss == math.inf


def test_a_better_plan_that_a_reversal_finds_becomes_the_plan(short_runs):
    problem = knapsack(3, 60, rows=3)
    m = as_model(problem)
    weak = {"method": "paper", "relaxation": "fixed_point"}
    found = sensitivity(m, **weak)
    assert found.solution.objective == pyo.value(m.value) > solve(problem, **weak).objective
    assert found.solution.objective == solve(problem, rel_gap=0).objective
    for name, reversal in found.reversals.items():
        assert reversal.loss == found.solution.objective - reversal.solution.objective >= 0
        assert name in (reversal.dropped if m.find_component(name).value else reversal.added)


def test_the_reversals_of_a_mixture_are_about_as_good_as_separate_solves():
    m = mixture(0, ("links", "risk"), 60)
    reversals = sensitivity(m).reversals
    plan = {name: m.find_component(name).value for name in reversals}
    shortfalls = []
    for name in list(reversals)[::12]:
        m.find_component(name).fix(1 - plan[name])
        best = pyo.SolverFactory("piqp_approx").solve(m, effort=0.3).piqp.objective
        m.find_component(name).unfix()
        shortfalls.append(1 - reversals[name].solution.objective / best)
    assert np.median(shortfalls) <= 1e-3 and max(shortfalls) < 0.02


def test_a_large_model_is_searched_in_cores():
    """Each site of a ring has one cheap neighbour that can stand in for it."""
    size = 1200
    rng = np.random.default_rng(0)
    costs = np.where(np.arange(size) % 2, 10 + rng.integers(1, 9, size), 10)
    pairs = np.kron(np.eye(size // 2), [1, 1])
    problem = Problem(None, costs, pairs, np.inf, lower=1, sense="min")
    found = sensitivity(problem, range(0, size, 4))
    assert [each.loss for each in found.reversals.values()] == (costs[1::4] - 10).tolist()
    assert all(each.added == (j + 1,) for j, each in found.reversals.items())


@pytest.mark.parametrize("is_easy", [True, False])
def test_threads_and_executors_change_nothing(is_easy, monkeypatch):
    if not is_easy:
        monkeypatch.setattr(study.StudyTuning, "easy", 0.0)
    m = projects(0) if is_easy else as_model(knapsack(1, 40, rows=3))
    expected = sensitivity(m, effort=0.1, threads=1).records()
    assert sensitivity(m, effort=0.1, threads=3).records() == expected
    with ProcessPoolExecutor(2) as pool:
        assert sensitivity(m, None, pool, effort=0.1).records() == expected


def test_runs_whose_tasks_fail_are_made_here(short_runs):
    problem = knapsack(1, 30, rows=2)
    broken = ThreadPoolExecutor(1)
    broken.shutdown()
    expected = sensitivity(problem, effort=0.05).records()
    assert sensitivity(problem, executor=broken, effort=0.05).records() == expected


def test_variables_may_be_given_in_any_way_and_only_decisions():
    m = projects(0)
    m.x[2].fix(1)
    m.idle = pyo.Var(domain=pyo.Binary)
    found = sensitivity(m, [m.open, "x[3]", m.x])
    assert list(found.reversals) == ["open", "x[3]", "x[0]", "x[1]", "x[4]"]
    assert list(sensitivity(m, m.both).reversals) == ["both"]
    for wrong in (m.x[2], m.idle, m.loan, m.loan[0], m.rows, "y", 3, projects(0).open):
        with pytest.raises(ValueError, match="is not a decision"):
            sensitivity(m, [wrong])
    for wrong in ([5], [-1], ["x[0]"], [True]):
        with pytest.raises(ValueError, match="indices from 0 to 4"):
            sensitivity(knapsack(0, 5), wrong)


def test_without_a_plan_there_are_no_reversals():
    found = sensitivity(Problem(None, [1, 1], [[1, 1]], 3, lower=3))
    assert found.solution.status == "infeasible" and not found.reversals and not found.records()
    assert "none exists" in found.summary()


def test_at_the_time_limit_the_rest_is_unknown_and_nothing_is_false():
    problem = knapsack(0, 14, rows=2)
    found = sensitivity(problem, time_limit=0)
    assert_true(problem, found)
    assert {each.solution.stop_reason for each in found.reversals.values()} == {"time_limit"}
    assert None in [each.loss for each in found.reversals.values()]


def test_ctrl_c_among_the_reversals_loads_the_plan(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(study, "solve_each", interrupt)
    m = projects(1)
    with pytest.raises(KeyboardInterrupt) as caught:
        sensitivity(m)
    assert caught.value.solution.objective == pyo.value(m.goal)


def test_the_result_can_be_shown_and_stored(tmp_path):
    m = as_model(knapsack(2, 14))
    m.must = pyo.Constraint(expr=m.x[4] == 1)
    found = sensitivity(m, logfile=tmp_path / "log")
    records = found.records()
    keys = ["variable", "value", "loss", "least_loss", "status", "added", "dropped"]
    assert [list(each) for each in records] == [keys] * 14
    assert [each["value"] for each in records] == [each.value for each in m.x.values()]
    assert {type(each["status"]) for each in records} == {str}

    summary = found.summary()
    closest = min(records, key=lambda each: each["loss"])["variable"]
    assert summary.split("closest calls")[1].split()[0] == closest
    assert "forbidden by must" in summary and summary in (tmp_path / "log").read_text()

    drawn = found.plot().patches[0].get_data().values
    assert drawn.tolist() == sorted(each["loss"] for each in records)[:-1]

    stored = pickle.dumps(found)
    copy = pickle.loads(stored)
    assert copy.records() == records and b"_internal" not in stored
    assert np.array_equal(copy.reversals["x[0]"].solution.x, found.reversals["x[0]"].solution.x)
