"""`gridverdict solve`."""

import sys
from contextlib import ExitStack
from typing import Annotated, Literal

import typer

from gridverdict.stream.cli import flags
from gridverdict.stream.cli.progress import Steps
from gridverdict.stream.cli.startup import quick_start
from gridverdict.stream.cli.terminal import Bar


def solve(
    case: flags.CaseArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print the verdict as one line of JSON.")] = False,
    norm: flags.NormFlag = "l1",
    policy: flags.PolicyFlag = "operator",
    method: Annotated[
        Literal["nlp", "sdp"],
        typer.Option(help="Run stages 1 and 2 with a local solver, or on the relaxation, which bounds the cost too."),
    ] = "nlp",
    order: Annotated[int, typer.Option(min=1, metavar="N", help="The order of the relaxation, for --method sdp.")] = 1,
    solver: Annotated[
        str | None, typer.Option(metavar="NAME", help="An NLP solver that Pyomo finds, in place of the bundled Ipopt.")
    ] = None,
    proof_seconds: flags.ProofSecondsFlag = flags.PROOF_SECONDS,
    no_headroom: flags.NoHeadroomFlag = False,
    objective: flags.ObjectiveFlag = None,
    ramp_minutes: flags.RampMinutesFlag = None,
    contingencies: flags.ContingenciesFlag = None,
    emergency_band: flags.EmergencyBandFlag = flags.EMERGENCY_BAND,
    min_violation: flags.MinViolationFlag = 0.0,
    all_outcomes: flags.AllOutcomesFlag = False,
    cures: flags.CuresFlag = flags.CURES,
) -> None:
    """Run the three stages once, on the case's own loads."""
    from gridverdict.stream.messages.outgoing import encode
    from gridverdict.stream.runtime.once import solve_once

    options = flags.build_options(
        norm,
        policy,
        False,
        proof_seconds,
        no_headroom,
        method=method,
        order=order,
        solver=solver,
        objective=objective,
        ramp_minutes=ramp_minutes,
        contingencies=contingencies,
        emergency_band=emergency_band,
        min_violation=min_violation,
        all_outcomes=all_outcomes,
        cures=cures,
    )
    with quick_start(), ExitStack() as stack:
        grid = flags.load_case(case)
        verdict = solve_once(grid, options, Steps(stack, Bar(stack, total=None), logged=True).show)
    if as_json:
        sys.stdout.buffer.write(encode(verdict) + b"\n")
        sys.stdout.buffer.flush()
    else:
        from gridverdict.stream.cli.views import show_solution

        show_solution(grid, verdict)
