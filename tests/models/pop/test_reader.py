import re

import numpy as np
import pyomo.environ as pyo
import pytest

from gridverdict.models.contract.errors import InputError
from gridverdict.models.pop.reader import read_model
from gridverdict.polynomial import feasible_ball, solve


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.a = pyo.Param(initialize=2.0, mutable=True)
    model.k = pyo.Param(initialize=3.0, mutable=True)
    model.x = pyo.Var(initialize=0.7)
    model.y = pyo.Var(initialize=-1.3)
    return model


def test_polynomials_have_the_values_that_pyomo_computes(m):
    m.held = pyo.Var()
    m.held.fix(0.4)
    m.part = pyo.Block()
    m.part.e = pyo.Expression(expr=(m.x - m.a * m.y) ** m.k / 4)
    m.part.c = pyo.Constraint(expr=pyo.inequality(-m.a, -m.part.e * pyo.exp(m.held) + m.y / m.k, pyo.sqrt(m.k)))
    m.f = pyo.Objective(expr=np.float64(2) * m.x * (m.y + 1) ** 2.0 - m.a**2, sense=pyo.maximize)
    m.off = pyo.Constraint(expr=pyo.sin(m.x) == 0)
    m.off.deactivate()
    read = read_model(m, m.a)
    assert read.names == ["a", "x", "y"]
    assert -read.problem.objective(read.start) == pytest.approx(pyo.value(m.f))
    assert [g(read.start) for g in read.problem.inequalities] == pytest.approx([m.part.c.lslack(), m.part.c.uslack()])


@pytest.mark.parametrize(
    "term",
    [
        lambda m: pyo.sin(m.x),
        lambda m: 1 / m.x,
        lambda m: m.x / m.a,
        lambda m: m.x**0.5,
        lambda m: m.x**-2,
        lambda m: 2**m.x,
        lambda m: m.x**m.a,
        lambda m: abs(m.y),
        lambda m: pyo.Expr_if(m.x >= 0, m.x, m.y),
    ],
)
def test_a_constraint_that_is_not_polynomial_is_named(m, term):
    m.flow = pyo.Constraint(["north"], rule=lambda m, _: m.y + term(m) <= 1)
    with pytest.raises(InputError, match=re.escape("constraint flow[north] is not polynomial")):
        solve(m, m.a)


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (lambda m: pyo.Objective(expr=pyo.log(m.x)), "objective bad is not polynomial: it has log"),
        (lambda m: pyo.Objective([1, 2], rule=lambda m, _: m.x), "2 active objectives"),
        (lambda m: pyo.Var(within=pyo.Binary), "variable bad is not continuous"),
        (lambda m: pyo.Var(bounds=(2, 1)), "lower bound 2 is above upper bound 1"),
        (lambda m: pyo.Constraint(expr=m.x**1e9 <= 1), "constraint bad is of a degree above"),
        (lambda m: pyo.Constraint(expr=float("nan") * m.x <= 1), "constraint bad has a coefficient that is not finite"),
        (lambda m: pyo.Constraint(expr=pyo.log(-m.k) * m.x <= 1), "constraint bad cannot be evaluated"),
        (lambda m: pyo.LogicalConstraint(expr=pyo.LogicalConstraint.Feasible), "bad is a LogicalConstraint"),
    ],
)
def test_a_model_that_cannot_be_used_is_refused_with_the_cause(m, component, message):
    m.bad = component(m)
    with pytest.raises(InputError, match=message):
        solve(m, m.a)


def test_bad_arguments_are_refused_with_the_cause(m):
    m.constant = pyo.Param(initialize=1)
    m.unset = pyo.Param(mutable=True)
    for call, message in [
        (lambda: solve(m, m.constant), "input constant is not a Param with mutable=True"),
        (lambda: solve(m, m.x), "input x is not a Param"),
        (lambda: solve(m, "a"), "input 'a' is not a Param"),
        (lambda: solve(m, m.unset), "input unset needs a finite value"),
        (lambda: solve(m.clone(), m.a), "input a belongs to another model"),
        (lambda: solve(m, m.a, "l3"), "norm must be"),
        (lambda: solve(m, m.a, order=1.5), "order must be"),
        (lambda: solve(m, m.a, order=0, method="sdp"), "at least 1"),
        (lambda: solve(m, m.a, method="soc"), "method must be"),
        (lambda: solve(pyo.AbstractModel()), "concrete Pyomo model"),
        (lambda: solve(pyo.ConcreteModel()), "no free variable"),
        (lambda: feasible_ball(m, []), "at least one input"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
