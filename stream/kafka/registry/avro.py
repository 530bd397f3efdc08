"""Avro's binary encoding, by fastavro."""

import io
import json
from collections.abc import Callable, Mapping
from typing import Any

import fastavro
import msgspec
from fastavro.repository import AbstractSchemaRepository, SchemaRepositoryError
from fastavro.schema import load_schema

from gridverdict.stream.kafka.registry.avro_schemas import JSON_TEXT, Translation
from gridverdict.stream.kafka.registry.framing import Framed

_ROOT = "$root"  # no Avro name has a dollar sign

fastavro.read.LOGICAL_READERS[f"string-{JSON_TEXT['logicalType']}"] = lambda text, *_: msgspec.json.decode(text)


class _Texts(AbstractSchemaRepository):
    def __init__(self, texts: Mapping[str, str]) -> None:
        self._schemas = {name: json.loads(text) for name, text in texts.items()}
        for schema in list(self._schemas.values()):
            if isinstance(schema, dict) and "name" in schema:  # a reference need not carry the type's own name
                self._schemas.setdefault(".".join(filter(None, (schema.get("namespace"), schema["name"]))), schema)

    def load(self, name: str) -> Any:
        if name not in self._schemas:
            raise SchemaRepositoryError(f"{name} is not defined")
        return self._schemas[name]


def decoder(text: str, references: Mapping[str, str]) -> Callable[[Framed], Any]:
    named: dict[str, Any] = {}
    schema = load_schema(_ROOT, repo=_Texts({**references, _ROOT: text}), named_schemas=named)
    _refuse_weightless_items(schema, named)

    def decode(framed: Framed) -> Any:
        stream = io.BytesIO(framed.body)
        value = fastavro.schemaless_reader(stream, schema, None)
        if left := len(framed.body) - stream.tell():
            raise ValueError(f"{left:,} bytes are left over")
        return value

    return decode


def encoder(translation: Translation) -> Callable[[bytes], bytes]:
    """From the JSON of one of our messages."""
    schema = fastavro.parse_schema(translation.schema)

    def encode(message: bytes) -> bytes:
        stream = io.BytesIO()
        fastavro.schemaless_writer(stream, schema, translation.convert(msgspec.json.decode(message)))
        return stream.getvalue()

    return encode


def _refuse_weightless_items(schema: Any, named: Mapping[str, Any]) -> None:
    """An array of items that take no bytes can claim to be of any length, and fill the memory."""
    if isinstance(schema, list):
        for branch in schema:
            _refuse_weightless_items(branch, named)
    elif isinstance(schema, dict):
        if schema["type"] == "array" and _is_weightless(schema["items"], named):
            raise ValueError("it has an array of items that take no bytes")
        fields = [field["type"] for field in schema.get("fields", ())]
        _refuse_weightless_items([schema.get("items"), schema.get("values"), *fields], named)


def _is_weightless(schema: Any, named: Mapping[str, Any]) -> bool:
    schema = named.get(schema, schema) if isinstance(schema, str) else schema
    if not isinstance(schema, dict):
        return schema == "null"
    if "fields" in schema:
        return all(_is_weightless(field["type"], named) for field in schema["fields"])
    return schema["type"] == "null" or schema.get("size") == 0
