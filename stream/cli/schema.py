"""`gridverdict schema`."""

import json
from typing import Annotated, Literal

import typer


def schema(
    message: Annotated[
        Literal["event", "verdict", "redispatch", "rejection", "security"] | None,
        typer.Argument(metavar="[MESSAGE]", help="event, verdict, redispatch, rejection or security. All if left out."),
    ] = None,
) -> None:
    """Print the JSON Schemas of the messages."""
    from gridverdict.stream.messages import schemas

    chosen = schemas.schema(message) if message else {name: schemas.schema(name) for name in schemas.MESSAGES}
    print(json.dumps(chosen, indent=2))
