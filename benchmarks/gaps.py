"""Certified gaps on assignments, groups and cuts: by default, and with ten seconds for a proof."""

from pyomo_piqp import Solution, solve

from . import structured
from .tools import header, line, timed, verified_value

SECONDS = 10


def run() -> None:
    cases = [
        *map(structured.assignment, (12, 16, 20, 30)),
        structured.choices(30, 6),
        structured.knapsacks(80, 4),
        structured.teams(),
        structured.conflict_knapsack(),
        *map(structured.dense_cut, (70, 150)),
        structured.torus(20, 20),
        structured.torus(5, 5, 7),
        structured.sparse_cut(300, 3),
    ]
    header("model", "default gap", "time", f"`rel_gap=0`, {SECONDS} s", "time")
    for name, problem, *_ in cases:
        solve(problem, rel_gap=0, time_limit=1)  # loads the kernels
        runs = [timed(solve, problem), timed(solve, problem, rel_gap=0, time_limit=SECONDS)]
        assert all(each.objective == verified_value(problem, each.x) for each, _ in runs)
        line(name, *(cell for each, seconds in runs for cell in (_gap(each), f"{seconds:.2f} s")))


def _gap(solution: Solution) -> str:
    return "proven" if solution.status == "optimal" else f"{100 * solution.gap:.1f} %"
