"""Kafka's four codecs, as streams that inflate no more than is read."""

import gzip
import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import cramjam
import lz4.frame
import zstandard

GZIP, SNAPPY, LZ4, ZSTD = 1, 2, 3, 4
# What the libraries raise for damaged data. lz4's is a RuntimeError.
DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    IndexError,
    RuntimeError,
    struct.error,
    zlib.error,
    zstandard.ZstdError,
    cramjam.DecompressionError,
)

SNAPPY_BLOCK_BYTES = 2**24  # a larger block is inflated piece by piece, which is far slower
SNAPPY_WINDOW_BYTES = 2**22  # how far back a copy may then reach. The reference encoder needs 64 KiB.

_XERIAL_MAGIC = b"\x82SNAPPY\0"  # Java's framing of snappy, in blocks
_XERIAL_HEADER_BYTES = 16


def inflating(codec: int, data: bytes) -> Any:
    """A binary file. Its `read` gives less than is asked for only at the end."""
    if codec == GZIP:
        return gzip.GzipFile(fileobj=io.BytesIO(data))
    if codec == SNAPPY:
        return _Pieces(_snappy(memoryview(data)))
    if codec == LZ4:
        return lz4.frame.LZ4FrameFile(io.BytesIO(data))
    if codec == ZSTD:
        return zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True)
    raise ValueError(f"compression type {codec} is unknown")


class _Pieces:
    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = pieces
        self._piece = io.BytesIO()

    def read(self, size: int) -> bytes:
        parts = [self._piece.read(size)]
        while (size := size - len(parts[-1])) and (piece := next(self._pieces, None)) is not None:
            self._piece = io.BytesIO(piece)
            parts.append(self._piece.read(size))
        return b"".join(parts)


def _snappy(data: memoryview) -> Iterator[bytes]:
    if data[: len(_XERIAL_MAGIC)] != _XERIAL_MAGIC:
        yield from _snappy_block(data)
        return
    at = _XERIAL_HEADER_BYTES
    while at < len(data):
        (size,) = struct.unpack_from(">I", data, at)
        yield from _snappy_block(data[at + 4 : at + 4 + size])
        at += 4 + size


def _snappy_block(block: memoryview) -> Iterator[bytes]:
    if cramjam.snappy.decompress_raw_len(block) <= SNAPPY_BLOCK_BYTES:
        yield bytes(cramjam.snappy.decompress_raw(block))
    else:
        yield from _snappy_in_pieces(block)


def _snappy_in_pieces(block: memoryview) -> Iterator[bytes]:
    """librdkafka writes a whole batch as one block, and no library inflates part of a block."""
    at = next(index for index, byte in enumerate(block) if byte < 0x80) + 1  # past the length
    window = bytearray()
    while at < len(block):
        at = _snappy_element(block, at, window)
        if len(window) >= 2 * SNAPPY_WINDOW_BYTES:
            yield bytes(window[:-SNAPPY_WINDOW_BYTES])
            del window[:-SNAPPY_WINDOW_BYTES]
    yield bytes(window)


def _snappy_element(block: memoryview, at: int, window: bytearray) -> int:
    """Append one literal or copy, and return where the next begins."""
    kind = block[at] & 3
    length = (block[at] >> 2) + 1
    at += 1
    if kind == 0:
        if (width := length - 60) > 0:
            length = int.from_bytes(block[at : at + width], "little") + 1
            at += width
        window += block[at : at + length]
        return at + length
    width = (1, 2, 4)[kind - 1]
    distance = int.from_bytes(block[at : at + width], "little")
    if kind == 1:
        distance |= (length - 1) >> 3 << 8
        length = (length - 1 & 7) + 4
    if not 0 < distance <= len(window):
        raise ValueError("a snappy copy reaches too far back")
    start = len(window) - distance
    window += (window[start : start + length] * -(-length // distance))[:length]  # a copy may overlap itself
    return at + width
