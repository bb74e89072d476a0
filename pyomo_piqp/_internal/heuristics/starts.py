"""Points from which the search sets out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..paper.greedy import fill
from ..runtime.arrays import Floats, Ints, Mask, selection
from ..runtime.clock import Clock
from ..structure import step_costs
from ..structure.program import Program
from ..structure.propagation import dive, greedy_dive

FIRST_POINTS = "first points"  # the name with which the option `without` takes them out


def first_points(program: Program, obvious_only: bool) -> Iterator[Mask]:
    """No items and all, then quick choices by gain per weight when half the others are chosen."""
    yield from filter(program.fits, (selection(program.size), ~selection(program.size)))
    if obvious_only:
        return
    gains = program.gains(np.full(program.size, 0.5))
    order = _ranked(gains / program.combined_weight, gains >= 0)
    yield dive(program, order, gains >= 0)
    if np.any(program.pairs.data < 0):  # a choice may then turn others' gains round, as in a cut
        yield greedy_dive(program, order, gains)


def rounded(program: Program, point: Floats) -> Mask:
    """An LP's point, from its clearest values on, unless the rows force otherwise."""
    x = point[: program.size]
    return dive(program, _ranked(x, x > 0.5), x > 0.5)


def _ranked(score: Floats, wanted: Mask) -> Ints:
    """The wanted items from the best score down, then the others from the worst up."""
    order = np.argsort(-score)
    return np.concatenate([order[wanted[order]], order[~wanted[order]][::-1]])


def roof_dual_points(program: Program, level: Floats, clock: Clock) -> Iterator[Mask]:
    """The minimum cuts on both sides of the budget, the smaller filled and the larger trimmed."""
    if not (program.is_piqp and program.row_count):
        yield dive(program, _ranked(level, level >= 0), level >= 0)
        return
    lengths = np.diff(program.rows.indptr)
    if lengths.min() < lengths.max() / 4 and clock.allows(step_costs.greedy_fill(program)):
        # Short rows such as conflicts swamp the real budgets in the combined weight.
        weight = np.maximum((program.budget_shares * lengths**2.0) @ program.rows, 1e-100)
        yield fill(program, selection(program.size), clock, with_edges=True, weight=weight)
    margin = 1e-3 * np.abs(level).mean()
    for x in (level > margin, level > -margin):
        if clock.allows(step_costs.greedy_fill(program)):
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
