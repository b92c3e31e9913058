"""A report on the user's own problem: how far its totals can be trusted, and its further numbers."""

from collections.abc import Iterator

import pandas as pd

from srptw.errors import counted
from studies.analysis.comparison import Comparison
from studies.problems.own.answers import OTHER_TOTAL
from studies.reporting.additions import Additions, Material
from studies.reporting.parts import Part, Table
from tracking.ledger.contradictions import are_contradicted
from tracking.ledger.frames import numeric_metrics
from tracking.ledger.scores import GAP

MOST_TEXTS = 10  # that a metric may take, to be counted
MOST_WEIGHT = 0.75  # of one instance in the means


class OwnAdditions(Additions):
    """The parts of a report on a problem that the toolkit cannot check by itself."""

    def warnings(self, material: Material) -> Iterator[str]:
        """Yield what was taken on trust, and which runs contradict a best-known value or the check."""
        runs, objective = material.comparison.runs, material.comparison.objective
        is_measured = objective.timed and objective.problem == "own"  # a runner states its times itself
        if len(
            impossible := material.runs[material.runs["is_impossible"] & ~are_contradicted(material.runs)]
        ):
            yield (
                f"Better than a proved best-known value: {counted(len(impossible), 'run')} of "
                f"{_some(impossible['configuration'])}. The solver or that value is wrong, so these count as "
                "failed."
            )
        if len(trusted := runs.loc[~runs["checked"], "configuration"]):
            taken = "Times were measured, but the solvers' answers" if is_measured else "The totals"
            which = f" of {_some(trusted)}" if len(trusted) < len(runs) else ""
            yield f"{taken}{which} were taken on trust: no independent check has confirmed them."
        if count := int(runs["note"].fillna("").str.contains(OTHER_TOTAL, regex=False).sum()):
            yield (
                f"In {counted(count, 'run')} the solver claimed another total than the check found. "
                "The check counts."
            )
        if objective.timed and "metric.cut_off" in runs and (count := int(runs["metric.cut_off"].sum())):
            yield (
                f"A total is a run's {'CPU ' if is_measured else ''}time. "
                "The penalty stands in its place for "
                f"{counted(count, 'run')} cut off at the budget"
                + (" or at a tuning's cap" if "metric.cap" in runs and runs["metric.cap"].any() else "")
                + (", or unsolved otherwise." if count > (runs["termination"] == "timeout").sum() else ".")
            )
        if len(refuted := material.runs[material.runs["is_refuted"]]):
            yield (
                f"{counted(len(refuted), 'run')} of {_some(refuted['configuration'])} ended as infeasible "
                f"on an instance that the same algorithm has solved: {_some(refuted['instance'])}. "
                "They count as unsolved."
            )
        better = objective.sign * (runs["total"] - runs["baseline"]) < -material.margins()
        if better.any():
            beaten = _some(runs.loc[better, "instance"]) or "the instance"
            yield f"Runs beat the best-known value of {beaten}, and so lie below 0."
        yield from _outweighing(material.comparison)

    def ranking(self, material: Material, shown: list[str], which: str) -> Iterator[Part]:
        """Yield the tables of each configuration's further numbers and texts."""
        comparison, ranked = material.comparison, material.comparison.ranked
        if len((numbers := numeric_metrics(ranked)).columns):
            by_instance = numbers.groupby([ranked["configuration"], ranked["base"]]).mean()
            means = by_instance.groupby("configuration").mean()
            table = means.loc[comparison.order].dropna(axis=1, how="all")
            caption = (
                "The further numbers: means over the runs that have them, "
                "first over seeds and then over instances."
            )
            yield Table("metrics", caption, table.reset_index())
        mixed = [name for name in ranked if name.startswith("metric.") and ranked[name].dtype == object]
        texts = ranked[["configuration", *mixed]].melt("configuration", var_name="metric", value_name="text")
        texts = texts[texts["text"].map(type).eq(str)]
        if len(texts := texts[texts.groupby("metric")["text"].transform("nunique") <= MOST_TEXTS]):
            counts = texts.groupby(["configuration", "metric", "text"], sort=False).size()
            yield Table("texts", "How often each text was given.", counts.reset_index(name="runs"))


def _some(names: pd.Series) -> str:
    return ", ".join(names.unique()[:10])


def _outweighing(comparison: Comparison) -> Iterator[str]:
    """Yield a warning if one instance decides the mean gaps, as one with a baseline near 0 does."""
    sizes = comparison.scores.abs().sum(axis=1)
    if comparison.scale != GAP or comparison.unit != "instance" or len(sizes) < 4:
        return
    if sizes.max() > MOST_WEIGHT * sizes.sum():
        yield (
            f"{sizes.idxmax()} alone makes {sizes.max() / sizes.sum():.0%} of the mean gaps, and so decides "
            "their order. The wins and losses count each instance alike."
        )
