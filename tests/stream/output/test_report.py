import json
import math
import re
from pathlib import Path

from gridverdict.models.contract.verdict import Action, Slack, Verdict
from gridverdict.stream.output.picture.sketch import Node, Sketch
from gridverdict.stream.output.report import Report
from tests.support.verdicts import Page, made_up, study, violated


def report_of(loads, grid="north", minutes=60):
    """Made-up verdicts in which all load above 100 MW is shed."""
    report = Report("case")
    for step, load in enumerate(loads):
        excess = max(load - 100, 0)
        report.add(
            Verdict(
                grid=grid,
                time=str(1595203200 + 60 * minutes * step),
                verdict="infeasible" if excess else "feasible",
                path="fast",
                summary=f"<i>Shed</i> {excess:g} MW.",
                load_mw=load,
                slack=Slack("l1", excess / 100, excess / 100),
                actions=[Action("p_load", 5, load, 100, "MW")] if excess else [],
            )
        )
    return report.html()


def test_each_episode_has_a_band_and_a_row_with_its_worst_actions():
    html = report_of([90, 110, 130, 105, 95, 90, 120])
    text = "|".join(Page(html).text)
    assert "2020-07-20 01:00|3 h 00 min|3 infeasible|02:00|130.0|0.3 to 0.3|<i>Shed</i> 30 MW.|" in text
    assert "bus 5 load served from 130 to 100 MW" in text
    assert "2020-07-20 06:00|0 s, not over|1 infeasible" in text
    assert [band.count("M") for band in re.findall(r'class="band infeasible" d="(.*?)"', html)] == [2] * 4


def test_page_is_self_contained_and_a_grids_name_stays_text(run):
    run("replay", "case9", "-", "--no-headroom", "--report", "r.html", stdin="grid,time,total_p_mw\n<b>x</b>$a,1,315\n")
    page = Page(Path("r.html").read_text())
    assert "<b>x</b>$a" in page.text
    assert not page.tags & {"b", "script", "link", "img"}
    assert not page.attributes & {"src", "href"}


def test_long_run_makes_a_small_page_that_keeps_a_single_bad_event():
    loads = [80 + 10 * math.sin(step / 50) for step in range(30_000)]
    loads[12_345] = 150
    html = report_of(loads, minutes=5)
    assert len(html) < 300_000
    assert re.search(r'class="band infeasible" d="M\d', html)


def test_run_with_no_verdict_or_a_flat_one_still_makes_a_page():
    assert "nothing to show" in report_of([])
    assert not re.search(r"\b(nan|inf)\b", report_of([0, 0]) + report_of([50]))


def test_violations_as_operated_make_an_episode_and_only_its_worst_moment_is_drawn():
    drawn = []

    def sketching(verdict):
        drawn.append(verdict.redispatch.total_mw)
        return Sketch([Node(1, "<b>x</b>", None, 1.0, 0.9, 1.1)], [], [], "The moment.")

    report = Report("case")
    for verdict in (made_up(), violated(10), violated(40), violated(20), made_up(), violated(5)):
        report.add(verdict, sketching)
    page = Page(report.html())
    text = "|".join(page.text)
    assert drawn == [40, 5] and page.text.count("The moment.") == 2
    assert "|6|feasible|" in text and "|4|violated as operated|2|episodes|" in text
    assert "branch 1 (<b>x</b>) at 112.5 MVA, above its rating of 100|raise gen 2 from 50 to 70 MW" in text
    assert "b" not in page.tags


def test_the_worst_study_and_the_caveats_are_shown():
    report = Report("case")
    for violations in (1, 5, 2):
        report.add(made_up(security=study(violated=violations), caveats=["<b>SVCs</b> are not modelled"]))
    page = Page(report.html())
    assert any("170 secure, 5 violated, 9 islanding, 2 unsolved" in text for text in page.text)
    assert page.text.count("<b>SVCs</b> are not modelled") == 1 and "b" not in page.tags


def test_of_very_many_episodes_the_worst_are_kept():
    text = "|".join(Page(report_of([load for peak in range(1100, 100, -2) for load in (peak, 90)])).text)
    assert "The 200 worst of 500." in text
    assert "from 1100 to" in text and "from 702 to" in text and "from 700 to" not in text


def test_replay_draws_an_episode_in_the_state_of_its_own_time(run):
    events = [{"branches": [{"branch": 2, "in_service": False}], "total_p_mw": 900}, {"total_p_mw": 315}]
    events[1]["branches"] = [{"branch": 2, "in_service": True}]
    lines = "".join(json.dumps({"time": time} | event) + "\n" for time, event in enumerate(events))
    run("replay", "case9", "-", "--no-headroom", "--proof-seconds", 0, "--report", "r.html", stdin=lines)
    assert "branch 2: out of service" in Page(Path("r.html").read_text()).text
