import math

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.polynomial import Polynomial

from gridverdict.models.contract.errors import InputError
from gridverdict.polynomial import alpha_test, feasible_ball, solve
from tests.support.problems import half_plane, quartic_ball, system


def test_figures_match_the_definition_in_one_variable_up_to_degree_8():
    random = np.random.default_rng(0)
    passes = 0
    for _ in range(60):
        roots = random.uniform(-2, 2, random.integers(2, 9))
        f = Polynomial.fromroots(roots)
        x = roots[0] + random.normal() * 10 ** random.uniform(-4, 0)
        ratios = {k: abs(f.deriv(k)(x) / f.deriv()(x)) / math.factorial(k) for k in range(2, len(roots) + 1)}
        gamma = max(ratio ** (1 / (k - 1)) for k, ratio in ratios.items())
        test = alpha_test(system([x], lambda v, f=f: sum(float(c) * v**k for k, c in enumerate(f.coef))))
        assert gamma <= test.gamma <= 2.1 * gamma
        assert test.beta == pytest.approx(abs(f(x) / f.deriv()(x)), rel=1e-3)
        if test.passed:
            passes += 1
            assert np.abs(roots - x).min() <= test.radius
    assert 20 < passes < 60


def test_gamma_is_above_every_directional_derivative_of_a_square_system():
    equations = (lambda x, y: x**5 + x * y**3 - 2, lambda x, y: 3 * x**2 * y**2 - y - 2)
    start = [1.001, 0.999]
    test = alpha_test(system(start, *equations))
    assert test.passed
    assert math.dist(start, [1, 1]) <= test.radius

    def along(angle):
        line = Polynomial([start[0], math.cos(angle)]), Polynomial([start[1], math.sin(angle)])
        return np.array([np.pad(c := f(*line).coef, (0, 6 - len(c))) for f in equations])

    jacobian = np.column_stack([along(0)[:, 1], along(math.pi / 2)[:, 1]])
    for angle in np.linspace(0, math.pi, 90):
        sizes = np.linalg.norm(np.linalg.solve(jacobian, along(angle)), axis=0)
        assert max(sizes[k] ** (1 / (k - 1)) for k in range(2, 6)) <= test.gamma


def test_an_under_determined_system_passes_near_its_surface_only():
    def sphere(x, y, z):
        return (x**2 + y**2 + z**2) ** 2 - 1

    near = alpha_test(system([0.606, 0.0, 0.808], sphere))
    assert near.beta == pytest.approx((1.01**4 - 1) / (4 * 1.01**3), rel=1e-6)
    assert 0.01 <= near.radius < 0.021
    assert not alpha_test(system([1.2, 0.0, 1.6], sphere)).passed


@pytest.mark.parametrize("start", [0.0, 1e-7, 1e-3, 1.0, 1e200])
def test_a_system_with_no_real_zero_never_passes(start):
    assert not alpha_test(system([start], lambda x: x**4 + x**2 + 1e-12)).passed


def test_dependent_equations_do_not_pass():
    assert not alpha_test(system([1.0, 1.0], lambda x, y: x * y - 1, lambda x, y: 3 * x * y - 3.000001)).passed


def test_an_over_determined_system_is_refused():
    with pytest.raises(InputError, match=r"more equalities \(2\) than free variables \(1\)"):
        alpha_test(system([1.0], lambda x: x - 1, lambda x: x**2 - 1))


def fold(a=(2.0, 1.0)):
    """a2·x² = a1 has a root in [0.5, 3] only while a1/a2 is between 0.25 and 9."""
    m = pyo.ConcreteModel()
    m.a = pyo.Param([1, 2], initialize=dict(enumerate(a, 1)), mutable=True)
    m.x = pyo.Var(bounds=(0.5, 3))
    m.root = pyo.Constraint(expr=m.a[2] * m.x**2 == m.a[1])
    return m


CASES = {
    "half plane": (half_plane, (0.0, 0.0), lambda a: a[0] + 2 * a[1] <= 2),
    "quartic": (quartic_ball, (0.5, 0.6), lambda a: a[0] ** 4 + a[1] ** 4 <= 1),
    "fold": (fold, (2.0, 1.0), lambda a: 0.25 <= a[0] / a[1] <= 9),
}


@pytest.mark.parametrize(("norm", "p"), [("l1", 1), ("l2", 2), ("linf", np.inf)])
@pytest.mark.parametrize("case", CASES)
def test_inputs_sampled_in_a_certified_ball_all_solve_as_feasible(case, norm, p):
    build, centre, is_feasible = CASES[case]
    m = build(centre)
    ball = feasible_ball(m, m.a, norm)
    assert ball.radius > 0.02
    directions = np.random.default_rng(1).normal(size=(500, 2))
    edge = centre + ball.radius * directions / np.linalg.norm(directions, p, axis=1, keepdims=True)
    assert all(map(is_feasible, edge))
    for inputs in [*edge[:4], *(edge[4:6] + centre) / 2]:
        moved = build(inputs.tolist())
        assert solve(moved, moved.a, norm, order=0).stage1.upper == 0


@pytest.mark.parametrize("inputs", [(2.0, 2.0), (1.0, 0.0)])
def test_no_ball_is_certified_about_infeasible_or_borderline_inputs(inputs):
    m = quartic_ball(inputs)
    ball = feasible_ball(m, m.a)
    assert (ball.radius, ball.variables) == (0, None)
