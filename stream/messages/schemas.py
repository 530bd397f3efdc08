"""JSON Schemas of the messages, generated from their types."""

import copy
from typing import Any

import msgspec

from gridverdict.models.contract.update import Update
from gridverdict.models.contract.verdict import Security, Verdict
from gridverdict.stream.messages.events import MAX_NAME_LENGTH, Event
from gridverdict.stream.messages.faults import REASONS
from gridverdict.stream.messages.outgoing import Redispatch, Rejection
from gridverdict.stream.messages.overflow import Overflow

MESSAGES = {"event": Event, "verdict": Verdict, "redispatch": Redispatch, "rejection": Rejection, "security": Security}

_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_ANSWER = "schema grid event_id time verdict path summary reason load_mw cost cost_lower_bound elapsed_ms slack actions"
# The fields that each message has always had. One that is added later is not required, or stored messages would fail.
_REQUIRED = {
    "verdict": f"{_ANSWER} binding headroom operating_point certificate proof stages covers meta",
    "redispatch": f"{_ANSWER} moves meta",
    "rejection": "schema grid event_id reason detail source payload payload_bytes",
    "security": "schema grid event_id time secure violated islanding unsolved emergency_band outcomes",
}


def schema(message: str) -> dict[str, Any]:
    """A schema that stands alone, with the message's own fields at the top."""
    whole = msgspec.json.schema(MESSAGES[message])
    definitions = whole["$defs"]
    top = definitions.pop(whole["$ref"].rpartition("/")[2])
    if message == "event":
        _add_event_rules(top, definitions)
    else:
        top["required"] = _REQUIRED[message].split()
    if message in ("verdict", "redispatch", "security"):
        top["properties"]["overflow"] = msgspec.json.schema(Overflow)["$defs"]["Overflow"]
    if message == "rejection":
        top["properties"]["reason"]["examples"] = list(REASONS)
    return {"$schema": _DIALECT, **top} | ({"$defs": definitions} if definitions else {})


def _add_event_rules(event: dict[str, Any], definitions: dict[str, Any]) -> None:
    """The decoder's rules that types cannot state."""
    event["anyOf"] = [_given(name) for name in Update.__struct_fields__]
    for name in ("GeneratorUpdate", "BranchUpdate", "DcLineUpdate"):
        definitions[name]["anyOf"] = [_given(field) for field in list(definitions[name]["properties"])[1:]]
    _split_loads(event, definitions)
    event["properties"]["time"]["description"] = "RFC 3339, or epoch seconds or milliseconds."
    for name in ("id", "grid"):
        event["properties"][name]["maxLength"] = MAX_NAME_LENGTH


def _split_loads(event: dict[str, Any], definitions: dict[str, Any]) -> None:
    """An item of `loads` needs a `bus` or a `load`. One type decodes both, which is quicker."""
    definitions["BusLoad"]["anyOf"] = [_given("p_mw"), _given("q_mvar")]
    definitions["SingleLoad"] = copy.deepcopy(definitions["BusLoad"]) | {"title": "SingleLoad"}
    for name, key in (("BusLoad", "bus"), ("SingleLoad", "load")):
        definitions[name]["required"] = [key]
        properties = definitions[name]["properties"]
        properties[key] = {"anyOf": [each for each in properties[key]["anyOf"] if each != {"type": "null"}]}
    listed = next(each for each in event["properties"]["loads"]["anyOf"] if "items" in each)
    listed["items"] = {"anyOf": [{"$ref": f"#/$defs/{name}"} for name in ("BusLoad", "SingleLoad")]}


def _given(field: str) -> dict[str, Any]:
    return {"required": [field], "properties": {field: {"not": {"enum": [None, []]}}}}
