"""Time to a proof on 16 instances like Standard: shifted geometric mean, shift 1 s, cap 15 s."""

import statistics

from pyomo_piqp import reduced, solve_exact

from . import rivals
from .instances import standard_like
from .tools import as_model, header, line, timed, values_of, verified_value

CAP = 15.0


def run() -> None:
    shapes = [(n, density) for n in (100, 200) for density in (25, 50, 75, 100)] * 2
    problems = [standard_like(seed, *shape) for seed, shape in enumerate(shapes)]
    shares = []
    for problem in problems:
        with reduced(as_model(problem)) as reduction:
            shares.append(len(reduction.fixed) / len(problem.c))
    print(f"`reduced` fixes {statistics.fmean(shares):.0%} on average (least {min(shares):.0%}).\n")
    header("solver", "alone", "proven", "through `solve_exact`", "proven", "speed-up")
    for name, rival in (("scip_direct", rivals.scip), ("highs", rivals.highs)):
        alone, ours = [], []
        for problem in problems:
            model = as_model(problem)
            alone.append(timed(rival, model, CAP))
            solution, seconds = timed(solve_exact, as_model(problem), name, time_limit=CAP)
            ours.append((solution.status == "optimal", seconds))
            if verified_value(problem, values_of(model)) > solution.bound:
                raise AssertionError(f"{name} found a value above our bound")
        (slow, slow_proven), (fast, fast_proven) = _summary(alone), _summary(ours)
        line(name, f"{slow:.2f} s", slow_proven, f"{fast:.2f} s", fast_proven, f"{slow / fast:.1f}")


def _summary(runs: list[tuple[bool, float]]) -> tuple[float, str]:
    times = [min(seconds, CAP) if proven else CAP for proven, seconds in runs]
    return statistics.geometric_mean(
        t + 1 for t in times
    ) - 1, f"{sum(p for p, _ in runs)}/{len(runs)}"
