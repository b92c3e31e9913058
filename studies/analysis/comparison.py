"""Which configuration is best, by how much, and how sure that is."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import combinations, islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from srptw.errors import counted, first_few
from studies.analysis.luck import SharedSeeds
from studies.analysis.statistics import (
    FEWEST_UNITS,
    LEVEL,
    Estimate,
    Paired,
    aggregated,
    friedman,
    holm,
    p_text,
    paired,
    rounded,
    sign_flips,
    superiority,
)
from tracking.ledger.aggregates import constraint_note, instance_scores, overall, ruled_out, unit_scores
from tracking.ledger.objective import Objective
from tracking.ledger.records import NAMELESS
from tracking.ledger.scores import (
    DISTANCE,
    Scale,
    baseline_kinds,
    charges,
    disqualified,
    number_text,
    scored,
)

ALL_PAIRS_UP_TO = 16  # configurations; with more, only the best is set against each other one
FEW_SEEDS = 4  # below it, the t value of the seeds is twice that of many instances


class Comparison:
    """The configurations of some runs, ranked and tested against each other.

    The unit is the instance, with its variants averaged as they are not independent. If there is only one
    instance, it is the seed. Where instances share their seeds, all tests and intervals allow for that.

    Args:
        runs: A row for each run.
        objective: What their totals mean.
        own_evaluations: The algorithms whose evaluations are not comparable with those of others.
        ranks_all: Whether those that break a constraint are ranked too.
        scale: That of the runs' scores, if they have them already.

    Attributes:
        runs: All runs, each with its `score` on the `scale`.
        average: The word for how scores are aggregated, as `means` are.
        ruled_out: The configurations that are not ranked, as they break a constraint.
        ranked: The runs of the ranked configurations on the `instances` that they share.
        scores: A row for each unit, and a column for each ranked configuration, in the `order` of `means`.
        luck: Gives the luck in some of those columns, by their names.
    """

    def __init__(
        self,
        runs: pd.DataFrame,
        objective: Objective,
        own_evaluations: Sequence[str] = (),
        *,
        ranks_all: bool = False,
        scale: Scale | None = None,
    ) -> None:
        self.objective, self.own_evaluations = objective, own_evaluations
        runs, self.scale = (runs, scale) if scale else scored(runs, objective)
        self.average = average = objective.average
        self.ruled_out = [] if ranks_all else ruled_out(runs, objective)
        by_instance = instance_scores(runs[~runs["configuration"].isin(self.ruled_out)], average)
        self.runs, self.instances = runs, list(by_instance.index)
        self.ranked = runs[
            runs["instance"].isin(self.instances) & runs["configuration"].isin(by_instance.columns)
        ]
        self.unit, self.scores = "instance", unit_scores(by_instance, runs, average)
        self.means = overall(self.scores, average)
        if len(self.scores) == 1:
            by_seed = self.ranked.pivot_table("score", "seed", "configuration")
            # An algorithm without randomness has the same score for every seed.
            by_seed = by_seed.dropna().reindex(columns=self.means.index).fillna(self.means)
            if len(by_seed) > 1:
                self.unit, self.scores = "seed", by_seed
                self.means = overall(by_seed, average)  # over the seeds that all have
        self.scores = self.scores[self.means.index]
        self.order = list(self.means.index)
        units = list(self.scores.index) if self.unit == "instance" else []
        self.luck = SharedSeeds(self.ranked, units, average).luck

    def of(self, runs: pd.DataFrame) -> "Comparison":
        """Return the comparison of some of its ranked runs, on the same scale."""
        return Comparison(runs, self.objective, self.own_evaluations, ranks_all=True, scale=self.scale)

    @cached_property
    def best(self) -> list[str]:
        """The first configuration, and any with the same score."""
        scores = rounded(self.means)
        return [name for name, score in zip(self.order, scores, strict=True) if score == scores[0]]

    @cached_property
    def beaten(self) -> list[str]:
        """The configurations that the first is shown to beat."""
        if len(self.order) < 2:
            return []
        adjusted = zip(self.tests.items(), self._adjusted, strict=True)
        return [b for ((a, b), test), p in adjusted if a == self.order[0] and p < LEVEL and test.favours]

    @cached_property
    def _adjusted(self) -> list[float]:
        """Each test's p after Holm's correction for all pairs, as all were looked at for the best."""
        return holm([test.p for test in self.tests.values()], math.comb(len(self.order), 2))

    def estimate(self, name: str) -> Estimate:
        """Return a ranked configuration's score, with its interval if it is a mean."""
        return aggregated(self.scores[name], self.average, self.luck([name]))

    @cached_property
    def tests(self) -> dict[tuple[str, str], Paired]:
        """The test of each pair, in which the first has the better mean."""
        count = len(self.order)
        tested = islice(combinations(self.order, 2), None if count <= ALL_PAIRS_UP_TO else count - 1)
        return {
            pair: paired(self.scores[pair[0]], self.scores[pair[1]], self.luck(pair), self.average)
            for pair in tested
        }

    def lead(self, one: str, other: str) -> tuple[Paired, float, bool]:
        """Return a pair's test, the p that decides in a tuning's verdict, and whether `one` leads."""
        scores, luck = (self.scores[one], self.scores[other]), self.luck([one, other])
        test = paired(*scores, luck, self.average)
        if self.average == "mean":
            return test, sign_flips(*scores, luck), bool(test.difference.mean < 0)
        return test, test.p, test.favours > 0

    @cached_property
    def mean_totals(self) -> pd.Series:
        """Each ranked configuration's mean total over the units, without the runs that have none."""
        if self.unit == "seed":
            common = self.ranked[self.ranked["seed"].isin(self.scores.index) | self.ranked["seed"].isna()]
            return common.groupby("configuration")["total"].mean()
        totals = self.ranked.pivot_table("total", "instance", "configuration", dropna=False)
        return unit_scores(totals, self.runs).mean()

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """The `tests` as a table."""
        rows = [
            (*pair, *t.difference, t.wins, t.ties, t.losses, t.p, p, t.r, self._a12(*pair), t.p_given_seeds)
            for (pair, t), p in zip(self.tests.items(), self._adjusted, strict=True)
        ]
        interval = (
            ["difference % points", "low %", "high %"] if self.scale.unit else ["difference", "low", "high"]
        )
        figures = ["wins", "ties", "losses", "p", "p Holm", "r", "A12", "p given seeds"]
        return pd.DataFrame(rows, columns=["one", "other", *interval, *figures])

    def _a12(self, one: str, other: str) -> float:
        return superiority(self.by_seed[one], self.by_seed[other])

    @cached_property
    def by_seed(self) -> dict[str, NDArray[np.float64]]:
        """Each ranked configuration's scores, with a row for each instance and a column for each run."""
        runs = self.ranked
        if self.unit == "seed":
            return {
                name: column[None]
                for name, column in zip(self.order, self.scores.to_numpy(float).T, strict=True)
            }
        rows, scores = pd.Index(self.instances).get_indexer(runs["instance"]), runs["score"].to_numpy(float)
        columns, tables = runs.groupby(["configuration", "instance"]).cumcount().to_numpy(), {}
        for name, own in runs.groupby("configuration").indices.items():
            tables[name] = np.full((len(self.instances), columns[own].max() + 1), np.nan)
            tables[name][rows[own], columns[own]] = scores[own]
        return tables

    @property
    def units(self) -> str:
        """What the tests are over, in words."""
        if self.unit == "instance":
            return counted(len(self.scores), "instance")
        return f"{len(self.scores)} seeds" + (" of a single instance" if self.instances != [NAMELESS] else "")

    def answer(self) -> str:
        """Return the sentences that say which configuration is best, and how sure that is."""
        scale = self.scale
        number: Callable[[float], str] = scale.number
        if not self.order:
            return (
                f"No configuration can be ranked: none has a {scale.name} on a common instance without too "
                "many failed runs."
            )
        best, score = self.order[0], f"{number(self.means.iloc[0])}{scale.unit}"
        mean = f"a {self.average} {scale.name} of {score} {scale.against}".rstrip()
        mean += f" ({baseline_kinds(self.ranked)})" if scale.has_baselines else ""
        if scale == DISTANCE and self.average == "mean":
            total = f"{number_text(self.mean_totals[best])} {self.objective.unit}".strip()
            is_whole = self.ranked.loc[self.ranked["configuration"] == best, "total"].notna().all()
            mean = f"a mean total of {total} and {mean}" if is_whole else mean
        if len(self.order) == 1:
            _, low, high = self.estimate(best)
            interval = f"; 95% interval {number(low)}{scale.unit} to {number(high)}{scale.unit}"
            return f"{best} has {mean}, over {self.units}{'' if math.isnan(low) else interval}."
        second = self.order[1]
        if self.tests[best, second].ties == len(self.scores):
            return f"{best} and {second} are level at the top, with {mean}, over {self.units}."
        adjusted = self.pairs[self.pairs["one"] == best].set_index("other")["p Holm"]
        unbeaten = [name for name in self.order[1:] if name not in self.beaten]
        doubt = f" It is not shown to beat {unbeaten[0]}." if unbeaten and second not in unbeaten else ""
        lead = self._lead(adjusted[second], is_shown=second not in unbeaten)
        return f"{best} {'comes first' if unbeaten else 'is best'}, with {mean}. {lead}{doubt}"

    def _lead(self, p: float, *, is_shown: bool) -> str:
        """Return the sentence on the lead of the first configuration over the second."""
        best, second = self.order[:2]
        test = self.tests[best, second]
        difference, low, high = test.difference
        number: Callable[[float], str] = self.scale.number
        if not self.objective.positive and float(f"{difference:.2f}") == 0:  # too small for two decimals
            number = number_text
        lead = f"Its lead of {number(0 - difference)}{' points' if self.scale.unit else ''} over {second}"
        split = (
            f" The {self.average} and the ranks disagree: by rank, {second} does better "
            f"(it wins on {test.losses} of {self.units})."
            if test.is_split
            else ""
        )
        if math.isnan(p):
            return f"{lead} may be luck with the one seed that the instances share.{split}"
        interval = "" if math.isnan(low) else f"95% interval {number(0 - high)} to {number(0 - low)}; "
        evidence = test.evidence(p, "Holm" if len(self.order) > 2 else "")
        standing = "is significant" if is_shown else "may be chance"
        return f"{lead} {standing} ({interval}{evidence}, over {self.units}).{split}"

    def overall_test(self) -> str:
        """Return the sentences on which tests were made, with Friedman's result if there is one."""
        luck = self.luck(self.order)
        allowance = " Tests and intervals allow for luck with the seeds that the instances share."
        allowance = allowance if luck.seeds else ""
        if len(self.order) < 3 or len(self.scores) < 2 or luck.is_unknown:
            scores = f"{self.average} {self.scale.plural}"
            return f"Wilcoxon's signed-rank test on the {scores}, over {self.units}.{allowance}"
        statistic, p = friedman(self.scores, luck)
        agreement = statistic / (len(self.scores) * (len(self.order) - 1))
        verdict = "they differ" if p < LEVEL else "no difference is shown"
        return (
            f"Friedman's test on {len(self.order)} configurations over {self.units}: {verdict} (chi-square "
            f"{statistic:.1f}, {p_text(p)}, Kendall's W {agreement:.2f}). Pairs are compared by Wilcoxon's "
            f"signed-rank test with Holm's correction.{allowance}"
        )

    def warnings(self) -> Iterator[str]:
        """Yield what a reader must know before trusting the ranking."""
        runs = self.runs
        if failed := int((runs["status"] == "failed").sum()):
            unranked = disqualified(runs)
            yield f"{counted(failed, 'run')} failed." + (
                f" That is too often for {first_few(unranked, 10)} to be ranked." if unranked else ""
            )
        if charged := charges(self.ranked, self.scale, self.objective):
            yield charged
        if unkept := constraint_note(runs, self.objective, is_ranked=not self.ruled_out):
            yield unkept
        if self.order and (left_out := runs["instance"].nunique() - len(self.instances)):
            yield (
                f"{left_out} instances are not in the ranking: not every configuration has run on them"
                + (", or their baseline is 0." if self.objective.positive else ", or no run has a total.")
            )
        yield from self.undecidable()
        is_sweep = len(self.order) > 1 and not runs["stage"].eq("test").all()
        seeds = self.luck(self.order).seeds if is_sweep else 0
        if seeds == 1:
            yield (
                "Instances have had only one seed, and share it, so no test can tell a real difference from "
                "luck with it. Give each instance its own with independent_seeds = true, or give more seeds."
            )
        elif 0 < seeds < FEW_SEEDS:
            yield (
                f"The instances share only {seeds} seeds, so the tests must allow much for luck with them. "
                "With independent_seeds = true, as many runs would show more."
            )
        if self.unit == "seed" and self.instances != [NAMELESS]:
            yield (
                "There is a single instance, so the tests are over common seeds. "
                "They say nothing about other instances."
            )
        if self.scale.has_baselines and (self.ranked["baseline_kind"] == "best-seen").any():
            yield (
                f"A best-seen baseline is only the best of the study's own runs, so {self.scale.name}s to it "
                "understate the true ones."
            )
        yield from self._budget_warnings()

    def undecidable(self) -> Iterator[str]:
        """Yield the warning that the units are too few for any pair to differ significantly, if they are."""
        pairs = math.comb(len(self.order), 2)
        if pairs and pairs * 2.0 ** (1 - len(self.scores)) >= LEVEL:
            needed = next(n for n in range(FEWEST_UNITS, 99) if pairs * 2.0 ** (1 - n) < LEVEL)
            yield (
                f"The sample cannot decide: with {self.units} no pair can reach the 5% level. That takes "
                f"{needed}."
            )

    def _budget_warnings(self) -> Iterator[str]:
        searches = self.ranked[
            (self.ranked["seed"].notna()) | self.ranked["algorithm"].isin(self.own_evaluations)
        ]
        searches = searches[~searches["is_imported"]]  # whose budgets are unknown
        effort = searches.groupby("configuration")["evaluations"].mean().dropna()
        budgets, algorithms = searches["budget"].unique(), set(searches["algorithm"])
        if len(budgets) > 1 and self.objective.timed:
            yield "The budgets differ between configurations, and so does what an unsolved run counts as."
        elif len(budgets) > 1:
            yield (
                "The budgets differ between configurations, so a better result may only have had more "
                "to spend."
            )
        elif len(effort) > 1 and list(json.loads(budgets[0])) != ["seconds"]:
            if len(algorithms) > 1 and algorithms.intersection(self.own_evaluations):
                yield (
                    f"An evaluation of {' or '.join(self.own_evaluations)} is not one of the others, so the "
                    "budgets differ. Compare them by time."
                )
            elif effort.max() > 1.1 * effort.min():
                yield (
                    f"The budgets differ in effect: runs took from {effort.min():,.0f} to "
                    f"{effort.max():,.0f} evaluations on average."
                )
