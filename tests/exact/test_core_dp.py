"""The dynamic programme for one budget, against enumeration and the table over all weights."""

import os

import numpy as np
import pytest
from oracles import ALL_FINDERS, SHORTCUTS, check, job_for, optimum, solve_and_list_methods

from pyomo_piqp import Problem, solve
from pyomo_piqp._internal.exact.core_dp import CoreDp, is_linear_knapsack
from pyomo_piqp._internal.ledger.report import report

CASES = int(os.environ.get("PIQP_TREES", "600"))


def test_it_is_true_after_every_step():
    proofs = 0
    for seed in range(CASES):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(2, 13))
        largest = rng.choice([3, 20, 10**9])
        weights = rng.integers(-largest * (seed % 2), largest + 1, n)
        kinds = weights, weights + 2, rng.integers(-3, 20, n), rng.uniform(-1, 9, n) * 1e-7
        limit = float(rng.integers(weights.clip(max=0).sum() - 1, weights.clip(0).sum() + 2))
        upper, lower = (limit, -np.inf) if seed % 3 else (np.inf, limit)
        sense = str(rng.choice(["max", "min"]))
        problem = Problem(None, kinds[rng.integers(4)], [weights], upper, lower, sense=sense)
        best = optimum(problem)
        with job_for(problem).opened() as (program, ledger):
            if not is_linear_knapsack(program):
                continue
            dp = CoreDp(program, ledger.target)
            while not dp.is_finished:
                if (x := dp.better_point(ledger.value)) is not None:
                    assert program.fits(x)
                    ledger.offer(program, x)
                ledger.certify(program, dp.prune(ledger.target))
                check(problem, report(ledger), best)
                if not dp.is_finished:
                    dp.grow()
            assert ledger.closed or ledger.bound - ledger.value < 1e-12 * program.magnitude, seed
            proofs += 1
    assert proofs > CASES / 2


def by_table(profits, weights, capacity):
    best = np.zeros(capacity + 1)
    for profit, weight in zip(profits, weights):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + profit)
    return best[-1]


@pytest.mark.parametrize("kind", ["weak", "strong", "inverse", "steps", "multiples"])
def test_a_default_solve_proves_the_hard_kinds_of_knapsack(kind):
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 1001, 150)
    profits = weights + rng.integers(1, 100, 150)
    if kind == "strong":
        profits = weights + 100
    if kind == "inverse":
        profits, weights = weights, weights + 100
    if kind == "steps":
        profits = 3 * np.ceil(weights / 3)
    if kind == "multiples":
        base, factors = rng.integers(0, 2, 150), rng.integers(1, 11, 150)
        profits, weights = np.array([[81, 157], [61, 137]])[:, base] * factors
    capacity = int(weights.sum() // 2)
    problem = Problem(None, profits, weights, capacity)
    expected = "optimal", by_table(profits, weights, capacity)
    solution = solve(problem)
    assert (solution.status, solution.objective) == expected
    alone, work = solve_and_list_methods(problem, without=[*SHORTCUTS, *ALL_FINDERS, "tree"])
    assert (alone.status, alone.objective) == expected and "knapsack dp" in work


@pytest.mark.parametrize("size", [100, 20_000])
def test_large_weights_and_many_items_are_proven_by_a_default_solve(size):
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 10**7, size)
    profits = weights + 10**6 if size == 100 else rng.integers(1, 10**7, size)
    assert solve(Problem(None, profits, weights, weights.sum() // 2)).status == "optimal"
