"""The schemas that other people's producers and consumers need, as text."""

import json
from importlib import resources

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.kafka.registry.avro_schemas import RECORD_NAMES, translate


def schema_text(message: str, form: str) -> str:
    """`form` is avro or proto. event.avsc holds the same as the Avro schema of an event."""
    if form == "avro" and message in RECORD_NAMES:
        return json.dumps(translate(message).schema, indent=2)
    if form == "proto" and message == "event":
        return resources.files(__package__).joinpath("event.proto").read_text().rstrip()
    raise InputError(f"there are Avro schemas for {', '.join(RECORD_NAMES)}, and a Protobuf schema for event")
