"""The heuristics as one component. Their portfolio shares its work between them."""

from __future__ import annotations

import math

from ..running import shares
from ..search.portfolio import Portfolio
from .component import Component

LEAST_WEIGHT = 0.1  # beside a tree that closes its gap, the answer is seldom what is missing
HOPELESS_GAP = 0.3  # within a time limit, the nearer the gap is to this, the less a proof is worth
STILL_RISING = (
    "The answer was still improving when the effort ran out. "
    "To go on, pass a higher effort, or rel_gap=0 with a time_limit."
)


class Search(Component):
    portfolio: Portfolio

    def is_due(self) -> bool:
        """Again, if another component has found the first feasible point."""
        return not self.turns or (self.turns == 1 and self._was_overtaken)

    @property
    def _was_overtaken(self) -> bool:
        return self.portfolio.best.violation > 0 and self.ledger.x is not None

    def share(self) -> float:
        return self.options.effort * shares.search_work(self.state.program)

    def weight(self) -> float:
        ledger, portfolio = self.ledger, self.portfolio
        if not ledger.clock.allows(portfolio.least_work):
            return 0.0
        if portfolio.agrees or math.isinf(ledger.clock.limit):
            return LEAST_WEIGHT
        return LEAST_WEIGHT + min(ledger.gap / HOPELESS_GAP, 1.0) ** 2

    def run(self, work: float) -> None:
        state, ledger = self.state, self.ledger
        with ledger.stage("search"):
            if not self.turns or self._was_overtaken:
                self.portfolio = Portfolio(state.program, state.roof, ledger, state.memory.x)
            self.portfolio.run(work, may_extend=not state.proves)
        if self.portfolio.is_rising and not (self.options.asks_for_gap or ledger.clock.expired):
            ledger.reservations.append(STILL_RISING)
