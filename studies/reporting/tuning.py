"""The sections on a tuning: its winner, its progress, and what its parameters do."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from studies.analysis.comparison import Comparison
from studies.analysis.verdict import training_gain
from studies.reporting import figures
from studies.reporting.parts import Code, Picture, Section, Table
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import NAMELESS, Findings

MOST_BARS = 40


def tuning_sections(ledger: Ledger, study: Study, runs: pd.DataFrame, test: Comparison) -> Iterator[Section]:
    """Yield the sections on a finished tuning, from all its `runs` and the comparison in its `test`."""
    stored = ledger.tuning(study.name)
    assert stored is not None and stored.findings is not None
    yield _winner(stored.findings, study, int((runs["stage"] != "test").sum()), test)
    yield _trials(ledger, study, runs, stored.findings, stored.identity["space"])


def _winner(findings: Findings, study: Study, spent: int, test: Comparison) -> Section:
    winner, scale, gain = (
        findings.winner,
        test.scale,
        training_gain(findings.training_gain_pct, study.objective),
    )
    section = Section(
        "Winner",
        [f"In training, which took {spent:,} runs, the winner ({winner}) {gain}.", Code(findings.block)],
    )
    scores = test.runs.pivot_table("score", "instance", "configuration", sort=False).drop(
        NAMELESS, errors="ignore"
    )
    if (
        winner != "default"
        and {winner, "default"} <= set(scores)
        and len(scores)
        and findings.test["instances"]
    ):
        saved = (scores["default"] - scores[winner]).dropna().head(MOST_BARS).to_dict()
        label = scale.label(f"the default's {scale.name} minus the winner's") + " points" * bool(scale.unit)
        caption = "What the winner gains on each unseen instance."
        section.parts.append(Picture("tuned-against-default", caption, figures.bars(saved, label)))
    return section


def _trials(
    ledger: Ledger, study: Study, runs: pd.DataFrame, findings: Findings, space: Mapping[str, Any]
) -> Section:
    sql = (
        "SELECT label, trial, state, relative_cost FROM study_configurations WHERE study = ? ORDER BY "
        "position"
    )
    relative = "relative cost" if study.objective.positive else "relative distance"
    rows = [tuple(row) for row in ledger.rows(sql, study.id)]
    trials = pd.DataFrame(rows, columns=["configuration", "trial", "state", relative]).set_index(
        "configuration"
    )
    training = runs[runs["stage"] == "train"]
    trials = trials.astype({relative: float}).assign(runs=training.groupby("configuration").size())
    if study.objective.positive:
        default = training.loc[training["configuration"] == "default", "gap_pct"].mean()
        height, label, name = "estimated gap %", "estimated gap, %", "gap"
        trials[height] = trials[relative] * (100 + default) - 100
        meaning = (
            "A trial's gap is estimated from its cost relative to the default's on the pairs that it ran."
        )
    else:
        height = label = name = relative
        meaning = "A trial's distance from the best totals seen is given as a multiple of the default's."
    logs = {f"param.{key}": isinstance(span, dict) and span.get("log", False) for key, span in space.items()}
    logs = {column: log for column, log in logs.items() if column in runs}
    trials = trials.join(training.groupby("configuration")[list(logs)].first())

    section, marked = Section("Trials"), {"winner": findings.winner, "default": "default"}
    if len(placed := trials.dropna(subset=height)):
        figure = figures.scatters(placed, {"trial": False}, height, label, marked)
        figure.set_figwidth(figures.WIDTH)
        section.parts.append(Picture("progress", f"Progress. {meaning}", figure))
        figure = figures.scatters(placed, logs, height, label, marked)
        section.parts.append(Picture("parameters", f"Each parameter against the {name}.", figure))
    if findings.importances:
        caption = "How much each parameter sets the best trials apart (PED-ANOVA)."
        section.parts.append(
            Picture("importances", caption, figures.bars(findings.importances, "importance"))
        )
    table = (
        trials.sort_values(relative).drop(columns="trial").reset_index().astype(dict.fromkeys(logs, "string"))
    )
    names = {column: short for column in logs if (short := column.removeprefix("param.")) not in table}
    section.parts.append(Table("trials", "All trials.", table.rename(columns=names)))
    return section
