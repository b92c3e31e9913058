"""Decides what becomes of another ledger's study when one of that name is here already."""

import re
import tomllib
from contextlib import suppress
from typing import NamedTuple

from srptw.schema import content_hash
from tracking.ledger.copying import Copier
from tracking.ledger.imports import import_revision
from tracking.ledger.ledger import BASELINES, IMPORT, Ledger, Study
from tracking.ledger.tunings import stored_findings, stored_tuning

ADDED, EXTENDED, UNCHANGED = "added", "extended", "unchanged"
_SEEDS = re.compile(r"^([ \t]*)seeds[ \t]*=[ \t]*(\[[^\]]*\]|\w+)", re.MULTILINE)


class Arrival(NamedTuple):
    """What became of the other workspace's study, which is called `here` in this one."""

    here: str
    fate: str


class _Extent(NamedTuple):
    """A sweep is the product of these three. The first two map a name to its digest or key."""

    instances: frozenset[tuple[str, str]]
    configurations: frozenset[tuple[str, str]]
    seeds: frozenset[int]

    @classmethod
    def of(cls, ledger: Ledger, study: Study) -> "_Extent":
        def listed(columns: str, table: str) -> frozenset[tuple[str, str]]:
            rows = ledger.rows(f"SELECT {columns} FROM {table} WHERE study = ? AND current", study.id)
            return frozenset(map(tuple, rows))

        seeds = study.content.get("seeds", 1) if study.kind == "sweep" else []
        return cls(
            listed("name, digest", "study_instances"),
            listed("label, configuration", "study_configurations"),
            frozenset(range(1, seeds + 1) if isinstance(seeds, int) else seeds),
        )

    def holds(self, other: "_Extent") -> bool:
        return all(mine >= its for mine, its in zip(self, other, strict=True))

    def joins(self, other: "_Extent") -> bool:
        """Tell whether the two together are a whole sweep again, with no name for two things."""
        pairs = self.instances | other.instances, self.configurations | other.configurations
        is_clear = all(len(dict(each)) == len(each) for each in pairs) and len(
            {k for _, k in pairs[1]}
        ) == len(pairs[1])
        differences = sum(mine != its for mine, its in zip(self, other, strict=True))
        return is_clear and (differences <= 1 or self.holds(other) or other.holds(self))


def merge_study(copier: Copier, theirs: Study) -> Arrival:
    """Take in a study: as part of its namesake if the two fit together, and else under a name of its own."""
    ledger, known = copier.ledger, {study.name: study for study in copier.ledger.studies()}
    tuning, extent = stored_tuning(copier.other, theirs.name), _Extent.of(copier.other, theirs)
    mark = tuning.identity if tuning else [sorted(extent.instances), sorted(extent.configurations)]
    aside = f"{theirs.name[:180]}-{content_hash([theirs.created, mark])[:6]}"
    name = (
        aside
        if aside in known or (theirs.name in known and not _fits(copier, known[theirs.name], theirs))
        else theirs.name
    )
    if name not in known:
        copier.content(theirs, copier.new_study(theirs, name), overrule=True)
        return Arrival(name, ADDED)
    before, new = _state(ledger, known[name]), copier.tally.new
    (_merge_tuning if theirs.kind == "tuning" else _merge_sweep)(copier, known[name], theirs)
    if _state(ledger, ledger.study(name)) == before and copier.tally.new == new:
        return Arrival(name, UNCHANGED)
    ledger.rows("UPDATE studies SET updated = max(updated, ?) WHERE name = ?", theirs.updated, name)
    return Arrival(name, EXTENDED)


def _state(ledger: Ledger, study: Study) -> object:
    runs = ledger.value("SELECT count(*) FROM study_runs WHERE study = ?", study.id)
    return runs, study.definition, study.planned, stored_findings(ledger, study.name)


def _keys(ledger: Ledger, study: Study) -> set[str]:
    return {key for (key,) in ledger.rows("SELECT run_key FROM results WHERE study = ?", study.id)}


def _is_older_copy(copier: Copier, ours: Study, theirs: Study) -> bool:
    is_earlier = ours.created == theirs.created and theirs.updated <= ours.updated
    return is_earlier and _keys(copier.other, theirs) <= _keys(copier.ledger, ours)


def _fits(copier: Copier, ours: Study, theirs: Study) -> bool:
    ledger, other = copier.ledger, copier.other
    if (ours.kind, ours.objective) != (theirs.kind, theirs.objective):
        return ours.name == BASELINES
    if ours.kind == IMPORT:
        return import_revision(ledger, ours) == import_revision(other, theirs)
    if ours.kind == "sweep":
        seeds_alike = len({each.content.get("independent_seeds", False) for each in (ours, theirs)}) == 1
        return _is_older_copy(copier, ours, theirs) or (
            seeds_alike and _Extent.of(ledger, ours).joins(_Extent.of(other, theirs))
        )
    mine, its = stored_tuning(ledger, ours.name), stored_tuning(other, theirs.name)
    if not (mine and its):
        return mine == its
    here, there = _keys(ledger, ours), _keys(other, theirs)
    return mine.identity == its.identity and (here <= there or there <= here)


def _merge_tuning(copier: Copier, ours: Study, theirs: Study) -> None:
    """Keep the search that has come further."""
    ledger, other = copier.ledger, copier.other
    here, there = _keys(ledger, ours), _keys(other, theirs)
    has_ended = stored_findings(other, theirs.name) is not None and stored_findings(ledger, ours.name) is None
    is_further = here < there or (here == there and has_ended and theirs.planned >= ours.planned)
    copier.content(theirs, ours, overrule=is_further)
    if is_further:
        _define(ledger, ours, theirs.definition, theirs.planned)


def _merge_sweep(copier: Copier, ours: Study, theirs: Study) -> None:
    """Join the two. An older copy of ours adds nothing, so that what ours has dropped since stays dropped."""
    ledger = copier.ledger
    mine, its = _Extent.of(ledger, ours), _Extent.of(copier.other, theirs)
    is_older_copy = _is_older_copy(copier, ours, theirs)
    is_larger = its.holds(mine) and its != mine and not is_older_copy and ours.kind == "sweep"
    copier.content(theirs, ours, overrule=is_larger)
    if is_larger:
        _define(ledger, ours, theirs.definition, theirs.planned)
    elif ours.kind == "sweep" and not (is_older_copy or mine.holds(its)):
        seeds = mine.seeds | its.seeds
        remark = (
            "# Merged with its namesake from another workspace, which had further instances or algorithms.\n"
        )
        text = (
            _with_seeds(ours.definition, seeds)
            if seeds != mine.seeds
            else remark + ours.definition.removeprefix(remark)
        )
        _enlist(copier, ours, theirs)
        _define(ledger, ours, text, _size(ledger, ours, len(seeds)))


def _enlist(copier: Copier, ours: Study, theirs: Study) -> None:
    """Make current here all that is current there, as the two are now one sweep."""
    for table, key in (("study_instances", "name || digest"), ("study_configurations", "configuration")):
        rows = copier.other.rows(f"SELECT {key} FROM {table} WHERE study = ? AND current", theirs.id)
        sql = f"UPDATE {table} SET current = 1 WHERE study = ? AND {key} = ? AND NOT current"
        copier.ledger.each(sql, [(ours.id, value) for (value,) in rows])
    sql = "SELECT run_key, instance FROM results WHERE study = ? AND current"
    copier.ledger.each(
        """UPDATE study_runs SET current = 1 WHERE study = ? AND NOT current
        AND run = (SELECT id FROM runs WHERE run_key = ?) AND instance = ?""",
        [(ours.id, *row) for row in copier.other.rows(sql, theirs.id)],
    )


def _size(ledger: Ledger, study: Study, seeds: int) -> int:
    instances, configurations, _ = map(len, _Extent.of(ledger, study))
    sql = "SELECT count(*) FROM study_configurations WHERE study = ? AND current AND runs_once"
    unseeded = int(ledger.value(sql, study.id))
    return instances * (unseeded + (configurations - unseeded) * seeds)


def _with_seeds(definition: str, seeds: frozenset[int]) -> str:
    line = f"seeds = {len(seeds) if seeds == set(range(1, len(seeds) + 1)) else sorted(seeds)}"
    text, count = _SEEDS.subn(rf"\1{line}", definition, count=1)
    with suppress(tomllib.TOMLDecodeError):
        if count and tomllib.loads(text)["seeds"] == tomllib.loads(line)["seeds"]:
            return text
    return definition if "seeds" in tomllib.loads(definition) else f"{line}\n{definition}"


def _define(ledger: Ledger, study: Study, definition: str, planned: int) -> None:
    ledger.rows("UPDATE studies SET definition = ?, planned = ? WHERE id = ?", definition, planned, study.id)
