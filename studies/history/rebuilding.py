"""Makes runs again from the ledger's record of them, with the code and the files that they had."""

import json
import logging
import re
import sys
import tempfile
from collections.abc import Callable, Hashable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar
from unittest import mock

from srptw.algorithm import Algorithm, Budget, Configuration, PartialBudget
from srptw.errors import InputError
from studies.definitions.algorithms import AlgorithmSource
from studies.definitions.files import StudyFile
from studies.definitions.problem import CappedBudget, Problem
from studies.definitions.study import Limits
from studies.history.functions import thawed
from studies.history.recording import known_versions
from studies.history.relocation import Relocation, make_working_folder, write_file
from studies.problems import problem_kind, problem_of
from studies.problems.own.told import REVISION_MARK
from tracking.ledger.database import Row
from tracking.ledger.ledger import IMPORT, Ledger, Study
from tracking.ledger.records import Run
from tracking.ledger.versions import StoredVersion, UsedFile, content_of, versions
from tracking.redaction import HIDDEN

log = logging.getLogger("srptw")

T = TypeVar("T")
UNTRUSTED = "is an archive's own code, which runs only with --trust"


class RebuiltStudy:
    """A problem, with the folder and the keys of one version of a study.

    Attributes:
        problem: What carries its runs out.
        entries: The tables that describe its algorithms, in the order of the version's `revisions`.
        limits: Their timeout and retries.
    """

    def __init__(self, content: dict[str, Any], folder: Path, *, is_archived: bool = False) -> None:
        self._is_archived = is_archived
        self._folder, self.entries = folder, content.get("algorithms") or [content.get("tune")]
        with self._importable():
            table = {"problem": thawed(content["problem"])} if "problem" in content else {}
            self.problem: Problem = problem_of(StudyFile("the study", "", content | table, folder))
            for key in ("train", "test", "instances") if self.problem.works_in_place else ():
                if sources := content.get("tune", content).get(key):
                    self.problem.instances(key, sources if isinstance(sources, list) else [sources], {})
        self.limits = Limits.parse(content.get("limits", {}))

    def _importable(self) -> Any:
        """Modules that were on Python's path have been gathered in the folder."""
        return mock.patch.object(sys, "path", [*sys.path, str(self._folder)])

    def algorithm(self, entry: dict[str, Any]) -> Algorithm:
        """Load the algorithm of an entry."""
        with self._importable():
            source = thawed(
                {key: value for key, value in entry.items() if key in AlgorithmSource.model_fields}
            )
            return self.problem.algorithm(
                entry.get("name") or entry["algorithm"], AlgorithmSource.parse(source)
            )

    def refuse_hidden(self, text: str) -> None:
        """Raise an `InputError` if an archive has left a part of this text out."""
        if self._is_archived and (HIDDEN in text or re.search(r"""["= ]~/""", text)):
            raise InputError("the archive leaves out a credential or a home path that they need")

    def configuration(self, algorithm: Algorithm, row: Row) -> Configuration:
        """Return a stored configuration. A parameter that names a file of an archive gets its whole path."""
        self.refuse_hidden(row["params"])
        params, limits = json.loads(row["params"]), json.loads(row["budget"])
        for name, value in params.items() if self._is_archived else ():
            if isinstance(value, str) and value.startswith("./") and (self._folder / value).exists():
                params[name] = str(self._folder / value)
        budget = (CappedBudget if "cap" in limits else PartialBudget if "share" in limits else Budget).parse(
            limits
        )
        return replace(algorithm.configure(params, budget), budget=budget)


class Rebuilder:
    """Rebuilds the runs of one study. Code from an archive is loaded only with `trust`."""

    def __init__(self, ledger: Ledger, study: Study, stack: ExitStack, *, trust: bool) -> None:
        self._ledger, self._study, self._stack, self._trust = ledger, study, stack, trust
        self._made: dict[Hashable, Any] = {}

    def run(self, row: Row) -> tuple[RebuiltStudy, Run]:
        """Return a run for a row of the ledger's results with its configuration.

        Raises:
            InputError: It cannot be made here, and why.
        """
        if self._study.kind == IMPORT or row["revision"].startswith(REVISION_MARK):
            raise InputError("they were imported or told, and nothing here can compute them")
        name, revision, digest = row["algorithm"], row["revision"], row["digest"]
        rebuilt, algorithm = self._once((name, revision), partial(self._algorithm, name, revision))
        instance = self._once((rebuilt, digest, row["instance"]), partial(self._instance, rebuilt, row))
        configuration = self._once(row["ran_as"], partial(rebuilt.configuration, algorithm, row))
        return rebuilt, Run(instance, configuration, row["seed"])

    def _once(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._made:
            try:
                self._made[key] = make()
            except InputError as error:
                self._made[key] = error
        if isinstance(self._made[key], InputError):
            raise InputError(*self._made[key].faults)
        made: T = self._made[key]
        return made

    @cached_property
    def _versions(self) -> list[StoredVersion]:
        return known_versions(self._ledger, self._study)

    @cached_property
    def _files(self) -> dict[str, list[UsedFile]]:
        """Every file that the workspace knows of, by hash, as another study may know a better place."""
        others = [stored for study in self._ledger.studies() for stored in versions(self._ledger, study)]
        found: dict[str, list[UsedFile]] = {}
        for file in (file for stored in (*self._versions, *others) for file in stored.version.files):
            found.setdefault(file.sha256, []).append(file)
        return found

    def _algorithm(self, name: str, revision: str) -> tuple[RebuiltStudy, Algorithm]:
        if problem_kind(self._study.objective.problem).is_built_in(name, revision):
            rebuilt = self._once("built in", partial(RebuiltStudy, {}, Path()))
            if (algorithm := rebuilt.algorithm({"name": name})).revision != revision:
                log.warning(f"{name} ran in its revision {revision}, and this srptw has {algorithm.revision}")
            return rebuilt, algorithm
        for stored in sorted(self._versions, key=lambda each: not each.is_trusted):
            if revision in stored.version.revisions:
                if not (stored.is_trusted or self._trust):
                    raise InputError(f"{name} {UNTRUSTED}")
                rebuilt = self._once(stored.recorded, partial(self._setting, stored))
                entry = rebuilt.entries[stored.version.revisions.index(revision)]
                rebuilt.refuse_hidden(json.dumps(entry.get("program")))
                return rebuilt, rebuilt.algorithm(entry)
        raise InputError(
            f"the workspace has no record of {name}'s files in that revision. If they are unchanged, run "
            f"`{self._study.command}` once more, which computes nothing again"
        )

    def _setting(self, stored: StoredVersion) -> RebuiltStudy:
        """Return a version where it ran if its files are still there, and else in a folder of copies."""
        version = stored.version
        for file in version.files:
            if file.is_system and not file.is_in_place:
                log.warning(
                    f"{Path(file.path).name}: is another build here than the runs had, or lies elsewhere"
                )
        if not all(file.is_system or file.is_in_place for file in version.files):
            root = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="srptw-"))).resolve()
            moved = Relocation(version).moved_to(root)
            for old, new in zip(version.files, moved.files, strict=True):
                with suppress(InputError):  # it may be an instance that is not needed
                    if not old.is_system:
                        content = content_of(self._ledger, old, self._files.get(old.sha256, ()))
                        write_file(Path(new.path), content, is_executable=old.is_executable)
            make_working_folder(version := moved, root)
        return RebuiltStudy(version.content, Path(version.folder), is_archived=not stored.is_trusted)

    def _instance(self, rebuilt: RebuiltStudy, row: Row) -> Any:
        def locate(sha256: str, name: str) -> Path:
            files = self._files.get(sha256) or [UsedFile(name, sha256, 0)]
            for file in files:
                if file.is_in_place and Path(file.path).name == name:
                    return Path(file.path)
            folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="srptw-")))
            write_file(
                path := folder / Path(name).name,
                content_of(self._ledger, files[0], files),
                is_executable=False,
            )
            return path

        rebuilt.refuse_hidden(description := self._ledger.instance_text(row["digest"]))
        return rebuilt.problem.restore(row["instance"], description, locate)
