"""The order of a checkpoint's steps, against a broker that confirms only when it is told to."""

import asyncio
import json
from types import SimpleNamespace
from unittest.mock import AsyncMock, Mock, patch

import pytest
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from msgspec.structs import replace

from gridverdict.stream.config.cases import Case
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.cluster import TOPICS, TopicLimits
from gridverdict.stream.kafka.producer import Producer
from gridverdict.stream.messages import logs
from gridverdict.stream.service.assignment import Assignment
from gridverdict.stream.service.monitoring.metrics import Metrics
from gridverdict.stream.service.replica import Replica
from gridverdict.stream.service.state.changelog import Changelog, Snapshots
from gridverdict.stream.service.state.snapshot import Position, Snapshot
from gridverdict.stream.service.workers.handoff import Reply

LOADS = TopicPartition("gridverdict.loads", 0)


class Rig:
    """Grids a and b share a partition, and their events alternate. Jobs have their grid's name."""

    def __init__(self):
        self.sent = []
        self.fetches = asyncio.Queue()
        settings = Settings(checkpoint_seconds=3600)
        metrics = Metrics({"a": "x", "b": "x"})
        self.pool = Mock(replies=asyncio.Queue(), open=lambda grid, _: grid)
        self.consumer = AsyncMock(partitions_for_topic=lambda _: {0}, getmany=lambda **_: self.fetches.get())
        self.consumer.assignment = set
        self.consumer.end_offsets.return_value = self.consumer.beginning_offsets.return_value = {}
        client = Mock(partitions_for=AsyncMock(return_value={0}), send=self._send)
        producer = Producer(settings, client, dict.fromkeys(TOPICS, TopicLimits()))
        self.saved = Snapshots("group", "ab", metrics)
        replica = Replica(settings, dict.fromkeys("ab", Case("x", 1, b"")), self.pool, metrics)
        self.assignment = Assignment(
            replica, [LOADS], self.consumer, producer, Changelog(self.saved, self.consumer, producer)
        )
        self._running = asyncio.create_task(self.assignment.run())

    async def _send(self, topic, value, key, partition):
        self.sent.append((topic.removeprefix("gridverdict."), asyncio.Future()))
        return self.sent[-1][1]

    async def fetch(self, offsets):
        values = {offset: json.dumps({"grid": "ab"[offset % 2]}).encode() for offset in offsets}
        records = [SimpleNamespace(offset=at, timestamp=1, key=None, value=value) for at, value in values.items()]
        self.fetches.put_nowait({LOADS: records})
        await run_pending()

    async def answer(self, grid, count):
        self.pool.replies.put_nowait(Reply(grid, count, [("verdicts", b"{}")], arrays=b"state"))
        await run_pending()

    async def confirm(self):
        for _, future in self.sent:
            if not future.done():
                future.set_result(None)
        await run_pending()

    async def checkpoint(self):
        task = asyncio.create_task(self.assignment.checkpoint())
        while not task.done():
            await self.confirm()
        await task


async def run_pending():
    for _ in range(50):
        await asyncio.sleep(0)


def in_a_rig(test):
    def run():
        async def main():
            await test(Rig())

        asyncio.run(main())

    return run


@in_a_rig
async def test_state_waits_for_the_verdicts_and_offsets_wait_for_the_state(rig):
    await rig.fetch([0, 2])
    await rig.answer("a", 2)
    checkpoint = asyncio.create_task(rig.assignment.checkpoint())
    await run_pending()
    assert [topic for topic, _ in rig.sent] == ["verdicts"]
    await rig.confirm()
    assert [topic for topic, _ in rig.sent] == ["verdicts", "state"]
    rig.consumer.commit.assert_not_called()
    await rig.confirm()
    await checkpoint
    rig.consumer.commit.assert_awaited_once_with({LOADS: 3})


@in_a_rig
async def test_verdict_that_the_broker_refused_moves_nothing(rig):
    await rig.fetch([0, 2])
    await rig.answer("a", 1)
    await rig.answer("a", 1)
    rig.sent[0][1].set_exception(KafkaError("refused"))
    with pytest.raises(KafkaError):
        await rig.checkpoint()
    assert not rig.saved.latest
    rig.consumer.commit.assert_not_called()


@in_a_rig
async def test_offset_stays_behind_the_slower_grid_while_the_other_saves_its_state(rig):
    await rig.fetch(range(6))
    await rig.answer("a", 3)
    await rig.answer("b", 1)
    await rig.checkpoint()
    rig.consumer.commit.assert_awaited_once_with({LOADS: 3})
    assert [rig.saved.latest[grid].positions[0].offset for grid in "ab"] == [4, 1]


@in_a_rig
async def test_late_snapshot_of_a_former_owner_makes_us_skip_nothing_and_is_replaced(rig):
    await rig.fetch([0])
    rig.saved.note("a", 0, Snapshot(case="x", born=0, events=50, home=0, positions={0: Position(98, 1)}))
    await rig.fetch([2])
    assert [call.args[2][0].offset for call in rig.pool.feed.call_args_list] == [0, 2]
    await rig.answer("a", 2)
    await rig.checkpoint()
    assert (rig.saved.latest["a"].positions[0].offset, rig.saved.latest["a"].arrays) == (2, b"state")


@in_a_rig
async def test_replica_that_has_lost_a_grid_does_not_write_over_its_successor(rig):
    await rig.fetch([0, 2])
    await rig.answer("a", 1)
    await rig.checkpoint()
    successors = replace(rig.saved.latest["a"], events=50, positions={0: Position(98, 1)})
    rig.saved.note("a", 1, successors)
    await rig.answer("a", 1)
    await rig.checkpoint()
    assert rig.saved.latest["a"] == successors
    assert [topic for topic, _ in rig.sent].count("state") == 1


@in_a_rig
async def test_events_that_expire_midway_are_reported_and_a_transactions_marker_is_not(rig):
    with patch("gridverdict.stream.service.assignment.LAG_SECONDS", 0), patch.object(logs, "error") as error:
        await rig.fetch([0, 1])
        rig.consumer.beginning_offsets.return_value = {LOADS: 0}
        await rig.fetch([3])
        error.assert_not_called()
        rig.consumer.beginning_offsets.return_value = {LOADS: 50}
        await rig.fetch([50])
        error.assert_called_once_with("events expired before they were read", partition=0, count=46)


@in_a_rig
async def test_event_that_breaks_the_decoder_is_rejected_and_the_stream_moves_on(rig):
    with patch("gridverdict.stream.service.router.decode_event", side_effect=ZeroDivisionError):
        rig.fetches.put_nowait({LOADS: [SimpleNamespace(offset=0, timestamp=1, key=None, value=b"{}")]})
        await run_pending()
    await rig.checkpoint()
    assert [topic for topic, _ in rig.sent] == ["rejected"]
    rig.consumer.commit.assert_awaited_once_with({LOADS: 1})
