"""pandapower's example grids, solved and saved by it, and its power flow at the points that we find."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from gridverdict.models.readers.case import read_case, read_whole_case
from tests.support.oracles import assert_same_voltages, outputs, run_pandapower, save_pandapower, solved, voltages


def feeder(**line):
    """20 kV, with the source held at 0.95 per unit, where a limit on current is tighter than one on MVA."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1, geodata=[(14.4, 50.1), (14.5, 50.2)])
    pp.create_ext_grid(net, 0, vm_pu=0.95)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.1, 0.1, 200, 0.3, max_loading_percent=100, **line)
    return net


def with_devices():
    net = feeder()
    pp.create_buses(net, 3, 20)
    pp.create_lines_from_parameters(net, [1, 1, 2], [2, 3, 4], 5, 0.1, 0.3, 300, 0.3)
    pp.create_switch(net, 4, 3, "l", closed=False)
    pp.create_asymmetric_load(net, 1, p_a_mw=1, p_b_mw=2, p_c_mw=0.5, q_a_mvar=0.3, scaling=0.9)
    pp.create_asymmetric_sgen(net, 2, p_a_mw=0.2, p_c_mw=0.4)
    pp.create_svc(net, 2, x_l_ohm=100, x_cvar_ohm=-200, set_vm_pu=0.95, thyristor_firing_angle_degree=145)
    pp.create_xward(net, 3, 0.5, 0.1, 0.2, 0.1, r_ohm=1, x_ohm=20, vm_pu=0.97)
    pp.create_motor(net, 3, pn_mech_mw=0.8, cos_phi=0.85, efficiency_percent=93)
    return net


def example(name):
    net = with_devices() if name == "devices" else getattr(pandapower.networks, name)()
    if name == "example_multivoltage":  # its low-voltage cables are overloaded as it stands
        net.line["max_loading_percent"] = 200
        net.trafo["max_loading_percent"] = 200
    run_pandapower(net)
    return net


@pytest.mark.parametrize(
    "name", ["example_simple", "example_multivoltage", "case30", "create_cigre_network_lv", "devices"]
)
def test_its_solved_state_balances_and_our_point_is_its_power_flow(tmp_path, name):
    net = example(name)
    reading = read_whole_case(save_pandapower(net, tmp_path))
    assert reading.self_check.mismatch_mva < 1e-4

    verdict = solved(reading.grid)
    for key, p, q, vm in outputs(reading.grid, verdict.operating_point):
        table, index = key.split(":")
        settings = {"ext_grid": {"vm_pu": vm}, "gen": {"p_mw": p, "vm_pu": vm}, "svc": {"set_vm_pu": vm}, "xward": {}}
        for column, value in settings.get(table, {"p_mw": p, "q_mvar": q}).items():
            net[table].loc[int(index), column] = value
    assert verdict.verdict == "feasible", verdict.summary
    run_pandapower(net)
    results = net.res_bus.dropna()
    theirs = {f"bus:{row.Index}": row.vm_pu * np.exp(1j * np.radians(row.va_degree)) for row in results.itertuples()}
    assert_same_voltages(voltages(reading.grid, verdict.operating_point), theirs)
    for table in ("line", "trafo", "trafo3w"):
        most = net[table].get("max_loading_percent", 100)
        assert not (net[f"res_{table}"].loading_percent > most + 0.01).any()


@pytest.mark.parametrize(("mw", "verdict"), [(9.7, "feasible"), (10, "infeasible")])
def test_a_line_is_limited_by_its_current(tmp_path, mw, verdict):
    net = feeder()
    pp.create_load(net, 1, mw)
    run_pandapower(net)
    assert (net.res_line.loading_percent[0] > 100) == (verdict == "infeasible")
    assert mw < 3**0.5 * 20 * 0.3
    assert solved(read_case(save_pandapower(net, tmp_path)), proof_seconds=20).verdict == verdict


@pytest.mark.parametrize(("mw", "verdict"), [(0.86, "feasible"), (0.9, "infeasible")])
def test_a_transformer_is_limited_by_each_windings_rated_current(tmp_path, mw, verdict):
    net = feeder()
    low = pp.create_bus(net, 0.4, min_vm_pu=0.8, max_vm_pu=1.1)
    pp.create_transformer_from_parameters(net, 1, low, 1, 21, 0.4, 1, 6, 1, 0.2, max_loading_percent=100)
    pp.create_load(net, low, mw)
    run_pandapower(net)
    assert (net.res_trafo.loading_percent[0] > 100) == (verdict == "infeasible")
    assert solved(read_case(save_pandapower(net, tmp_path)), proof_seconds=20).verdict == verdict


def test_a_tap_changer_with_no_neutral_position_is_ignored(tmp_path):
    net = feeder()
    low = pp.create_bus(net, 0.4)
    tap = {"tap_side": "hv", "tap_pos": 2, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 1, low, 1, 20, 0.4, 1, 6, 1, 0.2, **tap)
    pp.create_load(net, low, 0.5)
    run_pandapower(net)
    assert read_whole_case(save_pandapower(net, tmp_path)).self_check.mismatch_mva < 1e-6


def test_keys_names_places_and_set_points_are_the_nets(tmp_path):
    net = feeder(name="Main")
    pp.create_load(net, 1, 4, 1, name="Mill", index=7)
    pp.create_load(net, 1, 9, in_service=False, index=2)
    pp.create_gen(net, 1, 3, vm_pu=0.951, scaling=0.5)
    run_pandapower(net)
    grid = read_case(save_pandapower(net, tmp_path))
    assert (grid.labels["branch"].keys, grid.labels["branch"].names) == (("line:0",), ("Main",))
    assert grid.loads.p[grid.labels["load"].row("Mill")] * grid.base_mva == 4
    assert grid.loads.p[grid.labels["load"].row("load:2")] == 0
    assert grid.buses.position.tolist() == [[14.4, 50.1], [14.5, 50.2]]
    assert grid.scenario.dispatch.p * grid.base_mva == pytest.approx([net.res_ext_grid.p_mw[0], 1.5])
    assert grid.scenario.dispatch.vm.tolist() == [0.95, 0.951]


def test_a_state_that_does_not_balance_is_the_first_caveat_and_names_its_bus(tmp_path):
    net = feeder()
    pp.create_load(net, 1, 4)
    run_pandapower(net)
    net.load.p_mw += 2
    reading = read_whole_case(save_pandapower(net, tmp_path))
    assert reading.self_check[:2] == (pytest.approx(2), 1)
    assert reading.grid.caveats[0].startswith("bus 1: the model is out by 2.00 MVA")
    assert reading.grid.warnings[0] == reading.grid.caveats[0]
