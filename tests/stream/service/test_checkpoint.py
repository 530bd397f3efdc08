"""The order of a checkpoint's steps, against a broker that confirms only when it is told to."""

import asyncio
import json
from types import SimpleNamespace
from unittest.mock import AsyncMock, Mock, patch

import pytest
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError
from msgspec.structs import replace

from gridverdict.stream.config.cases import Case
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.cluster import TopicLimits
from gridverdict.stream.kafka.payloads import PayloadReader
from gridverdict.stream.kafka.producer import Producer
from gridverdict.stream.kafka.topics import TOPICS
from gridverdict.stream.service.assignment import Assignment
from gridverdict.stream.service.link import Link
from gridverdict.stream.service.monitoring.metrics import Metrics
from gridverdict.stream.service.replica import Replica
from gridverdict.stream.service.state.bookmark import Bookmark
from gridverdict.stream.service.state.changelog import Changelog, Snapshots
from gridverdict.stream.service.state.snapshot import Position, Snapshot
from gridverdict.stream.service.workers.handoff import Message, Reply
from gridverdict.stream.service.workers.studies import Studies

LOADS = TopicPartition("gridverdict.loads", 0)


def record(offset, value):
    return SimpleNamespace(offset=offset, timestamp=1, key=None, value=value, headers=())


class Rig:
    """Grids a and b share a partition, and their events alternate. Jobs have their grid's name."""

    def __init__(self):
        self.sent = []
        self.position = 0
        self.fetches = asyncio.Queue()
        settings = Settings(checkpoint_seconds=3600)
        self.metrics = Metrics({"a": "x", "b": "x"})
        self.pool = Mock(replies=asyncio.Queue(), open=lambda grid, *_: grid)
        self.consumer = AsyncMock(
            partitions_for_topic=lambda _: {0}, getmany=self._getmany, assignment=set, seek=Mock()
        )
        self.consumer.position.side_effect = lambda _: self.position
        self.consumer._coordinator.fetch_committed_offsets.return_value = {}
        self.consumer.end_offsets.side_effect = self.consumer.beginning_offsets.side_effect = lambda partitions: (
            dict.fromkeys(partitions, 0)
        )
        client = Mock(partitions_for=AsyncMock(return_value={0}), send=self._send, objections={})
        producer = Producer(settings, client, dict.fromkeys(TOPICS, TopicLimits()))
        self.saved = Snapshots("group", "ab", self.metrics)
        cases = dict.fromkeys("ab", Case("x", 1, b""))
        studies = Studies(cases, [], self.metrics)
        replica = Replica(settings, cases, self.pool, self.metrics, PayloadReader(settings), studies)
        topics = Mock(loads_id="id", loads_changed=False, changed=AsyncMock(return_value=set()))
        link = Link(self.consumer, producer, Changelog(self.saved, self.consumer, producer), topics, [0])
        self.assignment = Assignment(replica, [LOADS], link)
        self.running = asyncio.create_task(self.assignment.run())

    @property
    def commits(self):
        """The offsets after the one that the assignment began with."""
        return [call.args[0][LOADS][0] for call in self.consumer.commit.await_args_list[1:]]

    async def _getmany(self, **_):
        if isinstance(records := await self.fetches.get(), Exception):
            raise records
        self.position = max([self.position, *(each.offset + 1 for each in records)])
        return {LOADS: records} if records else {}

    async def _send(self, topic, value, key, partition, headers=None):
        self.sent.append((topic.removeprefix("gridverdict."), asyncio.Future()))
        return self.sent[-1][1]

    async def fetch(self, offsets):
        self.fetches.put_nowait([record(at, json.dumps({"grid": "ab"[at % 2]}).encode()) for at in offsets])
        await run_pending()

    async def answer(self, grid, count):
        self.pool.replies.put_nowait(Reply(grid, count, [Message("verdicts", b"{}")], arrays=b"state"))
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
            rig = Rig()
            await run_pending()
            await test(rig)

        with (
            patch("gridverdict.stream.service.assignment.high_watermarks", AsyncMock(return_value={LOADS: 0})),
            patch("gridverdict.stream.service.assignment.LAG_SECONDS", 0),
        ):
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
    assert rig.commits == []
    await rig.confirm()
    await checkpoint
    assert rig.commits == [3]


@in_a_rig
async def test_verdict_that_the_broker_refused_moves_nothing(rig):
    await rig.fetch([0, 2])
    await rig.answer("a", 1)
    await rig.answer("a", 1)
    rig.sent[0][1].set_exception(KafkaError("refused"))
    with pytest.raises(KafkaError):
        await rig.checkpoint()
    assert not rig.saved.latest
    assert rig.commits == []


@in_a_rig
async def test_refusal_hands_the_partition_on_at_the_old_offset_and_counts_as_no_death(rig):
    await rig.fetch([0])
    await rig.answer("a", 1)
    rig.sent[0][1].set_exception(KafkaError("refused"))
    rig.assignment.end()
    await asyncio.wait([rig.running])
    assert rig.running.exception() and rig.commits == [0]
    holders = [Bookmark.decode(call.args[0][LOADS][1]).holder for call in rig.consumer.commit.await_args_list]
    assert holders[0] and holders[1] is None


@in_a_rig
async def test_offset_stays_behind_the_slower_grid_while_the_other_saves_its_state(rig):
    await rig.fetch(range(6))
    await rig.answer("a", 3)
    await rig.answer("b", 1)
    await rig.checkpoint()
    assert rig.commits == [3]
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
async def test_commit_passes_a_transactions_marker_and_names_the_snapshots(rig):
    await rig.fetch([0, 1])
    await rig.answer("a", 1)
    await rig.answer("b", 1)
    rig.position = 3
    await rig.fetch([])
    await rig.checkpoint()
    assert rig.commits == [3]
    bookmark = Bookmark.decode(rig.consumer.commit.await_args.args[0][LOADS][1])
    assert [bookmark.offset_of(grid) for grid in "abc"] == [0, 1, None]


@in_a_rig
async def test_events_in_hand_are_answered_and_saved_when_later_ones_have_expired(rig):
    await rig.fetch([0, 2])
    rig.fetches.put_nowait(OffsetOutOfRangeError({LOADS: 3}))
    await run_pending()
    assert not rig.running.done()
    await rig.answer("a", len(rig.assignment._router.tasks["a"].in_flight))
    while not rig.running.done():
        await rig.confirm()
    assert rig.assignment.is_interrupted
    assert (rig.saved.latest["a"].offset_on(0), rig.commits) == (2, [3])


@in_a_rig
async def test_lag_counts_an_answer_until_the_broker_has_it(rig):
    await rig.fetch([0, 2])
    await rig.answer("a", 2)
    assert rig.metrics.lag == {0: 2}
    await rig.checkpoint()
    assert rig.metrics.lag == {0: 0}


@in_a_rig
async def test_event_that_breaks_the_decoder_is_rejected_and_the_stream_moves_on(rig):
    with patch("gridverdict.stream.service.router.decode_event", side_effect=ZeroDivisionError):
        rig.fetches.put_nowait([record(0, b"{}")])
        await run_pending()
    await rig.checkpoint()
    assert [topic for topic, _ in rig.sent] == ["rejected"]
    assert rig.commits == [1]
