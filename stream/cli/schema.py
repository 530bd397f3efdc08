"""`gridverdict schema`."""

import json
from typing import Annotated, Literal

import typer


def schema(
    message: Annotated[
        Literal["event", "verdict", "redispatch", "rejection"] | None,
        typer.Argument(metavar="[MESSAGE]", help="event, verdict, redispatch or rejection. All four if left out."),
    ] = None,
) -> None:
    """Print the JSON Schemas of the messages."""
    from gridverdict.stream.messages import schemas

    chosen = schemas.schema(message) if message else {name: schemas.schema(name) for name in schemas.MESSAGES}
    print(json.dumps(chosen, indent=2))
