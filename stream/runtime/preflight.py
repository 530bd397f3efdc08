"""Whether options fit a grid, found out before the first event and without loading a solver."""

from gridverdict.models.acopf.slacks import Slacks
from gridverdict.models.assess.security.contingencies import resolve_contingencies
from gridverdict.models.contract.options import Options
from gridverdict.models.grid.network import Grid


def check_fit(grid: Grid, options: Options) -> None:
    """Raise `InputError` if the policy or a contingency names an element that the grid lacks."""
    Slacks(grid, options.policy, ramps=options.ramp_minutes is not None)
    if options.contingencies:
        resolve_contingencies(grid, options.contingencies)
