"""pandapower's lines, transformers, impedances and switches as pi sections."""

import cmath
import math

from gridverdict.models.contract.errors import InputError
from gridverdict.models.readers.assembly import FIXED_TAP, Assembly, Rating, star_impedances
from gridverdict.models.readers.pandapower.net import Element, Net
from gridverdict.models.readers.tables import ISOLATED, Bus, Label

_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_WINDINGS = ("hv", "mv", "lv")


class BranchReader:
    """Turns a pandapower network's lines, transformers and other series elements into MATPOWER branches."""

    def __init__(self, net: Net, out: Assembly) -> None:
        self._net = net
        self._out = out
        self._open_at: dict[tuple[str | None, int], set[int]] = {}
        for switch in net["switch"]:
            if not switch.get("closed", True):
                key = _SWITCHED_TABLES.get(switch.get("et")), switch.bus("element")
                self._open_at.setdefault(key, set()).add(switch.bus())

    def add_all(self) -> None:
        for line in self._net["line"]:
            self._line(line)
        for trafo in self._net["trafo"]:
            self._trafo(self._at_step(trafo))
        for trafo in self._net["trafo3w"]:
            self._trafo3w(self._at_step(trafo))
        for impedance in self._net["impedance"]:
            self._impedance(impedance)
        for switch in self._net["switch"]:
            if switch.get("et") == "b" and switch.bus() != switch.bus("element"):
                self._bus_switch(switch)

    def _kv(self, element: Element, bus: int) -> float:
        return self._out.bus(bus, str(element))[Bus.BASE_KV]

    def _closed(self, element: Element, ends: tuple[int, int]) -> tuple[bool, bool]:
        """As in pandapower, a line to a bus that is out of service is open there, and a transformer is off."""
        opened = self._open_at.get((element.table, element.index), set())
        present = [self._out.bus(bus, element)[Bus.TYPE] != ISOLATED for bus in ends]
        on = element.on and (element.table == "line" or all(present)) and opened <= set(ends)
        start, end = (on and there and bus not in opened for bus, there in zip(ends, present, strict=True))
        return start, end

    def _loading(self, element: Element) -> float:
        if element.get("max_loading_percent") is None:
            self._out.notes.caveat("no max_loading_percent is given, so 100 is used", element.noun, element.index)
        return element.number("max_loading_percent", 100) / 100 * element.number("df", 1)

    def _line(self, line: Element) -> None:
        ends = line.bus("from_bus"), line.bus("to_bus")
        kv = self._kv(line, ends[0])
        km = line.number("length_km")
        parallel = line.positive("parallel", 1)
        z_base = kv**2 / self._out.base_mva
        ohms = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km")) * km / parallel
        omega = 2 * math.pi * self._net.settings.positive("f_hz", 50)
        siemens = complex(line.number("g_us_per_km", 0) * 1e-6, omega * line.number("c_nf_per_km", 0) * 1e-9)
        half = siemens * km * parallel * z_base / 2
        rate = math.sqrt(3) * kv * line.number("max_i_ka", 0) * parallel * self._loading(line)
        rating = Rating(rate, is_current=True, share=(1, self._kv(line, ends[1]) / kv))
        closed = self._closed(line, ends)
        self._out.add_branch(line.label, ends, closed, z=ohms / z_base, shunts=(half, half), rating=rating)

    def _at_step(self, trafo: Element) -> Element:
        """The transformer with the values that its characteristic gives for its tap position."""
        if trafo.get("tap_dependent_impedance"):
            self._out.notes.caveat("the change of impedance with the tap is not modelled", trafo.noun, trafo.index)
        if trafo.get("oltc"):
            self._out.notes.caveat(FIXED_TAP, trafo.noun, trafo.index)
        if not trafo.get("tap_dependency_table"):
            return trafo
        wanted = trafo.get("id_characteristic_table"), trafo.get("tap_pos")
        for row in self._net["trafo_characteristic_table"]:
            if (row.get("id_characteristic"), row.get("step")) == wanted:
                given = {column: row.get(column) for column in row.cells if row.get(column) is not None}
                return Element(trafo.table, trafo.index, trafo.cells | given)
        raise InputError(f"{trafo}: trafo_characteristic_table has no row for its tap position")

    def _trafo(self, trafo: Element) -> None:
        mva = trafo.positive("sn_mva")
        ends = trafo.bus("hv_bus"), trafo.bus("lv_bus")
        self._winding(
            trafo,
            trafo.label,
            ends,
            self._closed(trafo, ends),
            rated=(
                trafo.positive("vn_hv_kv") * _tap(trafo, "hv") * _tap(trafo, "hv", "tap2"),
                trafo.positive("vn_lv_kv") * _tap(trafo, "lv") * _tap(trafo, "lv", "tap2"),
            ),
            shift=trafo.number("shift_degree", 0),
            z=_short_circuit(trafo, "") / mva,
            y=_magnetising(trafo, mva),
            rate=mva * self._loading(trafo),
            share=(self._share(trafo, "hv"), self._share(trafo, "lv")),
        )

    def _share(self, trafo: Element, side: str) -> float:
        """A winding's rated current belongs to its own rated voltage, which need not be its bus's."""
        return self._kv(trafo, trafo.bus(f"{side}_bus")) / trafo.positive(f"vn_{side}_kv")

    def _trafo3w(self, trafo: Element) -> None:
        star = self._out.add_star_point(trafo.label, like=trafo.bus("hv_bus"))
        mva = [trafo.positive(f"sn_{side}_mva") for side in _WINDINGS]
        pairs = [_short_circuit(trafo, f"_{side}") / min(mva[at], mva[at - 2]) for at, side in enumerate(_WINDINGS)]
        loading = self._loading(trafo)
        for side, z, rating in zip(_WINDINGS, star_impedances(*pairs), mva, strict=True):
            bus = trafo.bus(f"{side}_bus")
            tap = _tap(trafo, side)
            inner = complex(trafo.positive("vn_hv_kv"))
            outer = complex(trafo.positive(f"vn_{side}_kv"))
            inner, outer = (inner / tap, outer) if trafo.get("tap_at_star_point") else (inner, outer * tap)
            on = trafo.on and bus not in self._open_at.get(("trafo3w", trafo.index), ())
            share = self._share(trafo, side)
            self._winding(
                trafo,
                trafo.label.part(side, side),
                (bus, star) if side == "hv" else (star, bus),
                (on, trafo.on) if side == "hv" else (trafo.on, on),
                rated=(outer, inner) if side == "hv" else (inner, outer),
                shift=trafo.number(f"shift_{side}_degree", 0),
                z=z,
                y=_magnetising(trafo, rating) if side == trafo.get("loss_side", "hv") else 0,
                rate=rating * loading,
                share=(share, math.inf) if side == "hv" else (math.inf, share),
            )

    def _winding(
        self,
        trafo: Element,
        label: Label,
        ends: tuple[int, int],
        closed: tuple[bool, bool],
        *,
        rated: tuple[complex, complex],
        shift: float,
        z: complex,
        y: complex,
        rate: float,
        share: tuple[float, float],
    ) -> None:
        """`rated` is each side's kV at the tap position, and `z` and `y` are per unit of one MVA."""
        high, low = (kv / self._kv(trafo, bus) for kv, bus in zip(rated, ends, strict=True))
        parallel = trafo.positive("parallel", 1)
        scale = abs(low) ** 2 * self._out.base_mva / parallel
        z = z * scale
        y = y / scale
        # The magnetising branch sits between the two halves of the leakage impedance: a T, turned into a pi.
        near = complex(
            z.real * trafo.number("leakage_resistance_ratio_hv", 0.5),
            z.imag * trafo.number("leakage_reactance_ratio_hv", 0.5),
        )
        far = z - near
        series = z + near * far * y
        self._out.add_branch(
            label,
            ends,
            closed,
            z=series,
            shunts=(far * y / series, near * y / series) if series else (y / 2, y / 2),
            rating=Rating(rate * parallel, is_current=True, share=share),
            tap=abs(high / low),
            shift=shift + math.degrees(cmath.phase(high / low)),
        )

    def _impedance(self, element: Element) -> None:
        mva = element.positive("sn_mva")
        scale = self._out.base_mva / mva
        z = complex(element.number("rft_pu"), element.number("xft_pu"))
        if not cmath.isclose(z, complex(element.number("rtf_pu", z.real), element.number("xtf_pu", z.imag))):
            remark = "a different impedance in each direction is not modelled; rft_pu and xft_pu are used"
            self._out.notes.caveat(remark, element.noun, element.index)
        start, end = (complex(element.number(f"g{at}_pu", 0), element.number(f"b{at}_pu", 0)) / scale for at in "ft")
        ends = element.bus("from_bus"), element.bus("to_bus")
        closed = (element.on, element.on)
        self._out.add_branch(element.label, ends, closed, z=z * scale, shunts=(start, end), rating=Rating(mva))

    def _bus_switch(self, switch: Element) -> None:
        kv = self._kv(switch, switch.bus())
        # pandapower's own split of a switch's impedance: R/X = 2.
        z = switch.number("z_ohm", 0) * (2 + 1j) / math.sqrt(5) * self._out.base_mva / kv**2
        ends = (switch.bus(), switch.bus("element"))
        rate = math.sqrt(3) * kv * switch.number("in_ka", 0)
        closed = bool(switch.get("closed", True))
        self._out.add_branch(switch.label, ends, (closed, closed), z=z, rating=Rating(rate, is_current=True))


def _tap(trafo: Element, side: str, changer: str = "tap") -> complex:
    """The factor by which a tap changer multiplies the rated voltage of this side."""
    if trafo.get(f"{changer}_side") != side:
        return 1
    if changer == "tap" and trafo.get("tap_dependency_table"):
        return cmath.rect(trafo.positive("voltage_ratio"), math.radians(trafo.number("angle_deg", 0)))
    if trafo.get(f"{changer}_neutral") is None:  # pandapower ignores such a tap changer
        return 1
    neutral = trafo.number(f"{changer}_neutral")
    steps = trafo.number(f"{changer}_pos", neutral) - neutral
    size = trafo.number(f"{changer}_step_percent", 0) / 100
    angle = math.radians(trafo.number(f"{changer}_step_degree", 0))
    before_version_3 = "Ideal" if trafo.get(f"{changer}_phase_shifter") else "Ratio"
    kind = trafo.cells.get(f"{changer}_changer_type", before_version_3)
    if kind == "Ideal":
        return cmath.rect(1, steps * angle if angle else 2 * math.asin(steps * size / 2))
    return 1 + cmath.rect(steps * size, angle) if kind in ("Ratio", "Symmetrical") else 1


def _short_circuit(trafo: Element, side: str) -> complex:
    size = trafo.number(f"vk{side}_percent") / 100
    real = trafo.number(f"vkr{side}_percent") / 100
    if abs(real) > abs(size):
        raise InputError(f"{trafo}: vkr{side}_percent is larger than vk{side}_percent")
    return complex(real, math.copysign(math.sqrt(size**2 - real**2), size))


def _magnetising(trafo: Element, mva: float) -> complex:
    iron = trafo.number("pfe_kw", 0) / 1000
    total = trafo.number("i0_percent", 0) / 100 * mva
    return complex(iron, -math.sqrt(max(total**2 - iron**2, 0)))
