"""Proofs that rest on ratings of current, on ramps and on DC lines. The expected figures are worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.policy import policy_from_dict
from gridverdict.models.proving.memory import TOPOLOGIES
from gridverdict.models.proving.prover import Prover
from gridverdict.models.readers.case import read_case
from tests.support.grids import changed, pglib, scaled
from tests.support.proofs import checked, prove, prover_for, recall

RATE = policy_from_dict({"rate": {"weight": 1.0}})
RAMPS = policy_from_dict({"ramp_down": {"weight": 1.0}, "ramp_up": {"weight": 1.0}, "p_max": {"weight": 3.0}})


def two_buses(voltage=1.0, rate=0.0, dcline=None, **branch):
    """A unit of up to 200 MW feeds 100 MW through a lossless line. The load's voltage is fixed."""
    case = {
        "version": "2",
        "baseMVA": 100.0,
        "bus": np.array(
            [[1, 3, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.2, 0.8], [2, 1, 100, 0, 0, 0, 1, 1, 0, 230, 1, voltage, voltage]]
        ),
        "gen": np.array([[1, 0, 0, 100, -100, 1, 100, 1, 200, 0, *[0] * 11]], float),
        "branch": np.array([[1, 2, 0, 0.01, 0, rate, 0, 0, 0, 0, 1, -360, 360]]),
    }
    grid = read_case(case if dcline is None else {**case, "dcline": np.array([dcline], float)})
    return replace(grid, branches=replace(grid.branches, **{name: np.array(value) for name, value in branch.items()}))


def test_rating_on_current_is_proved_short_where_the_same_mva_would_do():
    grid = two_buses(0.9, 105, rate_is_current=[True])
    found = prove(prover_for(grid, RATE), grid.scenario)
    needed = (1 / 0.9**2 - 1.05**2) / (2 * 1.05)
    assert found.lower == pytest.approx(needed, rel=1e-3)
    assert found.lower <= checked(grid, grid.scenario, found.proof, RATE) <= needed
    as_power = two_buses(0.9, 105)
    assert checked(as_power, as_power.scenario, found.proof, RATE) == 0


def test_flow_multiplier_never_rests_on_a_rating_of_current():
    as_power = two_buses(1.1, 95)
    proof = prove(prover_for(as_power, RATE), as_power.scenario).proof
    grid = two_buses(1.1, 95, rate_is_current=[True])
    assert checked(as_power, as_power.scenario, proof, RATE) > 0
    assert checked(grid, grid.scenario, proof, RATE) == 0
    assert prove(prover_for(grid, RATE), grid.scenario).proof is None


@pytest.mark.parametrize("of_current", [False, True])
def test_each_end_has_its_own_share_of_the_rating(of_current):
    grid = two_buses(1.0, 160, rate_is_current=[of_current], rate_share=[[np.inf], [0.5]])
    found = prove(prover_for(grid, RATE), grid.scenario)
    assert found.lower == pytest.approx((2**2 - 1.6**2) / 3.2 if of_current else 0.4, rel=1e-3)
    other_end = two_buses(1.0, 160, rate_is_current=[of_current], rate_share=[[1.0], [np.inf]])
    assert checked(other_end, other_end.scenario, found.proof, RATE) == 0


@pytest.mark.parametrize(
    ("window", "p_max", "needed"),
    [((0.5, 0.7), 2.0, 0.3), ((0.5, 0.7), 0.9, 0.3 + 3 * 0.1), ((2.5, 2.7), 2.0, 1.5), ((0.5, 0.7), np.inf, 0.3)],
)
def test_ramps_are_limits_like_any_other(window, p_max, needed):
    grid = two_buses()
    scenario = changed(grid.scenario, ramp_down={0: window[0]}, ramp_up={0: window[1]}, p_max={0: p_max})
    prover = Prover(Formulation(grid, RAMPS, ramps=True), Options(policy=RAMPS))
    found = prove(prover, scenario)
    assert found.lower == pytest.approx(needed, rel=1e-3)
    assert found.lower <= checked(grid, scenario, found.proof, RAMPS) <= needed
    within_reach = changed(grid.scenario, ramp_down={0: 0.9}, ramp_up={0: 1.1})
    assert checked(grid, within_reach, found.proof, RAMPS) == checked(grid, grid.scenario, found.proof, RAMPS) == 0
    assert recall(prover, within_reach) is None


@pytest.mark.parametrize(
    "table",
    [{"ramps": {"id": [1], "down": [-1], "up": [0]}}, {"currents": {"id": [1], "from_end": [0], "to_end": [-1]}}],
)
def test_negative_weight_on_a_limit_is_refused(table):
    grid = two_buses()
    with pytest.raises(InputError, match="negative multiplier"):
        checked(grid, grid.scenario, {"version": 1, "kind": "multipliers", "buses": {}, **table})


def test_proof_for_a_dc_line_that_is_out_fails_once_it_is_back():
    grid = two_buses(1.0, 80, dcline=[1, 2, 1, 0, 0, 0, 0, 1, 1, 0, 50, 0, 0, 0, 0, 1, 0])
    out = changed(grid.scenario, dcline_on={0: False})
    prover = prover_for(grid, RATE)
    found = prove(prover, out)
    assert found.lower == pytest.approx(0.2, rel=1e-3)
    assert recall(prover, grid.scenario) is None
    assert checked(grid, grid.scenario, found.proof, RATE) == 0


def test_under_voltage_behind_a_closed_switch_is_proved():
    """From 1 per unit through x = 0.2, a load of 50 MVAr sees (1 + √0.6) / 2 = 0.887 per unit."""
    bus = np.tile([0.0, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.95], (3, 1))
    bus[:, 0] = 1, 2, 3
    bus[0, [1, 11]] = 3, 1
    bus[2, 3] = 50
    gen = np.array([[1, 0, 0, 300, -300, 1, 100, 1, 200, 0, *[0] * 11]], float)
    branch = np.array([[start, start + 1, 0, x, *[0] * 6, 1, -360, 360] for start, x in ((1, 0.2), (2, 0))])
    grid = read_case({"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch})
    policy = policy_from_dict({"v_min": {"weight": 1.0}})
    needed = 2 * (0.95**2 - (1 + 0.6**0.5) ** 2 / 4)
    found = prove(prover_for(grid, policy), grid.scenario, needed)
    assert found.proof["ties"]["id"] == [2]
    assert 0.99 * needed < found.lower <= checked(grid, grid.scenario, found.proof, policy) <= needed
    fed_inside = replace(grid.scenario, q_load=grid.scenario.q_load - [0, 0, 0, 1e-3])
    assert checked(grid, fed_inside, found.proof, policy) == 0


def test_proofs_outlast_a_round_of_many_outages():
    grid = pglib("case73_ieee_rts")
    prover = prover_for(grid)
    heavy = scaled(grid, 1.25)
    proof = prove(prover, heavy).proof
    for branch in range(TOPOLOGIES - 1):
        prover = prover.fork()
        recall(prover, changed(heavy, branch_on={branch: False}))
    assert recall(prover, heavy).proof == proof
