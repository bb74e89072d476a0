"""The pool: against enumeration, and through both of Pyomo's interfaces."""

import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from oracles import (
    ALL_EXACT,
    SHORTCUTS,
    all_points,
    as_model,
    feasible_at,
    knapsack,
    random_general,
    values_at,
)
from pyomo.contrib.solver.common.factory import SolverFactory
from structures import SHAPES, structured

from pyomo_piqp import Problem, extract, frontier, solve
from pyomo_piqp._internal.solve import alternatives


def check_pool(problem, solution, count, distance, proven):
    sign, points = 1 if problem.sense == "max" else -1, all_points(len(problem.c))
    points = points[feasible_at(problem, points)]
    merits = [sign * member.objective for member in solution.pool]
    assert all(a >= b - 1e-10 * abs(b) for a, b in itertools.pairwise(merits))
    assert len(solution.pool) <= count
    assert solution.x is None or solution.pool[0].x.tolist() == solution.x.tolist()
    for member in solution.pool:
        assert (points == member.x).all(axis=1).any()
        values = sign * values_at(problem, points)
        assert member.objective == pytest.approx(values_at(problem, member.x), rel=1e-9, abs=1e-9)
        if proven:
            assert sign * member.objective == pytest.approx(values.max(), rel=1e-9, abs=1e-9)
        points = points[(points != member.x).sum(axis=1) >= distance]
    if solution.pool and len(solution.pool) < count:
        assert not len(points) and any("The pool holds" in note for note in solution.notes)


@pytest.mark.parametrize("route", ["table", "tree", "one solve each"])
def test_each_member_is_the_next_best(route, deep_trees, monkeypatch):
    without = [] if route == "table" else ["enumeration", "treewidth", "search"]
    if route == "one solve each":
        monkeypatch.setattr(alternatives, "MAX_LISTED_DISTANCE", 0)
    proven = 0
    for seed in range(30):
        problem = random_general(seed) if seed % 2 else knapsack(seed, 13, rows=1 + seed % 4)
        distance = [1, 1, 2, 3, 6][seed % 5]
        solution = solve(
            problem, solutions=5, min_distance=distance, rel_gap=0, effort=0.01, without=without
        )
        check_pool(problem, solution, 5, distance, solution.status == "optimal")
        proven += solution.status in ("optimal", "infeasible")
    assert proven >= 28


@pytest.mark.parametrize("name", SHAPES)
def test_the_search_alone_fills_the_pool(name):
    problem = structured(name, 0)
    check_pool(
        problem, solve(problem, solutions=4, min_distance=3, without=ALL_EXACT), 4, 3, proven=False
    )


@pytest.mark.parametrize(("rows", "distance"), [(1, 1), (1, 6), (4, 1), (4, 6)])
def test_the_search_comes_close_to_the_proven_pool(rows, distance, monkeypatch):
    problem, options = knapsack(2, 36, rows=rows), {"solutions": 8, "min_distance": distance}
    proven = solve(problem, rel_gap=0, **options)
    assert proven.status == "optimal"
    monkeypatch.delattr(alternatives, "solve_apart")  # no member may need a solve of its own
    for found, best in zip(
        solve(problem, without=ALL_EXACT, **options).pool, proven.pool, strict=True
    ):
        assert found.objective >= 0.98 * best.objective


def test_plans_that_really_differ():
    problem = knapsack(0, 200)
    one, two = (solve(problem, solutions=4, min_distance=15, threads=n) for n in (1, 2))
    assert [m.x.tolist() for m in one.pool] == [m.x.tolist() for m in two.pool]
    assert len(one.pool) == 4 and one.pool[-1].objective >= 0.98 * one.objective
    assert all((a.x != b.x).sum() >= 15 for a, b in itertools.combinations(one.pool, 2))


@pytest.mark.parametrize("without", [None, SHORTCUTS])
def test_distances_count_the_users_variables(without, deep_trees):
    m = pyo.ConcreteModel()
    k = m.k = pyo.Var(range(3), domain=pyo.Integers, bounds=(0, 5))
    m.goal = pyo.Objective(expr=(k[0] + 1) * (k[1] + 2) * 3 + 7 * k[2] + k[0], sense=pyo.maximize)
    m.cap = pyo.Constraint(expr=k[0] * k[2] + k[1] <= 9)
    points = [p for p in itertools.product(range(6), repeat=3) if p[0] * p[2] + p[1] <= 9]
    report = (
        pyo.SolverFactory("piqp_approx")
        .solve(m, solutions=4, min_distance=2, rel_gap=0, without=without)
        .piqp
    )
    assert report.status == "optimal" and len(report.pool) == 4
    for member in report.pool:
        extract(m).load(member.x)
        best = max((a + 1) * (b + 2) * 3 + 7 * c + a for a, b, c in points)
        assert member.objective == pyo.value(m.goal) == best
        points = [p for p in points if sum(p[j] != k[j].value for j in k) >= 2]


@pytest.mark.parametrize("without", [None, SHORTCUTS])
@pytest.mark.parametrize("distance", [1, 2, 3])
def test_an_integer_counts_even_if_a_row_defines_it(distance, without, deep_trees):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), domain=pyo.Binary)
    m.rest = pyo.Var(domain=pyo.Integers, bounds=(0, 70_000))
    m.split = pyo.Constraint(expr=x[0] + x[1] + 2 * x[2] + 2**16 * x[3] + m.rest == 70_000)
    m.goal = pyo.Objective(expr=9 * x[0] + 4 * x[1] * x[2] + x[1] + 2 * x[2] + 17 * x[3])
    points = {}
    for a, b, c, d in itertools.product((0, 1), repeat=4):
        points[a, b, c, d, 70_000 - a - b - 2 * c - 2**16 * d] = (
            9 * a + 4 * b * c + b + 2 * c + 17 * d
        )
    options = {"solutions": 20, "min_distance": distance, "rel_gap": 0, "without": without}
    report = pyo.SolverFactory("piqp_approx").solve(m, **options).piqp
    for member in report.pool:
        extract(m).load(member.x)
        loaded = [variable.value for variable in (*x.values(), m.rest)]
        assert member.objective == points[tuple(loaded)] == min(points.values())
        points = {p: v for p, v in points.items() if np.not_equal(p, loaded).sum() >= distance}
    assert not points and report.status == "optimal"


@pytest.mark.parametrize(("count", "distance"), [(40, 1), (5, 6)])
def test_two_ways_to_write_an_integer_do_not_spoil_the_search(count, distance):
    m = as_model(knapsack(0, 30))
    m.k = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    m.value.expr += 40 * m.k
    m.most = pyo.Constraint(expr=sum(m.x.values()) + m.k <= 14)
    solver, options = (
        pyo.SolverFactory("piqp_approx"),
        {"solutions": count, "min_distance": distance},
    )
    found, proven = (solver.solve(m, rel_gap=gap, **options).piqp for gap in (None, 0))
    assert found.pool[count - 1].objective >= 0.95 * proven.pool[count - 1].objective


def test_a_pool_that_is_not_proven_is_not_called_optimal():
    problem = Problem(None, np.arange(1.0, 41), np.ones(40), 40)
    solution = solve(problem, solutions=3, rel_gap=0, time_limit=0)
    assert solution.status == "feasible" and solution.gap == 0
    assert "no more were found in time" in solve(problem, solutions=3, time_limit=0).notes[-1]
    solution = solve(problem, solutions=3, rel_gap=0)
    assert solution.status == "optimal" and [m.objective for m in solution.pool] == [820, 819, 818]


def test_both_interfaces_offer_the_pool():
    m = as_model(knapsack(0, 25))
    right = [member.objective for member in solve(extract(m).problem, solutions=3).pool]
    results = SolverFactory("piqp_approx").solve(m, solutions=3)
    loader, found = results.solution_loader, []
    for name in loader.get_solution_ids():
        loader.solution(name).load_vars()
        found.append(pyo.value(m.value))
    assert found == right and loader.get_number_of_solutions() == 3
    pyo.SolverFactory("piqp_approx").solve(m, solutions=3)
    assert len(m.solutions) == 3 and pyo.value(m.value) == right[0]
    m.solutions.select(2)
    assert pyo.value(m.value) == right[2]
    results = pyo.SolverFactory("piqp_approx").solve(m, solutions=3, load_solutions=False)
    m.solutions.load_from(results)
    assert pyo.value(m.value) == right[0]
    m.solutions.load_from(results, select=1)
    assert len(results.solution) == 3 and pyo.value(m.value) == right[1]


def test_a_pool_pickles_and_every_answer_has_one():
    solution = solve(knapsack(0, 8), solutions=3)
    stored = pickle.dumps(solution)
    assert b"_internal" not in stored and not pickle.loads(stored).pool[2].x.flags.writeable
    assert [m.objective for m in pickle.loads(stored).pool] == [m.objective for m in solution.pool]
    for point in frontier(knapsack(0, 8), [20, 60]).solutions:
        assert [member.objective for member in point.pool] == [point.objective]


def two_valleys():
    """Return a grid on which the cheap sites form two clumps, of which the plan needs one."""
    side = 24
    rng = np.random.default_rng(0)
    cells = np.arange(side * side).reshape(side, side)
    B = np.zeros((side * side,) * 2)
    B[cells[:-1].ravel(), cells[1:].ravel()] = B[cells[:, :-1].ravel(), cells[:, 1:].ravel()] = -4
    costs = 8 + rng.uniform(0, 1, (side, side))
    costs[2:10, 2:10] -= 0.5
    costs[13:21, 13:21] -= 0.4
    return Problem(B, costs.ravel(), np.ones(side * side), np.inf, lower=64, sense="min")


def test_a_distant_alternative_is_as_good_as_a_solve_with_its_distance_as_a_row():
    problem = two_valleys()
    solution = solve(problem, solutions=2, min_distance=90, effort=0.3)
    rows = np.vstack([problem.A.toarray(), 1 - 2 * solution.x])
    lower = [64, 90 - solution.x.sum()]
    by_row = solve(Problem(problem.B, problem.c, rows, np.inf, lower, sense="min"), effort=0.3)
    assert solution.pool[1].objective <= 1.005 * by_row.objective
    assert not any("came across" in note for note in solution.notes)


def test_a_note_says_which_members_the_search_only_came_across():
    problem = knapsack(0, 60, rows=3)
    found = solve(problem, solutions=3, min_distance=8, callback=lambda now: "search" in now.stages)
    assert len(found.pool) > 1 and any("only the first 1 had" in note for note in found.notes)
