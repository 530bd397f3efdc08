"""The schemas of a registry, through confluent-kafka's client. A registry that gives no answer is waited for."""

import asyncio
import json
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar
from uuid import UUID

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.stream.config.connection import Connection
from gridverdict.stream.kafka.failures import RegistryUnavailable
from gridverdict.stream.kafka.registry import avro, avro_schemas, protobuf
from gridverdict.stream.kafka.registry.framing import Framed, frame
from gridverdict.stream.messages import logs

REQUEST_SECONDS = 5.0  # a request that takes longer is made again
RETRY_SECONDS = 0.5  # events wait meanwhile, and one replica asks for one schema at a time
KEPT_SCHEMAS = 1000  # events can name any of a large registry's schemas
MAX_REFERENCES = 100  # far more than an event needs
MAX_ID = 2**31 - 1  # a registry takes a higher one for a bad request
NOT_FOUND = 404
SCHEMA_NOT_FOUND = 40403
SHOWN_CHARACTERS = 200

Decoder = Callable[[Framed], Any]
Result = TypeVar("Result")


class Registry:
    """Builds the decoder of each writer's schema once, and registers the schemas of what we write."""

    def __init__(self, settings: Connection) -> None:
        self._settings = settings
        self._decoders: dict[int | UUID, Decoder | None] = {}
        with self._connected():  # a missing file is not worth retrying
            pass

    async def decoder(self, schema: int | UUID) -> Decoder | None:
        """None for a JSON Schema, whose values are JSON already."""
        if schema not in self._decoders:
            decoder = await self._patiently(lambda client: _build_decoder(client, schema))
            if len(self._decoders) >= KEPT_SCHEMAS:
                self._decoders.clear()
            self._decoders[schema] = decoder
        return self._decoders[schema]

    async def encoder(self, topic: str, message: str) -> Callable[[bytes], bytes]:
        translation = avro_schemas.translate(message)
        schema = Schema(json.dumps(translation.schema), "AVRO")
        number = await self._patiently(lambda client: _register(client, f"{topic}-value", schema))
        encode = avro.encoder(translation)
        return lambda text: frame(number, encode(text))

    async def _patiently(self, ask: Callable[[SchemaRegistryClient], Result]) -> Result:
        deadline = time.monotonic() + self._settings.delivery_seconds
        reported = False
        while True:
            try:
                return await asyncio.to_thread(self._ask, ask)
            except RegistryUnavailable as error:
                if time.monotonic() >= deadline:
                    raise
                if not reported:
                    logs.warning("waiting for the Schema Registry", cause=str(error))
                    reported = True
            await asyncio.sleep(RETRY_SECONDS)

    def _ask(self, ask: Callable[[SchemaRegistryClient], Result]) -> Result:
        try:
            with self._connected() as client:
                return ask(client)
        except RejectedEvent:
            raise
        except Exception as error:  # of HTTP, TLS, or an answer that is not a registry's
            cause = str(error)[:SHOWN_CHARACTERS] or type(error).__name__
            raise RegistryUnavailable(f"the registry at {self._settings.schema_registry_url}: {cause}") from None

    @contextmanager
    def _connected(self) -> Iterator[SchemaRegistryClient]:
        """A new client each time, as requests are rare and a renewed password should be used."""
        settings = self._settings
        config = {"url": settings.schema_registry_url, "timeout": REQUEST_SECONDS, "max.retries": 0}
        if settings.schema_registry_username:
            password = settings.secret("schema_registry_password")
            config["basic.auth.user.info"] = f"{settings.schema_registry_username}:{password}"
        if authority := settings.schema_registry_ca_file:
            settings.file_text("schema_registry_ca_file")  # OpenSSL would not say which file is missing
            config["ssl.ca.location"] = authority
        try:
            client = SchemaRegistryClient(config)
        except ssl.SSLError:
            raise InputError(f"schema_registry_ca_file: {authority} holds no PEM certificate") from None
        with client:
            yield client


def _register(client: SchemaRegistryClient, subject: str, schema: Schema) -> Any:
    """Looking first lets a company register the schema itself, and give us no right to."""
    try:
        return client.lookup_schema(subject, schema).schema_id
    except SchemaRegistryError as error:
        if error.http_status_code != NOT_FOUND:
            raise
    return client.register_schema(subject, schema)


def _build_decoder(client: SchemaRegistryClient, key: int | UUID) -> Decoder | None:
    try:
        schema = _fetch(client, key)
        if schema.schema_type == "JSON":
            return None
        form = "serialized" if schema.schema_type == "PROTOBUF" else None  # a descriptor, in place of .proto text
        if form:
            client.clear_caches()
            schema = _fetch(client, key, form)
        references = _references(client, schema, form)
    except SchemaRegistryError as error:
        if error.http_status_code != NOT_FOUND:
            raise
        if error.error_code != SCHEMA_NOT_FOUND:
            client.get_schema_types()  # a wrong URL gives 404 too, and must not cost events
        raise RejectedEvent(
            "unknown_schema", f"the registry lacks the schema {key}, or one that it refers to"
        ) from None
    if not schema.schema_str:
        raise ValueError("its answer holds no schema")
    try:
        return (protobuf.decoder if form else avro.decoder)(schema.schema_str, references)
    except Exception as error:  # the libraries raise all kinds
        return _refusing(f"the schema {key} cannot be used: {str(error)[:SHOWN_CHARACTERS]}")


def _fetch(client: SchemaRegistryClient, key: int | UUID, form: str | None = None) -> Schema:
    if isinstance(key, UUID):
        return client.get_schema_by_guid(str(key), fmt=form)
    if key > MAX_ID:
        raise RejectedEvent("unknown_schema", f"no registry has a schema {key}")
    return client.get_schema(key, fmt=form)


def _references(client: SchemaRegistryClient, schema: Schema, form: str | None) -> dict[str, str]:
    """The text of each schema that this one needs, directly or not, by the name that it is known by."""
    texts: dict[str, str] = {}
    wanted = list(schema.references or ())
    while wanted and len(texts) < MAX_REFERENCES:
        reference = wanted.pop()
        if reference.name and reference.subject and reference.version and reference.name not in texts:
            found = client.get_version(reference.subject, reference.version, deleted=True, fmt=form).schema
            texts[reference.name] = found.schema_str or ""
            wanted += found.references or ()
    return texts


def _refusing(detail: str) -> Decoder:
    def refuse(_: Framed) -> None:
        raise RejectedEvent("unknown_schema", detail)

    return refuse
