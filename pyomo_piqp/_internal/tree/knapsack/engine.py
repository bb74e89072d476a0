"""Bound the tree's nodes by a dense LP: for a linear objective under a few long rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...certify.evaluate_dense import dense_columns
from ...certify.node import Node
from ...methods import Promise
from ...runtime.short_vectors import padded_length
from ...structure import traits
from ...structure.program import Program
from ..branching import Stack, TreeProgram
from ..engine import Engine, RootSetting
from .dual_simplex import EnteringLines
from .nodes import COLD, KnapsackState, explore_knapsacks, max_entries
from .tableau import empty_tableaux

MAX_VARIABLES = 5000  # for the memory of the stack
MAX_CELLS = 2**18  # of one tableau, so that some levels fit into the memory
MAX_WORKERS_CELLS = 2**22  # of one worker's levels. The nodes below those share the last one
MAX_QUICK_ROWS = 128  # with more, a sparse simplex method makes its pivots as quickly


class KnapsackEngine(Engine):
    name = "knapsack tree"
    takes_boxed_columns = True
    has_quick_nodes = True
    is_deepened = True
    slices = 3.0
    first_turn = 1.5e8

    def __init__(self, program: Program) -> None:
        self.columns = dense_columns(program)
        self.suffices = not traits.suits_lp(program)  # or else cuts may help more

    @staticmethod
    def can_run(program: Program) -> bool:
        cells = program.size * padded_length(program.row_count + 2)
        return not program.pairs.nnz and program.size <= MAX_VARIABLES and cells <= MAX_CELLS

    @staticmethod
    def promise(program: Program) -> Promise:
        """Its tableau is dense and it has no cuts, so it does best with a few long rows."""
        if traits.has_few_long_rows(program):
            return Promise.EXCELLENT
        return Promise.GOOD if program.row_count <= MAX_QUICK_ROWS else Promise.POOR

    @classmethod
    def if_affordable(cls, root: RootSetting) -> Engine | None:
        return cls(root.program)

    @staticmethod
    def kernels_for(program: Program) -> list[Any] | None:
        return [explore_knapsacks]

    def carried_over(self, program: Program, smaller: Program, state: KnapsackState) -> Engine:
        return KnapsackEngine(smaller)

    def new_state(self) -> KnapsackState:
        columns = self.columns
        size, width = columns.table.shape
        entries = max_entries(size)
        levels = min(entries, MAX_WORKERS_CELLS // max(size * width, 1))
        return KnapsackState(
            columns._replace(lower=columns.lower.copy(), upper=columns.upper.copy()),
            empty_tableaux(columns, levels),
            statuses=np.full(entries, COLD, dtype=np.int64),
            evaluated=np.zeros(entries),
            candidates=EnteringLines(np.zeros(size + 1, dtype=np.int64), np.zeros(size + 1)),
            duals=np.zeros(len(columns.upper)),
            weights=np.zeros(width),
            scratch=np.zeros(width),
        )

    def explore(
        self, program: TreeProgram, stack: Stack, node: Node, state: KnapsackState, until: float
    ) -> None:
        explore_knapsacks(program, stack, node, state, until)

    def start_from(self, state: KnapsackState, warm: Any) -> None:
        state.statuses[0] = COLD
