import itertools
import json
import math
import re
import subprocess
import time

import msgspec
import pytest
import yaml
from confluent_kafka import Producer
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.grafana.build import FILE, build
from deploy.grafana.panels import VERDICTS
from gridverdict.models.contract.verdict import BindingLimit, Headroom
from gridverdict.stream.cli.demo.broker import embedded_broker
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.service.monitoring.endpoints import Endpoints
from gridverdict.stream.service.monitoring.metrics import Metrics
from testbed.broker import free_port
from tests.support.files import DEPLOY, load, rules
from tests.support.servers import ask, eventually, get, running
from tests.support.verdicts import made_up, reply_of, study

BOARD = json.loads(FILE.read_text())
PANELS = [panel for panel in BOARD["panels"] if panel["type"] != "row"]
QUERIES = {
    (panel["title"], target["legendFormat"]): target["expr"].replace("$__rate_interval", "1m")
    for panel in PANELS
    for target in panel["targets"]
}

WORDS = PANELS[0]["fieldConfig"]["defaults"]["mappings"][0]["options"]
# The demo has no studies and no prices, and its headroom waits for an idle core. A made-up grid has all three.
NOT_IN_THE_DEMO = ("Limits that bind", "Outages", "Worst loading", "Age of the study", "Headroom", "Load and headroom")


def test_the_file_is_what_its_source_builds():
    assert FILE.read_text() == build(), "run python -m deploy.grafana.build"


def test_grafanas_own_model_reads_every_field():
    register_default_plugins()
    assert json.loads(json.dumps(Dashboard.from_json(BOARD), cls=JSONEncoder)) == BOARD


def test_each_panel_has_a_description_and_a_unit():
    for panel in PANELS:
        assert len(panel["description"]) > 40 and panel["fieldConfig"]["defaults"]["unit"], panel["title"]


def test_a_panel_follows_the_grid_selector_or_says_that_it_does_not():
    for panel in PANELS:
        follows = all('grid="$grid"' in target["expr"] for target in panel["targets"])
        assert follows != bool(re.search("all grids|Replicas", panel["title"])), panel["title"]


def test_panels_run_from_the_verdict_down_to_rejections_without_overlap():
    places = {panel["title"]: (panel["gridPos"]["y"], panel["gridPos"]["x"]) for panel in PANELS}
    starts = ("Verdict now", "Verdict over", "Load", "Bounds", "MW", "Cost", "Share", "Latency", "Lag", "Rejections")
    order = [next(place for title, place in places.items() if title.startswith(start)) for start in starts]
    assert order == sorted(order)
    cells = [
        cell
        for box in (panel["gridPos"] for panel in BOARD["panels"])
        for cell in itertools.product(range(box["x"], box["x"] + box["w"]), range(box["y"], box["y"] + box["h"]))
    ]
    assert len(cells) == len(set(cells)) and max(x for x, _ in cells) < 24


@pytest.mark.parametrize(
    ("changes", "shown"),
    [
        ({}, ("Feasible", "green")),
        ({'operated{status="violated"}': 1, 'operated{status="unsolved"}': 0}, ("Violated as operated", "dark-red")),
        ({"last_verdict_timestamp_seconds{}": 0}, ("Not current: was feasible", "gray")),
        ({"event_time_seconds{}": 0}, ("Not current: was feasible", "gray")),
        ({'state_lost{cause="unreadable"}': 1}, ("Not current: was feasible", "gray")),
    ],
)
def test_only_a_current_verdict_on_a_grid_within_limits_is_green(promtool, tmp_path, changes, shown):
    values = {f'current_verdict{{verdict="{name}"}}': int(name == "feasible") for name in VERDICTS}
    values |= {"last_verdict_timestamp_seconds{}": 1200, "event_time_seconds{}": 1200} | changes
    series = [
        {"series": "gridverdict_" + name.replace("{", '{grid="g",instance="a",'), "values": f"{value}x21"}
        for name, value in values.items()
    ]
    (code,) = (int(code) for code, words in WORDS.items() if (words["text"], words["color"]) == shown)
    query = QUERIES["Verdict now", "Verdict now"].replace("$grid", "g")
    check = {"expr": query, "eval_time": "21m", "exp_samples": [{"labels": '{grid="g"}', "value": code}]}
    case = {"tests": [{"interval": "1m", "input_series": series, "promql_expr_test": [check]}]}
    (tmp_path / "case.yml").write_text(yaml.safe_dump(case))
    done = subprocess.run([promtool, "test", "rules", tmp_path / "case.yml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def made_up_replica(port):
    metrics = Metrics({"made-up": "case"})
    metrics.connected = True
    metrics.state_lost["made-up"] = "unreadable"
    verdict = made_up(binding=[BindingLimit("rate", 1, 100.0, "MVA", 12.0)], headroom=Headroom(None, 315.0, 90.0, 90.0))
    metrics.count("made-up", reply_of(verdict))
    metrics.studied("made-up", msgspec.json.encode(study()))
    return Endpoints(Settings(metrics_port=port), metrics.registry, lambda: None, lambda: None)


@pytest.fixture(scope="module")
def scraped(prometheus, tmp_path_factory):
    """The ports of Prometheus and of the demo that it scrapes, whose feed runs through one day after another."""
    folder = tmp_path_factory.mktemp("prometheus")
    port = free_port()
    demo = free_port()
    other = free_port()
    config = load("prometheus/local.yml")
    config["global"] = {"scrape_interval": "200ms", "evaluation_interval": "200ms"}
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{demo}", f"127.0.0.1:{other}"]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    # Without both, Debian's build would use the system's configuration and data.
    paths = f"--config.file={folder / 'prometheus.yml'}", f"--storage.tsdb.path={folder / 'data'}"
    endless = "--days", 0, "--interval", 0.02
    with (
        embedded_broker() as broker,
        made_up_replica(other),
        running("gridverdict", "demo", *endless, "--bootstrap-servers", broker, "--metrics-port", demo),
        running(prometheus, f"--web.listen-address=127.0.0.1:{port}", *paths),
    ):
        assert eventually(lambda: ask(port, "query", query='gridverdict_feasible{grid="demo"}')["result"])
        # The demo's own feed is clean, and the panel of rejections needs one.
        producer = Producer({"bootstrap.servers": broker, "log_level": 0})
        producer.produce("gridverdict-demo.loads", b"no JSON")
        assert producer.flush(30) == 0
        yield port, demo


def history(port, query, grid="demo"):
    now = time.time()
    query = query.replace("$grid", grid)
    series = ask(port, "query_range", query=query, start=now - 240, end=now, step=0.2)["result"]
    return [float(value) for each in series for _, value in each["values"]]


def test_the_grid_selector_offers_the_demo(scraped):
    (selector,) = (each["query"] for each in BOARD["templating"]["list"] if each["name"] == "grid")
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", selector).groups()
    assert ask(scraped[0], f"label/{label}/values", **{"match[]": metric}) == ["demo", "made-up"]


def test_the_dashboard_and_the_alert_link_to_the_demos_status_page(scraped):
    (variable,) = (each for each in BOARD["templating"]["list"] if each["name"] == "status_page")
    query = re.fullmatch(r"query_result\((.*)\)", variable["query"])[1].replace("$grid", "demo")
    (found,) = ask(scraped[0], "query", query=query)["result"]
    link = BOARD["links"][0]["url"].replace("${status_page:raw}", found["metric"]["url"])
    link = link.replace("${grid:percentencode}", "demo")
    assert "<svg" in get(link)

    def alerts():
        firing = ask(scraped[0], "alerts")["alerts"]
        return [
            each["annotations"] for each in firing if each["labels"]["alertname"] == "GridverdictViolatedAsOperated"
        ]

    (alert,) = eventually(alerts)
    assert alert["status_page"] == link


def test_every_query_gets_numbers(scraped):
    missing = dict(QUERIES)

    def all_answer():
        for key, query in list(missing.items()):
            grid = "made-up" if key[0].startswith(NOT_IN_THE_DEMO) else "demo"
            if (values := history(scraped[0], query, grid)) and all(map(math.isfinite, values)):
                del missing[key]
        return not missing

    assert eventually(all_answer), list(missing)


@pytest.mark.parametrize(
    ("words", "alert"), [("Violated as operated", "ViolatedAsOperated"), ("Infeasible", "RedispatchNeeded")]
)
def test_the_morning_overload_and_the_evening_peak_show_and_fire_their_alerts(scraped, words, alert):
    verdict = QUERIES["Verdict now", "Verdict now"]
    assert eventually(
        lambda: {WORDS[f"{code:g}"]["text"] for code in history(scraped[0], verdict)} >= {"Feasible", words}
    )
    firing = f'ALERTS{{alertname="Gridverdict{alert}", alertstate="firing", grid="demo"}}'
    assert eventually(lambda: history(scraped[0], firing))


def test_every_recording_rule_gets_data_and_no_rule_fails(scraped):
    for name in (rule["record"] for rule in rules() if "record" in rule):
        assert eventually(lambda name=name: history(scraped[0], name)), name
    (group,) = ask(scraped[0], "rules")["groups"]
    assert {rule["health"] for rule in group["rules"]} == {"ok"}


def test_the_rules_name_only_metrics_that_the_service_has(scraped):
    used = {name for rule in rules() for name in re.findall(r"(?<!:)\bgridverdict_\w+", rule["expr"])}
    served = set(re.findall(r"^# TYPE (\w+)", get(f"http://127.0.0.1:{scraped[1]}/metrics"), re.MULTILINE))
    assert used and used <= served


def test_promtool_accepts_the_demos_metrics(scraped, promtool):
    text = get(f"http://127.0.0.1:{scraped[1]}/metrics")
    done = subprocess.run([promtool, "check", "metrics"], input=text, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
