"""Puts a report together, for one study or for several side by side."""

import base64
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
from jinja2 import Environment, FileSystemLoader

from srptw.formats.text import with_newlines, write_text
from srptw.printable import printable
from srptw.schema import content_hash
from srptw.style import styled
from studies.analysis.caveats import caveats
from studies.analysis.classes import class_comparisons
from studies.analysis.comparison import Comparison
from studies.analysis.designs import design_effects
from studies.analysis.front import Front
from studies.analysis.portfolios import portfolio_verdicts
from studies.analysis.profiles import Features
from studies.analysis.selection import comparable, compared, features, of_class, unfinished
from studies.analysis.verdict import judge_runs
from studies.reporting import chapter, comparisons, effects, latex, objective, results
from studies.reporting.additions import Additions, Material
from studies.reporting.classes import class_leaders, class_section
from studies.reporting.convergence import convergence
from studies.reporting.course import versions_section
from studies.reporting.methods import methods
from studies.reporting.parts import Picture, Section, Table
from studies.reporting.provenance import differences, provenance
from studies.reporting.tuned import portfolio_section, tuned_section
from studies.reporting.tuning import tuning_sections
from tracking.ledger.baselines import references
from tracking.ledger.frames import runs_frame
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import Findings
from tracking.ledger.tunings import stored_findings
from tracking.ledger.versions import versions
from tracking.provenance import code_hash
from tracking.workspace import file_name

OWN_FILES = (
    "tables/*.csv",
    "tables/*.tex",
    "figures/*.pdf",
    f"{chapter.FOLDER}/*.pdf",
    f"{chapter.FOLDER}/*.md",
    f"{chapter.FOLDER}/*.tex",
)


@dataclass(frozen=True)
class Report:
    """The report on studies of one problem.

    Attributes:
        ledger: Holds their runs.
        names: The studies.
        additions: What their problem adds.
        superseded: Whether to include the runs that only earlier versions of them asked for.
        bom: Whether the CSV files begin with a byte-order mark.
        instance_class: The class of instances that it is about, unless it is about all.
    """

    ledger: Ledger
    names: Sequence[str]
    additions: Additions
    superseded: bool = False
    bom: bool = False
    instance_class: str | None = None

    @property
    def title(self) -> str:
        """The page's heading, after which its folder is named."""
        within = "" if self.instance_class is None else f" in class {self.instance_class}"
        return " vs ".join(self.names) + within + (" with superseded runs" if self.superseded else "")

    def write_to_workspace(self) -> Path:
        """Write it among the workspace's reports, unless the one there is up to date. Return its page."""
        ledger = self.ledger
        page = ledger.workspace.reports / file_name(self.title) / "index.html"
        with ledger.workspace.lock(f"report {self.title}"):
            with ledger.transaction("DEFERRED"):
                studies, runs = self._read()
                stamp = self._stamp(studies, runs)
                if studies[0].reports.get(page.parent.name) == stamp and page.exists():
                    return page
                for path in (path for pattern in OWN_FILES for path in page.parent.glob(pattern)):
                    path.unlink()  # none may stay behind, outdated
                self._write(page, studies, runs)
            ledger.record_report(studies[0], page.parent.name, stamp)
        return page

    def write_to(self, page: Path) -> None:
        """Write the page there, and its tables and figures beside it."""
        with self.ledger.transaction("DEFERRED"):
            self._write(page, *self._read())

    def _read(self) -> tuple[list[Study], pd.DataFrame]:
        studies = comparable([self.ledger.study(name) for name in self.names])
        return studies, runs_frame(self.ledger, studies, superseded=self.superseded)

    def _stamp(self, studies: Sequence[Study], runs: pd.DataFrame) -> str:
        columns = [
            "configuration",
            "instance",
            "run",
            "total",
            "error",
            "termination",
            "baseline",
            "baseline_kind",
            "bound",
            "stage",
            "class",
            "tuning",
        ]
        rows = hashlib.sha256(pd.util.hash_pandas_object(runs[columns]).to_numpy().tobytes()).hexdigest()
        about = [
            (s.name, s.definition, s.command, repr(stored_findings(self.ledger, s.name))) for s in studies
        ]
        stamps = [each.stamp for each in versions(self.ledger, studies[0])]
        return content_hash([rows, stamps, code_hash(), about, self.bom, features(self.ledger, studies)])

    def _write(self, page: Path, studies: Sequence[Study], runs: pd.DataFrame) -> None:
        templates = Environment(
            loader=FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
        )
        script = Path(__file__).with_name("page.js").read_text(encoding="utf-8")
        with styled():
            answer, warnings, sections, for_print = self._content(studies, runs)
            parts = [part for section in sections for part in section.all_parts()]
            tables = [part for part in parts if isinstance(part, Table)]
            for table in tables:
                table.whole_units = studies[0].objective.judged.positive
                table.write(page.parent, bom=self.bom)
            text = templates.get_template("page.html").render(
                title=self.title,
                answer=answer,
                warnings=warnings,
                sections=sections,
                script=script,
                script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            )
            for picture in (part for part in parts if isinstance(part, Picture)):
                picture.write(page.parent)
            if for_print:
                for_print.write(page.parent, whole_units=studies[0].objective.judged.positive)
        write_text(
            page.parent / "tables.tex",
            latex.document("".join(latex.captioned(t.caption, t.latex) for t in tables)),
        )
        write_text(page, printable(with_newlines(text)))

    def _content(
        self, studies: Sequence[Study], all_runs: pd.DataFrame
    ) -> tuple[list[str], list[str], list[Section], chapter.Chapter | None]:
        """Return the answer's paragraphs, the warnings below it, the sections, and the chapter."""
        ledger, additions, study = self.ledger, self.additions, studies[0]
        findings = {each.name: found for each in studies if (found := stored_findings(ledger, each.name))}
        winners = {name: found.winner for name, found in findings.items()}
        warnings = [text for each in studies for text in unfinished(each, all_runs, winners)]
        warnings += [text for each in studies for text in caveats(ledger, each, all_runs)]
        origin = provenance(ledger, studies, all_runs, superseded=self.superseded)
        all_runs = of_class(all_runs, self.instance_class)
        runs, alone = compared(studies, all_runs, winners), len(studies) == 1
        if runs.empty and alone and findings:  # a tuning without a test
            answer = _verdicts(all_runs, findings[study.name], study)
            parts = *tuning_sections(ledger, study, all_runs, None), *results.failures(all_runs, additions)
            return answer, [*warnings, *findings[study.name].warnings], [*parts, origin], None
        if runs.empty:
            return ["There are no runs to compare yet."], warnings, [origin], None

        comparison = Comparison(runs, study.objective, additions.own_evaluations)
        baselines = references(ledger, *studies, superseded=self.superseded)
        is_plain = alone and not self.superseded
        style = study.report_style if is_plain else "plain"
        material = Material(ledger, comparison, baselines, style, all_runs if alone else runs)
        is_sweep = all(each.kind != "tuning" for each in studies)
        stored = ledger.designs(study) if is_plain else []
        designs = design_effects(comparison, stored) if is_sweep else []
        on_parameters = [effects.section(design, number) for number, design in enumerate(designs, start=1)]
        warnings += [*additions.warnings(material), *comparison.warnings()]
        ranking = results.ranking(material, additions)
        known, classes, for_print = features(ledger, studies), class_comparisons(comparison), None
        on_tuning = list(tuned_section(ledger, comparison))
        on_ranking = [
            *on_tuning,
            *self._by_class(material, classes, known),
            *comparisons.tests(comparison),
            *(versions_section(ledger, study, comparison, self.instance_class) if is_plain else ()),
            *([differences(ledger, runs)] if not is_plain else []),
            *comparisons.across_instances(comparison, known),
            *convergence(ledger, comparison),
        ]
        answer, sections = [comparison.answer()], [*additions.opening(material), ranking, *on_ranking]
        if alone and study.kind == "tuning":
            answer = _verdicts(all_runs, findings[study.name], study)
            warnings += findings[study.name].warnings
            on_tuning = list(portfolio_section(study, all_runs, findings[study.name]))
            sections = [*tuning_sections(ledger, study, all_runs, comparison), *sections]
        on_objective = list(objective.constraints(comparison.runs, study.objective))
        if study.objective.goal_names[1:]:
            winner = winners.get(study.name) if alone else None
            front = Front.of_test(all_runs, study.objective) if winner else Front(runs, study.objective)
            on_objective.insert(0, objective.front(front, winner))
            answer = answer if winner else [front.answer(), f"By {front.goals[0]} alone, {answer[0]}"]
        sections = [*on_objective, *sections]
        if comparison.order:
            printed = [
                *answer,
                *warnings,
                *chapter.results(comparison, classes, known, [*on_objective, *on_tuning]),
            ]
            for_print = chapter.Chapter(self.title, methods(ledger, studies, comparison), printed)
        if any(design.experiment.layout.is_about_effects for design in designs):
            undecidable = list(comparison.undecidable())
            ranking.parts[:0] = [*answer, *undecidable]
            warnings = [warning for warning in warnings if warning not in undecidable]
            answer = [design.answer() for design in designs]
            sections = [*on_parameters, *(replace(section, folded=True) for section in sections)]
        else:
            sections += on_parameters
        sections += [*additions.effects(material), results.terminations(comparison.runs)]
        sections += results.failures(material.runs, additions)
        sections += [results.by_instance(material, known), *additions.closing(material)]
        return answer, warnings, [*sections, *([for_print.section()] if for_print else []), origin], for_print

    def _by_class(
        self, material: Material, classes: dict[str, Comparison], known: Features
    ) -> Iterator[Section]:
        def details(own: Comparison) -> Iterator[Section]:
            yield results.ranking(material._replace(comparison=own), self.additions)
            yield from comparisons.tests(own)
            yield from comparisons.across_instances(own, known)

        comparison = material.comparison
        shown = comparisons.in_their_order(comparison, chapter.MOST_SHOWN, class_leaders(classes))
        return class_section(comparison, classes, shown, comparisons.in_their_order(comparison), details)


def _verdicts(runs: pd.DataFrame, findings: Findings, study: Study) -> list[str]:
    """Return those on a tuning's winner and on its portfolios, by today's baselines."""
    verdict = judge_runs(runs, findings.winner, study.objective, is_unseen=findings.is_unseen)
    return [
        verdict.text,
        *(each["text"] for each in portfolio_verdicts(runs, findings, study.objective).values()),
    ]
