"""Limited-memory BFGS ascent.

SciPy's L-BFGS-B would add scipy.optimize to the start-up, and its handling of bounds that we do
not have costs more per step than our objective does.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from ..support.arrays import Floats

MEMORY = 6
SUFFICIENT = 1e-4  # Armijo's fraction of the promised increase
MOST_HALVINGS = 20


def ascend(function: Callable[[Floats], tuple[float, Floats]], point: Floats) -> Iterator[Floats]:
    """Yield the current point after each evaluation of `function`, which gives value and slope."""
    history: deque[tuple[Floats, Floats, float]] = deque(maxlen=MEMORY)
    value, slope = function(point)
    scale = 0.1 / (np.abs(slope).max() or 1.0)
    while True:
        step = _direction(slope, history, scale)
        for _ in range(MOST_HALVINGS):
            trial = point + step
            new_value, new_slope = function(trial)
            if new_value > value + SUFFICIENT * (step @ slope):
                break
            step *= 0.4
            yield point
        else:
            return
        change = slope - new_slope
        if (curvature := float(step @ change)) > 0:
            history.append((step, change, 1 / curvature))
            scale = curvature / float(change @ change)
        point, value, slope = trial, new_value, new_slope
        yield point


def _direction(slope: Floats, history: deque[tuple[Floats, Floats, float]], scale: float) -> Floats:
    direction, weights = slope.copy(), []
    for step, change, inverse in reversed(history):
        weights.append(inverse * (step @ direction))
        direction -= weights[-1] * change
    direction *= scale
    for (step, change, inverse), weight in zip(history, reversed(weights)):
        direction += (weight - inverse * (change @ direction)) * step
    return direction
