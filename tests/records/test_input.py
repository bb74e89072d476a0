"""What `Problem` and the options accept, and how they refuse the rest."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import knapsack

from pyomo_piqp import Problem, UnsupportedModelError, solve

GOOD = {"B": np.eye(2), "c": [1, 2], "A": [1, 1], "W": 1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"B": [[0, np.nan], [0, 0]]}, r"B\[0, 1\] is nan"),
        ({"B": np.ones((2, 3))}, "B must be a square"),
        ({"B": [[1, 2], [3]]}, "B must be a regular array"),
        ({"B": np.eye(2) * 1j}, "B must hold real"),
        ({"c": [1, np.inf]}, r"c\[1\] is inf"),
        ({"c": [1, 2, 3]}, "c has shape"),
        ({"c": ["a", "b"]}, "c must hold real"),
        ({"A": sp.csr_array([[1, -np.inf]])}, r"A\[0, 1\] is -inf"),
        ({"A": [1, 1, 1]}, "A has shape"),
        ({"W": [1, 2]}, "W has shape"),
        ({"W": np.nan}, r"W\[0\] is NaN"),
        ({"W": None}, "W is None"),
        ({"lower": [0, 0]}, "lower has shape"),
        ({"constant": np.inf}, "constant"),
        ({"sense": "maximise"}, "sense"),
    ],
)
def test_bad_arrays_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        Problem(**GOOD | change)


@pytest.mark.parametrize(
    "option",
    [
        {"method": "best"},
        {"effort": 0},
        {"effort": np.nan},
        {"time_limit": -1},
        {"seed": 1.5},
        {"seed": -1},
        {"threads": -1},
        {"bound": "exact"},
        {"relaxation": None},
        {"subset_size": 0},
        {"require_piqp": "no"},
        {"start": [1]},
        {"start": [0.5, 0]},
        {"logfile": 3},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=f"option {next(iter(option))} must"):
        solve(Problem(**GOOD), **option)


@pytest.mark.parametrize(("typo", "meant"), [("timelimit", "time_limit"), ("tee", "verbose")])
def test_an_unknown_option_suggests_the_nearest(typo, meant):
    with pytest.raises(ValueError, match=f"'{typo}'. Did you mean '{meant}'"):
        solve(Problem(**GOOD), **{typo: 1})


def test_every_form_of_b_with_the_same_quadratic_gives_the_same_answer():
    base = knapsack(0, 40)
    upper = base.B.toarray()
    forms = [
        upper.T,
        (upper + upper.T) / 2,
        2 * upper - upper.T,
        sp.coo_matrix(upper.astype(np.uint8)),
    ]
    expected = solve(base).x.tolist()
    for B in forms:
        assert solve(Problem(B, base.c, base.A, base.W)).x.tolist() == expected
    assert solve(Problem(upper + np.diag(base.c), None, base.A, base.W)).x.tolist() == expected


def test_repeated_entries_of_a_small_type_do_not_overflow():
    B = sp.coo_array((np.array([200, 200], dtype=np.uint8), ([0, 0], [1, 1])), shape=(2, 2))
    assert solve(Problem(B, None, None, None)).objective == 400


def test_inputs_are_not_modified_or_kept():
    B = sp.csr_array(([2.0, 0.0, 1.0], [1, 0, 1], [0, 3, 3]), shape=(2, 2))
    c, A = np.array([1.0, 1.0]), np.array([1.0, 1.0])
    problem = Problem(B, c, A, 2)
    assert B.data.tolist() == [2, 0, 1] and B.indices.tolist() == [1, 0, 1]
    B.data[:], c[:], A[:] = 0, 0, 9
    assert solve(problem).objective == 5


def test_too_many_pairs_are_refused_before_they_are_copied():
    with pytest.raises(UnsupportedModelError, match="50 million"):
        Problem(np.broadcast_to(1.0, (200_000, 200_000)), None, None, None)


def test_options_that_would_take_hours_are_refused():
    with pytest.raises(ValueError, match="subset_size=6 would take hours"):
        solve(knapsack(0, 300), subset_size=6)
    with pytest.raises(ValueError, match="relaxation='conic' would take hours"):
        solve(knapsack(0, 1100, density=1), relaxation="conic")
