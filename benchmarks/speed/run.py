"""Times the real `gridverdict replay` process, from event bytes in to verdict bytes out. Linux only."""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import instantiate
from gridverdict.models.acopf.objective import LEAST_COST
from gridverdict.models.grid.network import Grid
from gridverdict.models.numerics import blocks
from gridverdict.models.solvers.tracking import newton
from gridverdict.models.solvers.tracking.hard import HardState, HardTracking

PROGRAM = (sys.executable, "-m", "gridverdict")


@dataclass
class Run:
    """The first event is start-up, and is not among `seconds`. A cost is None where no point met the limits."""

    seconds: list[float]
    costs: list[float | None]
    start_up: float | None = None
    paths: Counter[str] = field(default_factory=Counter)
    peak_mb: float | None = None
    growth_mb: float | None = None  # of resident memory over the second half of the stream


class Seen(msgspec.Struct):
    verdict: str
    path: str
    cost: float | None
    elapsed_ms: float


def replay(case: str, events: list[bytes], *flags: str) -> Run:
    """Verdicts go to a file that is only glanced at, since waking a reader for each line would slow the writer.

    The mean is the time from the first verdict to the last. The spread is that of `elapsed_ms`, moved to that mean.
    """
    with tempfile.TemporaryDirectory() as folder, Path(folder, "verdicts.jsonl").open("w+b") as output:
        Path(folder, "events.jsonl").write_bytes(b"\n".join(events) + b"\n")
        command = [*PROGRAM, "replay", case, f"{folder}/events.jsonl", *flags]
        began = time.time()
        glances: list[tuple[float, int, dict[str, float]]] = []  # when last written, bytes, memory
        with subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None:
                status = os.fstat(output.fileno())
                if status.st_size:
                    glances.append((status.st_mtime, status.st_size, _memory(process.pid)))
                time.sleep(0.05 if glances else 0.001)
        ended = os.fstat(output.fileno()).st_mtime
        output.seek(0)
        written = output.read()
    seen = msgspec.json.Decoder(Seen).decode_lines(written)
    if process.returncode or len(seen) != len(events):
        raise RuntimeError(f"replay gave {len(seen)} verdicts for {len(events)} events, exit code {process.returncode}")
    first = glances[0][0]
    done = max(written.count(b"\n", 0, glances[0][1]), 1)
    elapsed = np.array([each.elapsed_ms for each in seen]) / 1e3
    seconds = elapsed[1:] + (ended - first - elapsed[done:].sum()) / max(len(seen) - done, 1)
    costs = [each.cost if each.verdict == "feasible" else None for each in seen]
    memory = [glance[2] for glance in glances if len(written) / 2 <= glance[1] < len(written)] or [glances[0][2]]
    peak = max(glance[2]["VmHWM"] for glance in glances)
    growth = memory[-1]["VmRSS"] - memory[0]["VmRSS"]
    return Run(seconds.tolist(), costs, first - began, Counter(each.path for each in seen[1:]), peak, growth)


def help_seconds() -> float:
    began = time.perf_counter()
    subprocess.run([*PROGRAM, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def floor(grid: Grid) -> tuple[float, float]:
    """Seconds for one numeric factorisation and solve of the tracker's system, and for a whole Newton step."""
    formulation = Formulation(grid)
    hard = HardTracking(formulation, LEAST_COST)
    _, state = hard.from_flat(instantiate(formulation, grid.scenario), HardState())
    mu = state.barrier
    tracker = hard.tracker
    system = tracker.system
    vector = np.zeros(len(system.slots.free))
    alone = []
    whole = []
    for _ in range(30):
        tracker.assemble(0.0)
        vector[:] = 1
        began = time.perf_counter()
        blocks.factorise(system.matrix.blocks)
        blocks.solve(system.matrix.blocks, vector)
        middle = time.perf_counter()
        newton.evaluate(system.rows, tracker.state, mu, False, True)
        tracker.direction(mu)
        alone.append(middle - began)
        whole.append(time.perf_counter() - middle)
    return float(np.median(alone)), float(np.median(whole))


def _memory(pid: int) -> dict[str, float]:
    lines = (line.split() for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return {"VmRSS": 0.0, "VmHWM": 0.0} | {line[0][:-1]: int(line[1]) / 1024 for line in lines if line[-1] == "kB"}
