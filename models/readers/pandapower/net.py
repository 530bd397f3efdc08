"""The tables inside a pandapower JSON file, as plain data. The classes that the file names are never imported."""

import json
from dataclasses import dataclass
from math import isnan, nan
from typing import Any

from gridverdict.models.contract.errors import InputError
from gridverdict.models.readers.tables import Label


@dataclass(frozen=True)
class Element:
    """One row of a pandapower table."""

    table: str
    index: int
    cells: dict[str, Any]

    def __str__(self) -> str:
        return "the net" if self.table == "net" else f"{self.table} {self.index}"

    @property
    def label(self) -> Label:
        return Label(f"{self.table}:{self.index}", str(self.get("name", "")))

    @property
    def noun(self) -> str:
        """For notes, where the index is not the number that events use."""
        return f"pandapower {self.table}"

    @property
    def on(self) -> bool:
        return bool(self.get("in_service", True))

    def get(self, column: str, default: Any = None) -> Any:
        value = self.cells.get(column)
        return default if value is None or (isinstance(value, float) and isnan(value)) else value

    def number(self, column: str, default: float | None = None) -> float:
        value = self.get(column, default)
        try:
            return float(value)
        except (TypeError, ValueError):
            problem = "is missing" if value is None else f"is {value!r}, and must be a number"
            raise InputError(f"{self}: {column} {problem}") from None

    def positive(self, column: str, default: float | None = None) -> float:
        if not (value := self.number(column, default)) > 0:
            raise InputError(f"{self}: {column} is {value:g}, and must be above 0")
        return value

    def bus(self, column: str = "bus") -> int:
        return int(self.number(column))


def is_pandapower(document: Any) -> bool:
    return isinstance(document, dict) and document.get("_class") == "pandapowerNet"


class Net:
    """The tables of a pandapower network, read from its JSON document."""

    def __init__(self, document: dict[str, Any]) -> None:
        content = _opened(document)
        self._tables = {
            name: _elements(name, value)
            for name, value in content.items()
            if isinstance(value, dict) and value.get("_class") == "DataFrame" and not name.startswith(("res_", "_"))
        }
        self._results = {
            (name, row.index): row
            for name in self._tables
            if isinstance(frame := content.get(f"res_{name}"), dict) and frame.get("_class") == "DataFrame"
            for row in _elements(name, frame)
        }
        scalars = {name: _opened(content[name]) for name in ("sn_mva", "f_hz") if name in content}
        self.settings = Element("net", 0, scalars)
        if "sn_kva" in content:
            raise InputError("this file is from pandapower 1, in kW: open it in a newer pandapower and save it again")

    def __getitem__(self, table: str) -> list[Element]:
        return self._tables.get(table, [])

    def result(self, element: Element, *columns: str) -> tuple[float, ...]:
        """What the last power flow found for an element, or NaN."""
        row = self._results.get((element.table, element.index))
        return tuple(row.number(column, nan) if row else nan for column in columns)

    def names(self) -> list[str]:
        return list(self._tables)


def _opened(value: Any) -> Any:
    """Objects are wrapped with their class, and may be JSON text themselves."""
    if isinstance(value, dict) and "_object" in value:
        return json.loads(value["_object"]) if isinstance(value["_object"], str) else value["_object"]
    return value


def _elements(name: str, wrapped: dict[str, Any]) -> list[Element]:
    frame = _opened(wrapped)
    if wrapped.get("orient", "split") == "columns":
        indices: dict[str, Any] = next(iter(frame.values()), {})
        rows = {index: {column: cells[index] for column, cells in frame.items()} for index in indices}
        return [Element(name, int(index), row) for index, row in rows.items()]
    columns = list(map(str, frame["columns"]))
    return [
        Element(name, index, dict(zip(columns, row, strict=True)))
        for index, row in zip(frame["index"], frame["data"], strict=True)
    ]
