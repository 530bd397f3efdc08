"""Times the real `gridverdict replay` process, from event bytes in to verdict bytes out. Linux only."""

import fcntl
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

from gridverdict.models.acopf.program import pose
from gridverdict.models.acopf.statement import Statement
from gridverdict.models.grid.network import Grid
from gridverdict.models.tracking import blocks, newton
from gridverdict.models.tracking.firm import FirmTracking

PROGRAM = (sys.executable, "-m", "gridverdict")


@dataclass
class Run:
    """The first event is start-up, and is not among `seconds`. A cost is None where no point met the limits."""

    seconds: list[float]
    costs: list[float | None]
    start_up: float | None = None
    paths: Counter[str] = field(default_factory=Counter)
    outcomes: Counter[str] = field(default_factory=Counter)
    peak_mb: float | None = None
    growth_mb: float | None = None  # of resident memory over the second half of the stream


class Seen(msgspec.Struct):
    verdict: str
    path: str
    cost: float | None


def replay(case: str, events: list[bytes], *flags: str) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "events.jsonl").write_bytes(b"\n".join(events) + b"\n")
        marks, chunks = [time.perf_counter()], []
        memory: list[dict[str, float]] = []
        command = [*PROGRAM, "replay", case, f"{folder}/events.jsonl", *flags]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=0) as process:
            assert process.stdout
            fcntl.fcntl(process.stdout, fcntl.F_SETPIPE_SZ, 1 << 20)
            while chunk := os.read(process.stdout.fileno(), 1 << 20):
                chunks.append(chunk)
                if lines := chunk.count(b"\n"):
                    now = time.perf_counter()  # lines that arrive together share the wait, except for start-up
                    marks += np.linspace(marks[-1] if len(marks) > 1 else now, now, lines + 1)[1:].tolist()
                    if len(memory) < 2 and len(marks) > len(events) * (0.5, 0.9)[len(memory)]:
                        memory.append(_memory(process.pid))
    seen = msgspec.json.Decoder(Seen).decode_lines(b"".join(chunks))
    if process.returncode or len(seen) != len(events):
        raise RuntimeError(f"replay gave {len(seen)} verdicts for {len(events)} events, exit code {process.returncode}")
    start_up, *seconds = np.diff(marks).tolist()
    costs = [each.cost if each.verdict == "feasible" else None for each in seen]
    paths, outcomes = Counter(each.path for each in seen[1:]), Counter(each.verdict for each in seen)
    growth = memory[-1]["VmRSS"] - memory[0]["VmRSS"]
    return Run(seconds, costs, start_up, paths, outcomes, memory[-1]["VmHWM"], growth)


def help_seconds() -> float:
    began = time.perf_counter()
    subprocess.run([*PROGRAM, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def floor(grid: Grid) -> tuple[float, float]:
    """Seconds for one numeric factorisation and solve of the tracker's system, and for a whole Newton step."""
    statement = Statement(grid)
    firm = FirmTracking(statement)
    found = firm.from_flat(pose(statement, grid.conditions))
    mu = found.barrier if found else 1e-6
    tracker, system = firm.tracker, firm.tracker.system
    vector, alone, whole = np.zeros(len(system.slots.free)), [], []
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
