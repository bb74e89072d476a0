"""Time and peak memory against size, each in a fresh process. Memory includes the instance."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

from pyomo_piqp import solve

from .instances import sparse_random
from .tools import header, line, timed


def run() -> None:
    header("variables", "terms", "time", "certified gap", "peak memory", "bytes a term")
    for n in (1_000, 10_000, 100_000):
        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
            line(*pool.submit(measure, n).result())


def measure(n: int) -> list[str]:
    solve(sparse_random(100, 1000))  # loads the kernels
    problem = sparse_random(n, 100 * n)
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
