"""`srptw compare`."""

import logging
import traceback
from typing import Annotated

from typer import Exit, Option

import studies
from srptw.errors import InputError
from studies.cli import completion
from studies.cli.options import Json, WorkspaceFolder, stored_study
from studies.cli.terminal import plain_fields, print_frame, print_json, say

log = logging.getLogger("srptw")


def compare(
    new: Annotated[str, stored_study("The study that is judged.", "NEW")],
    against: Annotated[
        str | None,
        Option(
            metavar="OLD",
            help="A study or an archive.",
            show_default="its previous version",
            autocompletion=completion.stored,
        ),
    ] = None,
    margin: Annotated[float, Option(metavar="PCT", help="The loss that is tolerated, in percent.")] = 1.0,
    markdown: Annotated[bool, Option("--markdown", help="Print Markdown for a pull request.")] = False,
    workspace: WorkspaceFolder = None,
    json: Json = False,
) -> None:
    """Say what got better or worse. Exit with 1 if it is worse, and with 2 if that cannot be tested."""
    from studies.reporting.gate import gate_markdown, gate_tables  # they load pandas

    if json and markdown:
        raise InputError("give --json or --markdown, not both")
    try:
        gate = studies.gate(new, against=against, margin=margin, workspace=workspace)
    except InputError:
        raise
    except Exception:  # Python's own status for that is 1, which would say "worse"
        traceback.print_exc()
        raise Exit(2) from None
    for warning in gate.warnings:
        log.warning(warning)
    if json:
        print_json(plain_fields(gate))
    elif markdown:
        print(gate_markdown(gate), end="")
    else:
        say(gate.answer)
        for title, table in gate_tables(gate):
            say(f"\n{title}:")
            print_frame(table, digits=4)
    raise Exit(1 if gate.worse else 0 if gate.compared else 2)
