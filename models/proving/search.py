"""One search for a proof by relaxation. It may run in another process."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from gridverdict.models.acopf.program import Program
from gridverdict.models.certify.proof_bound import Allowance
from gridverdict.models.certify.proof_format import Multipliers
from gridverdict.models.certify.proof_network import NetworkForm
from gridverdict.models.proving.cliques import Cliques, Relaxation, find_cliques
from gridverdict.models.proving.multipliers import repair
from gridverdict.models.proving.relaxed import Relaxed
from gridverdict.models.verdict import Stage

Ending = Literal["finished", "out of time", "too large", "failed"]


@dataclass
class Search:
    """`ending` is that of the last relaxation that was wanted."""

    ending: Ending = "finished"
    bound: float = 0.0
    multipliers: Multipliers | None = None
    stages: list[Stage] = field(default_factory=list)


def search(
    program: Program,
    relaxations: tuple[Relaxation, ...],
    enough: float,
    seconds: float,
    progress: Callable[[str], None] | None = None,
) -> Search:
    """Try each relaxation in turn until the bound is above `enough`."""
    deadline, result = time.monotonic() + seconds, Search()
    form, allowance = NetworkForm(program.statement), Allowance(program)
    unit = 1.0
    for relaxation in relaxations:
        cliques = find_cliques(program, relaxation)
        if not fits(cliques, seconds):
            result.ending = "too large"
            break
        if cliques.seconds > deadline - time.monotonic():
            result.ending = "out of time"
            break
        from gridverdict.models.proving.relaxation import relax  # CVXPY takes a second to load

        if progress:
            progress(f"looking for a proof in the {relaxation} relaxation")
        began = time.monotonic()
        try:
            relaxed = relax(program, cliques, deadline, unit=unit)
        except (TimeoutError, ArithmeticError) as error:
            result.ending = "out of time" if isinstance(error, TimeoutError) else "failed"
            result.stages.append(Stage(stage_name(relaxation), None, time.monotonic() - began))
            continue
        found = repair(form, program, allowance, relaxed.multipliers)
        bound = found.least_slack(program.conditions, allowance, margins=2) if found else 0.0
        result.stages.append(Stage(stage_name(relaxation), bound, time.monotonic() - began, relaxed.iterations))
        if found and bound > result.bound:
            result.bound, result.multipliers = bound, found.multipliers
        result.ending = ending_of(relaxed.status)
        if result.bound > enough or result.ending == "out of time":
            break
        unit = _unit(program, relaxed)
    return result


def _unit(program: Program, relaxed: Relaxed) -> float:
    """Where load is shed, its weight. That keeps the multipliers near 1, and the next solve short."""
    statement = program.statement
    weights, shed = statement.slacks.weight[statement.slacks.shed], statement.control["slack"][statement.slacks.shed]
    return float(weights.min()) if relaxed.solved and (relaxed.controls[shed] > 1e-3).any() else 1.0


def ending_of(status: str) -> Ending:
    return "finished" if status in ("Solved", "AlmostSolved") else "out of time" if status == "MaxTime" else "failed"


def stage_name(relaxation: Relaxation) -> str:
    return f"stage 1, {relaxation} bound"


def fits(cliques: Cliques, seconds: float) -> bool:
    return cliques.seconds <= seconds and cliques.memory <= _memory() / 2


def _memory() -> float:
    """In bytes: the machine's, or the container's if that is less."""
    sizes = []
    for read in (_machine_memory, _container_memory):
        try:
            sizes.append(read())
        except (AttributeError, OSError, ValueError):
            continue
    return min(sizes, default=4e9)


def _machine_memory() -> float:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _container_memory() -> float:
    return float(Path("/sys/fs/cgroup/memory.max").read_text())
