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

PROGRAM = (sys.executable, "-m", "gridverdict")


@dataclass
class Run:
    """The first event is start-up, and is not among `seconds`.

    A value is the cost per hour or the MW moved, and None where no point met the limits.
    """

    seconds: list[float]
    values: list[float | None]
    start_up: float
    paths: Counter[str] = field(default_factory=Counter)
    peak_mb: float = 0.0


class Moved(msgspec.Struct):
    total_mw: float


class Seen(msgspec.Struct):
    verdict: str
    path: str
    cost: float | None
    elapsed_ms: float
    redispatch: Moved | None

    @property
    def value(self) -> float | None:
        if self.verdict != "feasible":
            return None
        return self.redispatch.total_mw if self.redispatch else self.cost or 0.0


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
    peak = max(glance[2]["VmHWM"] for glance in glances)
    paths = Counter(each.path for each in seen[1:])
    return Run(seconds.tolist(), [each.value for each in seen], first - began, paths, peak)


def _memory(pid: int) -> dict[str, float]:
    lines = (line.split() for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return {"VmRSS": 0.0, "VmHWM": 0.0} | {line[0][:-1]: int(line[1]) / 1024 for line in lines if line[-1] == "kB"}
