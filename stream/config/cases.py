"""The served cases, read once so that a mistake stops the service before it joins the consumer group."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, field

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.options import Options
from gridverdict.models.grid.fingerprint import fingerprint
from gridverdict.models.grid.network import Grid
from gridverdict.models.readers.case import read_case
from gridverdict.stream.config.contingencies import read_contingencies
from gridverdict.stream.config.options import check_options
from gridverdict.stream.config.policies import read_policy
from gridverdict.stream.config.settings import Settings

# The settings that are options of the same name and value.
_SHARED_OPTIONS = (
    "norm",
    "fast_path",
    "proof_seconds",
    "headroom",
    "objective",
    "ramp_minutes",
    "emergency_band",
    "min_violation",
    "all_outcomes",
    "cures",
    "stale_after",
    "scan_seconds",
)


@dataclass(frozen=True)
class Case:
    """A served grid as the service's main process holds it. Only workers unpickle the grid itself."""

    fingerprint: str
    buses: int
    pickled: bytes  # a replaced worker must get the same case, whatever has become of the file
    options: Options = field(default_factory=Options)


def read_cases(
    settings: Settings,
    warn: Callable[[str, str], None] = lambda grid, detail: None,
    check: Callable[[Grid, Options], None] = lambda grid, options: None,
) -> dict[str, Case]:
    """Each grid's case and options, by name.

    `warn` is told of whatever the reader had to change or leave out. `check` raises `InputError` for options that do
    not fit a grid.
    """
    if not settings.grids:
        raise InputError("name at least one grid, such as --grid north=case118")
    for setting in ("grid_policies", "grid_contingencies"):
        for name in getattr(settings, setting).keys() - settings.grids.keys():
            raise InputError(f"{setting}: '{name}' is not served; the grids are {', '.join(settings.grids)}")
    cases = {}
    for name, source in settings.grids.items():
        try:
            options = _options_of(settings, name)
            grid = read_case(source)
            check(grid, options)
        except InputError as error:
            raise InputError(f"grid '{name}': {error}") from None
        for warning in grid.warnings:
            warn(name, warning)
        cases[name] = Case(fingerprint(grid), len(grid.buses.number), pickle.dumps(grid), options)
    return cases


def _options_of(settings: Settings, grid: str) -> Options:
    outages = settings.grid_contingencies.get(grid, settings.contingencies) or "none"
    options = Options(
        contingencies=None if outages.lower() == "none" else read_contingencies(outages),
        policy=read_policy(settings.grid_policies.get(grid, settings.policy)),
        **{name: getattr(settings, name) for name in _SHARED_OPTIONS},
    )
    return check_options(options)
