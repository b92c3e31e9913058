"""Puts a report together, for one study or for several side by side."""

import hashlib
import json
import shlex
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import pandas as pd
from jinja2 import Environment, FileSystemLoader

from srptw.errors import InputError
from srptw.formats.text import PathLike, write_text
from srptw.parameters import shown
from srptw.schema import content_hash
from srptw.style import styled
from studies.reporting import effects, results
from studies.reporting.comparison import Comparison
from studies.reporting.convergence import convergence
from studies.reporting.paper import paper_sections
from studies.reporting.parts import Code, Picture, Section, Table
from studies.reporting.tuning import tuning_sections
from studies.tuning.verdict import judge
from tracking.baselines import references
from tracking.destination import Destination
from tracking.frames import instance_gaps, runs_frame
from tracking.ledger import BASELINES, Ledger, Study
from tracking.mirror import Mirror, idle
from tracking.provenance import code_hash
from tracking.workspace import Workspace, file_name


def report(
    *names: str,
    workspace: PathLike | None = None,
    superseded: bool = False,
    tracking_uri: str | None = None,
    defer_mlflow: bool = False,
) -> Path:
    """Writes the page on one study, or on several over the instances that they share. Returns its path.

    With `superseded`, it includes the runs of earlier versions of the studies' files and algorithms.
    """
    if not names or BASELINES in names:
        raise InputError("name a sweep or a tuning; `srptw history` lists them")
    with Ledger(Workspace(workspace)) as ledger:
        destination = Destination(ledger.workspace, tracking_uri)
        studies = [ledger.study(name) for name in dict.fromkeys(names)]
        page = write_report(ledger, studies, superseded=superseded)
        if not defer_mlflow:
            with Mirror(ledger, idle(ledger, studies[:1]), destination, reports_only=True) as mirror:
                mirror.finish()
        return page


def write_report(ledger: Ledger, studies: Sequence[Study], *, superseded: bool = False) -> Path:
    title = " vs ".join(study.name for study in studies) + " with superseded runs" * superseded
    folder = ledger.workspace.reports / file_name(title)
    with ledger.workspace.lock(f"report {title}"):
        with ledger.transaction("DEFERRED"):
            studies = [ledger.study(study.name) for study in studies]
            runs, written = (
                runs_frame(ledger, studies, superseded=superseded),
                studies[0].notes.get("reports", {}),
            )
            stamp = _stamp(studies, runs)
            if written.get(folder.name) == stamp and (folder / "index.html").exists():
                return folder / "index.html"
            with styled():
                _write(folder, title, *_content(ledger, studies, runs, superseded))
        ledger.note(studies[0], reports=written | {folder.name: stamp})
    return folder / "index.html"


def _stamp(studies: Sequence[Study], runs: pd.DataFrame) -> str:
    columns = ["configuration", "instance", "run", "total", "error", "baseline", "bound", "stage"]
    rows = hashlib.sha256(pd.util.hash_pandas_object(runs[columns]).to_numpy().tobytes()).hexdigest()
    return content_hash(
        [rows, code_hash(), [(s.definition, s.command, s.notes.get("test")) for s in studies]]
    )


def _write(folder: Path, title: str, answer: str, warnings: list[str], sections: list[Section]) -> None:
    templates = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True)
    page = templates.get_template("page.html").render(
        title=title, answer=answer, warnings=warnings, sections=sections
    )
    for pattern in (
        "tables/*.csv",
        "tables/*.tex",
        "figures/*.pdf",
    ):  # an outdated one must not be taken for new
        for path in folder.glob(pattern):
            path.unlink()
    for part in (part for section in sections for part in section.parts):
        if isinstance(part, Table | Picture):
            part.write(folder)
    write_text(folder / "index.html", page)


def _content(
    ledger: Ledger, studies: Sequence[Study], all_runs: pd.DataFrame, superseded: bool
) -> tuple[str, list[str], list[Section]]:
    study, alone = studies[0], len(studies) == 1
    warnings = [text for each in studies for text in _unfinished(each, all_runs)]
    runs = _compared(studies, all_runs)
    if runs.empty:
        return "There are no runs to compare yet.", warnings, [_provenance(ledger, studies, all_runs)]
    comparison, baselines = Comparison(runs), references(ledger, *studies, superseded=superseded)
    answer = comparison.answer()
    sections: list[Section] = []
    warnings += comparison.warnings()
    if alone and study.kind == "tuning":
        answer, warnings = _verdict(study, runs), warnings + study.notes["warnings"]
        sections += tuning_sections(ledger, study, all_runs)
    if alone and study.notes.get("report") == "paper" and not superseded:
        sections += paper_sections(ledger, runs)
    sections += [results.ranking(comparison, baselines), *results.tests(comparison)]
    if not alone or superseded:
        sections.append(_differences(ledger, runs))
    sections += convergence(ledger, comparison)
    sections += effects.parameters(comparison) if study.kind == "sweep" else ()
    sections += [*effects.settings(comparison), results.by_instance(runs, baselines)]
    sections += [*results.failures(all_runs if alone else runs), *results.a_plan(ledger, runs, baselines)]
    return answer, warnings, [*sections, _provenance(ledger, studies, all_runs)]


def _verdict(tuning: Study, runs: pd.DataFrame) -> str:
    """Against today's baselines, like the rest of the page."""
    gaps, winner = instance_gaps(runs), tuning.notes["winner"]
    if not {"default", winner} <= set(gaps):
        return str(tuning.notes["test"]["text"])
    return judge(gaps["default"].tolist(), gaps[winner].tolist(), same=winner == "default").text


def _is_judged(tuning: Study) -> bool:
    return tuning.notes.get("test") is not None


def _unfinished(study: Study, runs: pd.DataFrame) -> Iterator[str]:
    done = int(((runs["study"] == study.name) & runs["current"] & (runs["stage"] != "test")).sum())
    if not _is_judged(study) if study.kind == "tuning" else done < study.planned:
        yield f"{study.name} is unfinished, at {done:,} of {study.planned:,} runs. To go on: {study.command}"


def _compared(studies: Sequence[Study], runs: pd.DataFrame) -> pd.DataFrame:
    """Of a tuning, its test. Configurations and instances get names that are unique across the studies."""
    for study in (study for study in studies if study.kind == "tuning"):
        judged = ["default", study.notes["winner"]] if _is_judged(study) else []
        runs = runs[
            (runs["study"] != study.name) | ((runs["stage"] == "test") & runs["configuration"].isin(judged))
        ]
    runs = runs.drop_duplicates(["study", "run", "instance"]).copy()
    earlier = ~runs.groupby(["study", "key"])["current"].transform("any").astype(bool)
    for column in ("configuration", "family"):
        runs.loc[earlier, column] += " (earlier, " + runs.loc[earlier, "key"].str[:6] + ")"
        if len(studies) > 1:
            runs[column] = runs["study"] + ": " + runs[column]
    if len(studies) > 1:
        shared = runs[runs.groupby("digest")["study"].transform("nunique") == len(studies)]
        if shared.empty:
            raise InputError(
                f"{' and '.join(study.name for study in studies)} have no runs on a common instance"
            )
        runs = shared.drop_duplicates(["study", "run"]).copy()
        runs[["instance", "base"]] = runs.groupby("digest")[["instance", "base"]].transform("first")
    namesakes = runs.groupby("instance")["digest"].transform("nunique") > 1
    runs.loc[namesakes, "instance"] += " (" + runs.loc[namesakes, "digest"].str[:6] + ")"
    return runs


def _differences(ledger: Ledger, runs: pd.DataFrame) -> Section:
    rows = {}
    for name, own in runs.groupby("configuration", sort=False):
        first, facts = own.iloc[0], [ledger.facts(int(id)) for id in own["provenance"].unique()]
        budget = {f"budget.{limit}": value for limit, value in json.loads(first["budget"]).items()}
        settings = {
            "algorithm": first["algorithm"],
            "revision": first["revision"][:12],
            "seeds": own["seed"].nunique(),
        }
        rows[name] = {
            key: shown(value) for key, value in (settings | budget | json.loads(first["params"])).items()
        }
        rows[name] |= {
            key: ", ".join(sorted({f.get(key, "")[:10] for f in facts}))
            for key in ("code", "git_commit", "study_commit")
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("configuration")
    table = table.loc[:, table.nunique(dropna=False) > 1]
    if table.empty:
        return Section("What differed", ["Nothing: the same configurations, budgets and code."])
    caption = (
        "Only what differs is shown. `revision` is the algorithm's, and `code` the hash of srptw's source."
    )
    return Section("What differed", [Table("differences", caption, table.reset_index())])


def _provenance(ledger: Ledger, studies: Sequence[Study], runs: pd.DataFrame) -> Section:
    counts = runs["provenance"].value_counts(sort=False)
    table = pd.DataFrame([{"runs": f"{count:,}", **ledger.facts(int(id))} for id, count in counts.items()])
    table = table.T.set_axis([f"set-up {number + 1}" for number in range(len(table))], axis=1)
    section = Section(
        "Provenance", [Table("provenance", "What computed the runs.", table.reset_index(names="fact"))]
    )
    for study in studies:
        date = datetime.fromtimestamp(study.updated).astimezone().strftime("%Y-%m-%d %H:%M %Z")
        section.parts += [
            f"{study.name}, as run on {date}. To repeat it:",
            Code(study.command),
            Code(study.definition),
        ]
    section.parts += [
        "To write this page again:",
        Code(shlex.join(["srptw", "report", *(s.name for s in studies)])),
    ]
    return section
