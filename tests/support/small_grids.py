"""Small grids as PYPOWER dicts."""

import numpy as np


def case(buses, gens, branches, costs=None):
    """Rows of (P, Q, v_min, v_max), (bus, p_min, p_max, q_min, q_max) and (from, to, r, x)."""
    return {
        "version": "2",
        "baseMVA": 100.0,
        "bus": np.array(
            [[k, 3 if k == 1 else 1, p, q, 0, 0, 1, 1, 0, 230, 1, hi, lo] for k, (p, q, lo, hi) in enumerate(buses, 1)],
            float,
        ),
        "gen": np.array([[b, 0, 0, qh, ql, 1, 100, 1, ph, pl, *[0] * 11] for b, pl, ph, ql, qh in gens], float),
        "branch": np.array([[i, j, r, x, 0, 0, 0, 0, 0, 0, 1, -360, 360] for i, j, r, x in branches], float),
        "gencost": np.array([[2, 0, 0, 3, *cost, 0] for cost in costs or [(0, 2)] * len(gens)], float),
    }


def one_line(p_min=0.0, load=(100.0, 0.0), v_max=1.05):
    """A generator feeds one load through 0.04 + j0.2 per unit."""
    return case([(0, 0, 0.95, 1.05), (*load, 0.95, v_max)], [(1, p_min, 600, -400, 400)], [(1, 2, 0.04, 0.2)])


def line_output(load, v):
    """The MW that `one_line`'s generator must give where the load's voltage is v: the load, and r·|S|²/v²."""
    return load[0] + 0.04 * (load[0] ** 2 + load[1] ** 2) / 100 / v**2


def built_around_a_point(seed):
    """Three buses with taps, shifts, shunts and two units at one bus. Random voltages just meet every limit."""
    random = np.random.default_rng(seed)
    v = random.uniform(0.95, 1.05, 3) * np.exp(1j * random.uniform(-0.2, 0.2, 3))
    lines = [(i, j, random.uniform(0.01, 0.1), random.uniform(0.1, 0.5)) for i, j in ((1, 2), (3, 2), (1, 3))]
    grid = case([(0, 0, abs(u) - 1e-3, abs(u) + 1e-3) for u in v], [(1, 0, 0, 0, 0)] * 2 + [(2, 0, 0, 0, 0)], lines)
    grid["bus"][:, 4:6] = random.uniform(0, 5, (3, 2))
    power = abs(v) ** 2 * (grid["bus"][:, 4] - 1j * grid["bus"][:, 5])
    for row, (i, j, r, x) in zip(grid["branch"], lines, strict=True):
        b = random.uniform(0, 0.3)
        tap = random.uniform(0.95, 1.05)
        shift = random.uniform(-5, 5)
        ends = np.array([v[i - 1] / (tap * np.exp(1j * np.radians(shift))), v[j - 1]])
        flows = 100 * ends * np.conj((ends - ends[::-1]) / complex(r, x) + 0.5j * b * ends)
        across = np.degrees(np.angle(v[i - 1] / v[j - 1]))
        row[[4, 5, 8, 9, 11, 12]] = b, abs(flows).max() + 0.01, tap, shift, across - 0.1, across + 0.1
        power[[i - 1, j - 1]] += flows
    output = random.uniform(20, 80, 3) + 1j * random.uniform(-30, 30, 3)
    load = np.array([output[0] + output[1], output[2], 0]) - power
    grid["bus"][:, 2] = load.real
    grid["bus"][:, 3] = load.imag
    grid["gen"][:, [9, 8]] = output.real[:, None] + [-0.01, 0.01]
    grid["gen"][:, [4, 3]] = output.imag[:, None] + [-0.01, 0.01]
    return grid
