"""One chain of the search: choose a core and a style at random, run the tabu search, move on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from ..running import costs
from ..support.arrays import Floats
from .bundles import bundled, most_doubtful, singles, with_companions
from .core import Bundles, Point
from .guide import Guide
from .tabu import Style, move_work, tabu_search

Choice = TypeVar("Choice")

RUN_WORK = 3e6  # the most for one tabu run, which is how often a chain looks at the clock
PATIENCE = (4, 12)  # moves without progress, per core variable
KICKS = (0.0, 0.05, 0.2)  # random flips, per core variable
BLURS = (0.1, 0.4, 1.0)  # noise in the choice of a core, relative to the doubt at its edge
BUNDLE_SIZES = (4, 16, 64)
MOST_BUNDLES = 96  # in one core; they stand for several times as many items
BY_LEVEL = 0.15  # how often a core is chosen by the cut's levels and not by the current gains
FADE, LEAST_ODDS = 0.7, 0.12  # a kind of core is drawn less often while it brings no progress
LEAST_SINGLE_ODDS = 4 * LEAST_ODDS  # a core of single items suits every program


class Chain:
    def __init__(self, guide: Guide, start: Point, rng: np.random.Generator) -> None:
        self.guide, self.rng = guide, rng
        self.current = self.best = start
        self.prices = guide.first_prices
        self.work_left, self.run_work = 0.0, RUN_WORK
        self.odds = {
            "single": 1.0,
            "cascade": float(guide.is_sparse),
            "bundle": float(bool(guide.ties)),
        }

    def restart(self, point: Point) -> None:
        self.current = self.best = point

    def run(self, work: float, bound: float) -> None:
        """Spend `work`, unless the bound is reached or the time is up."""
        self.work_left += work
        if self.guide.reprices and self.work_left > 2 * costs.LP_CALL:
            self.prices = self.guide.prices_at(self.current)
            self.work_left -= costs.LP_CALL
        closing = costs.closing(self.guide.landscape.program)
        while self.work_left > 0 and self.guide.clock.allows(RUN_WORK + closing):
            if self.best.value >= bound and not self.best.violation:
                return
            self.work_left -= self._step()

    def _step(self) -> float:
        """One tabu run. Return the work that it took."""
        landscape, menu, point = self.guide.landscape, self.guide.menu, self.current
        totals = np.cumsum(list(self.odds.values()))
        drawn = np.searchsorted(totals, self.rng.random() * totals[-1], side="right")
        kind = list(self.odds)[drawn]
        bundles = self._choose_core(min(self._pick(menu.sizes), len(point.x)), kind)
        core = landscape.fold(point, bundles, self.prices.of_dense_rows)
        size, breadth = len(core.linear), self._pick(menu.breadths)
        per_move = move_work(core, breadth)
        style = Style(
            moves=int(self.run_work / per_move) + 20,
            patience=self._pick(PATIENCE) * size,
            breadth=breadth,
            tenure=max(min(self._pick(menu.tenures), size // 3), 1),
            kicks=int(self._pick(KICKS) * size),
            rise=self._pick(menu.rises),
            fall=self._pick(menu.falls),
            credit=self._pick(menu.credits),
            seed=int(self.rng.integers(2**62)),
        )
        flips, moves = tabu_search(core, style)
        found = landscape.flipped(point, bundles.items[flips[bundles.variable]])
        if found.beats(self.best):
            self.best, self.odds[kind] = found, 1.0
        else:
            least = LEAST_SINGLE_ODDS if kind == "single" else LEAST_ODDS
            self.odds[kind] = max(FADE * self.odds[kind], least)
        # Walking on to worse points finds other basins, but on a wide problem the losses add up.
        wanders = not self.guide.is_wide and (not found.violation or self.best.violation > 0)
        if wanders or not point.beats(found):
            self.current = found
        return moves * per_move + landscape.fold_work(bundles, core)

    def _choose_core(self, size: int, kind: str) -> Bundles:
        guide, point, landscape = self.guide, self.current, self.guide.landscape
        by_level = kind == "bundle" or (
            landscape.program.row_count == 1 and self.rng.random() < BY_LEVEL
        )
        scale = np.where(point.x, 1.0, -1.0) / guide.weight ** self._pick((0, 0.5, 1))
        if by_level and landscape.program.is_piqp:
            doubt = self._blurred(np.where(point.x, guide.level, -guide.level), size)
        else:
            doubt = self._blurred(scale * (point.gains - self.prices.of_items), size)
            if kind == "cascade" and size < len(doubt) / 2:
                self._cascade(doubt, scale, size)
        if point.violation:
            violated = landscape.excess(point.load)[landscape.dense_count :] > 0
            involved = landscape.sparse_columns @ violated.astype(float) != 0
            doubt = np.argsort(np.argsort(doubt)) - float(len(doubt)) * involved
        if kind == "bundle":
            seeds = most_doubtful(doubt, 8 * size)
            alone = self.rng.random(len(seeds)) < self._pick((0.0, 0.3))
            joining, leaving = self._pick(guide.ties)
            sizes = np.where(alone, 1, self._pick(BUNDLE_SIZES))
            return bundled(joining, leaving, point.x, seeds, sizes, min(size, MOST_BUNDLES))
        seeds = most_doubtful(doubt, size)
        if landscape.sparse.nnz and size < landscape.program.size:
            return with_companions(landscape, point, seeds, int(self.rng.integers(2**30)))
        return singles(seeds)

    def _cascade(self, doubt: Floats, scale: Floats, size: int) -> None:
        """Flip some doubtful items on trial, and put in doubt those that would then follow.

        In a sparse graph the most doubtful items hardly touch, so a core of just those has no
        moves that pay only together.
        """
        trial, count = self.current, max(size // 5, 1)
        pool = most_doubtful(doubt, self._pick((2, 8, 24)) * count)
        wave = self.rng.choice(pool, count, replace=False)
        for _ in range(3):
            before, trial = trial, self.guide.landscape.flipped(trial, wave)
            shift = scale * (trial.gains - before.gains)
            doubt += np.minimum(shift, 0)
            doubt[wave] = -np.inf
            wave = most_doubtful(np.where((shift < 0) & (doubt > -np.inf), doubt, np.inf), count)
        doubt[wave] = -np.inf
        np.maximum(doubt, -1e100, out=doubt)

    def _blurred(self, doubt: Floats, size: int) -> Floats:
        """Add noise on the scale of the doubt at the core's edge, so that cores differ."""
        sizes = np.abs(doubt)
        edge = np.partition(sizes, size - 1)[size - 1] or sizes.mean() or 1.0
        return doubt + self._pick(BLURS) * edge * self.rng.standard_normal(len(doubt))

    def _pick(self, choices: Sequence[Choice]) -> Choice:
        return choices[int(self.rng.random() * len(choices))]
