"""The section on what each parameter of a design does."""

from collections.abc import Iterator

import pandas as pd

from studies.analysis.effects import DesignEffects
from studies.analysis.factorial import FactorialEffects
from studies.reporting import design_figures, figures
from studies.reporting.parts import Part, Picture, Section, Table

MOST_PICTURED = 6  # designs
MOST_PANELS = 12  # parameters
MOST_INTERACTIONS = 3


def section(design: DesignEffects, number: int) -> Section:
    """Return the section on the study's design with this number."""
    experiment = design.experiment
    opening = f"{design.design}."
    if not experiment.layout.is_about_effects:
        opening += f" {design.answer()}"
    parts: list[Part] = [opening, *design.notes()]
    details = Section("Tables and further figures", folded=True)
    if number <= MOST_PICTURED:
        for picture, is_detail in _pictures(design, number):
            (details.parts if is_detail else parts).append(picture)
    if isinstance(design, FactorialEffects) and len(design.anova):
        parts += [_anova(design, number), *_best_levels(design, number)]
    details.parts += _tables(design, number)
    return Section(f"Parameters of {experiment.name}", parts + [details] * bool(details.parts))


def _pictures(design: DesignEffects, number: int) -> Iterator[tuple[Picture, bool]]:
    """Yield each picture, and whether it is a detail."""
    experiment, ranked = design.experiment, design.ranked[:MOST_PANELS]
    comparison, fills_space = experiment.comparison, experiment.layout.fills_space
    label = comparison.scale.label(f"mean {comparison.scale.name}")
    factors = experiment.factors.varied if experiment.factors else []
    logs = [factor.name for factor in factors if factor.log]
    which = f" The first {MOST_PANELS} of {len(design.ranked)}." if ranked != design.ranked else ""
    over = "from the surrogate" if fills_space else f"over {comparison.units}"
    intervals = f", with 95% intervals {over}" if design.main["low"].notna().any() else ""
    if len(ranked) > 1:
        caption = f"Each parameter's share of the variance between the configurations{intervals}.{which}"
        figure = design_figures.indices(design.indices.head(len(ranked)))
        yield Picture(f"indices-{number}", caption, figure), not fills_space
    if ranked:
        curves = [factor.name for factor in factors if not factor.count]
        figure = design_figures.main_effects(
            design.main[design.main["parameter"].isin(ranked)], label, curves, logs
        )
        caption = (
            f"Each parameter's main effect, averaged over the others{intervals}. Lower is better.{which}"
        )
        yield Picture(f"effects-{number}", caption, figure), False
    if len(ranked) > 1:
        across, down = ranked[:2]
        caption = f"The two parameters that matter most, {across} and {down}, averaged over the others."
        figure = figures.heat_map(design.map(across, down), (across, down), label)
        yield Picture(f"map-{number}", caption, figure), not fills_space
    if isinstance(design, FactorialEffects):
        yield from _factorial_pictures(design, number, label)
    if len(names := ranked if len(ranked) > 1 else list(experiment.levels)[:MOST_PANELS]) > 1:
        values = experiment.values[names]
        figure = design_figures.parallel_coordinates(
            values, pd.Series(experiment.scores.mean(axis=0)), label, logs
        )
        caption = "Parallel coordinates: a line for each configuration, and the darker, the better."
        if len(values) > design_figures.MOST_LINES:
            caption += f" An even sample of {design_figures.MOST_LINES}."
        yield Picture(f"parallel-{number}", caption, figure), bool(ranked)


def _factorial_pictures(design: FactorialEffects, number: int, label: str) -> Iterator[tuple[Picture, bool]]:
    if len(table := design.interactions):
        sources = table["parameter"] + " x " + table["other"]
        largest = design.anova[design.anova["source"].isin(sources)].nlargest(MOST_INTERACTIONS, "sum_sq")
        figure = design_figures.interactions(table[sources.isin(largest["source"])], label)
        caption = "The largest two-way interactions. Without one, the lines of a panel would be parallel."
        is_shown = any(len(term) == 2 for term in design.significant)
        yield Picture(f"interactions-{number}", caption, figure), not is_shown
    if len(ratios := design.signal_to_noise):
        table = ratios[ratios["rank"] <= MOST_PANELS].rename(columns={"decibels": "mean"})
        figure = design_figures.main_effects(table, "signal-to-noise ratio, dB")
        caption = "Taguchi's signal-to-noise ratio at each level. Higher is better."
        yield Picture(f"signal-to-noise-{number}", caption, figure), True


def _anova(design: FactorialEffects, number: int) -> Table:
    comparison, table = design.experiment.comparison, design.anova
    caption = f"{design.experiment.name}: analysis of variance (type II) of the {comparison.scale.name}."
    if len(design.experiment.scores) > 1:
        caption += (
            f" F and p take an effect to be the same for every {comparison.unit}. Those marked across test "
            f"it against how it varies between {comparison.unit}s. An effect is shown if that test holds "
            "after Holm's correction, but doubtful if interactions could pass for it."
        )
    return Table.of_analysis(f"anova-{number}", caption, table.dropna(axis=1, how="all"))


def _best_levels(design: FactorialEffects, number: int) -> Iterator[Table]:
    if design.best and len(design.best.levels) > 1:
        caption = (
            f"{design.experiment.name}: each parameter's share of the variance, whether it is shown to have "
            f"an effect, and its best level. {design.best.status}"
        )
        names, tests = design.best_levels["parameter"], design.anova.set_index("source")["p_holm"]
        table = design.best_levels.assign(
            first_pct=100 * names.map(design.indices.set_index("parameter")["first"]), p_holm=names.map(tests)
        )
        table = table[["parameter", "first_pct", "p_holm", "effect", "level", "mean"]].dropna(
            axis=1, how="all"
        )
        yield Table.of_analysis(
            f"best-levels-{number}", caption, table.rename(columns={"level": "best_level"})
        )


def _tables(design: DesignEffects, number: int) -> Iterator[Table]:
    name, score = design.experiment.name, design.experiment.comparison.scale.heading
    fit = "" if design.fit is None else f" The surrogate's cross-validated R² is {design.fit:.2f}."
    formula = design.ratio_formula if isinstance(design, FactorialEffects) else ""
    for file, frame, caption in (
        (
            "indices",
            design.indices.dropna(subset="total").round(4),
            f"shares of the variance, with 95% intervals.{fit}",
        ),
        ("effects", design.main, f"the mean {score} at each level, and its effect with a 95% interval."),
        ("interactions", design.interactions, f"the mean {score} at each pair of levels."),
        (
            "signal-to-noise",
            design.signal_to_noise,
            f"signal-to-noise ratios. {formula} Delta is their range.",
        ),
    ):
        if len(frame):
            yield Table.of_analysis(f"{file}-{number}", f"{name}: {caption}", frame.dropna(axis=1, how="all"))
