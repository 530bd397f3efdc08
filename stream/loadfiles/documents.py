"""The JSON documents of a file: one on each line or, as tools also write them, indented or in one array."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from gridverdict.stream.loadfiles.rows import Line

_REMARKS = ("#", "//", "```")
_SPREAD_OUT = re.compile(r"\{$|\[\s*($|\{)")
_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[{}]')


def starts_json(text: str) -> bool:
    text = text.strip()
    return text.startswith("{") or bool(_SPREAD_OUT.match(text))


def documents(lines: Iterable[Line]) -> Iterator[Line]:
    """The JSON documents of a file, each with the number of its first line.

    Text that is no document is passed on too, for the decoder to reject.
    """
    filled = ((number, text) for number, line in lines if (text := line.strip()) and not text.startswith(_REMARKS))
    first = next(filled, None)
    if first is None:
        return
    if _SPREAD_OUT.match(first[1]):
        yield from _objects(chain([first], filled))
    else:
        yield from ((number, text.removesuffix(",")) for number, text in chain([first], filled))


def _objects(lines: Iterable[Line]) -> Iterator[Line]:
    depth = 0
    first_line = 0
    parts: list[str] = []
    for number, text in lines:
        start = 0
        for token in _TOKEN.finditer(text):
            if token[0] == "{":
                if not depth:
                    if stray := text[start : token.start()].strip("[], \t"):
                        yield number, stray
                    start = token.start()
                    first_line = number
                depth += 1
            elif token[0] == "}" and depth:
                depth -= 1
                if not depth:
                    yield first_line, "".join([*parts, text[start : token.end()]])
                    start = token.end()
                    parts = []
        if depth:
            parts.append(text[start:] + " ")
        elif stray := text[start:].strip("[], \t"):
            yield number, stray
    if parts:
        yield first_line, "".join(parts)
