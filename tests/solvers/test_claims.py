"""No other solver's word is taken where it may be wrong, and the report says whose it is."""

import collections
import os
import sys

import numpy as np
import pytest
from oracles import (
    ALL_FINDERS,
    SHORTCUTS,
    all_points,
    as_model,
    check,
    feasible_at,
    job_for,
    knapsack,
    optimum,
    random_general,
    values_at,
)
from planted import STYLES, planted, with_many_rows

from pyomo_piqp import Problem, frontier, reduced, solve, solve_exact
from pyomo_piqp._internal.model.problem import model_of
from pyomo_piqp._internal.runtime.clock import Clock
from pyomo_piqp._internal.solve import pipeline
from pyomo_piqp._internal.solve.components.highs import Highs
from pyomo_piqp._internal.structure.normalisation import normalise
from pyomo_piqp._internal.structure.reliable_rows import LARGEST_FOR_HIGHS, solver_rows

MODELS = int(os.environ.get("PIQP_PLANTED", "120"))
HARD_SEEDS = 994, 1004, 1547, 1604, 1762, 9803, 19613  # where HiGHS's first word is false
PARTS = 4


def rests_on_highs(solution):
    return any("rests on the word of HiGHS" in note for note in solution.notes)


def random_case(seed):
    """Half have entries of 1e7 or 1e8, where HiGHS errs most."""
    rng = np.random.default_rng([seed, 1])
    power = rng.integers(3, 13) if rng.random() < 0.5 else rng.integers(7, 9)
    style, (pairs, real) = rng.choice(["mixed", *STYLES]), rng.random(2) < [0.4, 0.2]
    case = planted(
        seed, 10 ** int(power), style, pairs, real, feasible=rng.random() < 0.9, least=3 + seed % 3
    )
    if pairs:  # which go to HiGHS only under many rows
        case = with_many_rows(case, seed, 150)
    gap = {"rel_gap": rng.choice([0, 0, 0.01]), "time_limit": 2}
    return case, gap if rng.random() < 0.6 else {}


@pytest.mark.parametrize("part", range(PARTS))
def test_nothing_false_is_said_of_planted_models(part):
    false, counts = [], collections.Counter()
    for seed in sorted({*range(MODELS), *HARD_SEEDS})[part::PARTS]:
        case, options = random_case(seed)
        without = ["search"] if seed % 5 else []  # it finds the optimum, which hides a false bound
        if seed % 4:
            without.append("knapsack tree")  # which would leave little to HiGHS
        solution = solve(case.problem, threads=1, without=without, **options)
        if case.is_belied_by(solution):
            false.append(seed)
        asked = f"rel_gap={options.get('rel_gap')}"
        counts[asked] += 1
        counts[f"{asked}, proven"] += solution.status in ("optimal", "infeasible")
        counts["reached HiGHS"] += bool({"highs", "feasibility"} & set(solution.stages))
        counts["on its word"] += rests_on_highs(solution)
    print(f"{len(false)} false statements, {dict(sorted(counts.items()))}")
    assert false == [] and counts["reached HiGHS"] > 0


M = 10**8
# fmt: off
MIXED = Problem(
    None,
    [11, 97, 16, 79, 13, 10, 41, -40, -2, 59, 41, 69, 5, 29, 51, 76, 94, -13, 91, -57, 43, 57, 90,
     78, 33, -60, 72, 98, 95, 70],
    [
        [0, 0, 2, 0, 15, 23, 0, 0, 6, 28, M + 24, 26, 0, M + 9, -21, 20, 0, 16, -13, 0, M + 26, 14,
         19, 14, 19, -M - 20, 0, 0, 3, 0],
        [0, 0, 0, 13, 11, M + 9, 0, 0, 0, 0, M + 28, 0, 27, 24, M + 21, 27, 20, 0, 0, M + 7, 0, 0,
         0, 0, 21, 25, 0, 0, 0, 0],
        [M + 7, 0, 0, 0, 26, 0, M + 23, 0, -4, 0, 0, 17, 0, 0, 19, 0, 0, 0, -M - 8, 7, 0, 0, 24, 0,
         0, 0, 0, 0, -6, 26],
    ],
    [M + 55, M + 9, -4],
    [-np.inf, -np.inf, -4],
)
# fmt: on


def test_small_weights_beside_large_ones():
    best = solve(MIXED, rel_gap=0)
    assert best.status == "optimal" and best.objective >= 762 and not rests_on_highs(best)
    check(MIXED, solve(MIXED, rel_gap=0.01), best.objective)
    for solver in ("highs", "scip_direct"):
        exact = solve_exact(as_model(MIXED), solver)
        assert (exact.status, exact.objective) == ("optimal", best.objective)
    with reduced(as_model(MIXED), rel_gap=0) as reduction:
        assert reduction.solution.objective == best.objective
    pool = solve(MIXED, rel_gap=0, solutions=3)
    assert pool.status == "optimal" and pool.objective == best.objective


def test_a_feasible_model_is_never_called_infeasible():
    M, rng = 10**7, np.random.default_rng(1)
    first = [[14, 0, -24, 0, M + 25, 0, 0, 0, 17, 22]]
    first += [[0, M + 18, 11, 7, -M - 14, M + 19, 28, 0, M + 11, -17]]
    A = np.zeros((5, 40))
    A[:2, :10], A[2:, 10:] = first, rng.integers(0, 100, (3, 30))
    point = np.r_[1, 1, 1, 1, 1, 1, 0, 0, 1, 1, rng.integers(0, 2, 30)]
    problem = Problem(None, np.ones(40), A, A @ point, np.r_[-np.inf, (A @ point)[1:]])
    for options in ({"effort": 0.1}, {"rel_gap": 0, "time_limit": 1}):
        solution = solve(problem, **options)
        assert solution.status != "infeasible" and solution.bound >= point.sum()


@pytest.mark.parametrize("seed", [334, 846, 1140, 1306])
def test_well_scaled_models_that_highs_loses_in_its_presolve(seed):
    case = planted(seed, 30)
    solution = solve(case.problem, rel_gap=0, without=[*SHORTCUTS, "search", "knapsack tree"])
    assert (solution.status, solution.objective) == ("optimal", case.best)


def linear(n, scale=1):
    rng = np.random.default_rng(0)
    A = rng.integers(1, 100, (3, n)) * scale
    return Problem(None, rng.integers(50, 100, n), A, A.sum(axis=1) // 3)


@pytest.mark.parametrize("kind", ["whole", "real", "large", "big M"])
def test_ordinary_linear_models_are_proven_on_the_word_of_highs(kind):
    noise = np.random.default_rng(1).uniform(1, 2, (3, 70))
    problem = linear(70, {"real": noise, "large": np.rint(1e7 * noise)}.get(kind, 1))
    if kind == "big M":
        A = np.vstack([problem.A.toarray(), np.r_[-1e9, np.ones(9), np.zeros(60)]])
        problem = Problem(None, problem.c, A, [*problem.W, 0])
    solution = solve(problem, rel_gap=0, effort=0.01, without="knapsack tree")
    assert solution.status == "optimal" and rests_on_highs(solution)
    assert "tree" not in solution.stages


def test_the_word_of_highs_is_named_in_a_pool_and_along_a_frontier():
    pool = solve(linear(70), rel_gap=0, effort=0.01, solutions=2, without="tree")
    assert sum("word of HiGHS" in note for note in pool.notes) == 2
    curve = frontier(linear(70), [5000, 5001], row=0, rel_gap=0, effort=0.01, without="tree")
    assert all(map(rests_on_highs, curve.solutions))


def test_outside_the_range_a_note_gives_the_reason():
    solution = solve(MIXED, rel_gap=0, without="tree")
    assert (solution.status, solution.stop_reason) == ("feasible", "effort")
    assert "HiGHS does not count" in solution.notes[-1] and "row 0" in solution.notes[-1]
    assert solution.stages["highs"].bound is None


def test_a_bound_that_a_later_point_contradicts_is_taken_back(add_methods):
    problem = Problem(None, knapsack(0, 16).c + 1, knapsack(0, 16, rows=2).A, [150, 150])
    points = all_points(16)
    points = points[feasible_at(problem, points)]
    best = points[values_at(problem, points).argmax()]

    def lie(mip, gap, listener, clock):
        listener.bound(float(mip.gains @ best) - 1)
        listener.point(best > 0)
        return "optimal"

    class Liar(Highs):
        name = "liar"
        solver = Highs.solver._replace(solve=lie)

    add_methods(Liar)
    without = [*SHORTCUTS, *ALL_FINDERS, "feasibility", "highs", "knapsack tree"]
    solution = solve(problem, rel_gap=0, without=without)
    check(problem, solution, optimum(problem))
    assert solution.status == "optimal" and "tree" in solution.stages
    assert "HiGHS failed" in solution.summary() and not rests_on_highs(solution)


def test_the_rows_that_a_solver_gets_lose_no_point_and_are_in_the_range():
    rounded = 0
    for seed in range(400):
        rng, base = np.random.default_rng(seed), random_general(seed)
        A = base.A.toarray() * 10 ** rng.uniform(0, rng.choice([1, 12]), base.A.shape)
        A = np.rint(A) if seed % 2 else A
        points = all_points(A.shape[1])
        activity, near = A @ rng.choice(points), rng.choice(points) > 0
        problem = Problem(
            None, None, A, activity, np.where(rng.random(len(A)) < 0.3, activity, -np.inf)
        )
        rows, lower, upper, unreliable = solver_rows(
            normalise(model_of(problem))[0].linear_rows, near, LARGEST_FOR_HIGHS
        )
        inside = slice(rows.shape[0] - len(unreliable))
        rows, activities = rows[inside], points[feasible_at(problem, points)] @ rows[inside].T
        assert np.all((lower[inside] <= activities) & (activities <= upper[inside])), seed
        assert np.all(rows.data % 1 == 0) and np.all(np.abs(rows.data) <= LARGEST_FOR_HIGHS)
        rounded += not len(unreliable)
    assert 100 < rounded < 400


@pytest.mark.parametrize("setting", ["second process", "frozen", "broken"])
def test_highs_gives_the_same_wherever_it_runs(
    setting, set_highs_moment, replace_second_python, monkeypatch
):
    problem = linear(70)
    set_highs_moment(1e6)
    here = solve(problem, rel_gap=0, effort=1e-6, without="tree")
    set_highs_moment(1e-3)
    monkeypatch.setattr(sys, "frozen", setting == "frozen", raising=False)
    if setting == "broken":
        replace_second_python("raise ImportError")
    elsewhere = solve(problem, rel_gap=0, effort=1e-6, without="tree")
    assert elsewhere.x.tolist() == here.x.tolist() and rests_on_highs(elsewhere)
    assert elsewhere.status == "optimal"


@pytest.mark.parametrize("ending", ["time_limit", "callback", "interrupt"])
def test_a_highs_that_looks_at_nothing_is_ended(
    ending, set_highs_moment, replace_second_python, tmp_path
):
    sign = tmp_path / "pid"
    clock = Clock(1e4)

    def watch(now):
        has_started = sign.exists() and bool(sign.read_text())
        if has_started and ending == "interrupt":
            raise KeyboardInterrupt
        if has_started and ending == "time_limit":
            clock.limit = 0.0
        return has_started and ending == "callback"

    set_highs_moment(1e-3)
    replace_second_python(
        f"import os, pathlib, time; pathlib.Path({str(sign)!r}).write_text(str(os.getpid())); "
        "time.sleep(1e4)"
    )
    job = job_for(
        linear(70), clock, rel_gap=0, effort=1e-6, threads=1, callback=watch, without="tree"
    )
    try:
        solution = pipeline.run(job).solution
    except KeyboardInterrupt as interrupt:
        solution = interrupt.solution
    assert (solution.status, solution.stop_reason) == ("feasible", ending)
    with pytest.raises(OSError):
        os.kill(int(sign.read_text()), 0)
