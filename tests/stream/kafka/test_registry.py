"""Payloads in a Schema Registry's framing. A stand-in serves the schemas, and confluent-kafka writes the bytes."""

import asyncio
import datetime
import json
import math
import sys
from types import SimpleNamespace

import avro.compatibility
import avro.schema
import msgspec
import pytest
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    header_schema_id_serializer,
)
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.serialization import MessageField, SerializationContext
from hypothesis import given, settings
from hypothesis import strategies as st

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.models.contract.verdict import Verdict
from gridverdict.stream.config.connection import Connection
from gridverdict.stream.kafka.failures import RegistryUnavailable
from gridverdict.stream.kafka.payloads import MAX_BINARY_BYTES, PayloadReader, PayloadWriter
from gridverdict.stream.kafka.registry.shipped import schema_text
from gridverdict.stream.messages.events import Event, decode_event
from gridverdict.stream.messages.faults import REASONS
from gridverdict.stream.messages.overflow import divide, overflow_of
from testbed.credentials import make_credentials
from testbed.web import SchemaRegistry
from tests.support.files import ROOT
from tests.support.serializers import AVSC, FORMATS, compiled, proto_event, serializer

LIMITS = {"p_min_mw": 0.0, "p_max_mw": 80.5, "q_min_mvar": -9.0, "q_max_mvar": 9.0}
EVERY_FIELD = {
    "time": "2020-07-12T01:00:00Z",
    "grid": "Zürich",
    "id": 7,
    "meta": {"source": "scada", "scan": 12, "share": 0.5, "checked": True, "note": None},
    "total_p_mw": 0.1 + 0.2,
    "areas": [{"area": 0, "p_mw": 0.0}],
    "loads": [{"bus": 0, "p_mw": 0.0}, {"bus": "7", "q_mvar": -1.5}, {"load": "_b14", "p_mw": 12.5}],
    "generators": [
        {"gen": 9, "p_mw": 170.0, "vm_pu": 1.03, "ramp_mw_per_min": 2.0, **LIMITS},
        {"gen": "101:1", "in_service": False, "startable": True},
    ],
    "branches": [{"branch": 3, "rate_mva": 0.0}, {"branch": "101:102:1", "in_service": False}],
    "dclines": [{"dcline": 1, "p_mw": -100.0}, {"dcline": "north", "in_service": True}],
}
SMALL = {"time": 1594515600.5, "id": "e1", "total_p_mw": 300.0}


@pytest.fixture
def registry():
    with SchemaRegistry() as server:
        yield server


def record(value, headers=()):
    return SimpleNamespace(value=value, headers=headers)


def read(url, value, headers=(), **values):
    reader = PayloadReader(Connection(schema_registry_url=url, **values))
    return asyncio.run(reader.read(record(value, headers)))


def rejection(url, value, headers=()):
    with pytest.raises(RejectedEvent) as raised:
        read(url, value, headers)
    assert raised.value.reason in REASONS
    return f"{raised.value.reason}: {raised.value}"


def avro_record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}


def fields_of(kind):
    """A type's JSON, as the names of its fields and the kinds of value that each takes."""
    if isinstance(kind, msgspec.inspect.StructType):
        return {field.encode_name: fields_of(field.type) for field in kind.fields}
    if isinstance(kind, msgspec.inspect.ListType):
        return fields_of(kind.item_type)
    members = [each for each in getattr(kind, "types", [kind]) if not isinstance(each, msgspec.inspect.NoneType)]
    if isinstance(members[0], msgspec.inspect.ListType):
        return fields_of(members[0])
    return {type(each).__name__ for each in members}


def fields_of_proto(descriptor):
    fields = {}
    for field in descriptor.fields:
        if field.is_repeated:
            fields[field.name] = fields_of_proto(field.message_type)
            continue
        assert field.has_presence
        name = field.containing_oneof.name.removeprefix("_") if field.containing_oneof else field.name
        scalars = {
            field.TYPE_DOUBLE: "Float",
            field.TYPE_INT64: "Int",
            field.TYPE_BOOL: "Bool",
            field.TYPE_STRING: "Str",
        }
        kind = scalars.get(field.type) or {"Struct": "Dict", "Timestamp": "Str"}[field.message_type.name]
        fields.setdefault(name, set()).add(f"{kind}Type")
    return fields


def test_shipped_schemas_are_in_step_with_the_event():
    assert AVSC.read_text() == schema_text("event", "avro") + "\n", (
        "write `gridverdict schema event --format avro` there"
    )
    expected = fields_of(msgspec.inspect.type_info(Event))
    assert fields_of_proto(proto_event().DESCRIPTOR) == expected
    assert EVERY_FIELD.keys() == expected.keys()
    for name in ("areas", "loads", "generators", "branches", "dclines"):
        assert {key for element in EVERY_FIELD[name] for key in element} == expected[name].keys()


@pytest.mark.parametrize(
    "config", [{}, {"schema.id.serializer": header_schema_id_serializer}], ids=["prefix", "header"]
)
@pytest.mark.parametrize("form", FORMATS)
def test_event_reads_as_its_json_does(registry, form, config):
    write = serializer(form, registry.url, **config)
    for event in (EVERY_FIELD, SMALL):
        payload = read(registry.url, *write(event))
        assert json.dumps(json.loads(payload), sort_keys=True) == json.dumps(event, sort_keys=True)
        assert decode_event(payload) == decode_event(json.dumps(event).encode())


@pytest.mark.parametrize("form", FORMATS)
def test_framed_event_without_a_registry_is_rejected_as_such(registry, form):
    detail = rejection(None, *serializer(form, registry.url)(SMALL))
    assert detail.startswith("no_registry") and "schema_registry_url is not set" in detail


@pytest.mark.parametrize("value", [None, b"", b"\0", b'{"time": 1}', '{"time": 1}'.encode("utf-16-be")])
def test_other_payloads_pass_as_they_are_and_ask_the_registry_nothing(registry, value):
    assert read(None, value) is value and read(registry.url, value) is value
    assert registry.requests == 0


def test_json_whose_schema_is_named_in_a_header_needs_no_registry(registry):
    write = serializer("json-schema", registry.url, **{"schema.id.serializer": header_schema_id_serializer})
    assert json.loads(read(None, *write(SMALL))) == SMALL


def test_producers_own_avro_schema_with_a_reference_and_logical_types(registry):
    reading = avro_record("Reading", bus="int", p_mw="float", quality=["null", "string"]) | {"namespace": "acme"}
    SchemaRegistryClient({"url": registry.url}).register_schema("reading", Schema(json.dumps(reading)))
    scan = avro_record(
        "Scan",
        time={"type": "long", "logicalType": "timestamp-millis"},
        loads={"type": "array", "items": "acme.Reading"},
        meta=avro_record("Origin", site={"type": "array", "items": "string"}),
    )
    own = Schema(json.dumps(scan), references=[SchemaReference("acme.Reading", "reading", 1)])
    loads = [{"bus": 4, "p_mw": 2.5}]
    event = {"time": datetime.datetime(2020, 7, 12, 1, tzinfo=datetime.UTC), "loads": loads, "meta": {"site": ["a"]}}
    payload = read(registry.url, *serializer("avro", registry.url, schema_of=own)(event))
    assert json.loads(payload) == event | {"time": "2020-07-12T01:00:00Z"}


def test_producers_own_protobuf_schema_with_an_import_and_nested_messages(registry):
    reading = """syntax = "proto3"; import "google/protobuf/wrappers.proto";
        message Reading { int32 bus = 1; google.protobuf.DoubleValue p_mw = 2; }"""
    text = """syntax = "proto3"; import "reading.proto"; import "google/protobuf/timestamp.proto";
        message Other {}
        message Feed {
          message Unused {}
          message Scan {
            google.protobuf.Timestamp time = 1; repeated Reading loads = 2;
            string grid = 3; map<string, string> meta = 4;
          }
        }"""
    scan = compiled(text, "Feed.Scan", reading=reading)
    message = scan(time={"seconds": 1594515600}, loads=[{"bus": 4, "p_mw": {"value": 0}}], meta={"site": "a"})
    payload = read(registry.url, *serializer("protobuf", registry.url, schema_of=scan)(message))
    assert json.loads(payload) == {
        "time": "2020-07-12T01:00:00Z",
        "loads": [{"bus": 4, "p_mw": 0}],
        "meta": {"site": "a"},
    }


def test_protobuf_reading_that_cannot_be_left_out_is_refused(registry):
    scan = compiled('syntax = "proto3"; message Scan { string time = 1; double total_p_mw = 2; }', "Scan")
    value, _ = serializer("protobuf", registry.url, schema_of=scan)(scan(time="2020-07-12T01:00:00Z"))
    assert rejection(registry.url, value).startswith("unknown_schema: declare Scan.total_p_mw as optional")


@pytest.mark.parametrize("form", ["avro", "protobuf"])
def test_bad_binary_events_are_rejected_with_their_cause(registry, form):
    write = serializer(form, registry.url)
    value, _ = write(EVERY_FIELD)
    assert rejection(registry.url, value[:-3]).startswith("invalid_encoding")
    assert rejection(registry.url, value + b"\xf8\x07\x01").startswith("invalid_encoding")
    assert rejection(registry.url, value + bytes(MAX_BINARY_BYTES)).startswith("too_large")
    lost, _ = write(SMALL | {"loads": [{"bus": 1, "p_mw": math.nan if form == "avro" else "NaN", "q_mvar": 1.0}]})
    assert rejection(registry.url, lost) == "not_finite: loads[0].p_mw is NaN"


@pytest.mark.parametrize("form", ["avro", "protobuf"])
def test_any_damage_gives_json_or_a_rejection(registry, form):
    value, _ = serializer(form, registry.url)(EVERY_FIELD)
    reader = PayloadReader(Connection(schema_registry_url=registry.url))

    @settings(max_examples=300, derandomize=True, deadline=None, database=None)
    @given(st.integers(5, len(value)), st.binary(max_size=12), st.integers(0, 12))
    def check(at, put, cut):
        try:
            payload = asyncio.run(reader.read(record(value[:at] + put + value[at + cut :])))
        except RejectedEvent as error:
            assert error.reason in REASONS
        else:
            assert isinstance(json.loads(payload), dict)

    check()


def test_avro_array_that_could_fill_the_memory_from_a_few_bytes_is_refused(registry):
    endless = avro_record("Scan", meta={"type": "array", "items": avro_record("Nothing", nothing="null")})
    value, _ = serializer("avro", registry.url, schema_of=json.dumps(endless))({"meta": []})
    assert "items that take no bytes" in rejection(registry.url, value)


@pytest.mark.parametrize("number", [99, 2**32 - 1])
def test_schema_that_the_registry_lacks_is_a_rejection(registry, number):
    assert rejection(registry.url, b"\0" + number.to_bytes(4) + b"{}").startswith("unknown_schema")


def test_registry_that_is_down_delays_an_event_and_a_known_schema_needs_none(registry):
    value, _ = serializer("avro", registry.url)(SMALL)
    reader = PayloadReader(Connection(schema_registry_url=registry.url))

    async def through_an_outage():
        registry.down = True
        asked = registry.requests
        reading = asyncio.create_task(reader.read(record(value)))
        while registry.requests < asked + 2:  # noqa: ASYNC110 (the server has no event)
            await asyncio.sleep(0.02)
        assert not reading.done()
        registry.down = False
        first = await reading
        registry.down = True
        return first, await reader.read(record(value))

    assert [json.loads(each) for each in asyncio.run(through_an_outage())] == [SMALL, SMALL]


def test_wrong_address_password_or_authority_rejects_no_event(registry, tmp_path):
    value, _ = serializer("avro", registry.url)(SMALL)
    credentials = make_credentials(tmp_path)
    with SchemaRegistry(("key", "s3:cret"), credentials.server_pem) as secured:
        secured.versions = registry.versions
        right = {
            "schema_registry_username": "key",
            "schema_registry_password": "s3:cret",
            "schema_registry_ca_file": str(credentials.ca),
            "delivery_seconds": 1e-3,
        }
        assert json.loads(read(secured.url, value, **right)) == SMALL
        for url, wrong, cause in (
            (f"{secured.url}/wrong", {}, "404"),
            (secured.url, {"schema_registry_password": "other"}, "401"),
            (secured.url, {"schema_registry_ca_file": None}, "certificate verify failed"),
        ):
            with pytest.raises(RegistryUnavailable, match=cause):
                read(url, value, **right | wrong)


def test_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gridverdict.stream.kafka.registry.client", None)
    with pytest.raises(InputError, match=r"gridverdict\[registry\]"):
        PayloadReader(Connection(schema_registry_url="http://127.0.0.1:1"))


def verdict_encoder(registry):
    connection = Connection(schema_registry_url=registry.url, output_format="avro", delivery_seconds=1e-3)
    return asyncio.run(PayloadWriter(connection).encoder("verdicts"))


def read_output(registry, value):
    return asyncio.run(PayloadReader(Connection(schema_registry_url=registry.url)).read_output(record(value)))


def stored_verdicts():
    folder = ROOT / "tests/released/0.1.0"
    lines = [line for name in ("example", "paper") for line in (folder / f"{name}.jsonl").read_bytes().splitlines()]
    return [line for line in lines if b'"verdict"' in line]


def test_verdicts_in_avro_are_read_by_confluents_deserializer_and_lose_nothing(registry):
    encode = verdict_encoder(registry)
    deserialize = AvroDeserializer(SchemaRegistryClient({"url": registry.url}))
    context = SerializationContext("gridverdict.verdicts", MessageField.VALUE)
    outcomes = set()
    for line in stored_verdicts():
        verdict = msgspec.json.decode(line, type=Verdict)
        theirs = deserialize(encode(line), context)
        assert (theirs["verdict"], theirs["load_mw"]) == (verdict.verdict, verdict.load_mw)
        assert msgspec.json.decode(read_output(registry, encode(line)), type=Verdict) == verdict
        outcomes.add(verdict.verdict)
    assert outcomes >= {"feasible", "infeasible"}
    assert [each["subject"] for each in registry.versions] == ["gridverdict.verdicts-value"]


def test_verdict_that_overflows_or_has_a_number_that_is_not_finite_still_fits_its_schema(registry):
    encode = verdict_encoder(registry)
    line = max(stored_verdicts(), key=len)
    short, _ = divide(line, lambda _: False, 1000)
    assert overflow_of(read_output(registry, encode(short))) == overflow_of(short)
    broken = json.dumps(json.loads(line) | {"load_mw": None}).encode()
    assert json.loads(read_output(registry, encode(broken)))["load_mw"] is None


def test_schema_that_was_registered_for_us_needs_no_right_to_register(registry):
    registry.read_only = True
    with pytest.raises(RegistryUnavailable, match="denied"):
        verdict_encoder(registry)
    registry.read_only = False
    verdict_encoder(registry)
    registry.read_only = True
    assert verdict_encoder(registry)(stored_verdicts()[0]).startswith(b"\0\0\0\0\1")


@pytest.mark.filterwarnings("ignore:Unknown json, using string")
@pytest.mark.parametrize("message", ["event", "verdict", "redispatch"])
def test_apache_avro_takes_each_schema_and_a_later_field_is_backward_compatible(message):
    now = json.loads(schema_text(message, "avro"))
    before = now | {"fields": [field for field in now["fields"] if field["name"] not in ("meta", "caveats")]}
    reader, writer = (avro.schema.parse(json.dumps(each)) for each in (now, before))
    result = avro.compatibility.ReaderWriterCompatibilityChecker().get_compatibility(reader, writer)
    assert result.compatibility is avro.compatibility.SchemaCompatibilityType.compatible
