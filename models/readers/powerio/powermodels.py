"""Checks PowerModels JSON before powerio reads it, as powerio takes whatever is missing or not a number as 0."""

import math
from typing import Any

from gridverdict.models.contract.errors import InputError
from gridverdict.models.readers.tables import Label, Tables

_REQUIRED = {
    "bus": ("bus_i", "bus_type", "vmin", "vmax"),
    "load": ("load_bus", "pd", "qd"),
    "shunt": ("shunt_bus", "gs", "bs"),
    "gen": ("gen_bus",),
    "branch": ("f_bus", "t_bus", "br_r", "br_x"),
    "dcline": ("f_bus", "t_bus"),
}
# Julia writes an infinite limit as null.
_LIMITS = {"pmin", "pmax", "qmin", "qmax", "rate_a", "angmin", "angmax"}
_CURRENTS = {"c_rating_a", "c_rating_c"}
_LIMITS |= _CURRENTS | {"pminf", "pmaxf", "qminf", "qmaxf", "qmint", "qmaxt"}
_OPTIONAL = {"status", "gen_status", "br_status", "tap", "shift", "g_fr", "b_fr", "g_to", "b_to", "loss0", "loss1"}
_KNOWN_TABLES = {*_REQUIRED, "storage", "switch", "areas"}


def is_powermodels(document: Any) -> bool:
    return isinstance(document, dict) and (isinstance(document.get("bus"), dict) or "nw" in document)


def repair_powermodels(document: dict[str, Any]) -> None:
    """Puts the document, in place, into the form that powerio reads faithfully."""
    if "nw" in document:
        raise InputError("this is a PowerModels multinetwork; save one of its networks by itself")
    document["baseMVA"] = _number("the case", "baseMVA", document.get("baseMVA"))
    for kind, required in _REQUIRED.items():
        table = document.get(kind) or {}
        if not (isinstance(table, dict) and all(isinstance(element, dict) for element in table.values())):
            raise InputError(f"{kind} must be an object that holds one object for each element")
        for key, element in table.items():
            _repair_element(f"{kind} {key}", element, required)
    full_turn = math.tau if document.get("per_unit", True) else 360
    for branch in (document.get("branch") or {}).values():
        for field in branch.keys() & _CURRENTS:  # the one figure that powerio leaves in per unit
            branch[field] = (branch[field] or 0) * (document["baseMVA"] if document.get("per_unit", True) else 1)
        for field, unlimited in (("angmin", -2 * full_turn), ("angmax", 2 * full_turn)):
            branch[field] = unlimited if branch.get(field) is None else branch[field]


def annotate_powermodels(document: dict[str, Any], tables: Tables) -> None:
    """Adds what powerio does not pass on: each element's index and name, and the tables that were left out."""
    for kind in ("gen", "branch", "dcline", "load"):
        table = document.get(kind) or {}
        keys = sorted(table, key=lambda key: table[key].get("index", int(key) if key.isdecimal() else math.inf))
        if len(keys) == len(tables.labels[kind]):
            tables.labels[kind] = [Label(f"{kind}:{key}", str(table[key].get("name") or "")) for key in keys]
        if kind in ("gen", "branch") and set(table) != {str(row + 1) for row in range(len(table))}:
            tables.notes.warn(f"the {kind} indices have gaps; events count rows from 1, as gridverdict inspect shows")
    for name, table in document.items():
        if isinstance(table, dict) and table and name not in _KNOWN_TABLES:
            tables.notes.caveat(f"not modelled: the {name} table")
    if tables.solved:  # its vm and va are usually a MATPOWER case's starting point
        tables.solved = tables.solved._replace(stated=False)


def _repair_element(name: str, element: dict[str, Any], required: tuple[str, ...]) -> None:
    for field in (*required, *sorted(element.keys() & {"index", "model", "ncost", *_OPTIONAL, *_LIMITS})):
        value = element.get(field)
        unlimited = field in _LIMITS and value in (None, math.inf, -math.inf)
        element[field] = None if unlimited else _number(name, field, value)
    if isinstance(element.get("cost"), list):
        element["cost"] = [_number(name, "cost", value) for value in element["cost"]]


def _number(name: str, field: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name}: {field} " + ("is missing" if value is None else f"is {value!r}, not a number"))
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
