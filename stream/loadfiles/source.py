"""A file or standard input as numbered lines of text, whatever its encoding and line ends."""

import gzip
import io
import os
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.text import error_handler, marked_encoding, repair_stray_bytes

LONGEST_LINE = 2**28  # characters; the rest of a longer line is dropped, which leaves it unreadable

Line = tuple[int, str]

_BUFFER_BYTES = 2**16
_GZIP = b"\x1f\x8b"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Origin:
    """Where events come from. `warn` hears of each kind of doubt once."""

    def __init__(self, name: str, warn: Callable[[str], None] | None = None) -> None:
        self.name = name
        self._warn = warn
        self._warned: set[str] = set()

    def warn_once(self, topic: str, line: int, message: str) -> None:
        if self._warn and topic not in self._warned:
            self._warned.add(topic)
            self._warn(f"{self.name}, line {line}: {message}")

    def read_ahead(self) -> Iterator[Line]:
        """The input again from its start, to resolve an ambiguity. It is empty if it cannot be read twice."""
        return iter(())


class Source(Origin):
    """A load file or standard input. It opens at once, so that a wrong path fails before any work is done."""

    def __init__(self, path: str | Path, warn: Callable[[str], None] | None = None) -> None:
        self._path = None if path == "-" else Path(path).expanduser()
        super().__init__("standard input" if self._path is None else str(path), warn)
        try:
            self._file: Any = sys.stdin.buffer if self._path is None else self._path.open("rb", _BUFFER_BYTES)
        except OSError as error:
            raise InputError(f"cannot read {path}: {(error.strerror or str(error)).lower()}") from None
        status = None if self._path is None else os.fstat(self._file.fileno())
        self.size = status.st_size if status and stat.S_ISREG(status.st_mode) else None  # None for a pipe

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._path is not None:
            self._file.close()

    @property
    def bytes_read(self) -> int:
        return (self.size or 0) if self.size is None or self._file.closed else self._file.tell()

    def lines(self) -> Iterator[Line]:
        """Each line as soon as it is complete, with its line end."""
        try:
            text = self._as_text()
            try:
                yield from self._numbered(text)
            finally:
                if not self._file.closed:
                    text.detach()
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{self.name} is a damaged gzip file: {error}") from None

    def read_ahead(self) -> Iterator[Line]:
        if self._path is not None and self.size is not None:
            with Source(self._path) as again:
                yield from again.lines()

    def _as_text(self) -> io.TextIOWrapper:
        binary = self._file if hasattr(self._file, "peek") else io.BufferedReader(self._file)
        self._binary = binary  # a wrapper closes its file when it is collected
        if binary.peek(2).startswith(_GZIP):
            binary = gzip.GzipFile(fileobj=binary)
        head = binary.peek(256)
        if head.startswith(_WORKBOOKS):
            raise InputError(f"{self.name} is a workbook or a zip file; save the table as CSV")
        encoding = marked_encoding(head) or "utf-8"
        return io.TextIOWrapper(binary, encoding, error_handler(encoding))

    def _numbered(self, text: io.TextIOWrapper) -> Iterator[Line]:
        number = 0
        while line := text.readline(LONGEST_LINE):
            number += 1
            rest = line
            while len(rest) == LONGEST_LINE and not rest.endswith("\n"):
                rest = text.readline(LONGEST_LINE)
            if not line.isascii():
                line = self._repaired(number, line)
            yield number, line.rstrip("\x1a")  # old DOS tools end a file with Ctrl-Z

    def _repaired(self, number: int, line: str) -> str:
        line, strays = repair_stray_bytes(line)
        if strays:
            self.warn_once("encoding", number, "not UTF-8, so read as Windows-1252; if names look wrong, save as UTF-8")
        return line.lstrip("\ufeff")  # files that were joined have byte-order marks inside
