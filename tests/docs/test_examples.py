"""The examples and tables of the manual are true of the product."""

import inspect
import json
import re
import shlex
import subprocess
from pathlib import Path

import jsonschema
import pytest
import typer

import gridverdict
from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Cure, OutageOutcome, Security
from gridverdict.models.readers.case import read_case
from gridverdict.stream.cli import app
from gridverdict.stream.loadfiles import read_events
from gridverdict.stream.messages.events import decode_event
from gridverdict.stream.messages.faults import REASONS
from gridverdict.stream.messages.outgoing import Rejection, encode
from gridverdict.stream.messages.overflow import divide
from gridverdict.stream.messages.schemas import MESSAGES, schema
from gridverdict.stream.runtime.alerts import Alerter
from gridverdict.stream.runtime.engine import Engine

DOCS = Path(__file__).parents[2] / "docs"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.S | re.M)


def section(message):
    return page("messages.md").split(f"\n## {message.title()}\n")[1].split("\n## ")[0]


def example(message):
    (block,) = blocks(section(message), "json")
    return json.loads(block)


def test_schema_command_prints_valid_schemas(run):
    printed = json.loads(run("schema").out)
    assert list(printed) == ["event", "verdict", "redispatch", "rejection", "security"]
    for each in printed.values():
        jsonschema.Draft202012Validator.check_schema(each)
    assert json.loads(run("schema", "event").out) == printed["event"]


@pytest.mark.parametrize("message", MESSAGES)
def test_example_fits_its_schema_and_every_field_is_described(message):
    described = schema(message)
    jsonschema.validate(example(message), described)
    shared = {} if message == "verdict" else schema("verdict")["$defs"]  # described there
    nested = [
        each for name, each in described.get("$defs", {}).items() if message != "redispatch" and name not in shared
    ]
    fields = {field for each in (described, *nested) for field in each["properties"]}
    if message == "verdict":
        fields -= {*Security.__struct_fields__, *OutageOutcome.__struct_fields__} - set(described["properties"])
    if message == "security":
        fields |= {*OutageOutcome.__struct_fields__, *Cure.__struct_fields__}
    assert not {field for field in fields if f"`{field}`" not in section(message)}


@pytest.mark.parametrize(
    "event",
    [
        {"time": 1},
        {"time": 1, "loads": []},
        {"total_p_mw": 1},
        {"time": 1, "total_p_mw": "1"},
        {"time": 1, "total_p_mw": 1, "typo": 1},
        {"time": 1, "loads": [{"bus": 5}]},
        {"time": 1, "loads": [{"bus": None, "p_mw": 5}]},
        {"time": 1, "dclines": [{"dcline": 1}]},
        {"time": 1, "total_p_mw": 1, "id": "x" * 257},
    ],
)
def test_schema_refuses_what_the_engine_rejects(event):
    assert not jsonschema.Draft202012Validator(schema("event")).is_valid(event)
    with pytest.raises(RejectedEvent):
        Engine(None, read_case("case9"), Options()).apply(json.dumps(event).encode(), "0")


def test_schema_takes_names_and_single_loads():
    loads = [{"bus": "TOWN", "p_mw": 1}, {"load": "mill", "q_mvar": 1}, {"bus": 5, "load": "mill", "p_mw": 1}]
    jsonschema.validate({"time": 1, "loads": loads, "dclines": [{"dcline": "Link", "p_mw": 1}]}, schema("event"))


def test_verdicts_of_the_first_release_still_fit_the_schema():
    stored = (DOCS.parent / "tests/released/0.1.0/example.jsonl").read_text().splitlines()
    assert stored
    for line in stored:
        jsonschema.validate(json.loads(line), schema("verdict"))


def test_real_messages_fit_their_schemas():
    alerter = Alerter()
    totals = [{"time": f"2020-07-1{day}", "total_p_mw": total} for day, total in enumerate((315, 900, 315))]
    options = {"headroom": False, "contingencies": "generators", "cures": 1}
    *verdicts, rejection = gridverdict.replay("case9", [*totals, example("event"), "{"], **options)
    alerts = list(filter(None, map(alerter.message, verdicts)))
    assert [alert.alert for alert in alerts[:2]] == ["raised", "cleared"]
    assert verdicts[-1].operated
    sent = {"verdict": verdicts, "redispatch": alerts, "rejection": [rejection], "security": [verdicts[-1].security]}
    for name, messages in sent.items():
        for message in messages:
            jsonschema.validate(json.loads(encode(message)), schema(name))


def test_verdict_that_was_shortened_for_its_topic_fits_its_schema():
    short, _ = divide(json.dumps(example("verdict")).encode(), lambda rest: b'"operating_point":null' in rest, 500)
    jsonschema.validate(json.loads(short), schema("verdict"))
    jsonschema.validate(json.loads(short)["overflow"], schema("verdict")["properties"]["overflow"])


def test_rejection_example_is_what_its_payload_gets_and_every_reason_is_listed():
    shown = example("rejection")
    payload = shown["payload"].encode()
    with pytest.raises(RejectedEvent) as caught:
        decode_event(payload)
    assert json.loads(encode(Rejection.of(caught.value, shown["source"], payload, b"north"))) == shown
    assert all(f"| `{reason}` | {cause} |" in section("rejection") for reason, cause in REASONS.items())


@pytest.mark.parametrize("content", blocks(page("load-files.md"), "(?:csv|json)"), ids=lambda text: text[:12])
def test_example_load_file_gives_two_events_for_case9(content, tmp_path):
    (tmp_path / "loads").write_text(content)
    engine = Engine(None, read_case("case9"), Options())
    records = list(read_events(tmp_path / "loads"))
    assert [engine.apply(record.event, record.position) for record in records] == ["event-1", "event-2"]
    for record in records:
        jsonschema.validate(json.loads(record.payload), schema("event"))


def test_python_examples_print_what_the_page_shows(capsys):
    text = page("python.md")
    for code, output in zip(blocks(text, "python"), blocks(text, "text"), strict=True):
        exec(code, {})
        assert capsys.readouterr().out == output
    arguments = {*inspect.signature(gridverdict.solve).parameters, *inspect.signature(gridverdict.replay).parameters}
    assert not {name for name in arguments if f"`{name}`" not in text}


def test_command_examples_run(run):
    for line in blocks(page("commands.md"), "sh")[0].splitlines():
        if line.startswith("gridverdict "):
            assert run(*shlex.split(line)[1:]).code == 0, line
        else:
            subprocess.run(line, shell=True, check=True)
    assert "1 infeasible" in Path("report.html").read_text(encoding="utf-8")


def test_every_flag_is_documented():
    text = page("commands.md")
    commands = typer.main.get_command(app).commands
    flags = {flag for name in ("solve", "replay", "verify") for each in commands[name].params for flag in each.opts}
    offline = text[text.index("\n## Flags of `solve`") : text.index("\n## `schema")]
    assert {flag for flag in flags if flag.startswith("--")} == set(re.findall(r"`(--[a-z-]+)", offline))
    sections = dict(re.findall(r"^## `(\w+)(.*?)(?=^## |\Z)", text, re.S | re.M))
    assert set(sections) == set(commands)
    for name in ("inspect", "schema", "publish", "watch", "reset", "demo"):
        known = {flag for each in commands[name].params for flag in each.opts}
        assert set(re.findall(r"`(--[a-z-]+)", sections[name])) <= known
