"""`rel_gap` and `abs_gap`, default proofs, and Ctrl-C."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest
from oracles import (
    ALL_EXACT,
    as_model,
    knapsack,
    optimum,
    satisfied,
)
from other_solvers import scip_by_another_name
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_piqp import Problem, solve, solve_exact
from pyomo_piqp._internal.model.foreign_options import SPELLINGS

HARD = knapsack(0, 90, rows=10)


def test_a_default_solve_proves_25_items_and_pyomos_own_tools_work():
    from pyomo.contrib.alternative_solutions import enumerate_binary_solutions

    problem = knapsack(0, 25)
    m, best = as_model(problem), solve_exact(as_model(problem), "scip_direct").objective
    pyo.assert_optimal_termination(pyo.SolverFactory("piqp_approx").solve(m))
    found = enumerate_binary_solutions(m, num_solutions=3, solver="piqp_approx")
    values = [each.objective_value for each in found]
    assert len(values) == 3 and values == sorted(values, reverse=True) and values[0] == best


@pytest.mark.parametrize(
    "name", ["rel_gap", "abs_gap", *SPELLINGS["rel_gap"].split(), *SPELLINGS["abs_gap"].split()]
)
def test_a_gap_that_is_met_is_optimal_for_pyomo_but_not_in_the_report(name):
    relative = name == "rel_gap" or name in SPELLINGS["rel_gap"].split()
    options = {name: 0.2 if relative else 2000, "effort": 0.01, "Threads": 1, "Seed": 2}
    results = pyo.SolverFactory("piqp_approx").solve(as_model(HARD), options=options)
    report = results.piqp
    assert pyo.check_optimal_termination(results) and report.status == "feasible"
    assert report.gap <= 0.2 if relative else report.bound - report.objective <= 2000


def test_the_newer_interface_and_a_gap_that_is_not_met_in_time(capsys):
    solver = SolverFactory("piqp_approx")
    assert pyo.check_optimal_termination(solver.solve(as_model(HARD), rel_gap=0.2, effort=0.01))
    results = solver.solve(as_model(HARD), rel_gap=0, TimeLimit=1, effort=0.01, tee=True)
    assert results.termination_condition.name == "maxTimeLimit"
    assert "nodes" in capsys.readouterr().out
    assert "rel_gap=0" in results.extra_info.piqp.summary().splitlines()[-1]


@pytest.mark.parametrize(
    "options", [{"rel_gap": -0.1}, {"abs_gap": np.nan}, {"rel_gap": 0, "method": "paper"}]
)
def test_a_gap_that_makes_no_sense_is_refused(options):
    with pytest.raises(ValueError, match="_gap"):
        solve(HARD, **options)


def test_a_sparse_objective_under_many_rows_goes_to_highs():
    rng = np.random.default_rng(0)
    B = rng.integers(-30, 30, (16, 16)) * (rng.random((16, 16)) < 0.15)
    A = rng.integers(1, 20, (70, 16))
    problem = Problem(B, rng.integers(1, 30, 16), A, A.sum(axis=1) // 2)
    solution = solve(problem, rel_gap=0, effort=1e-6, without=ALL_EXACT)
    assert (solution.status, solution.objective) == ("optimal", optimum(problem))
    assert "highs" in solution.stages


def test_solve_exact_passes_the_gap_on():
    m, gaps = as_model(knapsack(0, 25, rows=4)), []
    with scip_by_another_name(
        lambda scip, call: gaps.append(scip.config.abs_gap) or call()
    ) as name:
        solution = solve_exact(m, name, rel_gap=0.03, effort=0.01, bound="fast", without=ALL_EXACT)
    assert gaps[0] > 0 and solution.gap <= 0.03


def test_ctrl_c_loads_the_best_answer_and_carries_the_report():
    def interrupt_the_tree(now):
        if "tree" in now.stages:
            raise KeyboardInterrupt

    m = as_model(HARD)
    with pytest.raises(KeyboardInterrupt) as caught:
        pyo.SolverFactory("piqp_approx").solve(
            m, rel_gap=0, effort=0.01, callback=interrupt_the_tree
        )
    report = caught.value.solution
    assert (report.status, report.notes) == ("feasible", ("Ctrl-C cut the solve short.",))
    assert report.bound > report.objective == pyo.value(m.value) and satisfied(m)


@pytest.mark.parametrize("scale", [1, 10**6])
def test_an_even_split_is_known_to_be_best(scale):
    rng, m = random.Random(2), pyo.ConcreteModel()
    m.x = pyo.Var(range(40), domain=pyo.Binary)
    amounts = [rng.randint(1, 999) for _ in range(39)]
    amounts.append(500 + sum(amounts) % 2)
    m.goal = pyo.Objective(
        expr=sum(scale * a * (2 * m.x[i] - 1) for i, a in enumerate(amounts)) ** 2
    )
    report = pyo.SolverFactory("piqp_approx").solve(m).piqp
    assert (report.status, report.objective, report.bound) == ("optimal", 0, 0)
