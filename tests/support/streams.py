"""Partial updates to case14, and the total load that an unbroken run must see after each."""

import random

import pytest
from pypower.case14 import case14

CASE_MW = {int(row[0]): float(row[2]) for row in case14()["bus"]}
TOTAL_MW = sum(CASE_MW.values())
START = 1_600_000_000


def event(number, bus, p_mw, grid="a"):
    return {"grid": grid, "id": f"{grid}-{number}", "time": START + number, "loads": [{"bus": bus, "p_mw": p_mw}]}


class Stream:
    """Each event sets one bus. Half the buses are set only once, at the start, so lost state shows ever after."""

    def __init__(self, grid="a"):
        self.grid = grid
        self.totals = {}  # by event id, in order
        self._loads = dict(CASE_MW)
        self._random = random.Random(grid)

    @property
    def last_id(self):
        return next(reversed(self.totals))

    def take(self, count):
        events = []
        for number in range(len(self.totals), len(self.totals) + count):
            bus = 2 + number if number < 5 else self._random.randrange(9, 15)
            self._loads[bus] = round(CASE_MW[bus] * self._random.uniform(0.9, 0.99), 4)
            events.append(event(number, bus, self._loads[bus], self.grid))
            self.totals[events[-1]["id"]] = sum(self._loads.values())
        return events

    def check(self, verdicts):
        """Every event has a verdict, the first ones are in order, and each is for exactly the right state."""
        verdicts = [verdict for verdict in verdicts if verdict["grid"] == self.grid]
        assert list(dict.fromkeys(verdict["event_id"] for verdict in verdicts)) == list(self.totals)
        for verdict in verdicts:
            assert verdict["load_mw"] == pytest.approx(self.totals[verdict["event_id"]], abs=1e-6), verdict["event_id"]
            assert verdict["verdict"] == "feasible", verdict["summary"]
            assert verdict["caveats"] == []
