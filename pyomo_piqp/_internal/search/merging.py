"""Make one better point out of several."""

from __future__ import annotations

import numpy as np

from ..support.arrays import Floats, Ints, Mask, Sparse
from ..support.compiler import kernel
from .core import Point, SearchSpace


def merged(space: SearchSpace, origin: Point, results: list[Point]) -> Point:
    """The best result, with what the others changed added wherever that improves on it."""
    results = sorted(results, key=Point.rank)
    best = results[0] if results[0].beats(origin) else origin
    if not space.program.row_count:
        for other in (origin, *results):
            for x in (other.x, ~other.x):  # a cut is the same cut when its sides are swapped
                best = _crossed(space, best, x)
        return best
    for other in results[1:]:
        if other.beats(origin):
            changes = np.flatnonzero((other.x != origin.x) & (other.x != best.x))
            both = space.flipped(best, changes)
            best = both if both.beats(best) else best
    return best


def _crossed(space: SearchSpace, point: Point, other: Mask) -> Point:
    """Where two points differ, parts that share no pair can be taken over one by one."""
    items = np.zeros(len(other), dtype=np.int64)
    differs, queued = point.x != other, np.zeros_like(other)
    count = _better_parts(space.graph, point.x, point.gains, differs, queued, items)
    crossed = space.flipped(point, items[:count])
    return crossed if crossed.beats(point) else point


@kernel
def _better_parts(
    graph: Sparse, x: Mask, gains: Floats, waiting: Mask, queued: Mask, items: Ints
) -> int:
    """List the members of those components of `waiting` whose flip improves on x."""
    kept = 0
    for first in range(len(x)):
        if not waiting[first]:
            continue
        head, tail, change = kept, kept + 1, 0.0
        items[head] = first
        # Each item's pairs are counted towards those still waiting, so once in all.
        while head < tail:
            item = items[head]
            head += 1
            sign = -1.0 if x[item] else 1.0
            change += sign * gains[item]
            waiting[item] = False
            for e in range(graph.start[item], graph.start[item + 1]):
                other = graph.target[e]
                if waiting[other]:
                    change += (-sign if x[other] else sign) * graph.value[e]
                    if not queued[other]:
                        items[tail], queued[other] = other, True
                        tail += 1
        if change > 0:
            kept = tail
    return kept
