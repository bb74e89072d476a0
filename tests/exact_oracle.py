"""Random Pyomo models that invite rounding errors, and a judge that works in fractions."""

import itertools
import random
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes

OPTIMAL_GAP = Fraction(1, 10**10)  # docs/results.md
ROW_TOLERANCE = Fraction(1, 10**12)  # docs/models.md


class Writer:
    """Writes expressions with numbers of one style."""

    def __init__(self, seed, level=None):
        """With a `level`, they are whole numbers near multiples of that."""
        rng = self.rng = random.Random(seed)
        self.style = rng.choice(["mixed", "mixed", "powers", "whole", "whole", "decimal"])
        self.level = 10 ** rng.randint(3, 12)
        if level:
            self.style, self.level = "whole", level
        m = self.model = pyo.ConcreteModel()
        m.x = pyo.Var(range(rng.randint(2, 6)), domain=pyo.Binary)
        m.p = pyo.Param(range(3), initialize=lambda *_: self.number(), mutable=True)
        m.given = pyo.Var(range(2))
        m.given[0].fix(1)
        m.given[1].fix(self.number())

    def number(self):
        rng, sign = self.rng, self.rng.choice([1, 1, -1])
        if self.style == "mixed":
            return sign * 10 ** rng.uniform(-9, 12)
        if self.style == "powers":
            return sign * rng.randint(1, 3) * rng.choice([1e-9, 1e-3, 1, 1e6, 1e12])
        if self.style == "whole":
            return sign * (rng.choice([0, 1, 1, 2]) * self.level + rng.randint(0, 9))
        return sign * (rng.choice([0, 0, self.level]) + rng.randint(1, 30) / 10)

    def constant(self):
        m, rng = self.model, self.rng
        kind, p, q = rng.randrange(12), rng.choice(list(m.p.values())), m.p[0]
        shapes = [p, m.given[0], m.given[1], p + q - p, p - m.given[1], p * m.given[0]]
        return shapes[kind] if kind < len(shapes) else self.number()

    def variable(self):
        x = self.rng.choice(list(self.model.x.values()))
        return self.rng.choice([x, x, x, 1 - x, 2 * x - 1])

    def linear(self):
        rng = self.rng
        total = sum(self.constant() * self.variable() for _ in range(rng.randint(1, 7)))
        if rng.random() < 0.3:
            big, x = self.constant(), self.variable()
            total = big * x + total - big * x
        if rng.random() < 0.1 and self.style != "whole":
            total = total / 3
        return total + rng.choice([0, 0, self.constant()])

    def centred(self):
        """A sum that is about zero at some point."""
        total = self.linear()
        return total - self.value_somewhere(total) + self.rng.choice([0, 0, 1])

    def quadratic(self):
        kind, x, y = self.rng.randrange(8), self.variable(), self.variable()
        if kind < 2:
            return self.rng.choice([1, -1]) * self.centred() ** 2
        if kind == 2:
            return self.centred() * self.linear()
        if kind == 3:
            shared = self.linear()
            return shared**2 + self.constant() * x * y - shared * shared
        if kind == 4:
            z = self.model.x[0]
            return self.constant() * z * z * y
        return self.linear() if kind == 5 else self.constant() * x * y

    def value_somewhere(self, expression):
        for x in self.model.x.values():
            x.value = self.rng.randint(0, 1)
        return pyo.value(expression)

    def row(self, products):
        rng, x = self.rng, self.model.x[0]
        body = self.quadratic() if products else self.linear()
        if rng.random() < 0.15:
            body += (self.number() * x - self.number()) ** 2
        limit = self.value_somewhere(body) + rng.choice([0, 0, 1, -1, self.number()])
        if rng.random() < 0.2:
            limit = limit + self.model.given[1] - self.model.given[1]
        return rng.choice([body <= limit, body <= limit, body >= limit, body == limit])


def random_model(seed, products_in_rows=False, level=None):
    writer = Writer(seed, level)
    m, rng = writer.model, writer.rng
    goal = sum(writer.quadratic() for _ in range(rng.choice([1, 1, 2, 4])))
    m.goal = pyo.Objective(expr=goal, sense=rng.choice([pyo.minimize, pyo.maximize]))
    m.rows = pyo.ConstraintList()
    for _ in range(rng.choice([0, 1, 1, 2])):
        row = writer.row(products_in_rows)
        if not isinstance(row, bool):
            m.rows.add(row)
    for x in m.x.values():
        x.value = 0
    return m


def exact(node, columns, sizes=False):
    """At each point. With `sizes`, as if every number and every sign were positive."""
    if id(node) in columns:
        return columns[id(node)]
    if not getattr(node, "is_expression_type", bool)():
        value = Fraction(pyo.value(node))
        value = value.numerator if value.denominator == 1 else value
        return abs(value) if sizes else value
    parts = [exact(argument, columns, sizes) for argument in node.args]
    if isinstance(node, nodes.NegationExpression):
        return parts[0] if sizes else -parts[0]
    if isinstance(node, nodes.ProductExpression):
        return parts[0] * parts[1]
    if isinstance(node, nodes.DivisionExpression):
        return parts[0] * (1 / Fraction(parts[1]))
    if isinstance(node, nodes.PowExpression):
        return parts[0] ** parts[1]
    return sum(parts)


class Judge:
    """The model's exact values at all points."""

    def __init__(self, m, whole):
        self.model, self.whole = m, whole
        self.points = list(itertools.product((0, 1), repeat=len(m.x)))
        table = np.array(self.points, dtype=object)
        columns = {id(x): table[:, j] for j, x in m.x.items()}
        nothing = 0 * table[:, 0]
        self.sign = 1 if m.goal.sense == pyo.maximize else -1
        self.merit = self.sign * exact(m.goal.expr, columns) + nothing
        self.holds, self.tolerated = np.ones((2, len(table)), dtype=bool)
        for row in m.rows.values():
            left, right = (exact(side, columns) + nothing for side in row.expr.args)
            miss = abs(left - right) if row.equality else left - right
            size = sum(exact(side, columns, sizes=True) for side in row.expr.args)
            self.holds &= miss <= 0
            self.tolerated &= miss <= (0 if whole else ROW_TOLERANCE * size)
        self.best = max(self.merit[self.holds], default=None)

    def slack(self, value):
        return 0 if self.whole else OPTIMAL_GAP * abs(value)

    def false_statements(self, report, fixed=()):
        """About a report whose answer is loaded, and the variables that it has fixed."""
        m, best, sign = self.model, self.best, self.sign
        if report.status == "infeasible" and best is not None:
            yield "infeasible"
        if best is not None:
            bounds = [stage.bound for stage in report.stages.values() if stage.bound is not None]
            if any(sign * bound < float(best) for bound in bounds):
                yield "a stage's bound"
            # An optimal report repeats its objective as the bound.
            room = OPTIMAL_GAP * max(abs(best), 1) if report.status == "optimal" else 0
            if sign * report.bound < float(best - room):
                yield "the bound"
        if report.x is None:
            return
        loaded = self.points.index(tuple(x.value for x in m.x.values()))
        if not self.tolerated[loaded]:
            yield "a row is violated"
        if report.objective != float(pyo.value(m.goal)):
            yield "the objective"
        if best is None:
            return
        if report.status == "optimal" and self.merit[loaded] < best - self.slack(best):
            yield "optimal"
        agreeing = [all(point[x.index()] == x.value for x in fixed) for point in self.points]
        if max(self.merit[self.tolerated & agreeing]) < best - self.slack(best):
            yield "the fixings"
