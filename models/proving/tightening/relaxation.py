"""The linear relaxation of a model whose bounds are being narrowed. It turns the solver's answers into short steps."""

import numpy as np
from scipy.sparse import csr_array

from gridverdict.models.acopf.expressions import Linear
from gridverdict.models.certify.infeasibility.tightening import kernels
from gridverdict.models.certify.infeasibility.tightening.model import FlowModel
from gridverdict.models.certify.infeasibility.tightening.parts import (
    FAR_RATING,
    NEAR_RATING,
    TANGENT,
    Cuts,
    Cycles,
    Steps,
)
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.solvers.tightening.program import Answer, Program

_STIFFNESS = 100.0  # of the voltage drops and the cycles against the balances, when the rows cannot all be met
_IDLE_LOADS = 3  # a cut that has had no weight for this many loads of the program leaves it
_INHERITED_CUTS = 4  # for each branch
_CUT_BITS = 12  # of a cut's numbers. Any are valid, and short ones compress
_NEGLIGIBLE = 1e-9  # per unit; an answer that breaks a constraint by less than this gets no cut
_ROUNDINGS = 0.1 * 2.0 ** -np.arange(24)  # of a step's gain: what one weight's rounding may cost, the boldest first


class LinearRelaxation:
    """The rows of a model as a linear program, with cuts that are added where its answers break a convex constraint."""

    def __init__(self, model: FlowModel, cycles: Cycles, cuts: Cuts, deadline: float) -> None:
        self.model = model
        self.cuts = cuts
        self._cycles = cycles
        model.use(cycles, cuts)
        elastic = np.where(model.is_equation()[: model.rows.first_cut], _STIFFNESS, 0.0)
        elastic[: 2 * model.instance.formulation.buses] = 1
        elastic[model.rows.first_cycle :] = _STIFFNESS
        folded = np.arange(model.variable.size) >= model.variable["shed"][0]
        tied = model.instance.formulation.tied
        folded[np.r_[model.variable["p"][~tied], model.variable["q"]]] = True
        self._program = Program(elastic, folded, deadline)
        # A chain has thousands of cuts. The last ones lie nearest to where its bounds ended.
        is_old = np.arange(len(cuts.kind), 0, -1) > _INHERITED_CUTS * len(model.lines.r)
        self._idle = np.where(is_old, _IDLE_LOADS, 0)
        self._points: list[Floats] = []
        self._work = np.zeros((2, model.variable.size))

    def refresh(self, depth: float) -> int:
        """Load the model's present rows, with new cuts where recent answers call for them. Returns how many."""
        model = self.model
        added = self._add_cuts(depth) if self._points else 0
        self._points = []
        self._idle += 1
        rows = model.rows
        kernels.wind_all(model.box, rows)
        matrix = csr_array((rows.value, rows.column, rows.start), (len(rows.start) - 1, model.variable.size), copy=True)
        matrix.sum_duplicates()
        self._is_equation = model.is_equation()
        wanted = np.r_[np.ones(rows.first_cut, bool), self._idle <= _IDLE_LOADS]
        # Where angles cannot wind, the rows of a cycle and of its reverse are one equation.
        forwards = np.arange(rows.first_cycle, rows.first_cut, 2)
        self._closed = forwards[rows.value[rows.start[forwards + 1] - 1] == -rows.value[rows.start[forwards + 2] - 1]]
        equal = self._is_equation.copy()
        equal[self._closed] = True
        wanted[self._closed + 1] = False
        self._program.load(matrix, equal, wanted, *model.box)
        return added

    def solve(self, target: int) -> Answer | None:
        """For a target as in `Steps`. The value for the target 0 is how far the rows are from being met."""
        program = self._program
        answer = program.least(abs(target) - 1, 1 if target > 0 else -1) if target else program.least_violation()
        if answer:
            answer.weights[self._closed + 1] = -answer.weights[self._closed]
            self._points.append(answer.x)
            self._idle[answer.weights[self.model.rows.first_cut :] != 0] = 0
        return answer

    def step(self, target: int, answer: Answer, known: float, kept: float) -> Steps | None:
        """With weights as coarse as they can be while it keeps a share of its gain on the `known` bound."""
        gain = answer.value - known
        rows = np.flatnonzero(np.where(self._is_equation, answer.weights != 0, answer.weights > 0))
        weights = answer.weights[rows]
        finest = 2.0 ** np.floor(np.log2(gain / self._program.spread[rows]))
        for share in _ROUNDINGS:
            unit = finest * 2.0 ** np.floor(np.log2(share))
            rounded = (np.round(weights / unit) * unit).astype(np.float32).astype(float)
            bound = kernels.bound_of(self.model.box, self.model.rows, target, rows, rounded, self._work)
            if bound >= known + kept * gain:
                break
        if not bound > known:
            return None
        used = rounded != 0
        return Steps(np.array([target]), np.array([used.sum()]), rows[used], rounded[used])

    def _add_cuts(self, depth: float) -> int:
        """For each branch and kind, the cut at whichever recent answer breaks that constraint most."""
        model = self.model
        k = np.flatnonzero(model.lines.live)
        points = np.array(self._points)
        near, far = model.ends(k)
        p, q, u = (_values(each, points, len(k)) for each in (near.p, near.q, near.u))
        u = np.maximum(u, 1e-3)
        current = model.variable["current"][k]
        width = model.box.high - model.box.low
        flow_width = width[model.variable["P"][k]] + width[model.variable["Q"][k]]
        found = [(TANGENT, p / u, q / u, (p * p + q * q) / u - points[:, current] - depth * flow_width**2 / 4)]
        of_power = ~model.instance.formulation.grid.branches.rate_is_current[k]
        for kind, end in ((NEAR_RATING, near), (FAR_RATING, far)):
            p, q = (_values(each, points, len(k)) for each in end.power())
            size = np.maximum(np.hypot(p, q), 1e-30)
            found.append((kind, p / size, q / size, np.where(of_power, size - end.rating - depth * flow_width / 4, 0)))

        before = len(self.cuts.kind)
        for kind, a, b, excess in found:
            broken = np.flatnonzero(excess.max(axis=0) > _NEGLIGIBLE)
            worst = (excess.argmax(axis=0)[broken], broken)
            new = (k[broken], np.full(len(broken), kind), _short(a[worst]), _short(b[worst]))
            self.cuts = Cuts._make(np.r_[old, more] for old, more in zip(self.cuts, new, strict=True))
        added = len(self.cuts.kind) - before
        self._idle = np.r_[self._idle, np.zeros(added, np.int64)]
        model.use(self._cycles, self.cuts)
        return added


def _values(expression: Linear, points: Floats, count: int) -> Floats:
    """For each point, the entries of an expression whose terms are all in place."""
    return sum((terms.value * points[:, terms.column] for terms in expression.terms), np.zeros(count))


def _short(values: Floats) -> Floats:
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(mantissa, _CUT_BITS)), exponent - _CUT_BITS).astype(np.float32).astype(float)
