import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import Modes
from pyomo.core.expr.calculus.derivatives import differentiate as pyomo_derivatives

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.objective import LEAST_COST
from gridverdict.models.backends.derivatives import differentiate
from gridverdict.models.contract.options import Options
from gridverdict.models.solvers.nlp.model import build_model
from tests.support.grids import pglib


def evaluated(objective, bodies, variables, parameters, x, p, multipliers):
    """The objective and the bodies, their Jacobian, and the whole Hessian of their weighted sum."""
    _, functions = differentiate(objective, bodies, variables, parameters)
    f, gradient = functions["grad_f"](x, p)
    g, jacobian = functions["jac_g"](x, p)
    upper = functions["hess_lag"](x, p, multipliers[0], multipliers[1:])
    assert upper.sparsity().is_triu()
    rows = casadi.vertcat(gradient.T, jacobian)
    return casadi.vertcat(f, g).full().ravel(), rows.full(), casadi.triu2symm(upper).full()


@pytest.mark.parametrize("projection", [False, True])
@pytest.mark.parametrize("norm", ["l1", "l2", "linf"])
def test_the_stages_have_the_values_and_derivatives_that_pyomo_computes(norm, projection):
    formulation = Formulation(pglib("case5_pjm"), Options().policy, norm)
    model = build_model(formulation, LEAST_COST, formulation.has_thermal_limit, np.arange(12) if projection else None)
    variables = model.variables
    expressions = [model.pyomo.objective.expr, *(constraint.body for constraint in model.constraints)]
    random = np.random.default_rng(0)
    x, p, multipliers = (random.uniform(0.5, 1.5, len(part)) for part in (variables, model.parameters, expressions))

    def by_pyomo(x):
        for variable, value in zip([*variables, *model.parameters], [*x, *p], strict=True):
            variable.set_value(float(value))
        rows = [pyomo_derivatives(each, wrt_list=variables, mode=Modes.reverse_numeric) for each in expressions]
        return np.array([pyo.value(each) for each in expressions]), np.array(rows)

    values, jacobian, hessian = evaluated(
        expressions[0], expressions[1:], variables, model.parameters, x, p, multipliers
    )
    assert values == pytest.approx(by_pyomo(x)[0], rel=1e-10)
    assert jacobian == pytest.approx(by_pyomo(x)[1], rel=1e-9, abs=1e-9)
    step = 1e-6 * random.standard_normal(len(x))
    change = multipliers @ (by_pyomo(x + step)[1] - by_pyomo(x - step)[1]) / 2
    assert hessian @ step == pytest.approx(change, rel=1e-5, abs=1e-9)


def test_terms_of_one_shape_may_or_may_not_repeat_a_variable():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2))
    x, y = variables = list(m.x.values())
    values, jacobian, hessian = evaluated(x * x + 3 * (y * x) + 7, [y**2 / 2 - x], variables, [], [2, 0], [], [1, 10])
    assert values.tolist() == [11, -2]
    assert jacobian.tolist() == [[4, 6], [-1, 0]]
    assert hessian.tolist() == [[2, 3], [3, 10]]


def test_a_constant_objective_needs_no_constraints():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.objective = pyo.Objective(expr=4)
    values, jacobian, hessian = evaluated(m.objective.expr, [], [m.x], [], [1], [], [1])
    assert (values.tolist(), jacobian.tolist(), hessian.tolist()) == ([4], [[0]], [[0]])
