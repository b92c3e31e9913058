"""The search by a model: which point runs on which instance next, and who wins."""

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain, islice, repeat
from typing import Literal

import numpy as np
from pydantic import Field

from studies.definitions.space import Params, Space
from studies.tuning.model import acquisition
from studies.tuning.model.capping import Timings
from studies.tuning.model.cube import Array, Indices, SpaceCube
from studies.tuning.model.exact import Measured, exact_means
from studies.tuning.model.surrogate import Fit, Surrogate, one_thread
from studies.tuning.strategy import DEFAULT, SEARCH, Candidate, Order, Rules, Standing, State, Strategy

FEWEST_ROUNDS = 4
WINDOW, RUNS_FOR_AN_INSTANCE = 3, 16
CONFIRMING_SHARE = 0.1
MOST_MISSES = 500  # points in a row that cannot be run, after which their source counts as exhausted


class ModelState(State):
    """The state of a search by a model.

    Attributes:
        candidates: All that have been proposed.
        pairs: The candidate and the instance of each run.
        leaders: After each round, the runs spent and the candidate that led.
        fit: What the model keeps between rounds.
        confirming: The leader that the last runs put to the proof, in a search that has seen crashes.
    """

    format: Literal["srptw-model-search/1"] = "srptw-model-search/1"
    candidates: list[Candidate]
    pairs: list[tuple[int, int]] = Field(default_factory=list)
    leaders: list[tuple[int, int]] = Field(default_factory=list)
    fit: Fit | None = None
    confirming: int | None = None


class ModelSearch(Strategy[ModelState]):
    """A search that gives nearly every run to a new configuration, and lets a model do the averaging."""

    def __init__(self, space: Space, rules: Rules, limit: int, state: ModelState | None = None) -> None:
        fresh = ModelState(limit=limit, candidates=[Candidate(params=space.default_params())])
        super().__init__(space, rules, state or fresh)
        self.cube = SpaceCube(space)
        self._numbers = {_key(each.params, each.cap): number for number, each in enumerate(self.candidates)}
        self._points = [self.cube.point(candidate.params) for candidate in self.candidates]
        self._firsts: dict[Hashable, int] = {}
        self._originals = [  # for each candidate, the first one with its values, whatever their caps
            self._firsts.setdefault(_key(each.params), number) for number, each in enumerate(self.candidates)
        ]
        self._done = {
            (_key(self.candidates[number].params), instance) for number, instance in self.state.pairs
        }
        self._surrogate: Surrogate | None = None
        self._is_certain = not space.algorithm.seeded and rules.instances == 1  # nothing is left to estimate

    @property
    def candidates(self) -> Sequence[Candidate]:
        """All that have been proposed, by number."""
        return self.state.candidates

    @property
    def tried(self) -> int:
        """The configurations that have been proposed, each once whatever its caps."""
        return len(self._firsts)

    @property
    def spent(self) -> int:
        """The runs that have been ordered."""
        return len(self.state.pairs)

    def ordered(self) -> list[Order]:
        """Return the runs that have no cost yet. Each has a pair, and so a seed, of its own."""
        return self._orders(len(self.costs))

    def _orders(self, first: int = 0) -> list[Order]:
        return [
            Order(number, SEARCH, pair) for pair, (number, _) in enumerate(self.state.pairs[first:], first)
        ]

    def instance(self, order: Order) -> int:
        """Return the position of a run's instance."""
        return self.state.pairs[order.pair][1]

    def reopen(self, limit: int) -> bool:
        """Go on to a higher limit."""
        self.state.limit, self.state.winner, self.state.confirming = limit, None, None
        return True

    def points(self, numbers: Sequence[int]) -> Array:
        """Return the points of these candidates."""
        return np.array([self._points[number] for number in numbers])

    def runs(self) -> tuple[Indices, Indices, Array]:
        """Return the candidate, the instance and the cost of each run."""
        numbers, instances = np.array(self.state.pairs, dtype=np.intp).T
        return numbers, instances, np.array([self.costs[order] for order in self._orders()])

    def _timings(self) -> Timings:
        numbers, instances, costs = self.runs()
        return Timings(
            instances, costs, [self.candidates[number].cap for number in numbers], self.rules.cutoff
        )

    @one_thread
    def surrogate(self) -> Surrogate:
        """Return the model of all runs so far, which must all have their costs."""
        if self._surrogate is None or len(self._surrogate.points) != self.spent:
            numbers, instances, _ = self.runs()
            points = self.points(numbers.tolist())
            self._surrogate = Surrogate(self.cube, points, instances, self._timings().costs, self.state.fit)
        return self._surrogate

    def _exact(self) -> dict[int, Measured]:
        if self.space.algorithm.seeded:
            return {}
        (numbers, _, costs), scores = self.runs(), self.surrogate().scores.values
        whole = np.isfinite(costs) & (costs == self._timings().costs)
        columns = (each[whole].tolist() for each in (np.array(self._originals)[numbers], scores, costs))
        return exact_means(map(Measured, *columns), self.rules.instances)

    def own_costs(self, number: int) -> list[float]:
        """Return the costs of the runs with a candidate's values, except those that a cap cut off."""
        numbers, _, costs = self.runs()
        is_own = np.array(self._originals)[numbers] == self._originals[number]
        return list(costs[is_own & (costs == self._timings().costs)].tolist())

    def is_exact(self, number: int) -> bool:
        """Tell whether a candidate's mean cost in training is known, and needs no estimate."""
        return self._originals[number] in self._exact()

    @one_thread
    def leader(self) -> int:
        """Return the candidate that has run without a crash and is best, by its exact mean if it has one."""
        numbers, _, costs = self.runs()
        if self._is_certain:
            return int(numbers[np.argmin(costs)])
        leader, exact = self._estimated_leader(), self._exact()
        if not exact:
            return leader
        best = min(exact.values(), key=lambda each: round(each.score, 9))
        if (
            self._originals[leader] in exact
            or best.score < self.surrogate().promise(self.points([leader]))[0]
        ):
            return best.candidate
        return leader

    def _estimated_leader(self) -> int:
        """Return the candidate that has run without a crash and is best by a cautious estimate."""
        confirming, surrogate = self.state.confirming, self.surrogate()
        if confirming is not None and not self.has_crashed(confirming):
            return confirming
        best = self.state.pairs[surrogate.best[0]][0] if len(surrogate.best) else DEFAULT
        if not self.space.has_default or self.has_crashed(DEFAULT):
            return best
        default, rival = surrogate.promise(self.points([DEFAULT, best]))
        return (
            best if rival < default - 1e-9 and self._originals[best] != self._originals[DEFAULT] else DEFAULT
        )

    @one_thread
    def step(self) -> None:
        """Order a round of runs, or name the winner."""
        state, before = self.state, self.spent
        leader = self.leader() if self.has_result else DEFAULT
        if self.has_result:
            state.fit = self.surrogate().fit
            state.leaders = [*(each for each in state.leaders if each[0] < before), (before, leader)]
        room, reserve = state.limit - before, self._confirming_runs()
        width = min(self.rules.width, math.ceil(state.limit / FEWEST_ROUNDS))
        if room > reserve:
            self._search(min(max(width, int(acquisition.ROUND_SHARE * before)), room - reserve))
        elif room > 0:
            params = self.candidates[leader].params
            state.confirming = self._number(params)
            self._order(repeat(params), min(room, math.ceil(reserve / 2)))
        if self.spent == before:
            state.winner = self._number(self.candidates[leader].params)

    def _confirming_runs(self) -> int:
        """Return the runs that are kept for the leader at the end, lest it crash now and then."""
        if self._is_certain or math.inf not in self.costs.values():
            return 0
        most = max(self.rules.instances, 8) if self.space.algorithm.seeded else self.rules.instances - 1
        return min(round(CONFIRMING_SHARE * self.state.limit), 2 * most)

    def _search(self, count: int) -> None:
        state, given = self.state, [self.space.default_params(), *self.space.start]
        state.rounds, state.confirming = state.rounds + 1, None
        rng = np.random.default_rng([self.rules.seed, state.rounds])
        if self.spent < len(given) - 1 + acquisition.first_runs(len(self.cube.names)) or not self.has_result:
            even = map(self.cube.params, acquisition.spread(self.cube, self.rules.seed))
            self._order(islice(chain(given, filter(None, even)), self.spent, None), count)
        else:
            points = acquisition.promising(self.surrogate(), rng)
            self._order(map(self.cube.params, points), count, may_cap=self.rules.cutoff is not None)
        if not self.ordered():  # the model has nothing new to offer, but a small space may have corners left
            self._order(map(self.cube.params, acquisition.spread(self.cube, state.rounds)), count)

    def _order(self, proposals: Iterator[Params | None], count: int, *, may_cap: bool = False) -> None:
        """Order a run for each of the first `count` proposals that can have one."""
        caps = self._timings().caps(self.surrogate(), self.rules.instances) if may_cap else None
        goal, misses = self.spent + count, 0
        for params in proposals:
            if params is None or (instance := self._next_instance(params)) is None:
                misses += 1
            else:
                is_default = params == self.candidates[DEFAULT].params
                self.state.pairs.append(
                    (self._number(params, caps[instance] if caps and not is_default else None), instance)
                )
                self._done.add((_key(params), instance))
                misses = 0
            if self.spent == goal or misses == MOST_MISSES:
                break

    def _next_instance(self, params: Params) -> int | None:
        """Return the instance for the next run, or None if these values have nothing left to show.

        A few instances take turns, and now and then one gives way to the next. So even among thousands,
        each gets enough runs to tell its level from the configurations' quality.
        """
        count, key = self.rules.instances, _key(params)
        turn = self.spent % WINDOW + self.spent // RUNS_FOR_AN_INSTANCE
        unseen = (each % count for each in range(turn, turn + count) if (key, each % count) not in self._done)
        return next(unseen, turn % count if self.space.algorithm.seeded else None)

    def _number(self, params: Params, cap: float | None = None) -> int:
        if (key := _key(params, cap)) not in self._numbers:
            self._numbers[key] = len(self.candidates)
            self._originals.append(self._firsts.setdefault(_key(params), len(self.candidates)))
            self.state.candidates.append(Candidate(params=params, cap=cap))
            self._points.append(self.cube.point(params))
        return self._numbers[key]

    @one_thread
    def standings(self, first: int = 0) -> list[Standing]:
        """Return the model's estimates. One that is better than the winner's was too uncertain to win."""
        numbers, _, costs = self.runs()
        runs = np.bincount(numbers, minlength=len(self.candidates))
        crashed, winner = set(numbers[~np.isfinite(costs)].tolist()), self.state.winner
        estimates = self.relative_costs([winner or DEFAULT, *range(first, len(runs))]).tolist()
        standings = []
        for number, estimate in enumerate(estimates[1:], first):
            if number == winner:
                standings.append(Standing(int(runs[number]), "winner", estimates[0], estimates[0]))
            elif number in crashed:
                standings.append(Standing(int(runs[number]), "crashed", None))
            elif winner is not None and self._originals[number] == self._originals[winner]:
                standings.append(Standing(int(runs[number]), "winner under a cap", estimates[0]))
            else:
                is_beaten = estimate > estimates[0]
                fate = "beaten" if is_beaten else "undecided"
                standings.append(Standing(int(runs[number]), fate, estimate, estimate if is_beaten else None))
        return standings

    @one_thread
    def estimated_costs(self, numbers: Sequence[int]) -> Array:
        """Return the cost of each candidate's typical run as an estimated or exact mean over instances."""
        surrogate, exact = self.surrogate(), self._exact()
        costs = surrogate.scores.cost(surrogate.mean(self.points(numbers)))
        for place, number in enumerate(numbers if exact else ()):
            if measured := exact.get(self._originals[number]):
                costs[place] = measured.cost
        return costs

    def relative_costs(self, numbers: Sequence[int]) -> Array:
        """Return estimated costs as multiples of the default's. Unless `positive`, they start at the best."""
        scores, costs = self.surrogate().scores, self.estimated_costs([DEFAULT, *numbers])
        least = 0.0 if self.rules.positive else float(scores.cost(scores.values.min(keepdims=True) - 0.5)[0])
        distances = np.maximum(costs - least, 0)
        return np.asarray(distances[1:] / distances[0] if distances[0] else np.ones(len(numbers)))

    @one_thread
    def training_gain_pct(self) -> float | None:
        """Return the model's estimate of the winner's gain, or None unless a default costs other than 0."""
        if not self.space.has_default or self.has_crashed(DEFAULT):
            return None
        if self.state.winner == DEFAULT:
            return 0.0
        pair = [DEFAULT, self.state.winner or DEFAULT]
        if all(map(self.is_exact, pair)):
            default, winner = self.estimated_costs(pair).tolist()
            return 100 * (default - winner) / abs(default) if default else None
        surrogate = self.surrogate()
        gain = surrogate.scores.gain(*surrogate.mean(self.points(pair)))
        return None if gain is None else 100 * gain


def _key(params: Params, cap: float | None = None) -> Hashable:
    return (*sorted(params.items()), cap)
