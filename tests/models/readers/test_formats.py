"""Formats other than .m files."""

import json
import shutil
from itertools import compress
from pathlib import Path

import numpy as np
import powerio
import pytest
from scipy.io import savemat

from gridverdict.models.contract.errors import InputError
from gridverdict.models.grid.fingerprint import fingerprint
from gridverdict.models.readers.case import read_case, read_whole_case
from tests.support.ring import FILES, RING, ring, warned
from tests.support.saved import FORMATS, WITH_COSTS, saved_as

SUBSTATION = FILES / "substation.json"  # saved by pandapower 3.5.6, with the results of its power flow
PLANT = FILES / "plant.raw"


def admittances(grid):
    lines = grid.branches
    matrix = np.diag(grid.buses.g_shunt + 1j * grid.buses.b_shunt)
    for k in np.flatnonzero(grid.scenario.limits.branch_on):
        start = lines.from_bus[k]
        end = lines.to_bus[k]
        series = 1 / complex(lines.r[k], lines.x[k])
        ratio = lines.tap[k] * np.exp(1j * lines.shift[k])
        matrix[start, start] += (series + complex(lines.g_from[k], lines.b_from[k])) / abs(ratio) ** 2
        matrix[end, end] += series + complex(lines.g_to[k], lines.b_to[k])
        matrix[start, end] -= series / ratio.conj()
        matrix[end, start] -= series / ratio
    return matrix


def substation_with(folder, table, row, **cells):
    document = json.loads(SUBSTATION.read_text())
    content = json.loads(document["_object"][table]["_object"])
    for column, value in cells.items():
        content["data"][row][content["columns"].index(column)] = value
    document["_object"][table]["_object"] = json.dumps(content)
    (folder / "net.json").write_text(json.dumps(document))
    return read_case(folder / "net.json")


@pytest.mark.parametrize("name", FORMATS)
def test_one_grid_in_each_format_has_the_same_physics_and_limits(tmp_path, name):
    grid = read_case(saved_as(name, tmp_path))
    assert not warned(grid, "read by powerio")
    plain = read_case(RING)
    # Some formats order and number their elements anew; each bus is known by its load.
    rows = np.argsort(grid.scenario.p_load)
    plain_rows = np.argsort(plain.scenario.p_load)
    assert admittances(grid)[np.ix_(rows, rows)] == pytest.approx(admittances(plain)[np.ix_(plain_rows, plain_rows)])
    assert grid.scenario.p_load[rows] == pytest.approx(plain.scenario.p_load[plain_rows])
    assert grid.scenario.q_load[rows] == pytest.approx(plain.scenario.q_load[plain_rows])
    for limit, values in vars(plain.scenario.limits).items():
        assert np.sort(getattr(grid.scenario.limits, limit)) == pytest.approx(np.sort(values)), limit
    if name in WITH_COSTS:
        assert grid.generators.p_cost.polynomial == pytest.approx(plain.generators.p_cost.polynomial)
    else:
        assert warned(grid, "no costs")


@pytest.mark.parametrize("name", ["pandapower-json", "powermodels-json", "psse", "psse-rawx", "py"])
def test_text_formats_may_be_saved_on_windows(tmp_path, name):
    path = saved_as(name, tmp_path)
    plain = fingerprint(read_case(path))
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", "\r\n").encode("utf-16"))
    assert fingerprint(read_case(path)) == plain


@pytest.mark.parametrize("name", ["mat", "pandapower-json", "powermodels-json", "psse", "py", "cgmes-zip"])
def test_a_file_cut_short_is_refused_by_name(tmp_path, name):
    path = saved_as(name, tmp_path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    with pytest.raises(InputError, match=path.name):
        read_case(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("empty.m", b"\n", "the file is empty"),
        ("loads.csv", b"time,total_p_mw\n", "the format is not known"),
        ("notes.m", b"x = 1;", "not a MATPOWER case"),
        ("new.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400), "save the case with -v7"),
        ("old.raw", b"0, 100.0, 30\n\n\n", "revision 30"),
        ("event.json", b'{"time": 0}', "no pandapower net"),
        ("net.json", b'{"_class": "pandapowerNet", "_object": 3}', "damaged"),
    ],
)
def test_a_file_that_is_no_case_gets_its_cause(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_case(tmp_path / name)


def test_a_folder_that_is_not_cgmes_is_refused():
    with pytest.raises(InputError, match="name the case file itself"):
        read_case(FILES)


def test_a_matpower_file_is_known_by_its_content(tmp_path):
    shutil.copy(RING, tmp_path / "ring.txt")
    assert fingerprint(read_case(tmp_path / "ring.txt")) == fingerprint(read_case(RING))


def test_a_mat_file_may_hold_loose_tables_of_one_row(tmp_path):
    case = ring(gen=ring()["gen"][:1], gencost=ring()["gencost"][:1])
    savemat(tmp_path / "loose.mat", case)
    assert fingerprint(read_case(tmp_path / "loose.mat")) == fingerprint(read_case(case))


def test_a_mat_file_with_a_damaged_byte_is_refused(tmp_path):
    path = saved_as("mat", tmp_path)
    doubles = b"\x09\0\0\0" + (4 * 13 * 8).to_bytes(4, "little")
    path.write_bytes(path.read_bytes().replace(doubles, b"\x30" + doubles[1:]))
    with pytest.raises(InputError, match="damaged"):
        read_case(path)


def test_pypowers_own_files_are_read_without_importing_them():
    import pypower

    assert fingerprint(read_case(Path(pypower.__file__).parent / "case30.py")) == fingerprint(read_case("case30"))


def test_a_python_case_is_never_run(tmp_path):
    (tmp_path / "case.py").write_text(f"def case():\n    open({str(tmp_path / 'ran')!r}, 'w')\n")
    with pytest.raises(InputError, match=r"line 2: .*never run"):
        read_case(tmp_path / "case.py")
    assert not (tmp_path / "ran").exists()


def test_pandapowers_own_power_flow_balances_on_our_model():
    assert read_whole_case(SUBSTATION).self_check.mismatch_mva < 1e-6


def test_pandapower_buses_keep_their_index_and_units_their_limits():
    grid = read_case(SUBSTATION)
    limits = grid.scenario.limits
    assert grid.buses.number.tolist() == [0, 1, 2, 10, 11, 12, 13, 20, 21, 22, 23]
    assert grid.buses.number[grid.buses.internal].tolist() == [22, 23]  # inside its two switches
    assert grid.scenario.p_load * 100 == pytest.approx([0, 0, 3, 24, 6, 0, 12, 0, 0, 0, 0])
    assert grid.buses.b_shunt[[2, 6]] * 100 == pytest.approx([-0.2, 2 * (20 / 21) ** 2])
    assert grid.labels["gen"].keys == ("ext_grid:0", "gen:0", "sgen:0", "load:4")
    assert grid.labels["gen"].names == (None, "Gas", "Solar", None)
    assert limits.p_min * 100 == pytest.approx([0, 2, 2, -5])
    assert limits.p_max * 100 == pytest.approx([100, 25, 2, -1])
    assert (limits.v_min[0], limits.v_max[0]) == (1.02, 1.02)
    assert limits.rate[1] * 100 == pytest.approx(3**0.5 * 20 * 0.36 * 0.9 * 0.8)
    assert list(compress(grid.labels["branch"].keys, ~limits.branch_on)) == ["line:2", "switch:3"]


@pytest.mark.parametrize(
    ("table", "row", "cells", "words"),
    [
        ("bus", 3, {"max_vm_pu": None}, ("bus 10", "0.9 or 1.1")),
        ("gen", 0, {"max_p_mw": None}, ("gen 0", "no max_p_mw")),
        ("line", 0, {"max_loading_percent": None}, ("line 0", "100 is used")),
        ("load", 1, {"const_z_p_percent": 30}, ("load 1", "voltage")),
        ("switch", 1, {"closed": True}, ("branch 3", "open at one end")),
        ("impedance", 0, {"xtf_pu": 0.3}, ("impedance 0", "direction")),
    ],
)
def test_pandapower_defaults_and_omissions_are_named(tmp_path, table, row, cells, words):
    assert not warned(read_case(SUBSTATION), *words)
    assert warned(substation_with(tmp_path, table, row, **cells), *words)


def test_pandapowers_default_base_is_raised_to_suit_the_load(tmp_path):
    document = json.loads(SUBSTATION.read_text())
    document["_object"]["sn_mva"] = 1
    (tmp_path / "net.json").write_text(json.dumps(document))
    grid = read_case(tmp_path / "net.json")
    assert grid.base_mva == 10
    assert grid.branches.x[:9] == pytest.approx(read_case(SUBSTATION).branches.x[:9] / 10)


def test_a_pandapower_fault_names_its_element(tmp_path):
    with pytest.raises(InputError, match="line 1: length_km is missing"):
        substation_with(tmp_path, "line", 1, length_km=None)
    with pytest.raises(InputError, match="load:2: there is no bus 77"):
        substation_with(tmp_path, "load", 2, bus=77)


def test_a_raw_file_without_section_comments_keeps_all_its_sections():
    grid = read_case(PLANT)
    limits = grid.scenario.limits
    assert grid.labels["bus"].names == ("NORTH", "MID", "TERTIARY", "EAST", "T3 star point")
    assert grid.scenario.p_load * 100 == pytest.approx([0, 48, 10, 0, 0])  # not the 500 MW that is switched off
    assert grid.buses.b_shunt * 100 == pytest.approx([0, 0, 0, 10, 0])
    assert limits.p_max * 100 == pytest.approx([200, 9999, 0])
    assert limits.q_max[2] * 100 == pytest.approx(50)  # the STATCOM
    assert (grid.branches.b_from[0], grid.branches.b_to[0]) == pytest.approx((0.04, 0.05))
    assert grid.branches.x[1:] == pytest.approx([0.05, 0.01, 0.11])  # from 0.06, 0.12 and 0.16 on 100 MVA
    assert limits.branch_on.tolist() == [True, True, True, False]
    for words in (
        ("gen 3", "compensator"),
        ("gen 2", "9999"),
        ("bus 3", "0.9"),
        ("bus 2", "voltage"),
        ("switched",),
        ("T3", "taps"),
    ):
        assert warned(grid, *words), words


def test_powermodels_json_keeps_dc_lines_and_names_storage(tmp_path):
    extra = "mpc.dcline = [10 35 1 0 0 0 0 1 1 5 40 -10 15 -20 25 1 0.02];\n"
    extra += "mpc.storage = [35 0 0 20 100 50 70 0.8 0.9 100 -50 70 0.1 0 0 0 1];\n"
    (tmp_path / "dc.m").write_text(RING.read_text(encoding="utf-8") + extra, encoding="utf-8")
    powerio.emit(powerio.parse(tmp_path / "dc.m"), "powermodels-json", tmp_path / "dc.json")
    grid = read_case(tmp_path / "dc.json")
    for field in ("p_min", "p_max", "q_to_max", "loss_fixed", "loss_rate"):
        assert getattr(grid.dclines, field) == pytest.approx(getattr(read_case(tmp_path / "dc.m").dclines, field))
    assert warned(grid, "not modelled", "storage")


def powermodels_with(folder, kind, **fields):
    path = saved_as("powermodels-json", folder)
    document = json.loads(path.read_text(encoding="utf-8"))
    document[kind]["1"] |= fields
    path.write_text(json.dumps(document))
    return read_case(path)


@pytest.mark.parametrize("unlimited", [None, -np.inf])
def test_a_powermodels_limit_that_is_null_or_infinite_is_no_limit(tmp_path, unlimited):
    assert powermodels_with(tmp_path, "branch", angmin=unlimited, angmax=0.5).scenario.limits.angle_min[0] == -np.inf


@pytest.mark.parametrize(("value", "message"), [(None, "load 1: pd is missing"), ("n/a", "load 1: pd is 'n/a'")])
def test_a_powermodels_load_that_is_no_number_is_not_taken_as_zero(tmp_path, value, message):
    with pytest.raises(InputError, match=message):
        powermodels_with(tmp_path, "load", pd=value)
