"""The five instances of Gambella, Marecek and Mevissen, and `--method sdp` against known bounds."""

import numpy as np
import pytest
from pypower.api import case9, case14

import gridverdict
from gridverdict.models.assess.solve import solve
from gridverdict.models.assess.steps import relaxed_stages
from gridverdict.models.certify.audit import Auditor
from gridverdict.models.contract.options import Options
from gridverdict.models.readers.case import read_case
from tests.support.grids import changed, pglib
from tests.support.proofs import under

NORMS = ("l1", "l2", "linf")
# From a separate implementation: stage 1 in each norm, stage 2's cost in each norm, and the SDP's bound in l1.
REFERENCE = {
    "case9-P70": ((0.71346, 0.41600, 0.23840), (5822.2, 5354.5, 5343.3), 0.71346),
    "case14-P70": ((0.30549, 0.13998, 0.062192), (8577.9, 8540.9, 8533.0), 0.30549),
    "case14-V40": ((0.012217, 0.010091, 0.0059419), (9960.0, 10038, 9904.9), 0.012217),
    "case14-Q80": ((0.057422, 0.025842, 0.010773), (10055, 10053, 10048), 0.057422),
    "case118-P60": ((2.8864, 0.41182, 0.055655), (143625, 144891, 145034), 2.8851),
}
RUNS = [(name, norm, "sdp") for name in REFERENCE for norm in NORMS if norm == "l1" or "118" not in name]
RUNS += [(name, norm, "nlp") for name in REFERENCE for norm in NORMS]


def stages(verdict):
    return {stage.name: stage.value for stage in verdict.stages}


@pytest.mark.parametrize(("name", "norm", "how"), RUNS)
def test_instance_matches_the_reference_to_a_fifth_of_a_percent(name, norm, how):
    least, cost = (values[NORMS.index(norm)] for values in REFERENCE[name][:2])
    verdict = gridverdict.solve(name, norm=norm, policy="paper", method=how)
    assert verdict.verdict == "infeasible"
    assert [stages(verdict)["stage 1"], verdict.slack.upper, verdict.slack.lower] == pytest.approx(
        [least] * 3, rel=2e-3
    )
    assert verdict.cost == pytest.approx(cost, rel=2e-3)
    if how == "sdp":
        bound = REFERENCE[name][2] if norm == "l1" else least
        assert stages(verdict)["stage 1, SDP bound"] == pytest.approx(bound, rel=2e-3)
        assert 0.99 * cost < stages(verdict)["stage 2, SDP bound"] < cost * (1 + 1e-5)
        assert 0.99 * cost < verdict.cost_lower_bound <= verdict.cost
    grid = read_case(name)
    assert Auditor(grid).faults(grid.scenario, verdict) == []


@pytest.mark.parametrize(
    ("stock", "norm", "least", "cost"),
    [(case9, "l1", 0.70, 3759.97), (case9, "linf", 0.079, 4247.01), (case14, "linf", 0.022, 7753.23)],
)
def test_slacks_on_every_bus_give_the_papers_own_sdp_values(stock, norm, least, cost):
    case = stock()
    gen = case["gen"].astype(float)
    gen[:, 8:10] *= 0.3, 1.7
    others = np.setdiff1d(case["bus"][:, 0], gen[:, 0])
    idle = np.zeros((len(others), gen.shape[1]))
    idle[:, 0] = others
    idle[:, 5:8] = (1, 100, 1)
    case["gen"], case["gencost"] = np.r_[gen, idle], np.r_[case["gencost"], [[2, 0, 0, 3, 0, 0, 0]] * len(others)]
    found = stages(gridverdict.solve(case, norm=norm, policy="paper", method="sdp"))
    assert found["stage 1, SDP bound"] == pytest.approx(least, rel=0.01)  # the paper gives two digits
    assert found["stage 2, SDP bound"] == pytest.approx(cost, rel=1e-3)


# Costs from PGLib-OPF's baseline. These two cases are the usual examples of an SDP gap, given here in percent.
@pytest.mark.parametrize(("name", "cost", "gap"), [("case3_lmbd", 5812.6, 0.39), ("case5_pjm", 17552, 5.22)])
def test_inexact_relaxation_has_its_known_gap_and_still_gives_the_best_point(name, cost, gap):
    verdict = solve(pglib(name), Options(method="sdp", headroom=False))
    assert (verdict.verdict, verdict.cost) == ("feasible", pytest.approx(cost, rel=1e-4))
    assert 100 * (1 - verdict.cost_lower_bound / verdict.cost) == pytest.approx(gap, abs=0.01)


def test_exact_relaxation_gives_the_optimum_and_its_prices_by_projection_alone():
    verdict = gridverdict.solve("case14", method="sdp", headroom=False)
    assert "stage 2" not in stages(verdict) and stages(verdict)["stage 3"] < 1e-3
    assert [verdict.cost, stages(verdict)["stage 2, SDP bound"]] == pytest.approx([8081.53] * 2, abs=0.02)
    assert verdict.operating_point.price[::13] == pytest.approx([36.724, 41.197], abs=0.01)  # as PYPOWER gives them


def test_cost_bound_covers_what_is_left_when_load_is_cut_off():
    grid = read_case("case9")
    cut = changed(grid.scenario, branch_on={1: False, 2: False})
    verdict = solve(under(grid, cut), Options(method="sdp"))
    assert (verdict.verdict, verdict.proof["kind"]) == ("infeasible", "cut-off")
    assert verdict.cost_lower_bound == pytest.approx(verdict.cost, rel=1e-4)


def test_soc_relaxation_stands_in_where_the_sdp_does_not_fit(monkeypatch):
    monkeypatch.setattr(relaxed_stages, "fits", lambda *_: False)
    verdict = solve(pglib("case5_pjm"), Options(method="sdp", headroom=False))
    assert 100 * (1 - stages(verdict)["stage 2, SOC bound"] / verdict.cost) == pytest.approx(14.55, abs=0.01)  # PGLib's


def test_local_stages_answer_when_the_relaxation_runs_out_of_time():
    verdict = gridverdict.solve("case9", method="sdp", proof_seconds=1e-6, headroom=False)
    assert (verdict.verdict, verdict.cost_lower_bound) == ("feasible", None)
    assert verdict.cost == pytest.approx(5296.69, abs=0.01)


def test_sdp_method_with_no_time_for_relaxations_is_refused():
    with pytest.raises(gridverdict.InputError, match="proof-seconds above 0"):
        gridverdict.solve("case9", method="sdp", proof_seconds=0)
