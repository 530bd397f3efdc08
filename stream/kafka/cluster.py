"""Connections to the cluster."""

import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.client import ConnectionGroup
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.produce import ProduceRequest

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.config.connection import Connection
from gridverdict.stream.kafka.fetching.batches import inflate_response
from gridverdict.stream.kafka.sasl.renewal import renew_sessions
from gridverdict.stream.kafka.sasl.tokens import token_provider
from gridverdict.stream.messages import logs
from gridverdict.stream.messages.events import MAX_EVENT_BYTES

REQUEST_SECONDS = 30.0  # the Java client's default, and long enough for a change of leader
DEFAULT_MESSAGE_BYTES = 1_000_000  # a broker takes 1,048,588 unless it is told otherwise
BATCH_BYTES = 2**20  # batches get half of this or of the smallest topic's limit, so the broker never refuses one
IDLE_MS = 180_000  # Azure drops a connection that is idle for 240 s, and does not say so
FETCH_WAIT_MS = 100  # short, because the embedded broker always waits this long, even when it has records


@dataclass(frozen=True)
class TopicLimits:
    """How large a message a topic takes, and whether the broker stores it with the producer's compression."""

    message_bytes: int = DEFAULT_MESSAGE_BYTES
    keeps_compression: bool = True


class Objection(NamedTuple):
    """Why the broker did not take a partition's latest batch."""

    error: errors.KafkaError
    batch_bytes: int


class ObservedProducer(AIOKafkaProducer):
    """Keeps the broker's objections, which aiokafka only logs while it sends a batch again and again."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.objections: dict[tuple[str, int], Objection] = {}
        self._send_unobserved = self.client.send
        self.client.send = self._send_observed

    async def _send_observed(self, node: int, request: Any, *, group: int = ConnectionGroup.DEFAULT) -> Any:
        response = await self._send_unobserved(node, request, group=group)
        if isinstance(request, ProduceRequest):
            for topic, answers in response.topics:
                for partition, code, *_ in answers:
                    earlier = self.objections.pop((topic, partition), None)
                    if code == errors.OutOfOrderSequenceNumber.errno and earlier:  # only follows from the earlier
                        self.objections[topic, partition] = earlier
                    elif code:
                        batch = dict(dict(request._topics)[topic])[partition]
                        self.objections[topic, partition] = Objection(errors.for_code(code)(), len(batch))
        return response


class BoundedConsumer(AIOKafkaConsumer):
    """Inflates what it fetches within a bound. A value over `value_bytes` arrives as a stand-in."""

    def __init__(self, *topics: str, value_bytes: int, **options: Any) -> None:
        super().__init__(*topics, **options)
        self._value_bytes = value_bytes
        self._send_unbounded = self._client.send
        self._client.send = self._send_bounded

    async def _send_bounded(self, node: int, request: Any, *, group: int = ConnectionGroup.DEFAULT) -> Any:
        response = await self._send_unbounded(node, request, group=group)
        if isinstance(request, FetchRequest):
            await inflate_response(request, response, self._value_bytes)
        return response


def client_options(settings: Connection) -> dict[str, Any]:
    """Files are read afresh each time, so a renewed secret or certificate is used from the next connection on."""
    logs.capture_client_logs()
    options: dict[str, Any] = {
        "bootstrap_servers": settings.bootstrap_servers,
        "client_id": settings.client_id,
        "request_timeout_ms": int(1000 * REQUEST_SECONDS),
        "connections_max_idle_ms": IDLE_MS,
        "metadata_max_age_ms": IDLE_MS,
        "security_protocol": settings.security_protocol,
    }
    if settings.security_protocol.endswith("SSL"):
        options["ssl_context"] = _tls_context(settings)
    if settings.security_protocol.startswith("SASL"):
        renew_sessions()
        options["sasl_mechanism"] = settings.sasl_mechanism
        if settings.sasl_mechanism == "OAUTHBEARER":
            options["sasl_oauth_token_provider"] = token_provider(settings)
        else:
            options["sasl_plain_username"] = settings.sasl_username
            options["sasl_plain_password"] = settings.secret("sasl_password")
    return options


def new_producer(settings: Connection, limits: Mapping[str, TopicLimits]) -> ObservedProducer:
    return ObservedProducer(
        **client_options(settings),
        acks="all",
        enable_idempotence=settings.idempotence,
        compression_type=None if settings.compression == "none" else settings.compression,
        max_batch_size=min(BATCH_BYTES, *(each.message_bytes for each in limits.values())) // 2,
        max_request_size=2**30,  # aiokafka would check this before compression
    )


def new_consumer(settings: Connection, *topics: str, **options: Any) -> BoundedConsumer:
    usual: dict[str, Any] = {
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "isolation_level": "read_committed",
        "fetch_max_wait_ms": FETCH_WAIT_MS,
        "value_bytes": MAX_EVENT_BYTES,
    }
    return BoundedConsumer(*topics, **client_options(settings) | usual | options)


def _tls_context(settings: Connection) -> ssl.SSLContext:
    for name in ("tls_ca_file", "tls_cert_file", "tls_key_file"):
        settings.file_text(name)  # OpenSSL would not say which file is missing
    try:
        context = ssl.create_default_context(cafile=settings.tls_ca_file)
    except ssl.SSLError:
        raise InputError(f"tls_ca_file: {settings.tls_ca_file} holds no PEM certificate") from None
    if settings.tls_cert_file:
        password = settings.secret("tls_key_password")
        try:
            context.load_cert_chain(settings.tls_cert_file, settings.tls_key_file, password or "")
        except ssl.SSLError:
            raise InputError(
                f"cannot use {settings.tls_cert_file} with its key: both must be PEM and belong together, "
                "and an encrypted key needs the right tls_key_password"
            ) from None
    return context
