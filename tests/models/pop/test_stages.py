import math
from itertools import pairwise

import pyomo.environ as pyo
import pytest

from gridverdict.polynomial import project, solve
from tests.support.problems import half_plane, quartic_ball, triangle, two_wells

NORMS = ["l1", "l2", "linf"]
CORNER = 2**-0.25  # of x⁴ + y⁴ = 1, on the diagonal
# From (2, 2) to a1 + 2·a2 ≤ 2 is the excess, 4, over the dual norm of (1, 2).
TO_HALF_PLANE = {"l1": (2, [2, 0]), "l2": (4 / 5**0.5, [1.2, 0.4]), "linf": (4 / 3, [2 / 3, 2 / 3])}
DIAGONAL = {"l1": 2, "l2": 2**0.5, "linf": 1}


@pytest.mark.parametrize("norm", NORMS)
def test_stages_reach_the_nearest_point_of_a_half_plane(norm):
    m = half_plane()
    result = solve(m, m.a, norm)
    distance, (a1, a2) = TO_HALF_PLANE[norm]
    assert result.stage1.checked
    assert result.stage1.lower <= distance
    assert [result.stage1.lower, result.stage1.upper] == pytest.approx([distance] * 2, abs=1e-6)
    assert list(result.stage1.inputs.values()) == pytest.approx([a1, a2], abs=1e-6)
    # The budget's tolerance of 1e-4 lets a round ball slide along the edge by about its square root.
    assert result.stage2.objective == pytest.approx(a1**2 + a2, abs=0.05 if norm == "l2" else 2e-3)
    assert result.stage2.exact
    assert result.stage3.distance == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("method", ["nlp", "sdp"])
@pytest.mark.parametrize("norm", NORMS)
def test_stages_reach_the_corner_of_a_quartic_ball(norm, method):
    m = quartic_ball()
    result = solve(m, [m.a], norm, method=method)
    distance = DIAGONAL[norm] * (2 - CORNER)
    assert result.stage1.lower <= distance
    assert [result.stage1.lower, result.stage1.upper] == pytest.approx([distance] * 2, abs=1e-6)
    assert [result.stage2.objective, result.stage2.bound] == pytest.approx([-3 * CORNER ** (4 / 3)] * 2, abs=1e-5)
    expected = {"x[1]": CORNER, "x[2]": CORNER, "z": CORNER ** (1 / 3)}
    assert result.stage3.variables == pytest.approx(expected, abs=1e-3)
    assert result.stage3.variables["x[1]"] ** 4 + result.stage3.variables["x[2]"] ** 4 <= 1 + 2e-7


@pytest.mark.parametrize("norm", NORMS)
def test_stage_3_projects_onto_a_half_plane(norm):
    m = half_plane((-5.0, -5.0))
    m.x.set_values({1: 2, 2: 2})
    result = project(m, norm)
    distance, point = TO_HALF_PLANE[norm]
    assert [result.distance, *result.variables.values()] == pytest.approx([distance, *point], abs=1e-6)


@pytest.mark.parametrize("norm", NORMS)
def test_stage_3_projects_onto_a_quartic_ball(norm):
    m = quartic_ball()
    m.tie.deactivate()
    m.z.fix(0)
    m.x.set_values({1: 2, 2: 2})
    result = project(m, norm)
    assert result.distance == pytest.approx(DIAGONAL[norm] * (2 - CORNER), abs=1e-6)
    assert list(result.variables.values()) == pytest.approx([CORNER, CORNER], abs=1e-5)


@pytest.mark.parametrize(("norm", "distance"), [("l1", 3), ("l2", 3**0.5), ("linf", 1)])
def test_stage_3_repairs_the_point_of_an_inexact_relaxation(norm, distance):
    result = solve(triangle(), norm=norm, method="sdp")
    assert result.stage2.bound == pytest.approx(-1.5, abs=1e-6)
    assert not result.stage2.exact
    assert list(result.stage2.variables.values()) == pytest.approx([0, 0, 0], abs=1e-5)
    assert result.stage3.distance == pytest.approx(distance, abs=1e-4)
    assert [abs(x) for x in result.stage3.variables.values()] == pytest.approx([1, 1, 1], abs=1e-6)


@pytest.mark.parametrize("norm", NORMS)
def test_lower_bound_on_the_distance_rises_with_the_order(norm):
    m = triangle()
    m.level = pyo.Param(initialize=-2, mutable=True)
    m.below = pyo.Constraint(expr=m.cost.expr <= m.level)
    stages = [solve(m, m.level, norm, order=order).stage1 for order in (1, 2)]
    assert [stage.lower for stage in stages] == pytest.approx([0.5, 1], abs=1e-5)
    assert all(a.lower <= b.lower <= b.upper for a, b in pairwise(stages))
    assert stages[1].upper == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(("level", "distance"), [(-40.0, 8), (-20.0, 0), (0.0, 0)])
def test_the_relaxation_leads_out_of_the_wrong_well(level, distance):
    m = two_wells(level)
    result = solve(m, m.level)
    assert [result.stage1.lower, result.stage1.upper] == pytest.approx([distance] * 2, abs=1e-5)
    assert result.stage3.variables["x"] == pytest.approx(2, abs=1e-4)
    assert result.stage2.exact


def test_feasible_inputs_stay_exactly_as_given_and_the_model_is_unchanged():
    m = quartic_ball((0.3, 0.7))
    result = solve(m, m.a, "l2")
    assert (result.stage1.lower, result.stage1.upper) == (0, 0)
    assert result.stage1.inputs == result.stage3.inputs == {"a[1]": 0.3, "a[2]": 0.7}
    assert result.stage3.objective == pytest.approx(-3 * 0.5 ** (4 / 3), abs=1e-8)
    assert (m.z.value, m.a[1].value) == (None, 0.3)


def test_only_the_named_inputs_move():
    m = half_plane()
    result = solve(m, m.a[1])
    assert result.stage1.inputs == pytest.approx({"a[1]": -2}, abs=1e-6)


def test_an_input_may_be_a_bound_or_a_coefficient_of_a_maximised_model():
    m = pyo.ConcreteModel()
    m.cap = pyo.Param(initialize=1, mutable=True)
    m.gain = pyo.Param(initialize=1, mutable=True)
    m.x = pyo.Var(bounds=(0, m.cap))
    m.need = pyo.Constraint(expr=m.gain * m.x >= 4)
    m.f = pyo.Objective(expr=m.x, sense=pyo.maximize)
    result = solve(m, [m.cap, m.gain], "linf")
    assert result.stage1.inputs == pytest.approx({"cap": 2, "gain": 2}, abs=1e-6)
    assert result.stage3.objective == pytest.approx(2.0001, abs=1e-6)


def test_where_no_inputs_help_the_lower_bound_is_infinite():
    result = solve(two_wells(-33.0))
    assert (result.stage1.lower, result.stage1.checked, result.stage1.inputs) == (math.inf, True, None)
    assert result.stage2 is result.stage3 is None


def test_order_0_solves_locally_and_claims_no_bound():
    m = half_plane()
    result = solve(m, m.a, order=0)
    assert (result.stage1.lower, result.stage2.bound, result.stage2.exact) == (0, -math.inf, False)
    assert result.stage1.upper == pytest.approx(2, abs=1e-6)


def test_stage_2_stops_early_and_newton_finishes_to_full_precision():
    m = quartic_ball()
    m.tie.deactivate()
    m.x.set_values({1: 0.2, 2: 0.1})
    m.z.value = 0.5
    early, full = (solve(m, order=0, early_stop=stop).stage2 for stop in (True, False))
    assert early.stopped_early and early.converged and not full.stopped_early
    assert early.iterations < full.iterations
    assert list(early.variables.values()) == pytest.approx([CORNER, CORNER, CORNER ** (1 / 3)], abs=1e-14)


def test_stage_2_does_not_stop_at_a_maximum():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2), initialize=1e-3)
    m.f = pyo.Objective(expr=m.x**4 - 2 * m.x**2)
    assert solve(m, order=0).stage2.objective == pytest.approx(-1, abs=1e-8)


def test_an_unbounded_objective_is_not_called_converged():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.f = pyo.Objective(expr=-(m.x**2))
    result = solve(m)
    assert not result.stage2.converged and not result.stage2.exact
