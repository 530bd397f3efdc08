"""Connections to the cluster, and its topics."""

import asyncio
import ssl
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.partitioner import murmur2

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.text import read_bytes, read_text
from gridverdict.stream.config.connection import Connection
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.messages import logs

REQUEST_SECONDS = 30.0  # the Java client's default, and long enough for a change of leader
DEFAULT_MESSAGE_BYTES = 1_000_000  # a broker takes 1,048,588 unless it is told otherwise
SPREAD_PARTITIONS = 64  # the most that a topic gets for the sake of keeping grids apart
BATCH_BYTES = 2**20  # batches get half of this or of the smallest topic's limit, so the broker never refuses one
FETCH_WAIT_MS = 100  # short, because the embedded broker always waits this long, even when it has records
CONFIG_ATTEMPTS = 20  # with the next, two seconds for a new topic to become known to the broker
CONFIG_RETRY_SECONDS = 0.1
FAILURES = (errors.KafkaError, OSError, TimeoutError)

_LARGE_MESSAGES = {"max.message.bytes": str(8 * 2**20)}  # events and verdicts of large grids exceed the default
TOPICS: dict[str, dict[str, str]] = {
    "loads": _LARGE_MESSAGES,
    "verdicts": _LARGE_MESSAGES,
    "redispatch": {},
    "rejected": {},
    "overflow": {},
    # Kafka never compacts the segment that it is writing, and a start reads all that is not compacted.
    "state": {"cleanup.policy": "compact", "segment.bytes": str(50 * 2**20), "min.cleanable.dirty.ratio": "0.1"},
}


@dataclass(frozen=True)
class TopicLimits:
    """How large a message a topic takes, and whether the broker stores it with the producer's compression."""

    message_bytes: int = DEFAULT_MESSAGE_BYTES
    keeps_compression: bool = True


def client_options(settings: Connection) -> dict[str, Any]:
    """Files are read afresh each time, so a renewed secret or certificate is used from the next connection on."""
    logs.capture_client_logs()
    options: dict[str, Any] = {
        "bootstrap_servers": settings.bootstrap_servers,
        "client_id": "gridverdict",
        "request_timeout_ms": int(1000 * REQUEST_SECONDS),
        "security_protocol": settings.security_protocol,
    }
    if settings.security_protocol.endswith("SSL"):
        options["ssl_context"] = _tls_context(settings)
    if settings.security_protocol.startswith("SASL"):
        options["sasl_mechanism"] = settings.sasl_mechanism
        options["sasl_plain_username"] = settings.sasl_username
        options["sasl_plain_password"] = _secret(settings.sasl_password, settings.sasl_password_file)
    return options


def new_producer(settings: Connection, limits: Mapping[str, TopicLimits]) -> AIOKafkaProducer:
    return AIOKafkaProducer(
        **client_options(settings),
        enable_idempotence=True,  # also keeps the order through retries
        compression_type=None if settings.compression == "none" else settings.compression,
        max_batch_size=min(BATCH_BYTES, *(each.message_bytes for each in limits.values())) // 2,
        max_request_size=2**30,  # aiokafka would check this before compression
    )


def new_consumer(settings: Connection, *topics: str, **options: Any) -> AIOKafkaConsumer:
    usual = {
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "isolation_level": "read_committed",
        "fetch_max_wait_ms": FETCH_WAIT_MS,
    }
    return AIOKafkaConsumer(*topics, **client_options(settings) | usual | options)


def explain(error: BaseException) -> str:
    """Why a request failed, in a line."""
    logged = logs.client_errors.latest
    logs.client_errors.latest = ""
    if isinstance(error, errors.KafkaConnectionError) and logged:
        return logged.replace("Unable connect", "Unable to connect")
    return str(error) or ("no answer in time" if isinstance(error, TimeoutError) else type(error).__name__)


async def prepare_topics(settings: Settings, kinds: Iterable[str]) -> dict[str, TopicLimits]:
    """Create the topics that are missing, where the broker allows that, and learn what each will take."""
    kinds = {settings.topic(kind): kind for kind in kinds}
    admin = AIOKafkaAdminClient(**client_options(settings))
    try:
        await admin.start()
        existing = set(await admin.list_topics())
        for name in kinds.keys() - existing:
            usual = partitions_to_separate(settings.grids) if kinds[name] == "loads" else len(settings.grids) or 1
            await _create(admin, name, settings.partitions or usual, TOPICS[kinds[name]])
        configs = await _configs(admin, kinds, await_new=not existing.issuperset(kinds))
    finally:
        await admin.close()
    limits = {}
    for name, kind in kinds.items():
        config = configs.get(name, {})
        if kind == "state" and config.get("cleanup.policy", "compact") != "compact":
            logs.warning("the state topic should have cleanup.policy=compact, or state will expire", topic=name)
        limits[kind] = TopicLimits(
            int(config.get("max.message.bytes", DEFAULT_MESSAGE_BYTES)),
            config.get("compression.type", "producer") in ("producer", settings.compression),
        )
    return limits


def key_hash(grid: str) -> int:
    """The hash of a key as Java's producer computes it. Modulo the number of partitions, it is the partition."""
    return murmur2(grid.encode()) & 0x7FFFFFFF


def partitions_to_separate(grids: Collection[str]) -> int:
    """The fewest partitions that keep the most grids apart. One grid's backlog pauses all that share its partition."""
    hashes = [key_hash(grid) for grid in grids]
    fewest = len(grids) or 1
    counts = range(fewest, max(fewest, SPREAD_PARTITIONS) + 1)
    return max(counts, key=lambda count: len({each % count for each in hashes}))


async def _create(admin: AIOKafkaAdminClient, name: str, partitions: int, config: dict[str, str]) -> None:
    # A managed cluster may refuse our tuning and still allow the topic.
    for wanted in (config, {key: value for key, value in config.items() if key == "cleanup.policy"}):
        try:
            response = await admin.create_topics([NewTopic(name, partitions, -1, {}, wanted)])
        except (errors.IncompatibleBrokerVersion, AttributeError):  # the broker has no such request, or no controller
            logs.info("the broker does not create topics on request", topic=name)
            return
        _, code, *detail = response.topic_errors[0]
        if code == errors.NoError.errno:
            logs.info("created a topic", topic=name, partitions=partitions)
        if code in (errors.NoError.errno, errors.TopicAlreadyExistsError.errno):
            return
    logs.warning("could not create a topic", topic=name, cause=errors.for_code(code).__name__, detail=detail)


async def _configs(admin: AIOKafkaAdminClient, names: Iterable[str], await_new: bool) -> dict[str, dict[str, str]]:
    """As much of each topic's configuration as we may see. A broker takes a moment to hear of a new topic."""
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names]
    for _ in range(CONFIG_ATTEMPTS):
        try:
            answers = [each for response in await admin.describe_configs(resources) for each in response.resources]
        except errors.IncompatibleBrokerVersion:
            return {}
        if not await_new or all(code != errors.UnknownTopicOrPartitionError.errno for code, *_ in answers):
            break
        await asyncio.sleep(CONFIG_RETRY_SECONDS)
    return {name: {key: value for key, value, *_ in entries if value} for _, _, _, name, entries in answers}


async def partitions_of(producer: AIOKafkaProducer, topic: str) -> list[int]:
    try:
        return sorted(await producer.partitions_for(topic))
    except errors.UnknownTopicOrPartitionError:
        raise errors.KafkaError(f"the topic {topic} does not exist, and could not be created") from None


def _secret(value: str | None, path: str | None) -> str | None:
    return read_text(path).strip("\n") if path else value


def _tls_context(settings: Connection) -> ssl.SSLContext:
    for path in (settings.tls_ca_file, settings.tls_cert_file, settings.tls_key_file):
        if path:
            read_bytes(path)  # OpenSSL would not say which file is missing
    try:
        context = ssl.create_default_context(cafile=settings.tls_ca_file)
    except ssl.SSLError:
        raise InputError(f"tls_ca_file: {settings.tls_ca_file} holds no PEM certificate") from None
    if settings.tls_cert_file:
        password = _secret(settings.tls_key_password, settings.tls_key_password_file)
        try:
            context.load_cert_chain(settings.tls_cert_file, settings.tls_key_file, password or "")
        except ssl.SSLError:
            raise InputError(
                f"cannot use {settings.tls_cert_file} with its key: both must be PEM and belong together, "
                "and an encrypted key needs the right tls_key_password"
            ) from None
    return context
