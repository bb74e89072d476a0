"""Separate triangle inequalities for the SDP bound, as BiqCrunch does (Krislock and others, 2017).

Of three variables, at most two pairs differ. With V_ij = 1 - 2 [x_i differs from x_j] that says

    1 + V_ij + V_ik + V_jk >= 0    and    1 - V_ij - V_ik + V_jk >= 0
"""

from __future__ import annotations

import numpy as np

from ..support.arrays import Ints, Singles, SingleTable
from ..support.blas import PLAIN, TURNED, multiply
from ..support.compiler import helper
from ..support.integers import next_random
from .evaluate_sdp import Triangles
from .low_rank_sdp import ONE, Relaxation
from .node import Node

ENTRIES = 4  # of one triangle in a warm start: its corners, and its dual times its sign
LEVELS = 32  # of violation, in the histogram that finds the largest
LEAST_LEVEL = 1
SHAKE = 0.015  # of each vector's entries. New triangles need a higher rank, which no gradient gives


@helper
def separate(relaxation: Relaxation, size: int, most: int) -> None:
    """Drop those without a dual. Add the most violated one on each pair, or the `most` best."""
    triangles, kept = relaxation.multipliers.triangles, 0
    corners, signs, duals, now = triangles
    for t in range(now.held):
        if duals[t] > 0:
            _put(
                triangles,
                kept,
                corners[3 * t],
                corners[3 * t + 1],
                corners[3 * t + 2],
                signs[t] * duals[t],
            )
            kept += 1
    u = relaxation.u[: relaxation.rank * size].reshape((relaxation.rank, size))
    table, counts = relaxation.weights[: size * size].reshape((size, size)), relaxation.per_triangle
    multiply(relaxation.blas, 4.0, u, TURNED, u, PLAIN, 0.0, table)
    for i in range(size):
        for j in range(size):
            table[i, j] += ONE - np.float32(2) * (u[0, i] + u[0, j])
    for level in range(LEVELS):
        counts[level] = 0
    for i in range(size):
        for j in range(i + 1, size):  # the lower triangle takes each pair's level
            table[j, i] = _level(table[i, j], table[i, j + 1 :], table[j, j + 1 :])
            counts[int(table[j, i])] += 1
    least, room = LEVELS, min(most, len(duals) - kept)
    while least > LEAST_LEVEL and room > 0:
        least -= 1
        room -= int(counts[least])
    for i in range(size):
        for j in range(i + 1, size):
            if table[j, i] >= least and kept < len(duals):
                _put_most_violated(triangles, kept, table, i, j)
                kept += 1
    now.held, random = kept, kept
    for k in range(relaxation.rank * size):
        random = next_random(random)
        relaxation.point[k] += SHAKE if random < 0 else -SHAKE


@helper
def _level(pair: np.float32, firsts: Singles, seconds: Singles) -> int:
    """Of the largest violation on this pair. Whole numbers let the maximum vectorise."""
    level = np.int32(0)
    for k in range(len(firsts)):
        plus, minus = abs(firsts[k] + seconds[k]) - pair, abs(firsts[k] - seconds[k]) + pair
        violation = (plus if plus > minus else minus) - ONE
        level = max(level, np.int32(violation * np.float32(2 * LEVELS)))
    return min(int(level), LEVELS - 1)


@helper
def _put_most_violated(triangles: Triangles, t: int, table: SingleTable, i: int, j: int) -> None:
    least, corners, sign = np.inf, (i, j, j + 1), 1.0
    for k in range(j + 1, len(table)):
        total = table[i, j] + table[i, k] + table[j, k]
        if total < least:
            least, corners, sign = total, (i, j, k), 1.0
        for apex, first, second in ((i, j, k), (j, i, k), (k, i, j)):
            if 2 * table[first, second] - total < least:
                least, corners, sign = 2 * table[first, second] - total, (apex, first, second), -1.0
    _put(triangles, t, corners[0], corners[1], corners[2], sign)
    triangles.duals[t] = 0.0


@helper
def _put(triangles: Triangles, t: int, i: int, j: int, k: int, signed_dual: float) -> None:
    triangles.corners[3 * t], triangles.corners[3 * t + 1], triangles.corners[3 * t + 2] = i, j, k
    triangles.signs[t], triangles.duals[t] = 1.0 if signed_dual > 0 else -1.0, abs(signed_dual)


@helper
def save(node: Node, triangles: Triangles, warm: Singles) -> None:
    for t in range(len(triangles.duals)):
        is_held = t < triangles.now.held
        warm[ENTRIES * t + 3] = triangles.signs[t] * triangles.duals[t] if is_held else 0.0
        for place in range(3 * is_held):
            warm[ENTRIES * t + place] = node.items[triangles.corners[3 * t + place]]


@helper
def restore(node: Node, places: Ints, triangles: Triangles, warm: Singles) -> None:
    """Those whose corners are still free. `places` has the node's index of each such variable."""
    triangles.now.held = 0
    for t in range(len(triangles.duals)):
        own, is_free = warm[ENTRIES * t :], True
        for item in own[:3]:
            place = places[int(item)]
            is_free &= place < node.now.free and node.items[place] == item
        if is_free and own[3]:
            i, j, k = places[int(own[0])], places[int(own[1])], places[int(own[2])]
            _put(triangles, triangles.now.held, i, j, k, own[3])
            triangles.now.held += 1
