"""The status page over HTTP, with made-up verdicts. `test_browser` has it on the real service."""

import json
import time
from types import SimpleNamespace
from urllib.parse import urljoin

import msgspec
import pytest

from gridverdict.models.contract.options import Options
from gridverdict.models.readers.case import read_case
from gridverdict.stream.config.cases import read_cases
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.runtime.engine import Engine
from gridverdict.stream.service.monitoring.endpoints import Endpoints
from gridverdict.stream.service.monitoring.metrics import Metrics
from gridverdict.stream.service.monitoring.status_page import StatusPage
from gridverdict.stream.service.state.snapshot import pack
from gridverdict.stream.service.state.status import Status
from testbed.deployment import http_get
from tests.support.verdicts import Page, made_up, reply_of, study, violated

ODD_NAMES = ["Süd 1:a", "x.json"]
SETTINGS = Settings(grids=dict.fromkeys(["north", *ODD_NAMES], "case9"), metrics_port=0)


@pytest.fixture
def replica():
    metrics = Metrics(SETTINGS.grids)
    replica = SimpleNamespace(metrics=metrics, fault=None)
    page = StatusPage(read_cases(SETTINGS), metrics)
    with Endpoints(SETTINGS, metrics.registry, lambda: None, lambda: replica.fault, page) as endpoints:
        replica.origin = endpoints.origin
        replica.html = lambda: http_get(f"{endpoints.origin}/grids/north")[1]
        replica.json = lambda: json.loads(http_get(f"{endpoints.origin}/grids/north.json")[1])
        yield replica


def now():
    return str(int(time.time()))


def test_it_is_off_by_default_and_then_no_verdict_is_kept():
    metrics = Metrics(SETTINGS.grids)
    metrics.count("north", reply_of(made_up()))
    with Endpoints(SETTINGS, metrics.registry, lambda: None, lambda: None) as endpoints:
        status, text = http_get(f"{endpoints.origin}/grids")
    assert status == 404 and "--status-page" in text
    assert not Settings().status_page and not metrics.latest


def test_the_page_and_its_json_say_what_to_do_and_draw_the_present_state(replica):
    engine = Engine("north", read_case("case9"), Options())
    engine.apply(b'{"time": 1, "branches": [{"branch": 2, "in_service": false}]}', "")
    verdict = violated(time=now(), caveats=["<b>SVCs</b> are left out"], proof={"kind": "made up"})
    replica.metrics.count("north", reply_of(made_up(), verdict, arrays=pack(engine.snapshot())))
    replica.metrics.studied("north", msgspec.json.encode(study()))
    page = Page(replica.html())
    assert {
        "Violated as operated",
        "Raise gen 2 from 50 to 70 MW",
        "Branch 1 (<b>x</b>) at 112.5 MVA, above its rating of 100",
        "<b>SVCs</b> are left out",
        "=tower <b>7</b>",
        "Proved: no redispatch cures it",
        "branch 2: out of service",
    } <= set(page.text)
    view = replica.json()
    assert (view["schema"], view["standing"], view["redispatch"]["total_mw"]) == (1, "current", 40)
    assert "made up" not in json.dumps(view)


@pytest.mark.parametrize(
    ("spoil", "warning"),
    [
        (lambda replica: setattr(replica, "fault", "a topic is missing"), "not ready: a topic is missing"),
        (lambda replica: replica.metrics.state_lost.update(north="unreadable"), "readings were lost"),
        (lambda replica: replica.metrics.queued.update(north=5000), "5,000 later events wait"),
        (lambda replica: setattr(replica.metrics.status["north"], "judged_at", time.time() - 1500), "25 min old"),
        (lambda replica: setattr(replica.metrics.status["north"], "event_time", "1595203200"), "behind the clock"),
    ],
)
def test_a_verdict_that_may_not_hold_is_never_green(replica, spoil, warning):
    replica.metrics.status["north"] = Status.of(made_up(time=now()))
    assert 'class="verdict good"' in replica.html()
    spoil(replica)
    assert 'class="verdict unknown"' in replica.html() and warning in replica.html()
    assert replica.json()["standing"] == "doubtful"


def test_a_grid_that_is_not_secure_is_not_green(replica):
    replica.metrics.count("north", reply_of(made_up(time=now())))
    replica.metrics.studied("north", msgspec.json.encode(study()))
    assert 'class="verdict warning"' in replica.html() and "Feasible, but not secure" in replica.html()


def test_after_a_restart_the_main_figures_are_there(replica):
    replica.metrics.status["north"] = Status.of(violated(time=now()))
    assert {"Violated as operated", "Raise gen 2 from 50 to 70 MW"} <= set(Page(replica.html()).text)
    assert replica.json()["complete"] is False


def test_a_grid_that_has_moved_is_said_to_be_elsewhere_at_once(replica):
    assert "No verdict yet" in replica.html()
    replica.metrics.count("north", reply_of(made_up(time=now())))
    assert replica.json()["verdict"] == "feasible"
    replica.metrics.forget_grids()
    replica.metrics.elsewhere = {"north"}
    assert "On another replica" in replica.html() and "<svg" not in replica.html()
    assert replica.json()["verdict"] is None


@pytest.mark.parametrize("start", ["/grids", "/grids/"])
def test_every_link_leads_somewhere_whatever_a_grid_is_called(replica, start):
    waiting = [replica.origin + start]
    named = set()
    for url in waiting:
        status, text = http_get(url)
        assert status == 200, url
        named.add(json.loads(text).get("grid") if text.startswith("{") else None)
        waiting += [link for each in Page(text).links if (link := urljoin(url, each)) not in waiting]
    assert named == {None, "north", *ODD_NAMES}
    assert http_get(f"{replica.origin}/grids/S%C3%BCd+1%3Aa")[0] == 200, "as an alert spells it"
    assert http_get(f"{replica.origin}/grids/south")[0] == 404
