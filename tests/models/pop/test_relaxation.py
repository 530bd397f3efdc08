import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest

from gridverdict.models.contract.errors import InputError
from gridverdict.models.numerics.squares import Multipliers, confirmed_bound
from gridverdict.models.pop.layout import lay_out
from gridverdict.models.pop.moments import solve_moments
from gridverdict.models.pop.reader import read_model
from gridverdict.polynomial import relax, solve
from tests.support.problems import chain, quartic_ball, triangle, two_wells


def test_bound_rises_with_the_order_until_it_is_exact():
    results = [relax(triangle(), order) for order in (1, 2, 3)]
    assert [r.bound for r in results] == pytest.approx([-1.5, -1, -1], abs=1e-6)
    assert all(r.checked and r.bound <= -1 for r in results)
    assert not results[0].exact
    assert results[0].minimiser is None
    # There are six minimisers, and their mean is not one.
    signs = np.array(list(results[2].minimiser.values()))
    assert np.abs(signs) == pytest.approx(1, abs=1e-5)
    assert abs(signs.sum()) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("model", "optimum"), [(two_wells(0.0), -32), (quartic_ball((0.5, 0.5)), -3 * 0.5 ** (4 / 3))])
def test_bound_of_a_quartic_never_falls_and_never_passes_the_optimum(model, optimum):
    bounds = [relax(model, order).bound for order in (2, 3, 4)]
    assert all(higher >= lower - 1e-6 for lower, higher in pairwise(bounds))
    assert max(bounds) <= optimum
    assert bounds[-1] == pytest.approx(optimum, abs=1e-5)


def test_six_hump_camel_gives_one_of_its_two_known_minimisers():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-3, 3))
    m.y = pyo.Var(bounds=(-2, 2))
    m.f = pyo.Objective(expr=(4 - 2.1 * m.x**2 + m.x**4 / 3) * m.x**2 + m.x * m.y + (4 * m.y**2 - 4) * m.y**2)
    result = relax(m)
    assert result.bound == pytest.approx(-1.0316285, abs=1e-6)
    side = math.copysign(1, result.minimiser["x"])
    assert result.minimiser == pytest.approx({"x": 0.0898 * side, "y": -0.7126 * side}, abs=1e-3)


def test_a_long_chain_is_solved_on_its_cliques_and_the_atoms_are_joined():
    result = relax(chain(40), 2)
    assert sorted(result.cliques) == sorted([f"x[{i}]", f"x[{i + 1}]"] for i in range(39))
    assert result.bound == pytest.approx(0, abs=1e-6)
    x = np.array(list(result.minimiser.values()))
    assert x[1:] * x[:-1] == pytest.approx(-1, abs=1e-3)


def test_a_box_far_from_the_origin_loses_no_accuracy():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(100, 104))
    m.f = pyo.Objective(expr=(m.x - 101) ** 2 * (m.x - 105) ** 2, sense=pyo.maximize)
    result = relax(m)
    assert result.bound == pytest.approx(25, abs=1e-5)
    assert result.bound >= 25
    assert result.minimiser["x"] == pytest.approx(100, abs=1e-5)


def test_an_empty_feasible_set_gives_a_checked_infinite_bound():
    result = relax(two_wells(-33.0))
    assert (result.bound, result.checked, result.exact) == (math.inf, True, False)


def test_a_bound_over_unbounded_variables_is_marked_unchecked():
    m = two_wells(0.0)
    m.x.bounds = (None, None)
    result = relax(m)
    assert result.bound == pytest.approx(-32, abs=1e-5)
    assert not result.checked


def test_an_unbounded_problem_gets_no_bound():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.f = pyo.Objective(expr=-(m.x**2))
    assert relax(m).bound == -math.inf


@pytest.mark.parametrize("function", [relax, solve])
def test_a_problem_past_the_limit_is_refused_with_its_size(function):
    m = chain(30)
    m.all = pyo.Constraint(expr=sum(m.x.values()) == 0)
    with pytest.raises(InputError, match=f"order 5 is too large.* {math.comb(35, 5):,} rows"):
        function(m, order=5)


def test_an_order_below_the_degree_is_refused():
    with pytest.raises(InputError, match="needs order 2"):
        relax(two_wells(0.0), 1)


def test_no_multipliers_give_a_bound_above_the_optimum():
    problem = read_model(triangle()).problem
    good = solve_moments(problem, lay_out(problem, 2), ceiling=10).multipliers
    assert confirmed_bound(problem, good) == pytest.approx(-1, abs=1e-6)
    random = np.random.default_rng(0)
    for noise in np.logspace(-12, 2, 30):
        squares = [replace(s, roots=s.roots + noise * random.normal(size=s.roots.shape)) for s in good.squares]
        equalities = [p + noise * random.normal() for p in good.equalities]
        assert confirmed_bound(problem, Multipliers(squares, equalities)) <= -1
    for wild in (math.nan, math.inf, 1e200):
        squares = [replace(s, roots=s.roots + wild) for s in good.squares]
        assert confirmed_bound(problem, replace(good, squares=squares)) == -math.inf
