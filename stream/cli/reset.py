"""`gridverdict reset`: one served grid back to its case's own values."""

from typing import Annotated, Any

import typer

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.cli.serve import CONNECTION, given_settings, with_settings
from gridverdict.stream.cli.terminal import say
from gridverdict.stream.config.sources import build_settings


@with_settings(CONNECTION)
def reset(
    grid: Annotated[str, typer.Argument(metavar="GRID", help="The grid's name, as in serve's --grid NAME=CASE.")],
    keep_values: Annotated[
        bool, typer.Option("--keep-values", help="Keep the readings, and only vouch that they are right.")
    ] = False,
    **flags: Any,
) -> None:
    """Set a served grid back to its case's own values, and end a caveat about lost state.

    The service does so after the events that were sent before, whether it is running now or starts later.
    """
    import asyncio

    from gridverdict.stream.service.commands import send_command

    settings = build_settings(given_settings(flags))
    if settings.grids and grid not in settings.grids:
        raise InputError(f"'{grid}' is not served; the grids are {', '.join(settings.grids)}")
    asyncio.run(send_command(settings, grid, "keep_values" if keep_values else "reset"))
    outcome = "keep its values as right" if keep_values else "go back to its case's own values"
    say(f"Sent to {settings.topic('loads')}: the grid '{grid}' will {outcome}.")
