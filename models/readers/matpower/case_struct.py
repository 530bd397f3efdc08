"""MATPOWER's case struct, whether it came from an .m file, a .mat file or a PYPOWER dict."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridverdict.models.contract.errors import InputError
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.readers.assembly import DEFAULT_VOLTAGE, is_solved
from gridverdict.models.readers.notes import Notes, listed
from gridverdict.models.readers.tables import ISOLATED, Branch, Bus, DcLine, Gen, Label, SolvedState, Tables

MODELLED_FIELDS = {"baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost"}
# Labels, and the results of an earlier solve.
_HARMLESS = {"version", "name", "areas", "gentype", "genfuel", "f", "et", "success", "iterations", "order", "om", "x"}
_HARMLESS |= {"mu", "var", "lin", "nle", "nli", "nln", "qdc", "cost", "raw", "g", "dg", "df", "d2f"}
_FLOW_COLUMNS = 4  # PF, QF, PT and QT, which a solve adds to the branch table
_LABEL_ENDINGS = ("_name", "_names", "_coords", "_geo")
_MEANINGS = {
    "storage": "storage",
    "switch": "switches",
    "ne_branch": "candidate branches",
    "reserves": "reserve requirements",
    "if": "interface flow limits",
    "softlims": "soft limits",
    "branch_currents": "current limits",
    "branch_oltc_pst": "ranges of taps and phase shifters",
    "userfcn": "user callbacks",
    **dict.fromkeys(("dcpol", "dcbus", "dcconv", "dcbranch", "busdc", "convdc", "branchdc"), "meshed DC grids"),
    **dict.fromkeys(("A", "l", "u"), "user constraints"),
    **dict.fromkeys(("N", "H", "Cw", "fparm"), "user costs"),
    **dict.fromkeys(("z0", "zl", "zu"), "user variables"),
    **dict.fromkeys(("bus3p", "line3p", "xfmr3p", "load3p", "gen3p", "shunt3p", "buslink", "lc"), "three-phase parts"),
}


def tables_from_struct(case: Mapping[str, Any]) -> Tables:
    if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if case.get(name) is None]:
        raise InputError(f"this is not a MATPOWER case: it has no {listed('field', missing)}")
    base = _matrix(case, "baseMVA", 1)
    if base.size != 1:
        raise InputError("baseMVA must be one number")
    gen = _matrix(case, "gen", Gen.PMIN + 1)
    branch = _matrix(case, "branch", Branch.STATUS + 1)
    bus = _matrix(case, "bus", len(Bus))
    notes = _not_modelled(case)
    unset = ~bus[:, [Bus.VMIN, Bus.VMAX]].any(axis=1) & (bus[:, Bus.TYPE] != ISOLATED)  # as PowSyBl exports them
    bus[unset, Bus.VMIN], bus[unset, Bus.VMAX] = DEFAULT_VOLTAGE
    notes.caveat(
        "both voltage limits are 0, so {} and {} stand in".format(*DEFAULT_VOLTAGE), "bus", *bus[unset, Bus.NUMBER]
    )
    has_flows = bool(np.nan_to_num(branch[:, len(Branch) : len(Branch) + _FLOW_COLUMNS]).any())
    state = SolvedState(bus[:, Bus.VM], bus[:, Bus.VA], gen[:, Gen.PG], gen[:, Gen.QG], stated=has_flows)
    if str(case.get("version")).strip("[]'") in ("1", "1.", "1.0"):  # version 1 has results in later columns
        gen = gen[:, : Gen.PC1]
        branch = branch[:, : Branch.ANGMIN]
    if branch.shape[1] <= Branch.ANGMAX:
        unlimited = np.tile([-360.0, 360.0], (len(branch), 1))
        branch = np.hstack([branch, unlimited[:, branch.shape[1] - Branch.ANGMIN :]])
    return Tables(
        base_mva=base.item(),
        bus=bus,
        gen=gen,
        branch=branch,
        gencost=_matrix(case, "gencost", 0),
        dcline=_matrix(case, "dcline", len(DcLine)),
        dclinecost=_matrix(case, "dclinecost", 0),
        solved=state if is_solved(state.vm, state.va) else None,
        labels={kind: _labels(case.get(f"{kind}_name")) for kind in ("bus", "gen", "branch", "dcline")},
        notes=notes,
    )


def _matrix(case: Mapping[str, Any], name: str, columns: int) -> Floats:
    """A float copy, so that integer tables scale properly and the caller's own stay as they are."""
    rows = [] if case.get(name) is None else case[name]
    try:
        if name.endswith("cost") and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
            width = max(map(len, rows), default=0)
            rows = [row + [np.nan] * (width - len(row)) for row in rows]
        if np.iscomplexobj(rows):  # pandapower makes such tables
            rows = np.real_if_close(rows).tolist()
        table = np.array(rows, dtype=float, ndmin=2)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a table of real numbers whose rows are equally long") from None
    if not table.size:
        return np.zeros((0, columns))
    if table.ndim != 2:
        raise InputError(f"{name} must be a table, and has {table.ndim} dimensions")
    if table.shape[1] < columns:
        raise InputError(f"{name} has {table.shape[1]} columns, and needs at least {columns:d}")
    return table


def _labels(cells: Any) -> list[Label]:
    rows = cells if isinstance(cells, list) or (isinstance(cells, np.ndarray) and cells.ndim) else []
    return [Label(name=str(row[0] if isinstance(row, list | np.ndarray) and len(row) else row)) for row in rows]


def _not_modelled(case: Mapping[str, Any]) -> Notes:
    found: dict[str, list[str]] = {}
    for key, value in case.items():
        name = str(key)
        empty = value is None or getattr(value, "shape", (1,))[:1] == (0,) or (isinstance(value, list) and not value)
        if not (name in MODELLED_FIELDS or name in _HARMLESS or name.endswith(_LABEL_ENDINGS) or empty):
            found.setdefault(_MEANINGS.get(name, "other data"), []).append(name)
    notes = Notes()
    for meaning, names in found.items():
        notes.caveat(f"not modelled: {meaning} ({', '.join(names)})")
    return notes
