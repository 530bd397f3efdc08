import contextlib
import json
import re
import shutil
import subprocess

from gridverdict.stream.cli.demo.broker import embedded_broker
from gridverdict.stream.config.sources import build_settings, gather
from testbed.broker import free_port
from tests.support.files import DEPLOY, blocks
from tests.support.servers import ENVIRONMENT, PATIENCE_SECONDS, ask, eventually, running


def test_the_tutorial_leads_to_verdicts_a_firing_alert_and_the_all_clear(prometheus, lacking, tmp_path):
    """Its own commands, on free ports, with the embedded broker and shorter waits."""
    if not shutil.which("curl"):
        lacking("curl is not installed")
    with contextlib.ExitStack() as servers:
        port = free_port()
        changes = {"127.0.0.1:9092": servers.enter_context(embedded_broker()), "9464": free_port(), "9090": port}
        changes |= {"interval: 5s": "interval: 500ms", "--interval 0.5": "--interval 0.1"}
        changes |= {"keep_firing_for: 5m": "keep_firing_for: 1s"}

        def local(text):
            return re.sub("|".join(map(re.escape, changes)), lambda found: str(changes[found[0]]), text)

        shutil.copytree(DEPLOY, tmp_path / "deploy")
        for name in ("examples/gridverdict.toml", "prometheus/local.yml", "prometheus/rules.yml"):
            (tmp_path / "deploy" / name).write_text(local((DEPLOY / name).read_text()))

        def firing():
            return [each["labels"]["alertname"] for each in ask(port, "alerts")["alerts"] if each["state"] == "firing"]

        printed = {}
        for line in local("".join(blocks("tutorial.md", "sh"))).splitlines():
            if line.startswith(("gridverdict serve", "prometheus")):
                servers.enter_context(running("sh", "-c", f"exec {line}", cwd=tmp_path))
            elif line != "deploy/local/kafka.sh":
                assert "api/v1/alerts" not in line or eventually(firing) == ["GridverdictRedispatchNeeded"]
                options = {"cwd": tmp_path, "env": ENVIRONMENT, "text": True, "timeout": PATIENCE_SECONDS}
                printed[line] = subprocess.run(line, shell=True, check=True, stdout=subprocess.PIPE, **options).stdout
        assert eventually(lambda: not firing())

    def output(mark):
        return next(text for line, text in printed.items() if mark in line)

    replayed, served, alerted = (
        [json.loads(line) for line in output(mark).splitlines()] for mark in (" replay ", "--count 8", "--count 4")
    )
    # The last three rows ask for more than the 220 MW that the generators have.
    for verdicts in (replayed, served):
        assert [each["verdict"] for each in verdicts] == 5 * ["feasible"] + 3 * ["infeasible"]
    assert [served[5]["summary"] + "\n"] == blocks("tutorial.md", "text")
    assert [each["verdict"] for each in alerted] == 3 * ["infeasible"] + ["feasible"]
    assert '"grid":"valley"' in output("api/v1/alerts")

    # The example policy spares the dam and the town at bus 3.
    moved = {(action["limit"], action["id"]) for action in served[-1]["actions"]}
    assert ("p_max", 1) in moved and not moved & {("p_max", 2), ("p_load", 3)}


def test_the_settings_that_the_example_comments_out_work_too(tmp_path):
    text = re.sub(r"^# (\w+ = )", r"\1", (DEPLOY / "examples" / "gridverdict.toml").read_text(), flags=re.MULTILINE)
    (tmp_path / "settings.toml").write_text(text)
    assert build_settings(gather({}, tmp_path / "settings.toml", {})).security_protocol == "SASL_SSL"
