"""Puts a report together, for one study or for several side by side."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from jinja2 import Environment, FileSystemLoader

from srptw.errors import InputError
from srptw.formats.text import PathLike, with_newlines, write_text
from srptw.printable import printable
from srptw.schema import content_hash
from srptw.style import styled
from studies.analysis.comparison import Comparison
from studies.analysis.selection import compared, unfinished
from studies.analysis.verdict import judge_runs
from studies.problems.routing.paper import paper_sections
from studies.reporting import effects, latex, results
from studies.reporting.convergence import convergence
from studies.reporting.parts import Picture, Section, Table
from studies.reporting.provenance import differences, provenance
from studies.reporting.tuning import tuning_sections
from tracking.ledger.baselines import references
from tracking.ledger.frames import runs_frame
from tracking.ledger.ledger import BASELINES, Ledger, Study
from tracking.mirror.destination import Destination
from tracking.mirror.mirror import Mirror, idle
from tracking.provenance import code_hash
from tracking.workspace import Workspace, file_name


def report(
    *names: str,
    workspace: PathLike | None = None,
    superseded: bool = False,
    tracking_uri: str | None = None,
    defer_mlflow: bool = False,
    output: PathLike | None = None,
    bom: bool = False,
) -> Path:
    """Writes the page on one study, or on several over the instances that they share. Returns its path.

    With `superseded`, it includes the runs of earlier versions of the studies' files and algorithms.
    `output` names a folder, or a page in one, in place of the workspace, which then stays as it is. With
    `bom`, the CSV files begin with the byte-order mark that Excel needs.
    """
    if not names or BASELINES in names:
        raise InputError("name a sweep or a tuning; `srptw history` lists them")
    with Ledger(Workspace(workspace), reading=output is not None) as ledger:
        destination = Destination(ledger.workspace, tracking_uri)
        studies = [ledger.study(name) for name in dict.fromkeys(names)]
        if output is not None:
            page = (
                Path(output)
                if Path(output).suffix.lower() in (".html", ".htm")
                else Path(output, "index.html")
            )
            with ledger.transaction("DEFERRED"):
                _write(
                    page.absolute(),
                    ledger,
                    studies,
                    runs_frame(ledger, studies, superseded=superseded),
                    superseded,
                    bom,
                )
            return page.absolute()
        page = write_report(ledger, studies, superseded=superseded, bom=bom)
        if not defer_mlflow:
            with Mirror(ledger, idle(ledger, studies[:1]), destination, reports_only=True) as mirror:
                mirror.finish()
        return page


def write_report(
    ledger: Ledger, studies: Sequence[Study], *, superseded: bool = False, bom: bool = False
) -> Path:
    """Write the report into the workspace, unless the one there is up to date. Return its page."""
    title = _title(studies, superseded)
    folder = ledger.workspace.reports / file_name(title)
    with ledger.workspace.lock(f"report {title}"):
        with ledger.transaction("DEFERRED"):
            studies = [ledger.study(study.name) for study in studies]
            runs = runs_frame(ledger, studies, superseded=superseded)
            stamp, written = _stamp(studies, runs) + " bom" * bom, studies[0].notes.get("reports", {})
            if written.get(folder.name) == stamp and (folder / "index.html").exists():
                return folder / "index.html"
            for pattern in (
                "tables/*.csv",
                "tables/*.tex",
                "figures/*.pdf",
            ):  # none may stay behind, outdated
                for path in folder.glob(pattern):
                    path.unlink()
            _write(folder / "index.html", ledger, studies, runs, superseded, bom)
        ledger.note(studies[0], reports=written | {folder.name: stamp})
    return folder / "index.html"


def _title(studies: Sequence[Study], superseded: bool) -> str:
    return " vs ".join(study.name for study in studies) + " with superseded runs" * superseded


def _stamp(studies: Sequence[Study], runs: pd.DataFrame) -> str:
    columns = ["configuration", "instance", "run", "total", "error", "baseline", "bound", "stage"]
    rows = hashlib.sha256(pd.util.hash_pandas_object(runs[columns]).to_numpy().tobytes()).hexdigest()
    return content_hash(
        [rows, code_hash(), [(s.definition, s.command, s.notes.get("test")) for s in studies]]
    )


def _write(
    page: Path, ledger: Ledger, studies: Sequence[Study], runs: pd.DataFrame, superseded: bool, bom: bool
) -> None:
    templates = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True)
    with styled():
        answer, warnings, sections = _content(ledger, studies, runs, superseded)
        text = templates.get_template("page.html").render(
            title=_title(studies, superseded), answer=answer, warnings=warnings, sections=sections
        )
        parts = [part for section in sections for part in section.parts]
        for part in parts:
            if isinstance(part, Table):
                part.write(page.parent, bom=bom)
            elif isinstance(part, Picture):
                part.write(page.parent)
    write_text(
        page.parent / "tables.tex",
        latex.document((part.caption, part.latex) for part in parts if isinstance(part, Table)),
    )
    write_text(page, printable(with_newlines(text)))


def _content(
    ledger: Ledger, studies: Sequence[Study], all_runs: pd.DataFrame, superseded: bool
) -> tuple[str, list[str], list[Section]]:
    study, alone = studies[0], len(studies) == 1
    warnings = [text for each in studies for text in unfinished(each, all_runs)]
    runs = compared(studies, all_runs)
    if runs.empty:
        return "There are no runs to compare yet.", warnings, [provenance(ledger, studies, all_runs)]
    comparison, baselines = Comparison(runs), references(ledger, *studies, superseded=superseded)
    answer = comparison.answer()
    sections: list[Section] = []
    warnings += comparison.warnings()
    if alone and study.kind == "tuning":
        answer = judge_runs(runs, study.notes["winner"]).text  # against today's baselines, like the rest
        warnings += study.notes["warnings"]
        sections += tuning_sections(ledger, study, all_runs)
    if alone and study.notes.get("report") == "paper" and not superseded:
        sections += paper_sections(ledger, runs)
    sections += [results.ranking(comparison, baselines), *results.tests(comparison)]
    if not alone or superseded:
        sections.append(differences(ledger, runs))
    sections += convergence(ledger, comparison)
    sections += effects.parameters(comparison) if study.kind == "sweep" else ()
    sections += [*effects.settings(comparison), results.by_instance(runs, baselines)]
    sections += [*results.failures(all_runs if alone else runs), *results.a_plan(ledger, runs, baselines)]
    return answer, warnings, [*sections, provenance(ledger, studies, all_runs)]
