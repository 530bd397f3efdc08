import json

from typer.testing import CliRunner

from gridverdict.stream.cli import app
from tests.support.ring import FILES, RING


def inspect(*arguments):
    result = CliRunner().invoke(app, ["inspect", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


def test_inspect_lists_the_numbers_that_events_use():
    lines = [line.split() for line in inspect(RING).splitlines()]
    assert " ".join(lines[0]) == "ring: 4 buses, 3 generators (1 out of service), 4 branches, 1 island"
    assert ["35", "2", "1", "yes", "90", "30", "0.94", "1.06", "35", "Bern"] in lines
    assert ["3", "35", "no", "0", "50", "-20", "20", "no", "0", "1", "35:1"] in lines
    assert ["4", "10", "7", "yes", "85", "10:7:1"] in lines


def test_inspect_shows_warnings_and_the_files_own_names():
    text = inspect(FILES / "substation.json")
    assert "warning: pandapower ext_grid 0: not controllable" in text
    assert "sgen:0  Solar" in text


def test_inspect_gives_keys_loads_caveats_and_the_self_check():
    found = json.loads(inspect(FILES / "substation.json", "--json"))
    assert found["self_check"]["mismatch_mva"] < 1e-6
    assert (found["generators"][1]["key"], found["generators"][1]["name"]) == ("gen:0", "Gas")
    assert sum(load["p_mw"] for load in found["loads"]) == 45
    plant = json.loads(inspect(FILES / "plant.raw", "--json"))
    assert plant["self_check"] is None
    assert plant["caveats"] == plant["warnings"][: len(plant["caveats"])] != []


def test_inspect_finds_an_island_with_no_generation(tmp_path):
    foot = "mpc.branch(3:4, 11) = 0; mpc.branch(1, 6) = 0;"
    (tmp_path / "split.m").write_text(RING.read_text(encoding="utf-8") + foot, encoding="utf-8")
    found = json.loads(inspect(tmp_path / "split.m", "--json"))
    assert found["islands"] == [
        {"island": 1, "buses": 3, "generators": 2, "p_mw": 130.5, "energised": True, "reference_bus": 10},
        {"island": 2, "buses": 1, "generators": 0, "p_mw": 70, "energised": False, "reference_bus": None},
    ]
    assert found["areas"] == [{"area": 1, "buses": 2, "p_mw": 40.5}, {"area": 2, "buses": 2, "p_mw": 160}]
    assert found["branches"][0]["rate_mva"] is None


def test_a_name_cannot_drive_the_terminal(tmp_path):
    (tmp_path / "odd.m").write_text(RING.read_text(encoding="utf-8").replace("'Bern", "'\x1b[2JBern"), encoding="utf-8")
    assert "\\x1b[2JBern" in inspect(tmp_path / "odd.m")
