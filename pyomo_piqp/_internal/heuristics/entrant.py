"""One heuristic in a competition: its rounds, and how well it has done in them."""

from __future__ import annotations

import math

from ..structure.program import Program
from .heuristic import Heuristic
from .local.guide import WIDE
from .search_space import SearchPoint

NO_RANK = math.inf, math.inf  # behind that of any point


class RoundsTuning:
    max_workers = 16  # at any effort
    equal_rounds = 6  # for a heuristic that carries on from round to round
    max_round_work = 1.5e8  # per worker, in an equal or a first round, so that answers come early
    # The others start each run afresh. A short one tells what works, and a long one does best.
    growing_rounds = (0.03, 0.07, 0.15, 0.25, 0.5)
    wide_rounds = (0.06, 0.94)  # a wide program needs all the work for one run,
    wide_workers = 2  # and so has fewer workers too


class Entrant:
    """A kind of heuristic, which is only made when it first runs."""

    def __init__(self, kind: type[Heuristic], program: Program, effort: float) -> None:
        self.kind = kind
        self.promise = kind.promise(program)  # before any other has added to what is known
        self.is_wide = kind.decision_count(program) > WIDE and not (kind.rounds or kind.carries_on)
        workers = RoundsTuning.wide_workers if self.is_wide else kind.workers
        more = max(math.sqrt(effort), 1) if workers > 1 else 1  # a lone worker would only repeat
        self.workers = int(min(workers * more, RoundsTuning.max_workers))
        self.heuristic: Heuristic | None = None
        self.best: SearchPoint | None = None  # of its last round, or else where that began
        self.rank = NO_RANK  # of the best point that it has found by itself
        self.has_paid = False  # whether it has ever improved on the best point of all
        self.given = 0.0  # work, in all its rounds
        self.last_round = 0.0  # and in the last one
        self.gain = 0.0  # of that round over the best point. Infinite for a first feasible one

    def rounds(self, work: float) -> list[float]:
        """Return how it would best divide so much work into rounds."""
        tuning = RoundsTuning
        most = self.workers * tuning.max_round_work
        if self.kind.rounds:
            return [share * work for share in self.kind.rounds]
        if self.kind.carries_on:
            count = max(tuning.equal_rounds, math.ceil(work / most))
            return [work / count] * count
        shares = tuning.wide_rounds if self.is_wide else tuning.growing_rounds
        rounds = [share * work for share in shares]
        while rounds[0] > most:
            rounds[:1] = [rounds[0] / 3, rounds[0] * 2 / 3]
        return rounds
