"""Arguments and flags that several commands share. Importing this loads nothing heavy."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from gridverdict.models.contract.errors import InputError

if TYPE_CHECKING:
    from gridverdict.models.contract.options import Options
    from gridverdict.models.grid.network import Grid
    from gridverdict.stream.loadfiles import FeedFormat

PROOF_SECONDS = 60.0
EMERGENCY_BAND = 0.05
CURES = 3
STALE_AFTER = 900.0

NormName = Literal["l1", "l2", "linf"]

CaseArgument = Annotated[
    str, typer.Argument(metavar="CASE", help="A case file, or a built-in name such as case118 or case14-V40.")
]
EventsArgument = Annotated[
    str, typer.Argument(metavar="EVENTS", help="Events as JSON Lines, CSV, .xlsx or Parquet; - is standard input.")
]
NormFlag = Annotated[NormName, typer.Option("--norm", help="How the size of a relaxation is measured.")]
PolicyFlag = Annotated[
    str, typer.Option("--policy", metavar="POLICY", help="Which limits may give: operator, paper or a TOML file.")
]
NoFastPathFlag = Annotated[bool, typer.Option("--no-fast-path", help="Run the optimiser for every event.")]
ProofSecondsFlag = Annotated[
    float,
    typer.Option(
        "--proof-seconds", min=0, metavar="SECONDS", help="Time limit for one search for a proof of infeasibility."
    ),
]
NoHeadroomFlag = Annotated[bool, typer.Option("--no-headroom", help="Do not work out how far the load could move.")]
ObjectiveFlag = Annotated[
    Literal["cost", "redispatch"] | None,
    typer.Option(
        "--objective",
        help="Find the cheapest point, or the least change from the grid as operated. "
        "The default is cost until a unit's output has been received.",
        show_default=False,
    ),
]
RampMinutesFlag = Annotated[
    float | None,
    typer.Option("--ramp-minutes", min=0, metavar="M", help="Keep each unit within M minutes' ramp of its output."),
]
ContingenciesFlag = Annotated[
    str | None,
    typer.Option("--contingencies", metavar="WHICH", help="Study outages: branches, generators, all, or a file."),
]
EmergencyBandFlag = Annotated[
    float, typer.Option("--emergency-band", min=0, metavar="PU", help="How far voltage limits widen after an outage.")
]
MinViolationFlag = Annotated[
    float,
    typer.Option("--min-violation", min=0, metavar="PU", help="Count but do not list outages that violate by less."),
]
AllOutcomesFlag = Annotated[
    bool, typer.Option("--all-outcomes", help="List every outage, each with its point and certificate.")
]
CuresFlag = Annotated[int, typer.Option("--cures", min=0, metavar="N", help="Look for cures of the N worst outages.")]
StaleAfterFlag = Annotated[
    float,
    typer.Option(
        "--stale-after", min=0, metavar="SECONDS", help="A load is stale this long before the newest reading."
    ),
]
ScanSecondsFlag = Annotated[
    float | None,
    typer.Option("--scan-seconds", min=0, metavar="S", help="Give one verdict for all events of each S seconds."),
]
TimezoneFlag = Annotated[
    str,
    typer.Option("--timezone", metavar="ZONE", help="The zone of times that name none: Europe/Prague, or +02:00."),
]
DateOrderFlag = Annotated[
    Literal["dmy", "mdy"] | None,
    typer.Option("--date-order", help="Whether 01/02/2024 is day first or month first.", show_default=False),
]
DecimalFlag = Annotated[
    Literal["point", "comma"] | None,
    typer.Option("--decimal", help="Which sign in a number such as 1,234 marks the decimals.", show_default=False),
]
TimeColumnFlag = Annotated[
    str | None, typer.Option("--time-column", metavar="TITLE", help="The column of a table that holds the time.")
]
ColumnFlag = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="TITLE=NAME",
        help="Read a table's column as NAME, such as total_p_mw or bus_5, or as ignore. May be repeated.",
    ),
]


def feed_format(
    timezone: str,
    date_order: Literal["dmy", "mdy"] | None,
    decimal: Literal["point", "comma"] | None,
    time_column: str | None = None,
    column: list[str] | None = None,
) -> "FeedFormat":
    """The flags that say how to read a load file."""
    from gridverdict.stream.loadfiles import FeedFormat

    columns = []
    for pair in column or ():
        title, equals, name = pair.rpartition("=")
        if not equals or not name.strip():
            raise InputError(f"--column {pair}: write it as TITLE=NAME, such as --column 'Actual load=total_p_mw'")
        columns.append((title, name))
    return FeedFormat(timezone, date_order, decimal, time_column, tuple(columns))


def build_options(
    norm: NormName = "l1",
    policy: str = "operator",
    no_fast_path: bool = False,
    proof_seconds: float = PROOF_SECONDS,
    no_headroom: bool = False,
    contingencies: str | None = None,
    **others: Any,
) -> "Options":
    """The shared flags as options. Raises `InputError` for a value or a file that cannot be used."""
    from gridverdict.models.contract.options import Options
    from gridverdict.stream.config.contingencies import read_contingencies
    from gridverdict.stream.config.options import check_options
    from gridverdict.stream.config.policies import read_policy

    options = Options(
        norm=norm,
        policy=read_policy(policy),
        fast_path=not no_fast_path,
        proof_seconds=proof_seconds,
        headroom=not no_headroom,
        contingencies=None if contingencies is None else read_contingencies(contingencies),
        **others,
    )
    return check_options(options)


def load_case(case: str) -> "Grid":
    """Read a case, and show on standard error what was filled in, changed or left out."""
    from gridverdict.models.readers.case import read_case
    from gridverdict.stream.cli.terminal import say

    grid = read_case(case)
    for warning in grid.warnings:
        say(f"warning: {warning}")
    return grid
