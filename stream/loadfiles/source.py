"""A file or standard input as numbered lines of text, whatever its encoding and line ends, or else as sheets."""

import gzip
import io
import os
import select
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.text import error_handler, marked_encoding, repair_stray_bytes
from gridverdict.stream.loadfiles.rows import Line
from gridverdict.stream.loadfiles.sheets import Sheet, parquet_sheets, workbook_sheets

LONGEST_LINE = 2**28  # characters; the rest of a longer line is dropped, which leaves it unreadable

_BUFFER_BYTES = 2**16
_LONGEST_WAIT = 1e8  # seconds; the system takes no timeout much longer
_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"
_PARQUET = b"PAR1"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"  # a workbook with a password begins so too


class Origin:
    """Where events come from. `warn` hears of each kind of doubt once."""

    def __init__(self, name: str, warn: Callable[[str], None] | None = None) -> None:
        self.name = name
        self.is_text = True
        self._warn = warn
        self._warned: set[str] = set()

    def warn_once(self, topic: str, line: int, message: str) -> None:
        if self._warn and topic not in self._warned:
            self._warned.add(topic)
            self._warn(f"{self.name}, line {line}: {message}")

    def read_ahead(self) -> Iterator[Line]:
        """The input again from its start, to resolve an ambiguity. It is empty if it cannot be read twice."""
        return iter(())


class _Watched(io.RawIOBase):
    """A pipe that calls `notice` when nothing has come for some time, and then goes on waiting."""

    def __init__(self, descriptor: int, seconds: float, notice: Callable[[], None]) -> None:
        self._descriptor = descriptor
        self._seconds = min(seconds, _LONGEST_WAIT)
        self._notice = notice

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not select.select([self._descriptor], [], [], self._seconds)[0]:
            self._notice()
        return os.readv(self._descriptor, [buffer])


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
        self._watched: io.BufferedReader | None = None
        self._binary: Any = None
        self._sheet: Sheet | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._path is not None:
            self._file.close()

    @property
    def bytes_read(self) -> int:
        return (self.size or 0) if self.size is None or self._file.closed else self._file.tell()

    def on_silence(self, seconds: float, notice: Callable[[], None]) -> None:
        """Have `notice` called whenever a pipe gives nothing for this long. Call this before reading."""
        if self.size is None:
            with suppress(io.UnsupportedOperation):  # a standard input that is no file never has to be waited for
                self._watched = io.BufferedReader(_Watched(self._file.fileno(), seconds, notice))

    def sheets(self) -> list[Sheet] | None:
        """The tables of a workbook or a Parquet file, or None for text."""
        with self._gzip_faults():
            binary = self._unpacked()
            head = binary.peek(len(_ZIP))
            if head.startswith(_OLD_WORKBOOK):
                raise InputError(f"{self.name} is an .xls workbook, or has a password; save the table as CSV or .xlsx")
            if not head.startswith((_ZIP, _PARQUET)):
                return None
            self.is_text = False
            if self.size is None or binary is not self._file:  # both formats are read from their end
                binary = io.BytesIO(binary.read())
        return (workbook_sheets if head.startswith(_ZIP) else parquet_sheets)(binary, self.name)

    def choose(self, sheet: Sheet) -> None:
        """Say which sheet is being read, for `read_ahead`."""
        self._sheet = sheet

    def lines(self) -> Iterator[Line]:
        """Each line as soon as it is complete, with its line end."""
        with self._gzip_faults():
            text = self._as_text()
            try:
                yield from self._numbered(text)
            finally:
                if not self._file.closed:
                    text.detach()

    def read_ahead(self) -> Iterator[Line]:
        if self._sheet:
            yield from ((line, "\t".join(cells)) for line, cells, _ in self._sheet.rows())
        elif self._path is not None and self.size is not None:
            with Source(self._path) as again:
                yield from again.lines()

    @contextmanager
    def _gzip_faults(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{self.name} is a damaged gzip file: {error}") from None

    def _unpacked(self) -> Any:
        if self._binary is None:  # it is kept, as a wrapper closes its file when it is collected
            binary = self._watched or (self._file if hasattr(self._file, "peek") else io.BufferedReader(self._file))
            self._binary = gzip.GzipFile(fileobj=binary) if binary.peek(2).startswith(_GZIP) else binary
        return self._binary

    def _as_text(self) -> io.TextIOWrapper:
        binary = self._unpacked()
        encoding = marked_encoding(binary.peek(256)) or "utf-8"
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
