"""The effects in a design on a few levels: a grid, a fraction, an orthogonal array, or one at a time."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from srptw.parameters import Value, shown
from studies.analysis.anova import Floats, LinearModel, Term, f_test
from studies.analysis.effects import INDICES, INTERACTIONS, MAIN, MOST_NAMED, DesignEffects, listing
from studies.analysis.experiment import UNUSED, Experiment
from studies.analysis.shares import shares
from studies.analysis.statistics import LEVEL, estimate, holm
from studies.analysis.taguchi import signal_to_noise
from studies.definitions.designs.design import FRACTIONAL, GRID, TAGUCHI

JACKKNIFE_GROUPS = 10
POOLING_LEVEL = 0.25  # the p-value above which a lack of fit is taken for noise
LEAST_FILLED = 0.1  # of a grid's cells, for its shares to be worked out directly


class FactorialEffects(DesignEffects):
    """The effects by least squares. Its claims are corrected for all terms of the study's `designs`.

    Attributes:
        significant: The terms that are shown to matter, in the order of the table.
        best: The best level of each factor that applies beside the others' best.
        ratio_formula: How `signal_to_noise` was worked out.
    """

    def __init__(self, experiment: Experiment, designs: int = 1) -> None:
        super().__init__(experiment)
        self._names, self._means = list(experiment.levels), experiment.scores.mean(axis=0)
        self.significant: list[list[str]] = []
        self._doubtful: list[list[str]] = []  # significant, but no larger than the interactions left out
        self.best: dict[str, Value] = {}
        self.ratio_formula = ""
        codes, is_replicated = experiment.codes, len(experiment.scores) > 1
        self._model = model = LinearModel(codes, is_replicated) if LinearModel.can_hold(codes) else None
        self._is_direct = experiment.layout.kind == GRID and _filled(experiment) >= LEAST_FILLED
        if model and model.terms:
            self._clear = [term[0] for term in model.terms if len(term) == 1]
            self.indices = self._indices(model)
            self.main, self.interactions = self._main(model), self._interactions(model)
            self.anova = self._anova(model, designs)
            self.best_levels = self._best_levels()
            if experiment.layout.kind in (TAGUCHI, FRACTIONAL):
                self.signal_to_noise = self._signal_to_noise(model)

    def _shares(self, model: LinearModel, replicas: Floats) -> Floats:
        """Return each clear factor's first and total share in each row of the configurations' means."""
        if self._is_direct:
            cube = _cube(self.experiment, replicas)
            lines = (np.moveaxis(cube, f, -2).reshape(-1, cube.shape[f], len(replicas)) for f in self._clear)
            return np.array([shares(slices)[:2] for slices in lines])
        squares, whole = model.squares(replicas), replicas.var(axis=1) * replicas.shape[1]
        whole[whole <= 1e-24 * (replicas**2).sum(axis=1)] = np.inf
        sums = [(squares[f,], sum(each for term, each in squares.items() if f in term)) for f in self._clear]
        return np.asarray(np.minimum(np.array(sums) / whole, 1))

    def _indices(self, model: LinearModel) -> pd.DataFrame:
        """Return the shares, with intervals from a jackknife over groups of units."""
        scores = self.experiment.scores
        count = min(JACKKNIFE_GROUPS, len(scores)) * (len(scores) > 1)
        without = [scores[np.arange(len(scores)) % count != group].mean(axis=0) for group in range(count)]
        found = self._shares(model, np.array([self._means, *without]))
        middle, margin = found[..., 0], np.nan
        if count:
            margin = (
                stats.t.ppf(1 - LEVEL / 2, count - 1) * math.sqrt(count - 1) * found[..., 1:].std(axis=-1)
            )
        figures = np.clip(np.stack([middle, middle - margin, middle + margin], axis=-1), 0, 1)
        table = pd.DataFrame(
            figures.reshape(len(found), -1), [self._names[f] for f in self._clear], INDICES[1:]
        )
        table = table.reindex(self._names).sort_values("total", ascending=False, kind="stable")
        return table.rename_axis("parameter").reset_index()

    def _main(self, model: LinearModel) -> pd.DataFrame:
        effects, rows = model.effects(self.experiment.scores), []
        for factor in self._clear:
            name, means = self._names[factor], model.means(self._means, factor)
            for level, mean, by_unit in zip(
                self.experiment.levels[name], means, effects[factor].T, strict=True
            ):
                rows.append((name, level, mean, *estimate(by_unit)))
        return _frame(rows, MAIN)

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
        block, terms, residual, lack = model.table(scores)
        deciding = [row.p_across if len(scores) > 1 else row.p for row in terms.values()]
        adjusted = (
            [math.nan] * len(terms) if np.isnan(deciding).any() else holm(deciding, designs * len(terms))
        )
        self._left_out = lack.squares / (scores.size * self._means.var() or math.inf)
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
        return table

    def _best_levels(self) -> pd.DataFrame:
        table = self.main.loc[self.main.groupby("parameter", sort=False)["mean"].idxmin()]
        self.best = dict(zip(table["parameter"], table["level"], strict=True))
        if self._closest()[1] == 0:
            unused = self.experiment.codes[self._closest()[0]] == UNUSED
            self.best = {n: level for n, level in self.best.items() if not unused[self._names.index(n)]}
        table = table.loc[table["parameter"].isin(list(self.best)), ["parameter", "level", "mean"]]
        effects = [
            "shown" if [name] in self.significant else "doubtful" if [name] in self._doubtful else "not shown"
            for name in table["parameter"]
        ]
        return table.assign(effect=effects).reset_index(drop=True)

    def _closest(self) -> tuple[int, int]:
        """Return the best of the configurations that differ least from the best levels, and in how many."""
        levels, codes = self.experiment.levels, self.experiment.codes
        factors = [self._names.index(name) for name in self.best]
        wanted = [levels[name].index(level) for name, level in self.best.items()]
        differing = ((codes[:, factors] != wanted) & (codes[:, factors] != UNUSED)).sum(axis=1)
        return int(np.lexsort((self._means, differing))[0]), int(differing.min())

    def _signal_to_noise(self, model: LinearModel) -> pd.DataFrame:
        comparison, labels = self.experiment.comparison, self.experiment.values.index
        runs = comparison.ranked[comparison.ranked["configuration"].isin(labels)]
        if (ratios := signal_to_noise(runs, comparison.objective)) is None:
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
        name, units = self.experiment.name, self.experiment.comparison.units
        if self.anova.empty:
            cause = "changes them only together" if self._model else "has too many levels"
            return f"The design of {name} cannot tell what each parameter does, as it {cause}."
        if not self.indices["total"].max():
            return f"All configurations of {name} have the same mean result."
        by_first = list(
            self.indices.dropna(subset="first").sort_values("first", ascending=False)["parameter"]
        )
        if self.anova["p_holm"].isna().all():
            return (
                f"For {name}, the shares of the variance are {self._shares_text(by_first, 'first')}. They "
                "cannot be tested, as that takes several instances or seeds."
            )
        mains = [factor for factor in by_first if [factor] in self.significant]
        pairs = [" with ".join(term) for term in self.significant if len(term) == 2]
        lead = (
            self._ranking_text(mains, "first") if mains else f"no parameter is shown to matter over {units}"
        )
        sentences = [f"For {name}, {lead if mains or not pairs else 'parameters matter only together'}."]
        if best := [f"{factor} = {shown(self.best[factor])}" for factor in mains if factor in self.best]:
            sentences.append(f"Best on average: {listing(best, MOST_NAMED)}.")
        if pairs:
            sentences.append(f"An interaction is shown for {listing(pairs, MOST_NAMED)}.")
        if doubtful := [" with ".join(term) for term in self._doubtful]:
            sentences.append(
                f"What {listing(doubtful, MOST_NAMED)} seem{'s' * (len(doubtful) == 1)} to do may be the "
                "others' interactions."
            )
        return " ".join(sentences)

    def confirmation(self) -> str:
        """Return what is known of the configuration that has all the best levels."""
        row, differing = self._closest()
        if not differing:
            place = 1 + int((self._means < self._means[row]).sum())
            return (
                f"Together they have run, and come in place {place:,} of the design's {len(self._means):,}."
            )
        if self.experiment.layout.kind == GRID or self._is_forbidden():
            return "Together they have no result, as that is ruled out, has failed or is not listed."
        return "Together they have not run. Add them to the study as an entry of its own, to confirm them."

    def _is_forbidden(self) -> bool:
        experiment, places = self.experiment, self.experiment.places.bfill().iloc[0].fillna(0.0)
        for name, level in self.best.items():
            rows = experiment.codes[:, self._names.index(name)] == experiment.levels[name].index(level)
            places[name] = experiment.places.loc[rows, name].iloc[0]
        return experiment.factors is not None and experiment.factors.at(places.tolist()) is None

    def notes(self) -> Iterator[str]:
        """Yield also which effects the design cannot separate."""
        yield from super().notes()
        name, model = self.experiment.name, self._model
        if model is None or not model.terms:
            return
        if model.confounded:
            tied = listing([self._names[factor] for factor in model.confounded])
            yield f"{name}: the design cannot tell the effects of {tied} from those of the others."
        pairs, told = math.comb(len(self._names), 2), sum(len(term) == 2 for term in model.terms)
        if not self._is_direct and told < pairs:
            is_aliased = any(map(model.is_aliased, model.terms))
            yield (
                f"{name}: the design separates {told or 'none'} of the {pairs} two-way interactions. Total "
                f"shares leave {'the rest' if told else 'them'} out"
                + ", and a main effect may hold some" * is_aliased
                + "."
            )
        if self._doubtful:
            yield (
                f"{name}: what is left out makes {self._left_out:.0%} of the variance between "
                "configurations. An effect that does not stand out from that is doubtful, whatever its "
                "p-value."
            )


def _frame(rows: Sequence[tuple[object, ...]], columns: list[str]) -> pd.DataFrame:
    """Return a table in which each level keeps its own type."""
    table = pd.DataFrame(rows, columns=columns, dtype=object)
    return table.astype(
        {c: float for c in columns if c not in ("parameter", "level", "other", "other_level")}
    )


def _filled(experiment: Experiment) -> float:
    counts = np.array([len(levels) for levels in experiment.levels.values()], float)
    return float(np.where(experiment.codes == UNUSED, 1, 1 / counts).prod(axis=1).sum())


def _cube(experiment: Experiment, replicas: Floats) -> Floats:
    """Return the means with an axis for each factor. A configuration fills all levels of an unused one."""
    cube = np.full([*map(len, experiment.levels.values()), len(replicas)], np.nan)
    for codes, means in zip(experiment.codes.tolist(), replicas.T, strict=True):
        cube[tuple(slice(None) if code == UNUSED else code for code in codes)] = means
    return cube
