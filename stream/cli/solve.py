"""`gridverdict solve`."""

import sys
import time
from contextlib import ExitStack
from typing import Annotated, Literal

import typer

from gridverdict.stream.cli import flags
from gridverdict.stream.cli.terminal import Bar, say

_QUIET_SECONDS = 5.0  # without a terminal, only a solve that takes longer reports its steps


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
    grid = flags.load_case(case)
    started = time.monotonic()
    with ExitStack() as stack:
        bar = Bar(stack, total=None)

        def progress(step: str) -> None:
            bar.update(step)
            if not sys.stderr.isatty() and (seconds := time.monotonic() - started) > _QUIET_SECONDS:
                say(f"{seconds:.0f} s: {step}")

        verdict = solve_once(grid, options, progress)
    if as_json:
        sys.stdout.buffer.write(encode(verdict) + b"\n")
        sys.stdout.buffer.flush()
    else:
        from gridverdict.stream.cli.views import show_solution

        show_solution(grid, verdict)
