"""`python -m tests.support.standin` is the command line with a stand-in for the assessor, which misbehaves on request.

The load on the first bus, in MW, picks the behaviour. Workers import this module too, as it is the main one.
"""

import logging
import os
import signal
import sys
import time
import types

import numpy as np

from gridverdict.models.contract.verdict import (
    CONTRADICTION,
    Action,
    BindingLimit,
    Headroom,
    OperatingPoint,
    Slack,
    Verdict,
)

CRASH = 1
HANG = 2
RAISE = 3
OVERLOAD = 4
WAIT = 5
HOG = 6
KILL_ALL = 7
CONTRADICT = 8
HOG_BYTES = 2**29
GATE = "STANDIN_GATE"  # WAIT lasts until the file that this variable names exists
LARGE = 5000  # buses, from which verdicts and warm starts are as bulky as real ones


class Assessor:
    def __init__(self, grid, options, **_):
        self._grid = grid
        self._calls = 0
        self._noise = np.random.default_rng(0).random(40 * len(grid.buses.number))

    def assess(self, scenario, time_of_state=None):
        base = self._grid.base_mva
        request = round(scenario.p_load[0] * base)
        load = float(scenario.p_load.sum() * base)
        if request == CRASH:
            os.kill(os.getpid(), signal.SIGKILL)
        if request == KILL_ALL:  # as the kernel does to a container that is out of memory
            time.sleep(0.5)
            os.kill(os.getppid(), signal.SIGKILL)
            os.kill(os.getpid(), signal.SIGKILL)
        if request == HOG:
            self._hoard = np.ones(HOG_BYTES, np.uint8)
        if request == RAISE:
            raise ZeroDivisionError
        while request in (HANG, HOG) or (request == WAIT and not os.path.exists(os.environ[GATE])):  # noqa: PTH110
            time.sleep(0.05)
        self._calls += 1
        verdict = Verdict(
            verdict="feasible",
            path="fast" if self._calls > 1 else "cold",
            summary=f"Stand-in verdict {self._calls}.",
            load_mw=load,
            cost=10 * load,
            slack=Slack("l1", 0.0, 0.0),
            binding=[BindingLimit("rate", 7, 190.0, "MVA", 12.5)],
            headroom=Headroom(time_of_state, load - 1, 51.0, 20.0),
        )
        if request == OVERLOAD:
            verdict.verdict = "infeasible"
            verdict.slack = Slack("l1", 0.25, 0.3)
            verdict.headroom = None
            verdict.actions = [Action("p_max", 1, 100.0, 120.0, "MW"), Action("p_max", 2, 50.0, 60.0, "MW")]
        if request == CONTRADICT:
            logging.getLogger("gridverdict.models").error("a lower bound contradicts a certified point")
            verdict.reason = f"{CONTRADICTION}: as asked."
        if (buses := len(scenario.p_load)) >= LARGE:
            columns = self._noise[: 3 * buses].reshape(3, -1).tolist()
            verdict.operating_point = OperatingPoint(self._grid.buses.number.tolist(), *columns, [1], [load], [0.0])
            verdict.proof = {"multipliers": self._noise[: 13 * buses].tolist()} if request == OVERLOAD else None
        return verdict

    def warm_start(self):
        return {"calls": np.array([self._calls]), "noise": self._noise}

    def resume(self, arrays):
        assert np.array_equal(arrays["noise"], self._noise)
        self._calls = int(arrays["calls"][0])


if __name__ in ("__main__", "__mp_main__"):
    module = sys.modules["gridverdict.models.assess.assessor"] = types.ModuleType("gridverdict.models.assess.assessor")
    module.Assessor = Assessor

if __name__ == "__main__":
    from gridverdict.stream.cli import main

    main()
