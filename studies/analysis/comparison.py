"""Which configuration is best, by how much, and how sure that is."""

import json
import math
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations, islice

import pandas as pd

from studies.analysis.statistics import FEWEST_UNITS, LEVEL, estimate, friedman, holm, p_text, paired
from tracking.ledger.frames import baseline_kinds, instance_gaps, unit_gaps

ALL_PAIRS_UP_TO = 16  # configurations; with more, only the best is set against each other one
OWN_EVALUATIONS = {"lns", "milp"}  # these count something else than a costed individual


class Comparison:
    """`gaps` has a row for each unit and a column for each ranked configuration, the best first.

    The unit is the instance, with its settings averaged as they are not independent. If there is only one
    instance, it is the seed.
    """

    def __init__(self, runs: pd.DataFrame) -> None:
        self.runs = runs
        by_instance = instance_gaps(runs)
        self.instances = list(by_instance.index)
        self.ranked = runs[
            runs["instance"].isin(self.instances) & runs["configuration"].isin(by_instance.columns)
        ]
        self.unit, self.gaps = "instance", unit_gaps(by_instance, runs)
        self.means = self.gaps.mean().sort_values(kind="stable")
        if len(self.gaps) == 1:
            by_seed = self.ranked.pivot_table("gap_pct", "seed", "configuration")
            # An algorithm without randomness has the same gap for every seed.
            by_seed = by_seed.dropna().reindex(columns=self.means.index).fillna(self.means)
            if len(by_seed) > 1:
                self.unit, self.gaps = "seed", by_seed
                self.means = by_seed.mean().sort_values(kind="stable")  # over the seeds that all have
        self.gaps = self.gaps[self.means.index]
        self.order = list(self.means.index)

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """Holm's correction is always for all pairs, as the best was chosen by looking at all."""
        count = len(self.order)
        tested = list(islice(combinations(self.order, 2), None if count <= ALL_PAIRS_UP_TO else count - 1))
        tests = [paired(self.gaps[one], self.gaps[other]) for one, other in tested]
        adjusted = holm([test.p for test in tests], math.comb(count, 2))
        rows = [
            (*pair, *test.difference, test.wins, test.ties, test.losses, test.p, p)
            for pair, test, p in zip(tested, tests, adjusted, strict=True)
        ]
        interval, counts = ["difference % points", "low %", "high %"], ["wins", "ties", "losses"]
        return pd.DataFrame(rows, columns=["one", "other", *interval, *counts, "p", "p Holm"])

    @property
    def units(self) -> str:
        count = len(self.gaps)
        return (
            f"{count} seeds of a single instance"
            if self.unit == "seed"
            else f"{count} instance{'s' * (count > 1)}"
        )

    def answer(self) -> str:
        if not self.order:
            return "No configuration can be ranked: none has a gap on a common instance without a failed run."
        best = self.order[0]
        mean = f"a mean gap of {self.means.iloc[0]:.2f}% to the baselines ({baseline_kinds(self.ranked)})"
        if len(self.order) == 1:
            _, low, high = estimate(self.gaps[best])
            interval = f"; 95% interval {low:.2f}% to {high:.2f}%" if len(self.gaps) > 1 else ""
            return f"{best} has {mean}, over {self.units}{interval}."
        top = self.pairs.iloc[0]
        second, difference, low, high = top[["other", "difference % points", "low %", "high %"]]
        if top["ties"] == len(self.gaps):
            return f"{best} and {second} are level at the top, with {mean}, over {self.units}."
        interval = f"95% interval {0 - high:.2f} to {0 - low:.2f}; " if len(self.gaps) > 1 else ""
        test = f"Wilcoxon {p_text(top['p Holm'])}{' after Holm' * (len(self.order) > 2)}, over {self.units}"
        own = self.pairs[self.pairs["one"] == best]
        unbeaten = own.loc[(own["p Holm"] >= LEVEL) | (own["wins"] <= own["losses"]), "other"].tolist()
        lead = "may be chance" if second in unbeaten else "is significant"
        doubt = f" It is not shown to beat {unbeaten[0]}." if unbeaten and second not in unbeaten else ""
        return (
            f"{best} {'comes first' if unbeaten else 'is best'}, with {mean}. "
            f"Its lead of {0 - difference:.2f} points over {second} {lead} ({interval}{test}).{doubt}"
        )

    def overall_test(self) -> str:
        if len(self.order) < 3 or len(self.gaps) < 2:
            return f"Wilcoxon's signed-rank test on the mean gaps, over {self.units}."
        statistic, p = friedman(self.gaps)
        verdict = "they differ" if p < LEVEL else "no difference is shown"
        return (
            f"Friedman's test on {len(self.order)} configurations over {self.units}: {verdict} (chi-square "
            f"{statistic:.1f}, {p_text(p)}). Pairs are compared by Wilcoxon's signed-rank test with Holm's "
            "correction."
        )

    def warnings(self) -> Iterator[str]:
        runs, pairs = self.runs, math.comb(len(self.order), 2)
        if len(failed := runs.loc[runs["status"] == "failed", "configuration"]):
            yield (
                f"{len(failed):,} runs failed. Their configurations are not ranked, as a mean over "
                f"the runs that are left would flatter them: {', '.join(failed.unique()[:10])}."
            )
        if self.order and (left_out := runs["instance"].nunique() - len(self.instances)):
            yield (
                f"{left_out} instances are not in the ranking: not every configuration has run on them, or "
                "their baseline is 0."
            )
        if pairs and pairs * 2.0 ** (1 - len(self.gaps)) >= LEVEL:
            needed = next(n for n in range(FEWEST_UNITS, 99) if pairs * 2.0 ** (1 - n) < LEVEL)
            yield (
                f"The sample cannot decide: with {self.units} no pair can reach the 5% level. That takes "
                f"{needed}."
            )
        if self.unit == "seed":
            yield (
                "There is a single instance, so the tests are over common seeds. "
                "They say nothing about other instances."
            )
        if (self.ranked["baseline_kind"] == "best-seen").any():
            yield (
                "A best-seen baseline is only the best of these very runs, so gaps to it understate the "
                "true ones."
            )
        yield from self._budget_warnings()

    def _budget_warnings(self) -> Iterator[str]:
        searches = self.ranked[(self.ranked["seed"].notna()) | (self.ranked["algorithm"] == "milp")]
        effort = searches.groupby("configuration")["evaluations"].mean()
        budgets, algorithms = searches["budget"].unique(), set(searches["algorithm"])
        if len(budgets) > 1:
            yield (
                "The budgets differ between configurations, so a better result may only have had more "
                "to spend."
            )
        elif len(effort) > 1 and list(json.loads(budgets[0])) != ["seconds"]:
            if len(algorithms) > 1 and algorithms & OWN_EVALUATIONS:
                yield (
                    "An evaluation of lns or milp is not one of the others, so the budgets differ. "
                    "Compare them by time."
                )
            elif effort.max() > 1.1 * effort.min():
                yield (
                    f"The budgets differ in effect: runs took from {effort.min():,.0f} to "
                    f"{effort.max():,.0f} evaluations on average."
                )
