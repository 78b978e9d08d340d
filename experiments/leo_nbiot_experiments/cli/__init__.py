"""The `leo-nbiot` command."""

import io
import sys
import warnings
from typing import Annotated, Any

import typer

from leo_nbiot_env import InputError, __version__
from leo_nbiot_env.errors import MissingExtraError
from leo_nbiot_experiments import SweepError
from leo_nbiot_experiments.cli import evaluate, leaderboard, scenario, size, studies, sweep, train
from leo_nbiot_experiments.report.console import show

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(evaluate.evaluate)
app.command()(train.train)
app.command()(sweep.sweep)
app.command()(size.size)
app.command()(leaderboard.leaderboard)
app.command()(studies.reproduce)
app.command()(studies.speed)
app.command()(scenario.scenario)


def _show_version(asked: bool) -> None:
    if asked:
        show(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Uplink scheduling for NB-IoT over LEO satellites."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits with 2 and a failed run with 1, each after one message."""
    shown: set[str] = set()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # whose encoding may lack a name's letters, or α
            stream.reconfigure(errors="backslashreplace")

    def show_once(message: Any, *where: Any, **more: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            show(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show_once
        try:
            app(arguments, prog_name="leo-nbiot")
        except (InputError, MissingExtraError, SweepError, OSError, MemoryError) as error:
            show(f"error: {error or 'out of memory'}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError | MissingExtraError) else 1)
