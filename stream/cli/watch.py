"""`gridverdict watch`: an output topic to the terminal."""

import sys
from typing import Annotated, Any, Literal

import typer

from gridverdict.stream.cli.serve import CONNECTION, given_settings, with_settings
from gridverdict.stream.cli.terminal import harmless, say

Shown = Literal["verdicts", "redispatch", "rejected", "security"]

TOPIC_SECONDS = 10.0  # for a service that was started just now to create its topics
_COLOURS = {"feasible": "green", "infeasible": "red", "undecided": "yellow", "rejected": "magenta", "study": "cyan"}
_OUTAGE_COUNTS = ("secure", "violated", "islanding", "unsolved")


@with_settings(CONNECTION)
def watch(
    topic: Annotated[Shown, typer.Option(help="What to show.")] = "verdicts",
    grid: Annotated[str | None, typer.Option(metavar="NAME", help="Show only this grid.")] = None,
    from_now: Annotated[bool, typer.Option("--from-now", help="Leave out what the topic holds already.")] = False,
    no_follow: Annotated[bool, typer.Option("--no-follow", help="Stop at the end of the topic.")] = False,
    count: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after this many messages.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print whole messages on a terminal too.")] = False,
    **flags: Any,
) -> None:
    """Show the verdicts on Kafka as they come, until Ctrl-C.

    Where standard output is no terminal, it gets each whole message as a line of JSON.
    """
    import asyncio

    from gridverdict.stream.config.sources import build_settings
    from gridverdict.stream.kafka.watcher import watching
    from gridverdict.stream.service.signals import until_stop_signal

    settings = build_settings(given_settings(flags))
    show = _write if as_json or not sys.stdout.isatty() else _describe

    async def run() -> None:
        shown = 0
        async with watching(settings, topic, from_now, 0 if no_follow else TOPIC_SECONDS) as watcher:
            say(f"Watching {settings.topic(topic)} at {settings.bootstrap_servers}.")
            async for message in watcher.messages(not no_follow, grid):
                show(message)
                shown += 1
                if shown == count:
                    break

    asyncio.run(until_stop_signal(run()))


def _write(message: bytes) -> None:
    sys.stdout.buffer.write(message + b"\n")
    sys.stdout.buffer.flush()


def _describe(message: bytes) -> None:
    import msgspec

    try:
        fields = msgspec.json.decode(message, type=dict[str, Any])
        if "verdict" in fields:
            outcome = fields["verdict"]
            before = f"{fields['time']}  {fields['grid']}"
            after = f"{fields['path']} {fields['elapsed_ms']:8.1f} ms  {fields['summary']}"
        elif "secure" in fields:
            outcome = "study"
            before = f"{fields['time']}  {fields['grid']}"
            after = ", ".join(f"{fields[count]} {count}" for count in _OUTAGE_COUNTS)
        else:
            outcome = "rejected"
            before = f"{fields['source']}  {fields['grid'] or '-'}"
            after = f"{fields['reason']}: {fields['detail']}"
        coloured = typer.style(f"{outcome:10}", fg=_COLOURS[outcome])
    except (msgspec.DecodeError, KeyError, TypeError, ValueError):
        typer.echo(harmless(message[:200].decode(errors="replace")))
    else:
        typer.echo(f"{harmless(before)}  {coloured}  {harmless(after)}")
