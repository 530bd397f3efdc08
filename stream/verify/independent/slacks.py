"""What a policy lets each limit give, how a move is measured, and the least slack that can undo a proof."""

import math
from fractions import Fraction

import numpy as np
from flint import arb

from gridverdict.models.contract.limits import LIMITS
from gridverdict.models.contract.policy import BUILT_IN, FIXED, HARD, Rule, policy_from_dict
from gridverdict.models.contract.verdict import Action, Slack
from gridverdict.stream.verify.independent.balls import Number, ball, length, positive_part, require
from gridverdict.stream.verify.independent.case import Branch, Bus, Case
from gridverdict.stream.verify.independent.existence import TOLERANCE
from gridverdict.stream.verify.independent.network import Network, Voltages

_ROUND_UP = 1 + 1e-14  # covers the few operations in floats that give a reach
_SEARCH_STEPS = 90  # each keeps two thirds of the bracket or less, so this reaches the last bit

Slacked = dict[tuple[str, int], arb]  # a figure for some limits, by kind and element


class Slacks:
    """One policy and norm, for one state of the grid. Slacks are in per unit; see docs/policies.md."""

    def __init__(self, network: Network, slack: Slack) -> None:
        self._network = network
        self._case = network.case
        self._norm = slack.norm
        named = slack.policy
        self._policy = {**BUILT_IN, "none": HARD}[named] if isinstance(named, str) else policy_from_dict(named)
        self._exceptions = {
            (kind, self._case.number(LIMITS[kind].element, address)): rule
            for kind, rules in self._policy.exceptions.items()
            for address, rule in rules.items()
        }

    def rule(self, kind: str, number: int) -> Rule:
        """What the equivalent circuit of a tie adds to the grid has no limit that could give."""
        element = self._case.table(LIMITS[kind].element)[number]
        bus = self._case.buses[element.start] if isinstance(element, Branch) else element
        if isinstance(bus, Bus) and bus.internal:
            return FIXED
        return self._exceptions.get((kind, number), self._policy.rules.get(kind, FIXED))

    def weight(self, kind: str, number: int) -> float:
        """Load that is cut off counts at 1 where the policy sheds none."""
        return rule.weight if (rule := self.rule(kind, number)).allowed else 1.0

    def value(self, kind: str, number: int, case: Case | None = None) -> Number:
        """A limit in its own unit. A load is measured by its P, or by its Q where it had no P."""
        element = (case or self._case).table(LIMITS[kind].element)[number]
        if kind == "p_load":
            return abs(element.p_load if self._case.buses[number].p_load else element.q_load)
        return getattr(element, kind)

    def reach(self, kind: str, number: int) -> float:
        """How far a limit may move, in its own unit."""
        rule = self.rule(kind, number)
        value = float(self.value(kind, number))
        quantity = LIMITS[kind].quantity
        if not (rule.allowed and math.isfinite(value)):
            return 0.0
        whole = abs(value)
        if kind in ("p_max", "q_min", "q_max"):
            width = float(self.value(f"{quantity}_max", number) - self.value(f"{quantity}_min", number))
            whole = width if math.isfinite(width) else whole
        elif quantity == "ramp":
            whole = float(self.value("ramp_up", number) - self.value("ramp_down", number)) / 2
        reach = min(rule.cap, rule.cap_fraction * whole if rule.cap_fraction < math.inf else math.inf)
        physical = self._policy.physical and quantity in ("p", "q")
        if physical and (self._case.units[number].q_per_p is not None or (kind == "p_max" and value <= 0)):
            return 0.0
        if kind in ("p_load", "v_min") or (kind == "p_min" and physical):
            reach = min(reach, max(value, 0.0))
        return reach * _ROUND_UP

    def cap(self, kind: str, number: int) -> arb | None:
        """The largest slack that the policy allows, or None if it has no bound."""
        reach = self.reach(kind, number)
        if reach and LIMITS[kind].quantity == "angle":
            branch = self._case.branches[number]
            highest = [self.value("v_max", bus) + self.reach("v_max", bus) for bus in (branch.start, branch.end)]
            product = math.prod(highest) * _ROUND_UP
            return self._size(kind, number, min(reach, 90)) * ball(product) if product < math.inf else None
        return self._size(kind, number, reach) if reach < math.inf else None

    def size_of(self, actions: list[Action], after: Case, voltages: Voltages) -> arb:
        """The size of the actions in the policy's norm. Raises `Refuted` if the policy forbids one."""
        slacks: Slacked = {}
        for action in actions:
            kind = "p_load" if action.limit == "q_load" else action.limit
            number = action.id
            moved = abs(Fraction(self.value(kind, number, after)) - Fraction(self.value(kind, number)))
            if not (kind == "p_load" and number in self._network.dead):
                reach = self.reach(kind, number)
                excess = self._network.limit(kind, max(float(moved) - reach, 0.0))
                require(reach > 0 and excess <= TOLERANCE, f"the policy forbids the action on {kind} {number}")
            slacks[kind, number] = self._size(kind, number, moved)
            if kind == "p_load":
                self._require_shed_whole(number, after)
            elif LIMITS[kind].quantity == "angle":
                branch = self._case.branches[number]
                slacks[kind, number] *= abs(voltages[branch.start] * voltages[branch.end])
        weighted = {key: slack * self.weight(*key) for key, slack in slacks.items()}
        shed = sum((slack for (kind, _), slack in weighted.items() if kind == "p_load"), arb(0))
        return shed + _norm([slack for (kind, _), slack in weighted.items() if kind != "p_load"], self._norm)

    def most_relief(self, reliefs: Slacked, size: arb) -> arb:
        """An upper bound on Σ relief·slack over all slacks that the policy allows and that have at most this size.

        Split each weighted relief into any share and a rest. The shares give at most their dual norm times the size,
        and the rests at most their caps' worth. Floats only choose the shares.
        """
        caps = {key: self.cap(*key) for key, relief in reliefs.items() if not relief <= 0 and self.reach(*key) > 0}
        rates = [reliefs[key] / self.weight(*key) for key in caps]
        rooms = [None if cap is None else cap * self.weight(*key) for key, cap in caps.items()]
        normed = [self._norm != "l1" and kind != "p_load" for kind, _ in caps]
        chosen = _shares(
            np.array([float(rate) for rate in rates]),
            np.array([math.inf if room is None else float(room) for room in rooms]),
            np.array(normed, bool),
            self._norm,
            float(size),
        )
        shares: dict[bool, list[arb]] = {True: [], False: []}
        rest = arb(0)
        for rate, room, inside, share in zip(rates, rooms, normed, chosen.tolist(), strict=True):
            if room is None or not share < float(rate):
                shares[inside].append(rate.upper())
            else:
                shares[inside].append(ball(max(share, 0.0)))
                rest += positive_part(rate - shares[inside][-1]) * room
        dual = _norm(shares[True], "l2" if self._norm == "l2" else "l1").max(_norm(shares[False], "linf"))
        return dual * size + rest

    def _size(self, kind: str, number: int, moved: Number) -> arb:
        """The slack of a move. That of an angle is still to be multiplied by the two voltages."""
        step = self._network.limit(kind, moved)
        quantity = LIMITS[kind].quantity
        if quantity == "angle":
            return step.min(arb.pi() / 2).sin()
        if moved and (quantity == "v" or (kind == "rate" and self._case.branches[number].on_current)):
            squares = step * (2 * self._network.limit(kind, self.value(kind, number)) + LIMITS[kind].sign * step)
            return squares if quantity == "v" else squares * self.per_squared_current(number)
        return step

    def per_squared_current(self, number: int) -> arb:
        """The slack of a rise of 1 in a branch's |I|²."""
        rate = self._case.branches[number].rate_in_file
        return 1 / (2 * self._network.limit("rate", rate)) if rate < math.inf else arb(0.5)

    def _require_shed_whole(self, number: int, after: Case) -> None:
        old = self._case.buses[number]
        new = after.buses[number]
        served = Fraction(self.value("p_load", number, after)) / (self.value("p_load", number) or 1)
        off = self._network.per_unit(new.p_load - served * old.p_load, new.q_load - served * old.q_load)
        require(served <= 1 + 1e-9 and abs(off) <= TOLERANCE, f"bus {number} is not shed at its power factor")


def _norm(values: list[arb], norm: str) -> arb:
    """Of values that are not negative."""
    if norm == "l2":
        return length(values)
    total = arb(0)
    for value in values:
        total = total + value if norm == "l1" else total.max(value)
    return total


def _shares(rates: np.ndarray, rooms: np.ndarray, normed: np.ndarray, norm: str, size: float) -> np.ndarray:
    """Shares whose dual norm is the price of a unit of size, at the price that gives the least bound. Untrusted."""
    unbounded = np.isinf(rooms)
    rooms = np.where(unbounded, 0.0, rooms)
    order = 2 if norm == "l2" else 1
    capped = np.flatnonzero(normed & ~unbounded)
    capped = capped[np.argsort(-rooms[capped])]
    taken = float(np.linalg.norm(rates[normed & unbounded], order))

    def at(price: float) -> np.ndarray:
        shares = np.where(unbounded, rates, np.minimum(rates, price))
        left = max(price**order - taken**order, 0.0)
        own = rates[capped]
        if norm == "linf":  # to the slacks with the most room first
            shares[capped] = np.clip(left - (own.cumsum() - own), 0, own)
        elif len(capped):  # in proportion to room, until each is the whole rate
            by_level = capped[np.argsort(own / rooms[capped])]
            whole = np.append(0.0, (rates[by_level] ** 2).cumsum()[:-1])
            level = ((left - whole) / (rooms[by_level[::-1]] ** 2).cumsum()[::-1]).max()
            shares[capped] = np.minimum(own, math.sqrt(level) * rooms[capped])
        return shares

    low = max(taken, rates[~normed & unbounded].max(initial=0.0))
    high = rates.sum()
    for _ in range(_SEARCH_STEPS):
        thirds = (2 * low + high) / 3, (low + 2 * high) / 3
        first, second = (price * size + (rates - at(price)) @ rooms for price in thirds)
        low, high = (low, thirds[1]) if first <= second else (thirds[0], high)
    return at(low)
