"""What the chains know about a program: where its margin lies, and which styles suit it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..bounds.cut import Cut, level_weights
from ..bounds.prices import row_prices
from ..running import costs
from ..running.clock import Clock
from ..support.arrays import Floats, Sparse, compressed
from .bundles import cluster_ties, prerequisites
from .core import Landscape, Point

WIDE = 2000  # with more variables, the chains improve different regions and we merge their work
SPARSE_SHARE = 0.03  # of all possible pairs
MOST_REPRICED = 20_000  # entries of the rows; a larger LP is solved once and not in every round


class Menu(NamedTuple):
    """Each tabu run draws one of each. No single setting is best on all kinds of problem."""

    sizes: tuple[int, ...]
    breadths: tuple[int, ...]
    tenures: tuple[int, ...]
    rises: tuple[float, ...]
    falls: tuple[float, ...]
    credits: tuple[float, ...]


# Feasible points near the optimum are rare with several dense rows. Short tenures keep the search
# close to the margin, and a steep fall sends it straight back across the limits.
SEVERAL_BUDGETS = Menu((96, 128, 256), (4, 8), (1, 2, 4), (0.03, 0.1), (0.3, 0.5), (0.0, 0.3, 0.6))
# Without pairs, the prices say much more about which items are in doubt.
LINEAR = SEVERAL_BUDGETS._replace(sizes=(32, 48, 64, 96), rises=(0.02, 0.05))
OTHER = Menu(
    (64, 128, 256, 512), (2, 4, 8), (2, 4, 8, 16), (0.05, 0.2), (0.05, 0.2), (0.0, 0.0, 0.5)
)
# Signed pairs make a rugged landscape of their own, in which the rows may not even bind.
RUGGED = SEVERAL_BUDGETS._replace(tenures=(2, 4, 8, 16, 24), falls=(0.1, 0.3), sizes=(128, 256))
# A row that only counts items gives no hint about which are in doubt.
CARDINALITY = OTHER._replace(
    sizes=(256, 512), breadths=(1, 2, 4), tenures=(4, 8, 16, 24), credits=(0.0,)
)


class Prices(NamedTuple):
    of_items: Floats
    of_dense_rows: Floats


class Guide:
    def __init__(self, landscape: Landscape, cut: Cut, start: Point, clock: Clock) -> None:
        program = landscape.program
        self.landscape, self.clock, self.level = landscape, clock, cut.level
        self.is_wide = program.size > WIDE
        self.is_sparse = 0 < program.pairs.nnz < SPARSE_SHARE * program.size**2 / 2
        self.menu = _menu(landscape)
        self.first_prices = self.prices_at(start)
        self.reprices = program.pairs.nnz > 0 and 1 < program.row_count == landscape.dense_count
        self.reprices &= program.rows.nnz <= MOST_REPRICED
        self.weight = level_weights(program, cut.split)
        price = float(np.abs(cut.prices @ program.rows).sum() / self.weight.sum())
        self.ties: list[tuple[Sparse, Sparse]] = []  # for joining and for leaving the selection
        if clock.allows(costs.finding_ties(program)):
            for clusters in map(compressed, cluster_ties(program, cut.level, price)):
                self.ties.append((clusters, clusters))
            if (needs := prerequisites(program)) is not None:
                self.ties.append((compressed(needs), compressed(needs.T.tocsr())))

    def prices_at(self, point: Point) -> Prices:
        """The LP's prices for the objective's tangent at `point`."""
        landscape = self.landscape
        prices = row_prices(landscape.program, point.gains, self.clock)
        dense = (prices * landscape.units)[landscape.order[: landscape.dense_count]]
        return Prices(prices @ landscape.program.rows, dense)


def _menu(landscape: Landscape) -> Menu:
    program = landscape.program
    counting = (np.ptp(landscape.dense, axis=1) == 0).sum()
    if landscape.dense_count > 1 and counting < landscape.dense_count:
        if np.any(program.pairs.data < 0):
            return RUGGED
        return SEVERAL_BUDGETS if program.pairs.nnz else LINEAR
    return CARDINALITY if counting == program.row_count else OTHER
