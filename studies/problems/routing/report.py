"""What routing adds to a report: cost parts, the settings' savings, a plan, and the paper's tables."""

from collections.abc import Iterator

import pandas as pd

from srptw.parameters import shown
from srptw.routing.cost import PARTS
from srptw.routing.plots import plot_plan
from studies.analysis.comparison import Comparison
from studies.problems.routing.paper import paper_sections
from studies.problems.routing.plans import stored_instance, stored_plan, unpack_plan
from studies.reporting import figures
from studies.reporting.additions import LONGEST_ERROR, Additions, Material
from studies.reporting.parts import Part, Picture, Section, Table
from tracking.ledger.runs import run_details
from tracking.ledger.scores import baseline_kinds

DAYS_PICTURED = 3


class RoutingAdditions(Additions):
    """The parts of a report that only routing has."""

    own_evaluations = ("lns", "milp")  # they count something else than a costed individual

    def abridged(self, error: str) -> str:
        """Return the beginning of an error, which says what is wrong with a plan."""
        return error[:LONGEST_ERROR]

    def opening(self, material: Material) -> Iterator[Section]:
        """Yield the paper's tables, if the study asks for them."""
        if material.style == "paper":
            yield from paper_sections(material.ledger, material.comparison.runs)

    def ranking(self, material: Material, shown: list[str], which: str) -> Iterator[Part]:
        """Yield the picture of each configuration's cost parts, beside the baselines'."""
        ranked = material.comparison.ranked
        if ranked[list(PARTS)].isna().groupby(ranked["configuration"]).all().any(axis=None):
            return  # an import has only totals
        parts = (
            ranked.groupby(["configuration", "instance"])[list(PARTS)].mean().groupby("configuration").mean()
        )
        reference = pd.DataFrame([material.baselines[digest].metrics for digest in ranked["digest"].unique()])
        parts, beside = parts.loc[shown], ""
        if (reference := reference.reindex(columns=list(PARTS))).notna().all(axis=None):
            parts = pd.concat([reference.mean().to_frame("(baseline)").T, parts])
            beside = f", beside the baselines' ({baseline_kinds(ranked)})"
        caption = f"Where the cost arises: means over the instances{beside}.{which}"
        yield Picture("cost-parts", caption, figures.stacked_bars(parts, "won"))

    def effects(self, material: Material) -> Iterator[Section]:
        """Yield the section on what each of the study's settings saves."""
        return _settings(material.comparison)

    def closing(self, material: Material) -> Iterator[Section]:
        """Yield the picture of the first instance's baseline plan."""
        ledger, runs = material.ledger, material.comparison.runs
        if len(done := runs[runs["total"].notna()]):
            digest, name = done[["digest", "instance"]].iloc[0]
            kind, run = material.baselines[digest].kind, material.baselines[digest].run
            solution = run_details(ledger, run)["solution"] if run else None
            if not (solution or (material.baselines[digest].metrics and not run)):
                return  # the baseline is an imported total
            plan = unpack_plan(solution) if solution else stored_plan(ledger, digest)
            instance = stored_instance(ledger, digest).changed(name=name)
            figure = plot_plan(instance, plan, most_days=DAYS_PICTURED)
            picture = Picture("plan", f"The {kind} plan of the first instance.", figure)
            yield Section("A plan", [picture], folded=True)


def _settings(comparison: Comparison) -> Iterator[Section]:
    """Compare costs and not gaps, as each variant has a baseline of its own."""
    section = Section("Settings")
    runs = comparison.ranked[comparison.ranked["configuration"].isin(comparison.order[:1])]
    for column in (column for column in runs if column.startswith("setting.") and runs[column].nunique() > 1):
        name, best = column.removeprefix("setting."), comparison.order[0]
        costs = {
            title: runs.pivot_table(measure, "base", column).dropna()
            for title, measure in (("baseline", "baseline"), ("best configuration", "total"))
        }
        savings = {title: 100 * (1 - table.div(table.iloc[:, 0], axis=0)) for title, table in costs.items()}
        if costs["baseline"].empty:
            continue
        table = pd.DataFrame(
            {f"{title}: mean cost": cost.mean() for title, cost in costs.items()}
            | {f"{title}: saving %": saving.mean() for title, saving in savings.items()}
        )
        table.index = [shown(value).removesuffix(".0") for value in table.index.tolist()]
        against = f"against {name} = {table.index[0]}"
        caption = (
            f"What each value of {name} saves {against}, "
            f"for the baselines ({baseline_kinds(comparison.ranked)}) and for {best}."
        )
        figure = figures.effects({name: savings["baseline"]}, "saving, %")
        section.parts += [
            Table(f"setting-{name}", caption, table.rename_axis(name).reset_index()),
            Picture(f"setting-{name}", f"The baselines' mean saving {against}, with 95% intervals.", figure),
        ]
    if section.parts:
        yield section
