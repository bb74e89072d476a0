"""Find out at run time which heuristics work on a program, and give the work to those.

Each heuristic that can run is an entrant. Its promise decides only when it starts, and with how
much work. A *racer* finds its own answer, and an *improver* works on the best answer so far.

1. The opening. The most promising racers, the *favourites*, each do a part of their work.
2. The trials. Unless the gap is small, each other entrant gets a short run.
3. The final. The racer with the best answer of its own gets most of the work, and the next best
   gets the rest, unless it is a clear loser. The promising improvers follow.
4. The extension. While some entrant still pays, the one that pays best goes on, up to a limit.

Racers share no points until the final, so that each is judged by what it has found itself.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..heuristics.entrant import Entrant
from ..heuristics.heuristic import Setting
from ..heuristics.portfolio import Portfolio, Turn
from ..ledger.ledger import Ledger
from ..methods import Promise
from ..runtime.arrays import Mask
from .standings import Standings

SMALL_GAP = 0.01  # no method can gain more than this, so none needs a trial


class CompetitionTuning:
    # All amounts of work are in usual searches.
    opening = 0.25  # of a favourite's rounds
    trials = 0.15  # for all of them together, of the work that is planned
    late_trials = 0.15  # of an extension, since the answer is then in doubt
    retrial = 4.0  # times all that an entrant has had, from which trials include it again
    set_up = 0.5  # of the least work of a heuristic, that goes into making it
    caution = 3.0  # times that least work, for which a time limit must leave room
    runner_up = 0.25  # of the final
    max_rising = 3.0  # in all, while the answer is rising
    max_patient = 4.0  # in all, where a patient heuristic does best
    patience = 10.0  # times the work that the best answer took, after which it ends all the same
    second_chance = 0.8  # for a patient favourite, whose first runs may have been too short
    wide_gap = 0.03  # from which slow improvers, and a leader that is not patient, get more
    patient_gap = 0.001  # below which no patience is called for
    winners_weight = 3.0  # its part of the rounds, against each other's, while nobody gains
    min_extension = 0.1  # for one more round


@dataclass(frozen=True)
class Allotment:
    """What one call of the competition may spend."""

    work: float  # of a usual search
    may_extend: bool = False
    improvers: Promise | None = Promise.GOOD  # the least for which an improver gets its share
    enough_gap: float = 0.0  # at which it ends


class Competition:
    """The entrants for one program, with their records."""

    def __init__(self, setting: Setting, ledger: Ledger) -> None:
        self.ledger = ledger
        self.program = setting.program
        self.portfolio = Portfolio(setting, ledger)
        self.standings = Standings(self.portfolio)
        self.allotment = Allotment(0.0)
        self.given = 0.0  # work, in this call
        self.improved_at = 0.0  # how much of that had gone when the best answer was found
        self.is_rising = False  # whether the answer still was when the work ran out

    def run(self, allotment: Allotment) -> None:
        """Go through the four stages. A later call goes on with the entrants as they stand."""
        self.allotment = allotment
        self.given = 0.0
        self.portfolio.catch_up()
        is_first = not any(each.given for each in self.standings.racers)
        early = allotment.work  # by which the stages before the final are measured
        if is_first:  # at a high effort, a time limit should not strike before the final
            early /= math.sqrt(max(self.ledger.options.effort, 1))
        with self.portfolio.threaded():
            if is_first:
                self._open(early)
            self._hold_trials(CompetitionTuning.trials * early, is_shared=not is_first)
            self._hold_final(is_first)
            self._run_improvers()
            if allotment.may_extend:
                self._extend()
        self.is_rising = self._goes_on() and any(
            map(self.standings.is_rising, self.standings.have_run())
        )

    def best_points(self) -> list[Mask]:
        """Return the best point of all if it is feasible."""
        best = self.portfolio.best
        return [] if best.violation else [best.x]

    def _goes_on(self) -> bool:
        return self._is_open() and not self.portfolio.agrees

    def _is_open(self) -> bool:
        return self.ledger.open and not self.ledger.gap < self.allotment.enough_gap

    def _play(self, turns: list[Turn]) -> None:
        before = self.portfolio.best
        self.portfolio.play(turns)
        self.given += sum(turn.work for turn in turns)
        if self.portfolio.best is not before or before.violation:
            self.improved_at = self.given

    def _play_rounds(self, entrant: Entrant, workers: int, rounds: list[float]) -> None:
        for work in rounds:
            if self._goes_on():
                self._play([Turn(entrant, workers, work, is_shared=True)])

    def _open(self, usual: float) -> None:
        """Have each favourite play its first rounds. Those of one role share its work."""
        for entrant in self.standings.favourites:
            if self.given and not self._has_time_to_make([entrant]):
                continue
            rivals = sum(each.kind.role is entrant.kind.role for each in self.standings.favourites)
            workers = max(entrant.workers // rivals, min(entrant.workers, 2))
            share = entrant.kind.share / rivals
            for work in _split(entrant.rounds(share * usual))[0]:
                is_due = not entrant.given and self._is_open() and self.ledger.gap >= SMALL_GAP
                if is_due or self._goes_on():
                    self._play([Turn(entrant, workers, work, is_shared=False)])

    def _hold_trials(self, work: float, is_shared: bool) -> None:
        """Share some work among short runs of the entrants that have had little or none.

        One that needs more for a meaningful run waits until the competition has more to give.
        """
        if not self._is_open() or self.ledger.gap < SMALL_GAP:
            return
        waiting = [each for each in self.standings.racers if each is not self.standings.leader()]
        waiting += [each for each in self.standings.improvers if not self._is_entitled(each)]
        needs = {each: each.kind.least_work(self.program) for each in waiting}
        waiting = [
            each
            for each in waiting
            if max(needs[each], CompetitionTuning.retrial * each.given) <= work
        ]
        waiting.sort(key=lambda each: (each.given, -each.promise))
        tried: list[Entrant] = []
        for entrant in waiting:
            if needs[entrant] <= work and self._has_time_to_make([*tried, entrant]):
                tried.append(entrant)
                work -= needs[entrant]
        if not tried:
            return
        turns = []
        for entrant in tried:
            workers = min(entrant.workers, 2) if len(tried) == 1 else 1
            shares_best = is_shared or entrant in self.standings.improvers
            set_up = CompetitionTuning.set_up * needs[entrant] * (entrant.heuristic is None)
            self.given += set_up
            run = needs[entrant] - set_up + work / len(tried)
            turns.append(Turn(entrant, workers, run, shares_best))
        self._play(turns)

    def _has_time_to_make(self, entrants: list[Entrant]) -> bool:
        """Return whether the time limit allows for making these, which cannot be interrupted."""
        new = [each for each in entrants if each.heuristic is None]
        work = sum(each.kind.least_work(self.program) for each in new)
        return self.ledger.clock.allows(CompetitionTuning.caution * work)

    def _hold_final(self, is_first: bool) -> None:
        """Share what is left of a usual search between the two best racers."""
        if (leader := self.standings.leader()) is None:
            return
        self.standings.winner = leader
        work = max(self.allotment.work - self.given, self.allotment.work / 2)
        finalists = [(leader, leader.workers, work)]
        if (second := self.standings.runner_up()) is not None:
            is_upset = second.promise > leader.promise
            part = work * (0.5 if is_upset else CompetitionTuning.runner_up)
            finalists = [
                (leader, leader.workers, work - part),
                (second, min(second.workers, 2), part),
            ]
        for entrant, workers, work in finalists:
            rounds = entrant.rounds(work)
            rest = _split(rounds)[1]
            if is_first and entrant in self.standings.favourites and rest:
                factor = work / sum(rest)
                rounds = [each * factor for each in rest]
            self._play_rounds(entrant, workers, rounds)

    def _run_improvers(self) -> None:
        """Give each promising improver half of its share, and the rest if it has paid by then."""
        for entrant in filter(self._is_entitled, self.standings.improvers):
            rounds = entrant.rounds(entrant.kind.share * self.allotment.work)
            first_half = math.ceil(len(rounds) / 2)
            self._play_rounds(entrant, entrant.workers, rounds[:first_half])
            if entrant.has_paid or self.portfolio.best.violation:
                self._play_rounds(entrant, entrant.workers, rounds[first_half:])

    def _extend(self) -> None:
        """Give further rounds to whoever pays best. The others get their trials first."""
        tuning = CompetitionTuning
        usual = self.allotment.work
        has_held_trials = False
        while self._goes_on():
            left = {
                each: self._limit_for(each) * usual - self.given
                for each in self.standings.have_run()
            }
            ready = [each for each in left if left[each] >= tuning.min_extension * usual]
            entrant = max(ready, key=self._claim, default=None)
            if (slow := self._slow_starter()) is not None:
                self._play_beside(slow, entrant or self.standings.leader())
            elif entrant is None:
                return
            elif not has_held_trials:
                self._hold_trials(tuning.late_trials * left[entrant], is_shared=True)
                has_held_trials = True
            else:
                work = max(2 * entrant.last_round, 2 * tuning.min_extension * usual)
                if entrant.kind.carries_on:
                    work = min(work, usual / 2)
                is_last = left[entrant] < 1.5 * work
                self._play_rounds(entrant, entrant.workers, [left[entrant] if is_last else work])

    def _slow_starter(self) -> Entrant | None:
        """Return an improver that is worth its long first run, since the gap is still wide."""
        tuning = CompetitionTuning
        left = tuning.max_patient * self.allotment.work - self.given
        if self.ledger.gap < tuning.wide_gap:
            return None
        for entrant in self.standings.improvers:
            is_hopeful = entrant.kind.is_slow_to_start and entrant.promise >= Promise.FAIR
            if is_hopeful and entrant.given < self._long_run(entrant) <= left:
                return entrant
        return None

    def _long_run(self, entrant: Entrant) -> float:
        return max(entrant.kind.least_work(self.program), entrant.kind.share * self.allotment.work)

    def _play_beside(self, slow: Entrant, other: Entrant | None) -> None:
        """Run an entrant that has one worker, and another one on the rest of the threads."""
        work = self._long_run(slow)
        turns = [Turn(slow, 1, work, is_shared=True)]
        if other is not None and other is not slow:
            turns.append(Turn(other, 1, min(work, self.allotment.work), is_shared=True))
        self._play(turns)

    def _limit_for(self, entrant: Entrant) -> float:
        """Return the work of the whole competition, up to which an entrant may go on."""
        tuning = CompetitionTuning
        usual = self.allotment.work
        limit = tuning.max_rising if self.standings.is_rising(entrant) else 0.0
        if self._deserves_patience(entrant):
            limit = max(limit, tuning.patience * self.improved_at / usual)
        is_favourite = entrant in self.standings.favourites
        if is_favourite and entrant.kind.is_patient and self.ledger.gap >= SMALL_GAP:
            limit = max(limit, tuning.second_chance + (self.given - entrant.given) / usual)
        return min(limit, tuning.max_patient)

    def _deserves_patience(self, entrant: Entrant) -> bool:
        """Return whether an entrant may go on after rounds in which it has gained nothing."""
        standings = self.standings
        gap = self.ledger.gap
        is_leader = entrant is standings.leader()
        if gap < CompetitionTuning.patient_gap:
            return False
        if entrant.kind.is_patient:
            has_done_well = is_leader or entrant.gain > 0
            is_expected = self._is_entitled(entrant) and (
                entrant.has_paid or not self._has_patient_leader()
            )
            return has_done_well or is_expected or self.portfolio.best.violation > 0
        # Whoever has beaten such a heuristic on its own ground gets no less than that.
        has_patient_rival = any(each.kind.is_patient for each in standings.favourites)
        return (
            standings.is_contender(entrant)
            and has_patient_rival
            and gap >= CompetitionTuning.wide_gap
        )

    def _has_patient_leader(self) -> bool:
        leader = self.standings.leader()
        return leader is not None and leader.kind.is_patient

    def _claim(self, entrant: Entrant) -> tuple[float, float]:
        """Return a key that is largest for the entrant whose turn it is in the extension."""
        weight = CompetitionTuning.winners_weight if entrant is self.standings.winner else 1.0
        return self.standings.payoff(entrant), -entrant.given / weight

    def _is_entitled(self, entrant: Entrant) -> bool:
        """Return whether it is an improver that gets its share without a trial."""
        if self.allotment.improvers is None and self.ledger.point is not None:
            return False
        least = (
            Promise.POOR if not self.standings.racers else self.allotment.improvers or Promise.GOOD
        )
        return entrant in self.standings.improvers and entrant.promise >= least


def _split(rounds: list[float]) -> tuple[list[float], list[float]]:
    """Return the rounds of the opening, which are at least one, and the others."""
    done = np.cumsum(rounds)
    count = max(int(np.searchsorted(done, (CompetitionTuning.opening + 1e-9) * done[-1])), 1)
    return rounds[:count], rounds[count:]
