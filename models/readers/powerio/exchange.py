"""PSS/E, PowerModels JSON and the other formats that powerio reads.

Its element lists are used, not `to_ppc`, which counts loads that are out of service and drops DC lines, switches,
three-winding transformers and unequal branch ends.
"""

import json
import re
from collections import defaultdict
from itertools import count
from math import inf, nan
from pathlib import Path
from typing import Any

import powerio

from gridverdict.models.contract.errors import InputError
from gridverdict.models.readers.assembly import (
    DEFAULT_VOLTAGE,
    FIXED_SHUNT,
    NO_CURVE,
    REMOTE_CONTROL,
    UNKNOWN,
    Assembly,
    Running,
)
from gridverdict.models.readers.notes import Rank
from gridverdict.models.readers.powerio.psse import NO_LIMIT, Raw, wind_machine
from gridverdict.models.readers.powerio.psse_devices import add_devices
from gridverdict.models.readers.powerio.records import POWERMODELS, WITH_IDS, Record, cost_row, label_of
from gridverdict.models.readers.powerio.series import add_branches, add_dclines, add_switches, add_three_winding
from gridverdict.models.readers.tables import ISOLATED, PQ, PV, REFERENCE, Label, Tables

_BUS_TYPES = {"PQ": PQ, "PV": PV, "REF": REFERENCE, "ISOLATED": ISOLATED}
_BOOKKEEPING = re.compile(r"PSS/E (ZONE|OWNER|INTER-AREA TRANSFER|MULTI-SECTION LINE|SUBSTATION) section")
_RAMPS = slice(6, 9)  # of a generator's `caps`


def tables_from_exchange(source: Path | bytes | str | Raw, name: str | None = None) -> Tables:
    """`name` gives the suffix by which powerio knows the format of what is no path."""
    raw = source if isinstance(source, Raw) else Raw(source if isinstance(source, str) else "", {}, (False, False))
    try:
        module = powerio.parse(source if isinstance(source, Path | bytes) else raw.text.encode(), name=name)
    except (powerio.PowerIOError, OSError) as error:
        raise InputError(re.sub(r"^[A-Z_.]+: ", "", str(error))) from None
    network = module.value
    if not isinstance(network, powerio.BalancedNetwork):
        raise InputError(f"this holds a {type(network).__name__}, and only a single balanced network can be read")
    # Names, load models and controls are only in the serialised form.
    details = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    out = Assembly(network.base_mva)
    _buses(out, network, details)
    _generators(out, network)
    add_branches(out, network, details, raw.rated_by_current)
    for transformer in network.transformers_3w:
        add_three_winding(out, network, dict(transformer), raw.rated_by_current[0])
    add_switches(out, network, raw.rated_by_current[1])
    add_dclines(out, network)
    for remark in _not_modelled(network):
        out.notes.caveat(remark)
    modelled = add_devices(out, raw.sections) if raw.sections else set()
    for finding in _findings(module.diagnostics):
        if not any(f"PSS/E {section} section" in finding for section in modelled):
            out.notes.add(Rank.DETAIL if network.source_format in WITH_IDS else Rank.CAVEAT, finding)
    return out.tables()


def _not_modelled(network: powerio.BalancedNetwork) -> list[str]:
    found = {
        "storage": network.n_storage,
        "switches": network.n_switches if network.source_format == POWERMODELS else 0,
        "static VAr compensators": network.n_static_var_compensators,
        "DC converters": sum(
            len(_connectivity(network, f"{kind}_converters")) for kind in ("line_commutated", "voltage_source")
        ),
        "capability curves": sum(
            "curve" in str(limits).lower() for limits in _connectivity(network, "equipment_reactive_limits")
        ),
    }
    return [f"not modelled: {kind} ({number})" for kind, number in found.items() if number]


def _buses(out: Assembly, network: powerio.BalancedNetwork, details: Record) -> None:
    # CGMES states voltage limits for each voltage level, and powerio leaves its defaults on the buses.
    levels = {number: level for level in _connectivity(network, "voltage_levels") for number in level.get("buses", [])}
    for bus, detail in zip(network.buses, details["buses"], strict=True):
        low, high = (levels.get(bus["id"], {}).get(f"{end}_voltage_limit_kv") for end in ("low", "high"))
        limits = (
            low / bus["base_kv"] if low and bus["base_kv"] else bus["vmin"],
            high / bus["base_kv"] if high and bus["base_kv"] else bus["vmax"],
        )
        place = detail.get("location") or {}
        out.add_bus(
            Label(bus["uid"] if network.source_format in WITH_IDS else None, detail.get("name")),
            bus["id"],
            _BUS_TYPES[bus["kind"]],
            area=bus["area"],
            kv=bus["base_kv"],
            v=limits,
            angle=bus["va"],
            solved=(bus["vm"], bus["va"]),
            position=(place["x"], place["y"]) if place else UNKNOWN,
        )
        if limits == DEFAULT_VOLTAGE and network.source_format != POWERMODELS:
            remark = "the voltage limits are 0.9 and 1.1, which also stand in where a file has none"
            out.notes.caveat(remark, "bus", bus["id"])
    for load, detail in zip(network.loads, details["loads"], strict=True):
        out.add_load(label_of(network, detail, load["bus"]), load["bus"], load["p"], load["q"], load["in_service"])
        if load["in_service"] and _depends_on_voltage(detail.get("voltage_model") or {}):
            remark = "the load's dependence on voltage is not modelled; it is taken at 1 pu"
            out.notes.caveat(remark, "bus", load["bus"])
    for shunt, detail in zip(network.shunts, details["shunts"], strict=True):
        if shunt["in_service"]:
            out.add_shunt("a shunt", shunt["bus"], shunt["g"], shunt["b"])
            if detail.get("control"):
                out.notes.caveat(FIXED_SHUNT, "bus", shunt["bus"])


def _connectivity(network: powerio.BalancedNetwork, part: str) -> list[Record]:
    parts: Any = network.detailed_connectivity or {}
    return parts.get(part, [])


def _depends_on_voltage(model: Record) -> bool:
    if model.get("kind") == "zip":
        return any(model.get(f"{power}_constant_{part}") for power in "pq" for part in ("current", "impedance"))
    return model.get("kind") not in (None, "constant_power")


def _generators(out: Assembly, network: powerio.BalancedNetwork) -> None:
    properties = {
        each["component"]["local_id"]: each.get("properties") or {}
        for each in _connectivity(network, "component_metadata")
        if each["component"]["component_type"] == "generator"
    }
    machines: dict[int, set[str]] = defaultdict(set)
    for row, gen in enumerate(network.generators, 1):
        own = properties.get(gen["uid"], {})
        p = (gen["pmin"], gen["pmax"])
        q, q_per_p = wind_machine(own, gen["pg"], out.notes, row) or ((gen["qmin"], gen["qmax"]), nan)
        remote = gen["regulated_bus"] not in (None, gen["bus"])
        ramps = [ramp or 0 for ramp in gen["caps"][_RAMPS]]
        running = Running(gen["pg"], nan if remote else gen["vg"], (gen["pg"], gen["qg"]), ramps)
        # powerio leaves out an id that is the lowest number still free at its bus.
        machine = own.get("psse_eqid") or next(str(n) for n in count(1) if str(n) not in machines[gen["bus"]])
        machines[gen["bus"]].add(machine.strip())
        label = label_of(network, gen, gen["bus"], circuit=machine)
        cost = cost_row(gen["cost"])
        out.add_gen(label, gen["bus"], gen["in_service"], p=p, q=q, running=running, q_per_p=q_per_p, p_cost=cost)
        if remote:
            out.notes.warn(REMOTE_CONTROL, "gen", row)
        if (gen["caps"][0] or 0) != (gen["caps"][1] or 0):
            out.notes.caveat(NO_CURVE, "gen", row)
        if network.source_format.startswith("psse") and NO_LIMIT in map(abs, (*p, *q)):
            out.notes.caveat(f"a limit is ±{NO_LIMIT:g}, PSS/E's default where none is given", "gen", row)
        elif inf in map(abs, (*p, gen["qmin"], gen["qmax"])):
            out.notes.warn("a P or Q limit is not given, so there is none", "gen", row)
        elif gen["in_service"] and p == (0, 0) and gen["pg"]:
            out.notes.caveat("it has an output but no P limits, so it is taken to give no MW", "gen", row)


def _findings(diagnostics: list[powerio.Diagnostic]) -> list[str]:
    """What powerio dropped or filled in, with messages that differ only in their element folded together."""
    alike: dict[str, list[str]] = defaultdict(list)
    for finding in diagnostics:
        if finding.severity in ("error", "warning") and not _BOOKKEEPING.match(finding.message):
            message = finding.message.partition(": preserved only")[0]
            alike[re.sub(r"`[^`]*`|\S*\d\S*", "", message)].append(message)
    return [first + (f" (and {len(rest)} more like it)" if rest else "") for first, *rest in alike.values()]
