"""`srptw archive` and `srptw reproduce`."""

import logging
import os
from pathlib import Path

from srptw.errors import InputError
from srptw.formats.text import PathLike
from studies.execution.machine import check_system
from studies.execution.options import RunOptions
from studies.history.archiving import Archiver, with_tunings
from studies.history.reproduction import Reproduction, reproduce_runs
from studies.history.showing import find
from studies.history.unpacking import unpacked
from tracking.ledger.ledger import BASELINES, Ledger, Study
from tracking.ledger.lookups import one_run, runs_of
from tracking.workspace import Workspace

log = logging.getLogger("srptw")


def archive(*names: str, output: PathLike, workspace: PathLike | None = None) -> Path:
    """Write one zip file with all that studies need and found, and return its path.

    Args:
        *names: Sweeps and tunings. A tuning whose winner one of them uses comes along.
        output: The file, whose name ends in .zip.
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.

    Raises:
        InputError: A study is unknown, or one of its files is neither kept nor in its place.
    """
    if not names or BASELINES in names:
        raise InputError("name a sweep or a tuning; `srptw history` lists them")
    if Path(output).suffix.lower() != ".zip":
        raise InputError(f"{output}: an archive's name should end in .zip")
    with Ledger(Workspace(workspace), reading=True) as ledger, ledger.transaction("DEFERRED"):
        Archiver(ledger, with_tunings(ledger, [ledger.study(name) for name in names])).write(Path(output))
    return Path(output).absolute()


def reproduce(
    what: PathLike,
    *,
    sample: int | None = None,
    trust: bool = False,
    workspace: PathLike | None = None,
    cpus: int | None = None,
    address: str | None = None,
) -> Reproduction:
    """Compute runs again with the code and files that they had, and compare. No study is changed.

    Args:
        what: An archive, a study's name, or the start of a run's key.
        sample: How many runs to compute. By default, all.
        trust: Whether to run an archive's own algorithms, which are code. If not, their runs are skipped.
        workspace: The folder that holds the results. An archive is unpacked below its `archives`.
        cpus: The most cores to use. By default, all.
        address: A Ray cluster, as for `run`.

    Raises:
        InputError: The archive has been changed, or none of the runs can be computed.
    """
    check_system()
    if sample is not None and sample < 1:
        raise InputError(f"--sample: should be 1 or more, but is {sample}")
    name, folder, options = os.fspath(what), Workspace(workspace), RunOptions(cpus=cpus, address=address)
    if name.lower().endswith(".zip") or (Path(name).is_file() and not folder.ledger.exists()):
        with unpacked(Path(name), folder) as ledger:
            log.info(f"Its checksums hold. It is unpacked in {ledger.workspace.folder}")
            return reproduce_runs(ledger, runs_of(ledger, ledger.studies()), options, sample, trust=trust)
    with Ledger(folder, reading=True) as ledger:
        found = find(ledger, name)
        rows = runs_of(ledger, [found]) if isinstance(found, Study) else one_run(ledger, found)
        return reproduce_runs(ledger, rows, options, sample, trust=trust)
