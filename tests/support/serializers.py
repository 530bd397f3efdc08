"""Events as other people's producers write them: by confluent-kafka's serializers, from the shipped schemas."""

import functools
import json
import tempfile
from importlib import resources
from pathlib import Path

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from grpc_tools import protoc

from gridverdict.stream.messages.schemas import schema
from tests.support.files import ROOT

FORMATS = ("avro", "protobuf", "json-schema")
AVSC = ROOT / "stream/kafka/registry/event.avsc"
PROTO = ROOT / "stream/kafka/registry/event.proto"


@functools.cache
def compiled(text, name, **imports):
    """The class of a message, as protoc compiles its file. `imports` are the texts of NAME.proto."""
    with tempfile.TemporaryDirectory() as folder:
        for stem, each in {"main": text, **imports}.items():
            Path(folder, f"{stem}.proto").write_text(each)
        output = Path(folder, "set")
        includes = [f"-I{folder}", f"-I{resources.files('grpc_tools') / '_proto'}"]
        assert protoc.main(["protoc", *includes, "--include_imports", f"-o{output}", "main.proto"]) == 0
        files = descriptor_pb2.FileDescriptorSet.FromString(output.read_bytes()).file
    pool = descriptor_pool.DescriptorPool()
    for file in files:
        pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


def proto_event():
    return compiled(PROTO.read_text(), "gridverdict.Event")


def as_proto(event):
    return json_format.ParseDict(_with_choices(event), proto_event()())


def _with_choices(fields):
    """Each number or text in the field of its oneof."""
    renamed = {}
    for name, value in fields.items():
        if name in ("time", "id", "bus", "gen", "branch", "dcline"):
            name += "_text" if isinstance(value, str) else "_number"
        renamed[name] = [_with_choices(each) for each in value] if isinstance(value, list) else value
    return renamed


def serializer(form, url, topic="loads", schema_of=None, **config):
    """A function from an event to its value and headers. `schema_of` is a schema of the producer's own."""
    client = SchemaRegistryClient({"url": url})
    if form == "avro":
        serialize = AvroSerializer(client, schema_of or AVSC.read_text(), conf=config)
    elif form == "protobuf":
        serialize = ProtobufSerializer(schema_of or proto_event(), client, config)
    else:
        serialize = JSONSerializer(json.dumps(schema("event")), client, conf=config)

    def write(event):
        headers = []
        message = as_proto(event) if form == "protobuf" and isinstance(event, dict) else event
        return serialize(message, SerializationContext(topic, MessageField.VALUE, headers)), headers

    return write
