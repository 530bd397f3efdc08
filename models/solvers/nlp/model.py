"""The formulation as a Pyomo model, whose bounds and parameters make it stage 1, 2 or 3."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.objective import Objective
from gridverdict.models.numerics.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Model:
    """Variables: z, then those of the distance. Constraints: `rows`, the budget if any, then the distance's.

    Parameters: the factors, the rating of each thermal row, the cost's and the slacks' weights, the l2 norm's
    scale, then the target of a projection.
    """

    pyomo: Any
    variables: list[Any]
    constraints: list[Any]
    parameters: list[Any]
    rows: Ints


def build_model(
    formulation: Formulation, objective: Objective, rated: Bools, distance_over: Ints | None = None
) -> Model:
    """`rated` marks the branch ends that get a thermal limit. `distance_over` makes it a projection in those of z."""
    m = pyo.ConcreteModel()
    m.z = pyo.Var(range(2 * formulation.buses + formulation.control.size))
    m.factor = pyo.Var(range(formulation.factor.size))
    m.rating = pyo.Var(range(int(rated.sum())))
    m.cost_weight = pyo.Var()
    m.slack_weight = pyo.Var()
    m.l2_scale = pyo.Var()
    z = list(m.z.values())
    u = z[2 * formulation.buses :]
    y = _rows(m, formulation, z)

    m.rules = pyo.ConstraintList()
    plain = np.flatnonzero(np.diff(formulation.pattern.indptr[: formulation.linear.stop + 1]))
    for row in plain.tolist():
        m.rules.add(y(row) <= 0)
    ends = [formulation.row[name][rated].tolist() for name in ("flow_p", "flow_q", "rate")]
    for rating, p, q, slack in zip(m.rating.values(), *ends, strict=True):
        limit = rating + y(slack)
        m.rules.add((y(p) ** 2 + y(q) ** 2) / (2 * limit) - limit / 2 <= 0)

    slack_norm, shed = _slack_terms(m, formulation, u)
    if formulation.slacks.limits.stop:
        m.rules.add(slack_norm <= 0)
    variables = z
    parameters = [*m.factor.values(), *m.rating.values(), m.cost_weight, m.slack_weight, m.l2_scale]
    if distance_over is None:
        polynomials = objective.polynomials(formulation)
        terms = zip(*(part.tolist() for part in np.nonzero(polynomials)), strict=True)
        cost = pyo.quicksum(float(polynomials[j, power]) * u[j] ** power for j, power in terms)
        m.objective = pyo.Objective(expr=m.cost_weight * cost + m.slack_weight * (slack_norm + shed))
    else:
        m.objective = pyo.Objective(expr=_distance(m, formulation, [z[j] for j in distance_over.tolist()]))
        variables = [*z, *m.gap.values()]
        parameters = [*parameters, *m.target.values()]
    return Model(m, variables, list(m.rules.values()), parameters, np.r_[plain, ends[0]].astype(np.int64))


def _rows(m: Any, formulation: Formulation, z: list[Any]) -> Any:
    """A function from a row's number to its expression, without its constant."""
    left, right, sign = (part.tolist() for part in formulation.lifting.monomials())
    m.product = pyo.Expression(
        range(len(sign)),
        rule=lambda _, k: z[left[k][0]] * z[right[k][0]] + sign[k][1] * z[left[k][1]] * z[right[k][1]],
    )
    x = [*m.product.values(), *z[2 * formulation.buses :]]
    grouped: list[dict[int, list[Any]]] = [{} for _ in range(formulation.row.size)]
    terms = (formulation.term_row, formulation.term_factor, formulation.term_column, formulation.term_value)
    for row, factor, column, value in zip(*(part.tolist() for part in terms), strict=True):
        grouped[row].setdefault(factor, []).append((value, column))

    def expression(row: int) -> Any:
        sums = {factor: sum(value * x[column] for value, column in group) for factor, group in grouped[row].items()}
        return sum(m.factor[factor] * part if factor else part for factor, part in sums.items())

    return expression


def _slack_terms(m: Any, formulation: Formulation, u: list[Any]) -> tuple[Any, Any]:
    """The slacks' norm (in l2, its square over twice the scale), and the weighted sum of shed load."""
    slacks = formulation.slacks
    weighted = [w * u[j] for w, j in zip(slacks.weight.tolist(), formulation.control["slack"].tolist(), strict=True)]
    slack = weighted[slacks.limits]
    shed = pyo.quicksum(weighted[slacks.shed])
    if not slack:
        return 0, shed
    if formulation.norm == "l2":
        return pyo.quicksum(term**2 for term in slack) / (2 * m.l2_scale), shed
    return pyo.quicksum(slack) if formulation.norm == "l1" else u[formulation.control["largest"][0]], shed


def _distance(m: Any, formulation: Formulation, moved: list[Any]) -> Any:
    m.target = pyo.Var(range(len(moved)))
    m.gap = pyo.Var(range({"l1": len(moved), "l2": 0, "linf": 1}[formulation.norm]))
    moves = [variable - target for variable, target in zip(moved, m.target.values(), strict=True)]
    if formulation.norm == "l2":
        return pyo.quicksum(move**2 for move in moves)
    for k, move in enumerate(moves):
        m.rules.add(move - m.gap[k % len(m.gap)] <= 0)
        m.rules.add(-move - m.gap[k % len(m.gap)] <= 0)
    return pyo.quicksum(m.gap.values())
