"""Who proves an answer, and what another solver is told."""

import numpy as np
import pyomo.environ as pyo
import pytest
from oracles import as_model, knapsack, solve_and_list_methods
from scipy.optimize import LinearConstraint, milp

from pyomo_piqp import Problem, solve, solve_exact
from pyomo_piqp._internal.methods import Promise
from pyomo_piqp._internal.plugin.handoff import subsolver
from pyomo_piqp._internal.solve import trial
from pyomo_piqp._internal.solvers import highs_mip
from pyomo_piqp._internal.solvers.highs_calls import NO_HEURISTICS


def rests_on_highs(solution):
    return "rests on the word of HiGHS" in solution.summary()


def by_scip(problem):
    m = as_model(problem)
    pyo.SolverFactory("scip_direct").solve(m)
    return pytest.approx(pyo.value(m.value))


@pytest.fixture
def runs_of_highs(monkeypatch):
    """Return a list that gets the MIP, the options and the ending of each long run of HiGHS."""
    runs = []
    run = highs_mip._run

    def recorded(mip, options, listener, clock):
        runs.append((mip, options, run(mip, options, listener, clock)))
        return runs[-1][2]

    monkeypatch.setattr(highs_mip, "_run", recorded)
    return runs


def copies_of_items():
    rng = np.random.default_rng(1)
    A = np.tile(rng.integers(1, 1000, (4, 15)), 8)
    profits = np.rint(A.mean(axis=0) + np.tile(500 * rng.random(15), 8))
    return Problem(None, profits, A, np.floor(0.3 * A.sum(axis=1)))


def test_highs_proves_copies_of_items_on_which_our_tree_stalls():
    problem = copies_of_items()
    rows = LinearConstraint(problem.A.toarray()[:, :15], ub=problem.W)
    counts = milp(
        -problem.c[:15], constraints=rows, integrality=1, bounds=(0, 8), options={"mip_rel_gap": 0}
    )
    solutions = [solve(problem, rel_gap=0, threads=threads) for threads in (1, 3)]
    assert np.array_equal(solutions[0].x, solutions[1].x)
    for solution in solutions:
        assert (solution.status, solution.objective) == ("optimal", pytest.approx(-counts.fun))
        assert "tree" in solution.stages and rests_on_highs(solution)


@pytest.mark.parametrize("call", ["rel_gap", "solve_exact"])
def test_highs_gives_up_behind_our_tree_which_then_ends_the_proof(call, runs_of_highs, monkeypatch):
    monkeypatch.setitem(trial.TrialTuning.terms, Promise.GOOD, trial.TrialTerms(4e7, 2e7))
    rng = np.random.default_rng(1)
    A = rng.integers(1, 1000, (10, 90))
    profits = np.rint(A.mean(axis=0) + 500 * rng.random(90))
    problem = Problem(None, profits, A, np.floor(0.3 * A.sum(axis=1)))
    solution = solve(problem, rel_gap=0) if call == "rel_gap" else solve_exact(as_model(problem))
    assert [ending for _, _, ending in runs_of_highs] == ["behind"]
    assert solution.status == "optimal" and not rests_on_highs(solution)


def test_highs_gets_further_attempts_while_our_tree_stalls(
    runs_of_highs, monkeypatch, short_rounds
):
    monkeypatch.setattr(trial.TrialTuning, "set_up", 0.0)
    monkeypatch.setattr(trial.TrialTuning, "behind", 0.0)
    monkeypatch.setitem(trial.TrialTuning.terms, Promise.GOOD, trial.TrialTerms(2e7, 1e7))
    solution = solve(copies_of_items(), rel_gap=0, time_limit=100)
    endings = [ending for _, _, ending in runs_of_highs]
    assert endings[0] == "behind" and endings[-1] == solution.status == "optimal"


def test_our_answer_replaces_the_heuristics_of_highs_unless_the_gap_is_wide(runs_of_highs):
    problem = knapsack(0, 40, rows=2, density=0.1)
    solve(problem, rel_gap=0, without=["tree", "treewidth"])
    solve(
        problem,
        rel_gap=0,
        without=[
            "tree",
            "treewidth",
            "search",
            "first points",
            "greedy",
            "socp",
            "linear",
            "heavy",
        ],
    )
    (_, after_search, _), (_, without_search, _) = runs_of_highs
    assert NO_HEURISTICS.items() <= after_search.items()
    assert NO_HEURISTICS.keys().isdisjoint(without_search)


@pytest.mark.parametrize(("density", "name"), [(0.1, "mccormick"), (1.0, "glover")])
def test_sparse_pairs_get_mccormicks_linearisation_and_dense_ones_glovers(
    density, name, monkeypatch
):
    seen = []
    hand_over = subsolver.hand_over

    def recorded(solver, *arguments):
        seen.append(solver.linearisation.__name__)
        return hand_over(solver, *arguments)

    monkeypatch.setattr(subsolver, "hand_over", recorded)
    problem = knapsack(0, 28, rows=2, density=density)
    solution = solve_exact(as_model(problem), without=["tree", "enumeration", "fixing"])
    assert (solution.status, solution.objective, seen) == ("optimal", by_scip(problem), [name])


@pytest.mark.parametrize("rows", [60, 200])
def test_an_easy_cover_is_proven_before_any_search(rows):
    rng = np.random.default_rng(1)
    costs = rng.integers(1, 100, 5 * rows)
    A = rng.random((rows, 5 * rows)) < 4 / rows
    problem = Problem(None, costs, A.astype(float), np.inf, lower=1, sense="min")
    solution, work = solve_and_list_methods(problem, without="lp")
    assert (solution.status, solution.objective) == ("optimal", by_scip(problem))
    assert not solution.heuristics and ("knapsack tree" if rows == 60 else "highs") in work
