"""Studies in `solve`, `replay` and the API. In case9, branches 1, 4 and 7 each tie one unit to a ring of six."""

from pathlib import Path

import pytest

import gridverdict


def test_solve_studies_every_branch(run):
    (verdict,) = run("solve", "case9", "--json", "--contingencies", "branches", "--all-outcomes", "--cures", 0).verdicts
    outcomes = verdict["security"]["outcomes"]
    assert len(outcomes) == 9
    assert sorted(each["branches"] for each in outcomes if each["status"] == "islanding") == [[1], [4], [7]]


def test_each_scan_is_studied_in_its_own_state():
    events = [
        {"time": 0, "total_p_mw": 200},
        {"time": 1, "total_p_mw": 210},
        {"time": 10, "branches": [{"branch": 5, "in_service": False}]},
    ]
    options = {"contingencies": "branches", "cures": 0, "scan_seconds": 10, "headroom": False}
    studies = [verdict.security for verdict in gridverdict.replay("case9", events, **options)]
    assert [(study.event_id, study.islanding) for study in studies] == [("event-2", 3), ("event-3", 8)]


def test_wrong_element_is_named_before_any_event_or_output(run):
    Path("outages.toml").write_text('[[contingency]]\nname = "far"\nbranches = [99]\n')
    Path("kept.jsonl").write_text("earlier verdicts")
    flags = ("--contingencies", "outages.toml", "--output", "kept.jsonl")
    result = run("replay", "case9", "-", *flags, stdin='{"time": 0, "total_p_mw": 200}')
    assert (result.code, result.out, Path("kept.jsonl").read_text()) == (2, "", "earlier verdicts")
    assert "no branch 99" in result.err
    with pytest.raises(gridverdict.InputError, match="no branch 99"):
        gridverdict.replay("case9", [], contingencies="outages.toml")
