"""pandapower's loads, shunts, equivalents and compensators."""

from math import inf, nan, pi, radians, sin

from gridverdict.models.contract.errors import InputError
from gridverdict.models.readers.assembly import COMPENSATOR, Assembly, Rating, Running
from gridverdict.models.readers.pandapower.net import Element, Net
from gridverdict.models.readers.tables import ISOLATED, PQ, Bus

PASSIVE = ("load", "motor", "shunt", "ward", "xward", "asymmetric_load", "asymmetric_sgen")


def add_passive(net: Net, out: Assembly, element: Element) -> None:
    if element.table != "shunt":
        p, q = _demand(out, element) if element.on else (0, 0)
        out.add_load(element.label, element.bus(), p, q, element.on)
    if element.on and element.table == "shunt":
        _shunt(net, out, element)
    elif element.on and element.table in ("ward", "xward"):
        out.add_shunt(element, element.bus(), element.number("pz_mw"), -element.number("qz_mvar"))


def add_inner_source(net: Net, out: Assembly, ward: Element) -> None:
    """An extended ward also holds a voltage behind an impedance, with reactive power alone."""
    outer = out.bus(ward.bus(), ward)
    if not ward.on or outer[Bus.TYPE] == ISOLATED:
        return
    inner = out.next_bus()
    vm = ward.positive("vm_pu")
    kv = outer[Bus.BASE_KV]
    solved_vm, solved_va = net.result(ward, "vm_internal_pu", "va_internal_degree")
    label = ward.label.part("source", "source")
    out.add_bus(label, inner, PQ, area=int(outer[Bus.AREA]), kv=kv, v=(vm, vm), solved=(solved_vm, solved_va))
    z = complex(ward.number("r_ohm"), ward.number("x_ohm")) * out.base_mva / kv**2
    out.add_branch(ward.label, (ward.bus(), inner), (True, True), z=z, rating=Rating())
    out.add_gen(ward.label, inner, True, p=(0, 0), q=(-inf, inf), running=Running(0, vm))


def add_compensator(net: Net, out: Assembly, device: Element) -> None:
    """An `svc` or `ssc` is a unit that gives reactive power alone."""
    q = (-inf, inf)
    if device.table == "svc":
        kv = out.bus(device.bus(), device)[Bus.BASE_KV]
        held = ("thyristor_firing_angle_degree",) * 2
        low, high = ("min_angle_degree", "max_angle_degree") if device.get("controllable", True) else held
        q = (
            _svc_susceptance(device, device.number(low, 90)) * kv**2,
            _svc_susceptance(device, device.number(high, 180)) * kv**2,
        )
        out.notes.caveat(COMPENSATOR, device.noun, device.index)
    elif not device.get("controllable", True):
        out.notes.caveat("its inner voltage is taken as controllable", device.noun, device.index)
    running = Running(0, device.number("set_vm_pu", nan), (0, -net.result(device, "q_mvar")[0]))
    out.add_gen(device.label, device.bus(), device.on, p=(0, 0), q=q, running=running)


def _svc_susceptance(device: Element, degrees: float) -> float:
    """Of a capacitor beside a reactor whose thyristors fire at this angle."""
    angle = radians(degrees)
    reactor = (2 * (pi - angle) + sin(2 * angle)) / (pi * device.number("x_l_ohm"))
    return -reactor - 1 / device.number("x_cvar_ohm")


def scaled(element: Element, column: str) -> float:
    return element.number(column, 0 if column == "q_mvar" else None) * element.number("scaling", 1)


def _demand(out: Assembly, element: Element) -> tuple[float, float]:
    match element.table:
        case "load":
            if any(element.get(column) for column in element.cells if column.startswith("const_")):
                remark = "dependence on voltage is not modelled; the power is constant"
                out.notes.caveat(remark, element.noun, element.index)
            return scaled(element, "p_mw"), scaled(element, "q_mvar")
        case "motor":
            p = scaled(element, "pn_mech_mw") * element.number("loading_percent", 100)
            p /= element.positive("efficiency_percent", 100)
            return p, p * max(element.positive("cos_phi") ** -2 - 1, 0) ** 0.5
        case "ward" | "xward":
            return element.number("ps_mw"), element.number("qs_mvar")
    out.notes.caveat("the three phases are taken as balanced, at their sum", element.noun, element.index)
    scale = element.number("scaling", 1) * (-1 if element.table == "asymmetric_sgen" else 1)
    return (
        scale * sum(element.number(f"p_{phase}_mw", 0) for phase in "abc"),
        scale * sum(element.number(f"q_{phase}_mvar", 0) for phase in "abc"),
    )


def _shunt(net: Net, out: Assembly, shunt: Element) -> None:
    kv = out.bus(shunt.bus(), shunt)[Bus.BASE_KV]
    steps = shunt.number("step", 1)
    values = shunt
    if shunt.get("step_dependency_table") and steps:
        values = _characteristic(net, shunt)
        steps = 1
    scale = steps * (kv / shunt.positive("vn_kv", kv)) ** 2
    out.add_shunt(shunt, shunt.bus(), values.number("p_mw", 0) * scale, -values.number("q_mvar") * scale)


def _characteristic(net: Net, shunt: Element) -> Element:
    wanted = shunt.get("id_characteristic_table"), shunt.get("step")
    for row in net["shunt_characteristic_table"]:
        if (row.get("id_characteristic"), row.get("step")) == wanted:
            return row
    raise InputError(f"{shunt}: shunt_characteristic_table has no row for its step")
