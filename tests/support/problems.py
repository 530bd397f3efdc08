"""Small problems whose answers are known in closed form."""

import pyomo.environ as pyo


def half_plane(a=(2.0, 2.0)):
    """Feasible where a1 + 2·a2 ≤ 2."""
    m = pyo.ConcreteModel()
    m.a = pyo.Param([1, 2], initialize=dict(enumerate(a, 1)), mutable=True)
    m.x = pyo.Var([1, 2], bounds=(-5, 5))
    m.need = pyo.Constraint([1, 2], rule=lambda m, i: m.x[i] >= m.a[i])
    m.share = pyo.Constraint(expr=m.x[1] + 2 * m.x[2] <= 2)
    m.cost = pyo.Objective(expr=m.x[1] ** 2 + m.x[2])
    return m


def quartic_ball(a=(2.0, 2.0)):
    """Feasible where a1⁴ + a2⁴ ≤ 1. With m the mean of a, the optimum is −3·m^(4/3), at z³ = m."""
    m = pyo.ConcreteModel()
    m.a = pyo.Param([1, 2], initialize=dict(enumerate(a, 1)), mutable=True)
    m.x = pyo.Var([1, 2], bounds=(-2, 2))
    m.z = pyo.Var(bounds=(-2, 2))
    m.tie = pyo.Constraint([1, 2], rule=lambda m, i: m.x[i] == m.a[i])
    m.ball = pyo.Constraint(expr=m.x[1] ** 4 + m.x[2] ** 4 <= 1)
    m.cost = pyo.Objective(expr=m.z**4 - 2 * m.z * (m.x[1] + m.x[2]))
    return m


def two_wells(level):
    """The quartic has minima −5 at x = −1, where the start is, and −32 at x = 2."""
    m = pyo.ConcreteModel()
    m.level = pyo.Param(initialize=level, mutable=True)
    m.x = pyo.Var(bounds=(-3, 4), initialize=-1)
    m.height = pyo.Expression(expr=3 * m.x**4 - 4 * m.x**3 - 12 * m.x**2)
    m.below = pyo.Constraint(expr=m.height <= m.level)
    m.cost = pyo.Objective(expr=m.height)
    return m


def triangle():
    """Signs on a triangle cannot all differ, so the optimum is −1. Order 1 gives −3/2: three vectors at 120°."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-1.5, 1.5))
    m.sign = pyo.Constraint(range(3), rule=lambda m, i: m.x[i] ** 2 == 1)
    m.cost = pyo.Objective(expr=sum(m.x[i] * m.x[(i + 1) % 3] for i in range(3)))
    return m


def chain(length):
    """A sum of squares that is 0 at the two alternating sequences of ±1."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(length), bounds=(-2, 2))
    links = sum((m.x[i] + m.x[i + 1]) ** 2 for i in range(length - 1))
    m.cost = pyo.Objective(expr=sum((x**2 - 1) ** 2 for x in m.x.values()) + links)
    return m


def system(start, *equations):
    """A model with only equalities, each a function of the variables that is to be 0."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)))
    m.zero = pyo.Constraint(range(len(equations)), rule=lambda m, k: equations[k](*m.x.values()) == 0)
    return m
