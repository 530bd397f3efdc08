"""A Pyomo model's values and exact sparse derivatives, as CasADi functions.

CasADi differentiates each shape of term, and sparse matrices add the terms up. Differentiating the model as one
expression gives the same numbers, but takes minutes on a large grid.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np

from gridverdict.models.backends.terms import Group, Terms
from gridverdict.models.numerics.arrays import Floats, Ints


class Entries(NamedTuple):
    """Each of the symbolic `values`, times its weight, is added to a sparse matrix at its row and column."""

    values: list[Any]  # vectors, end to end
    rows: Ints
    columns: Ints
    weights: Floats


class Vectorised:
    """One group of terms, with the symbolic values and derivatives of them all."""

    def __init__(self, terms: Terms, group: Group, variables: int, everything: Any) -> None:
        # A leaf that recurs in every term is one input, which keeps the shape's Hessian small.
        inputs: dict[bytes, int] = {}
        first = [inputs.setdefault(column.tobytes(), k) for k, column in enumerate(group.leaves.T)]
        kept, position = np.unique(first, return_inverse=True)
        leaves = group.leaves[:, kept]
        free = np.flatnonzero(leaves[0] < variables)
        self._group = group
        self._columns = leaves.T[free]
        self._inputs = [everything[column.tolist()] for column in leaves.T]
        self._symbols = casadi.SX.sym("leaf", len(kept))
        symbols = casadi.vertsplit(self._symbols)
        self._value = terms.evaluate(group.shape, [symbols[k] for k in position])
        self._free = casadi.vertcat(casadi.SX(0, 1), *(symbols[k] for k in free))

    def values(self) -> Entries:
        rows = self._group.rows
        return Entries(self._for_each_term(self._value), rows, 0 * rows, self._group.coefficients)

    def jacobian(self) -> Entries:
        local = casadi.jacobian(self._value, self._free)
        columns = self._columns[local.sparsity().get_col()]
        rows = np.tile(self._group.rows, local.nnz())
        weights = np.tile(self._group.coefficients, local.nnz())
        return Entries(self._for_each_term(local), rows, columns.ravel(), weights)

    def hessian(self, multipliers: Any) -> Entries:
        """The upper triangle."""
        local = casadi.triu(casadi.hessian(self._value, self._free)[0])
        i, j = (np.array(part, np.int64) for part in local.sparsity().get_triplet())
        rows = self._columns[i]
        columns = self._columns[j]
        # Where two inputs are one variable, the entries on both sides of the shape's diagonal meet on the model's.
        weights = self._group.coefficients * (1 + ((i != j)[:, None] & (rows == columns)))
        prices = casadi.vec(multipliers[self._group.rows.tolist()])
        values = [prices * value for value in self._for_each_term(local)]
        return Entries(values, np.minimum(rows, columns).ravel(), np.maximum(rows, columns).ravel(), weights.ravel())

    def _for_each_term(self, local: Any) -> list[Any]:
        """A vector over the terms for each non-zero of `local`.

        Its instructions are replayed on whole vectors, which runs several times faster than `Function.map`.
        """
        function = casadi.Function("shape", [self._symbols], [local], {"cse": True})
        found: dict[int, Any] = {}
        work: dict[int, Any] = {}
        for k in range(function.n_instructions()):
            operation = function.instruction_id(k)
            sources = function.instruction_input(k)
            target = function.instruction_output(k)[-1]
            if operation == casadi.OP_OUTPUT:
                value = work[sources[0]]
                found[target] = casadi.repmat(value, len(self._group.rows) // value.numel())
            elif operation == casadi.OP_INPUT:
                work[target] = self._inputs[sources[1]]
            elif operation == casadi.OP_CONST:
                work[target] = casadi.MX(function.instruction_constant(k))
            else:
                apply = casadi.MX.unary if len(sources) == 1 else casadi.MX.binary
                work[target] = apply(operation, *(work[source] for source in sources))
        return [found[k] for k in range(local.nnz())]


def differentiate(
    objective: Any, bodies: Sequence[Any], variables: Sequence[Any], parameters: Sequence[Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The problem for `casadi.nlpsol`, and the options that give it the derivatives."""
    terms = Terms(variables, parameters)
    groups = terms.read([objective]), terms.read(bodies)
    n = len(variables)
    m = len(bodies)
    x = casadi.MX.sym("x", n)
    p = casadi.MX.sym("p", len(parameters))
    lam_f = casadi.MX.sym("lam_f")
    lam_g = casadi.MX.sym("lam_g", m)
    everything = casadi.vertcat(x, p, casadi.DM(terms.numbers))
    of_f, of_g = ([Vectorised(terms, group, n, everything) for group in part] for part in groups)

    f = casadi.densify(_add_up([each.values() for each in of_f], 1, 1))
    g = casadi.densify(_add_up([each.values() for each in of_g], m, 1))
    gradient = casadi.densify(_add_up([each.jacobian() for each in of_f], 1, n)).T
    jacobian = _add_up([each.jacobian() for each in of_g], m, n)
    hessian = _add_up([each.hessian(lam_f) for each in of_f] + [each.hessian(lam_g) for each in of_g], n, n)
    derivatives = {
        "grad_f": casadi.Function("nlp_grad_f", [x, p], [f, gradient]),
        "jac_g": casadi.Function("nlp_jac_g", [x, p], [g, jacobian]),
        "hess_lag": casadi.Function("nlp_hess_l", [x, p, lam_f, lam_g], [hessian]),
    }
    return {"x": x, "p": p, "f": f, "g": g}, derivatives


def _add_up(parts: list[Entries], height: int, width: int) -> Any:
    parts = [part for part in parts if len(part.rows)]
    if not parts:
        return casadi.MX(height, width)
    values, *numbers = zip(*parts, strict=True)
    rows, columns, weights = (np.concatenate(part) for part in numbers)
    places, place = np.unique(columns * height + rows, return_inverse=True)
    starts = np.searchsorted(places, np.arange(width + 1) * height)
    pattern = casadi.Sparsity(height, width, starts.tolist(), (places % height).tolist())
    shares = casadi.Sparsity(len(places), len(place), list(range(len(place) + 1)), place.tolist())
    adder = casadi.DM(shares, casadi.DM(weights.tolist()))
    return casadi.sparsity_cast(adder @ casadi.vertcat(*(vector for part in values for vector in part)), pattern)
