"""Solve a neighbourhood within a given work: by our tree, or else by HiGHS.

Our tree takes those with dense pairs, and those that an engine was made for, such as the core of
a knapsack with several budgets.
Only points come back, and they are checked, so nothing rests on HiGHS's word.
"""

from __future__ import annotations

import math
from contextlib import AbstractContextManager, nullcontext

from ...methods import HIGHS_MIP, Methods, Promise, Role
from ...runtime.arrays import Mask
from ...runtime.clock import Clock
from ...solvers.formulations import formulate, mccormick
from ...solvers.short_mip import SubMipResult, search_with_highs
from ...structure.program import Program
from ...structure.reliable_rows import LARGEST_FOR_HIGHS
from ...tree.prover import Prover

DENSE = 8  # pairs per variable, from which our bounds beat the LP's


def solve_subproblem(
    program: Program, start: Mask | None, work: float, methods: Methods, clock: Clock
) -> SubMipResult:
    is_dense = program.pairs.nnz > DENSE * program.size
    has_own_tree = methods.promising(Role.TREE, program, Promise.EXCELLENT)
    if is_dense or has_own_tree or not methods.allows(HIGHS_MIP):
        store = _Store(program, start, clock)
        prover = Prover(program, store, methods, 1, work)
        prover.run(work)
        return SubMipResult(store.x, prover.finished, store.work)
    mip = formulate(program, start, LARGEST_FOR_HIGHS, mccormick).mip
    return search_with_highs(mip, work, clock)


class _Store:
    """The tree's incumbent store. Its bounds hold only for the neighbourhood, and go nowhere."""

    lists = False
    proven_bound = math.inf

    def __init__(self, program: Program, x: Mask | None, clock: Clock) -> None:
        self.whole = program
        self.x = x
        self.clock = clock
        self.work = 0.0
        self.value = -math.inf if x is None else program.value(x)

    @property
    def target(self) -> float:
        return self.value

    @property
    def open(self) -> bool:
        return self.clock.allows()

    def count_nodes(self, engine: str, count: int, work: float) -> None:
        self.work += work

    def stage(self, name: str) -> AbstractContextManager[None]:
        return nullcontext()

    def offer(self, program: Program, x: Mask) -> None:
        self.x, self.value = program.lifted_to(self.whole, x), program.value(x)

    def certify(self, program: Program, bound: float) -> None:
        pass
