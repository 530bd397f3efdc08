"""A policy laid over one grid: a slack for each limit that may give."""

from collections.abc import Mapping

import numpy as np

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.limits import LIMITS, SOFT_KINDS, kinds_of
from gridverdict.models.contract.policy import FIXED, Policy, R
from gridverdict.models.contract.verdict import Norm
from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Bools, Floats, Ints
from gridverdict.models.numerics.norms import vector_norm


def element_ids(grid: Grid, kind: str) -> Ints:
    """The numbers by which users know the elements that have this kind of limit."""
    if LIMITS[kind].element == "bus":
        return grid.buses.number
    return np.arange(1, len(limit_values(grid.scenario, kind)) + 1)


def _own_rows(grid: Grid, element: str) -> list[int]:
    """Those of the case file. What the equivalent circuit of a tie adds has no limit that could give."""
    internal = grid.buses.internal
    added = {"bus": internal, "branch": internal[grid.branches.from_bus], "gen": internal[grid.generators.bus]}
    return np.flatnonzero(~added[element]).tolist()


def rules_by_row(grid: Grid, element: str, table: str, rules: Mapping[int | str, R]) -> dict[int, R]:
    """A policy's rules for single elements, which it gives by number, key or name."""
    labels = grid.labels[element]
    numbers = grid.buses.number.tolist() if element == "bus" else range(1, len(labels.keys) + 1)
    row_of = {number: row for row, number in enumerate(numbers)} if rules else {}
    found: dict[int, R] = {}
    for given, rule in rules.items():
        row = labels.row(given) if isinstance(given, str) else row_of.get(given)
        where = f"policy: [[{table}.elements]] has id {given!r}"
        if row is None and isinstance(given, str) and labels.is_ambiguous(given):
            raise InputError(f"{where}, which is the name of several in {grid.name}; use a key")
        if row is None:
            raise InputError(f"{where}, which {grid.name} does not have")
        if row in found:
            raise InputError(f"{where}, which is {element} {numbers[row]}, and gives that twice")
        found[row] = rule
    return found


def live_elements(islands: Islands, kind: str) -> Bools:
    return {"bus": islands.energised, "gen": islands.gen_live, "branch": islands.branch_live}[LIMITS[kind].element]


def unit_size(grid: Grid, kind: str) -> float:
    """How many of the kind's unit make one per unit, or one radian."""
    return {"pu": 1.0, "deg": 180 / np.pi}.get(LIMITS[kind].unit, grid.base_mva)


def limit_values(scenario: Scenario, kind: str) -> Floats:
    return getattr(scenario if LIMITS[kind].quantity == "load" else scenario.limits, kind)


def load_sizes(scenario: Scenario) -> Floats:
    """What shedding is measured in: |P|, or |Q| where P is 0. Shedding scales a load of either sign towards zero."""
    return abs(np.where(scenario.p_load != 0, scenario.p_load, scenario.q_load))


def load_shares(scenario: Scenario) -> tuple[Floats, Floats]:
    """The P and Q that go with one unit shed."""
    size = load_sizes(scenario)
    size[size == 0] = np.inf
    return scenario.p_load / size, scenario.q_load / size


class Slacks:
    """One slack for each soft limit, by kind: first the `limits` that may move, then the load that may be `shed`.

    Slacks are per unit; squared per unit for voltage; |V_from||V_to|·sin(excess) for an angle. For a rating on
    current, a slack is the rise in |I|² times `current_scale`, which is the rise in |I| to first order.
    """

    def __init__(self, grid: Grid, policy: Policy, *, ramps: bool = False) -> None:
        self.grid = grid
        self.policy = policy
        self.span: dict[str, slice] = {}
        self.element: dict[str, Ints] = {}
        table: list[tuple[float, float, float]] = []
        for kind in SOFT_KINDS:
            default = policy.rules.get(kind, FIXED)
            exceptions = rules_by_row(grid, LIMITS[kind].element, kind, policy.exceptions.get(kind, {}))
            rows = _own_rows(grid, LIMITS[kind].element)
            rules = {row: rule for row in rows if (rule := exceptions.get(row, default)).allowed}
            if LIMITS[kind].quantity == "ramp" and not ramps:
                rules = {}
            self.span[kind] = slice(len(table), len(table) + len(rules))
            self.element[kind] = np.array(list(rules), np.int64)
            size = unit_size(grid, kind)
            table += [(rule.weight, rule.cap / size, rule.cap_fraction) for rule in rules.values()]
        own_rate = grid.scenario.limits.rate
        self.current_scale = np.where(grid.branches.rate_is_current, 0.5 / np.where(own_rate < np.inf, own_rate, 1), 0)
        rules_by_row(grid, "gen", "redispatch", policy.unit_prices)  # so that a wrong id is named at the start
        self.count = len(table)
        self.weight, self._cap, self._fraction = np.array(table, float).reshape(-1, 3).T.copy()
        self.shed = self.span["p_load"]
        self.limits = slice(0, self.shed.start)

    def size(self, values: Floats, norm: Norm) -> float:
        """The policy's norm. Shed load is summed outside it, which keeps it a last resort in l2 and linf too."""
        weighted = self.weight * np.maximum(values, 0)
        return vector_norm(weighted[self.limits], norm) + float(weighted[self.shed].sum())

    def reach(self, scenario: Scenario, kind: str) -> Floats:
        """How far each limit of a kind may move, in per unit (not squared) or radians."""
        limits = scenario.limits
        span = self.span[kind]
        rows = self.element[kind]
        value = (load_sizes(scenario) if kind == "p_load" else limit_values(scenario, kind))[rows]
        whole = abs(value)
        if kind in ("p_max", "q_min", "q_max"):
            width = (limits.p_max - limits.p_min if kind == "p_max" else limits.q_max - limits.q_min)[rows]
            whole = np.where(np.isfinite(width), width, whole)
        elif LIMITS[kind].quantity == "ramp":
            whole = (limits.ramp_up - limits.ramp_down)[rows] / 2
        fraction = self._fraction[span]
        share = np.multiply(fraction, whole, out=fraction.copy(), where=np.isfinite(fraction) & np.isfinite(whole))
        reach = np.minimum(self._cap[span], share)
        if kind in ("p_load", "v_min") or (kind == "p_min" and self.policy.physical):
            reach = np.minimum(reach, np.maximum(value, 0))
        if LIMITS[kind].quantity in ("p", "q") and self.policy.physical:
            reach[np.isfinite(self.grid.generators.q_per_p[rows]) | ((kind == "p_max") & (value <= 0))] = 0
        return np.where(np.isfinite(value), reach, 0)

    def caps(self, scenario: Scenario, islands: Islands) -> Floats:
        """The upper bound of each slack; zero where its element is not live. See `widest` for a lower bound's."""
        caps = np.zeros(self.count)
        for kind, rows in self.element.items():
            if not len(rows):
                continue
            cap = self.reach(scenario, kind)
            if LIMITS[kind].quantity == "v":
                value = np.where(cap > 0, limit_values(scenario, kind)[rows], 0)
                cap = cap * (2 * value + LIMITS[kind].sign * cap)
            elif kind == "rate" and (of_current := self.grid.branches.rate_is_current[rows] & (cap > 0)).any():
                rise = cap[of_current]
                rated = rows[of_current]
                cap[of_current] = rise * (2 * scenario.limits.rate[rated] + rise) * self.current_scale[rated]
            elif LIMITS[kind].quantity == "angle":
                lowest = np.maximum(scenario.limits.v_min, 0.5)
                lines = self.grid.branches
                cap = np.sin(np.minimum(cap, np.pi / 2)) * lowest[lines.from_bus[rows]] * lowest[lines.to_bus[rows]]
            caps[self.span[kind]] = np.where(live_elements(islands, kind)[rows], cap, 0)
        return caps

    def widest(self, caps: Floats, scenario: Scenario) -> Floats:
        """An angle's slack grows with the voltages. `caps` takes the lowest, so that a point keeps to the policy.

        A lower bound must allow for every point that keeps to it, so these take the highest.
        """
        caps = caps.copy()
        lines = self.grid.branches
        for kind in kinds_of("angle"):
            if len(rows := self.element[kind]):
                highest = scenario.limits.v_max.copy()
                highest[self.element["v_max"]] += self.reach(scenario, "v_max")
                own = caps[self.span[kind]]
                sine = np.sin(np.minimum(self.reach(scenario, kind), np.pi / 2))
                np.multiply(sine, highest[lines.from_bus[rows]] * highest[lines.to_bus[rows]], out=own, where=own > 0)
        return caps


def cut_off_size(slacks: Slacks, scenario: Scenario, islands: Islands) -> float:
    """The load on in-service buses that are not energised, in the policy's norm."""
    return load_size(slacks, scenario, (islands.label >= 0) & ~islands.energised)


def load_size(slacks: Slacks, scenario: Scenario, buses: Bools) -> float:
    if not buses.any():
        return 0.0
    weight = np.ones(len(buses))
    weight[slacks.element["p_load"]] = slacks.weight[slacks.shed]
    return float(weight[buses] @ load_sizes(scenario)[buses])
