"""The sections on a tuning: its winner, its progress, and what its parameters do."""

import json
from collections.abc import Iterator

import pandas as pd

from studies.reporting import figures
from studies.reporting.parts import Code, Picture, Section, Table
from tracking.ledger.ledger import Ledger, Study


def tuning_sections(ledger: Ledger, study: Study, runs: pd.DataFrame) -> Iterator[Section]:
    notes = study.notes
    spent, winner = int((runs["stage"] != "test").sum()), notes["winner"]
    gain = (
        f"In training, which took {spent:,} runs, the winner ({winner}) cost "
        f"{notes['training_gain_pct']:.2f}% less than the default."
    )
    section = Section("Winner", [gain, Code(notes["block"])])
    tested = runs[runs["stage"] == "test"].pivot_table("gap_pct", "instance", "configuration", sort=False)
    if winner != "default" and {winner, "default"} <= set(tested) and notes["test"]["instances"]:
        saved = (tested["default"] - tested[winner]).dropna().to_dict()
        figure = figures.bars(
            dict(list(saved.items())[:40]), "the default's gap minus the winner's, % points"
        )
        section.parts.append(
            Picture("tuned-against-default", "What the winner gains on each unseen instance.", figure)
        )
    yield section

    trials, space = _trials(ledger, study, runs), notes["identity"]["space"]
    scored, marked = trials.dropna(subset="estimated gap %"), {"winner": winner, "default": "default"}
    section = Section("Trials")
    if len(scored):
        figure = figures.scatters(scored, {"trial": False}, "estimated gap %", "estimated gap, %", marked)
        figure.set_figwidth(figures.WIDTH)
        caption = (
            "Progress. A trial's gap is estimated from its cost relative to the default's on the pairs "
            "that it ran."
        )
        section.parts.append(Picture("progress", caption, figure))
        logs = {f"param.{name}": isinstance(span, dict) and span["log"] for name, span in space.items()}
        logs = {column: log for column, log in logs.items() if column in scored}
        figure = figures.scatters(scored, logs, "estimated gap %", "estimated gap, %", marked)
        section.parts.append(Picture("parameters", "Each parameter against the gap.", figure))
    if notes["importances"]:
        figure = figures.bars(notes["importances"], "importance")
        section.parts.append(
            Picture("importances", "How much each parameter sets the best trials apart (PED-ANOVA).", figure)
        )
    table = trials.sort_values("relative cost").drop(columns="trial").reset_index()
    table = table.astype({column: "string" for column in table if column.startswith("param.")})
    section.parts.append(
        Table("trials", "All trials.", table.rename(columns=lambda c: c.removeprefix("param.")))
    )
    yield section


def _trials(ledger: Ledger, study: Study, runs: pd.DataFrame) -> pd.DataFrame:
    rows = ledger.rows(
        "SELECT label, notes FROM study_configurations WHERE study = ? ORDER BY position", study.id
    )
    trials = pd.DataFrame.from_dict({label: json.loads(notes) for label, notes in rows}, orient="index")
    trials = trials.rename(columns={"number": "trial", "relative_cost": "relative cost"}).rename_axis(
        "configuration"
    )
    training = runs[runs["stage"] == "train"].groupby("configuration")
    default = runs.loc[(runs["stage"] == "train") & (runs["configuration"] == "default"), "gap_pct"].mean()
    tuned = [column for name in study.notes["identity"]["space"] if (column := f"param.{name}") in runs]
    estimates = {"runs": training.size(), "estimated gap %": trials["relative cost"] * (100 + default) - 100}
    return trials.assign(**estimates).join(training[tuned].first())
