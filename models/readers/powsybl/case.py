"""A CGMES, XIIDM or UCTE case, as its reference reader imports it."""

from collections import Counter
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

from gridverdict.models.contract.errors import InputError
from gridverdict.models.readers.assembly import Assembly
from gridverdict.models.readers.build import build_grid
from gridverdict.models.readers.notes import Notes
from gridverdict.models.readers.powerio.exchange import tables_from_exchange
from gridverdict.models.readers.powsybl.branches import BranchReader
from gridverdict.models.readers.powsybl.buses import BusReader
from gridverdict.models.readers.powsybl.files import UCTE, Files, archive, network_files
from gridverdict.models.readers.powsybl.injections import InjectionReader
from gridverdict.models.readers.powsybl.network import Network
from gridverdict.models.readers.powsybl.numbering import renumbered
from gridverdict.models.readers.self_check import SelfCheck, self_check
from gridverdict.models.readers.tables import Load, Tables
from gridverdict.models.readers.validate import validate

_BASE_MVA = 100.0  # these formats have none of their own
_NOT_MODELLED = {"voltage_angle_limits": "limits on voltage angles", "dc_nodes": "nodes of a detailed DC grid"}


def tables_from_powsybl(path: Path) -> Tables:
    """powerio reads the case too: it gives the elements their numbers, and stands in where pypowsybl refuses."""
    former = None if path.suffix.lower() in UCTE else _as_powerio_reads(path)
    try:
        files = network_files(path)
        return _usable(files, former or _numbering_when_clean(files) or Assembly(_BASE_MVA).tables())
    except InputError as error:
        if former is None:
            raise
        former.notes.caveat(f"read by powerio, which leaves out motors, equivalents and most limits, because {error}")
        return former


def _numbering_when_clean(files: Files) -> Tables | None:
    """An encoding or a way of packing that powerio refuses must not change the numbers."""
    if "case.xiidm" in files:
        return _as_powerio_reads(files["case.xiidm"], "case.xiidm")
    return _as_powerio_reads(archive(files).getvalue(), "case.zip") if "case_000.xml" in files else None


def _as_powerio_reads(source: Path | bytes, name: str | None = None) -> Tables | None:
    try:
        return tables_from_exchange(source, name)
    except InputError:
        return None


def _usable(files: Files, former: Tables) -> Tables:
    try:
        tables = _imported(files, former)
    except InputError:
        raise
    except (ArithmeticError, LookupError, ValueError) as error:
        raise InputError(f"what pypowsybl imports cannot be used ({type(error).__name__}: {error})") from None
    validate(tables)
    return tables


def _imported(files: Files, former: Tables) -> Tables:
    """CGMES does not say where a transformer's magnetising admittance is, so a solved state may overrule pypowsybl."""
    notes = Notes()
    network = Network(files, notes)
    _note_omissions(network, notes)
    tables = _tables(network, notes, former, split_shunts=False)
    if network.is_cgmes and (check := _self_check(tables)) and not check.balanced:
        split = _tables(network, notes, former, split_shunts=True)
        if (better := _self_check(split)) and better.balanced:
            split.notes.warn(
                "half of each transformer's magnetising admittance is at each end, as the solved state shows"
            )
            return split
    return tables


def _self_check(tables: Tables) -> SelfCheck | None:
    return self_check(build_grid("", replace(tables, notes=Notes())), tables)


def _tables(network: Network, notes: Notes, former: Tables, *, split_shunts: bool) -> Tables:
    out = Assembly(former.base_mva)
    out.notes = deepcopy(notes)
    buses = BusReader(network, out)
    boundaries = BranchReader(network, out, buses, split_shunts=split_shunts).add_all()
    InjectionReader(network, out, buses).add_all(boundaries)
    buses.mark_references()
    tables = renumbered(out.tables(), former, by_key=network.is_cgmes)
    infeed = [label.quoted for label, load in zip(tables.labels["load"], tables.load, strict=True) if load[Load.P] < 0]
    remark = "infeed that counts as negative load, so events for its bus, its area or the total include it"
    tables.notes.warn(remark, "load", *infeed)
    return tables


def _note_omissions(network: Network, notes: Notes) -> None:
    profiles = network.profiles
    imported = {row["id"] for row in network["identifiables"]} | {row["alias"] for row in network["aliases"]}
    imported |= {line.get("CGMES.EquivalentInjection") for line in network["boundary_lines"]}
    lost = Counter(
        kind
        for mrid, kind in profiles.equipment.items()
        if mrid not in imported and mrid not in profiles.out_of_service
    )
    for kind, count in sorted(lost.items()):
        notes.caveat(f"not modelled: {count} of the set's {kind} objects, which pypowsybl does not import")
    for table, meaning in _NOT_MODELLED.items():
        if network[table]:
            notes.caveat(f"not modelled: {meaning} ({len(network[table])})")
    if profiles.voltage_dependent:
        notes.caveat("the loads' dependence on voltage is not modelled; their power is constant")
    if any(row["enabled"] for row in network.extension("hvdcAngleDroopActivePowerControl")):
        notes.caveat("not modelled: DC lines' emulation of AC lines")
