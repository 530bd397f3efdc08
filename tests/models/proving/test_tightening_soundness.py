"""No row and no bound of a proof by bound tightening ever cuts off a point that is known to be feasible."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import instantiate
from gridverdict.models.certify.infeasibility.tightening.check import after
from gridverdict.models.certify.infeasibility.tightening.kernels import follow_all, wind_all
from gridverdict.models.certify.infeasibility.tightening.parts import Cuts, Steps
from gridverdict.models.contract.policy import HARD, OPERATOR, policy_from_dict
from gridverdict.models.proving.tightening.graph import first_part
from gridverdict.models.proving.tightening.search import tighten
from tests.support.random_grids import planted

NOISE = 1e-8  # the point is computed in floating point too
SEEDS = range(48)


def variables_at(model, point):
    """Worked out from the voltages, by the definitions of docs/tightening.md."""
    lines = model.instance.formulation.grid.branches
    sides = np.array(
        [point.voltage[lines.from_bus] / lines.tap / np.exp(1j * lines.shift), point.voltage[lines.to_bus]]
    )
    near, far = np.where(np.isin(np.arange(len(lines.r)), model.flipped), sides[::-1], sides)
    current = (near - far) / (lines.r + 1j * lines.x)
    flow = near * current.conj()
    by_branch = np.array([flow.real, flow.imag, abs(current) ** 2, np.angle(near * far.conj())]) * model.lines.live
    q = point.output.imag * ~model.instance.formulation.tied
    return np.r_[abs(point.voltage) ** 2, by_branch.ravel(), point.output.real, q, point.dc, point.shed, 1]


def assert_holds(model, point):
    x = variables_at(model, point)
    rows = model.rows
    wind_all(model.box, rows)
    matrix = csr_array((rows.value, rows.column, rows.start), (len(rows.start) - 1, len(x)), copy=True)
    values = matrix @ x
    assert model.contradiction == 0
    assert (model.box.low <= x + NOISE).all() and (x - NOISE <= model.box.high).all()
    assert (np.where(model.is_equation(), -abs(values), values) >= -NOISE).all()


def instance_of(grid, policy=HARD, scenario=None):
    return instantiate(Formulation(grid, policy, ramps=True), scenario or grid.scenario)


def random_grid(seed):
    return planted(np.random.default_rng(seed), radial=seed % 3 == 0, winding=seed % 3 == 1)


@pytest.mark.parametrize("seed", SEEDS)
def test_search_never_cuts_off_a_planted_point(seed):
    grid, point = random_grid(seed)
    instance = instance_of(grid, (HARD, OPERATOR)[seed % 2])
    result = tighten(instance, None, None if seed % 4 else 0.1, 60.0, True)
    assert not result.proved
    assert_holds(after(instance, 1e-9, result.chain.part), point)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_row_holds_in_any_box_around_the_point(seed):
    rng = np.random.default_rng(seed)
    grid, point = random_grid(seed)
    instance = instance_of(grid)
    count = len(grid.branches.r)
    flipped = np.flatnonzero(rng.random(count) < 0.5)
    cuts = Cuts(rng.integers(count, size=30), rng.integers(3, size=30), *rng.normal(size=(2, 30)))
    part = first_part(instance)._replace(flipped=flipped, cuts=cuts)
    model = after(instance, 1e-9, part)
    x = variables_at(model, point)
    for width in (1.0, 0.1, 1e-3, 1e-6):
        low, high = model.box
        low[:] = np.maximum(low, x - width * rng.random(len(x)) ** 3)
        high[:] = np.minimum(high, x + width * rng.random(len(x)) ** 3)
        assert follow_all(model.lines, model.box, model.rows) == 0
        assert_holds(model, point)


def test_chain_made_for_other_loads_or_with_wrong_weights_never_cuts_off_the_point():
    proved = 0
    for seed in SEEDS[:24]:
        rng = np.random.default_rng(seed)
        grid, point = random_grid(seed)
        result = tighten(
            instance_of(grid, scenario=grid.scenario.scaled(rng.choice([0.7, 1.3]))), None, None, 60.0, True
        )
        proved += result.proved
        chain = result.chain
        assert_holds(after(instance_of(grid), 1e-9, chain.part, chain.tail), point)
        steps = chain.part.steps
        wrong = Steps(rng.permutation(steps.target), steps.length, steps.row, steps.weight * rng.uniform(0.9, 1.1))
        assert_holds(after(instance_of(grid), 1e-9, chain.part._replace(steps=wrong), chain.tail), point)
    assert proved >= 18


@pytest.mark.parametrize("kind", ["p_min", "p_max", "q_min", "q_max", "v_min", "v_max", "rate", "ramp_up", "p_load"])
def test_point_whose_slack_is_within_the_ceiling_is_never_cut_off(kind):
    slack = 0.01
    for seed in SEEDS[:8]:
        grid, point = random_grid(seed)
        scenario = grid.scenario
        if kind == "p_load":
            shed = slack / (abs(scenario.p_load) + slack)
            scenario = scenario.scaled(1 / (1 - shed))
            point = point._replace(shed=shed)
        else:
            limit = getattr(scenario.limits, kind)
            inwards = slack if kind.endswith("min") else -slack
            moved = np.sqrt(limit**2 + inwards) if kind[0] == "v" else limit + inwards
            if kind == "rate":
                of_current = np.sqrt(np.maximum(limit**2 - 2 * np.minimum(limit, 1e9) * slack, 0))
                moved = np.where(grid.branches.rate_is_current, of_current, np.maximum(moved, 0))
            scenario = replace(scenario, limits=replace(scenario.limits, **{kind: moved}))
        instance = instance_of(grid, policy_from_dict({kind: {"weight": 3.0}}), scenario)
        assert_holds(after(instance, 3 * slack, first_part(instance)), point)


def test_angles_that_wind_round_a_cycle_are_among_the_planted_points():
    grid, point = random_grid(1)
    ring = np.angle(point.voltage * np.roll(point.voltage, 1).conj())
    assert abs(ring.sum()) == pytest.approx(2 * np.pi)
    assert len(first_part(instance_of(grid)).cycles.length) >= 2
