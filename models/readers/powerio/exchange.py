"""PSS/E, PowerModels JSON, CGMES and the other formats that powerio reads.

Its element lists are used, not `to_ppc`, which counts loads that are out of service and drops DC lines, switches,
three-winding transformers and unequal branch ends.
"""

import json
import re
from collections import defaultdict
from math import inf
from pathlib import Path
from typing import Any

import powerio

from gridverdict.models.contract.errors import InputError
from gridverdict.models.readers.assembly import Assembly, CostRow, star_impedances
from gridverdict.models.readers.powerio.psse import NO_LIMIT
from gridverdict.models.readers.tables import ISOLATED, PQ, PV, REFERENCE, Tables

Record = dict[str, Any]

_BUS_TYPES = {"PQ": PQ, "PV": PV, "REF": REFERENCE, "ISOLATED": ISOLATED}
_BOOKKEEPING = re.compile(r"PSS/E (ZONE|OWNER|INTER-AREA TRANSFER|MULTI-SECTION LINE) section")
_POWERMODELS = "powermodels-json"
_FIXED_TAP = "taps and phase shifts are held where the file has them"


def tables_from_exchange(source: Path | bytes, name: str | None = None) -> Tables:
    """`name` gives the suffix by which powerio knows the format of bytes."""
    try:
        module = powerio.parse(source, name=name)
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
    _branches(out, network, details)
    for transformer in network.transformers_3w:
        _three_winding(out, dict(transformer))
    _switches(out, network)
    _dclines(out, network)
    out.warnings += _not_modelled(network) + _findings(module.diagnostics)
    return out.tables()


def _not_modelled(network: powerio.BalancedNetwork) -> list[str]:
    found = {
        "storage": network.n_storage,
        "switches": network.n_switches if network.source_format == _POWERMODELS else 0,
        "static VAr compensators": network.n_static_var_compensators,
        "DC converters": sum(
            len(_connectivity(network, f"{kind}_converters")) for kind in ("line_commutated", "voltage_source")
        ),
        "capability curves": sum(
            "curve" in str(limits).lower() for limits in _connectivity(network, "equipment_reactive_limits")
        ),
    }
    return [f"not modelled: {kind} ({count})" for kind, count in found.items() if count]


def _buses(out: Assembly, network: powerio.BalancedNetwork, details: Record) -> None:
    # CGMES states voltage limits for each voltage level, and powerio leaves its defaults on the buses.
    levels = {number: level for level in _connectivity(network, "voltage_levels") for number in level.get("buses", [])}
    for bus, detail in zip(network.buses, details["buses"], strict=True):
        low, high = (levels.get(bus["id"], {}).get(f"{end}_voltage_limit_kv") for end in ("low", "high"))
        limits = (
            low / bus["base_kv"] if low and bus["base_kv"] else bus["vmin"],
            high / bus["base_kv"] if high and bus["base_kv"] else bus["vmax"],
        )
        name = (detail.get("name") or "").strip() or (bus["uid"] or "" if levels else "")
        out.add_bus(
            name, bus["id"], _BUS_TYPES[bus["kind"]], area=bus["area"], kv=bus["base_kv"], v=limits, angle=bus["va"]
        )
        if limits == (0.9, 1.1) and network.source_format != _POWERMODELS:
            out.note("bus", bus["id"], "the voltage limits are 0.9 and 1.1, which also stand in where a file has none")
    for load, detail in zip(network.loads, details["loads"], strict=True):
        if load["in_service"]:
            out.add_load("a load", load["bus"], load["p"], load["q"])
            if _depends_on_voltage(detail.get("voltage_model") or {}):
                out.note("bus", load["bus"], "the load's dependence on voltage is not modelled; it is taken at 1 pu")
    for shunt, detail in zip(network.shunts, details["shunts"], strict=True):
        if shunt["in_service"]:
            out.add_shunt("a shunt", shunt["bus"], shunt["g"], shunt["b"])
            if detail.get("control"):
                out.note("bus", shunt["bus"], "switched shunts are held where the file has them")


def _connectivity(network: powerio.BalancedNetwork, part: str) -> list[Record]:
    parts: Any = network.detailed_connectivity or {}
    return parts.get(part, [])


def _depends_on_voltage(model: Record) -> bool:
    if model.get("kind") == "zip":
        return any(model.get(f"{power}_constant_{part}") for power in "pq" for part in ("current", "impedance"))
    return model.get("kind") not in (None, "constant_power")


def _generators(out: Assembly, network: powerio.BalancedNetwork) -> None:
    for row, gen in enumerate(network.generators, 1):
        p = (gen["pmin"], gen["pmax"])
        q = (gen["qmin"], gen["qmax"])
        out.add_gen(gen["uid"] or "", gen["bus"], gen["in_service"], p=p, q=q, p_cost=_cost(gen["cost"]))
        if (gen["caps"][0] or 0) != (gen["caps"][1] or 0):
            out.note("gen", row, "capability curves are not modelled, only the P and Q limits")
        if network.source_format.startswith("psse") and NO_LIMIT in map(abs, (*p, *q)):
            out.note("gen", row, f"a limit is ±{NO_LIMIT:g}, PSS/E's default where none is given")
        elif inf in map(abs, (*p, *q)):
            out.note("gen", row, "a P or Q limit is not given, so there is none")
        elif gen["in_service"] and p == (0, 0) and gen["pg"]:
            out.note("gen", row, "it has an output but no P limits, so it is taken to give no MW")


def _cost(cost: Any) -> CostRow:
    return None if cost is None else [cost["model"], 0, 0, cost["ncost"], *cost["coeffs"]]


def _branches(out: Assembly, network: powerio.BalancedNetwork, details: Record) -> None:
    for row, (branch, detail) in enumerate(zip(network.branches, details["branches"], strict=True), 1):
        out.add_branch(
            (branch["name"] or "").strip() or branch["uid"] or "",
            (branch["from_id"], branch["to_id"]),
            branch["in_service"],
            z=complex(branch["r"], branch["x"]),
            shunts=(complex(branch["g_fr"], branch["b_fr"]), complex(branch["g_to"], branch["b_to"])),
            rate=branch["rate_a"],
            tap=branch["tap"],
            shift=branch["shift"],
            angles=(branch["angmin"], branch["angmax"]),
        )
        if branch["c_rating_a"]:
            out.note("branch", row, "current limits are not modelled, only MVA ratings")
        if not branch["rate_a"]:
            out.note("branch", row, "no rating is given, so the flow is not limited")
        if _is_controlled(branch["control"]):
            out.note("branch", row, _FIXED_TAP)
        if "impedance_correction" in detail.get("extras", {}):
            out.note("branch", row, "the change of impedance with the tap is not modelled")


def _is_controlled(control: Any) -> bool:
    return bool(control and control["enabled"] and control["mode"] != "fixed")


def _three_winding(out: Assembly, transformer: Record) -> None:
    name = (transformer["name"] or "").strip() or transformer["uid"]
    windings = transformer["windings"]
    extras = transformer["extras"]
    star = out.add_star_point(name, like=windings[0]["bus"])
    impedances = star_impedances(*(complex(z["r"], z["x"]) for z in transformer["z"]))
    for at, (winding, z) in enumerate(zip(windings, impedances, strict=True)):
        out.add_branch(
            f"{name} winding {at + 1}",
            (winding["bus"], star),
            transformer["in_service"] and extras.get("winding_in_service", [True] * 3)[at],
            z=z,
            shunts=(0, 0 if at else complex(transformer["mag_g"], transformer["mag_b"])),
            rate=winding["rate_a"],
            tap=winding["tap"],
            shift=winding["shift"],
        )
    if any(_is_controlled(winding.get("control")) for winding in windings):
        out.note("transformer", name, _FIXED_TAP)
    if any("impedance_correction" in key for key in extras):
        out.note("transformer", name, "the change of impedance with the tap is not modelled")


def _switches(out: Assembly, network: powerio.BalancedNetwork) -> None:
    if network.source_format == _POWERMODELS:  # left out, as in its .m files and its own optimal power flow
        return
    for switch in network.switches:
        if (ends := (switch["from_id"], switch["to_id"]))[0] != ends[1]:
            out.add_branch(f"switch {switch['uid']}", ends, switch["closed"], z=0, rate=switch["thermal_rating"] or 0)


def _dclines(out: Assembly, network: powerio.BalancedNetwork) -> None:
    for row, line in enumerate(network.hvdc, 1):
        p, q_from, q_to = (
            (float(line[low]), float(line[high]))
            for low, high in (("pmin", "pmax"), ("qminf", "qmaxf"), ("qmint", "qmaxt"))
        )
        out.add_dcline(
            line.get("uid") or "",
            (line["from"], line["to"]),
            line["in_service"],
            p=p,
            q_from=q_from,
            q_to=q_to,
            loss=(line["loss0"], line["loss1"]),
            cost=_cost(line.get("cost")),
        )
        if network.source_format.startswith("psse"):
            out.note("dcline", row, "converters are not modelled; the flow may be anything up to its set point")


def _findings(diagnostics: list[powerio.Diagnostic]) -> list[str]:
    """What powerio dropped or filled in, with messages that differ only in their element folded together."""
    alike: dict[str, list[str]] = defaultdict(list)
    for finding in diagnostics:
        if finding.severity in ("error", "warning") and not _BOOKKEEPING.match(finding.message):
            message = finding.message.partition(": preserved only")[0]
            alike[re.sub(r"`[^`]*`|\S*\d\S*", "", message)].append(message)
    return [first + (f" (and {len(rest)} more like it)" if rest else "") for first, *rest in alike.values()]
