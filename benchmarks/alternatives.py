"""Ten alternatives against one solve. The shortfall is that of their sum from the proven ten."""

import statistics
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_piqp import Problem, Solution, solve

from . import rewritten, structured
from .instances import sparse_random, standard_like
from .tools import header, line, timed

COUNT, PROOF_SECONDS = 10, 20


def line_up() -> Problem:
    """Nine of 150 players by position and under a salary cap, with bonuses within a club."""
    rng, size = np.random.default_rng(0), 150
    salary, position, club = (rng.integers(*span, size) for span in ((30, 99), (0, 4), (0, 15)))
    bonus = np.triu((club[:, None] == club) * rng.integers(0, 30, (size, size)), 1)
    rows, needed = [*(position == k for k in range(4)), salary], [1, 3, 3, 2]
    points = 2 * salary + rng.integers(0, 60, size)
    return Problem(bonus, points, np.array(rows), [*needed, 500], lower=[*needed, 0])


def chain() -> Problem:
    """Pairs between near neighbours alone, which dynamic programming solves without a search."""
    rng, size = np.random.default_rng(0), 200
    B = sum(np.diag(rng.integers(-9, 10, size - step), step) for step in (1, 2))
    return Problem(B, rng.integers(-9, 10, size), None, None)


def _solve(model: Any, **options: Any) -> Solution:
    if isinstance(model, Problem):
        return solve(model, **options)
    return pyo.SolverFactory("piqp_approx").solve(model, **options).piqp


def run() -> None:
    header("model", "distance", "one solve", "ten", "ratio", "ten, proven", "shortfall")
    models = {
        "line-up, 9 of 150": line_up(),
        "a chain without rows, n = 200": chain(),
        "one budget, n = 50": standard_like(0, 50, 50),
        "one budget, n = 100": standard_like(0, 100, 50),
        "one budget, n = 2,000": sparse_random(2000, 200_000),
        "assignment, 25 x 25": structured.assignment().problem,
        "200 integers of 0 to 10, through Pyomo": rewritten.whole_lots(),
    }
    for name, problem in models.items():
        for distance in (1, 5):
            options = {"solutions": COUNT, "min_distance": distance}
            runs = [(timed(_solve, problem), timed(_solve, problem, **options)) for _ in range(4)]
            del runs[0]  # it loads the kernels
            one, ten = (statistics.median(run[k][1] for run in runs) for k in (0, 1))
            found, proof = runs[0][1][0], ["-", "-"]
            if len(found.x) <= 200:
                proven, seconds = timed(
                    solve, problem, rel_gap=0, time_limit=PROOF_SECONDS, **options
                )
                if proven.status == "optimal":
                    ours, best = (sum(m.objective for m in each.pool) for each in (found, proven))
                    proof = [f"{seconds:.2f} s", f"{100 * (1 - ours / best):.3f} %"]
            assert len(found.pool) == COUNT
            line(name, distance, f"{one:.2f} s", f"{ten:.2f} s", f"{ten / one:.2f}", *proof)
