"""`gridverdict demo`."""

import contextlib
import socket
from typing import Annotated, Any

import typer

from gridverdict.stream.cli.serve import CONNECTION, build_service, given_settings, with_settings
from gridverdict.stream.cli.terminal import say
from gridverdict.stream.config.settings import Settings

_SETTINGS = (*CONNECTION, "metrics_host", "metrics_port", "contingencies")


@with_settings(_SETTINGS)
def demo(
    interval: Annotated[
        float | None,
        typer.Option(min=0, max=3600, metavar="SECONDS", help="Between events. Default: 0.07, or 1 with --feed-only."),
    ] = None,
    days: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="Simulated days; 0 is endless. Default: 1, or 0 with --feed-only."),
    ] = None,
    feed_only: Annotated[
        bool,
        typer.Option("--feed-only", help="Only send the events, to a service with --grid demo=case24_ieee_rts."),
    ] = False,
    **flags: Any,
) -> None:
    """Watch the whole service at work on a simulated day: a line overloads, and later generation runs short.

    It brings its own broker unless --bootstrap-servers is given. On a real cluster its topics start with
    gridverdict-demo, except with --feed-only.
    """
    from gridverdict.stream.cli.demo.feed import EVENTS_A_DAY

    given = {name: value for name, value in given_settings(flags).items() if name in _SETTINGS}
    if feed_only:
        _feed(given, (days or 0) * EVENTS_A_DAY or None, 1.0 if interval is None else interval)
    else:
        # A settings file's prefix is that of a real service, whose events the demo must not consume.
        if flags["topic_prefix"] is None:
            given["topic_prefix"] = "gridverdict-demo"
        _show(given, (1 if days is None else days) * EVENTS_A_DAY or None, 0.07 if interval is None else interval)


def _feed(given: dict[str, Any], count: int | None, interval: float) -> None:
    import asyncio
    import itertools

    from gridverdict.stream.cli.demo.feed import GRID, keep_feeding, new_run, simulated_events
    from gridverdict.stream.config.sources import build_settings
    from gridverdict.stream.kafka.cluster import client_options
    from gridverdict.stream.service.signals import until_stop_signal

    settings = build_settings(given)
    client_options(settings)  # a missing certificate is not worth retrying
    say(f"Sending simulated load for the grid '{GRID}' to {settings.topic('loads')} at {settings.bootstrap_servers}.")
    events = itertools.islice(simulated_events(new_run()), count)
    asyncio.run(until_stop_signal(keep_feeding(settings, events, interval, say)))


def _show(given: dict[str, Any], count: int | None, interval: float) -> None:
    import asyncio

    from gridverdict.stream.cli.demo.broker import embedded_broker
    from gridverdict.stream.cli.demo.feed import CASE, GRID
    from gridverdict.stream.cli.demo.show import Show
    from gridverdict.stream.config.sources import build_settings
    from gridverdict.stream.messages import logs

    with contextlib.ExitStack() as stack:
        broker = "Kafka" if "bootstrap_servers" in given else "an embedded broker"
        if "bootstrap_servers" not in given:
            given = {name: value for name, value in given.items() if not name.startswith(("tls", "sasl", "security"))}
            given["bootstrap_servers"] = stack.enter_context(embedded_broker())
        own = {"grids": {GRID: CASE}, "log_format": "text", "log_level": "warning", "metrics_port": _usual_port()}
        settings = build_settings(own | given | {"status_page": True})
        logs.configure(settings.log_format, settings.log_level)
        asyncio.run(Show(settings, build_service(settings), count, interval).run(broker))


def _usual_port() -> int:
    """The service's own, or any free one if that is taken."""
    usual = Settings()
    try:
        with socket.create_server((usual.metrics_host, usual.metrics_port)):
            return usual.metrics_port
    except OSError:
        return 0
