"""`solve` and `replay` as a user runs them. case9 costs 5,296.69 an hour (MATPOWER), and can generate 820 MW."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

RAMP = "time,total_p_mw\n2020-07-20 00:00,315\n2020-07-20 00:05,316\n2020-07-20 00:10,900\n2020-07-20 00:15,315\n"
QUICK = "--no-headroom"


def test_help_imports_nothing_heavy():
    program = "import sys, gridverdict.stream.cli as c; c.app(['--help'], standalone_mode=False); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert {"replay", "solve", "verify", "schema"} <= set(words)
    assert not {"numpy", "numba", "pyomo", "cvxpy", "aiokafka", "rich"} & set(words)


def test_solve_prints_one_verdict_as_json(run):
    result = run("solve", "case9", "--json", QUICK)
    verdict = json.loads(result.out)
    assert (result.code, verdict["grid"], verdict["verdict"]) == (0, "case9", "feasible")
    assert verdict["cost"] == pytest.approx(5296.69, rel=1e-3)


def test_solve_shows_stages_and_actions_and_exits_0_whatever_the_verdict(run):
    result = run("solve", "case9-P70", "--policy", "paper")
    assert result.code == 0
    for words in ("stage 1", "0.7134", "INFEASIBLE", "maximum output from"):
        assert words in result.out


def test_replay_writes_only_verdicts_to_standard_output(run):
    result = run("replay", "case9", "-", QUICK, stdin=RAMP)
    assert result.code == 0
    assert len(result.out.splitlines()) == 4
    assert [each["verdict"] for each in result.verdicts] == ["feasible", "feasible", "infeasible", "feasible"]
    assert [each["path"] for each in result.verdicts[:2]] == ["cold", "fast"]
    assert result.verdicts[3]["cost"] == pytest.approx(5296.69, rel=1e-3)
    assert "4 verdicts (3 feasible, 1 infeasible)" in result.err


def test_replay_without_the_fast_path_runs_the_optimiser(run):
    result = run("replay", "case9", "-", QUICK, "--no-fast-path", stdin="time,total_p_mw\n1,315\n2,316\n")
    assert [each["path"] for each in result.verdicts] == ["cold", "warm"]


def test_replay_names_rejected_lines_does_the_rest_and_exits_1(run):
    events = '{"time": 1, "total_p_mw": 400, "loads": [{"bus": 99, "p_mw": 1}]}\n\n{\n'
    result = run("replay", "case9", "-", QUICK, stdin=events + '{"time": 3, "loads": [{"bus": 5, "p_mw": 91}]}')
    assert result.code == 1
    assert [each["load_mw"] for each in result.verdicts] == [pytest.approx(316)]
    assert "line 1: rejected (unknown_bus): loads: the case has no bus 99" in result.err
    assert "line 3: rejected (malformed)" in result.err


def test_replay_on_a_terminal_shows_a_table(run):
    result = run("replay", "case9", "-", QUICK, stdin=RAMP, terminal=True)
    assert not result.verdicts
    assert "2020-07-20T00:10:00Z      900.0  infeasible" in result.out


def test_replay_saves_flat_rows_in_which_a_formula_stays_text(run):
    run(
        "replay", "case9", "-", QUICK, "--output", "out.csv", stdin="time,id,grid,total_p_mw\n1,=1+1,@x,315\n2,b,,900\n"
    )
    first, second = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert (first["event_id"], first["grid"], first["verdict"]) == ("'=1+1", "'@x", "feasible")
    assert float(first["cost"]) == pytest.approx(5296.69, rel=1e-3)
    assert float(second["slack_lower"]) > 0
    assert " from " in second["actions"]


def test_policy_file_from_notepad_is_recorded_in_the_verdict(run):
    Path("shed.toml").write_bytes("# délestage\r\n[p_load]\r\nweight = 1\r\n".encode("utf-16"))
    (verdict,) = run("replay", "case9", "-", "--policy", "shed.toml", stdin="time,total_p_mw\n1,900\n").verdicts
    assert verdict["slack"]["policy"] == {"p_load": {"weight": 1}}
    assert {action["limit"] for action in verdict["actions"]} <= {"p_load", "q_load"}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("solve nowhere.m", "nowhere.m"),
        ("solve case9 --norm l3", "'l3' is not one of"),
        ("solve case9 --policy operater", "no policy 'operater'"),
        ("solve case9 --policy bad.toml", "bad.toml is not valid TOML"),
        ("solve case9 --policy empty.toml", "empty.toml sets nothing"),
        ("solve case9 --order 2", "needs the method sdp"),
        ("solve case9 --solver nosuch", "nosuch"),
        ("solve case9 --proof-seconds nan", "--proof-seconds"),
        ("replay case9 nowhere.csv", "cannot read nowhere.csv"),
        ("replay case9 .", "is a directory"),
        ("replay case9 -", "holds no events"),
        ("replay case9 loads.csv --timezone Mars/Olympus", "no time zone"),
        ("replay case9 loads.csv --output ./loads.csv", "would overwrite"),
        ("replay case9 loads.csv --output out.xlsx", "must end in .csv or .jsonl"),
        ("replay case9 loads.csv --report no/report.html", "there is no folder no"),
        ("verify case9 loads.csv loads.csv", "holds no JSON verdicts"),
        ("verify case9 loads.csv -", "holds no verdicts"),
    ],
)
def test_mistake_exits_2_with_its_cause_and_loses_nothing(run, command, words):
    Path("loads.csv").write_text(RAMP)
    Path("empty.toml").touch()
    Path("bad.toml").write_text("[rate\n")
    result = run(*command.split())
    assert (result.code, result.out) == (2, "")
    assert words in result.err
    assert Path("loads.csv").read_text() == RAMP
