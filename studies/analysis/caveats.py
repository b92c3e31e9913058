"""What a reader must know of runs and findings that a study has stored at an earlier time."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING

from srptw.errors import counted, first_few
from studies.definitions.seeds import LARGEST_SEED, SCHEME, seeds_of
from tracking.ledger.aggregates import is_unknown
from tracking.ledger.baselines import SUPERSEDED
from tracking.ledger.contradictions import CONTRADICTED, are_contradicted
from tracking.ledger.formulas import formulas_of
from tracking.ledger.ledger import IMPORT, Ledger, Study
from tracking.ledger.records import Findings, Termination
from tracking.ledger.tunings import stored_tuning

if TYPE_CHECKING:
    import pandas as pd


def caveats(ledger: Ledger, study: Study, runs: "pd.DataFrame") -> list[str]:
    """Return a sentence for each such thing. `runs` hold the study's own, as `runs_frame` gives them."""
    runs = runs[(runs["study"] == study.name) & runs["current"]]
    found = [*_superseded_baselines(study, runs), *_overtime(study, runs), *_unknown_figures(study, runs)]
    found += _contradictions(runs[are_contradicted(runs)])
    found += _imported(study, runs) if study.kind == IMPORT else ()
    if (tuning := stored_tuning(ledger, study.name)) and seeds_of(tuning.identity).scheme < SCHEME:
        found += _large_seeds(study, runs)
        found += _corrections(study, runs, tuning.findings) if tuning.findings else ()
    return found


def _contradictions(wrong: "pd.DataFrame") -> Iterator[str]:
    if len(wrong):
        first, names = wrong.iloc[0], first_few(list(wrong["configuration"].unique()), 3)
        yield (
            f"Wrong answers: {counted(len(wrong), 'run')} of {names}, which therefore cannot win. On "
            f"{first['instance']}, {first['error'].removeprefix(f'{CONTRADICTED}: ')}."
        )


def _imported(study: Study, runs: "pd.DataFrame") -> Iterator[str]:
    from studies.analysis.selection import left_out  # a sweep's summary should not wait for pandas

    yield (
        f"The runs of {study.name} were imported from {first_few(study.content['sources'], 3)}. Their "
        "instances are known only by name, and their budgets and machines not at all."
        + (f" {'A lower' if study.objective.goal == 'min' else 'A higher'} total is taken to be better.")
        * ("goal" not in study.content)
    )
    if count := len(left_out(runs)):
        kept = (
            "its test" if (runs["stage"] == "test").any() else "the configurations that ran on most instances"
        )
        yield f"Of {study.name}, only {kept} can be compared, which leaves out {counted(count, 'run')}."


def _superseded_baselines(study: Study, runs: "pd.DataFrame") -> Iterator[str]:
    if count := runs.loc[runs["baseline_origin"] == SUPERSEDED, "digest"].nunique():
        yield (
            f"On {counted(count, 'instance')} the best seen is a run that {study.name} no longer asks for. "
            "If such runs were wrong, give the study a new name; it then reuses only those that it asks for."
        )


def _unknown_figures(study: Study, runs: "pd.DataFrame") -> Iterator[str]:
    objective = study.objective
    metrics = [name.removeprefix("metric.") for name in runs if name.startswith("metric.")]
    for phrase in (
        formulas_of(objective).lacking([*objective.columns, *metrics]) if runs["total"].count() else ()
    ):
        yield f"No run of {study.name} has what [objective] names: {phrase}"
    for number, constraint in enumerate(formulas_of(objective).constraints):
        if 0 < (count := int(is_unknown(runs, number, objective).sum())) < len(runs):
            yield (
                f"{counted(count, 'run')} of {len(runs):,} gave no finite number for {constraint.text}, "
                "so it goes by the others."
            )
    if objective.unsolved:
        left = runs.loc[runs["termination"] == Termination.TIMEOUT, "unsolved"]
        if len(left) and not left.count():
            yield f"No run that timed out has given its {objective.unsolved}, so nothing orders them."


def _overtime(study: Study, runs: "pd.DataFrame") -> Iterator[str]:
    """Point out the runs that earlier releases took for solved, as they looked only at the CPU time."""
    if study.objective.problem != "own" or not study.objective.timed or "metric.cut_off" not in runs:
        return
    limits = {text: json.loads(text).get("seconds") for text in runs["budget"].unique()}
    limit = (
        runs["budget"].map({text: s for text, s in limits.items() if not isinstance(s, str)}).astype(float)
    )
    if count := int(((runs["metric.cut_off"] == 0) & (runs["seconds"] >= limit)).sum()):
        yield (
            f"An earlier srptw counted {counted(count, 'run')} of {study.name} as solved that took all of "
            "budget.seconds by the clock. If the solver gave up there, those totals are too low; "
            "run the study again in a new --workspace."
        )


def _large_seeds(study: Study, runs: "pd.DataFrame") -> Iterator[str]:
    if study.objective.problem == "own" and (runs.loc[runs["takes_seed"], "seed"] > LARGEST_SEED).any():
        yield (
            f"{study.name} keeps the seeds above {LARGEST_SEED:,} that an earlier srptw gave it. Some "
            "solvers, such as CaDiCaL, take them all for one. Under a new name it gets smaller ones."
        )


def _corrections(study: Study, runs: "pd.DataFrame", findings: Findings) -> Iterator[str]:
    from studies.analysis.verdict import judge_runs  # a sweep's summary should not wait for SciPy

    verdict, stored = judge_runs(runs, findings.winner, study.objective), findings.first_test or findings.test
    tested = runs[(runs["stage"] == "test") & (runs["configuration"] == findings.winner)]
    causes = []
    if (tested[tested["takes_seed"]].groupby("seed")["base"].nunique() > 1).any():
        causes.append("its test instances share their seeds, which the test and the intervals now allow for")
    if tested["instance"].nunique() > tested["base"].nunique():
        causes.append("an instance that is listed several times now counts once")
    if stored.get("gain") and not verdict.gain and not causes:
        causes.append("a gain is now tested by the mean, and no longer by ranks")
    if causes and verdict.difference is not None and findings.winner != "default":
        withdrawn = (
            " The gain that was claimed is not proven." if stored.get("gain") and not verdict.gain else ""
        )
        yield (
            f"The verdict of {study.name} may differ from that of the earlier srptw which began it: "
            f"{'; '.join(causes)}.{withdrawn}"
        )
    if findings.importances and not findings.importance_intervals:
        yield f"The importances of {study.name} may be chance. `{study.command}` adds their intervals."
