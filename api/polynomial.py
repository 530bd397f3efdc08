"""The three stages for any polynomial problem with inputs, stated as a Pyomo model.

No function changes the model. Values are keyed by Pyomo's names, such as "x[1]". A model that cannot be used raises
`gridverdict.InputError`.
"""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.verdict import Norm
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.norms import vector_norm
from gridverdict.models.pop import ball, relaxation, stages
from gridverdict.models.pop.alpha import AlphaTest, Linearised
from gridverdict.models.pop.layout import least_order
from gridverdict.models.pop.reader import Model, read_model
from gridverdict.models.pop.taylor import System

__all__ = ["alpha_test", "feasible_ball", "project", "relax", "solve"]


@dataclass(frozen=True)
class NearestInputs:
    """Stage 1. The distance to the nearest feasible inputs is between `lower` and `upper`."""

    inputs: dict[str, float] | None
    lower: float
    upper: float
    checked: bool


@dataclass(frozen=True)
class Optimum:
    """Stage 2. No feasible point has an objective better than `bound`."""

    inputs: dict[str, float]
    variables: dict[str, float]
    objective: float
    bound: float
    checked: bool
    exact: bool
    converged: bool
    stopped_early: bool
    iterations: int


@dataclass(frozen=True)
class Projection:
    """Stage 3. A feasible point, `distance` away from the one that was projected."""

    inputs: dict[str, float]
    variables: dict[str, float]
    objective: float
    distance: float


@dataclass(frozen=True)
class Solution:
    """Stages 2 and 3 are None where stage 1 found no feasible inputs."""

    stage1: NearestInputs
    stage2: Optimum | None
    stage3: Projection | None


@dataclass(frozen=True)
class Relaxation:
    """A bound on the objective. If the relaxation is `exact`, `minimiser` attains it."""

    bound: float
    checked: bool
    exact: bool
    minimiser: dict[str, float] | None
    cliques: list[list[str]]


@dataclass(frozen=True)
class Ball:
    """All inputs within `radius` of `inputs` are feasible, each with a solution near `variables`."""

    inputs: dict[str, float]
    radius: float
    variables: dict[str, float] | None


def solve(
    model: Any,
    inputs: Any = (),
    norm: Norm = "l1",
    *,
    order: int | None = None,
    method: Literal["nlp", "sdp"] = "nlp",
    early_stop: bool = True,
) -> Solution:
    """Move the mutable parameters `inputs` the least that makes the model feasible, optimise there, and project.

    `order` is that of the relaxations that give the bounds: the least possible by default, and none if 0. With
    `method="sdp"`, stage 2's point is read off the relaxation.
    """
    _check_norm(norm)
    if method not in ("nlp", "sdp"):
        raise InputError(f"method must be 'nlp' or 'sdp', not {method!r}")
    read = read_model(model, inputs)
    run = stages.Stages(read.problem, read.inputs, norm, _order(read, order, least=int(method == "sdp")))
    first = run.nearest_inputs(read.start - run.origin)
    if first.point is None:
        return Solution(NearestInputs(None, first.lower, first.upper, first.checked), None, None)
    second = run.optimum(first.point, on_relaxation=method == "sdp", early_stop=early_stop)
    local = second.local
    relaxed = second.relaxed
    optimal = local.point[: read.problem.size] + run.origin
    final = run.projection(first.point, local.point) + run.origin
    return Solution(
        NearestInputs(read.input_values(first.point + run.origin), first.lower, first.upper, first.checked),
        Optimum(
            *_values(read, optimal),
            bound=read.sign * relaxed.bound,
            checked=relaxed.checked,
            exact=relaxation.gap(read.problem.objective(final), relaxed.bound) <= relaxation.EXACT_TOLERANCE,
            converged=local.converged,
            stopped_early=local.stopped_early,
            iterations=local.iterations,
        ),
        Projection(*_values(read, final), distance=vector_norm(final - optimal, norm)),
    )


def project(model: Any, norm: Norm = "l1") -> Projection | None:
    """Stage 3 alone: a feasible point locally nearest to the variables' values. None if none was found."""
    _check_norm(norm)
    read = read_model(model)
    point = stages.project(read.problem, read.start, norm)
    return None if point is None else Projection(*_values(read, point), vector_norm(point - read.start, norm))


def relax(model: Any, order: int | None = None) -> Relaxation:
    """The moment relaxation of the model as it stands, by default of the least possible order."""
    read = read_model(model)
    relaxed = relaxation.relax(read.problem, _order(read, order, least=1))
    return Relaxation(
        read.sign * relaxed.bound,
        relaxed.checked,
        relaxed.exact,
        read.variable_values(relaxed.point) if relaxed.exact and relaxed.point is not None else None,
        [[read.names[index] for index in clique] for clique in relaxed.cliques],
    )


def alpha_test(model: Any) -> AlphaTest:
    """Test whether Newton's method solves the model's equalities from the variables' values."""
    read = read_model(model)
    equalities = [h for h in read.problem.equalities if h.terms]
    size = read.problem.size
    if len(equalities) > size:
        raise InputError(f"the model has more equalities ({len(equalities)}) than free variables ({size})")
    with np.errstate(all="ignore"):
        return Linearised(System(equalities, range(size)).expand(read.start)).test()


def feasible_ball(model: Any, inputs: Any, norm: Norm = "l1") -> Ball:
    """A ball about the inputs' values in which all are certified feasible. Radius 0 certifies nothing."""
    _check_norm(norm)
    read = read_model(model, inputs)
    if not read.input_count:
        raise InputError("a ball of inputs needs at least one input")
    radius, point = ball.feasible_radius(read.problem, read.inputs, read.start, norm)
    return Ball(read.input_values(read.start), radius, read.variable_values(point) if radius else None)


def _values(read: Model, point: Floats) -> tuple[dict[str, float], dict[str, float], float]:
    return read.input_values(point), read.variable_values(point), read.sign * read.problem.objective(point)


def _check_norm(norm: str) -> None:
    if norm not in get_args(Norm):
        raise InputError(f"norm must be 'l1', 'l2' or 'linf', not {norm!r}")


def _order(read: Model, order: int | None, least: int) -> int:
    if order is None:
        return least_order(read.problem)
    if not isinstance(order, int | np.integer) or order < least:
        raise InputError(f"order must be a whole number of at least {least}, not {order!r}")
    return int(order)
