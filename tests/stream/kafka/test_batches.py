"""Fetched batches are inflated within a bound. aiokafka's own code writes the batches here, and reads the results."""

import asyncio
import random
import struct
import tracemalloc

import cramjam
import pytest
from aiokafka import codec
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.stream.config.connection import Connection
from gridverdict.stream.kafka.fetching import batches, codecs
from gridverdict.stream.kafka.payloads import PayloadReader, size_of

LIMIT = 2**20
HEADER_BYTES = 61
CODECS = {
    "gzip": (1, lambda data: codec.gzip_encode(data, 1)),
    "snappy in Java's blocks": (2, codec.snappy_encode),
    "snappy in one block": (2, lambda data: bytes(cramjam.snappy.compress_raw(data))),
    "lz4": (3, lambda data: codec.lz4_encode(data, 1)),
    "zstd": (4, codec.zstd_encode),
}
every_codec = pytest.mark.parametrize("name", CODECS)


def batch(name, records, base=0, damage=lambda data: data):
    """Each record is a key, a value and headers."""
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 2**30)
    for offset, (key, value, headers) in enumerate(records):
        builder.append(offset, 1000 + offset, key, value, headers)
    plain = bytes(builder.build())
    number, compress = CODECS[name]
    checked = struct.pack(">h", number) + plain[23:HEADER_BYTES] + damage(compress(plain[HEADER_BYTES:]))
    return struct.pack(">qiibI", base, len(checked) + 9, 0, 2, calc_crc32c(checked)) + checked


def consume(log, end, room=batches.FETCH_BYTES):
    """Fetch as a consumer does, from the batch that holds its position. Also the size of the largest fetch."""
    records = []
    position = largest = 0
    while position < end:
        fetched = b"".join(each for each in log if MemoryRecords(each).next_batch().next_offset > position)
        plain = asyncio.run(batches.inflate(fetched, position, LIMIT, room))
        largest = max(largest, len(plain))
        before = position
        parsed = MemoryRecords(plain)
        while each := parsed.next_batch():
            assert each.validate_crc()
            records += [record for record in each if record.offset >= position]
            position = each.next_offset
        assert position > before
    assert [record.offset for record in records] == list(range(end))
    return records, largest


def reason_for(record):
    try:
        asyncio.run(PayloadReader(Connection()).read(record))
    except RejectedEvent as error:
        return error.reason
    return None


@every_codec
def test_ordinary_batches_arrive_unchanged(name):
    sent = [(b"a", b"x" * 300_000, [("traceparent", b"t")]), (None, None, []), (b"", b"", [])]
    records, _ = consume([batch(name, sent), batch(name, sent, base=3)], 6)
    assert [(each.key, each.value, each.headers) for each in records] == sent * 2
    assert [each.timestamp for each in records] == [1000, 1001, 1002] * 2


@every_codec
def test_huge_record_gives_way_to_a_stand_in_and_its_neighbours_arrive(name, monkeypatch):
    monkeypatch.setattr(codecs, "SNAPPY_BLOCK_BYTES", LIMIT)
    monkeypatch.setattr(codecs, "SNAPPY_WINDOW_BYTES", 2**16)
    huge = b'{"id": "big"' + b" " * 8 * LIMIT
    log = [batch(name, [(b"a", b"before", []), (b"grid", huge, []), (b"a", b"after", [])])]
    log.append(batch(name, [(b"a", b"next", [])], base=3))
    tracemalloc.start()
    try:
        records, _ = consume(log, 4)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(huge) / 2
    assert [each.value for each in records] == [b"before", huge[:4096], b"after", b"next"]
    assert [reason_for(each) for each in records] == [None, "too_large", None, None]
    assert (records[1].key, records[1].timestamp, size_of(records[1])) == (b"grid", 1001, len(huge))


def test_huge_record_that_is_last_in_its_batch_is_not_inflated_to_its_end():
    cut_short = batch("gzip", [(b"a", bytes(16 * LIMIT), [])], damage=lambda data: data[: len(data) // 2])
    (record,), _ = consume([cut_short], 1)
    assert reason_for(record) == "too_large"


@pytest.mark.parametrize(
    "record", [(bytes(4 * LIMIT), b"{}", []), (b"a", b"{}", [("note", bytes(4 * LIMIT))])], ids=["key", "header"]
)
def test_huge_key_or_header_is_refused_too(record):
    records, largest = consume([batch("zstd", [record, (b"a", b"after", [])])], 2)
    assert [reason_for(each) for each in records] == ["too_large", None]
    assert size_of(records[0]) > 4 * LIMIT > LIMIT > largest


@every_codec
def test_batch_of_many_records_beyond_the_bound_arrives_whole_over_several_fetches(name):
    sent = [(b"a", bytes([number]) * 200_000, []) for number in range(40)]
    records, largest = consume([batch(name, sent)], 40, room=LIMIT)
    assert [(each.key, each.value, each.headers) for each in records] == sent
    assert largest < LIMIT + 201_000


def test_many_batches_fill_no_more_than_the_room():
    log = [batch("zstd", [(b"a", bytes(LIMIT // 2), [])], base=number) for number in range(20)]
    _, largest = consume(log, 20, room=2 * LIMIT)
    assert largest < 3 * LIMIT


@every_codec
def test_batch_that_cannot_be_inflated_rejects_each_of_its_events_and_the_stream_goes_on(name):
    damaged = batch(name, [(b"a", b"x" * 100, [])] * 2, damage=lambda data: data[:2] + b"\xff" * 20)
    records, _ = consume([damaged, batch(name, [(b"a", b"next", [])], base=2)], 3)
    assert [reason_for(each) for each in records] == ["invalid_encoding", "invalid_encoding", None]


def test_batch_that_the_broker_cut_short_or_that_fails_its_crc_is_left_to_the_client():
    whole = batch("zstd", [(b"a", bytes(8 * LIMIT), [])])
    for fetched in (whole[:5], whole[:-1], whole[:-1] + bytes([whole[-1] ^ 1])):
        assert asyncio.run(batches.inflate(fetched, 0, LIMIT)) == fetched


def test_snappy_in_pieces_gives_what_the_library_compressed(monkeypatch):
    monkeypatch.setattr(codecs, "SNAPPY_BLOCK_BYTES", 0)
    monkeypatch.setattr(codecs, "SNAPPY_WINDOW_BYTES", 2**16)
    noise = random.Random(0)
    words = [noise.randbytes(noise.choice([1, 3, 9, 70, 400, 70_000])) * noise.choice([1, 1, 7]) for _ in range(30)]
    data = b"".join(noise.choices(words, [1 / len(word) for word in words], k=30_000)) + b"".join(words)
    assert codecs.inflating(codecs.SNAPPY, bytes(cramjam.snappy.compress_raw(data))).read(len(data) + 1) == data
