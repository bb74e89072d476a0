"""How the entrants of a competition stand, by what each has found and gained so far."""

from __future__ import annotations

import math

from ..heuristics.entrant import NO_RANK, Entrant
from ..heuristics.portfolio import Portfolio
from ..methods import Promise, Role

CLEAR_LOSS = 0.03  # of the objective. A racer that is so far behind will hardly catch up
TRIFLING = 0.03  # of the gap. So little is only polishing, which any heuristic would have done
MAX_GAP = 0.1  # a wider gap says more about the bound than about the answer
RISING = 0.005  # of the objective: an answer that gains more as the work doubles is unfinished


class Standings:
    """Each heuristic that can run on a program, as a racer or as an improver."""

    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        program = portfolio.program
        methods = portfolio.ledger.methods
        effort = portfolio.ledger.options.effort

        def entrants_of(role: Role) -> list[Entrant]:
            kinds = methods.promising(role, program, Promise.POOR)
            return [Entrant(kind, program, effort) for kind in kinds]

        self.racers = entrants_of(Role.DUAL_SEARCH) + entrants_of(Role.LOCAL_SEARCH)
        self.improvers = entrants_of(Role.IMPROVEMENT)
        favoured = methods.most_promising(Role.DUAL_SEARCH, program, Promise.GOOD)
        favoured += methods.most_promising(Role.LOCAL_SEARCH, program)
        self.favourites = [each for each in self.racers if each.kind in favoured] or self.racers
        self.winner: Entrant | None = None  # the leader when the final began

    def have_run(self) -> list[Entrant]:
        """Return the entrants that have had some work."""
        return [each for each in self.racers + self.improvers if each.given]

    def ranked(self) -> list[Entrant]:
        """Return the racers that have run, the best first. Of equals, a favourite is first."""
        ran = [each for each in self.racers if each.rank != NO_RANK]
        return sorted(ran, key=lambda each: (each.rank, each not in self.favourites))

    def leader(self) -> Entrant | None:
        """Return the racer that has found the best point by itself, if any has run."""
        return next(iter(self.ranked()), None)

    def runner_up(self) -> Entrant | None:
        """Return the second racer, unless it is a clear loser or has only had a trial."""
        if len(ranked := self.ranked()) < 2:
            return None
        leader, second = ranked[:2]
        violation, loss = second.rank
        best = self.portfolio.best
        if violation or best.violation:
            return second if best.violation else None
        is_near = loss + best.value <= CLEAR_LOSS * self._objective_size()
        may_overtake = second in self.favourites and (is_near or second.promise > leader.promise)
        return second if may_overtake else None

    def is_contender(self, entrant: Entrant) -> bool:
        """Return whether a racer leads now, or did before the racers shared their points."""
        return entrant is self.leader() or entrant is self.winner

    def payoff(self, entrant: Entrant) -> float:
        """Return what an entrant's last round has gained for its work, unless that is trifling."""
        gap = min(self.portfolio.ledger.gap, MAX_GAP)
        is_trifling = entrant.gain <= TRIFLING * gap * self._objective_size()
        return 0.0 if is_trifling else entrant.gain / entrant.last_round

    def is_rising(self, entrant: Entrant) -> bool:
        """Return whether an entrant's last round gained much for each doubling of its work."""
        earlier = entrant.given - entrant.last_round
        doublings = math.log2(entrant.given / earlier) if earlier > 0 else 1.0
        return entrant.gain > RISING * self._objective_size() * doublings

    def _objective_size(self) -> float:
        """Return the size of the best objective value, in the program's unit."""
        scale = self.portfolio.ledger.scale
        return abs(scale.objective(self.portfolio.best.value) / scale.unit)
