"""Seconds to a proof with and without `solve_exact`, on models that do reach the other solver."""

import numpy as np

from pyomo_piqp import Problem, reduced, solve_exact

from . import rivals
from .instances import sparse_random
from .tools import as_model, header, line, timed, values_of, verified_value

CAP = 15.0


def run() -> None:
    header("model", "fixed", "solver", "alone", "through `solve_exact`", "of that in the solver")
    for title, problem in _problems().items():
        with reduced(as_model(problem)) as reduction:
            fixed = f"{len(reduction.fixed) / len(problem.c):.0%}"
        for name, rival in (("scip_direct", rivals.scip), ("highs", rivals.highs)):
            model = as_model(problem)
            alone = _shown(*timed(rival, model, CAP))
            solution, seconds = timed(solve_exact, as_model(problem), name, time_limit=CAP)
            if verified_value(problem, values_of(model)) > solution.bound:
                raise AssertionError(f"{name} found a value above our bound")
            stage = solution.stages.get("exact")
            inside = "never called" if stage is None else f"{stage.seconds:.1f} s"
            line(title, fixed, name, alone, _shown(solution.status == "optimal", seconds), inside)


def _shown(is_proven: bool, seconds: float) -> str:
    return f"{seconds:.1f} s" if is_proven else f"over {CAP:g} s"


def _problems() -> dict[str, Problem]:
    return {
        "linear, eight budgets, n = 80": _budgets(80, 0, 8),
        "linear, five budgets, n = 120": _budgets(120, 0, 5),
        "sparse, three budgets, n = 600": _budgets(600, 900, 3),
    }


def _budgets(size: int, pairs: int, count: int) -> Problem:
    rng = np.random.default_rng(0)
    A, B = rng.integers(1, 51, (count, size)), sparse_random(size, pairs).B if pairs else None
    return Problem(B, rng.integers(50, 101, size), A, A.sum(axis=1) // 3)
