"""The knapsack tree against enumeration in exact arithmetic, and against SCIP."""

import math
import os

import numpy as np
import pyomo.environ as pyo
import pytest
from oracles import (
    SHORTCUTS,
    all_points,
    as_model,
    check,
    feasible_at,
    job_for,
    optimum,
    random_general,
    random_piqp,
    solve_and_list_methods,
    values_at,
)
from planted import STYLES, planted

from pyomo_piqp import Problem, solve
from pyomo_piqp._internal.ledger.report import report
from pyomo_piqp._internal.presolve import presolve
from pyomo_piqp._internal.presolve.reductions.forced_variables import Infeasible
from pyomo_piqp._internal.tree.branch_and_bound import Tree, TreeTuning
from pyomo_piqp._internal.tree.knapsack import engine
from pyomo_piqp._internal.tree.knapsack.engine import KnapsackEngine
from pyomo_piqp._internal.tree.prover import Prover

CASES = int(os.environ.get("PIQP_TREES", "600"))
PROOFS = int(os.environ.get("PIQP_PROOFS", "6"))
PLANTED = int(os.environ.get("PIQP_PLANTED", "120"))
PARTS = 2
ALONE = [*SHORTCUTS, "search", "highs", "knapsack dp", "lp tree", "sdp tree"]


def without_pairs(problem):
    return Problem(
        None, problem.c, problem.A, problem.W, problem.lower, problem.constant, sense=problem.sense
    )


def budgets(seed, n, rows, share=0.3):
    """Return a knapsack whose profits go with its weights, as those of Chu and Beasley do."""
    rng = np.random.default_rng(seed)
    A = rng.integers(1, 1000, (rows, n))
    c = np.rint(A.mean(axis=0) + 500 * rng.random(n))
    return Problem(None, c, A, np.floor(share * A.sum(axis=1)))


def random_case(seed):
    if seed % 3 == 0:
        return budgets(seed, 8 + seed % 7, 1 + seed % 5)
    return without_pairs((random_piqp if seed % 3 == 1 else random_general)(seed, 6 + seed % 8))


def by_scip(problem):
    m = as_model(problem)
    assert pyo.check_optimal_termination(pyo.SolverFactory("scip_direct").solve(m))
    return pyo.value(m.value)


@pytest.mark.parametrize("part", range(PARTS))
def test_it_is_true_wherever_it_is_stopped(part, monkeypatch):
    proven = tried = branched = 0
    for seed in range(part, CASES, PARTS):
        problem = random_case(seed)
        rng = np.random.default_rng(seed)
        points = all_points(len(problem.c))
        points = points[feasible_at(problem, points)]
        best = optimum(problem)
        start = rng.choice(points) if len(points) and seed % 7 else None
        gap = rng.choice([0, 0, 0, 0.2])
        with job_for(problem, start=start, rel_gap=gap).opened() as (original, ledger):
            try:
                program = presolve(original) if seed % 5 else original
            except Infeasible:
                continue
            if not (program.size and KnapsackEngine.can_run(program)):  # folding may make pairs
                continue
            knapsacks = KnapsackEngine(program)
            levels = rng.choice([1, 3, 100])
            monkeypatch.setattr(engine, "MAX_WORKERS_CELLS", levels * knapsacks.columns.table.size)
            tuning = TreeTuning(short_slice=1.0)  # so that it stops after every node
            for level in (rng.uniform(-1, 1) * program.magnitude, -math.inf):
                tree = Tree(program, knapsacks, ledger, tuning=tuning, level=level)
                while ledger.open and not tree.finished:
                    tree.run(1.0, threads=1)
                    check(problem, report(ledger), best)
                branched += tree.has_branched
            tried += not gap
            proven += not gap and ledger.closed
    print(f"{len(range(part, CASES, PARTS))} cases, {proven} of {tried} proofs closed")
    assert proven == tried > 0 and branched > CASES / PARTS / 4


def test_it_says_nothing_false_of_badly_scaled_rows():
    proven = 0
    for seed in range(PLANTED):
        rng = np.random.default_rng([seed, 2])
        size = 10 ** int(rng.integers(3, 13))
        style = rng.choice(["mixed", *STYLES])
        case = planted(seed, size, style, False, rng.random() < 0.2, feasible=rng.random() < 0.9)
        solution = solve(case.problem, threads=1, rel_gap=0, time_limit=2, without=ALONE)
        assert not case.is_belied_by(solution), seed
        proven += solution.status in ("optimal", "infeasible")
    print(f"{proven} of {PLANTED} proofs closed")
    assert proven > 0.9 * PLANTED


@pytest.mark.parametrize("seed", range(PROOFS))
def test_proofs_agree_with_scip(seed):
    base = budgets(seed, 40, rows=[2, 5, 8][seed % 3])
    c, A, W, lower = base.c, base.A.toarray(), base.W.copy(), np.full(len(base.W), -np.inf)
    if seed % 6 == 3:  # a demand
        lower[0], W[0] = 0.95 * W[0], np.inf
    if seed % 6 == 4:  # groups of four, of which one is chosen
        A = np.vstack([A, np.repeat(np.eye(10), 4, axis=1)])
        lower, W = np.r_[lower, np.ones(10)], np.r_[0.8 * W, np.ones(10)]
    if seed % 6 == 5:
        c = c * np.random.default_rng(seed).uniform(0.99, 1, 40)
    problem = Problem(None, c, A, W, lower=lower)
    solution, work = solve_and_list_methods(problem, rel_gap=0, without=ALONE)
    assert solution.status == "optimal" and "knapsack tree" in work
    assert solution.objective == pytest.approx(by_scip(problem), rel=1e-7)


@pytest.mark.parametrize("seed", range(PROOFS))
def test_money_that_is_carried_over_is_proven_as_by_scip(seed):
    base = budgets(seed, 32, rows=4)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(32), domain=pyo.Binary)
    m.kept = pyo.Var(range(4), bounds=(0, 700.5))
    m.years = pyo.ConstraintList()
    for year, row in enumerate(base.A.toarray().tolist()):
        spent = sum(a * m.x[j] for j, a in enumerate(row))
        m.years.add(spent + m.kept[year] <= base.W[year] + (1.03 * m.kept[year - 1] if year else 0))
    value = sum(c * m.x[j] for j, c in enumerate(base.c.tolist())) + 0.3 * m.kept[3]
    m.value = pyo.Objective(expr=value, sense=pyo.maximize)
    found = pyo.SolverFactory("piqp_approx").solve(m, rel_gap=1e-7, without=ALONE).piqp
    pyo.SolverFactory("scip_direct").solve(m)
    assert found.objective == pytest.approx(pyo.value(m.value), rel=1e-6) and found.gap <= 1e-7


def test_it_lists_the_best_points_in_order():
    for seed in range(6):
        problem = budgets(seed, 15, rows=3)
        points = all_points(15)
        values = values_at(problem, points[feasible_at(problem, points)])
        solution = solve(problem, rel_gap=0, solutions=30, without=ALONE)
        assert [member.objective for member in solution.pool] == sorted(values)[:-31:-1]


def test_smaller_trees_lower_the_bound_and_forecast_the_whole_one():
    problem = budgets(1, 90, rows=10)
    best = solve(problem, rel_gap=0, without="highs")
    with job_for(problem, start=best.x).opened() as (program, ledger):
        whole = Tree(program, KnapsackEngine(program), ledger)
        whole.run(3e7, threads=1)
        depth_first_bound = ledger.bound
        prover = Prover(program, ledger, ledger.methods, 1, 0.0)
        prover.run(3e7)
        assert ledger.value < ledger.bound < (ledger.value + 2 * depth_first_bound) / 3
        forecast = prover.forecast
        needed = 3e7 + 1e12 - whole.run(1e12, threads=1)
    assert needed / 10 < forecast < 10 * needed


def test_the_result_is_the_same_on_any_number_of_threads():
    results = set()
    for threads in (1, 2, 5):
        for gap in (None, 0.004, 0):
            solution = solve(budgets(2, 70, rows=10), threads=threads, rel_gap=gap, effort=1e-3)
            results.add((gap, solution.x.tobytes(), solution.bound))
    assert len(results) == 3
