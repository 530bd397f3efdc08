"""JSON Schemas of the messages, generated from their types."""

from typing import Any

import msgspec

from gridverdict.models.contract.verdict import Verdict
from gridverdict.stream.messages.events import MAX_NAME_LENGTH, Event
from gridverdict.stream.messages.faults import REASONS
from gridverdict.stream.messages.outgoing import Redispatch, Rejection
from gridverdict.stream.messages.overflow import Overflow

MESSAGES = {"event": Event, "verdict": Verdict, "redispatch": Redispatch, "rejection": Rejection}

_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_UPDATES = ("total_p_mw", "areas", "loads", "generators", "branches")


def schema(message: str) -> dict[str, Any]:
    """A schema that stands alone, with the message's own fields at the top."""
    definitions = msgspec.json.schema(MESSAGES[message])["$defs"]
    top = definitions.pop(MESSAGES[message].__name__)
    if message == "event":
        _add_event_rules(top, definitions)
    else:
        top["required"] = list(top["properties"])  # every field is always written
    if message in ("verdict", "redispatch"):
        top["properties"]["overflow"] = msgspec.json.schema(Overflow)["$defs"]["Overflow"]
    if message == "rejection":
        top["properties"]["reason"]["examples"] = list(REASONS)
    return {"$schema": _DIALECT, **top} | ({"$defs": definitions} if definitions else {})


def _add_event_rules(event: dict[str, Any], definitions: dict[str, Any]) -> None:
    """The decoder's rules that types cannot state."""
    event["anyOf"] = [_given(name) for name in _UPDATES]
    for name in ("BusLoad", "GeneratorUpdate", "BranchUpdate"):
        definitions[name]["anyOf"] = [_given(field) for field in list(definitions[name]["properties"])[1:]]
    event["properties"]["time"]["description"] = "RFC 3339, or epoch seconds or milliseconds."
    for name in ("id", "grid"):
        event["properties"][name]["maxLength"] = MAX_NAME_LENGTH


def _given(field: str) -> dict[str, Any]:
    return {"required": [field], "properties": {field: {"not": {"enum": [None, []]}}}}
