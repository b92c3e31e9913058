"""Turns costs of any kind into scores that a model can fit, and back.

Costs of one sign enter as logarithms, and others as those of their distance from the best, if that is skewed.
Each instance's level is taken off, and so is its spread where that clearly differs from the others'. Then the
tails are compressed, lest a few terrible runs set the scale.
"""

from collections.abc import Iterator
from copy import copy

import numpy as np

from studies.tuning.model.cube import Array, Indices

UPPER_KNEE, LOWER_KNEE = 0.2, -3.0  # in spreads from the median; beyond them a score grows as a logarithm
FEWEST_TIES, FEWEST_SKEWED = 3, 5
STRAIGHT, NEAR = 1e6, 0.01  # times the costs' size: a bend that is never felt, and the least one
FAIR_STAKE = 1.5  # times an even share
GRID = np.linspace(-8, 8, 321)  # of scores
CRASH_MARGIN = 0.5  # spreads beyond the worst run that ended


class Scores:
    """The scores of runs. Lower is better, for them and for `costs`, in which a crash is infinite.

    The better half is told apart most finely, unless the scale `is_even`, as a limit or a front needs it.

    Attributes:
        values: Each run's score. Together they have a mean of 0 and, unless all are equal, a deviation of 1.
        telling: The runs that say something. Those on an instance where all have tied do not.
    """

    def __init__(
        self, instances: Indices, costs: Array, *, is_even: bool = False, kinds: Indices | None = None
    ) -> None:
        ended = np.isfinite(costs)
        finite, (self._instances, groups) = costs[ended], np.unique(instances[ended], return_inverse=True)
        sizes, self._groups = np.abs(finite[finite != 0]), np.zeros(len(costs), np.intp)
        self._groups[ended] = groups
        self._sign = 0 if not len(sizes) else 1 if finite.min() >= 0 else -1 if finite.max() <= 0 else 0
        self._offset = float(np.quantile(sizes, 0.1)) if 0 < len(sizes) < len(finite) else 0.0
        order, ends = np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1]
        bends = [_bend(each, is_even=is_even) for each in np.split(finite[order], ends)]
        self._bests, self._bends = np.array(bends).T
        logs = self._logs(finite, groups)
        own = np.split(logs[order], ends)
        self._levels = np.array([np.median(each) if len(each) else 0.0 for each in own])
        scales = _relative_spreads(own)
        if kinds is not None:
            kind = np.unique(kinds[self._instances], return_inverse=True)[1]
            apart, has_company = logs - self._levels[groups], np.bincount(groups)[groups] > 1
            scales = _relative_spreads(
                [apart[(kind[groups] == each) & has_company] for each in range(kind.max() + 1)]
            )[kind]
        deviations = (logs - self._levels[groups]) / scales[groups]
        flat = np.array([len(each) >= FEWEST_TIES and each.min() == each.max() for each in own])
        flat &= bool(deviations.any())
        spread = spread_of(deviations[(np.bincount(groups)[groups] > 1) & ~flat[groups]]) or 1.0
        spread = max(spread, float(deviations.std())) if is_even and len(finite) else spread
        self._knee = -LOWER_KNEE if is_even else UPPER_KNEE
        self._scales = scales * spread * ~flat
        self.telling: Indices = np.setdiff1d(np.arange(len(costs)), np.flatnonzero(ended)[flat[groups]])
        compressed = _beyond_knees(deviations / spread, self._knee, np.log1p)
        scores = np.full(len(costs), compressed.max(initial=0.0) + CRASH_MARGIN)
        scores[ended] = compressed
        self._mean, self._deviation = float(scores.mean()), float(scores.std()) or 1.0
        self.values: Array = (scores - self._mean) / self._deviation
        self._ends = (
            compressed.min(initial=LOWER_KNEE) - CRASH_MARGIN,
            compressed.max(initial=0.0) + CRASH_MARGIN,
        )

    def first(self, runs: int, stride: int) -> "Scores":
        """Return those of the first runs, which are all that have an instance below `stride`."""
        own, count = copy(self), np.searchsorted(self._instances, stride)
        own.values, own._groups, own.telling = (
            self.values[:runs],
            self._groups[:runs],
            self.telling[self.telling < runs],
        )
        for name in ("_instances", "_levels", "_scales", "_bests", "_bends"):
            setattr(own, name, getattr(self, name)[:count])
        return own

    @property
    def are_amounts(self) -> bool:
        """Whether no cost is below 0."""
        return self._sign > 0

    def _logs(self, costs: Array, groups: Indices | int = 0) -> Array:
        if self._sign:
            return np.asarray(self._sign * np.log(np.abs(costs) + self._offset))
        best, bend = self._bests[groups], self._bends[groups]
        return np.asarray(bend * np.log1p((costs - best) / bend))

    def cost(self, scores: Array) -> Array:
        """Return the cost of a typical run with each of these scores, as a mean over the instances."""
        return np.asarray(sum(self._costs(scores)) / len(self._levels))

    def gain(self, before: float, after: float, added: Array | float = 0.0) -> float | None:
        """Return the share of the cost that is saved from one score to another, or None if it was about 0.

        Costs of both signs may add up to nothing, so for them it is the share on the median instance.
        Both costs are higher by what is `added`.
        """
        scores = np.array([before, after])
        pairs = [each + added for each in ([self.cost(scores)] if self._sign else self._costs(scores))]
        shares = [(old - new) / abs(old) for old, new in pairs if abs(old) > self._offset / 10]
        return float(np.median(shares)) if shares else None

    def _costs(self, scores: Array) -> Iterator[Array]:
        """Yield the costs on each instance."""
        deviations = self.deviations(scores)
        for group, (level, scale) in enumerate(zip(self._levels, self._scales, strict=True)):
            yield self._unlogged(level + scale * deviations, group)

    def of_deviations(self, deviations: Array) -> Array:
        """Return the scores of runs that lie so many spreads above their instances' medians."""
        return (_beyond_knees(deviations, self._knee, np.log1p) - self._mean) / self._deviation

    def deviations(self, scores: Array) -> Array:
        """Undo that, but not far beyond the scores that there are."""
        compressed = np.clip(scores * self._deviation + self._mean, *self._ends)
        return _beyond_knees(compressed, self._knee, np.expm1)

    def _unlogged(self, logs: Array, groups: Indices | int | slice = slice(None)) -> Array:
        if sign := self._sign:
            return np.asarray(sign * np.maximum(np.exp(np.minimum(sign * logs, 400)) - self._offset, 0))
        best, bend = self._bests[groups], self._bends[groups]
        return np.asarray(best + bend * np.expm1(np.minimum(logs / bend, 40)))

    def _weights(self, *, relative: bool) -> Array:
        """Return what each instance's costs count for: all the same, or against the size of its median."""
        if not relative:
            return np.ones(len(self._levels))
        sizes = (
            np.exp(self._sign * self._levels)
            if self._sign
            else np.maximum(np.abs(self._unlogged(self._levels)), self._scales)
        )
        return np.asarray(1 / np.where(sizes > 0, sizes, 1))

    def stakes(self, *, relative: bool) -> dict[int, float]:
        """Return the instances that move the mean far more than others, each with its surplus share of it."""
        lower, upper = (self._unlogged(self._levels + self._scales * step) for step in (-1, 1))
        stakes, fair = self._weights(relative=relative) * (upper - lower), FAIR_STAKE / len(self._levels)
        shares = zip(self._instances.tolist(), (stakes / (stakes.sum() or 1.0)).tolist(), strict=False)
        return {instance: (share - fair) / (1 - fair) for instance, share in shares if share > fair}

    def averaged(self, scores: Array, *, relative: bool, as_logs: bool) -> Array:
        """Do what `cost` does, but `relative` to each instance, or with the logarithms of the costs."""
        if as_logs and self._sign:
            return np.asarray(self._levels.mean() + self._scales.mean() * self.deviations(scores))
        weighed = zip(self._weights(relative=relative), self._costs(scores), strict=True)
        return np.asarray(sum(weight * costs for weight, costs in weighed) / len(self._levels))

    def raised(self, costs: Array, added: Array, *, relative: bool, as_logs: bool) -> Array:
        """Return means over the instances with something added that is in the units of `averaged`."""
        if as_logs and self._sign:
            return self._unlogged(self._logs(costs) + added)
        return np.asarray(costs + added * np.mean(1 / self._weights(relative=relative)))

    def run_costs(self, runs: Indices, scores: Array) -> Array:
        """Return the costs that some runs would have had with these scores."""
        return self.costs_on(self._instances[self._groups[runs]], scores)

    @property
    def instances(self) -> Indices:
        """Those on which a run has a cost."""
        return self._instances

    def costs_on(self, instances: Indices, scores: Array) -> Array:
        """Return the costs of runs with these scores, of which each of some `instances` has a column."""
        groups = np.searchsorted(self._instances, instances)
        return self._unlogged(self._levels[groups] + self._scales[groups] * self.deviations(scores), groups)

    def sizes(self, instances: Indices, scores: Array) -> Array:
        """Return what the costs on some instances count against, if these scores set their levels."""
        groups = np.searchsorted(self._instances, instances)
        sizes = np.abs(self.costs_on(instances, scores)) + self._offset
        sizes = sizes if self._sign else np.maximum(sizes, self._scales[groups])
        return np.where(sizes > 0, sizes, 1)

    def weighed(self, runs: Indices, costs: Array, *, relative: bool, as_logs: bool) -> Array:
        """Return costs on the instances of some runs in the units of `averaged`."""
        if as_logs and self._sign:
            return self._logs(costs)
        return np.asarray(costs * self._weights(relative=relative)[self._groups[runs]])


def _bend(costs: Array, *, is_even: bool) -> tuple[float, float]:
    """Return an instance's best cost, and the distance from it at which a logarithm should set in.

    That makes the costs about symmetric, as for a shifted log-normal distribution. An even scale has none.
    """
    if not len(costs):
        return 0.0, 1.0
    best = float(costs.min())
    low, quarter, middle, high = np.quantile(costs - best, [0.1, 0.25, 0.5, 0.9])
    skew = low + high - 2 * middle
    if is_even or len(costs) < FEWEST_SKEWED or skew <= high / STRAIGHT:
        return best, STRAIGHT * (float(np.abs(costs).max()) or 1.0)
    return best, float(max((middle**2 - low * high) / skew, quarter, high / STRAIGHT, NEAR * abs(best)))


def spread_of(values: Array) -> float:
    """Return a standard deviation that outliers do not touch, unless most values are equal."""
    if len(values) < 2:
        return 0.0
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
    apart = np.abs(values - middle)
    return float((high - low) / 1.35 or (np.median(apart[apart > 0]) if apart.any() else 0.0))


def _relative_spreads(instances: list[Array]) -> Array:
    """Return each instance's spread over the usual one, drawn to 1 as far as chance could explain it."""
    spreads, runs = (
        np.array([spread_of(each) for each in instances]),
        np.array([len(each) for each in instances]),
    )
    known, ratios = spreads > 0, np.zeros(len(instances))
    if known.any():
        ratios[known] = np.log(spreads[known]) - np.median(np.log(spreads[known]))
    chance = 0.3 + 3 / np.sqrt(np.maximum(runs, 1))
    return np.asarray(np.exp(ratios * (1 - chance**2 / np.maximum(ratios**2, chance**2))))


def _beyond_knees(values: Array, knee: float, function: np.ufunc) -> Array:
    above, below = np.maximum(values - knee, 0), np.maximum(LOWER_KNEE - values, 0)
    return np.asarray(np.clip(values, LOWER_KNEE, knee) + function(above) - function(below))
