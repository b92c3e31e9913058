"""What a study's command prints at its end."""

from collections import Counter
from typing import TYPE_CHECKING

from srptw.cost import PARTS
from srptw.errors import counted
from studies.api.sweep import PendingRuns, SweepResult
from studies.cli.terminal import print_frame, print_json, say
from studies.definitions.sweep import Sweep
from tracking.ledger.frames import baseline_kinds, mean_gaps, runs_frame
from tracking.ledger.ledger import Ledger
from tracking.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd

    from studies.tuning.result import TuningResult

ROWS_SHOWN = 25


def sweep(result: SweepResult) -> None:
    with Ledger(Workspace(result.workspace)) as ledger:
        _means(runs_frame(ledger, [ledger.study(result.name)]))
    parts = f"{result.executed:,} executed, {result.reused:,} reused, {result.failed:,} failed"
    say(f"{result.runs:,} runs: {parts}.")
    if result.report:
        say(f"Report: {result.report}")


def tuning(result: "TuningResult") -> None:
    say(f"{result.test.text}\n")
    spent = f"{result.runs:,} runs of {result.trials:,} configurations"
    say(f"In training ({spent}) the winner cost {result.training_gain_pct:.2f}% less than the default.")
    if result.importances:
        say("Importance: " + ", ".join(f"{name} {share:.0%}" for name, share in result.importances.items()))
    say(f'\nPaste this into a sweep, or write tuned = "{result.name}" for params:\n\n{result.block}')
    if result.report:
        say(f"\nReport: {result.report}")


def _means(runs: "pd.DataFrame") -> None:
    groups = runs.groupby("configuration", sort=False)
    table = groups.agg(runs=("status", "size"), failed=("error", "count")).assign(gap_pct=mean_gaps(runs))
    if runs["bound_gap_pct"].notna().all() and (runs["baseline_kind"] != "optimal").any():
        table["bound_gap_pct"] = groups["bound_gap_pct"].mean()
    table = table.join(groups[["total", *PARTS, "seconds"]].mean().where(table["failed"] == 0, axis=0))
    table = table.sort_values("gap_pct", kind="stable")
    print_frame(table.drop(columns=[] if table["failed"].any() else "failed").head(ROWS_SHOWN).reset_index())
    if len(table) > ROWS_SHOWN:
        say(f"... and {len(table) - ROWS_SHOWN:,} more configurations")
    say(f"\nMeans over instances and seeds; costs in won. Baselines: {baseline_kinds(runs)}.")
    if zero := runs.loc[runs["baseline"] == 0, "instance"].nunique():
        say(f"A gap to a baseline of 0 is undefined, which concerns {zero} of the instances.")


def rehearsal(planned: Sweep, cells: list[PendingRuns], as_json: bool) -> None:
    import pandas as pd

    missing: Counter[str] = Counter()
    for cell in cells:
        missing[cell.configuration.key] += len(cell.seeds)
    if as_json:
        counts = {"runs": planned.size, "executed": 0, "reused": planned.size - missing.total(), "failed": 0}
        return print_json(counts | {"missing": missing.total()})
    rows = [
        (e.label, len(planned.variants) * len(planned.seeds(e.configuration)), missing[e.configuration.key])
        for e in planned.entrants
    ]
    print_frame(pd.DataFrame(rows, columns=["configuration", "runs", "to_do"]))
    names = [variant.instance.name for variant in planned.variants]
    listed = ", ".join(names[:ROWS_SHOWN]) + (", ..." if len(names) > ROWS_SHOWN else "")
    say(f"\n{counted(len(names), 'instance')}: {listed}")
    return say(f"{planned.size:,} runs, of which {missing.total():,} would run now.")
