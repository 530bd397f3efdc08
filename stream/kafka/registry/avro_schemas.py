"""Avro schemas of the messages, generated from their types. This needs no library."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
from msgspec import inspect

from gridverdict.stream.messages.overflow import Overflow
from gridverdict.stream.messages.schemas import MESSAGES

NAMESPACE = "gridverdict"
RECORD_NAMES = {"event": "Event", "verdict": "Verdict", "redispatch": "Alert"}
JSON_TEXT = {"type": "string", "logicalType": "json"}  # for what has no fixed shape. Other readers see a string.

_FLAT_OBJECT = {"type": "map", "values": ["null", "boolean", "long", "double", "string"]}
_PRIMITIVES: dict[type, str] = {inspect.BoolType: "boolean", inspect.IntType: "long", inspect.StrType: "string"}


class Translation(NamedTuple):
    """An Avro schema, and the function that makes decoded JSON fit it."""

    schema: Any
    convert: Callable[[Any], Any]


def translate(message: str) -> Translation:
    """`message` is one of `RECORD_NAMES`."""
    kind = inspect.type_info(MESSAGES[message])
    assert isinstance(kind, inspect.StructType)
    fields = list(kind.fields)
    if message != "event":
        # A message that is too large loses its largest fields, and says where they are.
        fields = [_nullable(field) if _may_be_emptied(field) else field for field in fields]
        fields.append(_nullable(inspect.Field("overflow", "overflow", inspect.type_info(Overflow))))
    record = _Translator(is_event=message == "event").record(RECORD_NAMES[message], kind.cls, fields)
    return Translation({"namespace": NAMESPACE} | record.schema, record.convert)


class _Translator:
    """Avro defines a record where it is first used, and only names it after that."""

    def __init__(self, is_event: bool) -> None:
        self._is_event = is_event
        self._records: dict[type, Translation] = {}
        self._names: set[str] = set()

    def record(self, name: str, cls: type, fields: list[inspect.Field]) -> Translation:
        while name in self._names:  # two classes of one name
            name += "_"
        self._names.add(name)
        entries = []
        converters = []
        for field in fields:
            schema, convert = self._type(field.type)
            default = _default(field)
            entries.append({"name": field.encode_name, "type": schema} | _avro_default(schema, default, convert))
            converters.append((field.encode_name, convert, None if default is msgspec.NODEFAULT else default))

        def convert_record(value: dict[str, Any]) -> dict[str, Any]:
            return {key: convert(value.get(key, default)) for key, convert, default in converters}

        self._records[cls] = Translation(name, convert_record)
        return Translation({"type": "record", "name": name, "fields": entries}, convert_record)

    def _type(self, kind: inspect.Type) -> Translation:
        match kind:
            case inspect.Metadata():
                return self._type(kind.type)
            case inspect.StructType():
                return self._records.get(kind.cls) or self.record(kind.cls.__name__, kind.cls, list(kind.fields))
            case inspect.UnionType():
                return self._union(kind)
            case inspect.ListType() | inspect.VarTupleType():
                items, convert = self._type(kind.item_type)
                return Translation({"type": "array", "items": items}, lambda value: list(map(convert, value)))
            case inspect.FloatType():  # JSON has null for what is not finite
                return Translation("double", lambda value: math.nan if value is None else value)
            case inspect.LiteralType():  # an enum would break readers when it gains a symbol
                return Translation("string" if isinstance(kind.values[0], str) else "long", _same)
            case inspect.DictType() if self._is_event:
                return Translation(_FLAT_OBJECT, _same)
            case _ if type(kind) in _PRIMITIVES:
                return Translation(_PRIMITIVES[type(kind)], _same)
        return Translation(JSON_TEXT, _json_text)

    def _union(self, kind: inspect.UnionType) -> Translation:
        members = [each for each in kind.types if not isinstance(each, inspect.NoneType)]
        if len(members) == 1:
            schema, convert = self._type(members[0])
            branches = [schema]
        elif all(isinstance(each, (*_PRIMITIVES, inspect.FloatType)) for each in members):
            branches, convert = [self._type(each).schema for each in members], _same
        else:
            branches, convert = [JSON_TEXT], _json_text
        if not kind.includes_none:
            return Translation(branches if len(branches) > 1 else branches[0], convert)
        return Translation(["null", *branches], lambda value: None if value is None else convert(value))


def _may_be_emptied(field: inspect.Field) -> bool:
    return isinstance(field.type, inspect.StructType) or field.name == "summary"


def _nullable(field: inspect.Field) -> inspect.Field:
    return inspect.Field(
        field.name, field.encode_name, inspect.UnionType((field.type, inspect.NoneType())), False, None
    )


def _default(field: inspect.Field) -> Any:
    default = field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
    return default if default is msgspec.NODEFAULT else msgspec.to_builtins(default)


def _avro_default(schema: Any, default: Any, convert: Callable[[Any], Any]) -> dict[str, Any]:
    """Defaults let a registry accept a version with more fields. That of a union must be of its first branch."""
    if isinstance(schema, list):
        return {"default": None} if schema[0] == "null" else {}
    return {} if default is msgspec.NODEFAULT else {"default": convert(default)}


def _same(value: Any) -> Any:
    return value


def _json_text(value: Any) -> str:
    return msgspec.json.encode(value).decode()
