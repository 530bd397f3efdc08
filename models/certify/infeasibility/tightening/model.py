"""The branch-flow model of one scenario: its variables with their first bounds, and its rows."""

from typing import NamedTuple

import numpy as np

from gridverdict.models.acopf.expressions import Linear, Numbering, Terms, variables
from gridverdict.models.acopf.instance import Instance
from gridverdict.models.certify.infeasibility.tightening import kernels
from gridverdict.models.certify.infeasibility.tightening.kernels import ROWS_PER_BRANCH, Box, Lines, Rows
from gridverdict.models.certify.infeasibility.tightening.limits import EasedLimits, above
from gridverdict.models.certify.infeasibility.tightening.parts import (
    FAR_RATING,
    NEAR_RATING,
    TANGENT,
    Cuts,
    Cycles,
    Steps,
)
from gridverdict.models.contract.errors import InputError
from gridverdict.models.numerics.arrays import Bools, Floats, Ints


class End(NamedTuple):
    """The near or the far ends of some branches."""

    bus: Ints
    u: Linear  # |U|²
    p: Linear  # into the series impedance
    q: Linear
    g: Floats
    b: Floats
    rating: Floats

    def power(self) -> tuple[Linear, Linear]:
        return self.p + self.g * self.u, self.q - self.b * self.u


class FlowModel:
    """What is known of every operating point whose slack is within `ceiling`. Steps narrow its `box`.

    `contradiction` is above 0 once there can be no such point.
    """

    @np.errstate(all="ignore")
    def __init__(self, instance: Instance, ceiling: float, flipped: Ints) -> None:
        self.instance = instance
        self.ceiling = ceiling
        self.flipped = flipped
        grid = instance.formulation.grid
        self._branches = grid.branches
        self._count = count = len(grid.branches.r)
        self._buses = buses = instance.formulation.buses
        _require((flipped >= 0) & (flipped < count), "flips a branch that the case does not have")
        self._is_flipped = np.isin(np.arange(count), flipped)
        self.variable = Numbering()
        self.variable.add("v", buses)
        for name in ("P", "Q", "current", "angle"):
            self.variable.add(name, count)
        for name in ("p", "q", "dc_p", "dc_q_from", "dc_q_to"):
            self.variable.add(name, len(instance.formulation.control[name]))
        self.variable.add("shed", buses)
        self.variable.add("one", 1)

        limits = EasedLimits(instance, ceiling)
        self.lines = self._lines()
        self._ratings = self._by_end(*limits.ratings())
        self._g = self._by_end(grid.branches.g_from, grid.branches.g_to)
        self._b = self._by_end(grid.branches.b_from, grid.branches.b_to)
        self.box = self._first_box(limits)
        self.rows = self._own_rows()
        self.contradiction = float(np.nanmax(self.box.low - self.box.high))
        self.contradiction = self.contradiction or kernels.follow_all(self.lines, self.box, self.rows)

    def use(self, cycles: Cycles, cuts: Cuts) -> None:
        """Put these rows after the grid's own, in place of any that were there."""
        own = self.rows.first_cycle
        terms = self.rows.start[own]
        first_cut = own + len(cycles.length)
        with np.errstate(all="ignore"):
            walks, walked = self._cycle_rows(cycles)
            tangents, cut = self._cut_rows(cuts)
            more = _by_row(walks + tangents.at(len(walked) + np.arange(len(cut))), np.r_[walked, cut])
        start = np.r_[self.rows.start[:own], terms + more[0]]
        self.rows = Rows(
            start, np.r_[self.rows.column[:terms], more[1]], np.r_[self.rows.value[:terms], more[2]], own, first_cut
        )

    def run(self, steps: Steps) -> None:
        """Raises `InputError` if the steps do not fit this grid, or weigh an inequality the wrong way."""
        _require(abs(steps.target) < self.variable.size, "bounds a variable that the case does not have")
        _require((steps.row >= 0) & (steps.row < len(self.rows.start) - 1), "uses a row that the case does not have")
        _require((steps.weight >= 0) | self.is_equation()[steps.row], "has a negative weight on an inequality")
        self.contradiction = self.contradiction or kernels.run_steps(self.lines, self.box, self.rows, steps)

    def is_equation(self) -> Bools:
        equal = np.zeros(len(self.rows.start) - 1, bool)
        equal[: 2 * self._buses] = True
        equal[2 * self._buses : self.rows.first_cycle : ROWS_PER_BRANCH] = True
        return equal

    def ends(self, k: Ints) -> tuple[End, End]:
        lines = self.lines
        p, q, current = (self._x(name, k) for name in ("P", "Q", "current"))
        near = (lines.near[k], lines.near_scale[k] * variables(lines.near[k]), p, q)
        far = (lines.far[k], lines.far_scale[k] * variables(lines.far[k]))
        arriving = (lines.r[k] * current - p, lines.x[k] * current - q)
        return (
            End(*near, self._g[0, k], self._b[0, k], self._ratings[0, k]),
            End(*far, *arriving, self._g[1, k], self._b[1, k], self._ratings[1, k]),
        )

    def _x(self, name: str, rows: Ints | slice = slice(None)) -> Linear:
        return variables(self.variable[name][rows])

    def _constant(self, values: Floats) -> Linear:
        return values * self._x("one", np.zeros(len(values), np.int64))

    def _by_end(self, at_from: Floats | Ints, at_to: Floats | Ints) -> Floats:
        """The values at the near ends, and those at the far ends."""
        return np.where(self._is_flipped, [at_to, at_from], [at_from, at_to])

    def _lines(self) -> Lines:
        branches = self._branches
        buses = self._by_end(branches.from_bus, branches.to_bus).astype(np.int64)
        near_scale, far_scale = self._by_end(1 / branches.tap**2, np.ones(self._count))
        order = np.argsort(buses.ravel(), kind="stable")
        bus_start = np.searchsorted(buses.ravel()[order], np.arange(self._buses + 1))
        own = (branches.r.copy(), branches.x.copy(), self.instance.islands.branch_live.copy())
        return Lines(buses[0], buses[1], near_scale, far_scale, *own, order % max(self._count, 1), bus_start)

    def _first_box(self, limits: EasedLimits) -> Box:
        islands = self.instance.islands
        dc = self.instance.formulation.grid.dclines
        lines = self.lines
        box = Box(*np.zeros((2, self.variable.size)))

        def allow(name: str, live: Bools | bool, low: Floats | float, high: Floats | float) -> None:
            box.low[self.variable[name]] = np.where(live, low, 0)
            box.high[self.variable[name]] = np.where(live, high, 0)

        allow("one", True, 1, 1)
        allow("v", islands.energised, *limits.voltages())
        allow("p", islands.gen_live, *limits.outputs(("p_min", "p_max"), ("ramp_down", "ramp_up")))
        allow("q", islands.gen_live & ~self.instance.formulation.tied, *limits.outputs(("q_min", "q_max")))
        allow("dc_p", islands.dcline_live, dc.p_min, dc.p_max)
        allow("dc_q_from", islands.dcline_live, dc.q_from_min, dc.q_from_max)
        allow("dc_q_to", islands.dcline_live, dc.q_to_min, dc.q_to_max)
        allow("shed", islands.energised, 0, limits.shed_share())
        allow("P", lines.live, -np.inf, np.inf)
        allow("Q", lines.live, -np.inf, np.inf)

        scales = np.array([lines.near_scale, lines.far_scale])
        lowest, highest = (np.sqrt(scales * bound[np.array([lines.near, lines.far])]) for bound in box)
        rated = np.where(self._branches.rate_is_current, self._ratings, self._ratings / lowest)
        at_ends = rated + np.hypot(self._g, self._b) * highest
        current = np.fmin(highest.sum(axis=0) / np.hypot(lines.r, lines.x), np.fmin(*at_ends))
        allow("current", lines.live, 0, above(current**2))
        low, high = limits.angles((lowest > 0).all(axis=0))
        allow("angle", lines.live, np.where(self._is_flipped, -high, low), np.where(self._is_flipped, -low, high))
        return box

    def _own_rows(self) -> Rows:
        lines = self.lines
        k = np.flatnonzero(lines.live)
        first = 2 * self._buses + ROWS_PER_BRANCH * k
        near, far = self.ends(k)
        r = lines.r[k]
        x = lines.x[k]
        current = self._x("current", k)
        drop = near.u - far.u - (2 * r) * near.p - (2 * x) * near.q + (r**2 + x**2) * current
        rows = self._balance(near, far) + drop.at(first)
        blank = np.repeat(np.add.outer(first, kernels.FOLLOWING_ROWS), kernels.FOLLOWING_TERMS)
        rows += self._constant(np.zeros(len(blank))).at(blank)
        for j, end in ((7, near), (8, far)):
            squared = current + (end.g**2 + end.b**2) * end.u + (2 * end.g) * end.p - (2 * end.b) * end.q
            limit = np.where(self._branches.rate_is_current[k], end.rating**2, np.inf)
            rows += (self._constant(limit) - squared).at(first + j)
        live = np.r_[self.instance.live, np.repeat(lines.live, ROWS_PER_BRANCH)]
        return Rows(*_by_row(rows, live), len(live), len(live))

    def _balance(self, *ends: End) -> Linear:
        formulation = self.instance.formulation
        grid = formulation.grid
        scenario = self.instance.scenario
        dc = grid.dclines
        v, shed, p, dc_p = (self._x(name) for name in ("v", "shed", "p", "dc_p"))
        q = formulation.q_ratio * variables(np.where(formulation.tied, self.variable["p"], self.variable["q"]))
        arriving = (1 - dc.loss_rate) * dc_p - self._constant(dc.loss_fixed * self.instance.islands.dcline_live)
        active = grid.buses.g_shunt * v + self._constant(scenario.p_load) - scenario.p_load * shed
        active += dc_p.at(dc.from_bus) - arriving.at(dc.to_bus) - p.at(grid.generators.bus)
        reactive = self._constant(scenario.q_load) - scenario.q_load * shed - grid.buses.b_shunt * v
        reactive -= self._x("dc_q_from").at(dc.from_bus) + self._x("dc_q_to").at(dc.to_bus) + q.at(grid.generators.bus)
        for end in ends:
            into_p, into_q = end.power()
            active += into_p.at(end.bus)
            reactive += into_q.at(end.bus)
        return active + reactive.at(self._buses + np.arange(self._buses))

    def _cycle_rows(self, cycles: Cycles) -> tuple[Linear, Bools]:
        """The rows, each with a last term that the kernel fills in, and which of them are live."""
        branches = self._branches
        k = abs(cycles.branch) - 1
        _require((k >= 0) & (k < self._count), "walks along a branch that the case does not have")
        _require(cycles.length > 0, "has an empty cycle")
        forwards = cycles.branch > 0
        leaves, reaches = np.where(forwards, *[[branches.from_bus[k], branches.to_bus[k]][::way] for way in (1, -1)])
        stop = cycles.length.cumsum()
        following = np.arange(1, len(k) + 1)
        following[stop - 1] = stop - cycles.length
        _require(reaches == leaves[following], "has a cycle that is not closed")
        cycle = np.repeat(np.arange(len(stop)), cycles.length)
        across = np.where(self._is_flipped[k], -1.0, 1.0) * self._x("angle", k) + self._constant(branches.shift[k])
        rows = (np.where(forwards, 1.0, -1.0) * across).at(cycle) + self._constant(np.zeros(len(stop)))
        return rows, np.bincount(cycle, ~self.lines.live[k], len(stop)) == 0

    def _cut_rows(self, cuts: Cuts) -> tuple[Linear, Bools]:
        _require((cuts.branch >= 0) & (cuts.branch < self._count), "cuts a branch that the case does not have")
        _require(np.isin(cuts.kind, (TANGENT, NEAR_RATING, FAR_RATING)), "has a cut of an unknown kind")
        rows = Linear()
        for kind in (TANGENT, NEAR_RATING, FAR_RATING):
            chosen = np.flatnonzero(cuts.kind == kind)
            k = cuts.branch[chosen]
            a = cuts.a[chosen]
            b = cuts.b[chosen]
            end = self.ends(k)[kind == FAR_RATING]
            if kind == TANGENT:
                rows += (self._x("current", k) - (2 * a) * end.p - (2 * b) * end.q + (a**2 + b**2) * end.u).at(chosen)
            else:
                p, q = end.power()
                limit = np.where(self._branches.rate_is_current[k], np.inf, end.rating)
                rows += (self._constant(np.hypot(a, b) * limit) - a * p - b * q).at(chosen)
        return rows, self.lines.live[cuts.branch]


def _by_row(rows: Linear, live: Bools) -> tuple[Ints, Ints, Floats]:
    """The terms sorted by row, in the order of their writing. All of a void row's are 0."""
    row, column, value, _ = Terms._make(np.concatenate(part) for part in zip(*rows.terms, strict=True))
    void = ~live
    void[row[~np.isfinite(value)]] = True
    order = np.argsort(row, kind="stable")
    start = np.searchsorted(row[order], np.arange(len(live) + 1))
    return start, column[order].astype(np.int64), np.where(void[row], 0.0, value)[order]


def _require(holds: Bools, fault: str) -> None:
    if not holds.all():
        raise InputError(f"proof: it {fault}")
