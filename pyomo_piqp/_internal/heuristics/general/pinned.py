"""Short runs of the general search from a good point, with some columns held at given values.

A column is *pinned* by a reward that outweighs everything else. So hundreds of runs with different
pins share one layout, and the dual values and the temperature that one free run has found.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...methods import Methods
from ...runtime.arrays import Ints, Mask, selection
from ...runtime.caching import cached_property
from ...runtime.clock import Clock
from ...runtime.sparse import Matrix
from ...solvers.duals import row_duals
from ...structure.decisions import NONE
from ...structure.program import Program
from ..heuristic import Setting
from ..search_space import SearchSpace
from .race import Ending, RunPlan
from .runner import Runner


class PinnedTuning:
    reward = 1e3  # of a pin, in the largest gains of a column
    max_whole = 1000  # decisions. With more, moves begin only in a core around the pins
    neighbours = 60  # of the pins, by pairs and short rows, in such a core
    substitutes = 120  # further decisions in it, which share a row with them and change cheaply
    hops = 3  # from the pins, at most, to find those neighbours


class PinnedRun(NamedTuple):
    """What one run is to do. It pickles."""

    start: Mask
    columns: Ints  # of the program, which are pinned
    values: Mask
    to_beat: float  # the value of the best known point with those pins, for an ambitious regime
    plan: RunPlan
    firm: Ints  # columns of the program in which no move begins
    ending: Ending | None  # of a free run in the same regime
    work: float
    seed: tuple[int, ...]


class PinnedSearch(Runner):
    """Threads may make its runs side by side."""

    def __init__(self, program: Program, x: Mask, clock: Clock) -> None:
        """Lay out a program. The good point x gives the reduced costs by which cores are chosen."""
        space = SearchSpace(program)
        super().__init__(Setting(space, [space.point(x)], clock, Methods([])))
        self.place_of = np.full(program.size, NONE, dtype=np.int64)
        self.place_of[self.model.places] = np.arange(self.model.size)

    def is_decision(self, column: int) -> bool:
        """Return whether moves change this column of the program, and it follows no others."""
        place = self.place_of[column]
        return bool(place != NONE and self.arrangement.is_decision[place])

    def pinned(self, run: PinnedRun) -> tuple[Mask | None, Ending]:
        """Return the best feasible point of a run if there is one, and where its control ended."""
        arrangement = self.arrangement
        is_min_max = arrangement.maximum != NONE
        x = run.start.copy()
        if is_min_max:  # whose search takes the first feasible point, whatever its reward
            x[run.columns] = run.values
        rng = np.random.default_rng(run.seed)
        state = self.state_for(self.model.completed(x), run.plan, run.ending, run.work, rng)
        now = state.now
        places = self.place_of[run.columns]
        rewards = PinnedTuning.reward * self.largest_gain * np.where(run.values, 1.0, -1.0)
        state.slopes[places[places != NONE]] += rewards[places != NONE]
        unearned = rewards[x[run.columns] != run.values]
        now.to_beat = run.to_beat + float(np.abs(unearned).sum())
        layout = arrangement.layout
        first_moves = places[(places != NONE) & layout.is_movable[places]]
        state.core[: len(first_moves)] = first_moves
        state.changed_at[first_moves] = 0.0
        now.core_size = len(first_moves)
        decisions = layout.decisions.astype(np.int64)
        if len(decisions) > PinnedTuning.max_whole and len(first_moves):
            decisions = self._core_around(run.columns)
            now.rarer_count *= len(decisions) / len(layout.decisions)
        decisions = np.union1d(np.setdiff1d(decisions, self.place_of[run.firm]), first_moves)
        if len(decisions):
            layout = layout._replace(decisions=decisions.astype(np.uint32))

        if is_min_max:
            values = self.cool_by_targets(layout, state, np.inf)
        else:
            self.cool(layout, state, np.inf, now.length)
            values = state.best
        ending = Ending(float(now.temperature), state.dual, state.weight)
        return (self.selection_at(values) if now.best_value > -np.inf else None), ending

    def _core_around(self, columns: Ints) -> Ints:
        """Return the places of the pins, of their neighbours, and of their cheapest substitutes."""
        short_rows, rows, graph = self._links
        reached = selection(len(self.place_of), columns)
        nearness = reached.astype(float)
        for hop in range(PinnedTuning.hops):
            if np.count_nonzero(reached) > PinnedTuning.neighbours:
                break
            reached |= graph @ reached + (short_rows @ reached) @ short_rows > 0
            nearness += reached / (hop + 1)
        near = np.flatnonzero(reached)
        near = near[np.argsort(-nearness[near], kind="stable")[: PinnedTuning.neighbours]]
        shares_row = (rows @ selection(len(reached), columns)) @ rows > 0
        cheapest = self._by_reduced_cost[shares_row[self._by_reduced_cost]]
        places = self.place_of[np.append(near, cheapest[: PinnedTuning.substitutes])]
        found: Ints = places[(places != NONE) & self.arrangement.layout.is_movable[places]]
        return found

    @cached_property
    def _links(self) -> tuple[Matrix, Matrix, Matrix]:
        """The patterns of the short rows, of all rows, and of the pairs."""
        program = self.space.program
        rows = abs(program.rows).sign()
        is_short = np.diff(rows.indptr) <= PinnedTuning.neighbours
        return rows[np.flatnonzero(is_short)], rows, abs(program.neighbours).sign()

    @cached_property
    def _by_reduced_cost(self) -> Ints:
        """The columns, by what changing each would cost at the good point and the rows' duals."""
        program = self.space.program
        gains = self.start.gains
        reduced_costs = gains - row_duals(program, gains, self.clock) @ program.rows
        return np.argsort(np.where(self.start.x, 1, -1) * reduced_costs, kind="stable")
