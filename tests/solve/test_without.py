"""The option `without`. Whatever is taken out, the solve ends with a true answer."""

import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from oracles import (
    ALL_EXACT,
    PAPER_STAGES,
    SHORTCUTS,
    all_but,
    as_model,
    check,
    knapsack,
    optimum,
    random_general,
    solve_and_list_methods,
)
from planning import planning
from structures import structured

from pyomo_piqp import Problem, extract, frontier, solve, solve_exact, solve_many
from pyomo_piqp._internal.methods import Role
from pyomo_piqp._internal.solve import method_list
from pyomo_piqp._internal.solve.method_list import METHODS, known_names

FOR_BINARIES = [kind for kind in METHODS if kind.role is not Role.MIXED]  # see tests/mixed
HEURISTICS = [kind.name for kind in FOR_BINARIES if kind.family == "search"]
TREES = [kind.name for kind in FOR_BINARIES if kind.family == "tree"]


def busiest_machine():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(5), range(2), domain=pyo.Binary)
    m.busiest = pyo.Var(bounds=(0, None))
    m.once = pyo.Constraint(range(5), rule=lambda _, job: x[job, 0] + x[job, 1] == 1)
    loads = [sum((3 + (job + 2 * k) % 5) * x[job, k] for job in range(5)) for k in range(2)]
    m.loads = pyo.Constraint(range(2), rule=lambda m, k: loads[k] <= m.busiest)
    m.goal = pyo.Objective(expr=m.busiest)
    return extract(m).problem


def set_union():
    """Return a knapsack of 7 items, each of which needs 3 of the 7 elements that weigh."""
    unit = np.eye(14)
    needs = [unit[item] - unit[7 + (item + step) % 7] for item in range(7) for step in (0, 1, 3)]
    budget = [*[0] * 7, 3, 4, 5, 3, 6, 4, 5]
    return Problem(None, [5, 9, 7, 4, 8, 6, 3, *[0] * 7], [*needs, budget], [0] * 21 + [24])


@functools.cache
def mixed_set():
    """Return small problems with their optima, on which every method can run somewhere."""
    shapes = ["no rows", "assignment", "bins", "conflicts and a budget"]
    problems = [knapsack(0, 15), knapsack(1, 14, rows=3), random_general(1, n=13)]
    problems += [structured(name, 0) for name in shapes]
    problems += [planning("cover", 0, 15), busiest_machine(), set_union()]
    covers = sum(np.roll(np.eye(17), step, 0) for step in (0, 1, 3, 7))
    problems += [Problem(None, np.arange(17) % 2 + 19, covers, [4] * 17, [1] * 17, sense="min")]
    problems += [Problem(None, [1] * 12, [[2] * 12], 7, lower=7)]
    return [(problem, optimum(problem)) for problem in problems]


@pytest.mark.parametrize("name", known_names())
def test_each_method_can_be_taken_out(name):
    for number, (problem, best) in enumerate(mixed_set()):
        asked = [{}, {"rel_gap": 0}, {"bound": "tight"}][(number + len(name)) % 3]
        without = [name] if name in SHORTCUTS else [name, *SHORTCUTS]  # which leave nothing to do
        solution, work = solve_and_list_methods(problem, without=without, effort=0.01, **asked)
        check(problem, solution, best)
        assert name not in {*work, *solution.stages, *solution.heuristics}
        assert solution.x is not None or best is None
        assert solution.status in ("optimal", "infeasible") or "rel_gap" not in asked


@pytest.mark.parametrize("name", HEURISTICS)
def test_each_heuristic_can_be_the_only_one(name):
    without = [*ALL_EXACT, "first points", *PAPER_STAGES, *all_but(name, family="search")]
    runs = 0
    for problem, best in mixed_set():
        solution, work = solve_and_list_methods(problem, without=without, effort=0.02)
        check(problem, solution, best)
        assert set(solution.heuristics) <= {name}
        runs += name in solution.heuristics and name in work
    assert runs > 0


@pytest.mark.parametrize("name", TREES)
def test_each_tree_can_be_the_only_one(name, deep_trees):
    without = [*SHORTCUTS, "highs", "search", *all_but(name, family="tree")]
    proofs = 0
    for problem, best in mixed_set():
        solution, work = solve_and_list_methods(problem, without=without, rel_gap=0)
        check(problem, solution, best)
        assert set(work) & set(TREES) <= {name}
        proofs += name in work and solution.status == "optimal"
    assert proofs > 0


def test_without_any_method_nothing_false_is_said():
    for problem, best in mixed_set():
        solution = solve(problem, without=known_names(), rel_gap=0)
        check(problem, solution, best)
        assert set(solution.stages) <= {"presolve"}


def test_it_holds_in_the_solves_for_a_pool_and_on_workers(add_methods):
    made = []

    class Noting(next(kind for kind in METHODS if kind.name == "core tabu search")):
        name = "noting"

        def __init__(self, setting):
            made.append(setting)
            super().__init__(setting)

    add_methods(Noting)
    problem, options = knapsack(0, 40, rows=2), {"effort": 0.01, "solutions": 3, "min_distance": 9}
    for without, is_expected in ((["tree"], True), (["tree", "noting"], False)):
        made.clear()
        with ThreadPoolExecutor(1) as pool:
            [solution] = solve_many([problem], pool, without=without, **options)
        assert len(solution.pool) == 3 and any(each.stays_near for each in made) == is_expected
        assert bool(made) == is_expected


def test_the_papers_guarantee_needs_all_of_its_steps():
    problem, options = knapsack(0, 60, rows=4), {"method": "paper"}
    assert "guarantee holds" in solve(problem, **options).summary()
    for stage in PAPER_STAGES:
        assert "guarantee" not in solve(problem, without=stage, **options).summary()


@pytest.mark.parametrize("names", ["dnn, search", ("dnn", "search"), {"search"}])
def test_names_may_come_as_text_or_in_any_collection(names):
    m, solver = as_model(knapsack(0, 40, rows=2)), pyo.SolverFactory("piqp_approx")
    assert solver.solve(m, effort=0.01).piqp.heuristics
    assert not solver.solve(m, options={"without": names}).piqp.heuristics


@pytest.mark.parametrize(
    "call",
    [
        lambda **options: solve(knapsack(0, 5), **options),
        lambda **options: solve_many([knapsack(0, 5)], **options),
        lambda **options: frontier(knapsack(0, 5), [10], **options),
        lambda **options: solve_exact(as_model(knapsack(0, 5)), **options),
        lambda **options: pyo.SolverFactory("piqp_approx").solve(
            as_model(knapsack(0, 5)), **options
        ),
    ],
)
def test_an_unknown_name_is_refused_with_the_known_ones(call):
    with pytest.raises(ValueError, match=r"'tabu'.*'dnn'.*'core tabu search'"):
        call(without=["tabu"])
    with pytest.raises(ValueError, match="without"):
        call(without=[3])


RELEASED_NAMES = """first points, edge, greedy, socp, rounding, star, linear, heavy, exact sums,
enumeration, elimination, treewidth, lp, cut, planes, counting, dnn, union tabu search,
chains with followers, search by targets, repair chains, group annealing, conflict tabu search,
flip annealing, cluster annealing, core tabu search, priced annealing, multilevel search, diving,
neighbourhood search, planes tree, rlt tree, lp tree, cycle tree, sdp tree, dnn tree, feasibility,
fixing, row weighting, short highs, highs, projection, boxed trees, knapsack tree, knapsack dp,
search, tree"""


def test_each_name_that_was_ever_offered_is_still_accepted():
    assert solve(knapsack(0, 5), without=RELEASED_NAMES).status in ("unknown", "feasible")
    assert len(known_names()) == len(set(known_names()) - set(method_list.RETIRED))


def test_a_model_that_presolve_settles_needs_no_method():
    solution = solve(Problem(None, [3, 4], [[2, 3]], 9), without=known_names())
    assert (solution.status, solution.objective) == ("optimal", 7)
