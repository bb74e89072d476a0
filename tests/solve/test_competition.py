"""How the work of a search is shared among heuristics whose promise is misleading."""

import numpy as np
import pyomo.environ as pyo
import pytest
from mixtures import mixture
from oracles import ALL_EXACT, PAPER_STAGES

from pyomo_piqp import Problem, solve
from pyomo_piqp._internal.heuristics.heuristic import Finding, Heuristic
from pyomo_piqp._internal.methods import Promise, Role
from pyomo_piqp._internal.solve.competition import CompetitionTuning
from pyomo_piqp._internal.solve.method_list import METHODS
from pyomo_piqp._internal.solve.shares import search_work
from pyomo_piqp._internal.solvers.limits import limits_for

SIZE = 1000
COUNTING = Problem(None, np.ones(SIZE), np.ones(SIZE), SIZE - 10, lower=1)
ONLY_ADDED = {
    "start": np.arange(SIZE) < 1,
    "without": [*(kind.name for kind in METHODS), "first points", *PAPER_STAGES],
}


class Entries:
    """Makes heuristics that choose a scripted number of items, and notes the work of each."""

    def __init__(self, add_methods):
        self.add_methods = add_methods
        self.work = {}  # in usual searches

    def add(self, label, items, promised, is_sure=False, **traits):
        """`items` takes the work that the heuristic has had so far."""
        work = self.work
        work[label] = 0.0

        class Scripted(Heuristic):
            name = label
            role = Role.DUAL_SEARCH
            workers = 1

            @staticmethod
            def promise(program):
                return promised

            def run(self, worker, given, bound, rng):
                work[label] += given / search_work(self.space.program)
                x = np.arange(SIZE) < items(work[label])
                return Finding(self.space.point(x), given, is_sure)

        self.add_methods(type("Entry", (Scripted,), traits))


@pytest.fixture
def entries(add_methods):
    return Entries(add_methods)


def test_a_method_of_no_promise_takes_over_if_its_trial_is_better(entries):
    entries.add("favourite", lambda _: 300, Promise.EXCELLENT)
    entries.add("outsider", lambda work: 500 if work < 0.3 else 502, Promise.POOR)
    assert solve(COUNTING, **ONLY_ADDED).objective == 502
    assert entries.work["outsider"] > entries.work["favourite"]


def test_clear_losers_get_one_trial_and_a_small_part_of_the_work(entries):
    entries.add("favourite", lambda _: 500, Promise.GOOD)
    for name in "abc":
        entries.add(name, lambda _: 300, Promise.POOR)
    tallies = solve(COUNTING, **ONLY_ADDED).heuristics
    assert [tallies[name].calls for name in "abc"] == [1, 1, 1]
    assert sum(entries.work[name] for name in "abc") <= CompetitionTuning.trials
    assert sum(entries.work.values()) <= 1


@pytest.mark.parametrize(("items", "is_tried"), [(SIZE - 12, False), (500, True)])
def test_only_a_small_gap_spares_the_trials_and_agreement_does_not(items, is_tried, entries):
    entries.add("favourite", lambda _: items, Promise.GOOD, is_sure=True, finders_needed=1)
    entries.add("outsider", lambda _: 300, Promise.POOR)
    without = [name for name in ONLY_ADDED["without"] if name != "cut"]
    solution = solve(COUNTING, **ONLY_ADDED | {"without": without})
    assert ("outsider" in solution.heuristics) == is_tried


def test_a_patient_favourite_gets_a_second_chance_after_a_weak_opening(entries):
    entries.add("quick", lambda _: 500, Promise.GOOD)
    entries.add("slow", lambda work: 100 if work < 0.5 else 700, Promise.GOOD, is_patient=True)
    assert solve(COUNTING, **ONLY_ADDED).objective == 700


def test_the_work_has_a_limit_however_much_all_methods_pay(entries):
    for name, role in (("a", Role.DUAL_SEARCH), ("b", Role.DUAL_SEARCH), ("c", Role.IMPROVEMENT)):
        paying = lambda _: 10 + 50 * sum(entries.work.values())  # noqa: E731
        entries.add(name, paying, Promise.GOOD, is_patient=True, role=role)
    solution = solve(COUNTING, **ONLY_ADDED)
    assert 3 < sum(entries.work.values()) <= CompetitionTuning.max_patient + 1e-9
    assert any("still improving" in note for note in solution.notes)


@pytest.mark.parametrize("parts", [("links", "risk"), ("big M", "cubic"), ("soft", "worst")])
def test_the_answer_to_a_mixture_depends_on_the_seed_alone(parts):
    solver = pyo.SolverFactory("piqp_approx")
    options = {"effort": 0.3, "without": [*ALL_EXACT, "highs"]}
    answers = [solver.solve(mixture(0, parts, 80), threads=k, **options).piqp for k in (1, 3)]
    calls = [{name: each[:2] for name, each in answer.heuristics.items()} for answer in answers]
    assert np.array_equal(answers[0].x, answers[1].x) and calls[0] == calls[1]
    assert len(calls[0]) > 1


def test_highs_only_presolves_rows_whose_first_lp_would_take_all_the_work():
    rows = Problem(None, np.ones(3000), np.eye(3000) + np.eye(3000, k=1), np.ones(3000)).A
    assert limits_for(rows, 1e7).nodes == 0 < limits_for(rows, 1e9).nodes < 1000


def test_a_heuristic_that_takes_longer_to_make_than_the_time_limit_is_not_made(entries):
    entries.add("favourite", lambda _: 500, Promise.GOOD)
    entries.add("unwieldy", lambda _: 600, Promise.POOR, least_work=staticmethod(lambda _: 1e10))
    assert solve(COUNTING, effort=1e6, **ONLY_ADDED).objective == 600
    assert solve(COUNTING, effort=1e6, time_limit=50, **ONLY_ADDED).objective == 500
