"""powerio's branches, transformers, switches and DC lines."""

from math import inf
from typing import Any

import powerio

from gridverdict.models.readers.assembly import (
    FIXED_TAP,
    HELD_DC,
    NO_RATING,
    TWO_KINDS_OF_LIMIT,
    Assembly,
    Rating,
    star_impedances,
)
from gridverdict.models.readers.powerio.psse_devices import commutation_q
from gridverdict.models.readers.powerio.records import POWERMODELS, Record, cost_row, label_of


def add_branches(
    out: Assembly, network: powerio.BalancedNetwork, details: Record, by_current: tuple[bool, bool]
) -> None:
    for row, (branch, detail) in enumerate(zip(network.branches, details["branches"], strict=True), 1):
        rating = Rating(branch["rate_a"], branch["rate_c"], by_current[0] if branch["tap"] else by_current[1])
        if (current := branch["c_rating_a"]) and network.source_format == POWERMODELS:
            if rating.normal:
                out.notes.caveat(TWO_KINDS_OF_LIMIT, "branch", row)
            if current < (rating.normal or inf):
                rating = Rating(current, branch["c_rating_c"] or 0, is_current=True)
        elif current:
            out.notes.caveat("current limits are not modelled, only MVA ratings", "branch", row)
        out.add_branch(
            label_of(network, detail, branch["from_id"], branch["to_id"]),
            (branch["from_id"], branch["to_id"]),
            (branch["in_service"], branch["in_service"]),
            z=complex(branch["r"], branch["x"]),
            shunts=(complex(branch["g_fr"], branch["b_fr"]), complex(branch["g_to"], branch["b_to"])),
            rating=rating,
            tap=branch["tap"],
            shift=branch["shift"],
            angles=(branch["angmin"], branch["angmax"]),
        )
        if not rating.normal:
            out.notes.warn(NO_RATING, "branch", row)
        if _is_controlled(branch["control"]):
            out.notes.caveat(FIXED_TAP, "branch", row)
        if "impedance_correction" in detail.get("extras", {}):
            out.notes.caveat("the change of impedance with the tap is not modelled", "branch", row)


def _is_controlled(control: Any) -> bool:
    return bool(control and control["enabled"] and control["mode"] != "fixed")


def add_three_winding(out: Assembly, network: powerio.BalancedNetwork, transformer: Record, by_current: bool) -> None:
    windings = transformer["windings"]
    label = label_of(network, transformer, *(winding["bus"] for winding in windings))
    extras = transformer["extras"]
    star = out.add_star_point(label, like=windings[0]["bus"])
    impedances = star_impedances(*(complex(z["r"], z["x"]) for z in transformer["z"]))
    for at, (winding, z) in enumerate(zip(windings, impedances, strict=True)):
        on = transformer["in_service"] and extras.get("winding_in_service", [True] * 3)[at]
        out.add_branch(
            label.part(str(at + 1), f"winding {at + 1}"),
            (winding["bus"], star),
            (on, on),
            z=z,
            shunts=(0, 0 if at else complex(transformer["mag_g"], transformer["mag_b"])),
            rating=Rating(winding["rate_a"], winding["rate_c"], by_current),
            tap=winding["tap"],
            shift=winding["shift"],
        )
    if any(_is_controlled(winding.get("control")) for winding in windings):
        out.notes.caveat(FIXED_TAP, "transformer", label.quoted)
    if any("impedance_correction" in key for key in extras):
        out.notes.caveat("the change of impedance with the tap is not modelled", "transformer", label.quoted)


def add_switches(out: Assembly, network: powerio.BalancedNetwork, by_current: bool) -> None:
    if network.source_format == POWERMODELS:  # left out, as in its .m files and its own optimal power flow
        return
    for switch in network.switches:
        if (ends := (switch["from_id"], switch["to_id"]))[0] != ends[1]:
            closed = (switch["closed"], switch["closed"])
            out.add_branch(
                label_of(network, switch, *ends),
                ends,
                closed,
                z=0,
                rating=Rating(switch["thermal_rating"] or 0, is_current=by_current),
            )


def add_dclines(out: Assembly, network: powerio.BalancedNetwork) -> None:
    vm = {bus["id"]: bus["vm"] for bus in network.buses}
    for row, line in enumerate(network.hvdc, 1):
        p, q_from, q_to = (
            (float(line[low]), float(line[high]))
            for low, high in (("pmin", "pmax"), ("qminf", "qmaxf"), ("qmint", "qmaxt"))
        )
        loss = line["loss0"], line["loss1"]
        flow = line["pf"], line["qf"], line["qt"]
        if network.source_format.startswith("psse"):
            sent = line["pf"]
            flow = (
                sent,
                commutation_q(line, "rectifier", sent, vm.get(line["from"], 1)),
                commutation_q(line, "inverter", line["pt"], vm.get(line["to"], 1)),
            )
            p, q_from, q_to = ((value, value) for value in flow)
            loss = sent - line["pt"], 0
            if line["in_service"]:
                out.notes.caveat(HELD_DC, "dcline", row)
        ends = line["from"], line["to"]
        label = label_of(network, line, *ends, circuit=line.get("extras", {}).get("psse_dc_name"))
        cost = cost_row(line.get("cost"))
        out.add_dcline(label, ends, line["in_service"], p=p, q_from=q_from, q_to=q_to, loss=loss, flow=flow, cost=cost)
