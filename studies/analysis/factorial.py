"""The effects in a design on a few levels: a grid, a fraction, an orthogonal array, or one at a time."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from srptw.parameters import shown
from studies.analysis.anova import Floats, LinearModel, Source, Term, f_test
from studies.analysis.best_levels import BestLevels
from studies.analysis.effects import INDICES, INTERACTIONS, MAIN, MOST_NAMED, DesignEffects, listing
from studies.analysis.experiment import Experiment
from studies.analysis.level_shares import is_direct, level_shares
from studies.analysis.statistics import LEVEL, estimate, holm
from studies.analysis.taguchi import signal_to_noise
from studies.definitions.designs.design import FRACTIONAL, TAGUCHI

POOLING_LEVEL = 0.25  # the p-value above which a lack of fit is taken for noise
NOTABLE, DOMINANT = 0.1, 0.5  # shares of the variance


class FactorialEffects(DesignEffects):
    """The effects by least squares. Its claims are corrected for all terms of the study's `designs`.

    Attributes:
        significant: The terms that are shown to matter, in the order of the table.
        best: The best levels, unless the design cannot tell.
        ratio_formula: How `signal_to_noise` was worked out.
    """

    def __init__(self, experiment: Experiment, designs: int = 1) -> None:
        super().__init__(experiment)
        self._names, self._means = list(experiment.levels), experiment.scores.mean(axis=0)
        self.significant: list[list[str]] = []
        self._doubtful: list[list[str]] = []  # significant, but no larger than the interactions left out
        self._left_out = 0.0  # their share of the variance between configurations
        self._traces: dict[int, Source] = {}  # their squares for one unit, by the factors they may pass for
        self.best: BestLevels | None = None
        self.ratio_formula = ""
        codes, is_replicated = experiment.codes, len(experiment.scores) > 1 or experiment.is_exact
        self._model = model = LinearModel(codes, is_replicated) if LinearModel.can_hold(codes) else None
        if model and model.terms:
            self._clear = [term[0] for term in model.terms if len(term) == 1]
            self.anova = self._anova(model, designs)
            self.indices = self._indices(model)
            self.main, self.interactions = self._main(model), self._interactions(model)
            self.best = BestLevels(experiment, self.main)
            self.best_levels = self.best.table.assign(effect=list(map(self._verdict, self.best.levels)))
            if experiment.layout.kind in (TAGUCHI, FRACTIONAL):
                self.signal_to_noise = self._signal_to_noise(model)

    def _verdict(self, *names: str) -> str:
        term = list(names)
        return "shown" if term in self.significant else "doubtful" if term in self._doubtful else "not shown"

    def _widened(self, table: pd.DataFrame) -> pd.DataFrame:
        """Widen the shares' intervals by what aliased interactions could add to an effect, or take from it.

        A share is the square of an effect's length, and Scheffé's bound gives the length of its error.
        """
        for factor, trace in self._traces.items():
            name = self._names[factor]
            freedom = len(self.experiment.levels[name]) - 1
            bound = freedom * stats.f.ppf(1 - LEVEL, freedom, trace.freedom)
            reach = math.sqrt(bound * self._left_out / trace.freedom)
            for end in ("first_low", "first_high", "total_low", "total_high"):
                length = math.sqrt(table.loc[name, end]) + (reach if end.endswith("high") else -reach)
                table.loc[name, end] = np.clip(length, 0, 1) ** 2
        return table

    def _indices(self, model: LinearModel) -> pd.DataFrame:
        """Return the shares. An interval reaches down to 0 unless the tests show an effect."""
        table = pd.DataFrame(level_shares(self.experiment, model), self._names, INDICES[1:])
        table = self._widened(table)
        table.loc[[self._verdict(name) != "shown" for name in self._names], "first_low"] *= 0
        table.loc[~table.index.isin([name for term in self.significant for name in term]), "total_low"] *= 0
        table.iloc[model.confounded] = np.nan
        table = table.sort_values("total", ascending=False, kind="stable")
        return table.rename_axis("parameter").reset_index()

    def _main(self, model: LinearModel) -> pd.DataFrame:
        effects, rows = model.effects(self.experiment.scores), list[tuple[object, ...]]()

        def of_levels(results: Floats) -> Floats:
            by_term = model.effects(results)
            return np.hstack([by_term[factor,] for factor in self._clear])

        luck = self.experiment.luck.of(of_levels)
        for factor in self._clear:
            name, means = self._names[factor], model.means(self._means, factor)
            levels = zip(self.experiment.levels[name], means, effects[factor,].T, strict=True)
            for code, (level, mean, by_unit) in enumerate(levels):
                effect, low, _ = estimate(by_unit, luck.figure(len(rows)))
                margin = math.hypot(effect - low, self._aliased_margin(model, factor, code))
                rows.append((name, level, mean, effect, effect - margin, effect + margin))
        return _frame(rows, MAIN)

    def _aliased_margin(self, model: LinearModel, factor: int, code: int) -> float:
        """Return how far the interactions left out could move a level's effect, were they noise."""
        if not (trace := self._traces.get(factor)):
            return 0.0
        codes = model.codes[model.codes[:, factor] >= 0, factor]
        variance = trace.squares / trace.freedom * (1 / (codes == code).sum() - 1 / len(codes))
        return float(stats.t.ppf(1 - LEVEL / 2, trace.freedom) * math.sqrt(variance))

    def _interactions(self, model: LinearModel) -> pd.DataFrame:
        rows, levels = [], self.experiment.levels
        for term in (term for term in model.terms if len(term) == 2):
            one, other = self._named(term)
            cells = zip(
                product(levels[one], levels[other]), model.means(self._means, *term).flat, strict=True
            )
            rows += [(one, level, other, other_level, mean) for (level, other_level), mean in cells]
        return _frame(rows, INTERACTIONS)

    def _named(self, term: Term) -> list[str]:
        return [self._names[factor] for factor in term]

    def _anova(self, model: LinearModel, designs: int) -> pd.DataFrame:
        scores = self.experiment.scores
        block, terms, residual, lack = model.table(scores, self.experiment.luck)
        if self.experiment.is_exact or self.experiment.luck.is_unknown:  # no chance is seen to test against
            terms = {term: Source(row.freedom, row.squares) for term, row in terms.items()}
        deciding = [row.p_across if len(scores) > 1 else row.p for row in terms.values()]
        adjusted = (
            [math.nan] * len(terms) if np.isnan(deciding).any() else holm(deciding, designs * len(terms))
        )
        if lack.p_across < POOLING_LEVEL or self.experiment.is_exact:
            self._left_out = lack.squares / (scores.size * self._means.var() or math.inf)
        if lack.p_across < POOLING_LEVEL:
            trace = Source(lack.freedom, lack.squares / len(scores))
            self._traces = {factor: trace for factor in self._clear if model.is_aliased((factor,))}
        for (term, row), p in zip(terms.items(), adjusted, strict=True):
            stands_out = f_test(row.squares, row.freedom, lack.squares, lack.freedom)[1] < LEVEL
            is_doubtful = lack.p_across < POOLING_LEVEL and not stands_out and model.is_aliased(term)
            if p < LEVEL:
                (self._doubtful if is_doubtful else self.significant).append(self._named(term))
        rows = [
            *[(f"{self.experiment.comparison.unit} (block)", *block, math.nan)] * (len(scores) > 1),
            *(
                (" x ".join(self._named(t)), *row, p)
                for (t, row), p in zip(terms.items(), adjusted, strict=True)
            ),
            ("residual", *residual, math.nan),
        ]
        table = pd.DataFrame(
            rows, columns=["source", "df", "sum_sq", "F", "p", "F_across", "p_across", "p_holm"]
        )
        table.insert(3, "mean_sq", table["sum_sq"] / table["df"].replace(0, np.nan))
        table.insert(4, "share_pct", 100 * table["sum_sq"] / (scores.size * scores.var() or np.nan))
        verdicts = {" x ".join(self._named(term)): self._verdict(*self._named(term)) for term in terms}
        return table.assign(effect=table["source"].map(verdicts).where(table["p_holm"].notna()))

    def _signal_to_noise(self, model: LinearModel) -> pd.DataFrame:
        labels = self.experiment.labels
        if (ratios := signal_to_noise(self.experiment.runs, self.experiment.comparison.objective)) is None:
            return pd.DataFrame()
        self.ratio_formula, rows = ratios.formula, []
        for factor in self._clear:
            name, means = self._names[factor], model.means(ratios.decibels[labels].to_numpy(), factor)
            levels = self.experiment.levels[name]
            rows += [(name, level, mean, np.ptp(means)) for level, mean in zip(levels, means, strict=True)]
        table = _frame(rows, ["parameter", "level", "decibels", "delta"])
        ranks = table.groupby("parameter")["delta"].first().rank(ascending=False, method="min")
        return table.assign(rank=table["parameter"].map(ranks).astype(int))

    def map(self, across: str, down: str) -> pd.DataFrame:
        """Return the means at each pair of their levels."""
        assert self._model is not None
        means = self._model.means(self._means, self._names.index(down), self._names.index(across))
        return pd.DataFrame(means, self.experiment.levels[down], self.experiment.levels[across])

    def answer(self) -> str:
        """Return which parameters the tests show to matter, and their best levels."""
        experiment, name = self.experiment, self.experiment.name
        if self.best is None:
            cause = "has lost too many rows" if experiment.lost else "changes them only together"
            cause = cause if self._model else "has too many levels"
            return f"The design of {name} cannot tell what each parameter does, as it {cause}."
        if not np.ptp(self._means) > 1e-12 * np.abs(self._means).max():
            return f"All configurations of {name} have the same mean result."
        shares = self.indices.set_index("parameter")["first"].dropna().sort_values(ascending=False)
        if self.anova["p_holm"].isna().all():
            why = "A test takes several seeds" + (", or independent_seeds." if experiment.luck.seeds else ".")
            why = "They are exact for this instance." if experiment.is_exact else why
            opening = f"For {name}, the shares are: {self._shares_text(list(shares.index), 'first')}. {why}"
            return " ".join([opening, *self._advice(list(shares.index[shares > 1e-9]))])
        mains = [factor for factor in shares.index if [factor] in self.significant]
        pairs = [" with ".join(term) for term in self.significant if len(term) == 2]
        nothing = (
            f"no parameter is shown to matter{' alone' if pairs else ''} over {experiment.comparison.units}"
        )
        sentences = [
            f"For {name}, {self._claim(mains, 'first') if mains else nothing}.",
            *self._advice(mains),
        ]
        if pairs:
            sentences.append(f"An interaction is shown for {listing(pairs, MOST_NAMED)}.")
        if doubtful := [" with ".join(term) for term in self._doubtful]:
            sentences.append(
                f"The effect of {listing(doubtful, MOST_NAMED)} is doubtful, as interactions may pass for "
                "it; a design with more points would tell."
            )
        if mains and self._verdict(largest := shares.index[0]) == "not shown":
            sentences.append(
                f"The largest share is that of {largest} ({shares.max():.0%}), but it may be chance."
            )
        return " ".join(sentences)

    def _advice(self, factors: Sequence[str]) -> Iterator[str]:
        assert self.best is not None
        if best := [
            f"{name} = {shown(self.best.levels[name])}" for name in factors if name in self.best.levels
        ]:
            yield f"Best on average: {listing(best, MOST_NAMED)}."
            yield from [self.best.caveat] * (bool(self.best.caveat) and len(best) == len(self.best.levels))
        if self._left_out > DOMINANT:
            yield f"The model leaves {self._left_out:.0%} of the variance unexplained."

    def notes(self) -> Iterator[str]:
        """Yield also which effects the design cannot separate."""
        yield from super().notes()
        name, model = self.experiment.name, self._model
        if model is None or not model.terms:
            return
        for factor in self.experiment.numbered:
            yield f"{name}: other parameters decide the range of {factor}, so its levels go by their number."
        if model.confounded:
            tied = listing([self._names[factor] for factor in model.confounded])
            yield f"{name}: the design cannot tell the effects of {tied} from those of the others."
        pairs, told = math.comb(len(self._names), 2), sum(len(term) == 2 for term in model.terms)
        if not is_direct(self.experiment) and told < pairs:
            aliasing = ", and a main effect may hold some" if any(map(model.is_aliased, model.terms)) else ""
            yield (
                f"{name}: the design separates {told or 'none'} of the {pairs} two-way interactions. Total "
                f"shares leave {'the rest' if told else 'them'} out{aliasing}."
            )
        if self._doubtful or self._left_out > NOTABLE:
            doubt = " An effect that does not stand out from that is doubtful, whatever its p-value."
            yield (
                f"{name}: what the model leaves out makes {self._left_out:.0%} of the variance between "
                f"configurations.{doubt if self._doubtful else ''}"
            )


def _frame(rows: Sequence[tuple[object, ...]], columns: list[str]) -> pd.DataFrame:
    """Return a table in which each level keeps its own type."""
    table = pd.DataFrame(rows, columns=columns, dtype=object)
    return table.astype(
        {c: float for c in columns if c not in ("parameter", "level", "other", "other_level")}
    )
