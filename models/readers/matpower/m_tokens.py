"""Split the text of an .m file into statements of tokens."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from gridverdict.models.contract.errors import InputError

Kind = Literal["number", "name", "string", "symbol", "table"]
Rows = list[tuple[int, list[float]]]  # the line and the cells of each row


class Token(NamedTuple):
    """One lexical unit of an .m file, with the line on which it stands."""

    kind: Kind
    text: str
    line: int
    spaced: bool  # inside brackets, a space before a token may begin a new cell
    rows: Rows | None = None


_TOKEN = re.compile(
    r"""(?P<skip>[^\S\n]+|[%\#].*|\.\.\..*\n?)
      | (?P<number>(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?(?!\w))
      | (?P<name>\w+)
      | (?P<string>'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*")
      | (?P<symbol>\.[*/^]|[=~!<>]=|&&|\|\||.|\n)""",
    re.VERBOSE,
)
_PLAIN_TABLE = re.compile(r"\[((?:[-+\d\s.,;eE]++|[Ii]nf|NaN|%.*+)*+)\]")
_EMPTY_CELL = re.compile(r",[^\S\n]*,")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


def statements(text: str) -> Iterator[list[Token]]:
    statement: list[Token] = []
    opened: list[Token] = []
    for token in _tokens(_without_block_comments(text.replace("−", "-"))):
        if token.kind == "symbol":
            if token.text in _CLOSERS:
                opened.append(token)
            elif token.text in _CLOSERS.values():
                if not opened or _CLOSERS[opened.pop().text] != token.text:
                    raise InputError(f"line {token.line}: this {token.text} closes nothing")
            elif token.text == "=" and opened and opened[-1].text != "(":
                break
            elif token.text in ";,\n" and not opened:
                if statement:
                    yield statement
                statement = []
                continue
        statement.append(token)
    if opened:
        raise InputError(f"line {opened[0].line}: this {opened[0].text} is never closed; is the file cut short?")
    if statement:
        yield statement


def _without_block_comments(text: str) -> str:
    if "%{" not in text:
        return text
    depth = 0
    lines = []
    for line in text.split("\n"):
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    return "\n".join(lines)


def _tokens(text: str) -> Iterator[Token]:
    at = 0
    line = 1
    spaced = False
    while found := _TOKEN.match(text, at):
        kind = found.lastgroup
        word = found[0]
        if word[0] == "'" and not spaced and at and (text[at - 1].isalnum() or text[at - 1] in "_)]}"):
            kind = "symbol"  # a transpose
            word = "'"
        if word == "[" and (table := _PLAIN_TABLE.match(text, at)) and (rows := _plain_rows(table[1], line)):
            word = table[0]
            yield Token("table", "[...]", line, spaced, rows)
        elif kind != "skip":
            yield Token(kind, word, line, spaced)  # type: ignore[arg-type]
        at = at + len(word)
        line = line + word.count("\n")
        spaced = kind == "skip"


def _plain_rows(body: str, first_line: int) -> Rows | None:
    """Nearly all of a file is tables of bare numbers, which need no tokens. None if this one holds anything else."""
    rows = []
    for line, text in enumerate(body.split("\n"), first_line):
        for row in text.partition("%")[0].split(";"):
            if _EMPTY_CELL.search(row):
                return None
            try:
                if cells := list(map(float, row.replace(",", " ").split())):
                    rows.append((line, cells))
            except ValueError:
                return None
    return rows
