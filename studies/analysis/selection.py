"""Which runs a report compares, and under which names."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from srptw.errors import InputError, unknown
from srptw.parameters import Value
from tracking.ledger.imports import side_by_side
from tracking.ledger.ledger import IMPORT, Ledger, Study
from tracking.ledger.records import AFTER_TRAINING, TRAINING


def comparable(studies: Sequence[Study]) -> list[Study]:
    """Return studies as they are read side by side, or refuse them if their totals mean different things."""
    first, *others = studies = side_by_side(studies)
    for other in others:
        if not first.objective.is_like(other.objective):
            raise InputError(f"{first.name} and {other.name} differ in their problem's name, goal or measure")
    return studies


def unfinished(study: Study, runs: pd.DataFrame, winners: Mapping[str, str]) -> Iterator[str]:
    """Yield a warning if the study has runs left to do. `winners` holds those of the finished tunings."""
    done = int(((runs["study"] == study.name) & runs["current"] & ~runs["stage"].isin(AFTER_TRAINING)).sum())
    finished = study.name in winners if study.kind == "tuning" else done >= study.planned
    if not finished and study.kind != IMPORT:
        yield f"{study.name} is unfinished, at {done:,} of {study.planned:,} runs. To go on: {study.command}"


def features(ledger: Ledger, studies: Sequence[Study]) -> dict[str, dict[str, Value]]:
    """Return the features of the studies' instances, by digest, as far as any of them has stored those."""
    return {digest: known for study in studies for digest, known in ledger.features(study).items() if known}


def left_out(imported: pd.DataFrame) -> pd.Index:
    """Return the runs of an import that are not compared, as they come from a search.

    Those are all but its test, if it has one. Else they are the runs of any configuration that has had
    half as many instances as another, or fewer, as a race drops the bad ones early.
    """
    if (is_test := imported["stage"] == "test").any():
        return imported.index[~is_test]
    instances = imported.groupby("key")["digest"].transform("nunique")
    return imported.index[2 * instances <= instances.max()]


def compared(studies: Sequence[Study], runs: pd.DataFrame, winners: Mapping[str, str]) -> pd.DataFrame:
    """Return the runs to compare, under names that are unique across the studies. Of a tuning, its test."""
    for study in (study for study in studies if study.kind == "tuning"):
        judged = ["default", winners[study.name]] if study.name in winners else []
        runs = runs[
            (runs["study"] != study.name) | ((runs["stage"] == "test") & runs["configuration"].isin(judged))
        ]
    for study in (study for study in studies if study.kind == IMPORT):
        runs = runs.drop(index=left_out(runs[runs["study"] == study.name]))
    runs = runs.drop_duplicates(["study", "run", "key", "instance"]).copy()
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
        runs = shared.drop_duplicates(["study", "run", "key"]).copy()
        named = ["instance", "base", "class"]
        runs[named] = runs.groupby("digest")[named].transform("first")
    namesakes = runs.groupby("instance")["digest"].transform("nunique") > 1
    runs.loc[namesakes, "instance"] += " (" + runs.loc[namesakes, "digest"].str[:6] + ")"
    return runs


def of_class(runs: pd.DataFrame, name: str | None) -> pd.DataFrame:
    """Return the runs on the instances of a class, if one is named. A tuning keeps all its training."""
    if name is None:
        return runs
    if name not in (known := runs.loc[~runs["stage"].isin(TRAINING), "class"].dropna().unique().tolist()):
        raise InputError(f"--class: {unknown('class', name, known)}")
    return runs[runs["digest"].isin(runs.loc[runs["class"] == name, "digest"]) | runs["stage"].isin(TRAINING)]
