"""The sections on a tuning: its winner, its progress, and what its parameters do."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from studies.analysis.ablation import Ablation
from studies.analysis.comparison import Comparison
from studies.analysis.estimates import Estimates
from studies.analysis.front import points_table
from studies.analysis.statistics import Estimate
from studies.analysis.training_text import budget_shares, importance_text, training_gain, training_runs
from studies.reporting import figures
from studies.reporting.canvas import WIDTH
from studies.reporting.parts import Code, Part, Picture, Section, Table
from studies.reporting.tuned import portfolio_section
from tracking.ledger import lookups
from tracking.ledger.aggregates import FUNCTIONS
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import NAMELESS, Findings
from tracking.ledger.tunings import stored_tuning

MOST_BARS = 40


def tuning_sections(
    ledger: Ledger, study: Study, runs: pd.DataFrame, test: Comparison | None
) -> Iterator[Section]:
    """Yield the sections on a finished tuning, from all its `runs` and the comparison in its `test`."""
    stored = stored_tuning(ledger, study.name)
    assert stored is not None and stored.findings is not None
    findings, runs = stored.findings, runs[runs["current"]]
    yield _winner(findings, study, training_runs(runs), test)
    yield from portfolio_section(study, runs, findings)
    if findings.learnt:
        yield _history(findings.learnt)
    if findings.ablation:
        yield _ablation(Ablation(runs, findings.ablation, study.objective))
    if findings.estimates and not findings.front:  # they speak of one goal
        yield from _estimates(
            Estimates.model_validate(findings.estimates), findings, study, is_tested=test is not None
        )
    yield _trials(ledger, study, runs, findings, stored.identity["space"])


def _history(learnt: Mapping[str, Any]) -> Section:
    caption = (
        "The agreement is the rank correlation between what a study led the model to expect and the new "
        "training runs. Earlier runs enter the model's estimates below, and never the test."
    )
    table = pd.DataFrame(learnt["sources"])
    return Section("What history has helped", [learnt["text"], Table("history", caption, table, digits=2)])


def _ablation(ablation: Ablation) -> Section:
    section = Section("Which changes matter", [ablation.answer()])
    if len(ablation.scores):
        caption = (
            "From the default to the winner, in the order that the model expects to gain most. Each row adds "
            f"to those above it. Gains are means with their 95% intervals over the {ablation.unit}s."
        )
        section.parts.append(Table("ablation", caption, ablation.table()))
    return section


def _estimates(
    estimates: Estimates, findings: Findings, study: Study, *, is_tested: bool
) -> Iterator[Section]:
    objective = study.objective.judged
    label = f"estimated {objective.noun}" + (f", {objective.unit}" if objective.unit else "")
    figure = figures.bands({"runs spent": estimates.progress}, label, estimates.default, {})
    figure.set_figwidth(WIDTH)
    caption = (
        f"The {objective.noun} of {estimates.run} in training, of whichever configuration led, "
        "with its 95% interval, by the model of all runs."
    )
    outlook = estimates.outlook(findings.test["gain"] if is_tested else None)
    yield Section("Would more runs help?", [outlook, Picture("expected", caption, figure)])
    section = Section("What each parameter does")
    section.parts += _importances(findings, "Each parameter's share in the model's estimates")
    if estimates.curves:
        caption = (
            "The model's estimate, with its 95% interval, as one of the winner's values varies. A parameter "
            "that does not apply to the winner is varied in the best trial that has it. Values at which runs "
            "tend to crash are left out."
        )
        if objective.timed:
            caption += " Slow runs are cut off, so a time well above the winner's is only a lower bound."
        figure = figures.bands(estimates.curves, label, estimates.default, findings.best)
        section.parts.append(Picture("curves", caption, figure))
    yield from [section] if section.parts else []


def _importances(findings: Findings, meaning: str) -> Iterator[Part]:
    shares, intervals = dict(list(findings.importances.items())[:MOST_BARS]), findings.importance_intervals
    if intervals:
        yield importance_text(findings)
        figure = figures.intervals(
            {n: Estimate(share, *intervals[n]) for n, share in shares.items()}, "importance"
        )
        caption = f"{meaning}, with its 95% interval. It holds for the region that the search has visited."
        yield Picture("importances", caption, figure)
    elif shares:
        yield Picture("importances", f"{meaning}.", figures.bars(shares, "importance"))


def _winner(findings: Findings, study: Study, spent: str, test: Comparison | None) -> Section:
    winner, gain = findings.winner, training_gain(findings, study.objective)
    section = Section("Winner", [f"In training, which took {spent}, the winner ({winner}) {gain}."])
    if findings.front:
        section.parts = [f"Training took {spent}. The winner ({winner}) is a compromise on the front."]
    section.parts += map(Code, filter(None, (findings.command_line, findings.block)))
    if findings.front:
        caption = "The points of the front. A sweep takes one with tuned = its name."
        section.parts.append(Table("front-points", caption, points_table(findings.front), digits=5))
    if test is None or findings.front:
        return section
    scale = test.scale
    scores = test.runs.pivot_table(
        "score", "base", "configuration", FUNCTIONS[test.average], sort=False
    ).drop(NAMELESS, errors="ignore")
    if (
        winner != "default"
        and {winner, "default"} <= set(scores)
        and len(scores)
        and findings.test["instances"]
    ):
        saved = (scores["default"] - scores[winner]).dropna().head(MOST_BARS).to_dict()
        label = scale.label(f"the default's {scale.name} minus the winner's")
        if scale.unit:
            label += " points"
        caption = "What the winner gains on each test instance."
        section.parts.append(Picture("tuned-against-default", caption, figures.bars(saved, label)))
    return section


def _trials(
    ledger: Ledger, study: Study, runs: pd.DataFrame, findings: Findings, space: Mapping[str, Any]
) -> Section:
    relative = "relative cost" if study.objective.judged.positive else "relative distance"
    rows = [tuple(row) for row in lookups.trials(ledger, study)]
    trials = pd.DataFrame(rows, columns=["configuration", "trial", "state", relative]).set_index(
        "configuration"
    )
    training = runs[runs["stage"] == "train"]
    trials = trials.astype({relative: float}).assign(runs=training.groupby("configuration").size())
    training = training[budget_shares(training) == 1]
    if study.objective.judged.positive:
        default = training.loc[training["configuration"] == "default", "gap_pct"].mean()
        if findings.estimates:  # the default may have had a single run, so all runs set the level
            default = (
                (100 + training["gap_pct"]) / training["configuration"].map(trials[relative])
            ).median() - 100
        height, label, name = "estimated gap %", "estimated gap, %", "gap"
        trials[height] = trials[relative] * (100 + default) - 100
        meaning = "A trial's gap is estimated from its cost relative to the default's" + (
            "." if findings.estimates else " on the pairs that it ran."
        )
    else:
        height = label = name = relative
        first = "the default" if "default" in trials.index else "trial 0"
        meaning = f"A trial's distance from the best seen is given as a multiple of {first}'s."
    if findings.estimates:
        meaning = f"These are the model's estimates. {meaning}"
    logs = {f"param.{key}": isinstance(span, dict) and span.get("log", False) for key, span in space.items()}
    logs = {column: log for column, log in logs.items() if column in runs}
    trials = trials.join(runs.groupby("configuration")[list(logs)].first())

    section, marked = Section("Trials"), {"winner": findings.winner}
    marked |= {"default": "default"} if "default" in trials.index else {}
    if len(placed := trials.dropna(subset=height)):
        figure = figures.scatters(placed, {"trial": False}, height, label, marked)
        figure.set_figwidth(WIDTH)
        section.parts.append(Picture("progress", f"Progress. {meaning}", figure))
        if not findings.estimates:
            figure = figures.scatters(placed, logs, height, label, marked)
            section.parts.append(Picture("parameters", f"Each parameter against the {name}.", figure))
    if not findings.estimates:
        section.parts += _importances(findings, "How much each parameter sets the trials apart")
    table = (
        trials.sort_values(relative).drop(columns="trial").reset_index().astype(dict.fromkeys(logs, "string"))
    )
    names = {column: short for column in logs if (short := column.removeprefix("param.")) not in table}
    section.parts.append(Table("trials", "All trials.", table.rename(columns=names)))
    return section
