"""The internal model, with columns of every type and products in its rows."""

import itertools
import pickle
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from oracles import as_model, random_general

from pyomo_piqp._internal.model.model import Point
from pyomo_piqp._internal.model.problem import model_of, problem_of
from pyomo_piqp._internal.model.source import Source
from pyomo_piqp._internal.plugin.reading.conversion import as_polynomials
from pyomo_piqp._internal.plugin.reading.expressions import Reader
from pyomo_piqp._internal.plugin.reading.model import read_model
from pyomo_piqp._internal.plugin.reading.original import PyomoOriginal
from pyomo_piqp._internal.plugin.reading.rows import read_rows
from pyomo_piqp._internal.plugin.reading.terms import Terms
from pyomo_piqp._internal.plugin.reading.variables import Variables
from pyomo_piqp._internal.presolve.export import exported, exported_columns


@pytest.fixture
def mixed():
    """Return a Pyomo model, its variables in the internal order, and its unreduced copy."""
    m = pyo.ConcreteModel()
    m.cash = pyo.Var(bounds=(-1, 2.5))
    m.x = pyo.Var(range(2), domain=pyo.Binary)
    m.lots = pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    m.rows = pyo.ConstraintList()
    m.rows.add(3 * m.x[0] * m.x[1] + m.lots * m.cash <= 4.25)
    m.rows.add((1, m.lots + m.cash - m.x[1], 3.5))
    m.value = pyo.Objective(expr=7 + m.lots * m.x[0] - 1.5 * m.cash**2 + 2 * m.x[1] - m.cash)
    reader = Reader(Variables(m))
    terms = Terms()
    reader.add(m.value, 1.0, terms)
    rows = read_rows(list(m.rows.values()), reader)
    original = PyomoOriginal(reader.variables, m.value, rows.owners)
    polynomials = as_polynomials(original, terms, rows, reader, may_sample=False)
    variables = list(m.component_data_objects(pyo.Var))
    return m, [variables[j] for j in exported_columns(polynomials)], exported(polynomials)[0]


def test_a_pickled_model_judges_each_point_as_pyomo_does(mixed):
    m, variables, model = mixed
    source = pickle.loads(pickle.dumps(Source(model)))
    assert [v.name for v in variables] == ["x[0]", "x[1]", "cash", "lots"]
    verdicts = []
    for values in itertools.product([0, 1], [0, 1], [-1.5, -1, 0.25, 1.25, 2.5], [0, 1, 1.5, 3, 4]):
        for variable, value in zip(variables, values):
            variable.set_value(value, skip_validation=True)
        point = Point(np.array(values[:2]) > 0, np.array(values[2:], dtype=float))
        is_feasible = values[2] >= -1 and values[3] in (0, 1, 3)
        is_feasible &= all(row.slack() >= 0 for row in m.rows.values())
        assert (source.violation_at(point) is None) == is_feasible, values
        assert source.objective(point) == pyo.value(m.value)
        exact = source.exact_objective(point.x.astype(np.int64), point.continuous)
        assert exact == Fraction(pyo.value(m.value))
        verdicts.append(is_feasible)
    assert 10 < sum(verdicts) < 90


def test_a_violation_names_the_factors_of_its_row(mixed):
    columns = mixed[2].violation_at(Point(np.array([True, True]), np.array([2.0, 1.0])))
    assert sorted(columns) == [0, 1, 2, 3]


def test_a_problem_is_imported_and_exported_unchanged():
    problem = random_general(3)
    again = problem_of(model_of(problem))
    assert (again.B != problem.B).nnz == (again.A != problem.A).nnz == 0
    assert all(np.array_equal(getattr(again, n), getattr(problem, n)) for n in ("c", "W", "lower"))
    assert (again.sense, again.constant) == (problem.sense, problem.constant)


def test_the_model_of_a_reading_pickles_without_pyomo():
    portable = read_model(as_model(random_general(3))).portable()
    assert b"pyomo." not in pickle.dumps(portable)
