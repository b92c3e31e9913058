"""The tables of a paper's computational study: instances or classes by algorithms."""

from collections.abc import Iterator, Mapping

import pandas as pd

from studies.analysis.comparison import Comparison
from studies.analysis.statistics import FEWEST_UNITS, rounded
from studies.reporting.classes import MARKS, mark, with_whole
from studies.reporting.grid import BEST
from studies.reporting.parts import Table
from tracking.ledger.aggregates import FUNCTIONS
from tracking.ledger.records import NAMELESS
from tracking.ledger.scores import are_solved, solved_shares

MOST_TESTED = 60  # instances, for a test on each


class Results:
    """The usual measures of some of a comparison's configurations, which are `shown` in this order."""

    def __init__(self, comparison: Comparison, shown: list[str]) -> None:
        runs, objective = comparison.ranked, comparison.objective
        self._comparison, self._shown, self._runs = comparison, shown, runs[runs["configuration"].isin(shown)]
        self._totals = [f"{word} {objective.noun}" for word in ("best", "mean", "s.d.")]
        self._score, self._solved = comparison.scale.heading, str(solved_shares(runs, objective).name)
        measures = {
            **dict(
                zip(self._totals, (("total", how) for how in (objective.goal, "mean", "std")), strict=True)
            ),
            self._score: ("score", FUNCTIONS[comparison.average]),
            "seconds" + " " * (self._score == "seconds"): ("seconds", "mean"),
            self._solved: ("is_solved", "mean"),
        }
        marked = self._runs.assign(is_solved=100.0 * are_solved(self._runs, objective))
        figures = marked.groupby(["instance", "configuration"], sort=False).agg(**measures)
        self._figures = figures.dropna(axis=1, how="all")

    def _meaning(self) -> str:
        comparison, noun = self._comparison, self._comparison.objective.noun
        text = (
            f"The best and the mean {noun} over the seeds, its standard deviation, the {comparison.average} "
            f"{comparison.scale.name}, and the time of a run."
        )
        lacking = f" A run without a {noun} counts only in the {comparison.scale.name} and the time."
        return text + lacking * bool(self._runs["total"].isna().any())

    def by_class(self, classes: Mapping[str, Comparison]) -> Table:
        """Return the table with a row for each class and configuration, and last those for all instances."""
        rows, marks = list[dict[str, object]](), dict[tuple[int, int], str]()
        column = 1 + bool(classes) + self._figures.columns.get_loc(self._score)
        for name, own in with_whole(self._comparison, classes).items():
            means = self._means(own)
            for label in (label for label in self._shown if label in own.order):
                marks |= {(len(rows), column): found} if (found := mark(own, label)) else {}
                rows.append({"class": name, "configuration": label, **means.loc[label]})
        frame = pd.DataFrame(rows).drop(columns=[] if classes else "class")
        caption = (
            f"Results{' by class' * bool(classes)}, as means over the instances. {self._meaning()} {MARKS}"
        )
        return Table("results", caption, frame, marks=marks, measures=self._alike())

    def _alike(self) -> dict[str, str]:
        return dict.fromkeys(self._totals, self._totals[1]) if self._totals[1] in self._figures else {}

    def _means(self, comparison: Comparison) -> pd.DataFrame:
        """Average the measures over some instances. A mean that would leave one of those out is missing."""
        bases = comparison.ranked.drop_duplicates("instance").set_index("instance")["base"]
        own = self._figures.reset_index()
        units = own.assign(instance=own["instance"].map(bases)).groupby(["instance", "configuration"])
        means = units.mean(skipna=False).groupby("configuration").mean(skipna=False)
        return means.assign(**{self._score: comparison.means})

    def by_instance(self) -> Iterator[Table]:
        """Yield the table with a row for each instance, and a group of configurations for each measure."""
        if self._comparison.instances == [NAMELESS]:
            return
        figures, caption = self._figures, f"Results by instance. {self._meaning()}"
        if (figures[self._solved] == 100).all():
            figures = figures.drop(columns=self._solved)
            caption += f" All runs are {self._solved.removesuffix(' %')}."
        columns = pd.MultiIndex.from_product([figures.columns, self._shown])
        wide = figures.unstack("configuration").reindex(self._runs["instance"].unique(), columns=columns)
        tests, marks, first = (
            self._tests(),
            dict[tuple[int, int], str](),
            1 + columns.get_loc((self._score, self._shown[0])),
        )
        for row, (instance, scores) in enumerate(wide[self._score].iterrows()):
            test, values = tests.get(instance), rounded(scores)
            for column, (label, value) in enumerate(zip(self._shown, values, strict=True), first):
                found = (
                    mark(test, label)
                    if test and label in test.order
                    else BEST
                    if value == values.min()
                    else None
                )
                marks |= {(row, column): found} if found else {}
        wide.insert(0, ("", "instance"), wide.index)
        cause = "the seeds are too few" if len(wide) <= MOST_TESTED else f"there are over {MOST_TESTED}"
        caption += (
            f" {MARKS}" if tests else f" The best is in bold. Single instances get no test, as {cause}."
        )
        yield Table(
            "results-by-instance", caption, wide.reset_index(drop=True), marks=marks, measures=self._alike()
        )

    def _tests(self) -> dict[object, Comparison]:
        """Return the comparison over the seeds of each instance on which that can decide anything."""
        comparison, groups = self._comparison, self._runs.groupby("instance")
        if groups.ngroups > MOST_TESTED or comparison.ranked["seed"].nunique() < FEWEST_UNITS:
            return {}
        own = {name: comparison.of(runs) for name, runs in groups}
        return {
            name: each for name, each in own.items() if each.unit == "seed" and not any(each.undecidable())
        }
