import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from tests.support.files import DEPLOY, ROOT, alert_names, load, rules

CASES = sorted(Path(__file__).with_name("rules").glob("*.yml"))
ALERTMANAGER = DEPLOY / "prometheus" / "alertmanager.yml"


def passes(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def amtool(lacking):
    return shutil.which("amtool") or lacking("amtool is not installed")


def test_promtool_accepts_the_rules(promtool):
    passes(promtool, "check", "rules", "--lint-fatal", DEPLOY / "prometheus" / "rules.yml")


@pytest.mark.parametrize("name", ["compose.yml", "kubernetes.yml", "local.yml"])
def test_promtool_accepts_each_configuration_with_the_rules(promtool, name):
    assert "1 rule files found" in passes(promtool, "check", "config", DEPLOY / "prometheus" / name)


@pytest.mark.parametrize("cases", CASES, ids=lambda path: path.stem)
def test_alerts_fire_and_keep_quiet_as_the_cases_say(promtool, cases):
    passes(promtool, "test", "rules", cases)


def test_each_alert_has_a_case_that_fires_it_and_one_that_does_not():
    tests = [test for path in CASES for test in yaml.safe_load(path.read_text())["tests"]]
    covered = {(each["alertname"], "exp_alerts" in each) for test in tests for each in test.get("alert_rule_test", [])}
    assert covered == {(name, fires) for name in alert_names() for fires in (True, False)}


def test_each_alert_links_to_its_own_section_of_the_runbook():
    runbook = (ROOT / "docs" / "alerts.md").read_text()
    assert re.findall(r"^### (\w+)$", runbook, re.MULTILINE) == alert_names()
    for rule in (rule for rule in rules() if "alert" in rule):
        anchor = f"#{rule['alert'].lower()}"
        assert rule["annotations"]["runbook"].endswith(f"}}}}{anchor}")
        assert f"({anchor}) | {rule['labels']['severity']} |" in runbook


def test_one_line_sets_the_address_of_every_runbook_link(promtool, tmp_path):
    address = "https://wiki.example.org/grid"
    text = (DEPLOY / "prometheus" / "rules.yml").read_text()
    (tmp_path / "rules.yml").write_text(text.replace("url: docs/alerts.md", f"url: {address}", 1))
    cases = CASES[0].with_name("readings.yml").read_text().replace("docs/alerts.md", address)
    (tmp_path / "cases.yml").write_text(cases.replace("../../../deploy/prometheus/", ""))
    passes(promtool, "test", "rules", tmp_path / "cases.yml")


def test_amtool_accepts_the_alertmanager_example(amtool):
    passes(amtool, "check-config", ALERTMANAGER)


@pytest.mark.parametrize(
    ("alert", "receivers"),
    [
        ("GridverdictRedispatchNeeded", "control-room"),
        ("GridverdictViolatedAsOperated", "control-room"),
        ("GridverdictNotSecure", "control-room"),
        ("GridverdictLowHeadroom", "control-room"),
        ("GridverdictStateLost", "control-room,service-on-call"),
        ("GridverdictFeedSilent", "control-room,service-on-call"),
        ("GridverdictServiceDown", "control-room,service-on-call"),
        ("GridverdictLagGrowing", "service-tickets"),
    ],
)
def test_alerts_are_routed_to_those_who_can_act(amtool, alert, receivers):
    (severity,) = (rule["labels"]["severity"] for rule in rules() if rule.get("alert") == alert)
    labels = f"alertname={alert}", f"severity={severity}"
    assert passes(amtool, "config", "routes", "test", f"--config.file={ALERTMANAGER}", *labels).strip() == receivers


def test_the_alertmanager_example_names_only_alerts_that_exist_and_never_inhibits_redispatch():
    def names(text):
        return {f"Gridverdict{end}" for ends in re.findall(r"Gridverdict\((.*?)\)", text) for end in ends.split("|")}

    assert set() < names(ALERTMANAGER.read_text()) <= set(alert_names())
    for rule in load("prometheus/alertmanager.yml")["inhibit_rules"]:
        inhibited = names(" ".join(rule["target_matchers"]))
        assert inhibited and not inhibited & {"GridverdictRedispatchNeeded", "GridverdictViolatedAsOperated"}
