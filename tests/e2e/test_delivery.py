"""What the clients find out from Apache Kafka: why a topic takes nothing, which topic it is, and where it ends."""

import asyncio
import contextlib
import json
import logging
import random

import pytest
from aiokafka import TopicPartition
from confluent_kafka import TopicCollection

from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.cluster import new_consumer, new_producer
from gridverdict.stream.kafka.failures import DeliveryError, diagnose
from gridverdict.stream.kafka.metadata import high_watermarks, topic_ids
from gridverdict.stream.kafka.payloads import size_of
from gridverdict.stream.kafka.producer import Producer
from gridverdict.stream.kafka.shutdown import client_scope
from gridverdict.stream.kafka.topics import Refusals, prepare_topics
from gridverdict.stream.messages.events import MAX_EVENT_BYTES

OUTPUTS = ("verdicts", "redispatch", "overflow")


def settings_of(kafka, **values):
    return Settings(**{"bootstrap_servers": kafka.address, "topic_prefix": kafka.prefix} | values)


def deliver(settings, messages, refusals=None):
    """One session's worth: each message is a kind of topic and a dict."""

    async def session():
        async with client_scope() as clients:
            limits = await prepare_topics(settings, OUTPUTS, refusals)
            clients.producers.append(client := new_producer(settings, limits))
            await client.start()
            producer = Producer(settings, client, limits)
            for kind, message in messages:
                await producer.send(kind, "a", json.dumps(message).encode())
            await producer.flush()
            assert producer.unconfirmed == 0

    asyncio.run(session())


@contextlib.asynccontextmanager
async def consuming(kafka, **options):
    async with client_scope() as clients:
        clients.consumers.append(consumer := new_consumer(settings_of(kafka), **options))
        await consumer.start()
        yield consumer


def test_topic_created_with_one_replica_of_two_possible_is_warned_of(apache_kafka, kafka, caplog):
    with apache_kafka.second_broker(), caplog.at_level(logging.WARNING, "gridverdict"):
        asyncio.run(prepare_topics(settings_of(kafka, replication_factor=2), ["loads"]))
        assert not caplog.records
        asyncio.run(prepare_topics(settings_of(kafka), ["loads", "verdicts"]))
        replicas = apache_kafka.cluster().topics[kafka.topic("loads")].partitions[0].replicas
        kafka.delete_topics()
    assert sorted(replicas) == [1, 2]
    (warning,) = caplog.records
    assert "one replica" in warning.message and warning.fields["topics"] == [kafka.topic("verdicts")]


@pytest.mark.parametrize("idempotence", [True, False])
def test_too_few_replicas_in_sync_end_the_wait_and_are_named(apache_kafka, kafka, idempotence):
    apache_kafka.create_short_of_replicas(kafka.topic("verdicts"))
    with pytest.raises(DeliveryError, match=rf"{kafka.topic('verdicts')}.*min\.insync\.replicas") as raised:
        deliver(settings_of(kafka, delivery_seconds=3, idempotence=idempotence), [("verdicts", {"n": 1})])
    assert diagnose(raised.value).reason == "not_enough_replicas"

    apache_kafka.configure_topic(kafka.topic("verdicts"), {"min.insync.replicas": 1})
    deliver(settings_of(kafka, idempotence=idempotence), [("verdicts", {"n": 2})])
    assert kafka.reader("verdicts").wait_for_count(1) == [{"n": 2}]


def test_missing_write_right_is_named_and_nothing_is_repeated_until_it_is_granted(apache_kafka, kafka):
    settings = settings_of(kafka, **apache_kafka.limited_settings)
    apache_kafka.deny(kafka.topic("verdicts"), "WRITE")
    refusals = Refusals()
    for attempt in range(3):
        with pytest.raises(DeliveryError, match=f"{kafka.topic('verdicts')}: the Write right") as raised:
            deliver(settings, [("redispatch", {"attempt": attempt}), ("verdicts", {})], refusals)
        assert diagnose(raised.value).reason == "not_authorized"
        refusals.note(raised.value)

    apache_kafka.allow(kafka.topic("verdicts"), "WRITE")
    deliver(settings, [("redispatch", {"attempt": 3}), ("verdicts", {})], refusals)
    assert kafka.reader("redispatch").wait_for_count(2) == [{"attempt": 0}, {"attempt": 3}]


def test_size_limit_that_may_not_be_read_is_named_and_then_kept(apache_kafka, kafka):
    settings = settings_of(kafka, **apache_kafka.limited_settings)
    apache_kafka.create_topic(kafka.topic("verdicts"), **{"max.message.bytes": 30_000})
    apache_kafka.deny(kafka.topic("verdicts"), "DESCRIBE_CONFIGS")
    noise = random.Random(0)
    verdict = {"verdict": "feasible", "proof": [noise.random() for _ in range(5000)]}
    refusals = Refusals()
    with pytest.raises(DeliveryError, match=r"over its max\.message\.bytes") as raised:
        deliver(settings, [("verdicts", verdict)], refusals)
    assert diagnose(raised.value).reason == "too_large"

    refusals.note(raised.value)
    deliver(settings, [("verdicts", verdict)], refusals)
    assert kafka.reader("verdicts").wait_for_count(1)[0]["overflow"]["fields"] == ["proof"]
    assert json.loads(kafka.run("watch", "--no-follow").stdout) == verdict


def test_topic_that_is_made_again_has_another_id(apache_kafka, kafka):
    topic = kafka.topic("loads")

    async def ask():
        async with consuming(kafka) as consumer:
            return await topic_ids(consumer._client, [topic, kafka.topic("absent")])

    seen = []
    for _ in range(2):
        apache_kafka.create_topic(topic)
        described = kafka.admin.describe_topics(TopicCollection([topic]))[topic].result()
        seen.append(str(described.topic_id).translate(str.maketrans("+/", "-_")))  # as Java prints it
        assert asyncio.run(ask()) == {topic: seen[-1]}
        apache_kafka.delete_topic(topic)
    assert seen[0] != seen[1]


def test_true_end_is_seen_behind_an_open_transaction(kafka):
    kafka.create("loads")
    partition = TopicPartition(kafka.topic("loads"), 0)
    producer = kafka.producer(**{"transactional.id": kafka.prefix})
    producer.init_transactions()
    producer.begin_transaction()
    kafka.send([b"open"], producer=producer)
    kafka.send([b"behind"] * 4)

    async def ask():
        async with consuming(kafka) as consumer:
            consumer.assign([partition])
            return await consumer.end_offsets([partition]), await high_watermarks(consumer, [partition])

    assert asyncio.run(ask()) == ({partition: 0}, {partition: 5})
    producer.abort_transaction()


def test_watch_creates_no_topic(apache_kafka, kafka):
    done = kafka.run("watch", "--no-follow")
    assert done.returncode == 2 and f"{kafka.topic('verdicts')} at {kafka.address}: there is no such" in done.stderr
    assert not [name for name in apache_kafka.cluster().topics if name.startswith(kafka.prefix)]


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_huge_event_from_librdkafka_costs_no_other_event_of_its_batch(apache_kafka, kafka, codec):
    apache_kafka.create_topic(kafka.topic("loads"), **{"max.message.bytes": 8 * 2**20})
    sent = [b"before", b"x" * (2 * MAX_EVENT_BYTES + 1), b"after"]
    roomy = {"message.max.bytes": 2**26, "batch.size": 2**26, "linger.ms": 1000}
    kafka.send(sent, key="a", producer=kafka.producer(**roomy, **{"compression.type": codec}))

    async def fetch():
        async with consuming(kafka) as consumer:
            consumer.assign([TopicPartition(kafka.topic("loads"), 0)])
            return [await consumer.getone() for _ in sent]

    records = asyncio.run(fetch())
    assert [each.value for each in records] == [b"before", b"x" * 4096, b"after"]
    assert [size_of(each) for each in records] == [len(each) for each in sent]
