"""Gathers what studies need and found into an archive, without credentials and home paths."""

import json
import logging
import os
import shlex
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from importlib.metadata import distributions, version
from itertools import count
from pathlib import Path, PurePath
from platform import python_version

from jinja2 import Template

from srptw.errors import InputError, located
from srptw.formats.text import write_text
from studies.definitions.toml import toml_value
from studies.history.recording import known_versions
from studies.history.relocation import Relocation, write_file
from studies.history.zipping import write_archive
from studies.problems import problem_kind, report_additions
from studies.reporting.tables import write_table
from tracking.ledger import dumps, lookups
from tracking.ledger.copying import Copier
from tracking.ledger.editing import redefine_study, rewrite_params
from tracking.ledger.ledger import IMPORT, Ledger, Study
from tracking.ledger.queries import list_runs
from tracking.ledger.records import POINT_MARK
from tracking.ledger.versions import StoredVersion, UsedFile, Version, add_untrusted, content_of, versions
from tracking.redaction import secrets_in, without_credentials, without_homes
from tracking.workspace import Workspace, file_name

log = logging.getLogger("srptw")

RECORD = "record"
AS_THEY_ARE = ("trace", "record")  # columns with numbers only, or cleaned already


def with_tunings(ledger: Ledger, studies: Sequence[Study]) -> list[Study]:
    """Return the studies, after the tunings whose winners they use."""
    entries = [e for study in studies for e in study.content.get("algorithms", ())]
    used = {str(entry.get("tuned", "")) for entry in entries}
    used |= {name.rpartition(POINT_MARK)[0] for name in used}
    used |= {name for study in studies for name in lookups.tunings_used(ledger, study)}
    tunings = [study for study in ledger.studies() if study.name in used and study.kind == "tuning"]
    return list({study.id: study for study in (*tunings, *studies)}.values())


class Archiver:
    """Writes one archive of a ledger's studies. What they no longer ask for is left out."""

    def __init__(self, ledger: Ledger, studies: Sequence[Study]) -> None:
        self._ledger, self._studies = ledger, studies
        self._versions = {study.id: list(self._needed(study)) for study in studies}
        everything = [stored.version for study in ledger.studies() for stored in versions(ledger, study)]
        self._files = [file for each in everything for file in each.files]
        self._homes = sorted(
            {str(Path.home()), str(Path.home().resolve()), *(each.home for each in everything)}
        )
        self._secrets = sorted({secret for study in studies for secret in secrets_in(study.content)})

    def _needed(self, study: Study) -> Iterator[StoredVersion]:
        """Yield the version that its definition stands for, and others with what that one lacks."""
        listed = [] if study.kind == IMPORT else lookups.algorithms(self._ledger, study)
        is_built_in = problem_kind(study.objective.problem).is_built_in
        own = {revision: name for name, revision in listed if not is_built_in(name, revision)}
        described = " ".join(
            self._ledger.instance_text(d)[-400:] for d in lookups.digests(self._ledger, study)
        )
        seen: set[str] = set()
        # After a merge, the latest may be the other workspace's.
        for stored in sorted(known_versions(self._ledger, study), key=lambda each: _differences(study, each)):
            brings = {*own.keys() & stored.version.revisions, ""}
            brings |= {file.sha256 for file in stored.version.files if file.sha256 in described}
            if brings - seen:
                seen |= brings
                yield stored
        if lacking := [name for revision, name in own.items() if revision not in seen]:
            raise InputError(
                f"{study.name}: the workspace has no record of the files of {', '.join(lacking)}. "
                f"If they are unchanged, run `{study.command}` once more, which computes nothing again"
            )

    def _clean(self, text: str) -> str:
        return without_credentials(without_homes(text, self._homes), self._secrets)

    def _clean_cell(self, column: str, text: str) -> str:
        if column == "metrics":  # as a whole, a number under a name such as `token` would pass for a secret
            named = json.loads(text).items()
            return json.dumps({name: self._clean(v) if isinstance(v, str) else v for name, v in named})
        return text if column in AS_THEY_ARE else self._clean(text)

    def write(self, path: Path) -> None:
        """Write the archive."""
        with tempfile.TemporaryDirectory(prefix="srptw-") as scratch:
            (root := Path(scratch, "archive")).mkdir()
            with Ledger(Workspace(Path(scratch, "chosen")), create=True) as chosen, chosen.transaction():
                copier = Copier(chosen, self._ledger, current_only=True)
                parts = [self._gather(copier, study, root) for study in self._studies]
                copier.baselines()
            dumps.dump(chosen.workspace.ledger, root / RECORD, self._clean_cell)
            (clean := Workspace(Path(scratch, "clean"))).folder.mkdir()
            dumps.load(root / RECORD, dumps.LEDGER_VERSION, clean.ledger)
            for study in self._studies:
                _write_results(clean, study.name, root / "studies" / file_name(study.name))
            installed = {f"{each.name}=={each.version}\n" for each in distributions() if each.name}
            write_text(root / "requirements.txt", "".join(sorted(installed, key=str.lower)))
            facts = {"made": date.today().isoformat(), "srptw": version("srptw"), "python": python_version()}
            readme = Template(
                Path(__file__).with_name("readme.md.jinja").read_text(encoding="utf-8"), trim_blocks=True
            )
            write_text(root / "README.md", readme.render(**facts, file=path.name, studies=parts))
            names = [study.name for study in self._studies]
            with located(path):
                write_archive(root, facts | {"ledger": dumps.LEDGER_VERSION, "studies": names}, path)

    def _gather(self, copier: Copier, study: Study, root: Path) -> dict[str, object]:
        """Copy a study's record and its files, and return what the README says of it."""
        chosen, home = copier.ledger, PurePath("studies", file_name(study.name))
        copy = copier.new_study(study, study.name)
        copier.content(study, copy, overrule=True, with_versions=False)
        bare = Version(definition=study.definition, content={}, revisions=[], files=[], folder=os.sep)
        stored = self._versions[study.id] or [StoredVersion(bare, study.updated)]
        files = [self._add_version(chosen, copy, each, number, root) for number, each in enumerate(stored)]
        relocation = Relocation(stored[0].version)
        if without_credentials(study.definition, self._secrets) != study.definition:
            log.warning(
                f"{study.name}: its credentials are left out, so runs that need them cannot be repeated"
            )
        definition = study.definition
        if "name" not in study.content:
            definition = f"name = {toml_value(study.name)}\n{definition}"
        write_text(root / files[0], self._clean(relocation.text(definition)))
        command = shlex.join(["srptw", "tune" if study.kind == "tuning" else "run", str(files[0])])
        command = command if study.command else ""
        redefine_study(chosen, copy, relocation.text(study.definition), command)
        rewrite_params(chosen, relocation.text)
        runs, _ = lookups.run_counts(chosen, copy)
        programs = sorted(
            {PurePath(f.path).name for each in stored for f in each.version.files if f.is_system}
        )
        return {
            "folder": home,
            "kind": study.noun,
            "runs": f"{runs:,}",
            "file": files[0],
            "programs": programs,
        }

    def _add_version(
        self, chosen: Ledger, study: Study, stored: StoredVersion, number: int, root: Path
    ) -> PurePath:
        """Write a version's files, record it with their new paths, and return the path of its study file."""
        place = PurePath("studies", file_name(study.name), f"files-{number + 1}" if number else "files")
        moved = Relocation(stored.version).moved_to(place, self._clean)
        for old, new in zip(stored.version.files, moved.files, strict=True):
            if not old.is_system:
                self._write_file(old, root / new.path)
        add_untrusted(chosen, study, moved, stored.recorded)
        names = (PurePath(moved.folder, f"study{f'-{n}' if n > 1 else ''}.toml") for n in count(1))
        write_text(
            root / (file := next(name for name in names if not (root / name).exists())), moved.definition
        )
        return file

    def _write_file(self, file: UsedFile, path: Path) -> None:
        content = content_of(self._ledger, file, self._files)
        write_file(path, content, is_executable=file.is_executable)
        with suppress(UnicodeDecodeError):
            if self._clean(text := content.decode()) != text:
                line = next(n for n, line in enumerate(text.split("\n"), 1) if self._clean(line) != line)
                log.warning(
                    f"{file.path}, line {line}: seems to hold a credential or a home path. "
                    "It is archived as it ran, so look at it before you publish"
                )


def _differences(study: Study, stored: StoredVersion) -> int:
    """Count the keys in which a version's text departs from the study's definition. Seeds need no files."""
    now, then = study.content, study._replace(definition=stored.version.definition).content
    return sum(now.get(key) != then.get(key) for key in {*now, *then} - {"seeds", "name"})


def _write_results(workspace: Workspace, name: str, folder: Path) -> None:
    from studies.reporting.page import Report

    write_table(list_runs(name, workspace=workspace.folder), folder / "runs.csv")
    with Ledger(workspace) as ledger:
        report = Report(ledger, [name], report_additions(ledger.study(name).objective))
        report.write_to(folder / "report" / "index.html")
