"""The program on which the short runs search, and the way between its points and the model's.

A model with continuous columns is searched in its projection (`heuristics/mixed/projection.py`).
That gets a new cut whenever a run has been misled, and is then laid out again.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...heuristics.general.pinned import PinnedSearch
from ...heuristics.mixed.projection import Projection
from ...ledger.ledger import Ledger
from ...model.model import Point
from ...presolve import lossless_presolve
from ...presolve.reductions import redundant_rows
from ...runtime.arrays import FREE, Ints, Mask
from ...solve.mixed.component import has_few_lp_columns
from ...structure.mixed.boxing import boxed_for_search
from ...structure.program import Program
from ...structure.propagation import NO_ROW, propagate

NOT_THERE = -1  # in place of a column that presolve has fixed


class TerrainTuning:
    probes = 24  # random points near the plan, at which the projection gets its first cuts
    probe_moves = 0.08  # the most that a probe changes, as a share of the binaries
    misled = 1e-5  # of a value, by which the projection may promise more without needing a cut
    worst_loss = 10.0  # times the plan's size. It limits the columns that have no bound otherwise


class Terrain:
    def __init__(self, original: Program, ledger: Ledger, plan: Point) -> None:
        """Lay out a model's normal form for runs that start near `plan`."""
        self.original = original
        self.ledger = ledger
        self.plan = plan
        self.projection: Projection | None = None
        self.is_stale = False  # whether the projection has cuts that the search lacks
        self.search: PinnedSearch | None = None  # unless the model does not suit it
        if original.mixed is None:
            self._lay_out(lossless_presolve(original))
        elif has_few_lp_columns(original):
            self.projection = Projection(original.mixed, ledger.clock)
            self._probe(self.projection)
            self.renew()

    @property
    def program(self) -> Program:
        assert self.search is not None
        return self.search.space.program

    def renew(self) -> float:
        """Lay the projection out again, with all of its cuts. Return the work that this takes."""
        assert self.projection is not None
        self.is_stale = False
        projected = self.projection.projected()
        cutoff = -TerrainTuning.worst_loss * abs(self.ledger.value)
        encoding = self.ledger.source.model.encoding
        program = None if projected.needs_lp else boxed_for_search(projected, cutoff, encoding)
        if program is None:
            return 0.0
        if program.continuous_count:
            self._lay_out(redundant_rows.apply(program))
        else:
            self._lay_out(replace(lossless_presolve(program), integral=False))
        return PinnedSearch.least_work(program)

    def point_of(self, x: Mask, reversal: tuple[int, bool] | None) -> Point | None:
        """Return the model's point for one of the program, or None if no continuous values fit.

        The `reversal` is a column of the model with the value that it is then given.
        """
        selection = self.program.point_of(x).x[: len(self.plan.x)]
        if reversal is not None:
            selection[reversal[0]] = reversal[1]
        return self.completed(selection, None if self.projection is None else self.program.value(x))

    def completed(self, selection: Mask, promised: float | None = None) -> Point | None:
        """Return a selection with its best continuous values, or None if none fit.

        If the projection has `promised` a higher value for it, that gets a cut.
        """
        if self.ledger.completer is None:
            return Point(selection)
        y, value, _ = self.ledger.completer.complete(selection)
        if promised is not None and self.projection is not None:
            is_misled = y is None or value < promised - TerrainTuning.misled * abs(value)
            self.is_stale |= is_misled and self.projection.add_cuts(selection)
        continuous_count = self.ledger.source.model.size - len(selection)
        return None if y is None else Point(selection, y[:continuous_count])

    def pins_for(self, column: int, value: bool) -> tuple[Ints, Mask]:
        """Return the program's columns to pin, and their values, for a column of the model.

        One that only follows others also pins those that the rows then force.
        """
        assert self.search is not None
        columns = np.array([column])
        values = np.array([value])
        if self.places[column] == NOT_THERE or not self.search.is_decision(self.places[column]):
            assignment = np.full(self.original.size, FREE)
            assignment[column] = value
            rest = self.original.restrict(assignment)
            forcing = propagate(rest)
            is_forced = (forcing.assignment != FREE) & (forcing.conflict == NO_ROW)
            columns = np.append(columns, rest.columns[is_forced])
            values = np.append(values, forcing.assignment[is_forced] == 1)
        is_there = self.places[columns] != NOT_THERE
        return self.places[columns[is_there]], values[is_there]

    def _lay_out(self, program: Program) -> None:
        if program.size and PinnedSearch.can_run(program):
            self.search = PinnedSearch(program, program.part_of(self.plan), self.ledger.clock)
            self.places = np.full(program.postsolve.binary_count, NOT_THERE)
            self.places[program.columns] = np.arange(program.size)

    def _probe(self, projection: Projection) -> None:
        rng = np.random.default_rng(int(self.ledger.options.seed))
        x = self.plan.x
        projection.add_cuts(x)
        for _ in range(0 if projection.is_exact else TerrainTuning.probes):
            is_moved = rng.random(len(x)) < TerrainTuning.probe_moves * rng.random()
            projection.add_cuts(np.where(is_moved, rng.random(len(x)) < x.mean(), x))
