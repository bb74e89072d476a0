"""Short searches from the pool's members, each with rows that keep it away from them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..bounds.duals import row_duals
from ..bounds.roof_dual import roof_dual
from ..normal.program import Program
from ..records.encoding import AUXILIARY, Encoding
from ..records.options import Options
from ..running import shares
from ..running.ledger import Ledger
from ..search.core import Point, SearchSpace
from ..search.guide import Guide
from ..search.heuristic import Setting
from ..search.steps import Steps, step_sweeps
from ..support.arrays import FREE, Mask, selection, sp
from ..support.threads import parallel_map
from .apart import distance_rows
from .distant_cores import DistantSpace, search_apart

POOL_SHARE = 0.4  # of the work that the search and the tree took
LEAST_SHARE = 0.06  # of the search's full work: what counts as taken if both ended at once
USUAL_COUNT = 10  # members, which share the work; each further one gets as much as those
CORE_SIZE, CORE_PER_DISTANCE = 120, 8  # variables that a model of long rows is cut down to
MOST_LONG_ROWS = 64
MOST_DIGITS = 0.5  # of the columns, for cores, whose distance rows count the binaries alone
LEAST_THREADED = 2e6  # work for a member; with less, two threads mostly wait for each other
COLD = 0.01  # of the usual first temperature, so that a walk stays near its start


def search_near_members(program: Program, options: Options, ledger: Ledger) -> None:
    pool, clock, encoding = ledger.pool, ledger.clock, ledger.source.encoding
    assert ledger.x is not None
    full = options.effort * shares.search_work(program)
    work = min(max(ledger.search_work + ledger.tree_work, LEAST_SHARE * full), full)
    own = encoding.of_columns(program.items)
    suits_cores, needs_steps = _suits_cores(program, own), _needs_steps(program, own)
    if suits_cores and not len(program.kinds.group_rows):
        program = _core(program, ledger.x[program.items], ledger)
        own = encoding.of_columns(program.items)
        work = min(work, options.effort * shares.search_work(program))
    work *= POOL_SHARE / USUAL_COUNT
    guide = _guide(program, ledger.x[program.items], ledger) if suits_cores else None
    counted, digits = _counted(program, own, pool.distance), own.digits
    seeds = np.random.SeedSequence(int(options.seed))
    threads = min(options.thread_count, 2) if work >= LEAST_THREADED else 1
    with parallel_map(threads, clock.halt, clock.poll) as run_all:
        for count in range(1, pool.most):
            members = [x[program.items] for x in pool.members(ledger.x)]
            if len(members) < count or not clock.allows():
                return
            if digits.any():
                members = [own.canonical(x) for x in members[: count + 1]]
            starts = [members[0], members[min(count, len(members) - 1)]]
            if suits_cores and needs_steps:
                del starts[1]  # one search of each kind, in place of two of one
            searches: list[Callable[[float, np.random.Generator], Point]] = []
            if needs_steps:
                space = SearchSpace(_apart(program, members[:count], counted, pool.distance))
                searches += [partial(_anneal_near, space, x, ledger) for x in starts]
            if guide is not None:
                # Digits do not count: single flips could just write an integer in another way.
                rows = distance_rows(members[:count], ~digits, pool.distance)
                apart = DistantSpace(guide.space, *rows)
                searches += [partial(search_apart, guide, apart, x) for x in starts]
            rngs = map(np.random.default_rng, seeds.spawn(2))
            for point in run_all(lambda search, rng: search(work / 2, rng), searches, rngs):
                ledger.offer(program, point.x)


def pool_kernels(program: Program, ledger: Ledger) -> list[Any]:
    """Those that the pool is likely to need beyond the search's."""
    if ledger.pool.most == 1:
        return []
    own = ledger.source.encoding.of_columns(program.items)
    return [step_sweeps] if _needs_steps(program, own) else []


def _needs_steps(program: Program, own: Encoding) -> bool:
    """Steps need a new search space for each member, but keep groups and integers whole."""
    has_groups = len(program.kinds.group_rows) > 0
    return has_groups or bool(own.digits.any()) or not _suits_cores(program, own)


def _suits_cores(program: Program, own: Encoding) -> bool:
    """Few rows, nothing that follows other columns, and mostly binaries."""
    follows = len(program.defined.columns) > 0 or np.any(own.variable == AUXILIARY)
    return bool(
        program.row_count <= MOST_LONG_ROWS and not follows and own.digits.mean() <= MOST_DIGITS
    )


def _guide(program: Program, answer: Mask, ledger: Ledger) -> Guide:
    space, roof = SearchSpace(program), roof_dual(program, 0.0, ledger.clock)
    return Guide(space, roof, space.point(answer), ledger.clock)


def _anneal_near(
    space: SearchSpace, start: Mask, ledger: Ledger, work: float, rng: np.random.Generator
) -> Point:
    steps = Steps(Setting(space, [space.point(start)], ledger.source.encoding, ledger.clock))
    steps.first_temperature *= COLD
    return steps.run(0, work, np.inf, rng)


def _counted(program: Program, own: Encoding, distance: int) -> Mask:
    """Of an integer only its lightest digit, and no defined variable, which must follow."""
    variable = own.variable
    counted = (variable != AUXILIARY) & ~selection(program.size, program.defined.columns)
    if distance > 1:
        counted &= selection(program.size, np.unique(variable, return_index=True)[1])
    return counted


def _core(program: Program, x: Mask, ledger: Ledger) -> Program:
    """The variables whose other value costs least at the rows' duals, of both values alike."""
    size = CORE_SIZE + CORE_PER_DISTANCE * ledger.pool.distance
    if program.size <= size:
        return program
    gains = program.gains(x)
    losses = np.where(x, 1, -1) * (gains - row_duals(program, gains, ledger.clock) @ program.rows)
    order = np.argsort(losses, kind="stable")
    ranks = np.where(x[order], np.cumsum(x[order]), np.cumsum(~x[order]))
    free = selection(program.size, order[np.argsort(ranks, kind="stable")[:size]])
    core = program.restrict(np.where(free, FREE, x))
    kept = np.flatnonzero(np.diff(core.rows.indptr))
    return core.keeping_rows(kept, core.rows, core.lower, core.upper)


def _apart(program: Program, members: list[Mask], counted: Mask, distance: int) -> Program:
    rows, floors = distance_rows(members, counted, distance)
    return replace(
        program.with_neighbours(program.neighbours),
        rows=sp.vstack([program.rows, sp.csr_array(rows)], format="csr"),
        lower=np.append(program.lower, floors),
        upper=np.append(program.upper, floors + np.inf),
    )
