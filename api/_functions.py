"""What `gridverdict solve` and `gridverdict replay` do, from Python."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.policy import policy_from_dict
from gridverdict.models.contract.verdict import Norm, ObjectiveName, Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.models.readers.case import read_case
from gridverdict.stream.config.contingencies import read_contingencies
from gridverdict.stream.config.options import check_choice, check_options
from gridverdict.stream.config.policies import read_policy
from gridverdict.stream.loadfiles import FeedFormat, Record, Source, read_events
from gridverdict.stream.loadfiles.objects import records_of
from gridverdict.stream.messages.outgoing import Rejection
from gridverdict.stream.runtime.once import solve_once
from gridverdict.stream.runtime.replay import Replay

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
    objective: ObjectiveName | None = None,
    ramp_minutes: float | None = None,
    contingencies: str | Path | None = None,
    emergency_band: float = 0.05,
    min_violation: float = 0.0,
    all_outcomes: bool = False,
    cures: int = 3,
) -> Verdict:
    """Run the three stages once, on the case's own loads.

    `case` is a path, a built-in name or a PYPOWER dict. `policy` is a built-in name, a TOML file or its contents.
    Raises `InputError` for a case, policy or option that cannot be used.
    """
    options = _options(
        policy,
        contingencies,
        norm=norm,
        proof_seconds=proof_seconds,
        headroom=headroom,
        method=method,
        order=order,
        solver=solver,
        objective=objective,
        ramp_minutes=ramp_minutes,
        emergency_band=emergency_band,
        min_violation=min_violation,
        all_outcomes=all_outcomes,
        cures=cures,
    )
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
    time_column: str | None = None,
    columns: Mapping[str, str] | None = None,
    objective: ObjectiveName | None = None,
    ramp_minutes: float | None = None,
    contingencies: str | Path | None = None,
    emergency_band: float = 0.05,
    min_violation: float = 0.0,
    all_outcomes: bool = False,
    cures: int = 3,
    stale_after: float = 900.0,
    scan_seconds: float | None = None,
) -> Iterator[Verdict | Rejection]:
    """Answer each event or scan window with a verdict, or an event with a rejection if it was not applied.

    `events` is the path of a load file, or any iterable of events as dicts or JSON. Each is taken only when its
    answer is asked for, so the iterable may be a live feed. Raises `InputError` as `solve` does, and for a load file
    that cannot be read.
    """
    check_choice("date_order", date_order, ("dmy", "mdy", None))
    check_choice("decimal", decimal, ("point", "comma", None))
    options = _options(
        policy,
        contingencies,
        norm=norm,
        proof_seconds=proof_seconds,
        headroom=headroom,
        fast_path=fast_path,
        objective=objective,
        ramp_minutes=ramp_minutes,
        emergency_band=emergency_band,
        min_violation=min_violation,
        all_outcomes=all_outcomes,
        cures=cures,
        stale_after=stale_after,
        scan_seconds=scan_seconds,
    )
    form = FeedFormat(timezone, date_order, decimal, time_column, _titles(columns))
    run = Replay(_grid(case), options, whole_proofs=True)
    stack = ExitStack()
    if isinstance(events, Mapping | bytes):
        raise InputError("events must be a path or an iterable of events; put a single event in a list")
    if isinstance(events, str | os.PathLike):
        records = read_events(stack.enter_context(Source(events, _warn)), form)
    else:
        records = records_of(events, form)
    return _answers(stack, run, records)


def _answers(stack: ExitStack, run: Replay, records: Iterable[Record]) -> Iterator[Verdict | Rejection]:
    with stack, run:
        yield from run.answers(records)


def _grid(case: str | Path | dict[str, Any]) -> Grid:
    grid = read_case(case)
    for warning in grid.warnings:
        warnings.warn(warning, stacklevel=3)
    return grid


def _options(policy: str | Path | dict[str, Any], contingencies: str | Path | None, **others: Any) -> Options:
    chosen = policy_from_dict(policy) if isinstance(policy, dict) else read_policy(policy)
    if contingencies is not None and not isinstance(contingencies, str | os.PathLike):
        raise InputError("contingencies must be 'branches', 'generators', 'all' or the path of a file")
    outages = None if contingencies is None else read_contingencies(contingencies)
    return check_options(Options(policy=chosen, contingencies=outages, **others))


def _titles(columns: Mapping[str, str] | None) -> tuple[tuple[str, str], ...]:
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError("columns must be a dict from a column's title to its name, such as {'Load': 'total_p_mw'}")
    return tuple((str(title), str(name)) for title, name in (columns or {}).items())


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)
