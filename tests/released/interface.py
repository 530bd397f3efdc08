"""The installed release's interface, as short statements. A later release may add to them, and must keep them all."""

import dataclasses
import inspect
import json
import subprocess
import tempfile
import typing
from pathlib import Path

import msgspec
import typer

import gridverdict
from gridverdict import polynomial
from gridverdict.stream.cli import app
from testbed.deployment import REAL, environment

try:
    from gridverdict.stream.config.settings import Settings
except ModuleNotFoundError:  # where 0.1.0 has them
    from gridverdict.stream.service.settings import Settings

HERE = Path(__file__).parent
CASES = HERE.parent / "support" / "cases"
EXAMPLES = HERE / "examples"


def run(*arguments):
    done = subprocess.run([*REAL, *map(str, arguments)], capture_output=True, text=True, env=environment())
    assert done.returncode == 0, done.stderr + done.stdout[:1000]
    return done.stdout


def commands():
    root = typer.main.get_command(app)
    for name, command in {"gridverdict": root, **root.commands}.items():
        yield from (f"{name} {flag}" for flag in root.context_settings["help_option_names"])
        yield f"{name} requires {sum(each.required for each in command.params)} values"
        hints = typing.get_type_hints(inspect.unwrap(command.callback))
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            if each in arguments:
                labels = [f"{name} argument {arguments.index(each) + 1}"]
            else:
                labels = [f"{name} {flag}" for flag in (*each.opts, *each.secondary_opts)]
                takes = "no value" if each.is_flag else "many values" if each.multiple else "one value"
                yield from (f"{label} takes {takes}" for label in labels)
            for label in labels:
                if not each.required:
                    yield f"{label} defaults to {each.default!r}"
                yield from (f"{label} accepts {choice}" for choice in _choices(hints.get(each.name)))


def _choices(hint):
    if typing.get_origin(hint) is typing.Literal:
        return typing.get_args(hint)
    return [choice for inner in typing.get_args(hint) for choice in _choices(inner)]


def settings():
    schema = msgspec.json.schema(Settings)
    fields = schema["$defs"]["Settings"]["properties"]
    for name, field in fields.items():
        yield f"{name} defaults to {getattr(Settings(), name)!r}"
        yield from _schema(name, field, schema["$defs"], incoming=True)


def messages():
    for name, schema in json.loads(run("schema")).items():
        yield from _schema(name, schema, schema.get("$defs", {}), incoming=name == "event")


def _schema(path, schema, definitions, incoming):
    """What comes in may gain a type but no required field. What goes out may gain a field but no type."""
    choices = [schema] if "type" in schema else schema.get("anyOf", [schema])
    choices = [definitions[each["$ref"].rpartition("/")[2]] if "$ref" in each else each for each in choices]
    types = sorted({each.get("type", "a choice" if "enum" in each else "anything") for each in choices})
    if incoming:
        yield from (f"{path} accepts {kind}" for kind in types)
    else:
        yield f"{path} is {' or '.join(types)}"
    for each in choices:
        yield from (f"{path} may be {value}" for value in (*each.get("enum", ()), *each.get("examples", ())))
        if not incoming:
            yield from (f"{path} always has {field}" for field in each.get("required", ()))
        elif "properties" in each:
            yield f"{path} requires {sorted(each.get('required', ()))}"
        for field, inner in each.get("properties", {}).items():
            yield from _schema(f"{path}.{field}", inner, definitions, incoming)
        if isinstance(each.get("items"), dict):
            yield from _schema(f"{path}[]", each["items"], definitions, incoming)


def csv_columns():
    with tempfile.TemporaryDirectory() as folder:
        events = Path(folder, "events.jsonl")
        events.write_text('{"time": 1600000000, "total_p_mw": 300}')
        table = Path(folder, "verdicts.csv")
        run("replay", "case9", events, "--no-headroom", "--output", table)
        header = table.read_text().splitlines()[0]
    return [f"column {number} is {name}" for number, name in enumerate(header.split(","), 1)]


def inspect_fields():
    for case in ("case14", *(CASES / name for name in ("plant.raw", "ring.m", "substation.json"))):
        for key, value in json.loads(run("inspect", case, "--json")).items():
            yield key
            if isinstance(value, list):
                yield from (f"{key}[].{field}" for row in value if isinstance(row, dict) for field in row)


def python_names():
    for module in (gridverdict, polynomial):
        own = [
            name for name, value in vars(module).items() if _is_record(value) and value.__module__ == module.__name__
        ]
        for name in (*module.__all__, *own):
            path = f"{module.__name__}.{name}"
            value = getattr(module, name)
            yield path
            if inspect.isfunction(value):
                yield from _signature(path, value)
                yield from _fields(f"{path}()", typing.get_type_hints(value)["return"])
            elif issubclass(value, Exception):
                yield from (f"{path} is a {base.__name__}" for base in value.__mro__[1:])
            else:
                yield from _fields(path, value)


def _signature(path, function):
    parameters = inspect.signature(function).parameters.values()
    yield f"{path} requires {[each.name for each in parameters if each.default is each.empty]}"
    for number, each in enumerate(parameters, 1):
        if each.kind != each.POSITIONAL_ONLY:
            yield f"{path} takes {each.name} by name"
        if each.kind != each.KEYWORD_ONLY:
            yield f"{path} takes {each.name} in position {number}"
        if each.default is not each.empty:
            yield f"{path} {each.name} defaults to {each.default!r}"


def _is_record(kind):
    return isinstance(kind, type) and (
        dataclasses.is_dataclass(kind) or hasattr(kind, "__struct_fields__") or hasattr(kind, "_fields")
    )


def _fields(path, kind):
    for inner in typing.get_args(kind):
        yield from _fields(path, inner)
    if _is_record(kind):
        hints = typing.get_type_hints(kind)
        yield from (f"{path}.{name}" for name in {*hints, *dir(kind)} if not name.startswith("_"))
        for name, inner in hints.items():
            yield from _fields(f"{path}.{name}", inner)


PARTS = {part.__name__: part for part in (commands, settings, messages, csv_columns, inspect_fields, python_names)}
