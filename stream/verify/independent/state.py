"""The case after events. Each value is that of its newest reading, and the later arrival wins a tie."""

import math
from fractions import Fraction
from typing import Any

from gridverdict.models.contract.update import BusLoad, Update
from gridverdict.stream.verify.independent.case import Case

_FIELDS = {
    "in_service": "on", "p_mw": "p", "vm_pu": "vm", "startable": "startable", "ramp_mw_per_min": "ramp",
    "p_min_mw": "p_min", "p_max_mw": "p_max", "q_min_mvar": "q_min", "q_max_mvar": "q_max", "rate_mva": "rate",
}  # fmt: skip
_CANCELLED = 1e-9  # loads that sum to less than this share of their sizes have no total to scale
_NEVER = (-math.inf, None)

Readings = dict[tuple[str, int, str], tuple[float, Any]]  # by kind, number and field: the time and the value


class State:
    """The newest reading of everything that events have set. It is given only events that were not rejected."""

    def __init__(self, case: Case) -> None:
        self._file = case
        self._readings: Readings = {}

    def export(self) -> Readings:
        return dict(self._readings)

    def restore(self, readings: Readings) -> None:
        self._readings = dict(readings)

    def apply(self, update: Update, time: float) -> None:
        buses = self._file.buses
        if update.total_p_mw is not None:
            self._scale(list(buses), update.total_p_mw, time)
        for area in update.areas or ():
            self._scale([number for number, bus in buses.items() if bus.area == area.area], area.p_mw, time)
        for load in sorted(update.loads or (), key=lambda load: load.load is not None):
            self._load(load, time)
        for kind, items in (("gen", update.generators), ("branch", update.branches), ("dcline", update.dclines)):
            for item in items or ():
                number = self._file.number(kind, getattr(item, kind))
                for name, field in _FIELDS.items():
                    if (value := getattr(item, name, None)) is not None:
                        self._read(kind, number, field, (value or math.inf) if field == "rate" else value, time)

    def case(self) -> Case:
        case = self._file.copy()
        singles: dict[tuple[int, str], dict[int, Fraction]] = {}
        for (kind, number, field), (_, value) in self._readings.items():
            if kind == "load":
                singles.setdefault((case.loads[number].bus, field), {})[number] = value
            else:
                case.change(kind, number, **{field: value})
        for (bus, field), read in singles.items():
            # The bus's loads share its change from the file by their sizes. One that was read since replaces its share.
            own = {number: getattr(case.loads[number], field) for number in case.loads_at.get(bus, ())}
            whole = getattr(case.buses[bus], field)
            change = whole - getattr(self._file.buses[bus], field)
            size = sum(map(abs, own.values()))
            for number, value in read.items():
                whole += value - own[number] - change * (abs(own[number]) / size if size else Fraction(1, len(own)))
            case.change("bus", bus, **{field: whole})
        return case

    def _scale(self, numbers: list[int], total: float, time: float) -> None:
        buses = [self._file.buses[number] for number in numbers]
        own = sum((bus.p_load for bus in buses), Fraction(0))
        factor = Fraction(total) / own if abs(own) > _CANCELLED * sum(abs(bus.p_load) for bus in buses) else 1
        for number, bus in zip(numbers, buses, strict=True):
            self._read("bus", number, "p_load", bus.p_load * factor, time)
            self._read("bus", number, "q_load", bus.q_load * factor, time)

    def _load(self, load: BusLoad, time: float) -> None:
        kind = "bus" if load.load is None else "load"
        number = self._file.number(kind, getattr(load, kind))
        own = self._file.table(kind)[number]
        q = own.q_load
        if load.p_mw is not None:
            self._read(kind, number, "p_load", Fraction(load.p_mw), time)
            q *= Fraction(load.p_mw) / own.p_load if own.p_load else 1
        self._read(kind, number, "q_load", q if load.q_mvar is None else Fraction(load.q_mvar), time)

    def _read(self, kind: str, number: int, field: str, value: Any, time: float) -> None:
        """A bus's reading counts as one of each of its single loads too."""
        readings = self._readings
        newest = readings.get((kind, number, field), _NEVER)[0]
        if kind == "load":
            newest = max(newest, readings.get(("bus", self._file.loads[number].bus, field), _NEVER)[0])
        if time < newest:
            return
        readings[kind, number, field] = (time, value)
        for single in self._file.loads_at.get(number, ()) if kind == "bus" else ():
            if readings.get(("load", single, field), _NEVER)[0] <= time:
                readings.pop(("load", single, field), None)
