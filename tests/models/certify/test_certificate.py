"""The certificate against dense linear algebra on equations written out apart from ours."""

from dataclasses import fields, replace
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import case9, case14, case30

from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.certify.audit import Auditor
from gridverdict.models.certify.feasibility.certifier import Certifier
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.contract.limits import LIMITS, LimitKind
from gridverdict.models.contract.policy import HARD
from gridverdict.models.contract.verdict import Action, Certificate
from gridverdict.models.grid.scenario import Limits
from gridverdict.models.numerics.alpha import ALPHA_0, Jacobian
from gridverdict.models.numerics.definite import Definite
from gridverdict.models.readers.case import read_case
from tests.support.grids import assessor, changed, pypower_admittances, scaled, toolbox, voltages

SEEDED = settings(derandomize=True, deadline=None, max_examples=40, database=None)


def certified(grid):
    return toolbox(grid, policy=HARD).fast_path.from_flat(grid.scenario, WarmStart()).solution.point


class Dense:
    """g(e, f, p, q), with the certifier's row scaling, which any test is free to choose."""

    def __init__(self, case, scale):
        self.y = pypower_admittances(case)[0]
        self.scale = scale
        self.n = len(case["bus"])
        self.at = np.eye(self.n)[:, case["gen"][:, 0].astype(int) - 1]
        self.load = (case["bus"][:, 2] + 1j * case["bus"][:, 3]) / 100

    def __call__(self, z):
        e, f, p, q = np.split(z, [self.n, 2 * self.n, 2 * self.n + self.at.shape[1]])
        mismatch = (e + 1j * f) * (self.y @ (e + 1j * f)).conj() + self.load - self.at @ (p + 1j * q)
        return np.r_[mismatch.real, mismatch.imag] * self.scale

    def jacobian(self, z):
        """Central differences are exact for a quadratic."""
        return np.array([(self(z + step) - self(z - step)) / 2 for step in np.eye(len(z))]).T

    def gamma(self, z):
        """sup ‖J⁺·D²g(a, b)‖/2 over unit a and b, climbed to from several starts."""
        inverse = np.linalg.pinv(self.jacobian(z))
        base = self.jacobian(0 * z)
        bends = np.array([inverse @ (self.jacobian(step) - base) / 2 for step in np.eye(len(z))])
        best = 0.0
        for a in np.random.default_rng(0).standard_normal((3, len(z))):
            for _ in range(15):
                _, values, right = np.linalg.svd(np.tensordot(a / np.linalg.norm(a), bends, 1))
                a = right[0]
                best = max(best, values[0])
        return best


@pytest.mark.parametrize("make", [case9, case14, case30])
@pytest.mark.parametrize("noise", [1e-11, 1e-9])
def test_gamma_beta_and_radius_are_never_below_their_dense_values(make, noise):
    grid = read_case(make())
    random = np.random.default_rng(1)
    point = Point(*(part + noise * random.standard_normal(len(part)) for part in certified(grid)))
    certifier = Certifier(grid)
    rates = dict(enumerate(2 * grid.scenario.limits.rate))  # the noise must not cross a rating that binds
    found = certifier.check(changed(grid.scenario, rate=rates), point)
    voltage = point.vm * np.exp(1j * np.radians(point.va_deg))
    g = Dense(make(), certifier.row_scale(grid.scenario))
    z = np.r_[voltage.real, voltage.imag, point.power / 100]

    assert g.gamma(z) <= found.gamma <= 100 * g.gamma(z)
    assert np.linalg.norm(np.linalg.pinv(g.jacobian(z)) @ g(z)) <= found.beta * (1 + 1e-4)
    zero = z
    for _ in range(4):
        zero = zero - np.linalg.pinv(g.jacobian(zero)) @ g(zero)
    assert abs(g(zero)).max() < 1e-14
    assert np.linalg.norm(zero - z) <= found.radius


def two_buses(load_mw):
    """A lossless line of x = 0.5 from a bus at 1 pu can deliver 1/(2x) = 100 MW at unit power factor."""
    return read_case(
        {
            "baseMVA": 100.0,
            "bus": np.array(
                [[1, 3, 0, 0, 0, 0, 1, 1, 0, 220, 1, 1, 1], [2, 1, load_mw, 0, 0, 0, 1, 1, 0, 220, 1, 2, 0.1]]
            ),
            "gen": np.array([[1, 0, 0, 900, -900, 1, 100, 1, 900, 0] + [0] * 11], float),
            "branch": np.array([[1, 2, 0, 0.5, 0, 0, 0, 0, 0, 0, 1, -360, 360]]),
        }
    )


@pytest.mark.parametrize(("load_mw", "exists"), [(100.0, True), (100.01, False), (150.0, False)])
def test_the_tip_of_the_nose_curve_is_refused_for_any_more_load(load_mw, exists):
    grid = two_buses(load_mw)
    tip = Point(np.array([1, 0.5**0.5]), np.array([0.0, -45.0]), np.array([100.0, 100.0]))
    assert isinstance(Certifier(grid).check(grid.scenario, tip), Certificate) == exists
    assert isinstance(Certifier(grid).refine(grid.scenario, tip), tuple) == exists


def test_a_point_with_no_solution_near_fails_the_alpha_test():
    grid = read_case("case14")
    assert "alpha test fails" in Certifier(grid).check(scaled(grid, 6), certified(grid))


@pytest.mark.parametrize("part", range(3))
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200])
def test_a_point_that_is_not_finite_is_refused(part, value):
    grid = read_case("case9")
    point = certified(grid)
    point[part][1] = value
    assert isinstance(Certifier(grid).check(grid.scenario, point), str)


@pytest.mark.parametrize("kind", ["v_max", "v_min", "p_max", "q_min", "rate", "angle_max", "angle_min"])
def test_each_limit_is_held_to_its_tolerance(kind):
    grid = read_case(case9())
    point = certified(grid)
    (_, from_end, to_end) = pypower_admittances(case9())
    voltage = point.vm * np.exp(1j * np.radians(point.va_deg))
    flow = max(abs(voltage[3] * (from_end @ voltage)[1]), abs(voltage[4] * (to_end @ voltage)[1]))
    reached = {"v": point.vm[1], "p": point.power[1] / 100, "q": point.power[4] / 100, "rate": flow}
    reached["angle"] = np.radians(point.va_deg[3] - point.va_deg[4])
    value = reached[kind.split("_")[0]]
    inward = 1 if kind.endswith("min") else -1

    def check(excess):
        return Certifier(grid).check(changed(grid.scenario, **{kind: {1: value + inward * excess}}), point)

    assert isinstance(check(0.9e-6), Certificate)
    assert "exceeded" in check(1.1e-6)


def test_a_limit_must_hold_over_the_whole_ball_and_not_just_at_its_centre():
    grid = read_case("case9")
    point = certified(grid)
    point.power[0] += 1e-3
    assert isinstance(Certifier(grid).check(changed(grid.scenario, v_max={0: 1.2, 5: 1.2, 7: 1.2}), point), Certificate)
    on_the_limit = changed(grid.scenario, v_max={0: 1.2, 5: 1.2, 7: 1.2}, p_max={0: point.power[0] / 100})
    assert "P limit of gen 1" in Certifier(grid).check(on_the_limit, point)


@SEEDED
@given(st.integers(0, 10**6), st.integers(2, 25), st.sampled_from([-1e-3, -1e-13, 0, 1e-13, 1e-3]))
def test_the_eigenvalue_floor_is_never_above_the_least_eigenvalue(seed, size, least):
    """A graph's Laplacian with whole weights has the eigenvalue 0 exactly."""
    weights = np.triu(np.random.default_rng(seed).integers(0, 3, (size, size)), 1).astype(float)
    laplacian = np.diag((weights + weights.T).sum(0)) - weights - weights.T
    rows, columns = np.nonzero(np.tril(laplacian))
    definite = Definite(size, rows, columns)
    definite.matrix[definite.find(rows, columns)] = laplacian[rows, columns]
    floor = definite.floor(least)
    assert floor <= 0
    assert least > -1e-3 or floor > 1.001 * least


@SEEDED
@given(st.integers(0, 10**6), st.integers(1, 12), st.sampled_from([1, 1e-3, 1e-6, 1e-9, 0]))
def test_the_bound_on_the_least_singular_value_is_never_above_it(seed, rows, smallness):
    random = np.random.default_rng(seed)
    matrix = random.standard_normal((rows + 1, rows + 4))
    matrix[-1] = matrix[0] + smallness * matrix[-1]
    true = np.linalg.svd(matrix)[1].min()
    bound = Jacobian.of(matrix).least_singular_value()
    assert bound <= true
    assert smallness < 1e-3 or bound > 0.1 * true


def test_a_reported_point_balances_power_by_pypowers_admittances():
    case = case30()
    verdict = assessor(grid := read_case(case)).assess(grid.scenario)
    point = verdict.operating_point
    voltage = voltages(verdict.operating_point)
    z = np.r_[voltage.real, voltage.imag, np.r_[point.p_mw, point.q_mvar] / 100]
    assert abs(Dense(case, 1)(z)).max() < 1e-8
    assert verdict.certificate.alpha <= ALPHA_0


TAMPERINGS = {
    "radius": lambda v: setattr(v.certificate, "radius", 1e-18),
    "cost": lambda v: setattr(v, "cost", 0.99 * v.cost),
    "slack.upper": lambda v: setattr(v.slack, "upper", 0.5 * v.slack.upper),
    "no certificate": lambda v: v.actions.pop(0),
    "is feasible": lambda v: setattr(v, "verdict", "feasible"),
    "buses that are live": lambda v: v.operating_point.bus.pop(),
    "more than the policy allows": lambda v: v.actions.append(Action("p_max", 3, 0.0, 5.0, "MW")),
    "does not have": lambda v: v.actions.append(Action("rate", 99, 1.0, 2.0, "MVA")),
}


@pytest.mark.parametrize("fault", TAMPERINGS)
def test_the_audit_trusts_no_claimed_figure(fault):
    grid = read_case("case14")
    scenario = changed(grid.scenario, p_max={0: 1.5, 1: 1.0, 2: 0, 3: 0, 4: 0})
    verdict = assessor(grid).assess(scenario)
    auditor = Auditor(grid)
    assert verdict.actions and auditor.faults(scenario, verdict) == []
    TAMPERINGS[fault](verdict)
    assert fault in " ".join(auditor.faults(scenario, verdict))


def test_the_checker_refuses_a_kind_of_limit_that_it_does_not_know(monkeypatch):
    monkeypatch.setitem(LIMITS, "inertia", replace(LIMITS["p_min"], name="inertia"))
    with pytest.raises(NotImplementedError, match="inertia"):
        Certifier(read_case("case9"))


def test_every_bound_of_a_scenario_and_every_kind_on_the_wire_is_in_the_table():
    bounds = {field.name for field in fields(Limits) if not field.name.endswith("_on")}
    assert bounds | {"p_load", "q_load"} == set(LIMITS) == set(get_args(LimitKind))
