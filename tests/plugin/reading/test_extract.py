"""Models are read as Pyomo itself evaluates them, or refused by name and left untouched."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from oracles import feasible_at, satisfied, snapshot, values_at
from pyomo.gdp import Disjunction
from pyomo.repn.beta.matrix import compile_block_linear_constraints

from pyomo_piqp import UnsupportedModelError, analyze, extract


def base():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), domain=pyo.Binary)
    m.on = pyo.Var(domain=pyo.Binary)
    m.on.fix(1)
    m.far = pyo.Var(bounds=(0, 1))
    m.far.fix(2.5, skip_validation=True)
    m.p = pyo.Param(range(4), initialize={0: 2, 1: -3, 2: 0.5, 3: 0}, mutable=True)
    m.e = pyo.Expression(expr=m.x[0] + 2 * m.x[1] - 1)
    return m


Q = np.arange(16.0).reshape(4, 4) - 5
LINEAR = {
    "one variable": lambda m, x: x[2],
    "params": lambda m, x: sum(m.p[i] * x[i] for i in range(4)) + m.p[0] ** 2 * x[1] + m.p[1],
    "numpy scalars": lambda m, x: np.float32(0.5) * x[0] + np.uint8(200) * x[1] + np.int64(3),
    "named": lambda m, x: 3 * m.e - m.e / m.p[0],
    "fixed factors": lambda m, x: (
        m.on * x[0] + x[1] * m.far * 2 + m.far**2 + m.far * m.far + x[2] / m.far
    ),
    "fixed inside a function": lambda m, x: pyo.exp(m.far) * x[0] + abs(m.p[1]) * x[1],
    "squares": lambda m, x: x[0] * x[0] - 2 * x[1] ** 2 + x[2] ** 3 + x[3] ** 1,
    "cancelling": lambda m, x: x[0] * x[1] - x[1] * x[0] + x[2] + 0 * x[3],
    "branch": lambda m, x: pyo.Expr_if(m.p[0] >= 1, x[0], x[1]),
}
QUADRATIC = {
    "orders": lambda m, x: (
        2 * x[0] * x[1] + x[1] * x[2] * 3 + 4 * (x[0] * x[3]) + x[2] * (5 * x[3])
    ),
    "param pairs": lambda m, x: sum(m.p[i] * x[i] * x[i - 1] for i in range(4)),
    "matrix": lambda m, x: np.array(x) @ Q @ np.array(x),
    "negated": lambda m, x: -(x[0] * x[0]) - (x[0] * x[1] + 1) / 4,
    "complement": lambda m, x: (1 - x[0]) * x[1] + (1 - x[2]) * (1 - x[3]),
    "sum squared": lambda m, x: (m.e + x[2] + m.on) ** 2 - m.e * m.e,
    "long sums": lambda m, x: 2 * (sum(k * x[k % 4] for k in range(9)) - 3) ** 2,
    "repeated factor": lambda m, x: x[0] * x[0] * x[1] + (x[2] - x[3]) ** 4 + (x[0] + x[1]) ** 3,
    "fixed third factor": lambda m, x: (
        x[0] * x[1] * m.on + m.far * x[2] * x[3] + x[0] * m.far * x[2]
    ),
    "short products": lambda m, x: (
        (
            3 * m.p[1] * x[0] * x[1] / 2
            - (m.p[2] * x[1] * x[2])
            + 5 * (x[0] - 2 * x[3] + m.p[0]) ** 2
        )
        + x[3] * (1 - m.far) * 2
        + (x[2] + x[1]) / m.p[0]
        + x[0] * (-m.p[1] / 4)
    ),
    "zero cubic": lambda m, x: m.p[3] * x[0] * x[1] * x[2] + x[0] * x[3],
}


def assert_read_as_pyomo_does(m):
    found = extract(m)
    for x in itertools.product((0, 1), repeat=len(found.variables)):
        for variable, value in zip(found.variables, x):
            variable.set_value(value)
        assert values_at(found.problem, np.array(x)) == pytest.approx(pyo.value(m.value))
        assert feasible_at(found.problem, np.array(x)) == satisfied(m)


@pytest.mark.parametrize("shape", LINEAR | QUADRATIC)
def test_objective_shapes(shape):
    m = base()
    m.value = pyo.Objective(expr=(LINEAR | QUADRATIC)[shape](m, list(m.x.values())))
    assert_read_as_pyomo_does(m)


@pytest.mark.parametrize("shape", LINEAR)
@pytest.mark.parametrize(
    "relation",
    [
        lambda m, body: body <= 1,
        lambda m, body: body >= m.p[2],
        lambda m, body: body == m.x[3],
        lambda m, body: body <= 2 * m.x[3] + m.on,
        lambda m, body: pyo.inequality(m.p[1], body, m.far),
    ],
)
def test_row_shapes(shape, relation):
    m = base()
    m.value = pyo.Objective(expr=sum(v * w for v, w in itertools.combinations(m.x.values(), 2)))
    m.first = pyo.Constraint(expr=m.x[0] + m.x[1] + m.x[2] <= 2)
    m.row = pyo.Constraint(expr=relation(m, LINEAR[shape](m, list(m.x.values()))))
    assert_read_as_pyomo_does(m)


def solve(m, **options):
    return pyo.SolverFactory("piqp_approx").solve(m, **options).piqp


def test_blocks_bounds_and_unused_variables():
    m = base()
    m.whole = pyo.Var(domain=pyo.Integers, bounds=(-0.5, 1.5))
    m.unused = pyo.Var(domain=pyo.Integers)
    m.x[0].setlb(1)
    m.x[1].setub(0.5)
    m.b = pyo.Block()
    m.b.value = pyo.Objective(expr=-sum(m.x.values()) - 5 * m.whole * m.x[2])
    m.b.inner, m.b.off = pyo.Block(), pyo.Block()
    m.b.inner.row = pyo.Constraint(expr=m.x[2] + m.x[3] + m.x[0] <= 2)
    m.b.inner.always = pyo.Constraint(rule=lambda _: pyo.Constraint.Feasible)
    m.b.inner.constant = pyo.Constraint(expr=0.1 * m.on + 0.1 * m.on + 0.1 * m.on <= 0.3)
    m.b.off.row = pyo.Constraint(expr=pyo.sin(m.unused) == 7)
    m.b.off.deactivate()
    m.outside = pyo.Constraint(expr=m.whole == 0)
    solution = solve(m.b)
    assert (solution.objective, solution.structure) == (-7, "piqp")
    assert [v.value for v in (*m.x.values(), m.whole, m.unused, m.far)] == [
        1,
        0,
        1,
        0,
        1,
        None,
        2.5,
    ]


@pytest.mark.parametrize("cause", ["bounds", "constant", "marker"])
def test_contradictions_without_free_variables_are_infeasible(cause):
    m = base()
    m.value = pyo.Objective(expr=m.x[0] + m.x[1])
    if cause == "bounds":
        m.x[0].bounds = (0.2, 0.8)
    else:
        m.row = pyo.Constraint(
            rule=lambda m: m.far <= 1 if cause == "constant" else pyo.Constraint.Infeasible
        )
    before, solution = snapshot(m), solve(m)
    assert solution.status == "infeasible" and snapshot(m) == before
    assert ("x[0]" if cause == "bounds" else "row") in solution.notes[-1]


def test_an_expression_nested_10000_deep():
    m = base()
    expression = m.x[0] * m.x[1]
    for depth in range(10_000):
        expression = m.x[depth % 2 + 2] - 1.0 * (expression / m.on)
    m.value = pyo.Objective(expr=expression, sense=pyo.maximize)
    assert solve(m).objective == 5001 == pyo.value(m.value)


def spoil(m, how):
    x = m.x
    m.z, m.k = pyo.Var(bounds=(0, 1)), pyo.Var([4], domain=pyo.NonNegativeIntegers)
    m.empty = pyo.Param(mutable=True)
    objectives = {
        "integer": -m.k[4],
        "continuous": (m.z - 0.3) ** 2,
        "continuous square": m.z * m.z * x[0],
        "function": pyo.sin(x[0]),
        "division": 1 / (1 + x[0]) + 1 / (1 + x[1]),
        "by zero": x[0] / m.p[3],
        "nan": float("nan") * x[0] * x[1],
        "inf": float("inf") * x[2],
        "no value": m.empty * x[0] * x[1],
        "complex": m.p[1] ** m.p[2] * x[0],
    }
    m.value = pyo.Objective(expr=x[3] + objectives.get(how, 0))
    rows = {
        "function in a row": lambda: pyo.sqrt(x[0]) <= 0,
        "nan row": lambda: np.nan * x[0] + x[1] <= 1,
        "nan limit": lambda: x[0] + x[1] <= m.p[0],
        "empty limit": lambda: x[0] <= m.empty,
        "moving range": lambda: pyo.inequality(x[0], x[1], x[2]),
    }
    if how in rows:
        m.row = pyo.Constraint(expr=rows[how]())
    m.p[0] = np.nan
    if how == "two objectives":
        m.other = pyo.Objective(expr=x[0])
    elif how == "fixed without value":
        x[3].fix(None)
    elif how == "sos":
        m.special = pyo.SOSConstraint(var=x, sos=1)
    elif how == "logic":
        m.truth = pyo.BooleanVar()
        m.special = pyo.LogicalConstraint(expr=~m.truth)
    elif how == "disjunction":
        m.special = Disjunction(expr=[[x[0] == 1], [x[1] == 1]])


@pytest.mark.parametrize(
    ("how", "named"),
    [
        ("integer", "k[4] is a general integer"),
        ("continuous", "z is a continuous"),
        ("continuous square", "z is a continuous"),
        ("function", "sin(x[0])"),
        ("division", "Objective value"),
        ("by zero", "division by zero"),
        ("nan", "nan on x[0]*x[1]"),
        ("inf", "inf on x[2]"),
        ("no value", "empty has no value"),
        ("complex", "Objective value"),
        ("function in a row", "Constraint row"),
        ("nan row", "Constraint row"),
        ("nan limit", "Constraint row"),
        ("empty limit", "empty has no value"),
        ("moving range", "Constraint row"),
        ("two objectives", "value and other"),
        ("fixed without value", "x[3] is fixed"),
        ("sos", "special"),
        ("logic", "special"),
        ("disjunction", "special"),
    ],
)
def test_unsupported_models_are_named_and_untouched(how, named):
    m = base()
    m.x[0].value = 1
    spoil(m, how)
    before = snapshot(m)
    with pytest.raises(UnsupportedModelError) as refusal:
        solve(m)
    assert named in str(refusal.value) and snapshot(m) == before
    assert (analyze(m).structure, analyze(m).reasons) == ("unsupported", (str(refusal.value),))


@pytest.mark.parametrize(
    ("model", "named"),
    [(pmo.block(), "kernel"), (pyo.AbstractModel(), "abstract"), (None, "NoneType")],
)
def test_other_kinds_of_model_are_refused(model, named):
    with pytest.raises(UnsupportedModelError, match=named):
        solve(model)


@pytest.mark.parametrize(("groups", "length"), [(1, 11_000), (20, 2_500)])
def test_squared_sums_past_the_limit_are_refused_before_expanding(groups, length):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(groups), range(length), domain=pyo.Binary)
    m.value = pyo.Objective(
        expr=sum(sum(m.x[g, j] for j in range(length)) ** 2 for g in range(groups))
    )
    with pytest.raises(UnsupportedModelError, match="50 million"):
        solve(m)


def test_analyze_names_what_makes_a_model_general():
    m = base()
    m.value = pyo.Objective(expr=m.x[0] * m.x[1] - m.x[1] * m.x[2], sense=pyo.maximize)
    m.budget = pyo.Constraint(expr=m.x[0] + m.x[1] + m.x[2] <= 2)
    m.needs = pyo.Constraint(expr=m.x[0] <= m.x[2])
    m.team = pyo.Constraint(expr=m.x[0] + m.x[3] == 1)
    found = analyze(m)
    assert (found.structure, found.variable_count, found.pair_count, found.row_count) == (
        "general",
        4,
        2,
        3,
    )
    assert [reason.rpartition(": ")[2] for reason in found.reasons] == [
        "x[1]*x[2]",
        "team",
        "needs",
    ]


def test_constant_and_cancelled_terms_keep_their_share_of_the_tolerance():
    m = base()
    x = m.x
    m.value = pyo.Objective(expr=sum(x.values()), sense=pyo.maximize)
    m.price = pyo.Constraint(expr=19.07 * x[0] + 1_000_000 * m.on <= 1_000_019.07)
    m.shifted = pyo.Constraint(expr=0.1 * x[1] + 1_000_000 == 1_000_000.1)
    m.mean = pyo.Constraint(expr=10000.1 * x[2] + 10000.3 * x[3] == 10000.2 * (x[2] + x[3]))
    m.tenths = pyo.Constraint(expr=0.1 * x[0] + 0.2 * x[0] <= 0.3 * x[0])
    assert solve(m).objective == 4
    m.price.set_value(19.07 * x[0] + 1_000_000 * m.on <= 1_000_019.06)
    assert solve(m).objective == 3


def test_a_limit_may_be_an_infinite_expression_and_an_idle_variable_gets_a_value():
    m = base()
    m.limit, m.z = pyo.Expression(expr=np.inf), pyo.Var(bounds=(2, 5))
    m.value = pyo.Objective(expr=m.x[0] + m.x[1] + m.p[3] * m.z, sense=pyo.maximize)
    m.row = pyo.Constraint(expr=m.x[0] + m.x[1] <= m.limit)
    assert solve(m).objective == pyo.value(m.value) == 2 == m.z.value


def test_a_limit_that_is_switched_off():
    m = base()
    m.value = pyo.Objective(expr=m.x[0] * m.x[1] + 2 * m.x[2], sense=pyo.maximize)
    m.cap = pyo.Constraint(expr=sum(m.x.values()) <= pyo.Expr_if(m.p[0] >= 1, 1, np.inf))
    m.own = pyo.Constraint(expr=m.x[0] <= pyo.Expr_if(m.p[0] >= 1, m.x[3], np.inf))
    assert solve(m).objective == 2
    m.p[0] = 0
    assert solve(m).objective == 3


def test_rows_compiled_into_a_matrix():
    m = base()
    m.value = pyo.Objective(expr=m.x[0] * m.x[1] + 2 * m.x[2], sense=pyo.maximize)
    m.cap = pyo.Constraint(expr=sum(m.x.values()) <= 2)
    m.need = pyo.Constraint(expr=m.x[3] + m.on == 2)
    compile_block_linear_constraints(m, "matrix")
    assert solve(m).objective == 2 and m.x[3].value == 1


def test_a_fixed_variable_as_an_index_and_as_an_argument():
    m = base()
    m.k = pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    m.k.fix(1)
    m.table = pyo.ExternalFunction(lambda k: [10, 20][k])
    m.value = pyo.Objective(expr=m.p[m.k] * m.x[0] - m.table(m.k) * m.x[2] - m.x[m.k])
    assert solve(m).objective == -24
    m.k.unfix()
    with pytest.raises(UnsupportedModelError, match="Objective value"):
        solve(m)
