"""gridverdict beside tuned, warm-started Ipopt, on the same seeded streams, one thread each.

python -m benchmarks.speed [--case NAME_OR_FILE ...] [--stream 0.1 1 redispatch ramp] [--events FILE] [--plot FILE.svg]
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.speed import streams
from benchmarks.speed.peers import WarmIpopt
from benchmarks.speed.run import Run, replay
from benchmarks.tables import show, show_header, spread
from gridverdict.models.grid.network import Grid
from gridverdict.models.readers.case import read_case
from testbed.ipopt import PolarIpopt
from testbed.pglib import pglib_path

CASES = (
    "case118_ieee",
    "case300_ieee",
    "case500_goc",
    "case588_sdet",
    "case1354_pegase",
    "case1888_rte",
    "case2000_goc",
    "case2383wp_k",
    "case2869_pegase",
    "case9241_pegase",
)
TURNS = 3  # the methods take turns, as a shared machine's speed wanders
NO_SEARCH = ("--proof-seconds", "0")  # `serve` searches for proofs off the event's path
HEADER = "| grid | stream | events | ms an event | Ipopt | times faster | most above Ipopt | first verdict (s) | MB |"
RAMP_HEADER = "| grid | events that need slack | median feasible (ms) | median with slack | ratio | worst | ratio |"


class Result(NamedTuple):
    """The medians of the turns' means, in seconds."""

    buses: int
    ours: float
    ipopt: float | None


def compare(path: str, grid: Grid, stream: streams.Stream, arguments: argparse.Namespace) -> Result:
    """Ipopt gets only the start of the stream."""
    buses = len(grid.buses.number)
    peer = None
    if not arguments.alone:
        solver = PolarIpopt(grid, redispatch=stream.name == "redispatch")
        peer = WarmIpopt(solver, stream.scenarios(grid, int(np.clip(2e4 / buses, 4, 150))))
    ours: list[Run] = []
    theirs: list[Run] = []
    for _ in range(arguments.turns):
        theirs += [peer.turn()] if peer else []
        ours.append(replay(path, stream.events, *NO_SEARCH))
    our_means, their_means = (np.array([np.mean(run.seconds) for run in runs]) for runs in (ours, theirs))
    against = ["", "", ""]
    if theirs:
        gaps = [a / b - 1 for a, b in zip(ours[0].values, theirs[0].values, strict=False) if a and b]
        against = [spread(1e3 * their_means), spread(their_means / our_means), f"{max(gaps):.3%}" if gaps else ""]
    first = f"{np.median([run.start_up for run in ours]):.1f}"
    peak = f"{max(run.peak_mb for run in ours):,.0f}"
    show(_name(path), stream.name, len(stream.events) - 1, spread(1e3 * our_means), *against, first, peak)
    if slow := [f"{count} {name}" for name, count in ours[0].paths.items() if name != "fast"]:
        print(f"  not on the fast path: {', '.join(slow)}")
    return Result(buses, float(np.median(our_means)), float(np.median(their_means)) if theirs else None)


def hard_times(path: str, grid: Grid, turns: int) -> None:
    """Each event's time is its median over the turns. The count is odd, so that the peak is a single event."""
    events = streams.ramp(grid, int(np.clip(3e5 / len(grid.buses.number), 60, 400)) | 1).events
    runs = [replay(path, events, *NO_SEARCH, "--no-headroom") for _ in range(turns)]
    ms = 1e3 * np.median([run.seconds for run in runs], axis=0)
    needs_slack = np.array([value is None for value in runs[0].values[1:]])
    feasible = np.median(ms[~needs_slack])
    figures = [
        (f"{each:,.1f}", f"{each / feasible:.1f}") for each in (np.median(ms[needs_slack]), ms[needs_slack].max())
    ]
    show(_name(path), f"{needs_slack.sum()} of {len(ms)}", f"{feasible:.2f}", *figures[0], *figures[1])


def plot(results: list[Result], path: Path) -> None:
    import matplotlib.pyplot as plt

    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "speed"})
    figure, axes = plt.subplots(figsize=(7, 4.2), layout="constrained")
    for field, label in (
        ("ipopt", "Ipopt, tuned and warm-started"),
        ("ours", "gridverdict, with certificate and JSON"),
    ):
        points = sorted((result.buses, 1e3 * value) for result in results if (value := getattr(result, field)))
        axes.loglog(*zip(*points, strict=True), "o", label=label)
    axes.set(xlabel="buses", ylabel="mean time for an event (ms)", title="PGLib grids with simulated load")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def _name(path: str) -> str:
    return Path(path).stem.removeprefix("pglib_opf_")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--case", nargs="+", default=CASES, help="PGLib names, or MATPOWER files with polynomial costs")
    parser.add_argument("--stream", nargs="+", default=["0.1"], choices=("0.1", "1", "redispatch", "ramp"))
    parser.add_argument("--events", type=Path, help="your own file of loads, in place of the simulated streams")
    parser.add_argument("--alone", action="store_true", help="leave Ipopt out")
    parser.add_argument("--turns", type=int, default=TURNS)
    parser.add_argument("--plot", type=Path, help="of the first stream")
    arguments = parser.parse_args()
    paths = [name if Path(name).exists() else str(pglib_path(f"pglib_opf_{name}")) for name in arguments.case]
    small = read_case("case9")
    replay("case9", streams.ramp(small, 20).events + streams.redispatch(small, 3).events, *NO_SEARCH)  # compiles

    results: dict[str, list[Result]] = {}
    for name in arguments.stream:
        show_header(RAMP_HEADER if name == "ramp" else HEADER)
        for path in paths:
            grid = read_case(path)
            count = int(np.clip(6e5 / len(grid.buses.number), 25, 5000))
            if name == "ramp":
                hard_times(path, grid, arguments.turns)
                continue
            if arguments.events:
                stream = streams.from_file(arguments.events)
            elif name == "redispatch":
                stream = streams.redispatch(grid, count // 2)
            else:
                stream = streams.drift(grid, float(name) / 100, count)
            results.setdefault(name, []).append(compare(path, grid, stream, arguments))
    if arguments.plot:
        plot(next(iter(results.values())), arguments.plot)


if __name__ == "__main__":
    main()
