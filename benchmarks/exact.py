"""Seconds to a proof with and without `solve_exact`, on models that free solvers can prove."""

import numpy as np

from pyomo_piqp import Problem, solve_exact

from . import rivals
from .instances import sparse_random
from .tools import as_model, header, line, timed, values_of, verified_value

CAP = 15.0


def run() -> None:
    header("model", "solver", "alone", "through `solve_exact`", "of that in the solver")
    for title, problem in _problems().items():
        for name, rival in (("scip_direct", rivals.scip), ("highs", rivals.highs)):
            model = as_model(problem)
            alone = _shown(*timed(rival, model, CAP))
            solution, seconds = timed(solve_exact, as_model(problem), name, time_limit=CAP)
            sign = 1 if problem.sense == "max" else -1
            if sign * verified_value(problem, values_of(model)) > sign * solution.bound:
                raise AssertionError(f"{name} found a value beyond our bound")
            stage = solution.stages.get("exact")
            inside = "never called" if stage is None else f"{stage.seconds:.1f} s"
            line(title, name, alone, _shown(solution.status == "optimal", seconds), inside)


def _shown(is_proven: bool, seconds: float) -> str:
    return f"{seconds:.1f} s" if is_proven else f"over {CAP:g} s"


def _problems() -> dict[str, Problem]:
    return {
        "linear, five budgets, n = 120": _budgets(120, 0, 5),
        "sparse, three budgets, n = 300": _budgets(300, 450, 3),
        "sparse, two budgets, n = 600": _budgets(600, 900, 2),
        "cover, 300 rows, n = 2,000": _cover(2000, 300),
    }


def _cover(size: int, count: int) -> Problem:
    rng = np.random.default_rng(0)
    A = (rng.random((count, size)) < 0.04).astype(float)
    return Problem(None, rng.integers(1, 100, size), A, np.inf, lower=1, sense="min")


def _budgets(size: int, pairs: int, count: int) -> Problem:
    rng = np.random.default_rng(0)
    A, B = rng.integers(1, 51, (count, size)), sparse_random(size, pairs).B if pairs else None
    return Problem(B, rng.integers(50, 101, size), A, A.sum(axis=1) // 3)
