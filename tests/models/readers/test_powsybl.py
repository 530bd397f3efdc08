"""What CGMES, XIIDM and UCTE files hold, and the numbers that their elements keep."""

import shutil
import zipfile

import numpy as np
import powerio
import pypowsybl
import pytest

from gridverdict.models.contract.errors import InputError
from gridverdict.models.grid.fingerprint import fingerprint
from gridverdict.models.readers.case import read_case, read_whole_case
from tests.support.cgmes import CgmesSet
from tests.support.oracles import run_powsybl, save, solved
from tests.support.ring import FILES, warned

BORDER = FILES / "border.uct"
MVA_PER_AMPERE = 3**0.5 * 110 / 1000


def xiidm(folder, at_town="", on_line=""):
    """110 kV: a 100 MW unit, a line, and a town that takes 40 MW."""
    selected = 'selectedOperationalLimitsGroupId2="all"' if on_line else ""
    (folder / "town.xiidm").write_text(
        f"""<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://www.powsybl.org/schema/iidm/1_12" id="town" caseDate="2025-03-01T12:00:00Z"
 forecastDistance="0" sourceFormat="test" minimumValidationLevel="STEADY_STATE_HYPOTHESIS">
<substation id="plant"><voltageLevel id="P" nominalV="110" topologyKind="BUS_BREAKER">
<busBreakerTopology><bus id="p"/></busBreakerTopology>
<generator id="unit" energySource="OTHER" minP="0" maxP="100" voltageRegulatorOn="true" targetP="41" targetV="112.2"
 bus="p" connectableBus="p"><minMaxReactiveLimits minQ="-100" maxQ="100"/></generator></voltageLevel></substation>
<substation id="city"><voltageLevel id="T" nominalV="110" topologyKind="BUS_BREAKER">
<busBreakerTopology><bus id="t" name="Žďár"/></busBreakerTopology>
<load id="homes" loadType="UNDEFINED" p0="40" q0="10" bus="t" connectableBus="t"/>{at_town}</voltageLevel></substation>
<line id="feeder" r="1" x="6" g1="0" b1="0" g2="0" b2="0" bus1="p" connectableBus1="p" voltageLevelId1="P"
 bus2="t" connectableBus2="t" voltageLevelId2="T" {selected}>{on_line}</line>
</network>""",
        encoding="utf-8",
    )
    return folder / "town.xiidm"


def verdict_on(path):
    return solved(read_case(path), proof_seconds=20).verdict


def test_a_line_between_two_base_voltages_is_a_line(tmp_path):
    point = solved(read_case(CgmesSet(kv_at_b=380).line().save(tmp_path))).operating_point
    drop = (40 * 1.6 + 10 * 16) / 400  # kV, to first order
    assert point.vm_pu[0] * 400 - point.vm_pu[1] * 380 == pytest.approx(drop, abs=0.03)


def test_a_motor_is_load(tmp_path):
    files = CgmesSet().line().equipment("AsynchronousMachine", "pump", "B")
    files.add("SSH", "AsynchronousMachine", "pump", **{"RotatingMachine.p": 80, "RotatingMachine.q": 20})
    grid = read_case(files.save(tmp_path))
    assert grid.scenario.p_load * 100 == pytest.approx([0, 120])
    assert solved(grid, proof_seconds=20).verdict == "infeasible"


def test_an_equivalent_branch_carries_power(tmp_path):
    base = {"ConductingEquipment.BaseVoltage": "#kv400"}
    assert (
        verdict_on(CgmesSet().equipment("EquivalentBranch", "eq", "A", "B", r=1, x=16, **base).save(tmp_path))
        == "feasible"
    )


def test_an_import_is_a_negative_load_beside_the_towns_own(tmp_path):
    files = CgmesSet().line().equipment("EquivalentInjection", "import", "B", regulationCapability="false")
    grid = read_case(files.add("SSH", "EquivalentInjection", "import", p=-25, q=0).save(tmp_path))
    assert grid.scenario.p_load * 100 == pytest.approx([0, 15])
    assert [grid.loads.p[grid.labels["load"].row(text)] * 100 for text in ("town", "Import")] == [40, -25]
    assert grid.labels["gen"].keys == ("unit",)
    assert warned(grid, "load 'Import'", "negative load", "total")


def test_a_base_voltage_may_be_in_the_boundary_set_too(tmp_path):
    files = CgmesSet().line().add("EQ_BD", "BaseVoltage", "kv400", nominalVoltage=400)
    assert verdict_on(files.save(tmp_path)) == "feasible"


def test_a_node_may_lie_in_two_voltage_levels(tmp_path):
    files = CgmesSet().line().add("EQ", "VoltageLevel", "annex", Substation="#siteB", BaseVoltage="#kv400")
    files.equipment("EnergyConsumer", "shop", "B").add("SSH", "EnergyConsumer", "shop", p=5, q=0).save(tmp_path)
    equipment = tmp_path / "set_EQ.xml"
    before, _, after = equipment.read_text().rpartition("#_levelB")
    equipment.write_text(f"{before}#_annex{after}")
    assert read_case(tmp_path).scenario.p_load.sum() * 100 == pytest.approx(45)


@pytest.mark.parametrize(
    ("end", "without", "message"),
    [("border", (), "the boundary set is missing.*border"), ("B", ("EQ",), "the EQ profile is missing")],
)
def test_an_incomplete_set_is_told_what_it_lacks(tmp_path, end, without, message):
    with pytest.raises(InputError, match=message):
        read_case(CgmesSet().line(end).save(tmp_path, without))


def test_what_pypowsybl_does_not_import_is_a_caveat_and_its_log_is_on_request(tmp_path):
    files = CgmesSet().line().equipment("PowerElectronicsConnection", "solar", "B")
    reading = read_whole_case(files.equipment("Breaker", "idle", "B", "B").save(tmp_path))
    assert any("PowerElectronicsConnection" in caveat for caveat in reading.grid.caveats)
    assert reading.grid.warnings[: len(reading.grid.caveats)] == reading.grid.caveats
    assert "--all-warnings" in reading.grid.warnings[-1]
    assert not warned(reading.grid, "pypowsybl:")
    assert any(warning.startswith("pypowsybl:") for warning in reading.all_warnings)


def test_what_only_powerio_reads_is_still_read_with_a_caveat(tmp_path):
    path = xiidm(tmp_path)
    path.write_text(
        path.read_text(encoding="utf-8")
        .replace("STEADY_STATE_HYPOTHESIS", "EQUIPMENT")
        .replace(' targetP="41"', "")
        .replace("iidm/1_12", "iidm/equipment/1_12"),
        encoding="utf-8",
    )
    grid = read_case(path)
    assert grid.scenario.p_load.tolist() == [0, 0.4]
    assert any("read by powerio" in caveat for caveat in grid.caveats)


def test_a_set_may_be_zipped_file_by_file_with_macos_leftovers(tmp_path):
    (folder := tmp_path / "plain").mkdir()
    plain = read_case(CgmesSet().line().save(folder))
    with zipfile.ZipFile(tmp_path / "set.zip", "w") as outer:
        for file in folder.iterdir():
            outer.write(shutil.make_archive(tmp_path / file.stem, "zip", folder, file.name), f"set/{file.stem}.zip")
            outer.writestr(f"__MACOSX/set/._{file.stem}.zip", b"\0\5\x16\7")
    assert fingerprint(read_case(tmp_path / "set.zip")) == fingerprint(plain)


def limit_group(*kinds):
    return f'<operationalLimitsGroup2 id="all">{"".join(kinds)}</operationalLimitsGroup2>'


def test_current_limits_are_read_at_their_own_end_with_the_longest_overload(tmp_path):
    overloads = '<temporaryLimit name="a" acceptableDuration="900" value="120"/>'
    overloads += '<temporaryLimit name="b" acceptableDuration="60" value="150"/>'
    grid = read_case(
        xiidm(tmp_path, on_line=limit_group(f'<currentLimits permanentLimit="100">{overloads}</currentLimits>'))
    )
    assert grid.scenario.limits.rate * 100 == pytest.approx([100 * MVA_PER_AMPERE])
    assert grid.branches.emergency_rate * 100 == pytest.approx([120 * MVA_PER_AMPERE])
    assert grid.branches.rate_share.tolist() == [[np.inf], [1]]
    assert grid.branches.rate_is_current.all()
    assert solved(grid, proof_seconds=20).verdict == "infeasible"


def test_of_two_kinds_of_limit_the_tighter_counts_with_a_caveat(tmp_path):
    both = limit_group('<apparentPowerLimits permanentLimit="50"/>', '<currentLimits permanentLimit="400"/>')
    grid = read_case(xiidm(tmp_path, on_line=both))
    assert (grid.scenario.limits.rate[0], grid.branches.rate_is_current[0]) == (0.5, False)
    assert any("branch 'feeder'" in caveat and "tighter" in caveat for caveat in grid.caveats)


def test_a_boundary_lines_losses_count(tmp_path):
    path = xiidm(
        tmp_path, '<danglingLine id="out" p0="55" q0="0" r="30" x="40" g="0" b="0" bus="t" connectableBus="t"/>'
    )
    network = pypowsybl.network.load(path)
    assert run_powsybl(network, distributed_slack=False)[0].slack_bus_results[0].active_power_mismatch > 100 - 41
    grid = read_case(path)
    assert grid.labels["bus"].keys == ("p", "t", "out:boundary")
    assert solved(grid, proof_seconds=20).verdict == "infeasible"


def test_a_battery_is_a_unit_after_the_generators_and_set_points_are_the_files(tmp_path):
    battery = '<battery id="cells" targetP="-3" targetQ="0" minP="-10" maxP="10" bus="t" connectableBus="t">'
    grid = read_case(xiidm(tmp_path, battery + '<minMaxReactiveLimits minQ="-2" maxQ="2"/></battery>'))
    assert grid.labels["gen"].keys == ("unit", "cells")
    assert grid.labels["bus"].names == (None, "Žďár")
    assert grid.scenario.dispatch.p * 100 == pytest.approx([41, -3])
    assert grid.scenario.dispatch.vm[0] == pytest.approx(1.02)


def test_a_case_that_was_read_rightly_keeps_its_fingerprint(tmp_path):
    assert fingerprint(read_case(xiidm(tmp_path))) == "8c25434083cf22ef18b6050159c536b5"  # as 0.1.0 gives it


@pytest.mark.parametrize("encoding", ["UTF-16", "windows-1250"])
def test_xml_may_be_in_any_encoding_that_it_declares(tmp_path, encoding):
    path = xiidm(tmp_path)
    plain = read_case(path)
    path.write_text(path.read_text(encoding="utf-8").replace("UTF-8", encoding), encoding=encoding)
    grid = read_case(path)
    assert (fingerprint(grid), grid.warnings) == (fingerprint(plain), plain.warnings)
    assert grid.labels["bus"].names[1] == "Žďár"


def test_positions_are_longitude_and_latitude(tmp_path):
    network = pypowsybl.network.load(xiidm(tmp_path))
    network.create_extensions("substationPosition", id="city", latitude=49.6, longitude=15.9)
    assert read_case(save(network, tmp_path)).buses.position[1].tolist() == [15.9, 49.6]


@pytest.fixture(scope="module")
def switched(tmp_path_factory):
    """Node-breaker, with a unit and one end of a line switched off."""
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    network.update_switches(id=["S1VL2_GH1_BREAKER", "S3VL1_LINES2S3_BREAKER"], open=[True, True])
    network.update_hvdc_lines(id="HVDC1", converters_mode="SIDE_1_INVERTER_SIDE_2_RECTIFIER", target_p=0)
    run_powsybl(network)
    return save(network, tmp_path_factory.mktemp("switched"))


def test_elements_keep_the_numbers_that_powerio_gives_them(switched):
    former = powerio.parse(switched).value
    grid = read_case(switched)
    number = grid.buses.number
    units = [(unit["uid"], unit["bus"]) for unit in former.generators]
    assert list(zip(grid.labels["gen"].keys, number[grid.generators.bus], strict=True)) == [*units, ("SVC", 7)]
    branches = [(line["uid"], line["from_id"]) for line in former.branches + former.switches]
    assert (
        list(zip(grid.labels["branch"].keys, number[grid.branches.from_bus], strict=True))[: len(branches)] == branches
    )
    assert number[grid.dclines.from_bus].tolist() == [line["from"] for line in former.hvdc]


def test_behind_an_open_switch_a_unit_is_off_and_a_line_is_charged(switched):
    reading = read_whole_case(switched)
    limits = reading.grid.scenario.limits
    assert not limits.gen_on[reading.grid.labels["gen"].row("GH1")]
    assert limits.branch_on[reading.grid.labels["branch"].row("LINE_S2S3")]
    assert reading.self_check.mismatch_mva < 1


def test_a_line_that_is_open_at_one_end_still_draws_its_charging(tmp_path):
    network = pypowsybl.network.create_eurostag_tutorial_example1_network()
    network.update_lines(id="NHV1_NHV2_1", connected2=False)
    run_powsybl(network)
    assert network.get_lines().q1["NHV1_NHV2_1"] < -50
    assert read_whole_case(save(network, tmp_path)).self_check.mismatch_mva < 0.01


def test_ucte_nodes_keep_their_order_codes_and_couplers():
    grid = read_case(BORDER)
    assert grid.labels["bus"].keys[:5] == ("FPLANT11", "FHUB  11", "FHUB  12", "FHUB  21", "BTOWN 11")
    assert grid.labels["bus"].row("hub low") == 3
    coupler = grid.labels["branch"].row("FHUB  11 FHUB  12 1")
    assert grid.scenario.limits.rate[coupler] * 100 == pytest.approx(3**0.5 * 380 * 2)
    assert grid.scenario.p_load.sum() * 100 == pytest.approx(460)


def test_a_ucte_file_may_be_saved_on_windows(tmp_path):
    (tmp_path / "BORDER.UCT").write_bytes(BORDER.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert fingerprint(read_case(tmp_path / "BORDER.UCT")) == fingerprint(read_case(BORDER))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [("page.xml", "<html/>", "neither CGMES nor XIIDM"), ("cut.uct", "##C\n##N\n##ZFR\nFPL", "pypowsybl cannot read")],
)
def test_a_file_that_is_no_network_gets_its_cause(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        read_case(tmp_path / name)
