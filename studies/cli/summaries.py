"""What a study's command prints at its end."""

import logging
import shlex
from typing import TYPE_CHECKING

from srptw.errors import counted
from studies.analysis.caveats import caveats
from studies.api.sweep import SweepResult
from studies.cli.terminal import ROWS_SHOWN, print_frame, say
from tracking.ledger.aggregates import constraint_means, constraint_note, ranking, ruled_out
from tracking.ledger.frames import numeric_metrics, runs_frame
from tracking.ledger.goals import goal_values
from tracking.ledger.ledger import Ledger
from tracking.ledger.lookups import run_counts
from tracking.ledger.objective import Objective
from tracking.ledger.records import BY_CLASS, BY_RULE
from tracking.ledger.scores import (
    GAP,
    baseline_kinds,
    charges,
    disqualified,
    number_text,
    scored,
    solved_shares,
)
from tracking.ledger.tunings import stored_findings
from tracking.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd

    from studies.tuning.result import TuningResult

log = logging.getLogger("srptw")

METRICS_SHOWN, CLASSES_SHOWN = 4, 8


def sweep(result: SweepResult) -> None:
    """Print each configuration's means, the best first, and the counts of runs."""
    with Ledger(Workspace(result.workspace)) as ledger:
        study = ledger.study(result.name)
        runs = runs_frame(ledger, [study])
        _means(runs, study.objective)
        _classes_and_gains(runs, study.objective)
        for caveat in caveats(ledger, study, runs):
            log.warning(caveat)
        varies = bool(ledger.designs(study))
    parts = f"{result.executed:,} executed, {result.reused:,} reused, {result.failed:,} failed"
    say(f"{result.runs:,} runs: {parts}.")
    if varies:
        say(f"What each parameter does: srptw effects {shlex.quote(result.name)}")
    elif runs["configuration"].nunique() > 1:
        say(f"Which differences are real: srptw effects {shlex.quote(result.name)}")
    if result.report:
        say(f"Report: {result.report}")


def tuning(result: "TuningResult") -> None:
    """Print the verdict, the figures from training, and the winner as an entry for a sweep."""
    from studies.analysis.ablation import Ablation
    from studies.analysis.estimates import Estimates
    from studies.analysis.front import points_table
    from studies.analysis.portfolios import differing, parts_text
    from studies.analysis.training_text import importance_text, training_gain

    with Ledger(Workspace(result.workspace)) as ledger:
        study, findings = ledger.study(result.name), stored_findings(ledger, result.name)
        assert findings is not None
        gain = training_gain(findings, study.objective)
        runs, count = runs_frame(ledger, [study]) if result.test else None, run_counts(ledger, study)[1]
    say(findings.test["text"])
    if result.front:
        basis = "its values in the test" if result.test else "the model's estimates"
        say(f'\nThe front, with {basis}. A sweep takes a point with tuned = "NAME":\n')
        print_frame(points_table(result.front), digits=5)
    elif runs is not None and (test := result.test) and test.default_gap_pct is not None:
        totals = " against ".join(
            "none" if mean is None else number_text(mean) for mean in (test.tuned_total, test.default_total)
        )
        say(f"The mean totals are {totals}. {_baselines(runs[runs['stage'] == 'test'])}")
    for kind, verdict in ((BY_CLASS, result.class_test), (BY_RULE, result.rule_test)):
        if verdict:
            say(f"\n{verdict['text']}")
            if differing(parts := findings.portfolios[kind]["parts"]):
                say(
                    f"By {kind}: {parts_text(kind, parts)}. "
                    f'A sweep takes that with tuned = "{result.name}/{kind}".'
                )
    say("")
    spent = f"{counted(max(count, result.runs), 'run')} of {counted(result.trials, 'configuration')}"
    spent += f", together as long as {result.runs:,} full ones" * (count > result.runs)
    say(f"Training took {spent}." if result.front else f"In training ({spent}) the winner {gain}.")
    if result.learnt:
        say(result.learnt["text"])
    if findings.estimates and not result.front:
        say(Estimates.model_validate(findings.estimates).outlook(result.test.gain if result.test else None))
    if runs is not None and findings.ablation:
        say(Ablation(runs, findings.ablation, study.objective).answer())
    if result.importances:
        say(importance_text(findings))
    is_doubtful = result.test and result.test.keep_default and findings.winner != "default"
    if result.command_line is None:
        paste = "To try the winner all the same, paste" if is_doubtful else "Paste"
        say(f'\n{paste} this into a sweep, where tuned = "{result.name}" may replace its params:')
        say(f"\n{result.block}")
        if result.configurations_file:
            say(f"\nAs the solver's own parameter file: {result.configurations_file}")
    else:
        say(f"\nThe winner ({findings.winner}) as a command line:\n\n{result.command_line}")
        say(f"\nAs a configurationsFile: {result.configurations_file}")
    if result.report:
        say(f"\nReport: {result.report}")


def _classes_and_gains(runs: "pd.DataFrame", objective: Objective) -> None:
    """Print the scores in each class, and what the entries' tunings have gained."""
    if 1 < runs["class"].nunique() <= CLASSES_SHOWN:
        own, scale = scored(runs, objective)
        table = ranking(own, objective).head(ROWS_SHOWN).to_frame("all").rename_axis("configuration")[[]]
        for name, within in own.groupby("class", sort=False):
            table[f"in {name}"] = ranking(within, objective)
        say(f"\nThe {objective.average} {scale.heading} by class:\n")
        print_frame(table.reset_index(), digits=4)
    if runs["untuned"].notna().any():
        from studies.analysis.comparison import Comparison  # only such a sweep should wait for SciPy
        from studies.analysis.gains import gains_text, tuning_gains

        comparison = Comparison(runs, objective)
        say(f"\n{gains_text(comparison, tuning_gains(comparison))}")


def _baselines(runs: "pd.DataFrame") -> str:
    kinds = baseline_kinds(runs)
    return f"Baselines: {kinds}." + (
        " Best-seen is only the study's best run." if "best-seen" in kinds else ""
    )


def _means(runs: "pd.DataFrame", objective: Objective) -> None:
    runs, scale = scored(runs, objective)
    groups, score = runs.groupby("configuration", sort=False), "gap_pct" if scale == GAP else scale.heading
    table = groups.agg(runs=("status", "size"), failed=("status", lambda each: (each == "failed").sum()))
    if ((shares := solved_shares(runs, objective)) < 100).any():
        table = table.join(shares)
    score = score if objective.average == "mean" else f"{objective.average} {score}"
    table[score] = ranking(runs, objective)
    if runs["bound_gap_pct"].notna().all() and (runs["baseline_kind"] != "optimal").any():
        table["bound_gap_pct"] = groups["bound_gap_pct"].mean()
    metrics = numeric_metrics(runs).iloc[:, :METRICS_SHOWN]
    figures = runs[["total", *objective.parts]].join([metrics, runs["seconds"]])
    named = {*figures, *(name.removeprefix("metric.") for name in figures), *table}
    figures = figures.assign(**{g: goal_values(runs, g) for g in objective.goal_names if g not in named})
    means = figures.groupby([runs["configuration"], runs["base"]]).mean().groupby("configuration").mean()
    table = table.join(means.drop(disqualified(runs))).sort_values(score, kind="stable")
    limited = constraint_means(runs, objective) if objective.constraints else {}
    for column, text in zip(limited, objective.constraints, strict=True):
        table[text.rpartition(")")[0].strip() + ")"] = limited[column].map(number_text)
    table = table.drop(columns=[] if table["failed"].any() else "failed")
    print_frame(table.head(ROWS_SHOWN).reset_index(), whole_units=objective.judged.positive)
    if len(table) > ROWS_SHOWN:
        say(f"... and {len(table) - ROWS_SHOWN:,} more configurations")
    unit = f"; {objective.noun}s in {objective.unit}" if objective.unit else ""
    say(f"\nMeans over instances and seeds{unit}. {_baselines(runs)}")
    if len(ends := runs["termination"].value_counts().drop(["normal", "crash"], errors="ignore")):
        say(f"Runs that have not ended normally: {', '.join(f'{n:,} {kind}' for kind, n in ends.items())}.")
    if charged := charges(runs[~runs["configuration"].isin(disqualified(runs))], scale, objective):
        say(charged)
    if objective.average != "mean":
        say(
            f"The {score} is the {objective.average} over each instance's seeds, and then over the instances."
        )
    if note := constraint_note(runs, objective, is_ranked=not ruled_out(runs, objective)):
        say(note)
    if objective.goal_names[1:]:
        from studies.analysis.front import Front  # only such a sweep should wait for SciPy

        say(Front(runs, objective).answer())
    if scale.meaning:
        say(scale.meaning)
    elif zero := runs.loc[runs["baseline"] == 0, "instance"].nunique():
        say(f"A gap to a baseline of 0 is undefined, which concerns {zero} of the instances.")
