import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults, TerminationCondition
from pypower.api import case9, case30, ppoption, runopf
from scipy.optimize import minimize

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import instantiate
from gridverdict.models.assess.solve import solve
from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.policy import HARD, PAPER
from gridverdict.models.numerics.norms import vector_norm
from gridverdict.models.readers.case import read_case
from gridverdict.models.solvers.nlp.stages import LocalStages
from tests.support.grids import pglib, scaled, toolbox


@pytest.mark.parametrize("shares", [(1.0, 1.005), (1.3, 1.305)], ids=["feasible", "overloaded"])
def test_a_warm_start_takes_fewer_iterations_than_a_cold_one(shares):
    grid = pglib("case73_ieee_rts")
    stages = toolbox(grid).stages
    start = stages.cold(scaled(grid, shares[0]), WarmStart()).start
    attempts = [run(scaled(grid, shares[1]), start) for run in (stages.warm, stages.cold)]
    costs = [attempt.solution.cost for attempt in attempts]
    counts = [[stage.iterations for stage in attempt.stages[:2]] for attempt in attempts]
    assert all(warm < cold for warm, cold in zip(*counts, strict=True))
    assert costs[0] == pytest.approx(costs[1], rel=1e-4)


def test_prices_and_shadow_prices_match_pypower():
    reference = runopf(case30(), ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_GRADTOL=1e-8, PDIPM_COMPTOL=1e-8))
    verdict = solve(read_case(case30()), Options(headroom=False))
    assert verdict.operating_point.price == pytest.approx(reference["bus"][:, 13], rel=2e-3)
    lines = reference["branch"][:, 17] + reference["branch"][:, 18]
    voltage = reference["bus"][:, 15]
    expected = {("rate", row + 1): price for row, price in enumerate(lines) if price > 1e-3}
    expected |= {("v_max", row + 1): price for row, price in enumerate(voltage) if price > 1e-1}
    assert {(each.limit, each.id): each.shadow_price for each in verdict.binding} == pytest.approx(expected, rel=0.02)
    prices = [each.shadow_price for each in verdict.binding]
    assert prices == sorted(prices, reverse=True)


def test_stage_3_finds_the_nearest_feasible_point_in_each_norm():
    grid = read_case("case9")
    nearest = {}
    for norm in ("l1", "l2", "linf"):
        formulation = Formulation(grid, norm=norm)
        instance = instantiate(formulation, grid.scenario)
        local = LocalStages(formulation)
        optimum = local.least_cost(instance).iterate.z
        noise = 0.01 * np.random.default_rng(0).standard_normal(len(optimum))
        noise[9] = noise[24:] = 0  # the reference's angle, and all but voltages and outputs
        result = local.project(instance, optimum + noise)
        assert result.converged and abs(instance.values(result.iterate.z)[formulation.balance]).max() < 1e-7
        assert result.value < vector_norm(noise, norm)
        assert local.project(instance, result.iterate.z).value < 1e-3
        nearest[norm] = (result.iterate.z - optimum - noise)[:24]
    for norm, own in nearest.items():
        assert vector_norm(own, norm) < min(vector_norm(move, norm) for other, move in nearest.items() if other != norm)


class Slsqp:
    """SciPy's solver as a Pyomo plug-in, standing for one that a user has installed."""

    def available(self, exception_flag=False):
        return True

    def solve(self, model, load_solutions):
        free = [variable for variable in model.component_data_objects(pyo.Var) if not variable.fixed]
        rules = list(model.component_data_objects(pyo.Constraint, active=True))

        def at(x, expressions):
            for variable, value in zip(free, x, strict=True):
                variable.set_value(float(value), skip_validation=True)
            return np.array([pyo.value(expression) for expression in expressions])

        parts = {kind: [r.upper - r.body for r in rules if r.equality == (kind == "eq")] for kind in ("eq", "ineq")}
        found = minimize(
            lambda x: at(x, [model.objective])[0],
            [variable.value for variable in free],
            bounds=[variable.bounds for variable in free],
            constraints=[{"type": kind, "fun": at, "args": (part,)} for kind, part in parts.items()],
            method="SLSQP",
            tol=1e-9,
        )
        at(found.x, [])
        results = SolverResults()
        results.solver.termination_condition = (
            TerminationCondition.optimal if found.success else TerminationCondition.error
        )
        return results


def test_another_solver_that_pyomo_finds_gives_the_published_cost():
    pyo.SolverFactory.register("slsqp")(Slsqp)
    try:
        verdict = solve(read_case(case9()), Options(policy=HARD, solver="slsqp", headroom=False))
    finally:
        pyo.SolverFactory.unregister("slsqp")
    assert [stage.name for stage in verdict.stages] == ["stage 1", "stage 2", "stage 3"]
    assert (verdict.verdict, verdict.cost) == ("feasible", pytest.approx(5296.69, rel=1e-4))


def test_a_solver_that_pyomo_does_not_find_is_named():
    with pytest.raises(InputError, match="no solver named 'nonesuch'"):
        solve(read_case("case9"), Options(solver="nonesuch"))


def test_a_cold_solve_ends_after_stage_1_unless_it_beats_the_slack_that_is_known():
    """The paper's least slack for this instance is 0.71."""
    grid = read_case("case9-P70")
    stages = toolbox(grid, policy=PAPER).stages
    beaten, unbeaten = (stages.cold(grid.scenario, WarmStart(), to_beat=slack) for slack in (0.72, 0.70))
    assert beaten.solution.slack == pytest.approx(0.71, abs=0.005)
    assert (unbeaten.solution, [stage.name for stage in unbeaten.stages]) == (None, ["stage 1"])
