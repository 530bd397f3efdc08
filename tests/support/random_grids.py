"""Small random grids built around a known operating point, whose flows come from PYPOWER's admittances."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pypower.api import makeYbus

from gridverdict.models.readers.case import read_case

BASE = 100.0
HAIR = 1e-9  # of room at a limit that the point rests on, for the rounding in this file


class Planted(NamedTuple):
    """An operating point, in per unit."""

    voltage: np.ndarray
    output: np.ndarray
    dc: np.ndarray  # p, q_from and q_to of the DC line, if there is one
    shed: np.ndarray  # the share of each bus's load


def grid_around_a_point(rng):
    """Returns the grid and the point's cost. Many limits are tight, some are absent, and there are many quirks."""
    n = int(rng.integers(2, 8))
    voltage = rng.uniform(0.95, 1.05, n) * np.exp(1j * rng.uniform(-0.1, 0.1, n))
    return _grid_around(rng, voltage, _branches(rng, n))[:2]


def planted(rng, *, radial=False, winding=False):
    """A grid and its point, with more quirks: negative reactance, ratings on current or by end, and ramps.

    With `winding`, the buses form a ring round which the angles make one whole turn.
    """
    n = int(rng.integers(5 if winding else 2, 8))
    angle = rng.uniform(-0.1, 0.1, n) + winding * 2 * np.pi * np.arange(n) / n
    voltage = rng.uniform(0.95, 1.05, n) * np.exp(1j * angle)
    branch = _branches(rng, n)[: n - 1 if radial else None]
    if winding:
        branch = np.r_[branch[:1], branch]
        branch[:n, :2] = np.c_[np.arange(n), np.roll(np.arange(n), 1)]
    branch[:, 3] *= rng.choice([1, -1], len(branch), p=[0.85, 0.15])
    grid, _, point = _grid_around(rng, voltage, branch)

    count = len(branch)
    of_current = rng.random(count) < 0.4
    share = rng.choice([1, 0.5, 2, np.inf], (2, count), p=[0.55, 0.15, 0.15, 0.15])
    _, y_from, y_to = makeYbus(BASE, np.c_[np.arange(n), np.zeros((n, 12))], branch - np.r_[1, 1, [0] * 11])
    ends = abs(voltage)[np.array([grid.branches.from_bus, grid.branches.to_bus])]
    flows = abs(np.array([y_from @ voltage, y_to @ voltage])) * np.where(of_current, 1, ends)
    limits = replace(
        grid.scenario.limits,
        v_max=np.minimum(grid.scenario.limits.v_max, 1.3),
        rate=(flows / share).max(axis=0) + _room(rng, count, 0.3),
        ramp_down=point.output.real - _room(rng, len(point.output), 0.3),
        ramp_up=point.output.real + _room(rng, len(point.output), 0.3),
    )
    branches = replace(grid.branches, rate_is_current=of_current, rate_share=share)
    return replace(grid, branches=branches, scenario=replace(grid.scenario, limits=limits)), point


def _grid_around(rng, voltage, branch):
    n = len(voltage)
    bus = np.zeros((n, 13))
    bus[:, 0] = np.arange(n)
    bus[:, 1] = [3] + [1] * (n - 1)
    bus[:, [6, 7, 10]] = 1
    bus[:, 9] = 230
    bus[:, 4:6] = rng.uniform(-5, 10, (n, 2)) * (rng.random((n, 2)) < 0.3)
    bus[:, 11] = abs(voltage) + _room(rng, n, 0.05)
    bus[:, 12] = np.maximum(abs(voltage) - _room(rng, n, 0.05), 0)

    y_bus, y_from, y_to = makeYbus(BASE, bus, branch)
    start, end = (voltage[branch[:, column].astype(int)] for column in (0, 1))
    flow = BASE * np.maximum(abs(start * (y_from @ voltage).conj()), abs(end * (y_to @ voltage).conj()))
    rate = flow + _room(rng, len(flow), 30)
    angle = np.degrees(np.angle(start * end.conj()))
    branch[:, 5] = np.where(np.isfinite(rate), rate, 0)
    branch[:, 11] = np.maximum(angle - _room(rng, len(flow), 20), -360)
    branch[:, 12] = np.minimum(angle + _room(rng, len(flow), 20), 360)

    load = -BASE * voltage * (y_bus @ voltage).conj()
    gen, gencost, output, cost = _generators(rng, n)
    np.add.at(load, gen[:, 0].astype(int), output)
    case = {"version": "2", "baseMVA": BASE, "bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    dc = np.zeros(0)
    if rng.random() < 0.3:
        sent, q_from, q_to = dc = rng.uniform(5, 30, 3)
        limits = [sent - 1, sent + 1, q_from - 1, q_from + 1, q_to - 1, q_to + 1]
        case["dcline"] = np.array([[1, n, 1, 0, 0, 0, 0, 1, 1, *limits, 0.5, 0.02]])
        load[0] += 1j * q_from - sent
        load[-1] += 1j * q_to + 0.98 * sent - 0.5
    bus[:, 2] = load.real
    bus[:, 3] = load.imag
    bus[:, 0] += 1
    gen[:, 0] += 1
    branch[:, :2] += 1
    return read_case(case), cost, Planted(voltage, output / BASE, dc / BASE, np.zeros(n))


def squeezed(rng, grid):
    """Scenario that the point meets only with slack, and those slacks by kind and row."""
    own = grid.scenario
    units = len(grid.generators.bus)
    buses = len(grid.buses.number)
    limits = own.limits
    free = np.isnan(grid.generators.q_per_p)
    slack = {kind: rng.uniform(0, 0.3, units) * free for kind in ("p_max", "q_max")}
    slack["v_min"] = rng.uniform(0, 0.02, buses) * (limits.v_min > 0)
    slack["rate"] = rng.uniform(0, 0.1, len(limits.rate)) * np.where(np.isfinite(limits.rate), limits.rate, 0)
    slack["p_load"] = rng.uniform(0, 0.5, buses) * np.maximum(own.p_load, 0) * (rng.random() < 0.5)
    v_min = np.sqrt(limits.v_min**2 + slack["v_min"])
    moved = {"v_min": v_min, "v_max": np.maximum(limits.v_max, v_min), "rate": limits.rate - slack["rate"]}
    for name in "pq":
        high = moved[f"{name}_max"] = getattr(limits, f"{name}_max") - slack[f"{name}_max"]
        moved[f"{name}_min"] = np.minimum(getattr(limits, f"{name}_min"), high)
    growth = 1 + slack["p_load"] / own.p_load
    return replace(own, p_load=own.p_load * growth, q_load=own.q_load * growth, limits=replace(limits, **moved)), slack


def _room(rng, count, most):
    return rng.choice([HAIR, most / 10, most, np.inf], count, p=[0.45, 0.3, 0.15, 0.1])


def _branches(rng, n):
    """A tree, and some more that may be parallel, reversed or out of service."""
    ends = [(rng.integers(bus), bus) for bus in range(1, n)]
    ends += [rng.choice(n, 2, replace=False) for _ in range(rng.integers(0, n + 1))]
    count = len(ends)
    branch = np.zeros((len(ends), 13))
    branch[:, :2] = ends
    branch[:, 2:5] = rng.uniform([0, 0.02, 0], [0.05, 0.3, 0.1], (count, 3))
    branch[:, 8:10] = rng.uniform([0.95, -5], [1.05, 5], (count, 2)) * (rng.random((count, 1)) < 0.3)
    branch[:, 10] = (np.arange(count) < n - 1) | (rng.random(count) < 0.8)
    return branch


def _generators(rng, n):
    count = int(rng.integers(1, n + 2))
    gen = np.zeros((count, 21))
    gencost = np.zeros((count, 10))
    p = rng.uniform(40, 150, count)
    q = rng.uniform(-30, 50, count)
    gen[:, 0] = [0, *rng.integers(n, size=count - 1)]
    gen[:, [5, 7]] = 1
    gen[:, 6] = BASE
    gen[:, 3] = q + _room(rng, count, 30)
    gen[:, 4] = q - _room(rng, count, 30)
    gen[:, 8] = p + _room(rng, count, 30)
    gen[:, 9] = np.maximum(p - _room(rng, count, 30), 0)
    if count > 1 and rng.random() < 0.3:  # a dispatchable load
        p[-1] = -20
        q[-1] = -8
        gen[-1, [3, 4, 8, 9]] = 0, -10, 0, -25
    cost = 0.0
    for row, shape in enumerate(rng.integers(4, size=count)):
        if shape == 3:
            gencost[row] = 1, 0, 0, 3, -50, -500, 60, 600, 300, 7800
            cost += np.interp(p[row], gencost[row, 4::2], gencost[row, 5::2])
        else:  # convex, concave or cubic
            terms = [1e-4 * (shape == 2), rng.uniform(0, 0.05) * (-1 if shape == 1 else 1), rng.uniform(15, 40), 100]
            gencost[row, :8] = 2, 0, 0, 4, *terms
            cost += np.polyval(terms, p[row])
    return gen, gencost, p + 1j * q, cost
