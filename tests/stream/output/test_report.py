import math
import re
from html.parser import HTMLParser
from pathlib import Path

from gridverdict.models.contract.verdict import Action, Slack, Verdict
from gridverdict.stream.output.report import Report


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags = set()
        self.attributes = set()
        self.text = []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        if data.strip():
            self.text.append(data.strip())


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
