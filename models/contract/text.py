"""Text files as people save them: any byte-order mark, UTF-16, Windows code pages and line ends."""

import codecs
import re
from pathlib import Path

from gridverdict.models.contract.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_UTF8 = re.compile(r"[\udc80-\udcff]")  # as surrogateescape leaves them


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes show, by a byte-order mark or by UTF-16's zero bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    sample = head[:256]
    even = sample[::2].count(0)
    odd = sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 2 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def error_handler(encoding: str) -> str:
    """UTF-8 keeps the bytes that it cannot read, for `repair_stray_bytes`."""
    return "surrogateescape" if encoding.startswith("utf-8") else "replace"


def repair_stray_bytes(text: str) -> tuple[str, int]:
    """Take each byte that was not UTF-8 as Windows-1252, and count them. The UTF-8 around them stays as it is."""
    return _NOT_UTF8.subn(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)


def decode(data: bytes) -> str:
    """Bytes as text with plain line ends."""
    encoding = marked_encoding(data) or "utf-8"
    text = data.decode(encoding, error_handler(encoding))
    if not text.isascii():
        text, _ = repair_stray_bytes(text)
    # Old DOS tools end a file with Ctrl-Z, and joined files hold marks in the middle.
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def read_bytes(path: str | Path) -> bytes:
    try:
        return Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {(error.strerror or str(error)).lower()}") from None


def read_text(path: str | Path) -> str:
    text = decode(read_bytes(path))
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text
