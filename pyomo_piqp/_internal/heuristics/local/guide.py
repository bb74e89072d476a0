"""What the trajectories know about a program: where its margin lies, and which styles suit it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...relaxations.on_demand import relaxations_of, roof_of
from ...relaxations.roof_dual import level_weights
from ...runtime import costs
from ...runtime.arrays import Floats
from ...runtime.sparse import Sparse, compressed
from ...solvers.duals import row_duals
from ...structure.traits import MAX_DENSE_ROWS
from ..heuristic import Setting
from ..search_space import SearchPoint, SearchSpace
from .bundles import cluster_ties, prerequisites

WIDE = 2000  # with more variables, trajectories improve different regions, and we merge their work
SPARSE_SHARE = 0.03  # of all possible pairs
TIES_COST = 150.0  # of one pair
MAX_UPDATED = 20_000  # entries of the rows; a larger LP is solved once and not in every round


class Ranges(NamedTuple):
    """Each tabu run draws one of each. No single setting is best on all kinds of problem."""

    sizes: tuple[int, ...]
    breadths: tuple[int, ...]
    tenures: tuple[int, ...]
    rises: tuple[float, ...]
    falls: tuple[float, ...]
    credits: tuple[float, ...]


# Feasible points near the optimum are rare with several dense rows. Short tenures keep the search
# close to the margin, and a steep fall sends it straight back across the limits.
SEVERAL_BUDGETS = Ranges(
    (96, 128, 256), (4, 8), (1, 2, 4), (0.03, 0.1), (0.3, 0.5), (0.0, 0.3, 0.6)
)
# Without pairs, the duals say much more about which items are marginal.
LINEAR = SEVERAL_BUDGETS._replace(sizes=(32, 48, 64, 96), rises=(0.02, 0.05))
OTHER = Ranges(
    (64, 128, 256, 512), (2, 4, 8), (2, 4, 8, 16), (0.05, 0.2), (0.05, 0.2), (0.0, 0.0, 0.5)
)
# Signed pairs make a rugged landscape of their own, in which the rows may not even bind.
RUGGED = SEVERAL_BUDGETS._replace(tenures=(2, 4, 8, 16, 24), falls=(0.1, 0.3), sizes=(128, 256))
# A row that only counts items gives no hint about which are marginal.
CARDINALITY = Ranges((256, 512), (1, 2, 4), (4, 8, 16, 24), OTHER.rises, OTHER.falls, (0.0,))


class Duals(NamedTuple):
    of_items: Floats
    of_dense_rows: Floats


class Guide:
    def __init__(self, setting: Setting) -> None:
        space = setting.space
        program = setting.program
        clock = setting.clock
        roof = roof_of(program, setting.methods, clock)
        self.space = space
        self.clock = clock
        self.level = roof.level
        self.is_wide = program.size > WIDE
        self.is_sparse = 0 < program.pairs.nnz < SPARSE_SHARE * program.size**2 / 2
        self.ranges = _ranges(space)
        near = setting.stays_near
        start = setting.starts[0]
        has_duals = near or relaxations_of(program).lp is not None
        has_duals |= program.row_count > MAX_DENSE_ROWS  # one more LP would take too long
        self.first_duals = self._laid_out(roof.duals) if has_duals else self.duals_at(start)
        self.updates_duals = program.pairs.nnz > 0 and 1 < program.row_count == space.dense_count
        self.updates_duals &= program.rows.nnz <= MAX_UPDATED and not near
        self.weight = level_weights(program, roof.split)
        dual = float(np.abs(roof.duals @ program.rows).sum() / self.weight.sum())
        self.ties: list[tuple[Sparse, Sparse]] = []  # for joining and for leaving the selection
        if clock.allows(10 * costs.ENTRY * program.pairs.nnz):
            if TIES_COST * program.pairs.nnz <= setting.work:
                clusters = map(compressed, cluster_ties(program, roof.level, dual))
                self.ties += [(each, each) for each in clusters]
            if (needs := prerequisites(program)) is not None:
                self.ties.append((compressed(needs), compressed(needs.T.tocsr())))

    def duals_at(self, point: SearchPoint) -> Duals:
        """The LP's duals for the objective's tangent at `point`."""
        return self._laid_out(row_duals(self.space.program, point.gains, self.clock))

    def _laid_out(self, duals: Floats) -> Duals:
        space = self.space
        dense = (duals * space.units)[space.order[: space.dense_count]]
        return Duals(duals @ space.program.rows, dense)


def _ranges(space: SearchSpace) -> Ranges:
    program = space.program
    counting = (np.ptp(space.dense, axis=1) == 0).sum()
    if space.dense_count > 1 and counting < space.dense_count:
        if np.any(program.pairs.data < 0):
            return RUGGED
        return SEVERAL_BUDGETS if program.pairs.nnz else LINEAR
    return CARDINALITY if counting == program.row_count else OTHER
