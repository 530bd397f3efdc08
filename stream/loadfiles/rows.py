"""The rows of a CSV file, as cells of text.

The standard `csv` module splits the cells. No data-frame library reads the table, because it would guess types and
missing values, where each bad row here must become a rejection that names its line.
"""

import csv
from collections.abc import Iterable, Iterator
from typing import NamedTuple

Line = tuple[int, str]

SEPARATORS = ",;\t|"


class Row(NamedTuple):
    """One row of a table, and what is wrong with it as a whole."""

    line: int
    cells: list[str]
    fault: str | None = None


class Exact(str):
    """A number from a file that stores numbers as such. Its point marks decimals, whatever the user's locale."""


def split(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []


def csv_rows(lines: Iterable[Line], separator: str, lines_before: int) -> Iterator[Row]:
    reader = csv.reader((text for _, text in lines), delimiter=separator, skipinitialspace=True, strict=True)
    while True:
        line = lines_before + reader.line_num + 1
        try:
            yield Row(line, [cell.strip() for cell in next(reader)])
        except StopIteration:
            return
        except csv.Error as error:
            last = lines_before + reader.line_num
            reach = f", and the rows up to line {last} are lost in it" if last > line else ""
            yield Row(line, [], f"the row's quotes are broken{reach}: {error}")
