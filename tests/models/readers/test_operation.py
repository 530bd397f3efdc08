"""Keys, set-points, ramps, emergency ratings and solved states in MATPOWER, PowerModels and PSS/E files."""

import json

import numpy as np
import pytest
from pypower import idx_brch as branch
from pypower import idx_bus as bus
from pypower import idx_gen as gen
from pypower.api import case30, ppoption, runpf

from gridverdict.models.readers.case import read_case, read_whole_case
from tests.support.oracles import solved
from tests.support.ring import FILES, ring
from tests.support.saved import saved_as

SOURCE = "1,'1',30,0,5,-100,1.02,0,100,0,0.2,0,0,1,1,100,100,0"


def raw(folder, *machines, flags="0, 0", later=None):
    """Bus 1 feeds 40 MW and 30 MVAr at bus 2. `later` holds the records of the sections after the branches, from 0."""
    sections = [
        ["1,'SRC',110,3,1,1,1,1.0,0,1.05,0.95", "2,'TOWN',110,1,1,1,1,1.0,0,1.05,0.95"],
        ["2,'A',1,1,1,25,20", "2,'B',1,1,1,15,10"],
        [],
        machines,
        ["1,2,'X1',0.01,0.05,0,200,220,240,0,0,0,0,1"],
        *((later or {}).get(at, []) for at in range(12)),
    ]
    lines = [f"0, 100.0, 33, {flags}, 50.0", "", "", *(line for records in sections for line in (*records, "0")), "Q"]
    (folder / "case.raw").write_text("\n".join(lines))
    return read_case(folder / "case.raw")


def wind(mode, factor):
    return f"2,'W',10,0,50,-50,1.0,0,100,0,0.2,0,0,1,1,100,10,0,1,1.0,0,1.0,0,1.0,0,1.0,{mode},{factor}"


def test_matpowers_ramp_is_the_first_of_its_three_that_is_given():
    ramps = {(0, gen.RAMP_AGC): 3, (0, gen.RAMP_10): 50, (1, gen.RAMP_10): 20, (1, gen.RAMP_30): 90}
    assert read_case(ring(gen=ramps)).scenario.dispatch.ramp * 100 == pytest.approx([3, 2, np.inf])
    assert read_case(ring(gen={(2, gen.RAMP_30): 45})).scenario.dispatch.ramp[2] * 100 == pytest.approx(1.5)


def test_a_plain_matpower_case_has_its_dispatch_and_no_caveats():
    reading = read_whole_case(ring(gen={(1, gen.VG): 1.03}, branch={(1, branch.RATE_C): 140}))
    grid = reading.grid
    assert (grid.caveats, reading.self_check) == ((), None)
    assert grid.scenario.dispatch.p.tolist() == [1.2, 0.8, 0]
    assert grid.scenario.dispatch.vm.tolist() == [1, 1.03, 1]
    assert grid.branches.emergency_rate.tolist() == [0, 1.4, 0, 0]
    assert grid.labels["gen"].keys == ("10:1", "20:1", "35:1")
    assert grid.labels["gen"].names == (None,) * 3


def test_a_second_reference_bus_is_a_caveat_only_in_the_same_island():
    second = {(3, bus.BUS_TYPE): 3}
    assert [caveat[:22] for caveat in read_case(ring(bus=second)).caveats] == ["bus 7: a further refer"]
    apart = {(2, branch.BR_STATUS): 0, (3, branch.BR_STATUS): 0}
    assert not read_case(ring(bus=second, branch=apart, gen={(2, gen.GEN_BUS): 7, (2, gen.GEN_STATUS): 1})).caveats


def test_voltage_limits_that_are_both_zero_are_missing():
    grid = read_case(ring(bus={(2, bus.VMIN): 0, (2, bus.VMAX): 0}))
    assert (grid.scenario.limits.v_min[2], grid.scenario.limits.v_max[2]) == (0.9, 1.1)
    assert grid.caveats[0].startswith("bus 35")


def test_pypowers_results_check_the_reading():
    result, _ = runpf(case30(), ppoption(VERBOSE=0, OUT_ALL=0))
    assert read_whole_case(result).self_check.mismatch_mva < 1e-5
    result["bus"][6, bus.BS] += 12
    reading = read_whole_case(result)
    assert reading.self_check[:2] == (pytest.approx(12 * result["bus"][6, bus.VM] ** 2), 7)
    assert reading.grid.caveats[0].startswith("bus 7: the model is out by")


def test_powermodels_has_keys_ramps_and_current_limits(tmp_path):
    path = saved_as("powermodels-json", tmp_path)
    document = json.loads(path.read_text(encoding="utf-8"))
    document["gen"]["2"] |= {"ramp_10": 0.2, "name": "Peaker"}
    document["branch"]["1"] |= {"rate_a": None, "c_rating_a": 1.25}
    path.write_text(json.dumps(document))
    grid = read_case(path)
    assert grid.labels["gen"].row("Peaker") == grid.labels["gen"].row("gen:2") == 1
    assert grid.scenario.dispatch.ramp[1] == pytest.approx(0.02)
    assert (grid.scenario.limits.rate[0], grid.branches.rate_is_current[0]) == (1.25, True)


def test_psse_elements_are_known_by_their_buses_and_ids(tmp_path):
    grid = raw(tmp_path, SOURCE, SOURCE.replace("'1'", "'2 '"))
    assert grid.labels["gen"].keys == ("1:1", "1:2")
    shuffled = raw(tmp_path, *(SOURCE.replace("'1'", f"'{machine}'") for machine in "2G13"))
    assert shuffled.labels["gen"].keys == ("1:2", "1:G", "1:1", "1:3")
    assert grid.labels["branch"].keys == ("1:2:X1",)
    assert dict(zip(grid.labels["load"].keys, grid.loads.p * 100, strict=True)) == {"2:A": 25, "2:B": 15}
    assert grid.branches.emergency_rate.tolist() == [2.4]
    assert (grid.scenario.dispatch.p[0], grid.scenario.dispatch.vm[0]) == (0.3, 1.02)
    assert read_case(FILES / "plant.raw").labels["branch"].keys[1:] == ("1:2:3:1:1", "1:2:3:1:2", "1:2:3:1:3")


@pytest.mark.parametrize(("flags", "is_current"), [("0, 0", False), ("1, 0", False), ("0, 1", True), ("0, -1", False)])
def test_the_first_line_says_whether_ratings_are_currents(tmp_path, flags, is_current):
    assert raw(tmp_path, SOURCE, flags=flags).branches.rate_is_current.tolist() == [is_current]


def test_a_wind_machine_at_unity_power_factor_gives_no_reactive_power(tmp_path):
    assert solved(raw(tmp_path, SOURCE, wind(1, 1.0))).verdict == "feasible"
    assert solved(raw(tmp_path, SOURCE, wind(3, 1.0)), proof_seconds=20).verdict == "infeasible"


@pytest.mark.parametrize(("factor", "ratio"), [(0.8, 0.75), (-0.8, -0.75)])
def test_a_wind_machine_keeps_its_power_factor_at_any_output(tmp_path, factor, ratio):
    point = solved(raw(tmp_path, SOURCE.replace(",5,", ",90,"), wind(3, factor))).operating_point
    assert point.p_mw[1] > 0.1
    assert point.q_mvar[1] == pytest.approx(ratio * point.p_mw[1])


def test_a_wind_machines_reactive_range_may_follow_from_its_power_factor(tmp_path):
    limits = raw(tmp_path, SOURCE, wind(2, 0.8)).scenario.limits
    assert (limits.q_min[1], limits.q_max[1]) == pytest.approx((-0.075, 0.075))


def test_a_vsc_line_carries_its_schedule_with_its_losses(tmp_path):
    """20 MW at 100 kV is 200 A: 0.2 MW in 5 ohms, and 50 kW + 0.5 kW/A in each converter."""
    converters = ["1,1,1,100,1.0,50,0.5,0,0,0,1,30,-30", "2,2,2,20,0.8,50,0.5,0,0,0,1,30,-30"]
    grid = raw(tmp_path, SOURCE, later={3: ["'LINK',1,5.0", *converters]})
    flow = solved(grid).operating_point.dclines[0]
    assert (flow.p_from_mw, flow.p_to_mw, flow.q_to_mvar) == pytest.approx((20.5, 20, 15))
    assert grid.labels["dcline"].row("LINK") == 0
    assert not any("not modeled" in caveat for caveat in grid.caveats)


def test_a_line_commutated_converter_takes_reactive_power(tmp_path):
    """One bridge on 110 kV gives 148.55 kV at no load, so at 118.84 kV its power factor is 0.8."""
    converters = [f"{number},1,30,5,0,10,110,1.0,1.0,1.5,0.51,0.00625,0,0,0,'1',0" for number in (1, 2)]
    lines = raw(tmp_path, SOURCE, later={2: ["'POLE',1,0.0,20.0,118.84,0,0,0,'I',0,20,1.0", *converters]}).dclines
    assert (lines.q_from_max[0], lines.q_to_max[0]) == pytest.approx((-0.15, -0.15), rel=1e-3)
