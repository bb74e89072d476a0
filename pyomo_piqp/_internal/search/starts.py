"""Points from which the search sets out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..approximation.greedy import fill
from ..normal.program import Program
from ..normal.propagation import dive
from ..running import costs
from ..running.clock import Clock
from ..support.arrays import Floats, Mask, selection
from .core import Landscape, Point


def starting_points(
    landscape: Landscape, known: list[Mask], level: Floats, clock: Clock
) -> list[Point]:
    """The best first."""
    points = [*known, *cut_points(landscape.program, level, clock)]
    return sorted(map(landscape.point, points), key=Point.rank)


def first_point(program: Program, empty: bool) -> Mask:
    """No items, or a quick choice by gain per weight when half of the others are chosen."""
    if empty:
        return selection(program.size)
    gains = program.gains(np.full(program.size, 0.5))
    return ranked_point(program, gains / program.combined_weight, gains >= 0)


def ranked_point(program: Program, score: Floats, wanted: Mask) -> Mask:
    """Take the wanted items from the best score down, then leave the others from the worst up."""
    order = np.argsort(-score)
    return dive(
        program, np.concatenate([order[wanted[order]], order[~wanted[order]][::-1]]), wanted
    )


def cut_points(program: Program, level: Floats, clock: Clock) -> Iterator[Mask]:
    """The minimum cuts on both sides of the budget, the smaller filled and the larger trimmed."""
    if not program.is_piqp:
        yield ranked_point(program, level, level >= 0)
        return
    lengths = np.diff(program.rows.indptr)
    if lengths.min() < lengths.max() / 4 and clock.allows(costs.greedy_fill(program)):
        # Short rows such as conflicts swamp the real budgets in the combined weight.
        weight = np.maximum((program.budget_shares * lengths**2.0) @ program.rows, 1e-100)
        yield fill(program, selection(program.size), clock, with_edges=True, weight=weight)
    margin = 1e-3 * np.abs(level).mean()
    for x in (level > margin, level > -margin):
        if clock.allows(costs.greedy_fill(program)):
            yield fill(program, _trimmed(program, x), clock)


def _trimmed(program: Program, x: Mask) -> Mask:
    """Drop the items with the least gain per weight, a few at a time, until the rest fit."""
    for _ in range(30):
        overload = (program.budget_shares * (program.rows @ x.astype(float))).max(initial=0)
        if overload <= 1:
            return x
        chosen = np.flatnonzero(x)
        ratio = (program.gains(x) / program.combined_weight)[chosen]
        count = 1 + int(0.3 * len(chosen) * (1 - 1 / overload))
        x = x & ~selection(program.size, chosen[np.argsort(ratio)[:count]])
    return dive(program, np.flatnonzero(x), x)
