"""Random models that mix all the rewritings, and their optimum by enumeration."""

import random

import pyomo.environ as pyo

TOLERANCE = 1e-9
# The rows that hold y down, and those that hold it up.
DEFINITIONS = {
    "and": (lambda y, a, b: [y <= a, y <= b], lambda y, a, b: [y >= a + b - 1]),
    "or": (lambda y, a, b: [y <= a + b], lambda y, a, b: [y >= a, 2 * y >= 2 * b]),
    "xor": (
        lambda y, a, b: [y <= a + b, y <= 2 - a - b],
        lambda y, a, b: [y >= a - b, y >= b - a],
    ),
    "but not": (lambda y, a, b: [y <= a, y + b <= 1], lambda y, a, b: [y + b >= a]),
}


class Mixture:
    """`choices` gives each variable's values worth trying, once the earlier ones have theirs."""

    def __init__(self, seed):
        rng = self.rng = random.Random(seed)
        m = self.model = pyo.ConcreteModel()
        m.rows, self.choices, self.near_miss = pyo.ConstraintList(), [], False
        self.scale, self.sign = rng.choice([1, 1, 0.1, 0.37]), rng.choice([1, -1])
        self.binaries = [self.variable(lambda: (0, 1), domain=pyo.Binary) for _ in range(3)]
        self.free, self.rewards = list(self.binaries), []  # what may go anywhere, and rewards
        if rng.random() < 0.2:
            self.free.append(self.variable(lambda: (2,), initialize=2))
            self.free[-1].fix()
        steps = [self.integer, self.defined, self.defined, self.total, self.row, self.row, self.ban]
        for _ in range(rng.randint(1, 5)):
            rng.choice(steps)()
        merit = self.polynomial(3) + sum(self.rewards)
        if rng.random() < 0.3:
            merit = self.limited(merit, [None])
        m.goal = pyo.Objective(expr=self.sign * merit, sense=-self.sign)

    def variable(self, values, **declaration):
        variable = pyo.Var(**declaration)
        self.model.add_component(f"v{len(self.choices)}", variable)
        self.choices.append((variable, values))
        return variable

    def polynomial(self, degree):
        rng = self.rng
        terms = [
            pyo.prod(rng.choices(self.free, k=rng.randint(1, degree)))
            for _ in range(rng.randint(1, 4))
        ]
        if degree > 1 and rng.random() < 0.15:
            terms.append((sum(rng.choices(self.free, k=6)) - 2) ** 2)
        return sum(self.scale * rng.choice([-5, -2, -1, 1, 3, 4]) * term for term in terms)

    def integer(self):
        low = self.rng.randint(-2, 1)
        high = low + self.rng.randint(1, 4)
        stated = self.rng.random() < 0.5
        bounds = (low, high if stated else None)
        k = self.variable(lambda: range(low, high + 1), domain=pyo.Integers, bounds=bounds)
        if not stated:
            self.model.rows.add(2 * k + self.binaries[0] <= 2 * high + self.rng.randint(0, 1))
        self.free.append(k)

    def defined(self):
        rng = self.rng
        domain = rng.choice([pyo.Binary, pyo.UnitInterval])
        y, (a, b) = self.variable(lambda: (0, 1), domain=domain), rng.sample(self.binaries, 2)
        down, up = (rows(y, a, b) for rows in rng.choice(list(DEFINITIONS.values())))
        rows, direction = rng.choice([(down, 1), (up, -1), (down + up, 0)])
        for row in rows:
            self.model.rows.add(row)
        if domain is pyo.Binary and rng.random() < 0.5:
            self.binaries.append(y)
        if not direction:
            self.free.append(y)
        elif rng.random() < 0.2:  # rewarded the wrong way
            self.rewards.append(-direction * 3 * y)
            self.near_miss |= domain is not pyo.Binary
        else:
            self.rewards.append(direction * rng.randint(1, 9) * self.scale * y)
            if rng.random() < 0.3:
                self.model.rows.add(self.polynomial(1) + sum(self.free[:3]) >= -direction * y)

    def total(self):
        rng, body = self.rng, self.polynomial(2)
        if rng.random() < 0.3:
            self.rewards.append(2 * self.limited(body, [None, None, 1]))
            return
        weight, bounds = rng.choice([1, 1, -3]), rng.choice([(None, None), (0, None), (-3, 4)])
        whole = self.scale == 1 and weight == 1 and not self.is_real and rng.random() < 0.5
        domain = pyo.Integers if whole else pyo.Reals
        total = self.variable(lambda: (pyo.value(body) / weight,), bounds=bounds, domain=domain)
        self.model.rows.add(weight * total == body)
        self.free.append(total)

    @property
    def is_real(self):
        return not all(variable.is_integer() for variable in self.free)

    def limited(self, body, caps):
        """A variable that rises up to `body`. With a cap, it is a near miss."""
        cap = self.rng.choice(caps)
        self.near_miss |= cap is not None
        total = self.variable(lambda: {pyo.value(body), cap} - {None}, bounds=(None, cap))
        self.model.rows.add(total <= body)
        return total

    def row(self):
        body, limit = self.polynomial(self.rng.randint(1, 3)), self.rng.randint(0, 5) * self.scale
        if self.rng.random() < 0.3:
            slack = self.variable(lambda: (limit - pyo.value(body),), bounds=(0, None))
            self.model.rows.add(body + slack == limit)
        else:
            self.model.rows.add(self.rng.choice([body <= limit, body >= -limit]))

    def ban(self):
        rng, total = self.rng, 0
        for _ in range(rng.randint(1, 3)):
            a, b = (rng.choice([x, x, 1 - x]) for x in rng.sample(self.binaries, 2))
            total += rng.choice([1, 2]) * self.scale * a * b
        self.model.rows.add(rng.choice([total == 0, total <= 0, -total >= 0, total <= self.scale]))

    def fix_some(self):
        for k, (variable, _) in enumerate(self.choices[:3]):
            if self.rng.random() < 0.6:
                variable.fix(self.rng.randint(0, 1))
                self.choices[k] = variable, lambda value=variable.value: (value,)

    def holds(self):
        """At the model's present values."""
        for variable, _ in self.choices:
            low, high = variable.bounds
            if variable.is_integer() and variable.value % 1:
                return False
            if (low is not None and variable.value < low - TOLERANCE) or (
                high is not None and variable.value > high + TOLERANCE
            ):
                return False
        return all(min(r.lslack(), r.uslack()) >= -TOLERANCE for r in self.model.rows.values())

    def merits(self, depth=0):
        """The objective, as one to be maximised, at each feasible point."""
        if depth == len(self.choices):
            if self.holds():
                yield self.sign * pyo.value(self.model.goal)
            return
        variable, values = self.choices[depth]
        for value in values():
            variable.set_value(value, skip_validation=True)
            yield from self.merits(depth + 1)
