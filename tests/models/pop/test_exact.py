"""Polynomials whose multiplied-out terms cancel. The right values follow from taking roots by hand."""

from fractions import Fraction

import pyomo.environ as pyo
import pytest

from gridverdict import polynomial
from gridverdict.models.pop.reader import read_model

ROOM = 293.15
SIXTH_ROOT = 0.01 ** (1 / 6)


def around(centre, start=None, width=1.0):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(centre - width, centre + width) if width else None, initialize=start)
    return model


@pytest.mark.parametrize("centre", [ROOM, 1013.25, -50000.1])
def test_feasible_problem_is_not_proved_infeasible(centre):
    m = around(centre, start=centre + 0.9)
    m.near = pyo.Constraint(expr=(m.x - centre) ** 6 <= 0.01)
    m.f = pyo.Objective(expr=m.x - centre)
    relaxed = polynomial.relax(m)
    assert relaxed.checked
    assert -SIXTH_ROOT - 1e-4 < relaxed.bound <= -SIXTH_ROOT
    solved = polynomial.solve(m)
    assert (solved.stage1.lower, solved.stage1.upper) == (0, 0)
    assert solved.stage3.objective == pytest.approx(-SIXTH_ROOT, abs=1e-6)
    assert solved.stage2.bound <= -SIXTH_ROOT


@pytest.mark.parametrize(
    "fourth_power",
    [lambda x: (x - 300) ** 4, lambda x: x**4 - 1200 * x**3 + 540_000 * x**2 - 108_000_000 * x + 8_100_000_000],
    ids=["as a power", "multiplied out"],
)
def test_infeasible_problem_is_not_called_feasible(fourth_power):
    m = around(300)
    m.least = pyo.Param(initialize=5.0, mutable=True)
    m.far = pyo.Constraint(expr=fourth_power(m.x) >= m.least)
    assert polynomial.project(m) is None
    assert (polynomial.relax(m).bound, polynomial.relax(m).checked) == (float("inf"), True)
    assert polynomial.feasible_ball(m, m.least).radius == 0
    first = polynomial.solve(m, m.least).stage1
    assert first.checked
    assert 4 - 1e-4 < first.lower <= 4
    assert first.upper == pytest.approx(4, abs=1e-5)


def test_steep_constraint_is_judged_by_the_terms_that_were_written():
    m = around(0.5, start=1.0, width=0.5)
    m.steep = pyo.Constraint(expr=1e12 * (m.x - 1) >= 5)
    assert polynomial.project(m) is None


@pytest.mark.parametrize(("start", "width"), [(ROOM + 0.9, 1.0), (ROOM + 200, None)])
def test_projection_lands_on_the_users_constraint(start, width):
    m = around(ROOM, start, width)
    m.near = pyo.Constraint(expr=(m.x - ROOM) ** 6 <= 0.01)
    assert polynomial.project(m).variables["x"] == pytest.approx(ROOM + SIXTH_ROOT, abs=1e-6)


def test_alpha_test_finds_the_zero_that_is_there_and_none_that_is_not():
    m = around(ROOM, start=ROOM + SIXTH_ROOT + 1e-4)
    m.value = pyo.Param(initialize=0.01, mutable=True)
    m.on = pyo.Constraint(expr=(m.x - ROOM) ** 6 == m.value)
    assert 1e-4 <= polynomial.alpha_test(m).radius < 2.1e-4
    m.value = -0.01
    for step in range(-20, 21):
        m.x.value = ROOM + step / 20
        assert not polynomial.alpha_test(m).passed


def test_ball_holds_only_feasible_inputs():
    m = around(ROOM, start=ROOM + 0.3)
    m.most = pyo.Param(initialize=0.01, mutable=True)
    m.near = pyo.Constraint(expr=(m.x - ROOM) ** 6 <= m.most)
    assert 0.009 < polynomial.feasible_ball(m, m.most).radius <= 0.01


def test_input_far_from_zero_moves_the_true_distance():
    m = around(0, width=1)
    m.t = pyo.Param(initialize=ROOM + 3, mutable=True)
    m.near = pyo.Constraint(expr=(m.t - ROOM - m.x) ** 4 <= 1)
    first = polynomial.solve(m, m.t).stage1
    assert first.checked
    assert 0.99 < first.lower <= 1 + 1e-13
    assert first.upper == pytest.approx(1, abs=1e-6)


def test_constants_and_bounds_are_read_without_rounding():
    m = pyo.ConcreteModel()
    m.big = pyo.Param(initialize=1e17, mutable=True)
    m.three = pyo.Param(initialize=3, mutable=True)
    m.x = pyo.Var(bounds=(-1 / m.three, m.three**-1))
    m.c = pyo.Constraint(expr=((m.big + 1) * m.three - m.big * m.three) * m.x / m.three**2 >= 0)
    problem = read_model(m).problem
    assert problem.inequalities[0].exact == {(0,): Fraction(1, 3)}
    assert Fraction(problem.lower[0]) < Fraction(-1, 3) < Fraction(1, 3) < Fraction(problem.upper[0])
