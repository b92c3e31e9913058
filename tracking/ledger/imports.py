"""Runs that were made elsewhere: how the ledger stores them, and how they stand beside its own.

Their instances are known only by name. So they are matched with another study's whenever the two are read
together, and no run of ours is ever answered by one of them.
"""

import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, NamedTuple

from srptw.errors import InputError
from srptw.formats.cells import loose
from srptw.parameters import Value
from srptw.schema import content_hash
from tracking.ledger.ledger import IMPORT, Ledger, Study
from tracking.ledger.objective import Objective
from tracking.ledger.records import NO_SEED, BestKnown, Outcome, StudyInstance, Termination, run_key
from tracking.ledger.scores import penalties

if TYPE_CHECKING:  # actors import this package, and should not pay for pandas
    import pandas as pd

UNKNOWN_DATE = 0.0


class ImportedInstance(NamedTuple):
    """An instance as a table describes it."""

    name: str
    values: Mapping[str, Value]
    class_name: str | None
    best_known: BestKnown | None

    @property
    def digest(self) -> str:
        """The hash of its name, as its content is unknown."""
        return content_hash([IMPORT, self.name])


class ImportedRun(NamedTuple):
    """A run from this `row` of a table. Its `params` are JSON, and when it `finished` may be unknown."""

    row: int
    instance: str
    label: str
    algorithm: str
    params: str
    seed: int | None
    stage: str
    finished: float | None
    outcome: Outcome

    @property
    def result(self) -> tuple[float | None, str]:
        """What two records of one run must agree in."""
        return self.outcome.total, self.outcome.termination.value


def import_revision(ledger: Ledger, study: Study) -> str | None:
    """Return what keeps the runs of an import apart from those of any other, once it has some."""
    sql = """SELECT revision FROM study_configurations JOIN configurations ON key = configuration
        WHERE study = ? LIMIT 1"""
    return ledger.value(sql, study.id) or None


def record_import(
    ledger: Ledger, study: Study, instances: Sequence[ImportedInstance], runs: Sequence[ImportedRun]
) -> int:
    """Add the runs that an import lacks, and return how many those are.

    Raises:
        InputError: A row gives another result than an earlier row, or import, for the same run.
    """
    revision = import_revision(ledger, study) or content_hash([IMPORT, study.name, study.created])
    digests, rows = {each.name: each.digest for each in instances}, dict[tuple[str, str, int], ImportedRun]()
    keys = {own: content_hash([revision, *own]) for own in {(r.label, r.algorithm, r.params) for r in runs}}
    sql = """SELECT digest, configuration, seed, total, termination
        FROM study_runs CROSS JOIN runs ON runs.id = run WHERE study = ?"""
    stored = {tuple(row[:3]): tuple(row[3:]) for row in ledger.rows(sql, study.id)}
    faults, repeats = [], Counter[object]()
    for run in runs:
        digest, key, seed = digests[run.instance], keys[run.label, run.algorithm, run.params], run.seed
        if seed is None:  # it is known by its result, whatever the order of the rows
            repeats[alike := (digest, key, *run.result)] += 1
            seed = NO_SEED - int(content_hash([run.result, repeats[alike]])[:15], 16)
        identity = digest, key, seed
        if (earlier := rows.setdefault(identity, run)).result != run.result:
            faults.append(
                f"row {run.row}: has the instance, configuration and seed of row {earlier.row}, "
                "but another result. If a column sets them apart, give --column param.NAME=HEADING"
            )
        elif stored.get(identity, run.result) != run.result:
            faults.append(
                f"row {run.row}: has another result than when it was imported; choose another --name"
            )
    replaced = {own[:2] for own in stored.keys() - rows.keys() if own[2] <= NO_SEED}
    faults += [
        f"row {run.row}: has no seed to tell whether it corrects a run that was imported before, or is a "
        "further one. Import a table with the earlier rows too, or choose another --name"
        for own, run in rows.items()
        if run.seed is None and own not in stored and own[:2] in replaced
    ]
    if faults:
        raise InputError(*faults)
    if new := {identity: run for identity, run in rows.items() if identity not in stored}:
        _list_instances(ledger, study, instances)
        _list_configurations(ledger, study, {key: run for (_, key, _), run in new.items()}, revision)
        _store_runs(ledger, study, new)
        ledger.rows("UPDATE studies SET planned = ? WHERE id = ?", len(stored) + len(new), study.id)
    return len(new)


def _list_instances(ledger: Ledger, study: Study, instances: Sequence[ImportedInstance]) -> None:
    listed = [
        StudyInstance(each, "", each.values, each.best_known, each.values, class_name=each.class_name)
        for each in instances
    ]
    ledger.record_instances(study, listed, lambda instance: json.dumps({IMPORT: instance.name}))


def _list_configurations(
    ledger: Ledger, study: Study, runs: Mapping[str, ImportedRun], revision: str
) -> None:
    known = dict(
        map(
            tuple,
            ledger.rows("SELECT configuration, label FROM study_configurations WHERE study = ?", study.id),
        )
    )
    new, taken = {key: run for key, run in runs.items() if key not in known}, set(known.values())
    listed = []
    for position, (key, run) in enumerate(new.items(), len(known)):
        taken.add(label := f"{run.label} ({key[:6]})" if run.label in taken else run.label)
        listed.append((study.id, key, label, run.algorithm, position))
    ledger.each(
        "INSERT OR IGNORE INTO configurations VALUES (?, ?, ?, ?, '{}')",
        ((key, run.algorithm, revision, run.params) for key, run in new.items()),
    )
    ledger.each(
        """INSERT INTO study_configurations (study, configuration, label, family, position, current, checked)
        VALUES (?, ?, ?, ?, ?, 1, 0)""",
        listed,
    )


def _store_runs(ledger: Ledger, study: Study, runs: Mapping[tuple[str, str, int], ImportedRun]) -> None:
    first = (ledger.value("SELECT max(id) FROM runs") or 0) + 1
    rows = (
        (
            *(id, *identity, run_key(*identity), run.finished or UNKNOWN_DATE, study.provenance),
            *(ended.error, ended.total, None if ended.has_crashed else json.dumps(ended.metrics), ended.note),
            *(ended.termination.value, ended.evaluations, ended.seconds, ended.cpu_seconds, ended.memory_mib),
        )
        for id, (identity, run) in enumerate(runs.items(), first)
        for ended in [run.outcome]
    )
    ledger.each(
        f"""INSERT INTO runs (host, id, digest, configuration, seed, run_key, finished, provenance, error,
        total, metrics, note, termination, evaluations, seconds, cpu_seconds, memory_mib)
        VALUES (''{", ?" * 16})""",
        rows,
    )
    ledger.rows("INSERT INTO details (run) SELECT id FROM runs WHERE id >= ?", first)
    ledger.each(
        """INSERT INTO study_runs (study, run, instance, stands_for, stage, current)
        VALUES (?, ?, ?, '', ?, 1)""",
        ((study.id, id, run.instance, run.stage) for id, run in enumerate(runs.values(), first)),
    )


def side_by_side(studies: Sequence[Study]) -> list[Study]:
    """Return studies in which an import's totals mean what the others' do, unless its goal is another."""
    stating = [each for each in studies if each.kind != IMPORT] + [s for s in studies if "goal" in s.content]
    objective = replace((stating or studies)[0].objective, checked=False)
    return [
        each._replace(objective=objective)
        if each.kind == IMPORT and each.content.get("goal", objective.goal) == objective.goal
        else each
        for each in studies
    ]


def with_penalties(runs: "pd.DataFrame", objective: Objective) -> "pd.DataFrame":
    """Where time is the cost, count imported runs that reached a limit as ours would on their instance."""
    is_unsolved = runs["is_imported"] & runs["termination"].isin([Termination.TIMEOUT, Termination.MEMOUT])
    if not (objective.timed and is_unsolved.any()):
        return runs
    penalty = penalties(runs, objective).groupby(runs["digest"]).transform("max")
    is_cut_off = (is_unsolved | (runs.get("metric.cut_off", 0) == 1)).astype(float)
    return runs.assign(total=runs["total"].mask(is_unsolved, penalty), **{"metric.cut_off": is_cut_off})


def namesakes(names: Sequence[str], known: Mapping[str, str]) -> dict[str, str]:
    """Return what is `known` under each of some names, or under just one other spelling of it.

    Spellings differ in their case, their folder and their suffix. No two names get the same.
    """
    found = {name: known[name] for name in names if name in known}
    for spelling in (loose, _file, _stem):
        taken, spelled = set(found.values()), dict[object, set[str]]()
        for other, value in known.items():
            if value not in taken:
                spelled.setdefault(spelling(other), set()).add(value)
        left = {name: spelling(name) for name in names if name not in found}
        counts = Counter(left.values())
        found |= {n: min(spelled[s]) for n, s in left.items() if counts[s] == 1 == len(spelled.get(s, ()))}
    return found


def _file(name: str) -> object:
    return loose(name if "=" in name else PurePosixPath(name.replace("\\", "/")).name)


def _stem(name: str) -> object:
    return _file(name if "=" in name else re.sub(r"(\.[A-Za-z]\w{0,4}){1,2}$", "", name))


def instance_digests(ledger: Ledger, studies: Sequence[Study]) -> dict[str, str]:
    """Return the digest of each instance that some studies list, by its name."""
    sql = "SELECT name, digest FROM study_instances WHERE study = ? AND current"
    return {name: digest for study in reversed(studies) for name, digest in ledger.rows(sql, study.id)}


def adopted_digests(ledger: Ledger, studies: Sequence[Study]) -> dict[str, str]:
    """Return, by the digest of each imported instance, that of its namesake in the other studies."""
    imports = [each for each in studies if each.kind == IMPORT]
    if not (imports and studies[1:]):
        return {}
    known = instance_digests(ledger, [each for each in studies if each.kind != IMPORT] or imports[:1])
    adopted = dict[str, str]()
    for own in (instance_digests(ledger, [each]) for each in imports):
        adopted |= {own[name]: digest for name, digest in namesakes(list(own), known).items()}
    return adopted
