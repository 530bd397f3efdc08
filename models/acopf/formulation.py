"""The one formulation of the ACOPF. The Pyomo model, the relaxations, the tracker and the certificates derive from it.

With x the lifted variables (see `lifting`) and y = rows·x + constant:

    y[balance] + load = 0                   active, then reactive power at each bus
    y[linear] ≤ 0                           limits on outputs, voltages and angles; cost segments
    ‖(y[flow_p], y[flow_q])‖ ≤ y[rate]      each branch's from end, then each one's to end
    lower ≤ u ≤ upper

The pattern never changes. Loads and limits are constants, which `instantiate` fills in, and each coefficient has a
factor by which an outage switches it off.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gridverdict.models.acopf.costs import cost_scale
from gridverdict.models.acopf.lifting import Lifting
from gridverdict.models.acopf.slacks import BUS_KINDS, GEN_KINDS, Slacks
from gridverdict.models.contract.policy import HARD, Policy
from gridverdict.models.contract.verdict import Norm
from gridverdict.models.grid.admittance import admittances
from gridverdict.models.grid.network import Costs, Grid
from gridverdict.models.numerics.arrays import Bools, Floats, Ints
from gridverdict.models.numerics.norms import vector_norm

LIMIT_ROWS = (*GEN_KINDS, "v_min", "v_max", "angle_min", "angle_max")


class Numbering(dict[str, Ints]):
    """Hands out consecutive indices in named blocks."""

    size = 0

    def add(self, name: str, count: int) -> Ints:
        self[name] = np.arange(self.size, self.size + count)
        self.size += count
        return self[name]


class Formulation:
    """`row`, `control` and `factor` name the blocks of y, of u and of the coefficients' factors."""

    def __init__(self, grid: Grid, policy: Policy = HARD, norm: Norm = "l1", *, growth: bool = False) -> None:
        self.grid = grid
        self.norm = norm
        self.buses = len(grid.buses.number)
        self.lifting = Lifting(self.buses, grid.branches.from_bus, grid.branches.to_bus)
        self.slacks = Slacks(grid, policy)
        self.cost_scale = cost_scale(grid)
        self.row = Numbering()
        self.control = Numbering()
        self.factor = Numbering()
        self._terms: list[list[Any]] = []
        self._number(growth)
        self._state_network()
        self._state_limits()
        self._state_costs()
        self._state_slacks()
        self.control.add("growth", int(growth))
        for name in ("p", "q") if growth else ():
            self._add_control(self.row[f"balance_{name}"], self.control["growth"], 1, self.factor[f"{name}_load"])
        self._assemble()

    @property
    def power_count(self) -> int:
        """How many controls, from the first, are outputs of units and DC lines."""
        return 2 * len(self.control["p"]) + 3 * len(self.control["dc_p"])

    def coefficients(self, factors: Floats) -> csr_array:
        data = np.bincount(self._entry, self.term_value * factors[self.term_factor], self.pattern.nnz)
        return csr_array((data, self.pattern.indices, self.pattern.indptr), self.pattern.shape)

    def slack_in(self, z: Floats) -> Floats:
        return z[2 * self.buses + self.control["slack"]]

    def eased_in(self, z: Floats) -> float:
        """The norm of the weighted slacks, without shed load."""
        return vector_norm((self.slacks.weight * self.slack_in(z))[self.slacks.eased], self.norm)

    def _number(self, growth: bool) -> None:
        grid = self.grid
        n = self.buses
        gens = len(grid.generators.bus)
        branches = len(grid.branches.r)
        self.priced = {"p": grid.generators.p_cost, "q": grid.generators.q_cost, "dc_p": grid.dclines.cost}
        for name in ("balance_p", "balance_q"):
            self.row.add(name, n)
        for kind in LIMIT_ROWS:
            self.row.add(kind, gens if kind in GEN_KINDS else n if kind in BUS_KINDS else branches)
        for name, costs in self.priced.items():
            self.row.add(f"{name}_segments", len(costs.segment_unit))
        self.row.add("largest", self.slacks.eased.stop if self.norm == "linf" else 0)
        self.balance = slice(0, 2 * n)
        self.linear = slice(2 * n, self.row.size)
        for name in ("flow_p", "flow_q", "rate"):
            self.row.add(name, 2 * branches)

        for name in ("p", "q"):
            self.control.add(name, gens)
        for name in ("dc_p", "dc_q_from", "dc_q_to"):
            self.control.add(name, len(grid.dclines.from_bus))
        # A dispatchable load's Q is a multiple of its P, so its own q stays unused.
        self.tied = np.isfinite(grid.generators.q_per_p)
        self.q_control = np.where(self.tied, self.control["p"], self.control["q"])
        self.q_ratio = np.where(self.tied, grid.generators.q_per_p, 1.0)

        self.factor.add("one", 1)
        self.factor.add("branch", branches)
        for name in ("p_share", "q_share"):
            self.factor.add(name, n)
        for name in ("p_load", "q_load"):
            self.factor.add(name, n if growth else 0)

    def _state_network(self) -> None:
        grid = self.grid
        row = self.row
        n = self.buses
        lines = grid.branches
        dc = grid.dclines
        y = admittances(grid.branches)
        count = len(lines.r)
        c = n + np.arange(count)
        s = n + count + np.arange(count)
        ends = ((lines.from_bus, y.ff, y.ft, 1j, slice(count)), (lines.to_bus, y.tt, y.tf, -1j, slice(count, None)))
        for bus, own, mutual, turn, end in ends:
            # S = conj(own)·w + conj(mutual)·(c ± js)
            for column, value in ((bus, own.conj()), (c, mutual.conj()), (s, turn * mutual.conj())):
                for name, part in (("p", value.real), ("q", value.imag)):
                    self._add(row[f"flow_{name}"][end], column, part)
                    self._add(row[f"balance_{name}"][bus], column, part, self.factor["branch"])
        p = row["balance_p"]
        q = row["balance_q"]
        self._add(p, np.arange(n), grid.buses.g_shunt)
        self._add(q, np.arange(n), -grid.buses.b_shunt)
        self._add_control(p[grid.generators.bus], self.control["p"], -1)
        self._add_control(q[grid.generators.bus], self.q_control, -self.q_ratio)
        self._add_control(p[dc.from_bus], self.control["dc_p"], 1)
        self._add_control(p[dc.to_bus], self.control["dc_p"], dc.loss_rate - 1)
        self._add_control(q[dc.from_bus], self.control["dc_q_from"], -1)
        self._add_control(q[dc.to_bus], self.control["dc_q_to"], -1)

    def _state_limits(self) -> None:
        limits = self.grid.scenario.limits
        shift = self.grid.branches.shift
        n = self.buses
        c = n + np.arange(len(shift))
        s = n + len(shift) + np.arange(len(shift))
        # An angle limit is a half-plane. Two of them are the window exactly if it is no wider than 180°. Otherwise
        # a half-plane cuts off angles that are allowed: good for finding a point, but no proof may rest on it.
        self.angle_exact: Bools = limits.angle_max - limits.angle_min <= np.pi
        self.angle_stated: dict[str, Bools] = {}
        for side, sign in (("min", -1), ("max", 1)):
            self._add_control(self.row[f"p_{side}"], self.control["p"], sign)
            self._add_control(self.row[f"q_{side}"], self.q_control, sign * self.q_ratio)
            self._add(self.row[f"v_{side}"], np.arange(n), sign)
            kind = f"angle_{side}"
            angle = getattr(limits, kind)
            stated = self.angle_stated[kind] = self.angle_exact | (abs(angle - shift) < np.pi / 2)
            self._add(self.row[kind][stated], s[stated], sign * np.cos(angle[stated]))
            self._add(self.row[kind][stated], c[stated], -sign * np.sin(angle[stated]))

    def _state_costs(self) -> None:
        """Cost is a polynomial in each control. A unit with segments gets a control that lies above them all."""
        self.segmented: dict[str, Ints] = {}
        self._polynomials: list[tuple[Ints, Floats]] = []
        for name, costs in self.priced.items():
            control = self.control[name]
            ratio = np.ones(len(self.control[name]))
            if name == "q":
                control = self.q_control
                ratio = self.q_ratio
            powers = ratio[:, None] ** np.arange(costs.polynomial.shape[1])
            self._polynomials.append((control, costs.polynomial * powers / self.cost_scale))
            self._state_segments(name, costs, control, ratio)

    def _state_segments(self, name: str, costs: Costs, control: Ints, ratio: Floats) -> None:
        self.segmented[name], owner = np.unique(costs.segment_unit, return_inverse=True)
        above = self.control.add(f"{name}_cost", len(self.segmented[name]))
        rows = self.row[f"{name}_segments"]
        unit = costs.segment_unit
        self._add_control(rows, control[unit], costs.segment_slope * ratio[unit] / self.cost_scale)
        self._add_control(rows, above[owner], -1)
        self._polynomials.append((above, np.tile([0.0, 1.0], (len(above), 1))))

    def _state_slacks(self) -> None:
        slacks = self.slacks
        row = self.row
        slack = self.control.add("slack", slacks.count)
        for kind in LIMIT_ROWS:
            self._add_control(row[kind][slacks.element[kind]], slack[slacks.span[kind]], -1)
        for end in row["rate"].reshape(2, -1):
            self._add_control(end[slacks.element["rate"]], slack[slacks.span["rate"]], 1)
        bus = slacks.element["p_load"]
        for name in ("p", "q"):
            self._add_control(row[f"balance_{name}"][bus], slack[slacks.shed], -1, self.factor[f"{name}_share"][bus])
        largest = self.control.add("largest", int(self.norm == "linf"))
        if self.norm == "linf":
            self._add_control(row["largest"], slack[slacks.eased], slacks.weight[slacks.eased])
            self._add_control(row["largest"], largest, -1)

    def _add(self, rows: Ints, columns: Ints, values: Any, factors: Any = 0) -> None:
        self._terms.append(list(np.broadcast_arrays(rows, columns, np.asarray(values, float), factors)))

    def _add_control(self, rows: Ints, controls: Ints, values: Any, factors: Any = 0) -> None:
        self._add(rows, self.lifting.products + controls, values, factors)

    def _assemble(self) -> None:
        terms = [np.concatenate(part) for part in zip(*self._terms, strict=True)]
        self.term_row, self.term_column, self.term_value, self.term_factor = (part[terms[2] != 0] for part in terms)
        width = self.lifting.products + self.control.size
        keys, self._entry = np.unique(self.term_row * width + self.term_column, return_inverse=True)
        starts = np.searchsorted(keys, np.arange(self.row.size + 1) * width)
        self.pattern = csr_array((np.ones(len(keys)), keys % width, starts), (self.row.size, width))

        self.cost = np.zeros((self.control.size, max(3, *(table.shape[1] for _, table in self._polynomials))))
        for control, table in self._polynomials:
            np.add.at(self.cost[:, : table.shape[1]], control, table)
        self.cost[:, 0] = 0  # depends on what is in service, so a instance holds it
        self._terms.clear()
