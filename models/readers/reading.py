"""From a reader's tables to the grid that is judged, with all that there is to say about it."""

from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

from gridverdict.models.grid.network import Grid
from gridverdict.models.readers.build import build_grid
from gridverdict.models.readers.notes import Rank
from gridverdict.models.readers.open_ends import with_open_ends
from gridverdict.models.readers.self_check import SelfCheck, self_check
from gridverdict.models.readers.tables import Tables
from gridverdict.models.readers.ties import with_exact_ties


class Reading(NamedTuple):
    """A grid, with what only `inspect` shows."""

    grid: Grid
    self_check: SelfCheck | None
    all_warnings: tuple[str, ...]  # those that matter first


def build_reading(name: str, tables: Tables) -> Reading:
    tables = replace(tables, notes=deepcopy(tables.notes))
    notes = tables.notes
    grid = with_open_ends(build_grid(name, tables), tables, notes)
    check = self_check(grid, tables)
    grid = with_exact_ties(grid, notes)

    caveats = notes.lines(Rank.CAVEAT)
    if check and not check.balanced and tables.solved and tables.solved.stated:
        imbalance = (
            f"bus {check.bus}: the model is out by {check.mismatch_mva:,.2f} MVA at the file's own solved state, "
            "so that state is out of date or the file is misread"
        )
        caveats = (imbalance, *caveats)
    warnings = caveats + notes.lines(Rank.WARNING)
    details = notes.lines(Rank.DETAIL)
    more = (f"notes of less weight: {len(details)}; gridverdict inspect --all-warnings lists them",) if details else ()
    return Reading(replace(grid, warnings=warnings + more, caveats=caveats), check, warnings + details)
