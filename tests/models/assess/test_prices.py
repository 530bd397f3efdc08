"""Prices against finite differences of the optimiser's cost."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case9

from gridverdict.models.acopf.objective import LEAST_COST
from gridverdict.models.assess.ladder import Ladder
from gridverdict.models.assess.report.reporter import Reporter
from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.contract.limits import LIMITS, kinds_of
from gridverdict.models.contract.options import Options
from gridverdict.models.readers.case import read_case
from tests.support.grids import assessor, changed, scaled
from tests.support.proofs import under

STEP = 1e-4  # per unit, or radians


def tightened(current=False, **cells):
    grid = read_case(case9())
    grid = under(grid, changed(grid.scenario, **cells))
    return replace(grid, branches=replace(grid.branches, rate_is_current=np.full(9, current)))


CASES = {
    "p_min": ("p_min", 1, tightened(p_min={0: 1.2})),
    "p_max": ("p_max", 2, tightened(p_max={1: 1.0})),
    "q_min": ("q_min", 3, tightened(q_min={2: 0.3})),
    "q_max": ("q_max", 1, tightened(q_max={0: -0.3})),
    "v_min": ("v_min", 3, tightened(v_min={2: 1.096})),
    "v_max": ("v_max", 6, tightened(v_max={5: 1.0})),
    "equal limits": ("v_max", 1, tightened(v_min={0: 1.0}, v_max={0: 1.0})),
    "rate": ("rate", 7, tightened(rate={6: 1.0})),
    "current": ("rate", 7, tightened(current=True, rate={6: 1.0})),
    "angle_max": ("angle_max", 1, tightened(angle_min={0: -0.5}, angle_max={0: 0.03})),
    "angle_min": ("angle_min", 7, tightened(angle_min={6: -0.05}, angle_max={6: 0.5})),
    "ramp_up": ("ramp_up", 2, tightened(ramp_up={1: 1.0})),
    "ramp_down": ("ramp_down", 1, tightened(ramp_down={0: 1.2})),
}


def cost(grid):
    options = Options(headroom=False, proof_seconds=0, fast_path=False, ramp_minutes=1)
    return Ladder(grid, options).assess(grid.scenario, LEAST_COST, WarmStart())[0].solution.cost


def verdict_of(grid, how):
    options = Options(headroom=False, proof_seconds=0, ramp_minutes=1)
    ladder = Ladder(grid, options, thorough=how == "solve")
    start = WarmStart()
    for share in (1,) if how == "solve" else (0.96, 1.03, 1):
        assessment, start = ladder.assess(scaled(grid, share), LEAST_COST, start)
    assert assessment.path == ("cold" if how == "solve" else "fast")
    return Reporter(ladder.formulation).verdict(assessment)


@pytest.mark.parametrize("how", ["solve", "stream"])
@pytest.mark.parametrize(("kind", "number", "grid"), CASES.values(), ids=CASES)
def test_a_shadow_price_is_what_easing_the_limit_saves(kind, number, grid, how):
    limit = LIMITS[kind]
    value = getattr(grid.scenario.limits, kind)[number - 1]
    eased = under(grid, changed(grid.scenario, **{kind: {number - 1: value + limit.sign * STEP}}))
    saved = (cost(grid) - cost(eased)) / STEP / {"pu": 1, "deg": 180 / np.pi}.get(limit.unit, 100)
    prices = {(each.limit, each.id): each.shadow_price for each in verdict_of(grid, how).binding}
    assert prices[kind, number] == pytest.approx(saved, rel=0.01)
    assert not [other for other in kinds_of(limit.quantity) if other != kind and (other, number) in prices]


def test_every_kind_of_limit_has_its_price_tested():
    assert {kind for kind, _, _ in CASES.values()} == set(LIMITS) - set(kinds_of("load"))


def test_bus_prices_hold_at_each_event_of_a_stream_in_which_limits_change_sides():
    grid = read_case("case30")
    tracking = assessor(grid)
    full = assessor(grid, fast_path=False)
    random = np.random.default_rng(1)
    for _ in range(12):
        scenario = scaled(grid, 0.93 + 0.04 * random.standard_normal(30))
        verdict = tracking.assess(scenario)
        bus = int(np.argmax(verdict.operating_point.price))
        step = STEP * np.eye(30)[bus]
        less, more = (full.assess(replace(scenario, p_load=scenario.p_load + s * step)).cost for s in (-1, 1))
        assert verdict.operating_point.price[bus] == pytest.approx((more - less) / (200 * STEP), rel=0.01)
