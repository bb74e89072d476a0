"""The general search, and the model of decisions that it works on."""

import numpy as np
import pyomo.environ as pyo
import pytest
from mixtures import PARTS, best_by_enumeration, mixture
from oracles import ALL_EXACT, PAPER_STAGES, all_but, knapsack, presolved, satisfied
from planning import by_scipy

from pyomo_piqp import Problem, extract, solve
from pyomo_piqp._internal.heuristics.general import layout
from pyomo_piqp._internal.heuristics.general.control import anneal
from pyomo_piqp._internal.heuristics.general.race import RunPlan
from pyomo_piqp._internal.heuristics.general.regimes import REGIMES
from pyomo_piqp._internal.heuristics.general.search import GeneralSearch
from pyomo_piqp._internal.heuristics.heuristic import Setting
from pyomo_piqp._internal.heuristics.search_space import SearchSpace
from pyomo_piqp._internal.runtime.clock import Clock
from pyomo_piqp._internal.solve.method_list import methods_without
from pyomo_piqp._internal.structure.decisions import decision_model

OTHER_SEARCHES = all_but(GeneralSearch.name, "projection", family="search")
ALONE = [*ALL_EXACT, *PAPER_STAGES, *OTHER_SEARCHES, "highs", "feasibility", "elimination"]


def parts_for(seed):
    """Return one part by turns, and two at random."""
    return {PARTS[seed % len(PARTS)], *np.random.default_rng(seed).choice(PARTS, 2)}


def search_on(program):
    space = SearchSpace(program)
    start = space.point(np.zeros(program.size, bool))
    return GeneralSearch(Setting(space, [start], Clock(None), methods_without([])))


@pytest.mark.parametrize("seed", range(20))
def test_it_finds_the_optimum_of_a_mixture_alone(seed):
    m = mixture(seed, parts_for(seed))
    best = best_by_enumeration(m)
    report = pyo.SolverFactory("piqp_approx").solve(m, without=ALONE, effort=0.2).piqp
    assert report.objective == (best if best is None else pytest.approx(best))
    assert best is None or satisfied(m)


@pytest.mark.parametrize("seed", range(20))
def test_all_that_it_keeps_up_to_date_is_what_the_program_gives(seed, monkeypatch):
    monkeypatch.setattr(layout, "MAX_TABLE", 1500 * (seed % 2))
    monkeypatch.setattr(layout, "DENSE_SHARE", [0.15, 0.15, 2.0][seed % 3])
    program = presolved(extract(mixture(seed, parts_for(seed), size=40)).problem)[0]
    search, rng = search_on(program), np.random.default_rng(seed)
    arrangement, model = search.arrangement, search.model
    x = model.completed(rng.random(program.size) < 0.3)
    state = search.state_for(x, RunPlan(REGIMES[seed % len(REGIMES)]), None, 4e6, rng)
    visited = set()
    for until in np.linspace(2e5, 2e6, 10):
        anneal(arrangement.layout, state, until)
        point = search._point_at(state.values)
        visited.add(point.x.tobytes())
        assert state.slopes == pytest.approx(arrangement.slopes_at(state.values), abs=1e-6)
        assert state.excess == pytest.approx(arrangement.excess_at(state.values), abs=1e-6)
        assert state.now.is_feasible == program.fits(point.x)
    assert len(visited) > 1
    if state.now.best_value > -np.inf:
        best = search._point_at(state.best)
        assert not best.violation and best.value == pytest.approx(state.now.best_value)


def test_products_in_a_row_and_setups_are_no_decisions():
    program = presolved(extract(mixture(0, ["risk", "links"], size=40)).problem)[0]
    model = decision_model(program)
    assert program.size > 100 and program.row_count > 200
    assert (~model.is_dependent).sum() <= 40 and len(model.sides.limits) <= 13


def demands(seed, size=60, rows=8):
    """Return a knapsack with as many demands as budgets, which a planted selection just meets."""
    rng = np.random.default_rng(seed)
    A = rng.integers(1, 1000, (2 * rows, size))
    loads = A @ (rng.random(size) < 0.4)
    lower = np.append(np.full(rows, -np.inf), loads[rows:])
    upper = np.append(loads[:rows], np.full(rows, np.inf))
    return Problem(
        None, A[:rows].mean(axis=0).round() + rng.integers(0, 300, size), A, upper, lower
    )


def test_it_finds_a_first_point_among_tight_budgets_and_demands():
    problem = demands(0)
    assert solve(problem, without=[*ALONE, "search"]).x is None
    assert solve(problem, without=ALONE, effort=0.1).x is not None


def test_a_held_objective_is_kept_while_the_second_is_raised():
    first = knapsack(0, 50, rows=2, density=0.1)
    least = 0.98 * solve(first).objective
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(50), domain=pyo.Binary)
    B, c, A = first.B.tocoo(), first.c.tolist(), first.A.toarray().tolist()
    pairs = sum(b * x[i] * x[j] for b, i, j in zip(B.data.tolist(), B.row, B.col))
    m.held = pyo.Constraint(expr=pairs + sum(c[k] * x[k] for k in x) >= least)
    m.budgets = pyo.Constraint(
        [0, 1], rule=lambda _, r: sum(A[r][k] * x[k] for k in x) <= first.W[r]
    )
    m.region = pyo.Objective(expr=sum(A[0][k] * x[k] for k in range(15)), sense=pyo.maximize)
    problem = extract(m).problem
    assert solve(problem, without=ALONE, effort=0.1).objective == round(by_scipy(problem))


def test_a_start_that_a_smaller_budget_has_made_infeasible_is_repaired():
    """A weak search from such a start comes nearer to the optimum than one without it."""
    before = knapsack(1, 300, rows=5, density=0.1)
    plan = solve(before, effort=0.2)
    after = Problem(before.B, before.c, before.A, before.W - 25)
    options = {"effort": 1e-4, "without": ALONE}
    repaired = solve(after, start=plan.x, **options)
    assert np.any(after.A @ plan.x > after.W) and np.all(after.A @ repaired.x <= after.W)
    assert repaired.objective > max(solve(after, **options).objective, 0.98 * plan.objective)


@pytest.mark.parametrize("seed", range(4))
def test_idle_centres_make_up_the_number_that_a_row_asks_for(seed):
    """Two of the seven centres are best for all homes, but four must be open."""
    far = np.random.default_rng(seed).integers(10, 40, (9, 7))
    far[np.arange(9), np.arange(9) % 2 + 3] = np.arange(9) % 4 + 1
    m = pyo.ConcreteModel()
    m.open = pyo.Var(range(7), domain=pyo.Binary)
    m.goes = pyo.Var(range(9), range(7), domain=pyo.Binary)
    m.once = pyo.Constraint(range(9), rule=lambda m, home: sum(m.goes[home, :]) == 1)
    m.link = pyo.Constraint(m.goes.index_set(), rule=lambda m, i, k: m.goes[i, k] <= m.open[k])
    m.count = pyo.Constraint(expr=sum(m.open.values()) == 4)
    m.ways = pyo.Objective(expr=sum(int(far[key]) * goes for key, goes in m.goes.items()))
    program, scale = presolved(extract(m).problem)
    search = search_on(program)
    found = search.run(0, 3e6, np.inf, np.random.default_rng(seed)).point
    assert search.model.is_dependent.sum() == 7 and program.fits(found.x)
    assert scale.objective(found.value) == far.min(axis=1).sum()
