"""Time and peak memory against size, each in a fresh process. Memory includes the instance."""

import multiprocessing
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

from pyomo_piqp import Problem, solve

from .instances import sparse_random
from .planning import geometric
from .tools import header, line, timed

GRAPHS: dict[str, tuple[Callable[[int], Problem], tuple[int, ...]]] = {
    "random, one budget": (lambda n: sparse_random(n, 100 * n), (1_000, 10_000, 100_000)),
    "geometric, five budgets": (geometric, (100_000, 1_000_000)),
}


def run() -> None:
    header("graph", "variables", "terms", "time", "certified gap", "peak memory", "bytes a term")
    for name, (_, sizes) in GRAPHS.items():
        for n in sizes:
            with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
                line(name, *pool.submit(measure, name, n).result())


def measure(name: str, n: int) -> list[str]:
    make = GRAPHS[name][0]
    solve(make(3000), effort=0.1)  # loads the kernels
    problem = make(n)
    solution, seconds = timed(solve, problem)
    peak, terms = _peak_bytes(), problem.B.nnz
    figures = [
        f"{seconds:.2f} s",
        f"{solution.gap:.2%}",
        f"{peak / 1e6:,.0f} MB",
        f"{peak / terms:,.0f}",
    ]
    return [f"{n:,}", f"{terms:,}", *figures]


def _peak_bytes() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with open("/proc/self/status") as status:  # on Linux, getrusage inherits the parent's peak
        return 1024 * next(int(row.split()[1]) for row in status if row.startswith("VmHWM"))
