"""Sparse and planning models: ten seconds each for us, HiGHS and CP-SAT, and our default solve."""

import json
import math
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_piqp import Problem, solve

from .planning import MODELS
from .tools import header, line, timed, verified_value

SECONDS = 10
CP_SAT = os.environ.get("PIQP_CP_SAT")  # a Python that has ortools


def run() -> None:
    header("model", "variables", "best", "default solve", "its time", "ours", "HiGHS", "CP-SAT")
    for name, make in MODELS.items():
        problem = make()
        sign = 1 if problem.sense == "max" else -1
        solve(problem, effort=0.01)  # loads the kernels
        quick, seconds = timed(solve, problem)
        ours = solve(problem, rel_gap=0, time_limit=SECONDS)
        results = [(each.x, sign * each.bound) for each in (quick, ours)] + [_highs(problem)]
        results += [_cp_sat(problem, CP_SAT)] if CP_SAT else []
        size = len(problem.c)
        values = [
            -math.inf if x is None else sign * verified_value(problem, x[:size]) for x, _ in results
        ]
        best = max(values)
        cells = [_shown(best, value, bound) for value, (_, bound) in zip(values, results)] + ["-"]
        line(name, f"{size:,}", f"{sign * best:,.0f}", cells[0], f"{seconds:.1f} s", *cells[1:4])


def _shown(best: float, value: float, bound: float) -> str:
    """The answer's and the bound's distance from the best answer, in percent."""
    if math.isinf(value):
        return "no answer"
    return f"{100 * (best - value) / abs(best):.2f}; {100 * (bound - best) / abs(best):.1f}"


def _linearised(problem: Problem) -> tuple[Any, Any, Any]:
    """Gains to maximise, rows and their limits, with McCormick's inequalities for each product."""
    sign, pairs, n = 1 if problem.sense == "max" else -1, problem.B.tocoo(), len(problem.c)
    z = sp.eye_array(n + pairs.nnz, format="csr")
    first, second, y = z[pairs.row], z[pairs.col], z[n:]
    up, down = np.flatnonzero(sign * pairs.data > 0), np.flatnonzero(sign * pairs.data < 0)
    blocks = [problem.A @ z[:n], (y - first)[up], (y - second)[up], (first + second - y)[down]]
    upper = np.append(np.zeros(2 * len(up)), np.ones(len(down)))
    limits = np.array([np.append(problem.lower, upper - np.inf), np.append(problem.W, upper)])
    return sign * np.append(problem.c, pairs.data), sp.vstack(blocks, format="csr"), limits


def _highs(problem: Problem) -> tuple[Any, float]:
    gains, rows, limits = _linearised(problem)
    found = milp(
        -gains,
        constraints=LinearConstraint(rows, *limits),
        bounds=Bounds(0, 1),
        integrality=np.arange(len(gains)) < len(problem.c),
        options={"time_limit": SECONDS, "mip_rel_gap": 0},
    )
    return found.x, math.inf if found.x is None else -found.mip_dual_bound


def _cp_sat(problem: Problem, python: str) -> tuple[Any, float]:
    gains, rows, limits = _linearised(problem)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.npz")
        np.savez(
            path,
            gains=gains,
            starts=rows.indptr,
            columns=rows.indices,
            values=rows.data,
            limits=limits,
        )
        command = [python, str(Path(__file__).with_name("cp_sat.py")), str(path), str(SECONDS)]
        x, bound = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    return x, bound
