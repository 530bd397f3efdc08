"""The command line. Each command imports its machinery when it runs, so that --help stays quick.

A command is a plain function, registered below. It raises `InputError` where nothing can be done (exit 2), and
`typer.Exit(1)` where some input was rejected or a check failed.
"""

import os
import sys
from typing import Annotated

import typer

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.cli import inspect, publish, replay, reset, schema, serve, solve, verify, watch
from gridverdict.stream.cli.demo import command as demo
from gridverdict.stream.cli.terminal import say

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

app = typer.Typer(
    help="Can the grid serve this load within its limits? Verdicts that can be re-checked, and what to redispatch.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"gridverdict {version('gridverdict')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # The matrices are small and sparse, so BLAS threads only add latency. This must come before NumPy is imported.
    if not any(name in os.environ for name in _THREAD_SETTINGS):
        os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="gridverdict")
    except InputError as error:
        say(f"error: {error}")
        sys.exit(2)
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error.strerror or error}")
        sys.exit(2)


# Commands, in the order of --help.
app.command()(demo.demo)
app.command()(serve.serve)
app.command()(publish.publish)
app.command()(watch.watch)
app.command()(reset.reset)
app.command()(replay.replay)
app.command()(solve.solve)
app.command()(verify.verify)
app.command()(inspect.inspect)
app.command()(schema.schema)
