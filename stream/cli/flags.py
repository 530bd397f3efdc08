"""Arguments and flags that several commands share. Importing this loads nothing heavy."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

if TYPE_CHECKING:
    from gridverdict.models.contract.options import Options
    from gridverdict.models.grid.network import Grid

PROOF_SECONDS = 60.0

NormName = Literal["l1", "l2", "linf"]

CaseArgument = Annotated[
    str, typer.Argument(metavar="CASE", help="A case file, or a built-in name such as case118 or case14-V40.")
]
EventsArgument = Annotated[
    str, typer.Argument(metavar="EVENTS", help="A JSON Lines or CSV file of events, or - for standard input.")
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


def build_options(
    norm: NormName = "l1",
    policy: str = "operator",
    no_fast_path: bool = False,
    proof_seconds: float = PROOF_SECONDS,
    no_headroom: bool = False,
    **others: Any,
) -> "Options":
    """The shared flags as options. Raises `InputError` for a policy that cannot be read."""
    from gridverdict.models.contract.options import Options
    from gridverdict.stream.config.policies import read_policy

    return Options(
        norm=norm,
        policy=read_policy(policy),
        fast_path=not no_fast_path,
        proof_seconds=proof_seconds,
        headroom=not no_headroom,
        **others,
    )


def load_case(case: str) -> "Grid":
    """Read a case, and show on standard error what was filled in, changed or left out."""
    from gridverdict.models.readers.case import read_case
    from gridverdict.stream.cli.terminal import say

    grid = read_case(case)
    for warning in grid.warnings:
        say(f"warning: {warning}")
    return grid
