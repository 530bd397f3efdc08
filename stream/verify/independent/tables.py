"""From the raw tables to a case, by MATPOWER's conventions and those of docs/cases.md."""

import math
from fractions import Fraction
from typing import NamedTuple

from flint import acb

from gridverdict.stream.verify.independent.balls import ball
from gridverdict.stream.verify.independent.case import Branch, Bus, Case, DcLine, Load, Unit, components

Rows = list[list[float]]

_HIGHEST_VOLTAGE = 2.0  # per unit; a solved voltage above this is in other units
_TIE = 1e-6  # per unit of impedance
_DETOUR = 1e-3
_LOOP_DETOUR = 1e-4
_LOOP_REACTANCE = 1e-8
_INTERNAL_VOLTAGE = (0.1, 2.0)


class RawCase(NamedTuple):
    """The figures as a reader took them from the file. The first four tables have MATPOWER's columns."""

    base_mva: float
    bus: Rows
    gen: Rows
    branch: Rows
    dcline: Rows
    branch_extra: Rows | None  # g and b at each end, each end's share of the rating, on current, the end still closed
    load: Rows  # bus, P and Q
    q_per_p: list[float] | None
    solved_vm: list[float] | None
    labels: dict[str, tuple[tuple[str, ...], tuple[str | None, ...]]]  # the keys and names of each kind


def read_case(raw: RawCase) -> Case:
    case = Case(raw.base_mva, {}, {}, {}, {}, {}, {}, {})
    for number, kind, p, q, g, b, area, _, _, _, _, v_max, v_min, *_ in raw.bus:
        shunt = acb(g, b) / raw.base_mva
        case.buses[int(number)] = Bus(kind != 4, int(area), Fraction(p), Fraction(q), shunt, max(v_min, 0), v_max)
    held = {int(row[0]): vm for row, vm in zip(raw.bus, raw.solved_vm or (), strict=False) if 0 < vm < _HIGHEST_VOLTAGE}
    held |= {int(row[0]): row[5] for row in reversed(raw.gen) if 0 < row[5] < math.inf and row[7] > 0}
    for k, row in enumerate(raw.gen):
        case.units[k + 1] = _unit(row, held, None if raw.q_per_p is None else raw.q_per_p[k])
    for k, row in enumerate(raw.branch):
        *extra, closed_end = raw.branch_extra[k] if raw.branch_extra else (0, 0, 0, 0, 1, 1, 0, 0)
        case.branches[k + 1] = _branch(row, *extra)
        if closed_end:
            _keep_charging(case, k + 1, int(closed_end) - 1)
    for k, (start, end, status, p, _, q_from, q_to, _, _, *rest) in enumerate(raw.dcline):
        case.dclines[k + 1] = DcLine(int(start), int(end), status > 0, *map(_or_zero, (p, q_from, q_to)), *rest[:8])
    for k, (bus, p, q) in enumerate(raw.load):
        case.loads[k + 1] = Load(int(bus), Fraction(p), Fraction(q))
        case.loads_at.setdefault(int(bus), []).append(k + 1)
    for kind_of_element, (keys, names) in raw.labels.items():
        case.learn_labels(kind_of_element, keys, names)
    _split_ties(case)
    return case


def _or_zero(value: float) -> float:
    return value if math.isfinite(value) else 0.0


def _unit(row: list[float], held: dict[int, float], stated_ratio: float | None) -> Unit:
    bus, p, q, q_max, q_min, vm, _, status, p_max, p_min = row[:10]
    ratio: Fraction | None = None
    q_full = q_min or q_max
    if stated_ratio is not None:
        ratio = Fraction(stated_ratio) if math.isfinite(stated_ratio) else None
    elif p_min < 0 == p_max and (q_min == 0) != (q_max == 0) and math.isfinite(p_min * q_full):
        # A dispatchable load has one Q limit, its Q at full load, and starts at that power factor.
        ratio = Fraction(q_full) / Fraction(p_min) if abs(q - q_full / p_min * p) <= 0.01 * abs(q_full) else None
    ramps = (rate / minutes for rate, minutes in zip(row[16:19], (1, 10, 30), strict=False) if rate > 0)
    vm = vm if 0 < vm < math.inf else held.get(int(bus), 1.0)
    return Unit(int(bus), status > 0, _or_zero(p), vm, p_min, p_max, q_min, q_max, ratio, next(ramps, math.inf))


def _branch(row: list[float], *extra: float) -> Branch:
    start, end, r, x, b, rate_a, _, rate_c, tap, shift, status, low, high = row[:13]
    g_from, b_from, g_to, b_to, share_from, share_to, on_current = extra
    charging = acb(0, b) / 2
    unset = low == high == 0
    return Branch(
        int(start),
        int(end),
        status > 0,
        z=acb(r, x),
        shunts=(acb(g_from, b_from) + charging, acb(g_to, b_to) + charging),
        tap=tap or 1.0,
        shift=shift,
        rate=rate_a or math.inf,
        rate_in_file=rate_a or math.inf,
        rate_c=rate_c if rate_c > 0 else 0.0,
        shares=(share_from, share_to),
        on_current=on_current > 0,
        angle_min=-math.inf if unset or low <= -360 else low,
        angle_max=math.inf if unset or high >= 360 else high,
    )


def _keep_charging(case: Case, number: int, side: int) -> None:
    """What a branch draws while only one end is closed moves from that end to its bus."""
    branch = case.branches[number]
    shunts = list(branch.shunts)
    drawn = shunts[side] + shunts[1 - side] / (1 + branch.z * shunts[1 - side])
    shunts[side] -= drawn
    bus = (branch.start, branch.end)[side]
    case.change("bus", bus, shunt=case.buses[bus].shunt + (drawn if side else drawn / branch.tap / branch.tap))
    case.change("branch", number, shunts=tuple(shunts))


def _split_ties(case: Case) -> None:
    """An impedance z near 0 becomes z + jx₀ to a new node, and −jx₀ from there on, which is the same circuit."""
    ties = {k: branch for k, branch in case.branches.items() if float(abs(branch.z)) < _TIE}
    edges = {k: (tie.start, tie.end) for k, tie in ties.items()}
    groups = {bus: group for group in components((a for a, _ in edges.values()), edges.values()) for bus in group}
    node = max(case.buses)
    nothing = acb(0)
    for number, tie in ties.items():
        others = (edge for k, edge in edges.items() if k != number and edge[0] in groups[tie.start])
        on_loop = tie.end in components([tie.start], others)[0]
        z = acb(tie.z.real, _LOOP_REACTANCE) if on_loop and float(abs(tie.z)) < _LOOP_REACTANCE else tie.z
        detour = acb(0, ball(_LOOP_DETOUR if on_loop else _DETOUR))
        node += 1
        far = case.buses[tie.end]
        case.buses[node] = Bus(far.on, far.area, Fraction(0), Fraction(0), nothing, *_INTERNAL_VOLTAGE, internal=True)
        case.branches[len(case.branches) + 1] = Branch(node, tie.end, True, -detour, (nothing, nothing))
        step_up = tie.tap if tie.on_current else 1.0  # of the current, from the from end to the to end
        case.branches[number] = tie._replace(
            end=node,
            second_half=len(case.branches),
            z=z + detour,
            shunts=(tie.shunts[0] + tie.shunts[1], nothing),
            shares=(min(tie.shares[0], tie.shares[1] / step_up), math.inf),
            angle_min=-math.inf,
            angle_max=math.inf,
        )
