"""Seeded streams of simulated load, as events for `replay` and as arrays for the peers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np

from gridverdict.models.acopf.objective import LEAST_COST
from gridverdict.models.assess.headroom import find_headroom
from gridverdict.models.assess.ladder import Ladder
from gridverdict.models.assess.operated import AsOperated
from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.contract.options import Options
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats
from gridverdict.stream.loadfiles import read_events
from gridverdict.stream.messages.events import encode_event
from gridverdict.stream.runtime.engine import Engine
from testbed.pglib import merit_order

SPREAD = 0.025  # of each bus's load about the case's own, in the long run
OVERSHOOT = 0.03


@dataclass(frozen=True)
class Stream:
    name: str
    events: list[bytes]

    def scenarios(self, grid: Grid, count: int) -> list[Scenario]:
        """For the peer. Where events give outputs, it is handed our power flow as the point to move from."""
        engine = Engine(None, grid, Options())
        found = []
        for number, event in enumerate(self.events[:count]):
            engine.apply(event, str(number))
            found.append(engine.state.scenario)
        if not found[0].dispatch.received:
            return found
        flows = AsOperated(grid)
        start = None
        for number, scenario in enumerate(found):
            flow, start = flows.solve(scenario, start)
            if flow.point is None:
                raise SystemExit(f"{grid.name} has no power flow at event {number}, so Ipopt has nothing to move from")
            output = flow.point.power[: len(scenario.dispatch.p)] / grid.base_mva
            found[number] = replace(scenario, dispatch=replace(scenario.dispatch, p=output))
        return found


def drift(grid: Grid, step: float, count: int) -> Stream:
    events = [_event(grid, number, share) for number, share in enumerate(_walk(grid, step, count))]
    return Stream(f"{step:.1%} drift".replace(".0%", "%"), events)


def redispatch(grid: Grid, count: int) -> Stream:
    """Loads drift by 0.1%, and each event gives every unit's output from a market that ignores the network.

    The voltage set-points are those of the cheapest point at the case's own loads.
    """
    voltages = _cheapest(grid).vm[grid.generators.bus].round(4).tolist()
    events = []
    for number, share in enumerate(_walk(grid, 0.001, count)):
        outputs = (merit_order(grid, float(grid.scenario.p_load @ share)) * grid.base_mva).round(5).tolist()
        units = [{"gen": row + 1, "p_mw": p} for row, p in enumerate(outputs)]
        if number == 0:
            units = [unit | {"vm_pu": vm} for unit, vm in zip(units, voltages, strict=True)]
        events.append(_event(grid, number, share, generators=units))
    return Stream("redispatch", events)


def ramp(grid: Grid, count: int) -> Stream:
    """All loads rise to 3% past the edge of what the grid can serve, and fall back."""
    room = find_headroom(grid, grid.scenario, _cheapest(grid), None)
    peak = room.up_mw / room.load_mw + OVERSHOOT
    shares = 1 + peak * (1 - abs(np.linspace(-1, 1, count)))
    return Stream("ramp", [_event(grid, number, share) for number, share in enumerate(shares)])


def _walk(grid: Grid, step: float, count: int) -> Iterator[Floats]:
    """Every bus takes its own normal step at each event, and is drawn back gently so that it stays a real load."""
    random = np.random.default_rng(0)
    offset = np.zeros(len(grid.buses.number))
    keep = math.sqrt(1 - (step / SPREAD) ** 2)
    for _ in range(count):
        yield 1 + offset
        offset = keep * offset + step * random.standard_normal(len(offset))


def _cheapest(grid: Grid) -> Point:
    assessment, _ = Ladder(grid, Options(proof_seconds=0)).assess(grid.scenario, LEAST_COST, WarmStart())
    assert assessment.solution is not None
    return assessment.solution.point


def from_file(path: Path) -> Stream:
    return Stream(path.name, [encode_event(record.event) for record in read_events(path) if record.event])


def _event(grid: Grid, number: int, share: Floats, **others: object) -> bytes:
    loaded = np.flatnonzero(grid.scenario.p_load)
    p_mw = (grid.scenario.p_load * share * grid.base_mva)[loaded].round(5).tolist()
    loads = [{"bus": bus, "p_mw": p} for bus, p in zip(grid.buses.number[loaded].tolist(), p_mw, strict=True)]
    return msgspec.json.encode({"id": str(number), "time": 1_600_000_000 + number, "loads": loads, **others})
