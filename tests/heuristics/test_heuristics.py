"""Each heuristic on its own, and all together, against enumeration."""

import _thread
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import (
    ALL_EXACT,
    check,
    optimum,
    presolved,
)
from structures import SHAPES, structured

from pyomo_piqp import Problem, solve
from pyomo_piqp._internal.heuristics.entrant import RoundsTuning
from pyomo_piqp._internal.heuristics.general.search import GeneralSearch
from pyomo_piqp._internal.heuristics.heuristic import Setting
from pyomo_piqp._internal.heuristics.local import walk
from pyomo_piqp._internal.heuristics.local.clusters import Clusters
from pyomo_piqp._internal.heuristics.local.conflict_search import ConflictSearch
from pyomo_piqp._internal.heuristics.local.flips import Flips
from pyomo_piqp._internal.heuristics.local.groups import Groups
from pyomo_piqp._internal.heuristics.search_space import Bundles, SearchSpace
from pyomo_piqp._internal.runtime.clock import Clock
from pyomo_piqp._internal.solve.method_list import methods_without

SUITED = {
    Groups: [name for name in SHAPES if name.startswith(("groups", "assignment", "teams", "bins"))],
    ConflictSearch: ["conflicts", "conflicts and a budget", "conflicts and a count", "bins"],
    Flips: ["no rows", "ordering", "conflicts and a budget"],
    GeneralSearch: ["ordering", "path", "groups and a few conflicts", "assignment"],
    Clusters: ["no rows"],
}
LARGER = [("no rows", (15, 15)), ("assignment", (18, 18)), ("bins", (60, 4)), ("conflicts", (5, 5))]


@pytest.mark.parametrize(("kind", "name"), [(m, name) for m in SUITED for name in SUITED[m]])
def test_a_heuristic_alone_finds_the_optimum(kind, name, monkeypatch):
    searched = 0
    for seed in range(8):
        monkeypatch.setattr(walk, "MAX_TABLE", 3000 * (seed % 2))
        problem = structured(name, seed)
        if (best := optimum(problem)) is None:
            continue
        program, scale = presolved(problem)
        space = SearchSpace(program)
        start = space.point(np.zeros(program.size, bool))
        heuristic = kind(Setting(space, [start], Clock(None), methods_without([])))
        found = heuristic.run(0, 1e7, np.inf, np.random.default_rng(seed)).point
        assert program.fits(found.x) and scale.objective(program.value(found.x)) == best, seed
        searched += program.size > 1
    assert searched >= 4


@pytest.mark.parametrize("name", SHAPES)
def test_the_whole_search_finds_the_optimum(name):
    for seed in range(10, 16):
        problem = structured(name, seed)
        best, solution = optimum(problem), solve(problem, effort=0.1, without=ALL_EXACT)
        check(problem, solution, best)
        assert solution.objective == best, seed


@pytest.mark.parametrize(("name", "shape"), LARGER[:3])
def test_the_answer_depends_on_the_seed_alone(name, shape):
    problem = structured(name, 0, shape)
    answers = [solve(problem, effort=0.02, threads=threads) for threads in (1, 2, 5)]
    assert len({(answer.x.tobytes(), answer.bound) for answer in answers}) == 1


def test_effort_buys_quality():
    problem = structured("assignment", 0, (30, 30))
    assert solve(problem, effort=0.3).objective > solve(problem, effort=0.003).objective


def test_agreement_ends_the_search_early():
    solution = solve(structured("groups", 0, (20, 4)), without=ALL_EXACT)
    runs = sum(tally.calls for tally in solution.heuristics.values())
    assert 0 < runs < Groups.workers * len(RoundsTuning.growing_rounds)


@pytest.mark.parametrize(("name", "shape"), LARGER)
def test_the_time_limit_and_ctrl_c_end_a_search_of_days(name, shape):
    problem = structured(name, 0, shape)
    solution = solve(problem, effort=1e6, time_limit=0.3, without=ALL_EXACT)
    assert solution.x is not None and "time limit" in solution.summary()
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        solve(problem, effort=1e6, without=ALL_EXACT)


@pytest.mark.parametrize("chosen", [0, 1])
def test_the_obvious_points_are_always_tried(chosen):
    rng = np.random.default_rng(0)
    B = np.triu(rng.random((200, 200)), 1)
    c = -(B + B.T).sum(axis=1) / 2 + (2 * chosen - 1) * 1e-3
    assert solve(Problem(B, c, None, None), time_limit=0).x.tolist() == [chosen] * 200


@pytest.mark.parametrize("name", ["no rows", "conflicts", "conflicts and a budget", "teams"])
def test_a_core_sees_the_violation_of_its_flips(name):
    rng, (program, _) = np.random.default_rng(0), presolved(structured(name, 0))
    space, size = SearchSpace(program), program.size
    for _ in range(20):
        start = rng.random(size) < 0.4
        bundles = Bundles(rng.permutation(size), np.arange(size) * 2 // 3)
        core = space.fold(space.point(start), bundles, np.zeros(space.dense_count))
        flips = rng.random(len(core.linear)) < 0.5
        moved = space.flipped(space.point(start), bundles.columns[flips[bundles.variable]])
        assert moved.violation == pytest.approx(space.point(moved.x).violation)
        shape = len(core.weight), len(flips)
        rows = sp.csr_array((core.rows.value, core.rows.target, core.rows.start), shape).toarray()
        columns = core.by_column.value, core.by_column.target, core.by_column.start
        assert np.array_equal(rows, sp.csc_array(columns, shape).toarray())
        rows[: len(core.dense)] += core.dense
        violations = np.maximum(rows @ flips - core.upper, core.lower - rows @ flips).clip(min=0)
        assert violations.sum() == pytest.approx(moved.violation)
