"""Quality against time on the same Pyomo models. The annealer's tuning is not timed."""

import statistics
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from . import rivals
from .instances import BUDGET_SHARES, published_graphs
from .published import BEST
from .tools import as_model, header, line, timed, values_of, verified_value

CASES = {"large_500_5": 0.1, "large_1000_10": 0.05, "expo_300_25": 0.25, "wgeo_500_10": 0.5}
PICTURE = Path(__file__).parents[1] / "docs" / "quality-against-time.png"
MATCHED = 1e-4  # where a shortfall of zero is drawn on the logarithmic axis, in %


def run() -> None:
    outcomes = defaultdict(list)
    for graph in published_graphs(CASES):
        problem = graph.problem(CASES[graph.name])
        best = BEST[graph.name][BUDGET_SHARES.index(CASES[graph.name])]
        for key, contender in _contenders(rivals.tune_annealing(as_model(problem))).items():
            model = as_model(problem)
            _, seconds = timed(contender, model)
            value = verified_value(problem, values_of(model))
            outcomes[key].append((seconds, 100 * max(best - 0.05 - value, 0) / best))
    header("solver", "setting", "mean time", "mean shortfall", "worst shortfall")
    curves = defaultdict(list)
    for (solver, setting), results in outcomes.items():
        seconds, short = map(statistics.fmean, zip(*results))
        line(
            solver,
            setting,
            f"{seconds:.2f} s",
            f"{short:.4f} %",
            f"{max(r[1] for r in results):.4f} %",
        )
        curves[solver].append((seconds, max(short, MATCHED)))
    _draw(curves)


def _contenders(tuning: rivals.Tuning) -> dict[tuple[str, str], Any]:
    ours = pyo.SolverFactory("piqp_approx").solve
    return {
        ("piqp_approx", "effort=0.1"): partial(ours, effort=0.1),
        ("piqp_approx", "default"): ours,
        ("piqp_approx, paper only", 'method="paper"'): partial(
            ours, method="paper", relaxation="fixed_point"
        ),
        **{
            ("dwave annealing", f"10 x {n:,} sweeps"): partial(
                rivals.annealing, tuning=tuning, sweeps=n
            )
            for n in (100, 1000, 10_000)
        },
        **{
            ("HiGHS, linearised", f"{s} s limit"): partial(rivals.highs, seconds=s) for s in (2, 10)
        },
        **{("SCIP", f"{s} s limit"): partial(rivals.scip, seconds=s) for s in (2, 10)},
    }


def _draw(curves: dict[str, list[tuple[float, float]]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    for (solver, points), marker in zip(curves.items(), "os^vD"):
        ax.loglog(*zip(*points), marker=marker, label=solver)
    ticks = [MATCHED * 10**k for k in range(7)]
    ax.set_yticks(ticks, ["0", *(f"{tick:g}" for tick in ticks[1:])])
    ax.set(xlabel="mean seconds", ylabel="mean shortfall from the published best, %")
    ax.grid(alpha=0.3)
    figure.legend(loc="outside right upper")
    figure.savefig(PICTURE, dpi=110)
