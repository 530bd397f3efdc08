"""Grids with several local optima, with the figures of Bukhsh, Grothey, McKinnon and Trodden (2013)."""

import numpy as np
from pypower.api import case9


def case(loads, gens, branches, costs, v=(0.95, 1.05)):
    """`loads` has (MW, MVAr) for each bus, `gens` (bus, q_min, q_max, p_max) and `branches` (from, to, r, x, b)."""
    buses = [[k, 3 if k == 1 else 1, p, q, 0, 0, 1, 1, 0, 345, 1, v[1], v[0]] for k, (p, q) in enumerate(loads, 1)]
    return {
        "version": "2",
        "baseMVA": 100.0,
        "bus": np.array(buses, float),
        "gen": np.array([[bus, 0, 0, high, low, 1, 100, 1, most, 0] for bus, low, high, most in gens], float),
        "branch": np.array([[*branch, 0, 0, 0, 0, 0, 1, -360, 360] for branch in branches], float),
        "gencost": np.array([[2, 0, 0, 3, 0, cost, 0] for cost in costs], float),
    }


def wb2():
    return case([(0, 0), (350, -350)], [(1, -400, 400, 600)], [(1, 2, 0.04, 0.2, 0)], [2])


def wb5():
    branches = [
        (1, 2, 0.04, 0.09, 0),
        (1, 3, 0.05, 0.1, 0),
        (2, 4, 0.55, 0.9, 0.45),
        (3, 5, 0.55, 0.9, 0.45),
        (4, 5, 0.06, 0.1, 0),
        (2, 3, 0.07, 0.09, 0),
    ]
    loads = [(0, 0), (130, 20), (130, 20), (65, 10), (0, 0)]
    return case(loads, [(1, -30, 1800, 5000), (5, -30, 1800, 5000)], branches, [4, 1])


def case9_light():
    light = case9()
    light["bus"][:, 2:4] *= 0.6
    light["gen"][:, 4] = -5
    return light
