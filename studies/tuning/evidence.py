"""What the runs that have ended say of a tuning's trials: which one leads, and by how much."""

import math
from typing import NamedTuple

import numpy as np

from studies.definitions.space import Params, Space
from studies.execution.requests import Observation
from studies.tuning.model.capping import Timings
from studies.tuning.model.cube import Array, Indices, SpaceCube
from studies.tuning.model.exact import Measured, exact_means
from studies.tuning.model.surrogate import Surrogate, one_thread
from studies.tuning.state import DEFAULT, Order, Rules, SearchState


class EndedRuns(NamedTuple):
    """The runs that have ended, in the order in which they were asked for. A crash has an infinite cost."""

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
        crashed: The trials that have had a run without a total.
        has_result: Whether any run has had one.
    """

    def __init__(self, space: Space, rules: Rules, state: SearchState) -> None:
        self.space, self.rules, self.state, self.cube = space, rules, state, SpaceCube(space)
        self.trials: dict[int, Params] = {DEFAULT: space.default_params()}
        self.orders: list[Order] = []
        self.observations: dict[int, Observation] = {}
        self.crashed: set[int] = set()
        self.has_result = False
        self._points: dict[int, Array] = {}
        self._runs: EndedRuns | None = None
        self._surrogate: Surrogate | None = None
        self._is_certain = not space.algorithm.seeded and len(rules.train) == 1  # nothing is left to estimate

    def tell(self, observation: Observation) -> None:
        """Take in what became of a run."""
        self.observations[number := observation.request.number] = observation
        self._runs = self._surrogate = None
        if observation.outcome.total is None:
            self.crashed.add(self.orders[number].trial)
        else:
            self.has_result = True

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
            numbers = sorted(self.observations)
            orders = [self.orders[number] for number in numbers]
            totals = (self.observations[number].outcome.total for number in numbers)
            costs = np.array([math.inf if total is None else self.rules.sign * total for total in totals])
            trials, instances = np.array([(order.trial, order.instance) for order in orders]).T
            timings = Timings(instances, costs, [order.cap for order in orders], self.rules.cutoff)
            self._runs = EndedRuns(np.array(numbers), trials, instances, costs, timings)
        return self._runs

    @one_thread
    def surrogate(self) -> Surrogate:
        """Return the model of those runs."""
        if self._surrogate is None:
            runs = self.runs()
            points = self.points(runs.trials.tolist())
            self._surrogate = Surrogate(self.cube, points, runs.instances, runs.timings.costs, self.state.fit)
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
        """Return the trial that has run without a crash and is best, by its exact mean if it has one."""
        if self._is_certain:
            return int(self.runs().trials[np.argmin(self.runs().costs)])
        leader, exact = self._estimated_leader(), self.exact()
        if not exact:
            return leader
        best = min(exact.values(), key=lambda each: round(each.score, 9))
        is_better = leader in exact or best.score < self.surrogate().promise(self.points([leader]))[0]
        return best.trial if is_better else leader

    def _estimated_leader(self) -> int:
        """Return the trial that has run without a crash and is best by a cautious estimate."""
        confirming, surrogate = self.state.confirming, self.surrogate()
        if confirming is not None and confirming not in self.crashed:
            return confirming
        best = int(self.runs().trials[surrogate.best[0]]) if len(surrogate.best) else DEFAULT
        if not self.space.has_default or DEFAULT in self.crashed:
            return best
        default, rival = surrogate.promise(self.points([DEFAULT, best]))
        return best if rival < default - 1e-9 else DEFAULT

    @one_thread
    def standings(self, trials: list[int]) -> dict[int, Standing]:
        """Return the model's estimates. One that is better than the winner's was too uncertain to win."""
        runs, winner = np.bincount(self.runs().trials, minlength=max(self.trials) + 1), self.state.winner
        best, *estimates = self.relative_costs([winner or DEFAULT, *trials]).tolist()
        standings = {}
        for trial, estimate in zip(trials, estimates, strict=True):
            if trial in self.crashed and trial != winner:
                standings[trial] = Standing(int(runs[trial]), "crashed", None)
            else:
                fate = "winner" if trial == winner else "beaten" if estimate > best else "undecided"
                standings[trial] = Standing(int(runs[trial]), fate, best if trial == winner else estimate)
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
        if not self.space.has_default or DEFAULT in self.crashed:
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
