"""The formulation with the loads and limits of one moment filled in."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.slacks import load_shares
from gridverdict.models.contract.limits import LIMITS, kinds_of
from gridverdict.models.grid.islands import Islands, find_islands, have_same_islands
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Bools, Floats, Ints

MOST_GROWTH = 100.0  # bounds the search for headroom on a grid with no limits


@dataclass(frozen=True, eq=False)
class Instance:
    """A formulation with the numbers of one scenario.

    A limit that does not apply has the constant −inf (+inf for a rating). A control with lower = upper is fixed.
    The balance rows of a bus that is not energised do not apply either; see `live`.
    """

    formulation: Formulation
    scenario: Scenario
    islands: Islands
    soft: bool
    factors: Floats
    rows: csr_array
    constant: Floats
    lower: Floats
    upper: Floats
    live: Bools  # for each balance row
    fixed_cost: float  # in units of the formulation's cost scale
    holders: Ints  # see `Moves.holders`; empty if the formulation has no moves

    @cached_property
    def load(self) -> Floats:
        return np.concatenate((self.scenario.p_load, self.scenario.q_load)) * self.live

    @property
    def caps(self) -> Floats:
        return self.upper[self.formulation.control["slack"]]

    def with_caps(self, caps: Floats) -> "Instance":
        upper = self.upper.copy()
        upper[self.formulation.control["slack"]] = caps
        return replace(self, upper=upper)

    def widened(self) -> "Instance":
        """For a relaxation: its caps leave out no point that the policy allows, and the rows for ties apply."""
        formulation = self.formulation
        constant = self.constant.copy()
        energised = self.islands.energised[formulation.grid.branches.to_bus[formulation.ties]]
        constant[formulation.row["tie"][energised]] = 0
        return replace(self.with_caps(formulation.slacks.widest(self.caps, self.scenario)), constant=constant)

    def with_loads(self, scenario: Scenario) -> "Instance":
        """For other loads and another dispatch. It runs for every event, where `dataclasses.replace` is too slow."""
        instance = object.__new__(Instance)
        vars(instance).update(vars(self), scenario=scenario)
        vars(instance).pop("load", None)
        if (moves := self.formulation.moves) and scenario.dispatch is not self.scenario.dispatch:
            constant = vars(instance)["constant"] = self.constant.copy()
            rows = constant[self.formulation.from_dispatch]
            np.copyto(rows, moves.constants(scenario.dispatch, self.holders), where=rows > -np.inf)
        return instance

    def values(self, z: Floats) -> Floats:
        """y, with the load added to the balance rows."""
        y = self.rows @ self.formulation.lifting.lift(z) + self.constant
        y[self.formulation.balance] = (y[self.formulation.balance] + self.load) * self.live
        return y


@dataclass(frozen=True, eq=False)
class Iterate:
    """A primal and dual point. Constraints are numbered as their rows, a thermal limit as its `flow_p` row.

    A thermal limit's multiplier is that of (P² + Q²)/2R − R/2 ≤ 0, which is |S| − R to first order.
    """

    z: Floats
    multipliers: Floats
    bound_multipliers: Floats  # for each control: positive at its upper bound, negative at its lower
    budget_multiplier: float = 0.0
    barrier: float = 1e-8  # each multiplier times the distance to its limit
    cost_weight: float = 1.0  # in the objective that the multipliers belong to


class Instances:
    """Instantiates one formulation, and spares the work that is the same as for the scenario before."""

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self._last: dict[bool, Instance] = {}

    def hard(self, scenario: Scenario) -> Instance:
        return self._instance(scenario, False)

    def soft(self, scenario: Scenario) -> Instance:
        return self._instance(scenario, True)

    def _instance(self, scenario: Scenario, soft: bool) -> Instance:
        last = self._last.get(soft)
        if last is None or last.scenario is not scenario:
            last = self._last[soft] = instantiate(self.formulation, scenario, soft=soft, last=last)
        return last


def instantiate(
    formulation: Formulation, scenario: Scenario, *, soft: bool = False, last: Instance | None = None
) -> Instance:
    """With `soft`, slacks may reach their caps; without, they are zero. `last` spares work that is the same."""
    grid = formulation.grid
    limits = scenario.limits
    follows_load = soft or len(formulation.control["growth"]) > 0
    if last is not None and last.scenario.limits is limits:
        if not follows_load and not last.soft:
            return last.with_loads(scenario)
        if soft and last.soft and not len(formulation.control["growth"]):
            return _soft_with_loads(last, scenario)
    if last is not None and have_same_islands(last.scenario.limits, limits):
        islands = last.islands
    else:
        unswitched = last is not None and last.scenario.limits.branch_on is limits.branch_on
        islands = find_islands(grid, limits, last.islands.label if last and unswitched else None)

    factors = _factors(formulation, scenario, islands, follows_load)
    rows = last.rows if last and np.array_equal(factors, last.factors) else formulation.coefficients(factors)
    caps = formulation.slacks.caps(scenario, islands) if soft else np.zeros(formulation.slacks.count)
    constant = _constants(formulation, scenario, islands, caps)
    lower, upper = _bounds(formulation, islands, caps)
    _fix_outputs(formulation, scenario, islands, caps, constant, lower, upper)
    holders = _measure_moves(formulation, scenario, islands, constant, lower, upper)
    units = {"p": islands.gen_live, "q": islands.gen_live, "dc_p": islands.dcline_live}
    fixed_cost = sum(costs.polynomial[units[name], :1].sum() for name, costs in formulation.priced.items())
    live = np.tile(islands.energised, 2)
    fixed_cost /= formulation.cost_scale
    numbers = (factors, rows, constant, lower, upper, live, fixed_cost, holders)
    return Instance(formulation, scenario, islands, soft, *numbers)


def _soft_with_loads(last: Instance, scenario: Scenario) -> Instance:
    """Of the caps only those of shedding follow the loads, and the rows change only if a power factor does."""
    formulation = last.formulation
    slacks = formulation.slacks
    instance = last.with_loads(scenario)
    upper = vars(instance)["upper"] = last.upper.copy()
    energised = last.islands.energised[slacks.element["p_load"]]
    upper[formulation.control["slack"][slacks.shed]] = slacks.reach(scenario, "p_load") * energised
    factors = _factors(formulation, scenario, last.islands, follows_load=True)
    if not np.array_equal(factors, last.factors):
        vars(instance).update(factors=factors, rows=formulation.coefficients(factors))
    return instance


def _factors(formulation: Formulation, scenario: Scenario, islands: Islands, follows_load: bool) -> Floats:
    factor = formulation.factor
    factors = np.zeros(formulation.factor.size)
    factors[factor["one"]] = 1
    factors[factor["branch"]] = islands.branch_live
    if follows_load:
        factors[factor["p_share"]], factors[factor["q_share"]] = load_shares(scenario)
        if len(factor["p_load"]):
            factors[factor["p_load"]] = scenario.p_load
            factors[factor["q_load"]] = scenario.q_load
    return factors


def _constants(formulation: Formulation, scenario: Scenario, islands: Islands, caps: Floats) -> Floats:
    limits = scenario.limits
    row = formulation.row
    dc = formulation.grid.dclines
    constant = np.zeros(formulation.row.size)

    def state(name: str, applies: Bools, value: Floats | float) -> None:
        constant[row[name]] = np.where(applies, value, -np.inf)

    np.add.at(constant, row["balance_p"][dc.to_bus], dc.loss_fixed * islands.dcline_live)
    for kind in kinds_of("p", "q"):
        state(kind, islands.gen_live, -LIMITS[kind].sign * getattr(limits, kind))
    state("v_min", islands.energised & (limits.v_min > 0), limits.v_min**2)
    state("v_max", islands.energised, -(limits.v_max**2))
    for kind, stated in formulation.angle_stated.items():
        state(kind, islands.branch_live & stated, 0.0)
    for name, costs in formulation.priced.items():
        live = islands.dcline_live if name == "dc_p" else islands.gen_live
        state(f"{name}_segments", live[costs.segment_unit], costs.segment_intercept / formulation.cost_scale)
    state("largest", caps[: len(row["largest"])] > 0, 0.0)
    rate = np.where(islands.branch_live, limits.rate, np.inf)
    constant[row["rate"]] = np.where(formulation.has_thermal_limit, np.tile(rate, 2), np.inf)
    if len(rated := formulation.current_branch):
        lines = formulation.grid.branches
        has_limit = np.isfinite(lines.rate_share[:, lines.rate_is_current]).ravel()
        state("current", has_limit, -(rate[rated] ** 2) * formulation.slacks.current_scale[rated])
    constant[row["tie"]] = -np.inf
    if formulation.ramps:
        state("ramp_down", islands.gen_live, limits.ramp_down)
        state("ramp_up", islands.gen_live, -limits.ramp_up)
    return constant


def _bounds(formulation: Formulation, islands: Islands, caps: Floats) -> tuple[Floats, Floats]:
    control = formulation.control
    dc = formulation.grid.dclines
    lower = np.zeros(control.size)
    upper = np.zeros(control.size)

    def allow(name: str, live: Bools | bool, low: Floats | float = -np.inf, high: Floats | float = np.inf) -> None:
        if len(control[name]):
            lower[control[name]] = np.where(live, low, 0)
            upper[control[name]] = np.where(live, high, 0)

    allow("p", islands.gen_live)
    allow("q", islands.gen_live & ~formulation.tied)
    allow("dc_p", islands.dcline_live, dc.p_min, dc.p_max)
    allow("dc_q_from", islands.dcline_live, dc.q_from_min, dc.q_from_max)
    allow("dc_q_to", islands.dcline_live, dc.q_to_min, dc.q_to_max)
    for name, units in formulation.segmented.items():
        allow(f"{name}_cost", (islands.dcline_live if name == "dc_p" else islands.gen_live)[units])
    allow("slack", True, 0.0, caps)
    allow("largest", bool(caps[formulation.slacks.limits].any()))
    allow("growth", True, -1.0, MOST_GROWTH)
    return lower, upper


def _fix_outputs(
    formulation: Formulation,
    scenario: Scenario,
    islands: Islands,
    caps: Floats,
    constant: Floats,
    lower: Floats,
    upper: Floats,
) -> None:
    """An output with equal limits that cannot give becomes a fixed control, as two rows would leave no interior."""
    limits = scenario.limits
    slacks = formulation.slacks
    for name, low, high in (("p", limits.p_min, limits.p_max), ("q", limits.q_min, limits.q_max)):
        fixed = islands.gen_live & (low == high)
        for kind in (f"{name}_min", f"{name}_max"):
            fixed[slacks.element[kind][caps[slacks.span[kind]] > 0]] = False
        if name == "q":
            fixed &= ~formulation.tied | ((formulation.q_ratio == 0) & (low == 0))
        control = formulation.control[name][fixed]
        lower[control] = upper[control] = low[fixed]
        constant[formulation.row[f"{name}_min"][fixed]] = constant[formulation.row[f"{name}_max"][fixed]] = -np.inf


def _measure_moves(
    formulation: Formulation, scenario: Scenario, islands: Islands, constant: Floats, lower: Floats, upper: Floats
) -> Ints:
    """Fills in the rows and frees the controls of what is live, and returns the holders of voltages."""
    if (moves := formulation.moves) is None:
        return np.zeros(0, np.int64)
    control = formulation.control
    holders = moves.holders(scenario.limits, islands)
    live = np.concatenate((islands.gen_live, islands.dcline_live))
    held = holders >= 0
    applies = np.concatenate((live, live, held, held))
    constant[formulation.from_dispatch] = np.where(applies, moves.constants(scenario.dispatch, holders), -np.inf)
    largest = formulation.row["largest_move"]
    constant[largest[~live[: len(largest)]]] = -np.inf
    free = np.concatenate((control["move"][live], control["move_v"][held], control["largest_move"][: int(live.any())]))
    lower[free] = -np.inf
    upper[free] = np.inf
    return holders
