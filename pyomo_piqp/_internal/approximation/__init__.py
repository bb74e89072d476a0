"""Kapoor and Kaul's approximation algorithm, one file a step. docs/method.md maps the paper."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ..normal.program import Program
from ..records.options import Options
from ..running.ledger import Ledger
from ..support.arrays import Mask, selection
from .edge import best_edge
from .greedy import greedy
from .heavy import heavy_selections, light_part
from .knapsack import round_vertex
from .rounding import roundings
from .socp import check_conic_size, relax
from .star import central_star
from .subsets import check_subset_size


def _check_options(program: Program, options: Options) -> None:
    """Refuse options with which the algorithm would run for hours at this size."""
    check_subset_size(program, options.subset_size)
    if options.relaxation == "conic":
        check_conic_size(program)


def approximate(program: Program, options: Options, ledger: Ledger) -> None:
    """Offer every candidate of the paper to the ledger, which keeps the best (section 4.4)."""
    _check_options(program, options)
    clock = ledger.clock
    light = light_part(program)
    parts = [light] if light is program else [light, program]

    def stage(name: str, parts: list[Program], step: Callable[[Program], Iterable[Mask]]) -> None:
        if clock.allows():
            with ledger.stage(name):
                ledger.offer(program, selection(program.size))
                for part in parts:
                    if part.size and clock.allows():
                        for x in step(part):
                            ledger.offer(part, x)

    stage("edge", [program], lambda part: [best_edge(part)])
    stage("greedy", parts, lambda part: greedy(part, options.subset_size, clock))
    if not clock.allows():
        return
    with ledger.stage("socp"):
        whole = relax(program, options, clock)
        ledger.certify(program, whole.bound)
        point = whole.x if light is program else relax(light, options, clock).x
    rng = np.random.default_rng(options.seed)
    stage("rounding", [light], lambda part: roundings(part, point, rng, clock))
    stage("star", [light], lambda part: central_star(part, point, clock))
    stage("linear", [program], lambda part: round_vertex(part, part.linear, clock))
    stage("heavy", [program], lambda part: heavy_selections(part, lambda: ledger.value, clock))
