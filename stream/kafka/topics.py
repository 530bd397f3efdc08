"""Our topics: creating them, what each will take, and which partition a grid is on."""

import asyncio
from collections.abc import Collection, Iterable

from aiokafka import AIOKafkaClient, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.partitioner import murmur2

from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.cluster import TopicLimits, client_options
from gridverdict.stream.kafka.failures import ClusterError, DeliveryError
from gridverdict.stream.kafka.metadata import describe_topics
from gridverdict.stream.messages import logs

SPREAD_PARTITIONS = 64  # the most that a topic gets for the sake of keeping grids apart
CONFIG_ATTEMPTS = 20  # with the next, two seconds for a new topic to become known to the broker
CONFIG_RETRY_SECONDS = 0.1
LEAST_ASSUMED_BYTES = 2048  # below this, even a verdict without its arrays might not fit
BROKERS_DEFAULT = -1  # in place of a replication factor

_UNSUPPORTED = (errors.IncompatibleBrokerVersion, NotImplementedError)  # a request, or every version that we know
_LARGE_MESSAGES = {"max.message.bytes": str(8 * 2**20)}  # events and verdicts of large grids exceed the default
TOPICS: dict[str, dict[str, str]] = {
    "loads": _LARGE_MESSAGES,
    "verdicts": _LARGE_MESSAGES,
    "redispatch": {},
    "rejected": {},
    "overflow": {},
    # Kafka never compacts the segment that it is writing, and a start reads all that is not compacted.
    "state": {"cleanup.policy": "compact", "segment.bytes": str(50 * 2**20), "min.cleanable.dirty.ratio": "0.1"},
    "security": _LARGE_MESSAGES,
}


class Refusals:
    """What the topics refused in earlier sessions.

    A session that ran into the same refusal would first repeat its messages to all the other topics.
    """

    def __init__(self) -> None:
        self.write_denied: set[str] = set()
        self.assumed_bytes: dict[str, int] = {}  # for a topic whose limit we may not read

    def note(self, error: BaseException) -> None:
        if not isinstance(error, DeliveryError):
            return
        if error.reason == "not_authorized":
            self.write_denied.add(error.topic)
        if error.reason == "too_large":
            refused = min(error.batch_bytes, self.assumed_bytes.get(error.topic, error.batch_bytes))
            self.assumed_bytes[error.topic] = max(refused // 2, LEAST_ASSUMED_BYTES)


async def prepare_topics(
    settings: Settings, kinds: Iterable[str], refusals: Refusals | None = None
) -> dict[str, TopicLimits]:
    """Create the topics that are missing, where the broker allows that, and learn what each will take."""
    refusals = refusals or Refusals()
    kind_of = {settings.topic(kind): kind for kind in kinds}
    admin = AIOKafkaAdminClient(**client_options(settings))
    try:
        await admin.start()
        missing = kind_of.keys() - set(await admin.list_topics())
        created = [name for name in sorted(missing) if await _create(admin, settings, kind_of[name])]
        configs = await _configs(admin, kind_of, await_new=bool(missing))
        if created and len(admin._client.cluster.brokers()) > 1:
            await _warn_of_single_replicas(admin._client, created)
        if refusals.write_denied:
            await _check_write_rights(admin._client, refusals.write_denied)
    finally:
        await admin.close()
    limits = {}
    for name, kind in kind_of.items():
        config = configs.get(name, {})
        if kind == "state" and config.get("cleanup.policy", "compact") != "compact":
            logs.warning("the state topic should have cleanup.policy=compact, or state will expire", topic=name)
        if "max.message.bytes" not in config and name in refusals.assumed_bytes:
            limits[kind] = TopicLimits(refusals.assumed_bytes[name], keeps_compression=False)
            logs.warning(
                "a topic's size limit may not be read, so a lower one is assumed",
                topic=name,
                bytes=limits[kind].message_bytes,
                remedy="grant the DescribeConfigs right on it",
            )
        else:
            limits[kind] = TopicLimits(
                int(config.get("max.message.bytes", TopicLimits.message_bytes)),
                config.get("compression.type", "producer") in ("producer", settings.compression),
            )
    return limits


async def partitions_of(producer: AIOKafkaProducer, topic: str) -> list[int]:
    try:
        return sorted(await producer.partitions_for(topic))
    except errors.UnknownTopicOrPartitionError:
        raise ClusterError("unknown_topic", f"the topic {topic} does not exist, and could not be created") from None


def key_hash(grid: str) -> int:
    """The hash of a key as Java's producer computes it. Modulo the number of partitions, it is the partition."""
    return murmur2(grid.encode()) & 0x7FFFFFFF


def partitions_to_separate(grids: Collection[str]) -> int:
    """The fewest partitions that keep the most grids apart. One grid's backlog pauses all that share its partition."""
    hashes = [key_hash(grid) for grid in grids]
    fewest = len(grids) or 1
    counts = range(fewest, max(fewest, SPREAD_PARTITIONS) + 1)
    return max(counts, key=lambda count: len({each % count for each in hashes}))


async def _create(admin: AIOKafkaAdminClient, settings: Settings, kind: str) -> bool:
    name = settings.topic(kind)
    usual = partitions_to_separate(settings.grids) if kind == "loads" else len(settings.grids) or 1
    partitions = settings.partitions or usual
    # A managed cluster may refuse our tuning and still allow the topic.
    for config in (TOPICS[kind], {key: value for key, value in TOPICS[kind].items() if key == "cleanup.policy"}):
        topic = NewTopic(name, partitions, BROKERS_DEFAULT, {}, config)
        topic.replication_factor = settings.replication_factor or BROKERS_DEFAULT  # set here, to pass NewTopic's check
        try:
            response = await admin.create_topics([topic])
        except (*_UNSUPPORTED, AttributeError):  # the broker has no such request, or no controller
            logs.info("the broker does not create topics on request", topic=name)
            return False
        _, code, *detail = response.topic_errors[0]
        if code == errors.NoError.errno:
            logs.info("created a topic", topic=name, partitions=partitions)
            return True
        if code == errors.TopicAlreadyExistsError.errno:
            return False
    logs.warning("could not create a topic", topic=name, cause=errors.for_code(code).__name__, detail=detail)
    return False


async def _configs(admin: AIOKafkaAdminClient, names: Iterable[str], await_new: bool) -> dict[str, dict[str, str]]:
    """As much of each topic's configuration as we may see. A broker takes a moment to hear of a new topic."""
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names]
    for _ in range(CONFIG_ATTEMPTS):
        try:
            answers = [each for response in await admin.describe_configs(resources) for each in response.resources]
        except _UNSUPPORTED:
            return {}
        if not await_new or all(code != errors.UnknownTopicOrPartitionError.errno for code, *_ in answers):
            break
        await asyncio.sleep(CONFIG_RETRY_SECONDS)
    return {name: {key: value for key, value, *_ in entries if value} for _, _, _, name, entries in answers}


async def _warn_of_single_replicas(client: AIOKafkaClient, names: Collection[str]) -> None:
    for _ in range(CONFIG_ATTEMPTS):
        if len(topics := await describe_topics(client, names)) == len(names):
            break
        await asyncio.sleep(CONFIG_RETRY_SECONDS)
    if single := [name for name, topic in topics.items() if topic.replicas == 1]:
        logs.warning(
            "topics were created with one replica, so the loss of one broker loses their messages",
            topics=sorted(single),
            brokers=len(client.cluster.brokers()),
            remedy="add replicas to them, and set replication_factor",
        )


async def _check_write_rights(client: AIOKafkaClient, names: Collection[str]) -> None:
    for name, topic in (await describe_topics(client, names, rights=True)).items():
        if topic.write_denied:
            raise DeliveryError(name, errors.TopicAuthorizationFailedError())
