"""Short searches from the pool's members, each with rows that keep it away from them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...heuristics.heuristic import Heuristic, Setting
from ...heuristics.search_space import SearchSpace
from ...ledger.ledger import Ledger
from ...methods import Methods, Role
from ...model.options import Options
from ...relaxations.on_demand import relaxations_of
from ...relaxations.roof_dual import roof_dual
from ...runtime.arrays import FREE, Mask, selection
from ...runtime.sparse import sp
from ...runtime.threads import parallel_map
from ...solvers.duals import row_duals
from ...structure.program import Program
from .. import shares
from .apart import distance_rows


class NearbyTuning:
    pool_share = 0.4  # of the work that the search and the tree took
    min_share = 0.06  # of the search's full work: what counts as taken if both ended at once
    usual_count = 10  # members, which share the work; each further one gets as much as those
    workers = 2  # for each member
    core_size = 120  # variables that a model of long rows is cut down to,
    core_per_distance = 8  # and more for each unit of the distance between members
    min_threaded = 1e6  # work for one search; with less, two threads mostly wait for each other


def search_near_members(program: Program, options: Options, ledger: Ledger) -> None:
    """Offer points that are far enough from the first member, from the first two, and so on."""
    pool = ledger.pool
    clock = ledger.clock
    assert ledger.point is not None
    if not (kinds := _heuristics_for(program, ledger.methods)):
        return
    full = options.effort * shares.search_work(program)
    taken = ledger.accounts.search_work + ledger.accounts.tree_work
    work = min(max(taken, NearbyTuning.min_share * full), full)
    roof = None
    if any(kind.works_on_core for kind in kinds):
        if not len(program.kinds.group_rows):
            program = _core(program, ledger.point.x[program.columns], ledger)
            work = min(work, options.effort * shares.search_work(program))
        duals = row_duals(program, program.gains(ledger.point.x[program.columns]), clock)
        roof = roof_dual(program, 0.0, clock)._replace(duals=duals)
    work *= NearbyTuning.pool_share / NearbyTuning.usual_count / len(kinds)
    counted = {kind: kind.distance_columns(program, pool.distance) for kind in kinds}
    seeds = np.random.SeedSequence(int(options.seed))
    threads = min(options.thread_count, len(kinds)) if work >= NearbyTuning.min_threaded else 1

    def run(heuristic: Heuristic | None, worker: int, rng: np.random.Generator) -> Mask | None:
        return None if heuristic is None else heuristic.run(worker, work, np.inf, rng).point.x

    with parallel_map(threads, clock.halt, clock.poll) as run_all:
        for count in range(1, pool.most):
            points = pool.members(ledger.point)[: count + 1]
            members = [point.x[program.columns] for point in points]
            if len(members) < count or not clock.allows():
                return
            if program.own_encoding.has_digits:
                members = [program.own_encoding.canonical(x) for x in members]
            made = {}
            for kind, columns in counted.items():
                apart = _apart(program, members[:count], columns, pool.distance)
                relaxations_of(apart).roof = roof and roof.with_more_rows(count)
                made[kind] = _made_for(apart, kind, [members[0], members[-1]], ledger)
            rngs = map(np.random.default_rng, seeds.spawn(len(kinds)))
            for x in run_all(run, map(made.get, kinds), range(len(kinds)), rngs):
                if x is not None:
                    ledger.offer(program, x)


def offer_single_flips(program: Program, ledger: Ledger) -> None:
    """Offer the answer with one binary changed, as starts for the solves that find the members."""
    assert ledger.point is not None
    x = ledger.point.x
    end = ledger.completion_work + NearbyTuning.min_share * shares.search_work(program)
    with ledger.stage("pool"):
        for column in np.argsort(np.abs(program.gains(x)), kind="stable"):
            if ledger.completion_work > end or not ledger.clock.allows():
                return
            ledger.offer(program, x ^ selection(program.size, [column]))


def pool_kernels(program: Program, ledger: Ledger) -> list[Any]:
    """Return the kernels that the pool is likely to need beyond the search's."""
    if ledger.pool.most == 1:
        return []
    kinds = dict.fromkeys(_heuristics_for(program, ledger.methods))
    return [kernel for kind in kinds for kernel in kind.kernels]


def _heuristics_for(program: Program, methods: Methods) -> list[type[Heuristic]]:
    """Return the heuristic of each worker."""
    kinds = methods.most_promising(
        Role.LOCAL_SEARCH, program, promise=lambda kind: kind.promise_nearby(program)
    )
    return (kinds * NearbyTuning.workers)[: NearbyTuning.workers]


def _made_for(
    program: Program, kind: type[Heuristic], starts: list[Mask], ledger: Ledger
) -> Heuristic | None:
    """Return a heuristic of this kind, or another if the new rows have spoilt what it needs."""
    kinds = [kind] if kind.can_run(program) else _heuristics_for(program, ledger.methods)
    if not kinds:
        return None
    space = SearchSpace(program)
    points = [space.point(x) for x in starts]
    return kinds[0](Setting(space, points, ledger.clock, ledger.methods, stays_near=True))


def _core(program: Program, x: Mask, ledger: Ledger) -> Program:
    """The variables whose other value costs least at the rows' duals, of both values alike."""
    size = NearbyTuning.core_size + NearbyTuning.core_per_distance * ledger.pool.distance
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
        row_numbers=np.arange(program.row_count + len(floors)),
    )
