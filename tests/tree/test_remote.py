"""One proof on an executor. A worker that dies costs time, and never truth."""

import functools
import itertools
import multiprocessing
import os
import pickle
import sys
from concurrent.futures import Future, ProcessPoolExecutor

import pytest
from distributed import Client, LocalCluster
from oracles import (
    SHORTCUTS,
    check,
    knapsack,
    optimum,
    random_general,
)

from pyomo_piqp import solve, solve_many
from pyomo_piqp._internal.tree import remote

MANY_TASKS = knapsack(1, 50, rows=8)  # over 100 on any machine, where tasks are given no time


@functools.cache
def optimum_of_many_tasks():
    return solve(MANY_TASKS, rel_gap=0).objective


@pytest.fixture(autouse=True)
def tune(short_rounds, monkeypatch):
    """Send subtrees out at once, in tasks of one node. Return a function for other parameters."""

    def tune(**parameters):
        for name, value in parameters.items():
            monkeypatch.setattr(remote.RemoteTuning, name, value)

    tune(long_task=0.0, short_task=0.0)
    return tune


class Unreliable:
    """Every third task fails, and every fifth is never heard of again."""

    def __init__(self):
        self.numbers, self.done = itertools.count(1), 0

    def submit(self, function, *arguments):
        number, future = next(self.numbers), Future()
        if number % 3 == 0:
            future.set_exception(OSError("the worker died"))
        elif number % 5:
            future.set_result(function(*arguments))
            self.done += 1
        return future


def test_failed_and_lost_tasks_are_run_again(deep_trees, tune):
    tune(patience=0.0)
    executor = Unreliable()
    for seed in range(30):
        problem = random_general(seed, n=17) if seed % 2 else knapsack(seed, 17, rows=1 + seed % 4)
        best, seen = optimum(problem), []
        solution = solve(
            problem,
            rel_gap=0,
            executor=executor,
            callback=seen.append,
            without=[*SHORTCUTS, "search"],
        )
        for report in (*seen, solution):
            check(problem, report, best)
        assert solution.status in ("optimal", "infeasible")
    solution = solve(MANY_TASKS, rel_gap=0, executor=executor, without=[*SHORTCUTS, "search"])
    assert (solution.status, solution.objective) == ("optimal", optimum_of_many_tasks())
    assert executor.done > 20


class Losing:
    """The tasks whose numbers are in `lost` fail, as when their machine dies."""

    def __init__(self, lost):
        self.lost, self.count = lost, 0

    def submit(self, function, *arguments):
        self.count, future = self.count + 1, Future()
        if self.count in self.lost:
            future.set_exception(OSError("the machine died"))
        else:
            future.set_result(function(*arguments))
        return future


class Remembering(Losing):
    """Like Dask, it answers a call that it has seen before with the same outcome."""

    def __init__(self, lost):
        super().__init__(lost)
        self.seen = {}

    def submit(self, *call):
        key = pickle.dumps(call)
        if key not in self.seen:
            self.seen[key] = super().submit(*call)
        return self.seen[key]


@pytest.mark.parametrize(
    ("kind", "width", "lost", "given_up"),
    [
        (Remembering, 1, range(1, 2), False),
        (Losing, 12, range(60, 72), False),
        (Losing, 12, range(60, 10**9), True),
    ],
)
def test_only_an_executor_that_keeps_failing_is_given_up(kind, width, lost, given_up, tune):
    tune(first_width=width)
    problem, executor = MANY_TASKS, kind(lost)
    solution = solve(problem, rel_gap=0, without="search", executor=executor)
    assert (solution.status, solution.objective) == ("optimal", optimum_of_many_tasks())
    assert any("executor failed" in note for note in solution.notes) == given_up
    assert executor.count > lost.start


def test_what_never_comes_back_stays_open_in_the_bound():
    problem, silent = knapsack(0, 45, rows=8), type("Silent", (), {"submit": lambda *_: Future()})
    solution = solve(problem, rel_gap=0, effort=0.01, executor=silent(), time_limit=0.7)
    assert solution.status == "feasible" and solution.bound > solution.objective


class Killing:
    """Ends one worker's process in the middle of the proof."""

    def __init__(self, executor):
        self.executor, self.count = executor, 0

    def submit(self, *call):
        self.count += 1
        return self.executor.submit(*((os._exit, 1) if self.count == 12 else call))


@pytest.mark.parametrize("kind", ["processes", "dask"])
def test_real_workers_one_of_which_dies(kind, request):
    problem = MANY_TASKS
    if kind == "processes":
        if sys.version_info < (3, 11, 7):
            pytest.skip("a broken pool may never shut down: CPython issue 94777")
        pool = ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn"))
        request.addfinalizer(pool.shutdown)
    else:
        settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        cluster = LocalCluster(n_workers=2, scheduler_kwargs={"allowed_failures": 0}, **settings)
        request.addfinalizer(cluster.close)
        client = Client(cluster)
        request.addfinalizer(client.close)
        for call, given in ((solve, problem), (solve_many, [problem])):
            with pytest.raises(ValueError, match="get_executor"):
                call(given, executor=client)
        pool = client.get_executor()
    executor = Killing(pool)
    solution = solve(problem, rel_gap=0, without="search", executor=executor)
    assert (solution.status, solution.objective) == ("optimal", optimum_of_many_tasks())
    assert executor.count > 12
    assert any("executor failed" in note for note in solution.notes) == (kind == "processes")
