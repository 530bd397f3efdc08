"""Seeded streams of simulated load, as events for `replay` and as arrays for the peers."""

import math
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

from gridverdict.models.acopf.objective import LEAST_COST
from gridverdict.models.assess.headroom import find_headroom
from gridverdict.models.assess.ladder import Ladder
from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.contract.options import Options
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats
from gridverdict.stream.loadfiles import read_events
from gridverdict.stream.messages.events import encode_event
from gridverdict.stream.runtime.engine import Engine

SPREAD = 0.025  # of each bus's load about the case's own, in the long run
OVERSHOOT = 0.03


@dataclass(frozen=True)
class Stream:
    name: str
    events: list[bytes]

    def loads(self, grid: Grid, count: int) -> list[Scenario]:
        engine = Engine(None, grid, Options())
        found = []
        for number, event in enumerate(self.events[:count]):
            engine.apply(event, str(number))
            found.append(engine.state.scenario)
        return found


def drift(grid: Grid, step: float, count: int) -> Stream:
    """Every bus takes its own normal step at each event, and is drawn back gently so that it stays a real load."""
    random = np.random.default_rng(0)
    offset = np.zeros(len(grid.buses.number))
    keep = math.sqrt(1 - (step / SPREAD) ** 2)
    events = []
    for number in range(count):
        events.append(_event(grid, number, 1 + offset))
        offset = keep * offset + step * random.standard_normal(len(offset))
    return Stream(f"{step:.1%} drift".replace(".0%", "%"), events)


def ramp(grid: Grid, count: int) -> Stream:
    """All loads rise to 3% past the edge of what the grid can serve, and fall back."""
    found = Ladder(grid, Options(proof_seconds=0)).assess(grid.scenario, LEAST_COST, WarmStart())[0].solution
    assert found is not None
    room = find_headroom(grid, grid.scenario, found.point, None)
    peak = room.up_mw / room.load_mw + OVERSHOOT
    shares = 1 + peak * (1 - abs(np.linspace(-1, 1, count)))
    return Stream("ramp", [_event(grid, number, share) for number, share in enumerate(shares)])


def from_file(path: Path) -> Stream:
    return Stream(path.name, [encode_event(record.event) for record in read_events(path) if record.event])


def _event(grid: Grid, number: int, share: Floats) -> bytes:
    loaded = np.flatnonzero(grid.scenario.p_load)
    p_mw = (grid.scenario.p_load * share * grid.base_mva)[loaded].round(5).tolist()
    loads = [{"bus": bus, "p_mw": p} for bus, p in zip(grid.buses.number[loaded].tolist(), p_mw, strict=True)]
    return msgspec.json.encode({"id": str(number), "time": 1_600_000_000 + number, "loads": loads})
