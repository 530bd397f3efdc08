"""pypowsybl's example grids, solved and saved by it, and its power flow at the points that we find."""

import numpy as np
import pypowsybl
import pytest

from gridverdict.models.readers.case import read_case, read_whole_case
from tests.support.oracles import assert_same_voltages, outputs, run_powsybl, save, solved, voltages
from tests.support.ring import FILES

EUROSTAG = "eurostag_tutorial_example1_network"
TIE_LINES = "eurostag_tutorial_example1_with_tie_lines_and_areas"
FOUR_SUBSTATIONS = "four_substations_node_breaker_network"
METRIX = "metrix_tutorial_six_buses_network"
EXAMPLES = [EUROSTAG, TIE_LINES, FOUR_SUBSTATIONS, METRIX, "micro_grid_be_network", "micro_grid_nl_network", "ieee14"]


def example(name):
    return getattr(pypowsybl.network, f"create_{name}")()


def example_in(name, format_name, folder):
    """Its exporters change a grid, such as by moving shunts, so it is solved as the format holds it."""
    network = example(name)
    if format_name == "CGMES":
        network = pypowsybl.network.load(save(network, folder, format_name))
    run_powsybl(network)
    return save(network, folder, format_name)


@pytest.mark.parametrize(
    ("name", "format_name"),
    [
        *((name, "XIIDM") for name in [*EXAMPLES, "ieee300"]),
        *((name, "CGMES") for name in (EUROSTAG, TIE_LINES, FOUR_SUBSTATIONS, "ieee57")),
        *((name, "PSS/E") for name in (TIE_LINES, METRIX, "ieee118")),
    ],
)
def test_its_solved_state_balances_on_our_model(tmp_path, name, format_name):
    assert read_whole_case(example_in(name, format_name, tmp_path)).self_check.mismatch_mva < 1


def put_back(network, grid, point):
    """Every unit holds our voltage at its own bus, so the flows are pypowsybl's own."""
    kv = network.get_voltage_levels().nominal_v
    units = network.get_generators()
    compensators = network.get_static_var_compensators()
    for key, p, _, vm in outputs(grid, point):
        if key in units.index:
            target = vm * kv[units.voltage_level_id[key]]
            network.update_generators(id=key, target_p=p, target_v=target, regulated_element_id=key)
            network.update_generators(id=key, voltage_regulator_on=True)
        else:
            network.update_static_var_compensators(id=key, target_v=vm * kv[compensators.voltage_level_id[key]])
    lines = network.get_hvdc_lines()
    for flow in point.dclines:
        line = lines.loc[grid.labels["dcline"].keys[flow.dcline - 1]]
        network.update_hvdc_lines(id=line.name, target_p=max(flow.p_from_mw, 0))
        if line.converter_station1_id in network.get_vsc_converter_stations().index:
            stations = [line.converter_station1_id, line.converter_station2_id]
            injected = [flow.q_from_mvar, flow.q_to_mvar]
            network.update_vsc_converter_stations(id=stations, target_q=injected, voltage_regulator_on=[False] * 2)
    network.remove_extensions(
        "hvdcAngleDroopActivePowerControl", list(network.get_extensions("hvdcAngleDroopActivePowerControl").index)
    )
    return run_powsybl(network, distributed_slack=False, use_reactive_limits=False)


def assert_agrees(network, grid):
    verdict = solved(grid)
    assert verdict.verdict == "feasible", verdict.summary
    results = put_back(network, grid, verdict.operating_point)
    dc = network.get_hvdc_lines()
    unmodelled = (dc.r * dc.target_p**2 / dc.nominal_v**2).sum()  # a caveat says that these losses are linear
    assert all(
        abs(slack.active_power_mismatch) < 0.01 + unmodelled for each in results for slack in each.slack_bus_results
    )

    ours = voltages(grid, verdict.operating_point)
    levels = network.get_voltage_levels()
    buses = network.get_bus_breaker_view_buses().join(levels.drop(columns="name"), on="voltage_level_id")
    busbars = network.get_busbar_sections(all_attributes=True).bus_breaker_bus_id.to_dict()
    rows = {key: buses.loc[busbars.get(key, key)] for key in ours if busbars.get(key, key) in buses.index}
    theirs = {key: row.v_mag / row.nominal_v * np.exp(1j * np.radians(row.v_angle)) for key, row in rows.items()}
    assert len(theirs) >= len(network.get_buses())
    assert_same_voltages(ours, theirs, {key: row.synchronous_component for key, row in rows.items()})

    settings = pypowsybl.loadflow.Parameters(distributed_slack=False, use_reactive_limits=False)
    found = pypowsybl.security.create_analysis().run_ac(network, settings).pre_contingency_result.limit_violations
    assert [each for each in found if each.value != pytest.approx(each.limit, rel=1e-4)] == []
    units = network.get_generators(all_attributes=True).groupby("bus_id")[["q", "min_q_at_p", "max_q_at_p"]].sum()
    assert (-units.q).between(units.min_q_at_p - 0.2, units.max_q_at_p + 0.2).all()


@pytest.mark.parametrize(
    ("name", "format_name"), [*((name, "XIIDM") for name in EXAMPLES), (TIE_LINES, "CGMES"), ("ieee57", "CGMES")]
)
def test_our_point_is_its_power_flow_and_breaks_none_of_its_limits(tmp_path, name, format_name):
    path = example_in(name, format_name, tmp_path)
    assert_agrees(pypowsybl.network.load(path), read_case(path))


def test_a_ucte_grid_agrees_too_as_written_and_as_it_saves_it(tmp_path):
    network = pypowsybl.network.load(FILES / "border.uct")
    saved = save(network, tmp_path, "UCTE")
    assert_agrees(network, read_case(FILES / "border.uct"))
    assert_agrees(pypowsybl.network.load(saved), read_case(saved))
