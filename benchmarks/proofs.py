"""How many of the verdicts that need slack are proved, where proofs are hardest. Every proof is checked again.

python -m benchmarks.proofs ramps [CASE...]          loads from the edge of overload to 20% past it, and back
python -m benchmarks.proofs replay CASE EVENTS       a file of events, such as a week with too much generation
python -m benchmarks.proofs solve CASE...
"""

import argparse
import statistics
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec
import numpy as np

from gridverdict.models.assess.assessor import Assessor
from gridverdict.models.assess.solve import solve
from gridverdict.models.certify.infeasibility.checker import ProofChecker
from gridverdict.models.contract.options import Options
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.grid.state import GridState
from gridverdict.models.readers.case import read_case
from gridverdict.stream.messages.events import decode_event
from testbed.pglib import pglib_path

RAMP_CASES = ("case30_ieee", "case39_epri", "case57_ieee", "case89_pegase", "case118_ieee")
PAST_THE_EDGE = np.arange(1, 81) * 0.0025


def ramp(grid: Grid) -> list[Scenario]:
    """The edge is the most load for which the search for headroom finds a point."""
    verdict = solve(grid, Options())
    assert verdict.headroom is not None
    edge = 1 + verdict.headroom.up_mw / verdict.load_mw
    shares = np.r_[-0.01, PAST_THE_EDGE, PAST_THE_EDGE[-2::-1], -0.01]
    return [grid.scenario.scaled(edge * (1 + share)) for share in shares]


def events(grid: Grid, path: Path) -> Iterator[Scenario]:
    state = GridState(grid)
    for number, line in enumerate(path.read_bytes().splitlines()):
        state.apply(decode_event(line), number)
        yield state.scenario


def measure(name: str, grid: Grid, scenarios: Iterable[Scenario], seconds: float) -> str:
    """One row of the table. Its times leave out the second check."""
    options = Options(proof_seconds=seconds, headroom=False)
    assessor = Assessor(grid, options)
    began = np.array([time.perf_counter(), time.process_time()])
    verdicts = ((scenario, assessor.assess(scenario)) for scenario in scenarios)
    needy = [(scenario, verdict) for scenario, verdict in verdicts if verdict.verdict != "feasible"]
    elapsed, cpu = np.array([time.perf_counter(), time.process_time()]) - began

    checker = ProofChecker(grid)
    shares = []
    chains = {}
    for scenario, verdict in needy:
        if proof := verdict.proof:
            assert checker.bound(scenario, proof, options.policy, options.norm) >= verdict.slack.lower * (1 - 1e-9)
            if proof["kind"] == "tightening":
                shares.append(verdict.slack.lower / (verdict.slack.upper or np.inf))
                chains[proof["sha256"]] = len(msgspec.json.encode(proof))
    undecided = sum(verdict.verdict == "undecided" for _, verdict in needy)
    cells = (
        name,
        len(needy),
        f"{undecided} ({undecided / max(len(needy), 1):.1%})",
        len(shares),
        f"{statistics.median(shares):.2g}" if shares else "",
        len(chains),
        f"{max(chains.values(), default=0) / 1000:,.0f}",
        f"{elapsed:.1f}",
        f"{cpu:.1f}",
    )
    return f"| {' | '.join(map(str, cells))} |"


def load(case: str) -> Grid:
    return read_case(case if Path(case).exists() else pglib_path(f"pglib_opf_{case}"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", choices=("ramps", "replay", "solve"))
    parser.add_argument("inputs", nargs="*", help="files, or names of PGLib-OPF cases such as case73_ieee_rts")
    parser.add_argument("--proof-seconds", type=float, default=120.0)
    arguments = parser.parse_args()
    inputs = arguments.inputs
    if arguments.run == "replay" and len(inputs) != 2:
        parser.error("replay takes a case and a file of events")
    print(
        "| run | need slack | undecided | by tightening | their median lower/upper | chains | largest, kB | s | CPU s |"
    )
    print("|" + " --- |" * 9)
    if arguments.run == "replay":
        grid = load(inputs[0])
        print(measure(Path(inputs[1]).stem, grid, events(grid, Path(inputs[1])), arguments.proof_seconds))
        return
    for case in inputs or RAMP_CASES:
        grid = load(case)
        scenarios = ramp(grid) if arguments.run == "ramps" else [grid.scenario]
        print(measure(Path(case).stem, grid, scenarios, arguments.proof_seconds), flush=True)


if __name__ == "__main__":
    main()
