"""Times a study of all branch outages against lightsim2grid's, in turns, on one thread each.

python -m benchmarks.security [--cases case118_ieee ...] [--turns N]

Both start from the least-cost dispatch of a PGLib case, and each turn moves every load by about 0.1%. Our time is all
of `Study.run` without cures. That of lightsim2grid is its `compute` alone, from its solution of the new base case.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.lightsim2grid_cpp import ContingencyAnalysisCPP
from lightsim2grid.network import init_from_matpower

from benchmarks.tables import show, show_header, spread
from gridverdict.models.assess.assessor import Assessor
from gridverdict.models.assess.operated import AsOperated
from gridverdict.models.assess.security.study import Study
from gridverdict.models.certify.powerflow.outages import study_base
from gridverdict.models.contract.options import Options
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.readers.case import read_case
from testbed.pglib import pglib_path

TURNS = {"case118_ieee": 51, "case1354_pegase": 7, "case2869_pegase": 3, "case9241_pegase": 1}
DRIFT = 1e-3  # the standard deviation of each load's relative change in a turn
PEER_TOLERANCE = 1e-8  # per unit; lightsim2grid's default, and looser than ours
PEER_ITERATIONS = 10  # its default


def matpower_tables(grid: Grid, scenario: Scenario) -> dict[str, Any]:
    base = grid.base_mva
    buses = grid.buses
    lines = grid.branches
    limits = scenario.limits
    bus = np.zeros((len(buses.number), 13))
    bus[:, 0] = buses.number
    bus[:, 1] = 1
    bus[grid.generators.bus[limits.gen_on], 1] = 2
    bus[buses.is_reference, 1] = 3
    bus[:, 2:6] = np.column_stack([scenario.p_load, scenario.q_load, buses.g_shunt, buses.b_shunt]) * base
    bus[:, 6:] = [1, 1, 0, 100, 1, 1.1, 0.9]
    gen = np.zeros((len(limits.p_min), 21))
    gen[:, 0] = buses.number[grid.generators.bus]
    outputs = [scenario.dispatch.p, limits.q_max, limits.q_min, limits.p_max, limits.p_min]
    gen[:, [1, 3, 4, 8, 9]] = np.column_stack(outputs) * base
    gen[:, 5:8] = np.column_stack([scenario.dispatch.vm, np.full(len(gen), base), limits.gen_on])
    branch = np.zeros((len(lines.r), 13))
    ends = [buses.number[lines.from_bus], buses.number[lines.to_bus]]
    branch[:, :5] = np.column_stack([*ends, lines.r, lines.x, lines.b_from + lines.b_to])
    tap = np.where((lines.tap == 1) & (lines.shift == 0), 0, lines.tap)
    branch[:, 8:11] = np.column_stack([tap, np.degrees(lines.shift), limits.branch_on])
    return {"baseMVA": base, "bus": bus, "gen": gen, "branch": branch}


def timed(work: Callable[[], Any], clock: Callable[[], float]) -> tuple[float, Any]:
    started = clock()
    result = work()
    return clock() - started, result


def peer_study(grid: Grid, scenario: Scenario, start: np.ndarray, clock: Callable[[], float]) -> tuple[float, int]:
    """The seconds that lightsim2grid takes, and how many outages it solves."""
    model = init_from_matpower(matpower_tables(grid, scenario))
    model.change_algorithm(AlgorithmType.NRSing_KLU)
    voltage = model.ac_pf(start, 20, PEER_TOLERANCE)
    if not len(voltage):
        raise SystemExit(f"lightsim2grid does not solve the base case of {grid.name}")
    analysis = ContingencyAnalysisCPP(model)
    analysis.change_algorithm(AlgorithmType.NRSing_KLU)
    analysis.add_all_n1()
    seconds, _ = timed(lambda: analysis.compute(voltage, PEER_ITERATIONS, PEER_TOLERANCE), clock)
    return seconds, analysis.nb_converged()


def least_cost_dispatch(grid: Grid) -> tuple[Scenario, Any]:
    verdict = Assessor(grid, Options(headroom=False, proof_seconds=0)).assess(grid.scenario)
    base = study_base(grid, grid.scenario, verdict, 0.0)
    if base is None:
        raise SystemExit(f"{grid.name} has no least-cost dispatch")
    return replace(grid.scenario, dispatch=base.scenario.dispatch), verdict


def compare(name: str, turns: int, clock: Callable[[], float], *, with_peer: bool) -> None:
    grid = read_case(pglib_path(f"pglib_opf_{name}"))
    scenario, verdict = least_cost_dispatch(grid)
    operated = AsOperated(grid)
    study = Study(grid, Options(contingencies="branches", cures=0))
    random = np.random.default_rng(0)
    point = verdict.operating_point
    voltage = np.array(point.vm_pu) * np.exp(1j * np.radians(point.va_deg))
    start = None
    ours = []
    theirs = []
    solved = 0
    for turn in range(turns + 1):
        scenario = scenario.scaled(1 + DRIFT * random.standard_normal(len(scenario.p_load)))
        flow, start = operated.solve(scenario, start)
        verdict.operated = flow.operated
        seconds, security = timed(lambda scenario=scenario: study.run(scenario, verdict), clock)  # type: ignore[misc]
        if turn:  # the first is cold
            ours.append(seconds)
            if with_peer:
                seconds, solved = peer_study(grid, scenario, voltage, clock)
                theirs.append(seconds)
    counts = (security.secure, security.violated, security.islanding, security.unsolved)
    against = [solved, spread(1e3 * np.array(theirs)), spread(np.divide(theirs, ours))] if theirs else ["", "", ""]
    show(name, sum(counts), sum(counts[:3]), spread(1e3 * np.array(ours)), *against)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", nargs="+", default=list(TURNS)[:3], help=f"PGLib cases, such as {', '.join(TURNS)}")
    parser.add_argument("--turns", type=int, help="by default, fewer for larger cases")
    parser.add_argument("--cpu-time", action="store_true", help="in place of wall-clock time, on a busy machine")
    parser.add_argument("--alone", action="store_true", help="without lightsim2grid, to measure our own memory")
    flags = parser.parse_args()
    clock = time.process_time if flags.cpu_time else time.perf_counter
    show_header("| grid | outages | certified here | ms | solved by lightsim2grid | ms | times faster |")
    for name in flags.cases:
        compare(name, flags.turns or TURNS.get(name, 5), clock, with_peer=not flags.alone)
    print(f"\nPeak memory of the process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB")
    return 0


if __name__ == "__main__":
    sys.exit(main())
