"""`gridverdict serve`, and the flags that it shares with the other commands that use Kafka."""

import inspect
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, get_args, get_origin

import typer

from gridverdict.stream.cli.terminal import say
from gridverdict.stream.config.connection import SECRETS, Connection
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.config.sources import BY_GRID, build_settings, flag_of, gather

if TYPE_CHECKING:
    from gridverdict.stream.service.app import Service

Command = TypeVar("Command", bound=Callable[..., None])

CONNECTION = Connection.__struct_fields__
_METAVARS = {
    "bootstrap_servers": "HOST:PORT",
    "grids": "NAME=CASE",
    "grid_policies": "NAME=POLICY",
    "grid_contingencies": "NAME=OUTAGES",
    "contingencies": "OUTAGES",
    "stale_after": "SECONDS",
    "clear_after": "SECONDS",
    "alert_above": "MW",
    "emergency_band": "PU",
    "min_violation": "PU",
    "start_from": "EVENT",
    "cures": "N",
    "skip_backlog_after": "SECONDS",
    "partitions": "N",
    "workers": "N",
    "queue_events": "N",
}


def with_settings(names: Iterable[str]) -> Callable[[Command], Command]:
    """Give a command --config and a flag for each of these settings. They arrive in its `**flags`, as text."""

    def add_flags(command: Command) -> Command:
        own = [each for each in inspect.signature(command).parameters.values() if each.kind != each.VAR_KEYWORD]
        about = "Settings in TOML. A flag wins over a GRIDVERDICT_* variable, and that over this file."
        config = _parameter("config", str, typer.Option("--config", metavar="FILE", help=about))
        flags = [_flag(name) for name in names if name not in SECRETS]
        command.__signature__ = inspect.Signature([*own, config, *flags])  # type: ignore[attr-defined]
        return command

    return add_flags


def given_settings(flags: dict[str, Any], warn: Callable[[str], None] | None = None) -> dict[str, Any]:
    others = {name: value for name, value in flags.items() if name != "config" and value not in ([], ())}
    return gather(others, flags["config"], warn=warn or (lambda message: say(f"warning: {message}")))


def _flag(name: str) -> inspect.Parameter:
    hint = (Connection.__annotations__ | Settings.__annotations__)[name]
    kind, *notes = get_args(hint)
    about = notes[-1].description
    default = getattr(Settings(), name)
    flag = flag_of(name)
    if kind is bool:
        state = "on" if default else "off"
        return _parameter(name, bool, typer.Option(f"{flag}/--no-{flag[2:]}", help=f"{about} Default: {state}."))
    literal = next((each for each in get_args(kind) if get_origin(each) is Literal), kind)
    if choices := [choice for choice in get_args(literal) if isinstance(choice, str)]:
        about += f" One of {', '.join(choices)}."
    if default:
        about += f" Default: {default:g}." if isinstance(default, float) else f" Default: {default}."
    option = typer.Option(flag, metavar=_METAVARS.get(name, name.rpartition("_")[2].upper()), help=about)
    return _parameter(name, list[str] if name in BY_GRID else str, option)


def _parameter(name: str, kind: Any, option: Any) -> inspect.Parameter:
    option.show_default = False
    hint = Annotated[kind | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)


def build_service(settings: Settings) -> "Service":
    from gridverdict.stream.service.app import Service

    return Service(settings)


@with_settings(dict.fromkeys(("grids", *Settings.__struct_fields__)))
def serve(**flags: Any) -> None:
    """Answer the events on Kafka with verdicts, until stopped.

    Passwords and secrets have no flag: set a variable such as GRIDVERDICT_SASL_PASSWORD, or give a file.
    """
    import asyncio

    from gridverdict.stream.messages import logs
    from gridverdict.stream.service.signals import on_stop_signal

    warnings: list[str] = []
    settings = build_settings(given_settings(flags, warnings.append))
    logs.configure(settings.log_format, settings.log_level)
    for warning in warnings:
        logs.warning("a variable is ignored", detail=warning)

    async def run() -> None:
        stop = on_stop_signal()
        await build_service(settings).run(stop)

    asyncio.run(run())
