"""Which runs a report compares, and under which names."""

from collections.abc import Iterator, Sequence

import pandas as pd

from srptw.errors import InputError
from tracking.ledger.ledger import Study


def _is_judged(tuning: Study) -> bool:
    return tuning.notes.get("test") is not None


def unfinished(study: Study, runs: pd.DataFrame) -> Iterator[str]:
    done = int(((runs["study"] == study.name) & runs["current"] & (runs["stage"] != "test")).sum())
    finished = _is_judged(study) if study.kind == "tuning" else done >= study.planned
    if not finished:
        yield f"{study.name} is unfinished, at {done:,} of {study.planned:,} runs. To go on: {study.command}"


def compared(studies: Sequence[Study], runs: pd.DataFrame) -> pd.DataFrame:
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
