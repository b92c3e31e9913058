"""A report on the user's own problem: how far its totals can be trusted, and its further numbers."""

from collections.abc import Iterator

from srptw.errors import counted
from studies.reporting.additions import Additions, Material
from studies.reporting.parts import Part, Table
from tracking.ledger.baselines import BEST_KNOWN
from tracking.ledger.ledger import IMPOSSIBLE


class OwnAdditions(Additions):
    """The parts of a report on a problem that the toolkit cannot check by itself."""

    def warnings(self, material: Material) -> Iterator[str]:
        """Yield what was taken on trust, and which runs contradict a best-known value or the check."""
        runs, objective = material.comparison.runs, material.comparison.objective
        if len(impossible := runs[runs["error"].fillna("").str.startswith(IMPOSSIBLE)]):
            yield (
                f"Better than a proved best-known value: {counted(len(impossible), 'run')} of "
                f"{', '.join(impossible['configuration'].unique()[:10])}. "
                "The solver or that value is wrong, so "
                "these count as failed."
            )
        if not objective.checked:
            taken = (
                "Times were measured, but the solvers' answers were" if objective.timed else "The totals were"
            )
            yield f"{taken} taken on trust: no independent check has confirmed them."
        elif "metric.claimed" in runs and (count := int(runs["metric.claimed"].count())):
            yield (
                f"In {counted(count, 'run')} the solver claimed another total than the check found. "
                "The check counts."
            )
        if objective.timed and "metric.cut_off" in runs and (count := int(runs["metric.cut_off"].sum())):
            yield (
                "A total is a run's CPU time. The penalty stands in its place for "
                f"{counted(count, 'run')} cut off at the budget."
            )
        better = objective.sign * (runs["total"] - runs["baseline"]) < -1e-9 * runs["baseline"].abs()
        if len(beaten := runs.loc[better & (runs["baseline_kind"] == BEST_KNOWN), "instance"].unique()):
            yield (
                f"Runs beat the best-known value of {', '.join(beaten[:10]) or 'the instance'}, "
                "and so lie below 0."
            )

    def ranking(self, material: Material, shown: list[str], which: str) -> Iterator[Part]:
        """Yield the table of each configuration's further numbers."""
        comparison = material.comparison
        if metrics := [column for column in comparison.ranked if column.startswith("metric.")]:
            means = (
                comparison.ranked.groupby(["configuration", "base"])[metrics]
                .mean()
                .groupby("configuration")
                .mean()
            )
            table = means.loc[comparison.order].dropna(axis=1, how="all")
            caption = (
                "The further numbers: means over the runs that have them, "
                "first over seeds and then over instances."
            )
            yield Table("metrics", caption, table.reset_index())
