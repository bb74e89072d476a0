"""Pools, callbacks, frontiers, exports, hand-overs and workers, with continuous variables."""

import copy
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from dependent_models import FollowingModel
from mixed_examples import (
    assert_feasible,
    by_scip,
    carried_cash,
    depots,
    partly_funded,
    plant_costs,
    plants,
    solve,
    stocks,
)
from oracles import feasible_at, snapshot, values_at
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory

import pyomo_piqp
from pyomo_piqp import (
    UnsupportedModelError,
    analyze,
    extract,
    frontier,
    reduced,
    solve_exact,
    solve_many,
)


class PicklingPool(ThreadPoolExecutor):
    """Sends each task and each result through a pickle, as a process pool does."""

    def submit(self, function, *arguments):
        self.tasks = getattr(self, "tasks", 0) + 1
        arguments = pickle.loads(pickle.dumps(arguments))
        return super().submit(lambda: pickle.loads(pickle.dumps(function(*arguments))))


def test_the_pool_holds_the_best_selections_with_their_own_values():
    m = plants(37.5)
    results = pyo.SolverFactory("piqp_approx").solve(
        m, rel_gap=0, solutions=4, load_solutions=False
    )
    report = results.piqp
    assert report.status == "optimal" and m.made[0].value is None
    assert [member.objective for member in report.pool] == pytest.approx(plant_costs(m)[:4])
    newer = NewFactory("piqp_approx").solve(m, rel_gap=0, solutions=4).solution_loader
    for number, member in enumerate(report.pool):
        for load in (
            lambda k=number: m.solutions.load_from(copy.deepcopy(results), select=k),
            lambda k=number: newer.solution(k).load_vars(),
            lambda x=member.x: extract(m).load(x),
        ):
            m.made.set_values(dict.fromkeys(m.made, 0))
            load()
            assert_feasible(m)
            assert pyo.value(m.goal) == pytest.approx(member.objective)


def test_distances_count_only_the_binaries_and_a_short_pool_says_so():
    m = plants(70)  # which takes all five
    report = solve(m, rel_gap=0, solutions=3)
    assert len(report.pool) == 1 and "no more exist" in report.notes[-1]
    report = solve(plants(37.5), solutions=3, min_distance=3)
    pairs = itertools.combinations(report.pool, 2)
    assert len(report.pool) == 3 and all(np.sum(a.x != b.x) >= 3 for a, b in pairs)


def test_a_callback_sees_answers_that_load_and_may_end_the_solve():
    m, seen = carried_cash(30, 0), []
    report = solve(m, callback=lambda found: seen.append(found) or len(seen) == 2)
    assert report.stop_reason == "callback" and seen[0].objective < seen[1].objective
    extract(m).load(seen[0].x)
    assert_feasible(m)


def test_after_ctrl_c_the_model_holds_the_answer_so_far():
    def interrupt(_):
        raise KeyboardInterrupt

    m = plants(37.5)
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(m, callback=interrupt)
    assert_feasible(m)
    assert pyo.value(m.goal) == pytest.approx(caught.value.solution.objective)


def test_a_start_is_completed_even_without_time():
    m = plants(37.5)
    best = solve(m).objective
    m.made.set_values(dict.fromkeys(m.made))
    assert solve(m, warmstart=True, time_limit=0).objective == pytest.approx(best)


@pytest.mark.parametrize(("load", "rows"), [(76, ["most"] * 5), (3, ["least", "most"] * 5)])
def test_the_conflicting_rows_are_irreducible(load, rows):
    report = solve(plants(load))
    assert report.status == "infeasible" and "Fewer" not in report.notes[-1]
    named = sorted(name.partition("[")[0] for name in report.conflicting_rows)
    assert named == sorted(["demand", *rows])


@pytest.mark.parametrize("executor", [None, PicklingPool(2)])
def test_a_frontier_varies_a_row_with_continuous_variables(executor):
    m, loads = plants(30), [3, 14.5, 31, 62.25, 80]
    before = snapshot(m)
    curve = frontier(m, loads, row=m.demand, executor=executor)
    assert snapshot(m) == before
    right = [min(plant_costs(plants(load)), default=None) for load in loads]
    assert [each.objective for each in curve.solutions] == pytest.approx(right)


def test_a_frontiers_x_has_the_columns_of_extract_where_its_row_defines_a_variable():
    m = pyo.ConcreteModel()
    m.x, m.left = pyo.Var(range(3), domain=pyo.Binary), pyo.Var(bounds=(0, None))
    m.budget = pyo.Constraint(expr=2 * m.x[0] + 3 * m.x[1] + 4 * m.x[2] + m.left <= 9)
    m.goal = pyo.Objective(
        expr=5 * m.x[0] + 6 * m.x[1] + 7 * m.x[2] + m.left / 2, sense=pyo.maximize
    )
    curve = frontier(m, [4, 6.5], row=m.budget)
    assert [each.objective for each in curve.solutions] == [7, 12.25]
    assert curve.solutions[1].x.tolist() == [1, 0, 1] and len(extract(m).variables) == 3


@pytest.mark.parametrize("executor", [None, PicklingPool(2)])
def test_many_models_get_their_continuous_values(executor):
    models = [plants(load) for load in (20.5, 44, 90)]
    solutions = solve_many(models, executor)
    assert [each.status for each in solutions] == ["optimal", "optimal", "infeasible"]
    for m in models[:2]:
        assert_feasible(m)
        assert pyo.value(m.goal) == pytest.approx(plant_costs(m)[0])


def test_a_proof_on_workers_completes_their_leaves(short_rounds):
    m = partly_funded(26, 1)
    alone = solve(m, rel_gap=0, effort=0.05)
    with PicklingPool(2) as pool:
        report = solve(m, rel_gap=0, executor=pool, without=["search", "planes tree", "highs"])
    assert (report.status, report.objective) == ("optimal", pytest.approx(alone.objective))
    assert pool.tasks > 0


@pytest.mark.parametrize("solver", ["highs", "scip_direct", "cbc", "glpk"])
def test_another_solver_finishes_the_proof(solver):
    if solver in ("cbc", "glpk") and not pyo.SolverFactory(solver).available(exception_flag=False):
        pytest.skip(f"{solver} is not installed")
    for m in (depots(7, 9, capacity=13), carried_cash(15, 2, interest=1.04)):
        best = by_scip(m)
        report = solve_exact(m, solver, without=["tree", "search", "highs", "fixing"])
        assert report.objective == pytest.approx(best) and report.gap < 1e-4
        assert "exact" in report.stages and "word of" in " ".join(report.notes)
        assert_feasible(m)


def test_reduced_fixes_only_binaries_and_keeps_the_optimum():
    m = depots(26, 10, capacity=14)
    best = by_scip(m)
    with reduced(m, without=["tree", "highs"], effort=0.3) as reduction:
        assert reduction.solution.status == "feasible" and reduction.fixed
        assert all(each.is_binary() for each in reduction.fixed)
        assert by_scip(m) == pytest.approx(best)
    assert not any(each.fixed for each in m.x.values())


def test_only_the_problem_of_a_model_that_needs_an_lp_is_refused():
    for m in (plants(37.5), carried_cash(12, 0)):
        found = copy.deepcopy(extract(m))
        assert [each.name for each in found.variables] == [each.name for each in m.x.values()]
        assert analyze(m).structure == "general" and "variables=" in repr(found)
        with pytest.raises(UnsupportedModelError, match=r"needs an LP for (made|kept)\[0\]"):
            found.problem  # noqa: B018
    with pytest.raises(ValueError, match="No values"):
        extract(plants(37.5)).load([1, 0, 0, 0, 0])


def test_the_problem_of_a_long_chain_is_made_on_demand():
    m = stocks(900)
    found = extract(m)
    assert found.problem.A.shape[1] == len(found.variables) == 900
    assert "kept as continuous" in analyze(m).rewritten[0]
    found.load(np.ones(900))
    assert values_at(found.problem, np.ones((1, 900)))[0] == pyo.value(m.goal)


def test_the_digits_of_defined_variables_fit_the_exported_problem():
    with_digits = 0
    for seed in range(40):
        m = FollowingModel(seed).model
        report, found = solve(m, effort=0.02), extract(m)
        if report.x is None:
            continue
        assert feasible_at(found.problem, report.x[None])[0], seed
        assert values_at(found.problem, report.x[None])[0] == pytest.approx(
            report.objective, abs=1e-5
        )
        found.load(report.x)
        assert pyo.value(m.goal) == pytest.approx(report.objective), seed
        with_digits += "largest or the least" in " ".join(analyze(m).rewritten)
        if seed % 5 == 0:
            own = pyomo_piqp.solve(found.problem, effort=0.05, time_limit=20)
            found.load(own.x)
            assert_feasible(m)
            assert own.objective == pytest.approx(report.objective, abs=1e-5), seed
    assert with_digits > 20
