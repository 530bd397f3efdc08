"""Workbooks and Parquet files as rows of text, so that they are read by the same rules as CSV."""

import warnings
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import partial
from typing import IO, Any, NamedTuple

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.loadfiles.rows import Exact, Row
from gridverdict.stream.messages.faults import printable

_ROWS_AT_ONCE = 1024  # of a Parquet file, which bounds the memory
_CLOCK_ERROR = timedelta(milliseconds=10)  # a spreadsheet's times are fractions of a day, and drift as they are added


class Sheet(NamedTuple):
    """One table of a file. `rows` starts from its top at each call."""

    name: str
    rows: Callable[[], Iterator[Row]]


def workbook_sheets(file: IO[bytes], name: str) -> list[Sheet]:
    """The sheets that a person who opens the workbook sees."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
            values, formulas = (openpyxl.load_workbook(file, read_only=True, data_only=only) for only in (True, False))
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"{name} is a zip file but no .xlsx workbook that can be read ({_cause(error)}); "
            "unpack it, or save the table as CSV"
        ) from None
    return [
        Sheet(sheet.title, partial(_guarded, name, partial(_sheet_rows, sheet, formulas[sheet.title])))
        for sheet in values.worksheets
        if sheet.sheet_state == "visible"
    ]


def parquet_sheets(file: IO[bytes], name: str) -> list[Sheet]:
    return [Sheet("", partial(_guarded, name, partial(_parquet_rows, file)))]


def _guarded(name: str, rows: Callable[[], Iterator[Row]]) -> Iterator[Row]:
    try:
        yield from rows()
    except Exception as error:  # neither library has one class for the faults of a file
        raise InputError(f"{name} is damaged: {_cause(error)}") from None


def _cause(error: Exception) -> str:
    return printable(str(error) or type(error).__name__, 120)


def _sheet_rows(values: Any, formulas: Any) -> Iterator[Row]:
    values.reset_dimensions()  # some tools state the wrong size, and the rest would be cut off
    formulas.reset_dimensions()
    written = enumerate(formulas.iter_rows(values_only=True), 1)
    for line, row in enumerate(values.iter_rows(), 1):
        cells = [_text(_on_the_second(cell.value)) for cell in row]
        # A formula that was never calculated must not pass for an empty cell. One that gave "" has the type "str".
        if blank := [place for place, cell in enumerate(row) if cell.value is None and cell.data_type == "n"]:
            as_written = next(each for number, each in written if number == line)
            for place in blank:
                cells[place] = "" if as_written[place] is None else "a formula with no saved value"
        yield Row(line, cells)


def _parquet_rows(file: IO[bytes]) -> Iterator[Row]:
    import pyarrow
    import pyarrow.parquet

    table = pyarrow.parquet.ParquetFile(file)
    yield Row(1, [title.strip() for title in table.schema_arrow.names])
    line = 1
    for batch in table.iter_batches(_ROWS_AT_ONCE, use_threads=False):
        columns = [
            # Through text, a 32-bit 92.4 stays 92.4.
            (column.cast("string").cast("float64") if column.type == pyarrow.float32() else column).to_pylist()
            for column in batch.columns
        ]
        for values in zip(*columns, strict=True):
            line += 1
            yield Row(line, [_text(value) for value in values])


def _on_the_second(value: Any) -> Any:
    if isinstance(value, datetime) and (value + _CLOCK_ERROR).microsecond <= 2 * _CLOCK_ERROR.microseconds:
        return (value + _CLOCK_ERROR).replace(microsecond=0)
    return value


def _text(value: Any) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case int() | float() | Decimal():
            return Exact(str(value).removesuffix(".0"))
        case datetime() | date() | time():
            return value.isoformat()
        case timedelta():  # a clock that may reach 24:00
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        case bytes():
            return value.decode(errors="replace").strip()
    return str(value).strip()
