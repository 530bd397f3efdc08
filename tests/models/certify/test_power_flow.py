"""The certificate of a power flow says no more than is true, and a published one cannot be tampered with."""

import copy

import numpy as np
import pytest
from pypower.api import case30, case57, case300
from scipy.optimize import fsolve

from gridverdict.models.assess.operated import AsOperated
from gridverdict.models.certify.powerflow.audit import FlowAuditor, check_batch
from gridverdict.models.certify.powerflow.violations import GAMMA, RADIUS, STATUS, UNSOLVED
from gridverdict.models.readers.case import read_case
from tests.support.grids import pypower_admittances
from tests.support.power_flows import by_name, operated, study, verdict_as_operated
from tests.support.ring import ring


def solved(case):
    grid = read_case(case)
    flows = AsOperated(grid)
    return flows.model, flows.solve(grid.scenario)[0]


def equations(case, point):
    """The power flow in the modes of this point, with PYPOWER's admittances. Its unknowns are θ, log|V| and λ."""
    bus = case["bus"]
    gen = case["gen"][case["gen"][:, 7] > 0].astype(float)
    at = [list(bus[:, 0]).index(number) for number in gen[:, 0]]
    n = len(bus)
    y = pypower_admittances(case)[0]
    held = abs(point.vm[at] - gen[:, 5]) < 1e-9
    q = np.where(point.vm[at] < gen[:, 5], gen[:, 3], gen[:, 4])
    reference = np.flatnonzero(bus[:, 1] == 3)[0]

    def residual(x):
        voltage = np.exp(x[n:-1] + 1j * x[:n])
        gap = voltage * (y @ voltage).conj() + (bus[:, 2] + 1j * bus[:, 3]) / 100
        gap[at] -= (np.clip(gen[:, 1] + x[-1] * gen[:, 8], gen[:, 9], gen[:, 8]) + 1j * q) / 100
        gap.imag[at] = np.where(held, x[n:-1][at] - np.log(gen[:, 5]), gap.imag[at])
        return np.r_[gap.real, gap.imag, x[reference] - np.radians(bus[reference, 8])]

    return residual, abs(y).sum(axis=1), np.array(at)[held]


def negative_reactance():
    return ring(branch={(1, 3): -0.05})


@pytest.mark.parametrize("make", [ring, negative_reactance, case30, case57, case300])
def test_the_exact_solution_is_in_the_ball_of_every_point_that_passes(make):
    case = make()
    model, flow = solved(case)
    n = len(model.order)
    batch = model.batch
    residual, row_size, held = equations(case, flow.point)
    x = np.r_[np.radians(flow.point.va_deg), np.log(flow.point.vm), batch.share[0, 0]]
    jacobian = np.column_stack([(residual(x + step) - residual(x - step)) / 2e-7 for step in 1e-7 * np.eye(len(x))])
    x = fsolve(residual, x, fprime=lambda _: jacobian, xtol=1e-13, full_output=True)[0]
    assert abs(residual(x)).max() < 1e-11

    # γ bounds the effect of second-order terms of 4·Σ|Y| in every row, whatever their signs.
    rows = np.r_[row_size, row_size, 0]
    rows[n + held] = 0
    assert model.findings.figures[GAMMA, 0] >= 4 * (abs(np.linalg.inv(jacobian))[:-1] @ rows).max()

    exact = np.exp(x[n:-1] + 1j * x[:n])[model.order, None]
    random = np.random.default_rng(1)
    passed = []
    for size in np.geomspace(1e-12, 1e-3, 40):
        noise = (
            size * random.standard_normal((n, 4, 2)).view(complex)[..., 0] * (random.random((n, 4)) < [1, 1, 0.3, 0.3])
        )
        noise.imag[batch.anchor[0, 0]] = 0
        moved = exact * np.exp(noise)
        batch.voltage[:] = np.stack([moved.real, moved.imag], axis=1)
        batch.share[:] = x[-1] + size * random.standard_normal(4) * [0, 1, 0, 1]
        check_batch(*model.arrays)
        proved = model.findings.figures[STATUS] != UNSOLVED
        assert (abs(moved - exact).max(axis=0) <= model.findings.figures[RADIUS] + 1e-12)[proved].all()
        passed.append(proved.all())
    assert passed[0]
    assert not passed[-1]


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, 1e200])
@pytest.mark.parametrize("field", ["voltage", "share"])
def test_a_broken_lane_is_refused_and_spoils_no_other(field, value):
    model, _ = solved(ring(gen={(0, 1): 50}))
    getattr(model.batch, field)[0, ..., 1] = value
    for _ in range(2):
        check_batch(*model.arrays)
        assert list(model.findings.figures[STATUS] == UNSOLVED) == [False, True, False, False]


@pytest.mark.parametrize(
    "other",
    [
        {"gen": {(1, 5): 1.001}},  # another set-point
        {"gen": {(1, 3): 5}},  # Q above its limit
        {"gen": {(1, 1): 81}},  # another share
        {"bus": {(3, 2): 70.01}},
        {"branch": {(3, 5): 50}},  # an overload that is not listed
    ],
)
def test_a_power_flow_of_another_scenario_is_refused(other):
    grid = read_case(ring(**other))
    assert FlowAuditor(grid).operated_faults(grid.scenario, operated(ring()))


def test_a_bus_at_its_limit_on_the_wrong_side_of_its_set_point_is_refused():
    result = operated(ring(gen={(1, 3): 5}))
    grid = read_case(ring(gen={(1, 3): 5, (1, 5): result.operating_point.vm_pu[1] - 1e-5}))
    assert FlowAuditor(grid).operated_faults(grid.scenario, result)


@pytest.mark.parametrize(
    "tamper",
    [
        lambda outcome: setattr(outcome, "status", "secure"),
        lambda outcome: (outcome.violations.clear(), setattr(outcome, "status", "secure")),
        lambda outcome: setattr(outcome.violations[0], "value", outcome.violations[0].value - 0.01),
        lambda outcome: setattr(outcome, "lost_load_mw", 1.0),
        lambda outcome: setattr(outcome, "branches", [2]),
        lambda outcome: setattr(outcome, "branches", [0]),
        lambda outcome: setattr(outcome.certificate, "radius", outcome.certificate.radius / 10),
        lambda outcome: outcome.operating_point.q_mvar.__setitem__(0, 0.0),
    ],
)
def test_a_tampered_outcome_is_refused(tamper):
    grid = read_case(ring(branch={(3, 5): 75}))
    verdict = verdict_as_operated(grid, grid.scenario)
    security = study(grid)
    auditor = FlowAuditor(grid)
    assert auditor.security_faults(grid.scenario, verdict, security) == []
    forged = copy.deepcopy(security)
    tamper(by_name(forged)["branch 1"])
    assert auditor.security_faults(grid.scenario, verdict, forged)
