"""Reads a sweep with the winners that it names, and with the tunings that its entries ask for."""

import logging
from collections.abc import Mapping
from functools import partial
from itertools import chain, count
from typing import NamedTuple

from srptw.errors import InputError, located
from srptw.used_files import Use, files_used
from studies.definitions.entry_tunings import entry_tunings
from studies.definitions.files import StudyFile, StudySource, read_study, study_text
from studies.definitions.sweep import Sweep, parse_sweep
from studies.definitions.tuning import Tuning, parse_tuning
from studies.execution.revisions import StoredIn
from studies.history.inheriting import with_inherited
from studies.history.recording import version_of
from studies.history.winners import winner
from studies.problems import problem_of
from tracking.ledger.ledger import Ledger
from tracking.ledger.lookups import tunings_used
from tracking.workspace import Workspace

log = logging.getLogger("srptw")


class EntryTuning(NamedTuple):
    """The tuning of an entry, the files that reading it has `used`, and how far it has got."""

    file: StudyFile
    tuning: Tuning
    used: Mapping[str, Use]
    is_finished: bool = False
    spent: int = 0


class Prepared(NamedTuple):
    """A sweep with only the defaults of the entries that have `tunings`, which go by their position."""

    file: StudyFile
    sweep: Sweep
    used: Mapping[str, Use]
    tunings: dict[int, EntryTuning]

    def with_winners(self, names: Mapping[int, str], workspace: Workspace) -> Sweep:
        """Return the sweep with the winners of the tunings that have these names."""
        with located(self.file.source):
            return self.sweep.with_tunings(names, partial(winner, workspace, is_own=True))

    def so_far(self, workspace: Workspace) -> Sweep:
        """Return it with the winners of those that have finished."""
        names = {index: each.tuning.record.name for index, each in self.tunings.items() if each.is_finished}
        return self.with_winners(names, workspace)


def prepared(study: StudySource, workspace: Workspace, *, remember: bool) -> Prepared:
    """Check a sweep and its tunings. Unless it is to `remember` what it finds, nothing is written."""
    stored = StoredIn(workspace, remember)
    with files_used() as used:
        file = with_inherited(read_study(study), workspace)
        sweep = parse_sweep(file, problem_of(file), partial(winner, workspace), stored)
    tunings, compared = {}, {each.instance.digest: each.instance.name for each in sweep.instances}
    compared |= {each.unvaried: each.base for each in sweep.instances if each.unvaried}
    for index, own in entry_tunings(file, sweep.record).items():
        with files_used() as used_by_it:
            tuning = parse_tuning(
                own._replace(source=f"{file.source}: algorithms[{index}]"), problem_of(own), stored
            )
        for instance in (each for each in tuning.train if each.digest in compared):
            raise InputError(
                f"{file.source}: train: {instance.name} is also {compared[instance.digest]} in instances; "
                "an algorithm must not be compared on what it was tuned on"
            )
        tunings[index] = _named(EntryTuning(own, tuning, used_by_it), sweep.record.name, workspace)
    return Prepared(file, sweep, used, tunings)


def _named(entry: EntryTuning, sweep: str, workspace: Workspace) -> EntryTuning:
    """Give a tuning the first name under which it can go on, or a new one if its settings have changed."""
    from studies.tuning.stored import OtherSettingsError, StoredSearch, rules_of  # they import scikit-learn

    with located(f"{entry.file.source}: tune"):
        rules_of(entry.tuning, entry.tuning.identity())  # so that a sampler's fault is found first
    if not workspace.ledger.exists():
        return entry
    first, reason = entry.tuning.record.name, ""
    version = version_of(entry.file, entry.used, [entry.tuning.space.algorithm], workspace)
    with Ledger(workspace, reading=True) as ledger:
        studies = {study.name: study for study in ledger.studies()}
        used = tunings_used(ledger, studies[sweep]) if sweep in studies else []  # it may have been renamed
        for name in chain(
            filter(studies.__contains__, used), [first], (f"{first}-{number}" for number in count(2))
        ):
            content = entry.file.content | {"name": name}
            renamed = entry._replace(
                file=entry.file._replace(content=content, text=study_text(content)),
                tuning=entry.tuning.named(name),
            )
            if name not in studies:
                break
            if studies[name].kind == "tuning" and studies[name].objective.is_like(entry.tuning.objective):
                try:
                    kept = StoredSearch(ledger, renamed.tuning, version, 1)
                except OtherSettingsError as error:
                    reason = (
                        f"{name} has run with other settings ({error.changed})"
                        if name.startswith(first)
                        else reason
                    )
                else:
                    return renamed._replace(
                        is_finished=bool(kept.findings) and not kept.is_raised, spent=int(kept.search.spent)
                    )
    if reason:
        log.info(f"{reason}, so {name} begins afresh")
    return renamed
