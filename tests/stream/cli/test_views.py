from contextlib import ExitStack

from gridverdict.models.contract.verdict import Action
from gridverdict.models.readers.case import read_case
from gridverdict.stream.cli.terminal import Bar
from gridverdict.stream.cli.views import ReplayView, show_solution
from tests.support.verdicts import made_up, study, violated


def test_a_solution_shows_violations_moves_outages_and_caveats(capsys):
    show_solution(read_case("case9"), violated(security=study(), caveats=["SVCs are left out"]))
    text = " ".join(capsys.readouterr().out.split())
    for part in (
        "FEASIBLE, but VIOLATED as operated",
        "branch 1 (<b>x</b>) at 112.5 MVA, above its rating of 100",
        "40.0 MW in 2 moves",
        "raise gen 2 from 50 to 70 MW",
        "186 outages: 170 secure, 5 violated, 9 islanding, 2 unsolved",
        "proved: no redispatch cures it",
        "SVCs are left out",
    ):
        assert part in text


def test_a_feeder_has_a_load_and_a_name_cannot_drive_the_terminal(capsys):
    name = "[red]\x1b[2J"
    verdict = made_up(load_mw=0.009, summary=name, actions=[Action("p_load", 5, 0.009, 0.004, "MW", name)])
    show_solution(read_case("case9"), verdict)
    text = capsys.readouterr().out
    assert "0.009 MW of load" in text and "\x1b[2J" not in text and text.count("[red]\\x1b[2J") == 2


def test_a_long_replay_still_shows_a_violation_that_leaves_the_verdict_feasible(capsys):
    view = ReplayView(Bar(ExitStack(), None, wanted=False), every=False)
    for verdict in [*30 * [made_up()], violated(summary="Raise it."), violated(summary="Raise it more."), made_up()]:
        view.add(verdict)
    text = capsys.readouterr().out
    assert text.count(" feasible ") == 22 and "Raise it." in text and "Raise it more." not in text
