"""One search for a proof by relaxation. It may run in another process."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from gridverdict.models.acopf.instance import Instance
from gridverdict.models.certify.infeasibility.farkas import Allowance
from gridverdict.models.certify.infeasibility.multipliers import Multipliers
from gridverdict.models.certify.infeasibility.network_form import NetworkForm
from gridverdict.models.contract.verdict import Stage
from gridverdict.models.proving.multipliers import from_row_weights, repair
from gridverdict.models.solvers.relaxation.cliques import Cliques, Relaxation, find_cliques
from gridverdict.models.solvers.relaxation.results import Relaxed

Ending = Literal["finished", "out of time", "too large", "failed"]

_SHEDDING = 1e-3  # per unit; less than this is what an interior-point solver leaves in an unused slack
_MEMORY_SHARE = 0.5  # the estimate is rough, and the service needs memory too
_ASSUMED_MEMORY = 4e9  # bytes, where the system does not say


@dataclass
class Search:
    """The best multipliers that a search found, if any. `ending` is that of the last relaxation that was wanted."""

    ending: Ending = "finished"
    bound: float = 0.0
    multipliers: Multipliers | None = None
    stages: list[Stage] = field(default_factory=list)


def search(
    instance: Instance,
    relaxations: tuple[Relaxation, ...],
    enough: float,
    seconds: float,
    progress: Callable[[str], None] | None = None,
) -> Search:
    """Try each relaxation in turn until the bound is above `enough`."""
    deadline = time.monotonic() + seconds
    result = Search()
    form = NetworkForm(instance.formulation)
    allowance = Allowance(instance)
    unit = 1.0
    for relaxation in relaxations:
        cliques = find_cliques(instance, relaxation)
        if not fits(cliques, seconds):
            result.ending = "too large"
            break
        if cliques.seconds > deadline - time.monotonic():
            result.ending = "out of time"
            break
        from gridverdict.models.solvers.relaxation.dual import relax  # CVXPY takes a second to load

        if progress:
            progress(f"looking for a proof in the {relaxation} relaxation")
        began = time.monotonic()
        try:
            relaxed = relax(instance, cliques, deadline, unit=unit)
        except (TimeoutError, ArithmeticError) as error:
            result.ending = "out of time" if isinstance(error, TimeoutError) else "failed"
            result.stages.append(Stage(stage_name(relaxation), None, time.monotonic() - began))
            continue
        found = repair(form, instance, allowance, from_row_weights(instance.formulation, relaxed.weights))
        bound = found.least_slack(instance.scenario, allowance, margins=2) if found else 0.0
        result.stages.append(Stage(stage_name(relaxation), bound, time.monotonic() - began, relaxed.iterations))
        if found and bound > result.bound:
            result.bound = bound
            result.multipliers = found.multipliers
        result.ending = ending_of(relaxed.status)
        if result.bound > enough or result.ending == "out of time":
            break
        unit = _unit(instance, relaxed)
    return result


def _unit(instance: Instance, relaxed: Relaxed) -> float:
    """Where load is shed, its weight. That keeps the multipliers near 1, and the next solve short."""
    formulation = instance.formulation
    weights = formulation.slacks.weight[formulation.slacks.shed]
    shed = formulation.control["slack"][formulation.slacks.shed]
    return float(weights.min()) if relaxed.solved and (relaxed.controls[shed] > _SHEDDING).any() else 1.0


def ending_of(status: str) -> Ending:
    return "finished" if status in ("Solved", "AlmostSolved") else "out of time" if status == "MaxTime" else "failed"


def stage_name(relaxation: Relaxation) -> str:
    return f"stage 1, {relaxation} bound"


def fits(cliques: Cliques, seconds: float) -> bool:
    return cliques.seconds <= seconds and cliques.memory <= usable_memory()


def usable_memory() -> float:
    """In bytes, for one search."""
    return _MEMORY_SHARE * _memory()


def _memory() -> float:
    """In bytes: the machine's, or the container's if that is less. A service gives each worker its own share."""
    if share := os.environ.get("GRIDVERDICT_SEARCH_MEMORY"):
        return float(share)
    sizes = []
    for read in (_machine_memory, _container_memory):
        try:
            sizes.append(read())
        except (AttributeError, OSError, ValueError):
            continue
    return min(sizes, default=_ASSUMED_MEMORY)


def _machine_memory() -> float:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _container_memory() -> float:
    return float(Path("/sys/fs/cgroup/memory.max").read_text())
