"""PSS/E's converters and static compensators, which powerio leaves out or reads without their reactive power."""

from math import cos, nan, pi, radians, sqrt
from typing import Any

from gridverdict.models.contract.errors import InputError
from gridverdict.models.readers.assembly import COMPENSATOR, HELD_DC, Assembly, Running
from gridverdict.models.readers.powerio.psse import NO_LIMIT, Sections
from gridverdict.models.readers.tables import Label

Record = list[str]

_HOLDS_DC_VOLTAGE = 1  # a converter's TYPE
_HOLDS_POWER = 2
_HOLDS_POWER_FACTOR = 2  # its MODE
_BRIDGE = 3 * sqrt(2) / pi  # a six-pulse bridge's DC voltage at no load, over the AC voltage that feeds it
_OVERLAP = radians(60)  # with the largest firing angle, it gives the power factor where a file has no better data


def add_devices(out: Assembly, sections: Sections) -> set[str]:
    """Returns the sections that are modelled whole."""
    done = set()
    lines = sections.get("VSC DC LINE", [])
    if len(lines) % 3 == 0:
        for at in range(0, len(lines), 3):
            _vsc_line(out, *lines[at : at + 3])
        done.add("VSC DC LINE")
    devices = sections.get("FACTS DEVICE", [])
    shunts = [device for device in devices if not _number(device, 2)]
    for device in shunts:
        _compensator(out, device)
    return done | ({"FACTS DEVICE"} if len(shunts) == len(devices) else set())


def commutation_q(line: Any, end: str, p: float, vm: float) -> float:
    """The Q that a line-commutated converter injects, which is negative."""
    # NB, ANMX, ANMN, RC, XC, EBAS, TR, TAP
    converter = line["extras"].get(f"psse_dc_{end}_tail", [])
    no_load = (
        _BRIDGE
        * _number(converter, 0)
        * _number(converter, 5)
        * vm
        * _number(converter, 6, 1)
        / (_number(converter, 7, 1) or 1)
    )
    dc_kv = line["extras"].get("psse_dc_vschd", 0)
    factor = (
        dc_kv / no_load if 0 < dc_kv <= no_load else (cos(radians(min(_number(converter, 1), 90))) + cos(_OVERLAP)) / 2
    )
    return -abs(p) * sqrt(1 - factor**2) / factor


def _compensator(out: Assembly, device: Record) -> None:
    # NAME, I, J, MODE, PDES, QDES, VSET, SHMX
    name = _text(device)
    bus = int(_number(device, 1))
    on = _number(device, 3, 1) > 0
    most = _number(device, 7, NO_LIMIT)
    running = Running(0, _number(device, 6, 1), (0, nan))
    out.add_gen(Label(f"{bus}:{name}", name), bus, on, p=(0, 0), q=(-most, most), running=running)
    if on:
        out.notes.caveat(COMPENSATOR, "gen", out.count("gen"))


def _vsc_line(out: Assembly, line: Record, *converters: Record) -> None:
    # NAME, MDC, RDC; then twice IBUS, TYPE, MODE, DCSET, ACSET, ALOSS, BLOSS, MINLOSS, SMAX, IMAX, PWF, MAXQ, MINQ
    kinds = [_number(converter, 1) for converter in converters]
    fed = [
        _number(converter, 3) if kind == _HOLDS_POWER else nan
        for converter, kind in zip(converters, kinds, strict=True)
    ]
    on = _number(line, 1, 1) > 0 and all(kinds) and _HOLDS_POWER in kinds
    if not on:
        fed = [0, 0]
    elif _HOLDS_DC_VOLTAGE in kinds:
        slack = kinds.index(_HOLDS_DC_VOLTAGE)
        kiloamperes = abs(fed[1 - slack]) / (_number(converters[slack], 3) or nan)
        fed[slack] = (
            -fed[1 - slack] - _number(line, 2) * kiloamperes**2 - sum(_loss(each, kiloamperes) for each in converters)
        )
    (sent, rectifier), (received, inverter) = sorted(zip(fed, converters, strict=True), key=lambda pair: pair[0])
    (q_from, now_from), (q_to, now_to) = _reactive(rectifier, sent), _reactive(inverter, received)
    ends = int(_number(rectifier, 0)), int(_number(inverter, 0))
    label = Label(f"{int(_number(converters[0], 0))}:{int(_number(converters[1], 0))}:{_text(line)}", _text(line))
    loss = (-sent - received, 0)
    out.add_dcline(
        label, ends, on, p=(-sent, -sent), q_from=q_from, q_to=q_to, loss=loss, flow=(-sent, now_from, now_to)
    )
    if on:
        out.notes.caveat(HELD_DC, "dcline", out.count("dcline"))


def _loss(converter: Record, kiloamperes: float) -> float:
    kilowatts = _number(converter, 5) + _number(converter, 6) * kiloamperes * 1000
    return max(kilowatts, _number(converter, 7)) / 1000


def _reactive(converter: Record, p: float) -> tuple[tuple[float, float], float]:
    """Its range, and its present value if the file tells that."""
    factor = _number(converter, 4, 1)
    if _number(converter, 2, 1) != _HOLDS_POWER_FACTOR or not 0 < abs(factor) <= 1:
        return (_number(converter, 12, -NO_LIMIT), _number(converter, 11, NO_LIMIT)), nan
    q = p * sqrt(1 - factor**2) / factor
    return (q, q), q


def _text(record: Record) -> str:
    return record[0].strip("'\" ") if record else ""


def _number(record: Record, at: int, default: float = 0) -> float:
    try:
        return float(record[at]) if at < len(record) and record[at] else default
    except ValueError:
        raise InputError(f"the record {', '.join(record[:3])}: field {at + 1} is {record[at]}, not a number") from None
