"""Between a record's bytes and the JSON that the rest of the program reads and writes."""

import asyncio
import importlib
import math
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any

import msgspec
from aiokafka import ConsumerRecord

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.stream.config.connection import Connection
from gridverdict.stream.kafka.fetching.batches import DAMAGED, TOO_LARGE, header_of
from gridverdict.stream.kafka.registry.framing import Framed, unframe
from gridverdict.stream.messages.events import MAX_EVENT_BYTES

if TYPE_CHECKING:
    from gridverdict.stream.kafka.registry.client import Registry

MAX_BINARY_BYTES = MAX_EVENT_BYTES // 4  # Avro and Protobuf can say in a few bytes what takes hundreds in memory
INLINE_BYTES = 2**14  # a larger event is decoded in a thread, as heartbeats share the event loop
AVRO_MESSAGES = {"verdicts": "verdict", "redispatch": "redispatch"}  # the topics that output_format applies to

_ENCODER = msgspec.json.Encoder(decimal_format="number")


class PayloadReader:
    """Gives each record's value as JSON. It keeps the schemas that it has met, so it should outlive a connection."""

    def __init__(self, settings: Connection) -> None:
        self._registry = _open_registry(settings) if settings.schema_registry_url else None

    async def read(self, record: ConsumerRecord) -> bytes | None:
        """An event. This raises `RejectedEvent`, or `RegistryUnavailable` if the event should be tried again."""
        return await self._read(record, self._event)

    async def read_output(self, record: ConsumerRecord) -> bytes | None:
        """One of our own messages."""
        return await self._read(record, self._output)

    async def _read(
        self, record: ConsumerRecord, to_json: Callable[[Framed, Callable[[Framed], Any]], Awaitable[bytes]]
    ) -> bytes | None:
        if record.headers:
            _refuse_stand_in(record)
        if not (framed := unframe(record.value, record.headers)):
            return record.value
        if self._registry is None:
            if record.value.startswith(b"{"):  # JSON, whose schema only a header names
                return record.value
            raise RejectedEvent(
                "no_registry",
                f"the payload is framed for a Schema Registry, with the schema {framed.schema}, "
                "but schema_registry_url is not set",
            )
        decode = await self._registry.decoder(framed.schema)
        return framed.body if decode is None else await to_json(framed, decode)

    @staticmethod
    async def _event(framed: Framed, decode: Callable[[Framed], Any]) -> bytes:
        if len(framed.body) > MAX_BINARY_BYTES:
            raise RejectedEvent("too_large", f"a binary event is limited to {MAX_BINARY_BYTES:,} bytes")
        if len(framed.body) > INLINE_BYTES:
            return await asyncio.to_thread(_event_json, framed, decode)
        return _event_json(framed, decode)

    @staticmethod
    async def _output(framed: Framed, decode: Callable[[Framed], Any]) -> bytes:
        message = _decoded(framed, decode)
        if isinstance(message, dict) and message.get("overflow") is None:
            message.pop("overflow", None)
        return _ENCODER.encode(message)


class PayloadWriter:
    """Turns our JSON messages into the format that the settings ask for."""

    def __init__(self, settings: Connection) -> None:
        self._settings = settings
        self._registry = _open_registry(settings) if settings.output_format == "avro" else None
        self._encoders: dict[str, Callable[[bytes], bytes]] = {}

    async def encoder(self, kind: str) -> Callable[[bytes], bytes]:
        """The first call for a topic registers its schema, and may raise `RegistryUnavailable`."""
        if self._registry is None or kind not in AVRO_MESSAGES:
            return bytes
        if kind not in self._encoders:
            self._encoders[kind] = await self._registry.encoder(self._settings.topic(kind), AVRO_MESSAGES[kind])
        return self._encoders[kind]


def size_of(record: ConsumerRecord) -> int:
    """Of the value as it was sent, also where we have only a stand-in for it."""
    size = header_of(record, TOO_LARGE) or b""
    return int(size) if size.isdigit() and len(size) <= len(str(2**31)) else len(record.value or b"")


def _refuse_stand_in(record: ConsumerRecord) -> None:
    if header_of(record, TOO_LARGE) is not None:
        detail = f"the event has {size_of(record):,} bytes, and the limit is {MAX_EVENT_BYTES:,}"
        raise RejectedEvent("too_large", detail)
    if (cause := header_of(record, DAMAGED)) is not None:
        raise RejectedEvent("invalid_encoding", f"its batch cannot be inflated: {cause[:200].decode(errors='replace')}")


def _open_registry(settings: Connection) -> "Registry":
    try:
        client = importlib.import_module("gridverdict.stream.kafka.registry.client")
    except ImportError as error:
        raise InputError(f"schema_registry_url needs the extra gridverdict[registry]: {error}") from None
    return client.Registry(settings)


def _decoded(framed: Framed, decode: Callable[[Framed], Any]) -> Any:
    try:
        return decode(framed)
    except RejectedEvent:
        raise
    except Exception as error:  # the libraries raise all kinds, and any would stop the stream at this event
        cause = str(error)[:200] or type(error).__name__
        raise RejectedEvent(
            "invalid_encoding", f"the payload does not fit its schema {framed.schema}: {cause}"
        ) from None


def _event_json(framed: Framed, decode: Callable[[Framed], Any]) -> bytes:
    try:
        return _ENCODER.encode(_given(_decoded(framed, decode), ""))
    except (RecursionError, TypeError, UnicodeError) as error:
        raise RejectedEvent("invalid_encoding", f"the event cannot be put as JSON: {str(error)[:200]}") from None


def _given(value: Any, path: str) -> Any:
    """The value without its null fields, except in `meta`. NaN would turn into null, and pass for a value not sent."""
    if isinstance(value, dict):
        keeps_nulls = path.partition(".")[0] == "meta"
        fields = ((name, each) for name, each in value.items() if each is not None or keeps_nulls)
        return {name: _given(each, f"{path}.{name}" if path else name) for name, each in fields}
    if isinstance(value, list):
        return [_given(each, f"{path}[{index}]") for index, each in enumerate(value)]
    if isinstance(value, float) and not math.isfinite(value):
        raise RejectedEvent("not_finite", f"{path[:200]} is {'NaN' if math.isnan(value) else 'infinite'}")
    return value
