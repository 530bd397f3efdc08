"""The served cases and options, read once so that a mistake stops the service before it joins the group."""

import pickle
from dataclasses import dataclass

from gridverdict.models.contract.errors import InputError
from gridverdict.models.grid.fingerprint import fingerprint
from gridverdict.models.readers.case import read_case
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.messages import logs


@dataclass(frozen=True)
class Case:
    fingerprint: str
    buses: int
    pickled: bytes  # a replaced worker must get the same case, whatever has become of the file


def read_cases(settings: Settings) -> dict[str, Case]:
    if not settings.grids:
        raise InputError("name at least one grid, such as --grid north=case118")
    cases = {}
    for name, source in settings.grids.items():
        try:
            grid = read_case(source)
        except InputError as error:
            raise InputError(f"grid '{name}': {error}") from None
        for warning in grid.warnings:
            logs.warning("the case was not taken as it stands", grid=name, detail=warning)
        cases[name] = Case(fingerprint(grid), len(grid.buses.number), pickle.dumps(grid))
    return cases
