"""Proofs by multipliers, and of load that is cut off. docs/proofs.md gives their formats.

The multipliers weight quantities that are quadratic in the voltages. Their sum is never negative if its matrix is
positive semidefinite. Within the loads and limits it is at most −violation + Σ relief·slack.
"""

import math
from collections import defaultdict
from collections.abc import Container, Iterator
from itertools import product
from typing import Any

from flint import acb, arb

from gridverdict.models.contract.limits import LIMITS
from gridverdict.stream.verify.independent.balls import Form, ball, phasor, positive_part, radians, require
from gridverdict.stream.verify.independent.network import Current, Network
from gridverdict.stream.verify.independent.slacks import Slacked, Slacks

_NEGLIGIBLE = 1e-60  # the format counts smaller weights as 0


class Farkas:
    """A weighted sum of the constraints: the most that it can be, and what each slack adds to that."""

    def __init__(self, network: Network, slacks: Slacks) -> None:
        self.network = network
        self.slacks = slacks
        self.most = arb(0)
        self.reliefs: Slacked = defaultdict(arb)

    def rest_on(self, kind: str, number: int, weight: arb) -> None:
        """A weight, not negative, on what this limit bounds. A voltage or a current counts squared."""
        if weight.is_zero():
            return
        element = self.network.case.table(LIMITS[kind].element)[number]
        limit = self.network.limit(kind, getattr(element, kind))
        on_current = kind == "rate" and element.on_current
        self.most += LIMITS[kind].sign * weight * (limit * limit if on_current or kind.startswith("v_") else limit)
        self.reliefs[kind, number] += weight / self.slacks.per_squared_current(number) if on_current else weight

    def between(self, name: str, number: int, weight: arb) -> None:
        """A weight of either sign on a quantity that has a minimum and a maximum."""
        self.rest_on(f"{name}_max", number, positive_part(weight))
        self.rest_on(f"{name}_min", number, positive_part(-weight))

    def inject(self, prices: dict[int, acb], ramps: dict[int, list[arb]]) -> None:
        """Weights on the P and Q that each bus sends into the network, which is what it is fed less its load."""
        network = self.network
        prices = defaultdict(acb, prices)
        for number, bus in network.buses.items():
            worth = (prices[number].conjugate() * network.per_unit(bus.p_load, bus.q_load)).real
            self.most -= worth
            if size := self.slacks.value("p_load", number):
                self.reliefs["p_load", number] += worth / network.limit("p_load", size)
        for number, unit in network.units.items():
            slope = prices[unit.bus].real
            if number in ramps and unit.ramp_up < math.inf:
                down, up = ramps[number]
                self.rest_on("ramp_down", number, down)
                self.rest_on("ramp_up", number, up)
                slope += down - up
            if unit.q_per_p is None:
                self.between("q", number, prices[unit.bus].imag)
            else:
                slope += prices[unit.bus].imag * ball(unit.q_per_p)
            self.between("p", number, slope)
        for line in network.dclines.values():
            start = prices[line.start]
            end = prices[line.end]
            self.most -= end.real * network.limit("dc_p", line.loss_fixed)
            carried = end.real * (1 - ball(line.loss_rate)) - start.real
            for name, slope in (("dc_p", carried), ("dc_q_from", start.imag), ("dc_q_to", end.imag)):
                for side, sign in (("max", 1), ("min", -1)):
                    if not (weight := positive_part(sign * slope)).is_zero():
                        self.most += sign * weight * network.limit(name, getattr(line, f"{name}_{side}"))

    def require_slack(self, lower: arb) -> None:
        """That the sum is negative within the limits, and stays so with any slack under `lower`."""
        require(self.most < 0, "its proof does not rule out these loads and limits")
        needed = lower - cut_off_size(self.network, self.slacks, self.network.dead)
        if not needed <= 0:
            relief = self.slacks.most_relief(self.reliefs, needed.upper())
            require(self.most + relief < 0, "its proof does not show as much as slack.lower")


def check_multipliers(network: Network, slacks: Slacks, proof: dict[str, Any], lower: arb) -> None:
    form = Form()
    farkas = Farkas(network, slacks)

    def add(i: int, k: int, c: acb) -> None:
        """Re(c·V_i·conj(V_k))"""
        first = network.place[i]
        second = network.place[k]
        for left, right, value in ((0, 0, c.real), (1, 1, c.real), (0, 1, c.imag), (1, 0, -c.imag)):
            form.add(first + left, second + right, value)

    def add_power(bus: int, current: Current, weight: acb) -> None:
        """weight.real·P + weight.imag·Q"""
        for other, admittance in current:
            add(bus, other, (weight * admittance).conjugate())

    def add_squared(current: Current, weight: arb) -> None:
        for (i, first), (k, second) in product(current, current):
            add(i, k, weight * first * second.conjugate())

    prices = {}
    for bus, (p, q, v) in rows(proof, "buses", "p q v", network.buses):
        prices[bus] = acb(p, q)
        add_power(bus, network.sent[bus], prices[bus])
        add(bus, bus, acb(v))
        farkas.between("v", bus, v)
    farkas.inject(prices, dict(rows(proof, "ramps", "down up", network.units, signed=False)))
    for side, table in enumerate(("from_ends", "to_ends")):
        for number, (p, q) in rows(proof, table, "p q", network.ends):
            end = network.ends[number][side]
            require(not network.closed[number].on_current, f"its proof takes branch {number}'s rating for one on power")
            add_power(end.bus, end.current, acb(p, q) / ball(end.share))
            farkas.rest_on("rate", number, abs(acb(p, q)))
    for number, weights in rows(proof, "currents", "from_end to_end", network.ends, signed=False):
        for end, weight in zip(network.ends[number], weights, strict=True):
            if network.closed[number].on_current and end.share < math.inf:
                add_squared(end.current, weight / end.share / end.share)
                farkas.rest_on("rate", number, weight)
    for number, (weight,) in rows(proof, "ties", "weight", network.case.branches, signed=False):
        # A tie's two halves carry one current, so this term is 0.
        if (second := network.case.branches[number].second_half) in network.ends:
            node = network.buses[network.closed[second].start]
            require(node.p_load == node.q_load == 0, f"its proof overlooks a load inside branch {number}")
            weight *= abs(network.closed[second].z)
            add_squared(network.ends[second][0].current, weight)
            add_squared(network.ends[number][1].current if number in network.ends else [], -weight)
    for number, weights in rows(proof, "angles", "min max", network.ends, signed=False):
        branch = network.closed[number]
        # Two half-planes hold every allowed angle only if they are at most 180° apart.
        for kind, weight in zip(("angle_min", "angle_max"), weights, strict=True):
            if branch.angle_max - branch.angle_min <= 180:
                turn = phasor(-radians(getattr(branch, kind))) * acb(0, -LIMITS[kind].sign)
                add(branch.start, branch.end, weight * turn)  # ±|V||V′|·sin(θ − limit)
                farkas.reliefs[kind, number] += weight
    require(form.least() is not None, "the weighted sum of its proof can be negative")
    farkas.require_slack(lower)


def check_cut_off(network: Network, slacks: Slacks, proof: dict[str, Any], lower: arb) -> None:
    size = cut_off_size(network, slacks, set(proof["buses"]))
    require(size > 0 and size >= lower, "its proof names less load beyond supply than slack.lower")


def cut_off_size(network: Network, slacks: Slacks, named: set[int]) -> arb:
    """The slack that sheds these buses, as far as they are certainly beyond supply.

    A unit that gives no active power can hold up a voltage. Its island must then draw power and have no way to gain it.
    """
    size = arb(0)
    for island in (island for island in network.islands if island <= network.dead):
        buses = [network.case.buses[bus] for bus in island]
        lines = [branch for branch in network.closed.values() if branch.start in island]
        parts = [bus.shunt for bus in buses] + [part for line in lines for part in (line.z, *line.shunts)]
        loads = [bus.p_load for bus in buses]
        starved = all(part.real >= 0 for part in parts) and min(loads) >= 0 and max(loads) > 0
        if starved or not any(unit.bus in island for unit in network.running.values()):
            for bus in island & named:
                size += network.limit("p_load", slacks.value("p_load", bus)) * slacks.weight("p_load", bus)
    return size


def rows(
    proof: dict[str, Any], table: str, columns: str, live: Container[int], *, signed: bool = True
) -> Iterator[tuple[int, list[arb]]]:
    """The weights of each live element that a table lists."""
    listed = proof.get(table, {})
    ids = listed.get("id", [])
    require(len(set(ids)) == len(ids), f"its proof lists an id twice in {table}")
    for number, *weights in zip(ids, *(listed.get(name, []) for name in columns.split()), strict=True):
        require(signed or min(weights) >= 0, f"its proof has a negative weight in {table}")
        if number in live and max(map(abs, weights)) >= _NEGLIGIBLE:
            yield number, [ball(weight if abs(weight) >= _NEGLIGIBLE else 0) for weight in weights]
