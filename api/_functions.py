"""What `gridverdict solve` and `gridverdict replay` do, from Python."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal, get_args

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.policy import policy_from_dict
from gridverdict.models.contract.verdict import Norm, Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.models.readers.case import read_case
from gridverdict.stream.config.policies import read_policy
from gridverdict.stream.loadfiles import FeedFormat, Record, Source, read_events
from gridverdict.stream.loadfiles.objects import records_of
from gridverdict.stream.messages.outgoing import Rejection
from gridverdict.stream.runtime.once import solve_once
from gridverdict.stream.runtime.replay import answer_all, replay_engine

__all__ = ["InputError", "Rejection", "Verdict", "replay", "solve"]


def solve(
    case: str | Path | dict[str, Any],
    *,
    norm: Norm = "l1",
    policy: str | Path | dict[str, Any] = "operator",
    method: Literal["nlp", "sdp"] = "nlp",
    order: int = 1,
    solver: str | None = None,
    proof_seconds: float = 60.0,
    headroom: bool = True,
) -> Verdict:
    """Run the three stages once, on the case's own loads.

    `case` is a path, a built-in name or a PYPOWER dict. `policy` is a built-in name, a TOML file or its contents.
    Raises `InputError` for a case, policy or option that cannot be used.
    """
    _check_choice("method", method, ("nlp", "sdp"))
    if not isinstance(order, int) or order < 1:
        raise InputError(f"order must be a whole number from 1 up, not {order!r}")
    options = _options(norm, policy, proof_seconds, headroom=headroom, method=method, order=order, solver=solver)
    return solve_once(_grid(case), options)


def replay(
    case: str | Path | dict[str, Any],
    events: str | Path | Iterable[Mapping[str, Any] | str | bytes],
    *,
    norm: Norm = "l1",
    policy: str | Path | dict[str, Any] = "operator",
    fast_path: bool = True,
    proof_seconds: float = 60.0,
    headroom: bool = True,
    timezone: str = "UTC",
    date_order: Literal["dmy", "mdy"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
) -> Iterator[Verdict | Rejection]:
    """Answer each event in turn with a verdict, or with a rejection if it was not applied.

    `events` is the path of a load file, or any iterable of events as dicts or JSON. Each is taken only when its
    answer is asked for, so the iterable may be a live feed. Raises `InputError` as `solve` does, and for a load file
    that cannot be read.
    """
    _check_choice("date_order", date_order, ("dmy", "mdy", None))
    _check_choice("decimal", decimal, ("point", "comma", None))
    options = _options(norm, policy, proof_seconds, headroom=headroom, fast_path=fast_path)
    form = FeedFormat(timezone, date_order, decimal)
    grid = _grid(case)
    stack = ExitStack()
    if isinstance(events, Mapping | bytes):
        raise InputError("events must be a path or an iterable of events; put a single event in a list")
    if isinstance(events, str | os.PathLike):
        records = read_events(stack.enter_context(Source(events, _warn)), form)
    else:
        records = records_of(events, form)
    return _answers(stack, grid, options, records)


def _answers(
    stack: ExitStack, grid: Grid, options: Options, records: Iterable[Record]
) -> Iterator[Verdict | Rejection]:
    with stack, replay_engine(grid, options) as engine:
        yield from answer_all(engine, records)


def _grid(case: str | Path | dict[str, Any]) -> Grid:
    grid = read_case(case)
    for warning in grid.warnings:
        warnings.warn(warning, stacklevel=3)
    return grid


def _options(norm: Norm, policy: str | Path | dict[str, Any], proof_seconds: float, **others: Any) -> Options:
    _check_choice("norm", norm, get_args(Norm))
    if not proof_seconds >= 0:
        raise InputError(f"proof_seconds must be 0 or more, not {proof_seconds!r}")
    chosen = policy_from_dict(policy) if isinstance(policy, dict) else read_policy(policy)
    return Options(norm=norm, policy=chosen, proof_seconds=proof_seconds, **others)


def _check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)
