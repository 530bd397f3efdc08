"""Made-up verdicts for the tests of what people look at, and a reader of HTML."""

from html.parser import HTMLParser

import msgspec

from gridverdict.models.contract.verdict import (
    Cure,
    Move,
    Operated,
    OutageOutcome,
    Redispatch,
    Security,
    Slack,
    Verdict,
    Violation,
)
from gridverdict.stream.service.state.status import Status, Tally
from gridverdict.stream.service.workers.handoff import Message, Reply

NO_SLACK = Slack("l1", 0.0, 0.0)
OVERLOAD = Violation("rate", 1, 112.5, 100.0, "MVA", "<b>x</b>")


def made_up(**fields):
    usual = {"grid": "north", "time": "2020-07-20T00:00:00Z", "verdict": "feasible", "path": "fast"}
    return Verdict(**usual | {"summary": "In words.", "load_mw": 315.0, "slack": NO_SLACK} | fields)


def violated(total_mw=40.0, **fields):
    moves = [Move(gen=2, from_mw=50, to_mw=50 + total_mw / 2), Move(gen=1, from_mw=90, to_mw=90 - total_mw / 2)]
    return made_up(
        operated=Operated("violated", 3.0, [OVERLOAD]), redispatch=Redispatch(total_mw, 310.5, moves, []), **fields
    )


def study(violated=5):
    cure = Cure(verdict="infeasible", summary="In words.", slack=NO_SLACK, proof={"kind": "made up"})
    outcomes = [
        OutageOutcome(name="radial", status="islanding", lost_load_mw=12.0),
        OutageOutcome(name="=tower <b>7</b>", status="violated", violations=[OVERLOAD], cure=cure),
    ]
    counts = {"secure": 170, "violated": violated, "islanding": 9, "unsolved": 2}
    return Security(**counts, time="2020-07-20T00:00:00Z", worst_loading=1.125, emergency_band=0.05, outcomes=outcomes)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags = set()
        self.attributes = set()
        self.links = []
        self.text = []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)
        self.links += [value for name, value in attributes if tag == "a" and name == "href"]

    def handle_data(self, data):
        if data.strip() and self.lasttag not in ("style", "script"):
            self.text.append(" ".join(data.split()))


def reply_of(*verdicts, arrays=None):
    """What a worker would send for these."""
    return Reply(
        job=0,
        count=len(verdicts),
        messages=[Message("verdicts", msgspec.json.encode(verdict)) for verdict in verdicts],
        verdicts=[Tally.of(verdict) for verdict in verdicts],
        status=Status.of(verdicts[-1]),
        arrays=arrays,
    )
