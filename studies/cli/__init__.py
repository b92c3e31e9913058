"""The `srptw` command. Each subcommand is a thin shell over a function that a notebook can call."""

import gc
import logging
import signal
import sys
from collections.abc import Callable

import typer

from srptw.errors import FaultsError, InputError
from studies.cli import converting, one_instance, results, running
from studies.cli.options import Command, Group
from studies.cli.terminal import LogLines, complain

app = typer.Typer(
    cls=Group,
    help="Parameter studies for the service-worker routing problem with time windows.",
    epilog="Start with: srptw run quickstart",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Studies": (running.init, running.run, running.tune, running.baseline),
    "Results": (results.report, results.export, results.history, results.ui, results.sync),
    "One instance": (
        one_instance.solve,
        one_instance.score,
        one_instance.generate,
        converting.convert,
        one_instance.lp,
    ),
}
for panel, commands in PANELS.items():
    for command in commands:
        cls = one_instance.SolveCommand if command is one_instance.solve else Command
        app.command(rich_help_panel=panel, cls=cls)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("srptw", version("srptw"))
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_print_version, help="Print the version."),
) -> None:
    pass


def _interrupt(*_: object) -> None:
    """Stops on the first signal, and lets a second not disturb the cleaning up."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


def main() -> None:
    log = logging.getLogger("srptw")
    log.addHandler(LogLines())
    log.setLevel(logging.INFO)
    log.propagate = False
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        signal.signal(signal.SIGHUP, _interrupt)
    try:
        app(prog_name="srptw")
    except KeyboardInterrupt:
        sys.exit(130)
    except FaultsError as error:
        complain(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # or Python's exit searches all that Ray and pandas have loaded for garbage
