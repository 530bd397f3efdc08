"""Which idle units to start, where the running ones cannot keep the grid within its limits."""

from dataclasses import replace

import numpy as np

from gridverdict.models.assess.steps.attempt import Attempt
from gridverdict.models.assess.steps.toolbox import Toolbox
from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.certify.feasibility.solution import Solution
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats

ROUNDS = 12  # each is one solve
FAILURES = 3  # rounds that gain nothing before the search ends
WORTHWHILE = 0.98  # a round must cut the slack to this share, or its units stay off
MOST_TO_RECHECK = 6  # with more units, one too many matters less than the time that it takes to find it


def start_up(tools: Toolbox, scenario: Scenario, found: Solution, start: WarmStart) -> tuple[list[int], Attempt] | None:
    """The rows of the units to start, and the attempt with them on; None if no startable unit helps.

    It is a greedy search, led by the prices at each unit's bus, so other units may do as well.
    """
    limits = scenario.limits
    grid = tools.instances.formulation.grid
    idle = scenario.dispatch.startable & ~limits.gen_on & grid.buses.in_service[grid.generators.bus]
    idle &= (limits.p_min <= limits.p_max) & (limits.q_min <= limits.q_max)
    best = Attempt(start, found)
    started: list[int] = []
    failures = 0
    for _ in range(ROUNDS if idle.any() else 0):
        assert best.solution is not None
        chosen = _most_helpful(best.solution, _reliefs(best.solution) * idle)
        if not chosen or failures == FAILURES:
            break
        idle[chosen] = False
        attempt = tools.fast_path.follow(with_units_on(scenario, started + chosen), best.start)
        if attempt.solution and attempt.solution.slack < WORTHWHILE * best.solution.slack:
            best = attempt
            started += chosen
        else:
            failures += 1
        if best.feasible:
            return _without_spares(tools, scenario, started, best)
    return (sorted(started), best) if started else None


def with_units_on(scenario: Scenario, rows: list[int]) -> Scenario:
    """A unit that starts has no present output, so no ramp limits it."""
    changed = {}
    for name, value in (("gen_on", True), ("ramp_down", -np.inf), ("ramp_up", np.inf)):
        changed[name] = getattr(scenario.limits, name).copy()
        changed[name][rows] = value
    return replace(scenario, limits=replace(scenario.limits, **changed))


def _reliefs(found: Solution) -> Floats:
    """By how much each unit could cut the slack, to first order, at its best output."""
    formulation = found.instance.formulation
    scenario = found.instance.scenario
    limits = scenario.limits
    bus = formulation.grid.generators.bus
    most = float(abs(scenario.p_load).sum() + abs(scenario.q_load).sum())
    relief = np.zeros(len(bus))
    for name, low, high in (("p", limits.p_min, limits.p_max), ("q", limits.q_min, limits.q_max)):
        price = found.iterate.multipliers[formulation.row[f"balance_{name}"][bus]]
        relief += np.maximum(price * low.clip(-most, most), price * high.clip(-most, most))
    # An island with no supply has no prices, and any unit in it may save its load.
    islands = found.instance.islands
    lost = np.bincount(islands.label + 1, abs(scenario.p_load) * ~islands.energised)[islands.label[bus] + 1]
    return np.where(lost > 0, found.slack * (1 + np.minimum(limits.p_max, lost)), relief)


def _most_helpful(found: Solution, reliefs: Floats) -> list[int]:
    """The best unit, and as many of the next as it takes to promise half of what is needed."""
    order = np.argsort(-reliefs, kind="stable")
    order = order[reliefs[order] > max((1 - WORTHWHILE) * found.slack / len(order), 0.2 * reliefs.max())]
    return [int(row) for row in order[: 1 + np.searchsorted(reliefs[order].cumsum(), found.slack / 2)]]


def _without_spares(tools: Toolbox, scenario: Scenario, started: list[int], best: Attempt) -> tuple[list[int], Attempt]:
    """Later units may have made earlier ones needless."""
    for row in started[:-1] if len(started) <= MOST_TO_RECHECK else ():
        fewer = [other for other in started if other != row]
        attempt = tools.fast_path.within_hard_limits(with_units_on(scenario, fewer), best.start)
        if attempt.feasible:
            started = fewer
            best = attempt
    return sorted(started), best
