"""The served cases, read once so that a mistake stops the service before it joins the consumer group."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass

from gridverdict.models.contract.errors import InputError
from gridverdict.models.grid.fingerprint import fingerprint
from gridverdict.models.readers.case import read_case
from gridverdict.stream.config.settings import Settings


@dataclass(frozen=True)
class Case:
    """A served grid as the service's main process holds it. Only workers unpickle the grid itself."""

    fingerprint: str
    buses: int
    pickled: bytes  # a replaced worker must get the same case, whatever has become of the file


def read_cases(settings: Settings, warn: Callable[[str, str], None] = lambda grid, detail: None) -> dict[str, Case]:
    """Each grid's case, by name. `warn` is told of whatever the reader had to change or leave out."""
    if not settings.grids:
        raise InputError("name at least one grid, such as --grid north=case118")
    cases = {}
    for name, source in settings.grids.items():
        try:
            grid = read_case(source)
        except InputError as error:
            raise InputError(f"grid '{name}': {error}") from None
        for warning in grid.warnings:
            warn(name, warning)
        cases[name] = Case(fingerprint(grid), len(grid.buses.number), pickle.dumps(grid))
    return cases
