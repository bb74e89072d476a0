"""Row weighting on set covers, against SciPy's exact solver."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import ALL_EXACT, all_but, check
from planning import by_scipy
from scipy.optimize import linprog

from pyomo_piqp import Problem, solve

ALONE = [*ALL_EXACT, *all_but("row weighting", family="search")]


def cover(seed, rows, columns, density, most=1, has_pairs=False):
    rng = np.random.default_rng(seed)
    A = sp.csr_array(1.0 * (rng.random((rows, columns)) < density))
    B = sp.diags_array(rng.integers(-3, 9, columns - 1) * 1.0, offsets=1) if has_pairs else None
    lower = np.minimum(rng.integers(1, most + 1, rows), A.sum(axis=1))
    return Problem(B, rng.integers(5, 30, columns), A, np.full(rows, np.inf), lower, sense="min")


@pytest.mark.parametrize(("most", "has_pairs"), [(1, False), (3, False), (2, True)])
@pytest.mark.parametrize("seed", range(2))
def test_it_finds_the_optimum_alone(seed, most, has_pairs):
    problem = cover(seed, 50, 120, 0.08, most, has_pairs)
    best, solution = round(by_scipy(problem)), solve(problem, without=ALONE, effort=0.05)
    check(problem, solution, best)
    assert solution.objective == best


def test_a_cover_whose_rows_are_all_long_gets_the_bound_of_its_lp():
    problem = cover(0, 150, 600, 0.55)
    relaxed = linprog(problem.c, -problem.A, -problem.lower, bounds=(0, 1)).fun
    assert 0.9 * relaxed <= solve(problem, without=[*ALL_EXACT, "search"]).bound
