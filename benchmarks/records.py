"""Default solves of the regenerated Large and Dispersion cases, against the published values."""

import statistics

from pyomo_piqp import solve

from .instances import BUDGET_SHARES, published_graphs
from .published import BEST
from .tools import header, line, timed, verified_value

ROUNDED = 0.05  # the published values have one decimal


def run() -> None:
    beaten = []
    header("graph", "terms", "reached", "beaten", "mean shortfall", "mean gap", "median time")
    for graph in published_graphs(BEST):
        shorts, gaps, times, before = [], [], [], len(beaten)
        for share, best in zip(BUDGET_SHARES, BEST[graph.name]):
            problem = graph.problem(share)
            solution, seconds = timed(solve, problem)
            value = verified_value(problem, solution.x)
            shorts.append(100 * (best - value) / best if value < best - ROUNDED else 0.0)
            gaps.append(100 * solution.gap)
            times.append(seconds)
            if value > best + ROUNDED:
                beaten.append(
                    (
                        graph.name,
                        f"{problem.W[0]:,.0f}",
                        f"{best:,}",
                        f"{value:,.1f}".removesuffix(".0"),
                    )
                )
        figures = f"{statistics.fmean(shorts):.4f} %", f"{statistics.fmean(gaps):.2f} %"
        reached = f"{shorts.count(0)}/6", len(beaten) - before
        line(
            graph.name,
            f"{graph.pairs.nnz:,}",
            *reached,
            *figures,
            f"{statistics.median(times):.2f} s",
        )
    print()
    header("graph", "budget", "published", "ours, recomputed")
    for cells in beaten:
        line(*cells)
