"""What the runs that have ended say of a tuning's trials: which one leads, and by how much."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from studies.definitions.space import Params, Space
from studies.execution.requests import Observation
from studies.tuning.costs import PrimalIntegrals, Totals
from studies.tuning.model.capping import Timings
from studies.tuning.model.cube import Array, Indices, SpaceCube
from studies.tuning.model.exact import Measured, exact_means
from studies.tuning.model.surrogate import Surrogate, one_thread
from studies.tuning.state import DEFAULT, Order, Rules, SearchState
from tracking.ledger.scores import is_forgivable

FEWEST_HOPELESS = 3  # runs on an instance, all without a total


class EndedRuns(NamedTuple):
    """The runs that have ended, in the order in which they were asked for.

    One without a total has an infinite cost. Those on an instance where no run gets one are left out.
    """

    numbers: Indices
    trials: Indices
    instances: Indices
    costs: Array
    timings: Timings

    @property
    def whole(self) -> Indices:
        """The positions of those that no cap has cut off."""
        return np.flatnonzero(self.costs == self.timings.costs)


class Standing(NamedTuple):
    """A trial's `runs`, a word for its `fate`, and its estimated cost as a multiple of the default's."""

    runs: int
    fate: str
    relative_cost: float | None


class Evidence:
    """A tuning's runs with the model of them, which does not depend on the order in which they have ended.

    Attributes:
        trials: The values of each configuration that has been asked for, by its number.
        orders: Each run that has been asked for.
        observations: What became of them, by their position there.
        has_result: Whether any run has had a total.
        has_mishap: Whether any has had none.
    """

    def __init__(self, space: Space, rules: Rules, state: SearchState) -> None:
        self.space, self.rules, self.state, self.cube = space, rules, state, SpaceCube(space)
        self.trials: dict[int, Params] = {DEFAULT: space.default_params()}
        self.orders: list[Order] = []
        self.observations: dict[int, Observation] = {}
        self.has_result = self.has_mishap = False
        self._barred: set[int] | None = None
        self._costs = (PrimalIntegrals if rules.is_by_integral else Totals)(rules.sign)
        self._points: dict[int, Array] = {}
        self._runs: EndedRuns | None = None
        self._surrogate: Surrogate | None = None
        # With one instance and no chance, nothing is left to estimate.
        self._is_certain = not (space.algorithm.seeded or rules.is_by_integral) and len(rules.train) == 1

    def tell(self, observation: Observation) -> None:
        """Take in what became of a run."""
        self.observations[observation.request.number] = observation
        self._runs = self._surrogate = self._barred = None
        if observation.outcome.total is None:
            self.has_mishap = True
        else:
            self.has_result = True

    @property
    def barred(self) -> set[int]:
        """The trials that cannot win: too many of their runs have no total, or a runner has rejected them."""
        if self._barred is None:
            runs, self._barred = self.runs(), set()
            counts, lacking = Counter(runs.trials.tolist()), ~np.isfinite(runs.costs)
            for trial, mishaps in Counter(runs.trials[lacking].tolist()).items():
                if not is_forgivable(mishaps, counts[trial]):
                    self._barred.add(trial)
            for number in runs.numbers[lacking].tolist():
                if (outcome := self.observations[number].outcome).error and not outcome.has_crashed:
                    self._barred.add(self.orders[number].trial)
        return self._barred

    def label(self, trial: int) -> str:
        """Return what tables call the trial of this number."""
        return "default" if trial == DEFAULT and self.space.has_default else f"trial {trial}"

    def points(self, trials: list[int]) -> Array:
        """Return the points of these trials."""
        for trial in set(trials).difference(self._points):
            self._points[trial] = self.cube.point(self.trials[trial])
        return np.array([self._points[trial] for trial in trials])

    def runs(self) -> EndedRuns:
        """Return the runs that have ended."""
        if self._runs is None:
            numbers = np.array(sorted(self.observations), int)
            trials, instances = np.array([(self.orders[n].trial, self.orders[n].instance) for n in numbers]).T
            costs = self._costs.of([self.observations[number] for number in numbers], instances)
            tried, solved = np.bincount(instances), np.bincount(instances, np.isfinite(costs))
            kept = ((solved > 0) | (tried < FEWEST_HOPELESS) | (not self.has_result))[instances]
            numbers, trials, instances, costs = numbers[kept], trials[kept], instances[kept], costs[kept]
            timings = Timings(instances, costs, [self.orders[n].cap for n in numbers], self.rules.cutoff)
            self._runs = EndedRuns(numbers, trials, instances, costs, timings)
        return self._runs

    @one_thread
    def surrogate(self) -> Surrogate:
        """Return the model of those runs."""
        if self._surrogate is None:
            runs = self.runs()
            points = self.points(runs.trials.tolist())
            costs, barred = runs.timings.costs, np.isin(runs.trials, list(self.barred))
            self._surrogate = Surrogate(self.cube, points, runs.instances, costs, self.state.fit, barred)
        return self._surrogate

    def exact(self) -> dict[int, Measured]:
        """Return the trials whose mean cost in training is known, and needs no estimate."""
        if self.space.algorithm.seeded:
            return {}
        runs, scores = self.runs(), self.surrogate().scores.values
        sound = runs.whole[np.isfinite(runs.costs[runs.whole])]
        columns = (each[sound].tolist() for each in (runs.trials, scores, runs.costs))
        return exact_means(map(Measured, *columns), len(self.rules.train))

    @one_thread
    def leader(self) -> int:
        """Return the trial that is not barred and is best, by its exact mean if it has one."""
        if self._is_certain:
            return int(self.runs().trials[np.argmin(self.runs().costs)])
        leader, exact = self._estimated_leader(), self.exact()
        if not exact:
            return leader
        best = min(exact.values(), key=lambda each: round(each.score, 9))
        is_better = leader in exact or best.score < self.surrogate().promise(self.points([leader]))[0]
        return best.trial if is_better else leader

    def _estimated_leader(self) -> int:
        """Return the trial that is not barred and is best by a cautious estimate."""
        confirming, surrogate, runs = self.state.confirming, self.surrogate(), self.runs()
        if confirming is not None and np.isfinite(runs.costs[runs.trials == confirming]).all():
            return confirming
        best = int(runs.trials[surrogate.best[0]]) if len(surrogate.best) else DEFAULT
        if not self.space.has_default or DEFAULT in self.barred:
            return best
        default, rival = surrogate.promise(self.points([DEFAULT, best]))
        return best if rival < default - 1e-9 else DEFAULT

    @one_thread
    def standings(self, trials: list[int]) -> dict[int, Standing]:
        """Return the model's estimates. One that is better than the winner's was too uncertain to win."""
        runs, winner = Counter(self.orders[number].trial for number in self.observations), self.state.winner
        best, *estimates = self.relative_costs([winner or DEFAULT, *trials]).tolist()
        standings = {}
        for trial, estimate in zip(trials, estimates, strict=True):
            if trial in self.barred and trial != winner:
                standings[trial] = Standing(runs[trial], "crashed", None)
            else:
                fate = "winner" if trial == winner else "beaten" if estimate > best else "undecided"
                standings[trial] = Standing(runs[trial], fate, best if trial == winner else estimate)
        return standings

    @one_thread
    def estimated_costs(self, trials: list[int]) -> Array:
        """Return the cost of each trial's typical run as an estimated or exact mean over instances."""
        surrogate, exact = self.surrogate(), self.exact()
        costs = surrogate.scores.cost(surrogate.mean(self.points(trials)))
        for place, trial in enumerate(trials):
            if trial in exact:
                costs[place] = exact[trial].cost
        return costs

    def relative_costs(self, trials: list[int]) -> Array:
        """Return estimated costs as multiples of the default's. Unless `positive`, they start at the best."""
        scores, costs = self.surrogate().scores, self.estimated_costs([DEFAULT, *trials])
        least = 0.0 if self.rules.positive else float(scores.cost(scores.values.min(keepdims=True) - 0.5)[0])
        distances = np.maximum(costs - least, 0)
        return np.asarray(distances[1:] / distances[0] if distances[0] else np.ones(len(trials)))

    @one_thread
    def training_gain_pct(self) -> float | None:
        """Return the model's estimate of the winner's gain, or None unless a default costs other than 0."""
        if not self.space.has_default or DEFAULT in self.barred:
            return None
        if self.state.winner == DEFAULT:
            return 0.0
        pair = [DEFAULT, self.state.winner or DEFAULT]
        if self.exact().keys() >= set(pair):
            default, winner = self.estimated_costs(pair).tolist()
            return 100 * (default - winner) / abs(default) if default else None
        surrogate = self.surrogate()
        gain = surrogate.scores.gain(*surrogate.mean(self.points(pair)))
        return None if gain is None else 100 * gain
