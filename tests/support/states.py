"""A grid with names and single loads, and a short way to apply events to a state."""

import json
from dataclasses import replace

import numpy as np
from pypower.api import case9

from gridverdict.models.grid.labels import Labels
from gridverdict.models.grid.network import Loads
from gridverdict.models.readers.case import read_case
from gridverdict.stream.messages.events import decode_event


def apply(state, time=100, **fields):
    return state.apply(decode_event(json.dumps({"time": time, **fields}).encode()), time)


def named_grid():
    """case9 with a DC line. Bus 5 holds `mill` (60 MW, 24 MVAr) and `homes` (30, 6), and bus 7 `works` (120, 35).

    The 100 MW of bus 7 is net of 20 MW of infeed that is no listed load.
    """
    case = case9()
    case["dcline"] = np.array([[4, 8, 1, 10, 10, 0, 0, 1, 1, -50, 50, 0, 0, 0, 0, 0, 0]], dtype=float)
    grid = read_case(case)
    names = {
        "bus": (None,) * 4 + ("TOWN",) + (None,) * 4,
        "gen": ("Gas", "Dam", "Gas"),
        "branch": (None, None, "Ridge line") + (None,) * 6,
    }
    labels = {kind: Labels(grid.labels[kind].keys, each) for kind, each in names.items()}
    labels["load"] = Labels(("mill", "homes", "works"), (None,) * 3)
    loads = Loads(np.array([4, 4, 6]), np.array([0.6, 0.3, 1.2]), np.array([0.24, 0.06, 0.35]))
    return replace(grid, loads=loads, labels={**grid.labels, **labels})
