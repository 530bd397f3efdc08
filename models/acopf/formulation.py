"""The one formulation of the ACOPF. The Pyomo model, the relaxations and the tracker derive from it.

With x the lifted variables (see `lifting`) and y = rows·x + constant:

    y[balance] + load = 0                   active, then reactive power at each bus
    y[linear] ≤ 0                           limits on outputs, voltages, angles and currents; epigraphs
    ‖(y[flow_p], y[flow_q])‖ ≤ y[rate]      each branch's from end, then each one's to end
    lower ≤ u ≤ upper

The pattern never changes. Loads and limits are constants, which `instantiate` fills in, and each coefficient has a
factor by which an outage switches it off. The certificate takes the balance rows from here, and checks limits itself.
"""

import numpy as np
from scipy.sparse import csr_array

from gridverdict.models.acopf.costs import OutputCost, cost_scale
from gridverdict.models.acopf.expressions import Linear, Numbering, Terms, variables
from gridverdict.models.acopf.lifting import Lifting
from gridverdict.models.acopf.moves import Moves
from gridverdict.models.acopf.slacks import Slacks
from gridverdict.models.contract.policy import HARD, Policy
from gridverdict.models.contract.verdict import Norm
from gridverdict.models.grid.admittance import admittances
from gridverdict.models.grid.network import Grid
from gridverdict.models.numerics.arrays import Bools, Floats, Ints
from gridverdict.models.numerics.norms import vector_norm


class Formulation:
    """The variables and constraints of one grid under one policy, for any scenario.

    `row`, `control` and `factor` name the blocks of y, of u and of the coefficients' factors. With `growth`, one more
    control scales all loads together. Without `ramps`, it has no rows for ramp limits, and leaves any out. With
    `moves`, it has controls that measure the distance from a scenario's dispatch, in place of those for cost.
    """

    def __init__(
        self,
        grid: Grid,
        policy: Policy = HARD,
        norm: Norm = "l1",
        *,
        growth: bool = False,
        ramps: bool = False,
        moves: bool = False,
    ) -> None:
        self.grid = grid
        self.norm = norm
        self.ramps = ramps
        self.buses = len(grid.buses.number)
        self.lifting = Lifting(self.buses, grid.branches.from_bus, grid.branches.to_bus)
        self.slacks = Slacks(grid, policy, ramps=ramps)
        self.admittances = admittances(grid.branches)
        self.moves = Moves(grid, policy) if moves else None
        self.cost_scale = grid.base_mva if moves else cost_scale(grid)
        self.output_cost = OutputCost(grid)
        self.row = Numbering()
        self.control = Numbering()
        self.factor = Numbering()
        self._terms: list[Terms] = []

        self._declare_controls(growth)
        self._declare_factors(growth)
        s_from, s_to = self._branch_flows()
        self._power_balance(s_from, s_to)
        self.balance = slice(0, self.row.size)
        self._output_limits()
        self._voltage_limits()
        self._angle_limits()
        self._ramp_limits()
        self._current_limits()
        self._tie_currents()
        self._cost_segments()
        self._move_sizes()
        self._largest_slack()
        self.linear = slice(self.balance.stop, self.row.size)
        self._thermal_limits(s_from, s_to)

        self._assemble()
        self.cost = self._cost_polynomials()

    @property
    def power_count(self) -> int:
        """How many controls, from the first, are outputs of units and DC lines."""
        return 2 * len(self.control["p"]) + 3 * len(self.control["dc_p"])

    def coefficients(self, factors: Floats) -> csr_array:
        data = np.bincount(self._entry, self.term_value * factors[self.term_factor], self.pattern.nnz)
        return csr_array((data, self.pattern.indices, self.pattern.indptr), self.pattern.shape)

    def slack_in(self, z: Floats) -> Floats:
        return z[2 * self.buses + self.control["slack"]]

    def slack_norm_in(self, z: Floats) -> float:
        """The norm of the weighted slacks, without shed load."""
        return vector_norm((self.slacks.weight * self.slack_in(z))[self.slacks.limits], self.norm)

    # Variables

    def _declare_controls(self, growth: bool) -> None:
        grid = self.grid
        for name in ("p", "q"):
            self.control.add(name, len(grid.generators.bus))
        for name in ("dc_p", "dc_q_from", "dc_q_to"):
            self.control.add(name, len(grid.dclines.from_bus))
        # A dispatchable load's Q is a multiple of its P, so its own q stays unused.
        self.tied = np.isfinite(grid.generators.q_per_p)
        self.q_control = np.where(self.tied, self.control["p"], self.control["q"])
        self.q_ratio = np.where(self.tied, grid.generators.q_per_p, 1.0)

        costs = {"p": grid.generators.p_cost, "q": grid.generators.q_cost, "dc_p": grid.dclines.cost}
        self.priced = {} if self.moves else costs
        self.segmented = {name: np.unique(costs.segment_unit) for name, costs in self.priced.items()}
        for name, units in self.segmented.items():
            self.control.add(f"{name}_cost", len(units))
        self.control.add("move", len(self.moves.up) if self.moves else 0)
        self.control.add("move_v", len(self.moves.buses) if self.moves else 0)
        self.control.add("largest_move", int(self.moves is not None and self.norm == "linf"))
        self.control.add("slack", self.slacks.count)
        self.control.add("largest", int(self.norm == "linf"))
        self.control.add("growth", int(growth))

    def _declare_factors(self, growth: bool) -> None:
        self.factor.add("one", 1)
        self.factor.add("branch", len(self.grid.branches.r))
        for name in ("p_share", "q_share"):
            self.factor.add(name, self.buses)
        for name in ("p_load", "q_load"):
            self.factor.add(name, self.buses if growth else 0)

    def _u(self, controls: Ints) -> Linear:
        return variables(self.lifting.products + controls)

    def _output(self, name: str) -> tuple[Ints, Floats]:
        """Each unit's output of this name is a control times a ratio."""
        if name == "q":
            return self.q_control, self.q_ratio
        return self.control[name], np.ones(len(self.control[name]))

    def _slack(self, kind: str) -> Linear:
        """By element, with nothing where the policy keeps the limit hard."""
        return self._u(self.control["slack"][self.slacks.span[kind]]).at(self.slacks.element[kind])

    def _across(self) -> tuple[Linear, Linear]:
        """c and s, where c + js = V_from·conj(V_to)."""
        branch = np.arange(len(self.grid.branches.r))
        return variables(self.buses + branch), variables(self.buses + len(branch) + branch)

    # Constraints. Each row's constant, such as a limit's value, belongs to the instance.

    def _branch_flows(self) -> tuple[Linear, Linear]:
        """The complex power that enters each branch at its from end and at its to end."""
        lines = self.grid.branches
        y = self.admittances
        c, s = self._across()
        s_from = y.ff.conj() * variables(lines.from_bus) + y.ft.conj() * (c + 1j * s)
        s_to = y.tt.conj() * variables(lines.to_bus) + y.tf.conj() * (c - 1j * s)
        return s_from, s_to

    def _power_balance(self, s_from: Linear, s_to: Linear) -> None:
        """What leaves each bus, less what is fed in, plus its load, is zero."""
        grid = self.grid
        dc = grid.dclines
        closed = self.factor["branch"]
        p, dc_p, dc_q_from, dc_q_to = (self._u(self.control[name]) for name in ("p", "dc_p", "dc_q_from", "dc_q_to"))
        q = self.q_ratio * self._u(self.q_control)
        into_branches = s_from.times(closed).at(grid.branches.from_bus) + s_to.times(closed).at(grid.branches.to_bus)
        into_shunts = (grid.buses.g_shunt - 1j * grid.buses.b_shunt) * variables(np.arange(self.buses))
        from_units = (p + 1j * q).at(grid.generators.bus)
        from_dc = (1j * dc_q_from - dc_p).at(dc.from_bus) + ((1 - dc.loss_rate) * dc_p + 1j * dc_q_to).at(dc.to_bus)
        leaving = into_branches + into_shunts - from_units - from_dc
        self._constrain("balance_p", self.buses, leaving.real + self._change_of_load("p"))
        self._constrain("balance_q", self.buses, leaving.imag + self._change_of_load("q"))

    def _change_of_load(self, name: str) -> Linear:
        change = -self._slack("p_load").times(self.factor[f"{name}_share"])
        if len(growth := self.control["growth"]):
            change += self._u(np.repeat(growth, self.buses)).times(self.factor[f"{name}_load"])
        return change

    def _output_limits(self) -> None:
        for name in ("p", "q"):
            controls, ratio = self._output(name)
            output = ratio * self._u(controls)
            self._constrain(f"{name}_min", len(controls), -output - self._slack(f"{name}_min"))
            self._constrain(f"{name}_max", len(controls), output - self._slack(f"{name}_max"))

    def _voltage_limits(self) -> None:
        w = variables(np.arange(self.buses))
        self._constrain("v_min", self.buses, -w - self._slack("v_min"))
        self._constrain("v_max", self.buses, w - self._slack("v_max"))

    def _angle_limits(self) -> None:
        """θ ≤ limit is the half-plane |V_from||V_to|·sin(θ − limit) ≤ 0.

        Two half-planes are the window exactly if it is no wider than 180°. Otherwise a half-plane cuts off angles
        that are allowed: good for finding a point, but no proof may rest on it.
        """
        limits = self.grid.scenario.limits
        c, s = self._across()
        self.angle_exact: Bools = limits.angle_max - limits.angle_min <= np.pi
        self.angle_stated: dict[str, Bools] = {}
        for kind, sign, limit in (("angle_min", -1, limits.angle_min), ("angle_max", 1, limits.angle_max)):
            stated = self.angle_exact | (abs(limit - self.grid.branches.shift) < np.pi / 2)
            angle = np.where(stated, limit, 0)
            beyond = (sign * stated) * (np.cos(angle) * s - np.sin(angle) * c)
            self._constrain(kind, len(limit), beyond - self._slack(kind))
            self.angle_stated[kind] = stated

    def _ramp_limits(self) -> None:
        p = self._u(self.control["p"][: None if self.ramps else 0])
        count = len(self.control["p"]) * self.ramps
        self._constrain("ramp_down", count, -p - self._slack("ramp_down"))
        self._constrain("ramp_up", count, p - self._slack("ramp_up"))

    def _current_limits(self) -> None:
        """|I|² is linear in the lifted variables. `current_branch` says whose each row is: from ends, then to ends."""
        lines = self.grid.branches
        rated = np.flatnonzero(lines.rate_is_current)
        soft = np.flatnonzero(lines.rate_is_current[self.slacks.element["rate"]])
        slack = self._u(self.control["slack"][self.slacks.span["rate"]][soft])
        slack = slack.at(np.searchsorted(rated, self.slacks.element["rate"][soft]))
        rows = Linear()
        for end in range(2):
            squared = self._squared_current(rated, end)
            scale = self.slacks.current_scale[rated] / lines.rate_share[end, rated] ** 2
            rows += (scale * squared - slack).at(end * len(rated) + np.arange(len(rated)))
        self.current_branch = np.tile(rated, 2)
        self._constrain("current", 2 * len(rated), rows)

    def _tie_currents(self) -> None:
        """The two halves of a tie carry one current. Every operating point does that, but a relaxation must be told.

        Otherwise it makes reactive power out of nothing on the half whose reactance is negative. The rows apply only
        in `Instance.widened`, and `ties` has the branch that each is for.
        """
        lines = self.grid.branches
        internal = self.grid.buses.internal
        self.ties = np.flatnonzero(internal[lines.to_bus])
        second = np.flatnonzero(internal[lines.from_bus])
        second = second[np.searchsorted(lines.from_bus[second], lines.to_bus[self.ties])]
        closed = self.factor["branch"]
        excess = self._squared_current(second, 0).times(closed[second])
        excess -= self._squared_current(self.ties, 1).times(closed[self.ties])
        self._constrain("tie", len(self.ties), abs(lines.x[second]) * excess)

    def _squared_current(self, branches: Ints, end: int) -> Linear:
        """|I|² at the from ends (0) or the to ends (1) of these branches."""
        lines = self.grid.branches
        y = self.admittances
        near, far = (y.tf[branches], y.tt[branches]) if end else (y.ff[branches], y.ft[branches])
        across = variables(self.buses + branches) + 1j * variables(self.buses + len(lines.r) + branches)
        own = abs(near) ** 2 * variables(lines.from_bus[branches]) + abs(far) ** 2 * variables(lines.to_bus[branches])
        return own + (2 * near * far.conj() * across).real

    def _cost_segments(self) -> None:
        """A unit with a piecewise-linear cost has a control that lies above all its segments."""
        for name, costs in self.priced.items():
            controls, ratio = self._output(name)
            unit = costs.segment_unit
            segment = (costs.segment_slope * ratio[unit] / self.cost_scale) * self._u(controls[unit])
            cost = self._u(self.control[f"{name}_cost"][np.searchsorted(self.segmented[name], unit)])
            self._constrain(f"{name}_segments", len(unit), segment - cost)

    def _move_sizes(self) -> None:
        """Each output, and each voltage that units hold, has a control that lies above its priced change."""
        first = self.row.size
        if moves := self.moves:
            output = self._u(np.r_[self.control["p"], self.control["dc_p"]])
            move = self._u(self.control["move"])
            w = variables(moves.buses)
            move_v = self._u(self.control["move_v"])
            self._constrain("raise", len(moves.up), moves.up * output - move)
            self._constrain("lower", len(moves.up), -moves.down * output - move)
            self._constrain("raise_v", len(moves.buses), w - move_v)
            self._constrain("lower_v", len(moves.buses), -w - move_v)
        self.from_dispatch = slice(first, self.row.size)  # the rows whose constants follow the dispatch
        count = len(self.control["move"]) * len(self.control["largest_move"])
        largest = self._u(np.repeat(self.control["largest_move"], count))
        self._constrain("largest_move", count, self._u(self.control["move"][:count]) - largest)

    def _largest_slack(self) -> None:
        """The linf norm is a control that lies above every weighted slack."""
        count = self.slacks.limits.stop if self.norm == "linf" else 0
        weighted = self.slacks.weight[:count] * self._u(self.control["slack"][:count])
        self._constrain("largest", count, weighted - self._u(np.repeat(self.control["largest"], count)))

    def _thermal_limits(self, s_from: Linear, s_to: Linear) -> None:
        """Limits on apparent power. Each end's flow is divided by its share, so that both meet the same rating."""
        lines = self.grid.branches
        count = len(lines.r)
        to_ends = count + np.arange(count)
        flow = (1 / lines.rate_share[0]) * s_from + ((1 / lines.rate_share[1]) * s_to).at(to_ends)
        slack = ~lines.rate_is_current * self._slack("rate")
        self.has_thermal_limit: Bools = (np.isfinite(lines.rate_share) & ~lines.rate_is_current).ravel()
        self._constrain("flow_p", 2 * count, flow.real)
        self._constrain("flow_q", 2 * count, flow.imag)
        self._constrain("rate", 2 * count, slack + slack.at(to_ends))

    def _constrain(self, name: str, count: int, rows: Linear) -> None:
        self._terms += rows.at(self.row.add(name, count)).terms

    def _assemble(self) -> None:
        terms = Terms._make(np.concatenate(part) for part in zip(*self._terms, strict=True))
        self.term_row, self.term_column, self.term_value, self.term_factor = (part[terms.value != 0] for part in terms)
        width = self.lifting.products + self.control.size
        keys, self._entry = np.unique(self.term_row * width + self.term_column, return_inverse=True)
        starts = np.searchsorted(keys, np.arange(self.row.size + 1) * width)
        self.pattern = csr_array((np.ones(len(keys)), keys % width, starts), (self.row.size, width))
        self._terms.clear()

    def _cost_polynomials(self) -> Floats:
        """The cost of each control by ascending power, in units of `cost_scale`."""
        width = max([3, *(costs.polynomial.shape[1] for costs in self.priced.values())])
        table = np.zeros((self.control.size, width))
        for name, costs in self.priced.items():
            controls, ratio = self._output(name)
            degrees = costs.polynomial.shape[1]
            polynomials = costs.polynomial * ratio[:, None] ** np.arange(degrees) / self.cost_scale
            np.add.at(table[:, :degrees], controls, polynomials)
            table[self.control[f"{name}_cost"], 1] = 1
        table[:, 0] = 0  # depends on what is in service, so an instance holds it
        table.flags.writeable = False
        return table
