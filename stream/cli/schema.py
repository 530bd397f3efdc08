"""`gridverdict schema`."""

import json
from typing import Annotated, Literal

import typer

from gridverdict.models.contract.errors import InputError


def schema(
    message: Annotated[
        Literal["event", "verdict", "redispatch", "rejection", "security"] | None,
        typer.Argument(metavar="[MESSAGE]", help="event, verdict, redispatch, rejection or security. All if left out."),
    ] = None,
    form: Annotated[
        Literal["json", "avro", "proto"], typer.Option("--format", help="JSON Schema, Avro or Protobuf.")
    ] = "json",
) -> None:
    """Print the schemas of the messages."""
    if form != "json":
        if message is None:
            raise InputError(f"--format {form} prints one message's schema; name it, as in: schema event")
        from gridverdict.stream.kafka.registry.shipped import schema_text

        print(schema_text(message, form))
        return
    from gridverdict.stream.messages import schemas

    chosen = schemas.schema(message) if message else {name: schemas.schema(name) for name in schemas.MESSAGES}
    print(json.dumps(chosen, indent=2))
