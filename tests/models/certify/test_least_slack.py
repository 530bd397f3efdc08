"""The step from an farkas to a bound, against a general convex solver."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

from gridverdict.models.certify.infeasibility.least_slack import Reliefs


def reliefs(norm, relief, caps, weight, eased):
    slacks = SimpleNamespace(weight=np.array(weight, float), shed=slice(eased, len(relief)))
    return Reliefs(slacks, norm, np.array(relief, float), np.array(caps, float))


@pytest.mark.parametrize(("norm", "order"), [("l1", 1), ("l2", 2), ("linf", "inf")])
def test_bound_is_the_optimum_with_caps_weights_and_shed_load(norm, order):
    rng = np.random.default_rng(0)
    relief, caps, weight, violation = *(cp.Parameter(9) for _ in range(3)), cp.Parameter()
    slack = cp.Variable(9, nonneg=True)
    size = cp.norm(cp.multiply(weight[:6], slack[:6]), order) + weight[6:] @ slack[6:]
    problem = cp.Problem(cp.Minimize(size), [relief @ slack >= violation, slack <= caps])
    for _ in range(150):
        relief.value = rng.uniform(-0.3, 2, 9) * (rng.random(9) < 0.8) + np.eye(9)[rng.integers(9)]
        limits = np.where(rng.random(9) < 0.1, np.inf, rng.choice([0.1, 0.5, 1.0], 9) * rng.choice([1, rng.random()]))
        caps.value = np.minimum(limits, 1e4)
        weight.value = rng.uniform(0.3, 3, 9)
        violation.value = rng.random() * np.maximum(relief.value, 0) @ np.minimum(limits, 2)
        bound = reliefs(norm, relief.value, limits, weight.value, 6).least_size(violation.value)
        assert bound == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(("norm", "everything"), [("l1", 27.0), ("l2", 25.0), ("linf", 24.0)])
def test_violation_beyond_all_caps_gives_the_size_of_all_there_is_to_give(norm, everything):
    assert reliefs(norm, [1, 1, 1], [3, 4, 2], [1, 1, 10], 2).least_size(100.0) == pytest.approx(everything)


@pytest.mark.parametrize("norm", ["l1", "l2", "linf"])
def test_violation_with_no_slack_to_give_is_its_own_bound(norm):
    assert reliefs(norm, [0, 1], [5, 0], [1, 1], 2).least_size(0.25) == 0.25
