"""A false bound or a wrong fixing is the worst fault, so these run on thousands of problems."""

import os

import numpy as np
import pytest
from oracles import (
    all_points,
    check,
    feasible_at,
    knapsack,
    optimum,
    presolved,
    random_general,
    random_piqp,
    values_at,
)
from scipy.optimize import linprog

from pyomo_piqp import Problem, solve
from pyomo_piqp._internal import opening, pipeline
from pyomo_piqp._internal.bounds import evaluate
from pyomo_piqp._internal.bounds.cut import minimum_cut
from pyomo_piqp._internal.normal.normal_form import normalise
from pyomo_piqp._internal.proof import fixing
from pyomo_piqp._internal.records.options import Options
from pyomo_piqp._internal.records.source import Source
from pyomo_piqp._internal.running import shares
from pyomo_piqp._internal.running.clock import Clock
from pyomo_piqp._internal.running.job import Job

CASES = int(os.environ.get("PIQP_CASES", "1000"))


def assert_valid(program, certificate, seed):
    points = all_points(program.size)
    load = points @ program.rows.T.toarray()
    points = points[((program.lower <= load) & (load <= program.upper)).all(axis=1)]
    pairs = ((points @ program.pairs.toarray()) * points).sum(axis=1)
    values = program.constant + points @ program.linear + pairs
    assert np.all(values <= certificate.bound), seed
    assert np.all(values[:, None] <= np.where(points > 0, *certificate.forced[::-1])), seed


@pytest.mark.parametrize("make", [random_piqp, random_general])
def test_the_evaluators_hold_for_any_multipliers(make):
    for seed in range(CASES):
        program, rng = normalise(make(seed))[0], np.random.default_rng(seed)
        n, p, size = program.size, program.row_count, 10.0 ** rng.integers(-6, 2)

        def noise(*shape, rng=rng, size=size):
            return size * rng.standard_normal(shape)

        split = evaluate.Split(rng.uniform(-0.5, 1.5, program.pairs.nnz), noise(n), noise(p))
        planes = [evaluate.split_plane(program, split)]
        if program.is_piqp:
            planes.append(evaluate.tangent_plane(program, rng.uniform(0.1, 1, n)))
            planes.append(evaluate.tilted_plane(program, rng.uniform(0.1, 9, program.pairs.nnz)))
        for plane in planes:
            assert_valid(program, evaluate.knapsack_certificate(program, plane, noise(p)), seed)
        signs = np.where(np.isfinite(program.upper), 1.0, -1.0)
        products = evaluate.Products(
            np.arange(p), signs, noise(n, p), noise(n, p), noise(p), noise(n)
        )
        assert_valid(program, evaluate.eigenvalue_certificate(program, products), seed)


@pytest.mark.parametrize("make", [random_piqp, random_general])
def test_fixing_keeps_an_optimum_even_from_a_poor_incumbent(make, no_shortcuts, monkeypatch):
    """The incumbent is a given feasible point: the best, one of the next best, or any."""
    for stage in ("approximate", "search"):
        monkeypatch.setattr(pipeline, stage, lambda *arguments: None)
    monkeypatch.setattr(opening, "first_point", lambda program, empty: np.zeros(program.size, bool))
    monkeypatch.setattr(shares, "TIGHT", 0.05 if make is random_general else 0.3)
    fixed = 0
    for seed in range(CASES):
        problem = make(20_000 + seed)
        points = all_points(len(problem.c))
        points = points[feasible_at(problem, points)]
        if not len(points):
            continue
        monkeypatch.setattr(fixing, "WORTH_A_RESTART", [0.1, 2][seed % 2])
        values = values_at(problem, points) * (1 if problem.sense == "max" else -1)
        start = points[np.argsort(-values)[[0, 1, 3, seed][seed % 8 // 2] % len(points)]]
        left = []
        job = Job(Source(problem), Options(start=start, bound="tight"), Clock(None))
        solution = pipeline.run(job, lambda program, _, left=left: left.append(program))
        check(problem, solution, optimum(problem))
        settled = np.setdiff1d(np.arange(len(start)), left[0].items)
        agreeing = (points[:, settled] == solution.x[settled]).all(axis=1)
        assert values[agreeing].max() == pytest.approx(values.max(), rel=1e-12, abs=0), seed
        fixed += "fixing" in solution.stages and len(settled) > 0
    assert fixed > CASES / 10


@pytest.mark.parametrize("seed", range(6))
def test_the_levelled_split_reaches_the_minimum_cut_bound(seed):
    """That bound equals the LP of the standard linearisation. With signs, at fixed prices."""
    base = knapsack(seed, 25, density=0.3)
    flips = np.where(np.random.default_rng(seed).random(base.B.shape) < 0.5 * (seed % 2), -1, 1)
    program, _ = presolved(
        Problem(base.B.toarray() * flips, base.c, base.A, np.inf if seed % 2 else base.W)
    )
    pairs, n, m = program.pairs.tocoo(), program.size, program.pairs.nnz
    first, second, y = np.eye(n)[pairs.row], np.eye(n)[pairs.col], np.eye(m)
    A = np.block(
        [
            [program.rows.toarray(), np.zeros((program.row_count, m))],
            [-first, y],
            [-second, y],
            [first + second, -y],
        ]
    )
    limits = np.r_[program.upper, np.zeros(2 * m), np.ones(m)]
    lp = (
        program.constant - linprog(-np.r_[program.linear, pairs.data], A, limits, bounds=(0, 1)).fun
    )
    bound = minimum_cut(program, 1e9, Clock(None)).certificate.bound
    assert lp * (1 - 1e-9) <= bound <= lp * 1.0001


def test_the_tight_bound_is_much_smaller_with_several_budgets():
    problem = knapsack(0, 80, rows=5)
    assert solve(problem, bound="tight", effort=0.2).gap < 0.2 * solve(problem, effort=0.2).gap


def test_item_prices_tighten_a_small_budget_on_a_dense_graph():
    solution = solve(knapsack(0, 200, density=1, share=0.02))
    gaps = [solution.stages[name].bound - solution.objective for name in ("planes", "cut")]
    assert gaps[0] < 0.3 * gaps[1]
