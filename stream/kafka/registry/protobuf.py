"""Protobuf messages, read by their writer's descriptor. A field of a `oneof` goes by the name of the `oneof`."""

import base64
from collections.abc import Callable, Mapping
from typing import Any

import confluent_kafka.schema_registry.protobuf  # noqa: F401 (it loads the files that a registry takes as known)
from aiokafka.record.util import decode_varint_py
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from google.protobuf.descriptor import FieldDescriptor

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.stream.kafka.registry.framing import Framed

INDEX_BYTES = 256  # far more than the path to the most deeply nested message
EXACT_INTEGERS = 2**53

_ROOT = "$root.proto"
_WELL_KNOWN = "google.protobuf."
_READINGS = (FieldDescriptor.TYPE_DOUBLE, FieldDescriptor.TYPE_FLOAT, FieldDescriptor.TYPE_BOOL)


def decoder(text: str, references: Mapping[str, str]) -> Callable[[Framed], Any]:
    """Each text is a file's descriptor in base64."""
    pool = descriptor_pool.DescriptorPool()
    root = _load(pool, _ROOT, {**references, _ROOT: text}, set())

    def decode(framed: Framed) -> Any:
        name, start = _message_name(root, framed.body)
        message = message_factory.GetMessageClass(pool.FindMessageTypeByName(name)).FromString(framed.body[start:])
        size = message.ByteSize()
        message.DiscardUnknownFields()
        if message.ByteSize() != size:
            raise ValueError("it has fields that the schema lacks")
        return _fields(message)

    return decode


def _load(pool: Any, name: str, texts: Mapping[str, str], loaded: set[str]) -> Any:
    """Add a file to the pool, after those that it imports."""
    loaded.add(name)
    if name not in texts:
        serialized = descriptor_pool.Default().FindFileByName(name).serialized_pb
    elif ";" in texts[name]:
        raise ValueError("the registry gives it as .proto text, and ignores the request for format=serialized")
    else:
        serialized = base64.b64decode(texts[name])
    file = descriptor_pb2.FileDescriptorProto.FromString(serialized)
    file.name = name
    for imported in file.dependency:
        if imported not in loaded:
            _load(pool, imported, texts, loaded)
    pool.Add(file)
    return file


def _message_name(file: Any, body: bytes) -> tuple[str, int]:
    """Which of the file's messages this is, by the indexes that lead it, and where it begins."""
    head = bytearray(body[:INDEX_BYTES])
    count, at = decode_varint_py(head, 0)
    names = [file.package] if file.package else []
    messages = file.message_type
    for _ in range(count or 1):
        index, at = decode_varint_py(head, at) if count else (0, at)  # no indexes stand for the first message
        if not 0 <= index < len(messages):
            raise ValueError("its message indexes name no message")
        names.append(messages[index].name)
        messages = messages[index].nested_type
    return ".".join(names), at


def _fields(message: Any) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if field.name == "meta" and field.message_type:
            fields |= _meta(message)
        elif field.is_repeated:
            fields[field.name] = [_value(each) for each in value] or None
        elif field.has_presence:
            if message.HasField(field.name):
                oneof = field.containing_oneof
                is_choice = oneof and not oneof.name.startswith("_")  # `optional` is a oneof named _FIELD
                fields[oneof.name if is_choice else field.name] = _value(value)
        elif field.type in _READINGS:
            raise RejectedEvent(
                "unknown_schema",
                f"declare {field.full_name} as optional: without that, 0 or false cannot be told from a value not sent",
            )
        elif value != "":
            fields[field.name] = value
    return fields


def _value(value: Any) -> Any:
    if not hasattr(value, "DESCRIPTOR"):
        return value
    if not value.DESCRIPTOR.full_name.startswith(_WELL_KNOWN):
        return _fields(value)
    is_wrapper = list(value.DESCRIPTOR.fields_by_name) == ["value"]
    return value.value if is_wrapper else json_format.MessageToDict(value)


def _meta(message: Any) -> dict[str, Any]:
    """Protobuf's own JSON form, whether `meta` is a Struct, a map or a message of the writer's."""
    if all(field.name != "meta" for field, _ in message.ListFields()):
        return {}
    return _with_integers(json_format.MessageToDict(type(message)(meta=message.meta), preserving_proto_field_name=True))


def _with_integers(value: Any) -> Any:
    """A Struct holds every number as a double."""
    if isinstance(value, dict):
        return {name: _with_integers(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_with_integers(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < EXACT_INTEGERS else value
