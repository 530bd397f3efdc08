"""Cases known by name: PYPOWER's, and the five infeasible instances of Gambella, Marecek and Mevissen."""

from importlib import import_module

from gridverdict.models.readers.matpower.case_struct import tables_from_struct
from gridverdict.models.readers.tables import Bus, Gen, Tables

_PYPOWER = (
    "case6ww",
    "case9",
    "case9Q",
    "case14",
    "case24_ieee_rts",
    "case30",
    "case30Q",
    "case30pwl",
    "case39",
    "case57",
    "case118",
    "case300",
)
_PAPER = ("case9-P70", "case14-P70", "case14-V40", "case14-Q80", "case118-P60")
BUILT_IN_CASES = _PYPOWER + _PAPER


def built_in_name(text: str) -> str | None:
    return next((name for name in BUILT_IN_CASES if name.lower() == text.strip().lower()), None)


def built_in_tables(name: str) -> Tables:
    stock, _, change = name.partition("-")
    tables = tables_from_struct(getattr(import_module(f"pypower.{stock}"), stock)())
    match change:
        case "P70":
            tables.gen[:, [Gen.PMAX, Gen.PMIN]] *= (0.3, 1.7)
        case "P60":
            tables.gen[:, [Gen.PMAX, Gen.PMIN]] *= (0.4, 1.6)
        case "Q80":
            tables.gen[:, [Gen.QMAX, Gen.QMIN]] *= 0.2
        case "V40":
            tables.bus[:, [Bus.VMIN, Bus.VMAX]] = (0.988, 1.012)
    return tables
