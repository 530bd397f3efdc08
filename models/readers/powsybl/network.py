"""A network as pypowsybl imports it, as plain rows."""

import importlib
import logging
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf, isnan, nan
from typing import Any

from gridverdict.models.contract.errors import InputError
from gridverdict.models.readers.notes import Notes
from gridverdict.models.readers.powsybl.files import Files, archive
from gridverdict.models.readers.powsybl.profiles import Profiles, scan
from gridverdict.models.readers.tables import Label

Row = dict[str, Any]

_UNLIMITED = 1e30  # PowSyBl writes the largest float or double for no limit
_CHATTER = re.compile("Data extension is empty|Location of boundaries|extra dependencies|any Country enum")


class Network:
    """The tables of an imported network. Units are the file's: kV, ohms, siemens, amperes, MW and degrees."""

    def __init__(self, files: Files, notes: Notes) -> None:
        self.is_cgmes = all(name.endswith(".xml") for name in files)
        self.is_ucte = "case.uct" in files
        self.profiles = scan(files) if self.is_cgmes else Profiles()
        self.profiles.voltage_dependent |= bool(re.search(rb"zipModel|exponentialModel", files.get("case.xiidm", b"")))
        self._rows: dict[str, list[Row]] = {}
        with _log_as_details(notes):
            self._network = self._load(files)
        unknown = {
            line.get("CGMES.TopologicalNode_Boundary") or line.get("CGMES.ConnectivityNode_Boundary")
            for line in self["boundary_lines"]
            if line["pairing_key"] == "XnodeCode-unknown"
        }
        self._require_boundary({mrid: kind for mrid, kind in self.profiles.missing().items() if mrid in unknown})
        if self._network.get_validation_level().name == "EQUIPMENT":
            lacking = "the SSH profile is missing" if self.is_cgmes else "the file holds only equipment"
            raise InputError(f"{lacking}, so there are no loads and set-points")
        # A solved state belongs to the positions that its power flow found.
        self._network.apply_solved_tap_position_and_section_count_values()
        self._rows.clear()
        self._complete_powers()

    def __getitem__(self, table: str) -> list[Row]:
        if table not in self._rows:
            frame = getattr(self._network, f"get_{table}")(all_attributes=True)
            self._rows[table] = frame.reset_index().to_dict("records")
        return self._rows[table]

    def by_id(self, table: str) -> dict[str, Row]:
        return {row["id"]: row for row in self[table]}

    def extension(self, name: str) -> list[Row]:
        return self._network.get_extensions(name).reset_index().to_dict("records")

    def internal_connections(self, level: str) -> list[list[int]]:
        return (
            self._network.get_node_breaker_topology(level).internal_connections[["node1", "node2"]].to_numpy().tolist()
        )

    def _complete_powers(self) -> None:
        """pypowsybl drops converters' solved flows, and the whole SSH record of a machine that lacks one field."""
        stated = self.profiles.consumed
        for load in self["loads"]:
            for power in "pq":
                load[f"{power}0"] = load[f"{power}0"] or stated.get((load["id"], power), 0)
        for unit in self["generators"]:
            unit["target_p"] = unit["target_p"] or -stated.get((unit["id"], "p"), 0)
        terminals = {row["id"]: row["alias"] for row in self["aliases"] if row["alias_type"] == "CGMES.Terminal1"}
        for station in self["vsc_converter_stations"]:
            places = terminals.get(station["id"], ""), station["id"]
            station["q"] = known(station["q"], *(stated.get((place, "q"), nan) for place in places))

    def _load(self, files: Files) -> Any:
        pypowsybl = importlib.import_module("pypowsybl")  # takes a second, and logs as it starts
        parameters = {}
        if "TopologicalNode" in self.profiles.classes:  # the buses are then the set's own, with their mRIDs
            parameters["iidm.import.cgmes.import-node-breaker-as-bus-breaker"] = "true"
        if "PositionPoint" in self.profiles.classes:
            parameters["iidm.import.cgmes.post-processors"] = "cgmesGLImport"
        try:
            return pypowsybl.network.load_from_binary_buffer(archive(files), parameters)
        except pypowsybl.PyPowsyblError as error:
            if self.is_cgmes and not self.profiles.classes & {"VoltageLevel", "Substation"}:
                raise InputError("the EQ profile is missing; name the folder or archive with the whole set") from None
            self._require_boundary(self.profiles.missing())
            reason = re.sub(r"(?:[a-z]\w*\.)+\w+(?:Exception|Error): ", "", " ".join(str(error).split()))
            raise InputError(f"pypowsybl cannot read this: {reason}") from None

    def _require_boundary(self, missing: dict[str, str]) -> None:
        if missing:
            mrid, kind = next(iter(missing.items()))
            remedy = "put its EQ_BD and TP_BD files with the others"
            raise InputError(f"the boundary set is missing: no file defines {kind} {mrid}; {remedy}")


def label(row: Row) -> Label:
    return Label(row["id"], row.get("name") or row.get("geographicalName") or row.get("elementName"))


def called(row: Row) -> str:
    """For notes, which are written before the elements have their numbers."""
    return Label(row["id"], row.get("name")).quoted


def limits(low: float, high: float) -> tuple[float, float]:
    return (low if low > -_UNLIMITED else -inf, high if high < _UNLIMITED else inf)


def known(*values: float) -> float:
    """The first that is not NaN, or else the last."""
    return next((value for value in values if not isnan(value)), values[-1])


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.first: dict[str, str] = {}
        self.counts: Counter[str] = Counter()

    def emit(self, record: logging.LogRecord) -> None:
        message = " ".join(str(record.msg).split())
        if not _CHATTER.search(message):
            pattern = re.sub(r"\S*[\d_]\S*", "", message)
            self.first.setdefault(pattern, message)
            self.counts[pattern] += 1


@contextmanager
def _log_as_details(notes: Notes) -> Iterator[None]:
    """Messages that differ only in their element are folded together."""
    logger = logging.getLogger("powsybl")
    collector = _Collector()
    propagates = logger.propagate
    level = logger.level
    logger.addHandler(collector)
    logger.setLevel(logging.WARNING)  # with no level of its own, PowSyBl sends nothing
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(collector)
        logger.setLevel(level)
        logger.propagate = propagates
    for pattern, message in collector.first.items():
        more = collector.counts[pattern] - 1
        notes.detail(f"pypowsybl: {message}" + (f" (and {more} more like it)" if more else ""))
