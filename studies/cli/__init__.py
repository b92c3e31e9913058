"""The `srptw` command. Each subcommand is a thin shell over a function that a notebook can call."""

import gc
import io
import logging
import sys
from collections.abc import Callable

import typer

from srptw.errors import FaultsError, InputError
from studies.cli import effects, gate, history, importing, keeping, results, routing, running
from studies.cli.options import Group, PlainCommand
from studies.cli.signals import INTERRUPTED, interrupt_on_signals
from studies.cli.terminal import LogLines, complain
from studies.execution.machine import check_system

app = typer.Typer(
    cls=Group,
    help="Tune and compare any algorithm on any problem. Service-worker routing is built in.",
    epilog="Start with: srptw init own-program, srptw init own-function, or srptw run quickstart",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Tune, compare, and study parameters": (
        running.init,
        running.check,
        running.tune,
        running.run,
        running.schema,
    ),
    "Read the results": (results.report, effects.effects, gate.compare, results.export, results.ui),
    "Look back and reproduce": (
        history.status,
        history.history,
        history.show,
        keeping.archive,
        keeping.reproduce,
    ),
    "Keep the workspace": (importing.import_, keeping.merge, keeping.rename, keeping.delete, results.sync),
    "Route service workers": routing.COMMANDS,
}
for panel, commands in PANELS.items():
    for command in commands:
        app.command(
            command.__name__.rstrip("_"),
            rich_help_panel=panel,
            cls=routing.CLASSES.get(command, PlainCommand),
        )(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("srptw", version("srptw"))
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: bool = typer.Option(False, "--version", callback=_print_version, help="Print the version."),
) -> None:
    if context.invoked_subcommand not in [command.__name__ for command in routing.ONE_INSTANCE]:
        check_system()


def main() -> None:
    """Run the command line, and end the process with the status that the manual lists."""
    gc.set_threshold(50_000)  # or the collector searches the libraries over and over while they load
    log = logging.getLogger("srptw")
    log.addHandler(LogLines())
    log.setLevel(logging.INFO)
    log.propagate = False
    interrupt_on_signals()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy code page cannot show every name
    try:
        app(prog_name="srptw")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except FaultsError as error:
        complain(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # or Python's exit searches all that Ray and pandas have loaded for garbage
