"""Which variables a large neighbourhood frees. Each rule is told how many, and fixes the rest."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...methods import LP
from ...relaxations.on_demand import relaxations_of, solved_lp
from ...runtime.arrays import FREE, Floats, Ints, Mask, selection
from ...runtime.sparse import row_entries, sp, with_values
from ...structure.traits import has_few_long_rows, long_rows
from ..heuristic import Setting

Random = np.random.Generator


class RuleTuning:
    fractional = 0.02  # from 0 and from 1; a first-order method's values are not exact
    walk = 12  # steps, which reach far enough for a region of thousands
    noise = 0.15  # in the ranking by reduced costs, so that neighbourhoods differ
    min_released = 0.3  # of the most chosen items that a ruin gives up; it draws their number
    cost_weight = 0.3  # of that ranking, against how well an item fits into a ruin


class Rules:
    def __init__(self, setting: Setting) -> None:
        program = setting.program
        short = ~long_rows(program)  # a long row, such as a budget, makes no two variables near
        self.rows = abs(program.rows[np.flatnonzero(short)]).sign()
        self.columns = sp.csr_array(self.rows.T)
        self.pairs = with_values(program.neighbours, np.ones(program.neighbours.nnz))
        self.others = [start.x for start in setting.starts]  # good points, the latest last
        self.all: list[Callable[[Mask, int, Random], Ints]] = [self.region, self.crossover]
        self.relaxed = np.full(program.size, 0.5)
        self.cheapness = np.ones(program.size)
        if self.rows.nnz:
            self.all += [self.whole_rows, self.ruin]
        lp = relaxations_of(program).lp
        is_knapsack = has_few_long_rows(program) and not program.pairs.nnz
        if is_knapsack and setting.methods.allows(LP):  # whose small reduced costs make a core
            lp = solved_lp(program, setting.clock)
        if lp is not None:
            self.relaxed = lp.point.x[: program.size]
            losses = np.ptp(np.nan_to_num(lp.certificate.forced), axis=0)
            self.cheapness = 1 - np.argsort(np.argsort(losses, kind="stable")) / program.size
            self.all = [self.rins, self.rens, *self.all]

    def rins(self, x: Mask, count: int, rng: Random) -> Ints:
        """Where x and the LP disagree (Danna, Rothberg and Le Pape, 2005)."""
        return self._around(np.abs(self.relaxed - x) > RuleTuning.fractional, x, count, rng)

    def rens(self, x: Mask, count: int, rng: Random) -> Ints:
        """The best rounding of the LP's point (Berthold, 2014). It needs no feasible x."""
        is_fractional = np.abs(self.relaxed - 0.5) < 0.5 - RuleTuning.fractional
        if is_fractional.sum() > count:
            return self._around(is_fractional, x, count, rng)
        return self._around(is_fractional, self.relaxed > 0.5, count, rng)

    def crossover(self, x: Mask, count: int, rng: Random) -> Ints:
        """Where x and another good point differ (Rothberg, 2007)."""
        return self._around(x != self.others[rng.integers(len(self.others))], x, count, rng)

    def region(self, x: Mask, count: int, rng: Random) -> Ints:
        return _freeing(x, self._nearness(x, rng), count)

    def whole_rows(self, x: Mask, count: int, rng: Random) -> Ints:
        """Each further row shares a variable with one of those before."""
        score = np.zeros(len(x))
        reached = [int(rng.integers(self.rows.shape[0]))]
        for _ in range(count):
            members = row_entries(self.rows, reached[-1])[0]
            score[members] = np.maximum(score[members], 1 / len(reached))
            if np.count_nonzero(score) >= count:
                break
            members = row_entries(self.rows, reached[rng.integers(len(reached))])[0]
            reached.append(rng.choice(row_entries(self.columns, rng.choice(members))[0]))
        return _freeing(x, score + 1e-9 * rng.random(len(x)), count)

    def ruin(self, x: Mask, count: int, rng: Random) -> Ints:
        """Give up the chosen items of a region, and free those that could take their place best."""
        chosen = np.flatnonzero(x)
        share = min(2 * count / len(x), 1.0) ** 0.5 * rng.uniform(RuleTuning.min_released, 1.0)
        nearest = chosen[np.argsort(-self._nearness(x, rng)[chosen])]
        released = selection(len(x), nearest[: 2 + int(share * len(chosen))])
        is_open = self.rows @ released > 0
        fit = (self.columns @ is_open) / np.maximum(np.diff(self.columns.indptr), 1)
        score = fit**2 + RuleTuning.cost_weight * self._cheap(rng)
        return _freeing(x, np.select([released, x], [np.inf, 0.0], score), count)

    def _cheap(self, rng: Random) -> Floats:
        """In [0, 1], and high for a small reduced cost."""
        return self.cheapness * rng.uniform(1 - RuleTuning.noise, 1, len(self.cheapness))

    def _around(self, wanted: Mask, x: Mask, count: int, rng: Random) -> Ints:
        """A region of the `wanted` variables if they are too many. Else add small reduced costs."""
        if wanted.sum() > count:
            return _freeing(x, wanted + self._nearness(x, rng), count)
        return _freeing(x, wanted + self._cheap(rng), count)

    def _nearness(self, x: Mask, rng: Random) -> Floats:
        """In [0, 1]: where a short random walk from a chosen item is likely to end."""
        near = np.zeros(len(x))
        near[np.argmax(x + rng.random(len(x)))] = 1.0
        lengths = np.diff(self.rows.indptr)
        for _ in range(RuleTuning.walk):
            spread = self.columns @ (self.rows @ near / lengths) + self.pairs @ near / 2
            near = near + spread * rng.random(len(x))
        return near / near.max() + 1e-300 * rng.random(len(x))


def _freeing(x: Mask, score: Floats, count: int) -> Ints:
    assignment = x.astype(np.int64)
    assignment[np.argsort(-score, kind="stable")[:count]] = FREE
    return assignment
