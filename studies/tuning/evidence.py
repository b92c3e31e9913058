"""What the runs that have ended say of a tuning's trials: which one leads, and by how much."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from studies.definitions.space import Params, Space
from studies.execution.requests import Observation
from studies.tuning.costs import Costs
from studies.tuning.glimpsing import Glimpser
from studies.tuning.model.capping import Timings
from studies.tuning.model.cube import Array, Indices, SpaceCube
from studies.tuning.model.exact import Measured, exact_means
from studies.tuning.model.expectation import Aggregate, Expectation
from studies.tuning.model.fitting import Fit
from studies.tuning.model.lessons import Precedent, guides_of
from studies.tuning.model.limits import Limit, limit_of
from studies.tuning.model.parsimony import simplified
from studies.tuning.model.population import Population
from studies.tuning.model.prospects import SAFETY, Prospects
from studies.tuning.model.surrogate import Surrogate, one_thread
from studies.tuning.state import DEFAULT, Order, Rules, SearchState
from tracking.ledger.contradictions import SENSE, contradicted
from tracking.ledger.formulas import formulas_of
from tracking.ledger.records import Outcome
from tracking.ledger.scores import is_forgivable

FEWEST_HOPELESS = 3  # runs on an instance, all without a total
MANY_INSTANCES = 12
RISKY = 0.2  # the share of a deviation of all scores that bad runs must add to a leader
CONFIDENCE = 0.8  # with which such a leader must beat the default


class EndedRuns(NamedTuple):
    """The runs that have ended, in the order in which they were asked for.

    One without a value by the first goal has an infinite cost. Left out are those that a constraint
    tolerates, and those on an instance where no run gets a value.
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
        spent: The full budgets that they have taken, or may take.
        spent_short: Those of them that were ordered in parts.
        has_result: Whether any run with the full budget has had a value by the first goal.
        has_mishap: Whether any has had none.
    """

    def __init__(self, space: Space, rules: Rules, state: SearchState) -> None:
        self.space, self.rules, self.state, self.cube = space, rules, state, SpaceCube(space)
        self.population = rules.population or Population([{}] * len(rules.train))
        self.trials: dict[int, Params] = {DEFAULT: space.default_params()}
        self.orders: list[Order] = []
        self.observations: dict[int, Observation] = {}
        self.has_result = self.has_mishap = False
        self.spent = self.spent_short = 0.0
        self._whole: list[int] = []
        self._claims: dict[int, Outcome] = {}
        self._glimpses = Glimpser(rules)
        self._barred: set[int] | None = None
        self._costs = Costs(rules.objective)
        self._points: dict[int, Array] = {}
        self._runs: EndedRuns | None = None
        self._prospects: Prospects | None = None
        # With one instance and no chance, nothing is left to estimate.
        objective = rules.objective
        self._is_plain = not (objective.constraints or objective.goal_names[1:])
        by_clock = objective.is_by_clock and not objective.judged.timed
        self._is_certain = not (space.algorithm.seeded or by_clock) and len(rules.train) == 1

    def tell(self, observation: Observation) -> None:
        """Take in what became of a run."""
        self.observations[observation.request.number] = observation
        self._runs = self._prospects = self._barred = None
        self._glimpses.tell(observation)
        if SENSE in (observation.outcome.metrics or ()):
            self._claims[observation.request.number] = observation.outcome
        self.spent -= observation.request.share - observation.share
        if observation.share < 1:
            return
        self._whole.append(observation.request.number)
        if self._costs.counts(observation.outcome):
            self.has_result = True
        elif observation.outcome.termination not in formulas_of(self.rules.objective).tolerated:
            self.has_mishap = True

    @property
    def barred(self) -> set[int]:
        """The trials that cannot win: too many runs have no total, or one is rejected or contradicted."""
        if self._barred is None:
            runs, self._barred = self.runs(), {self.orders[number].trial for number in self._contradicted()}
            counts, lacking = Counter(runs.trials.tolist()), ~np.isfinite(runs.costs)
            for trial, mishaps in Counter(runs.trials[lacking].tolist()).items():
                if not is_forgivable(mishaps, counts[trial]):
                    self._barred.add(trial)
            for number in runs.numbers[lacking].tolist():
                if (outcome := self.observations[number].outcome).error and not outcome.has_crashed:
                    self._barred.add(self.orders[number].trial)
        return self._barred

    @cached_property
    @one_thread
    def precedents(self) -> list[Precedent]:
        """The model of each earlier study that it learns from."""
        return [Precedent(lesson, self.cube, self.rules.objective) for lesson in self.rules.lessons]

    def label(self, trial: int) -> str:
        """Return what tables call the trial of this number."""
        return "default" if trial == DEFAULT and self.space.has_default else f"trial {trial}"

    def points(self, trials: list[int]) -> Array:
        """Return the points of these trials."""
        for trial in set(trials).difference(self._points):
            self._points[trial] = self.cube.point(self.trials[trial])
        return np.array([self._points[trial] for trial in trials])

    def runs(self) -> EndedRuns:
        """Return the runs that have ended with the full budget."""
        if self._runs is None:
            numbers = np.array(sorted(self._whole), int)
            trials, instances = np.array([(self.orders[n].trial, self.orders[n].instance) for n in numbers]).T
            costs = self._costs.of(self.rules.objective.criterion, self._observed(numbers), instances)
            costs[np.isin(numbers, self._contradicted())] = np.inf
            tried, solved = np.bincount(instances), np.bincount(instances, np.isfinite(costs))
            kept = ((solved > 0) | (tried < FEWEST_HOPELESS) | (not self.has_result))[instances] & ~np.isnan(
                costs
            )
            numbers, trials, instances, costs = numbers[kept], trials[kept], instances[kept], costs[kept]
            timings = Timings(instances, costs, [self.orders[n].cap for n in numbers], self.rules.cutoff)
            self._runs = EndedRuns(numbers, trials, instances, costs, timings)
        return self._runs

    def _contradicted(self) -> list[int]:
        """Return the runs whose proof another one's solution shows to be wrong."""
        claims = (
            (n, self.orders[n].instance, each.termination, each.metrics) for n, each in self._claims.items()
        )
        return list(contradicted(claims))

    def _observed(self, numbers: Indices) -> list[Observation]:
        return [self.observations[number] for number in numbers.tolist()]

    def surrogate(self) -> Surrogate:
        """Return the model of those runs' typical costs by the first goal."""
        return self.prospects().goals[0].surrogate

    @one_thread
    def prospects(self) -> Prospects:
        """Return the models of all goals and constraints."""
        if self._prospects is None:
            runs, (first, *others) = self.runs(), self.rules.objective.goal_names
            goals = [self._goal(first, runs.timings.costs, runs.timings.expected, self.state.fit)]
            for goal in others:
                costs = self._costs.of(goal, self._observed(runs.numbers), runs.instances)
                costs[np.isnan(costs)] = np.inf
                costs = costs if np.isfinite(costs).any() else np.zeros(len(costs))
                goals.append(self._goal(goal, costs, costs, self.state.fits.get(goal)))
            limits = self._limits(np.array(sorted(self._whole)))
            self._prospects = Prospects(goals, limits, np.isin(runs.trials, list(self.barred)))
        return self._prospects

    def _goal(self, goal: str, costs: Array, uncapped: Array, earlier: Fit | None) -> Expectation:
        runs, objective = self.runs(), self.rules.objective.by(goal)
        aggregate = Aggregate(
            None if self.rules.is_typical else objective.aggregate,
            objective.is_relative,
            len(objective.goal_names) > 1,
            self.population,
            self.has_many and not self.rules.per_class,  # a class or a rule cannot go by a group
            guides_of(self.precedents, goal),
        )
        points = self.points(runs.trials.tolist())
        brief = self._glimpses.of(goal, self.orders, self.points)
        surrogate = aggregate.surrogate(
            self.cube, points, runs.instances, costs, earlier, brief and (runs.numbers, brief)
        )
        return Expectation(surrogate, uncapped, aggregate)

    def prospects_on(self, instances: Indices) -> Prospects:
        """Return the models for some instances. A class's own winner need fear only its own bad runs."""
        own = [number for number in sorted(self._whole) if self.orders[number].instance in instances]
        is_apart = (
            self.rules.per_class and len(instances) > 1 and np.isin(self.runs().instances, instances).any()
        )
        return self.prospects().among(instances, self._limits(np.array(own)) if is_apart else None)

    @property
    def has_many(self) -> bool:
        """Whether there are so many instances that some may be unlike all that have had a run."""
        return len(self.rules.train) >= MANY_INSTANCES

    @property
    def is_mixed(self) -> bool:
        """Whether the runs have shown that instances of different kinds want different values."""
        return bool(self.state.fit and self.state.fit.is_mixed)

    def _limits(self, numbers: Indices) -> list[Limit]:
        limits = []
        for each in formulas_of(self.rules.objective).constraints:
            values = each.sign * self._costs.values(each.value, self._observed(numbers))
            known = ~np.isnan(values)
            orders = [self.orders[number] for number in numbers[known]]
            points, instances = self.points([o.trial for o in orders]), np.array([o.instance for o in orders])
            prior = self.state.fits.get(each.text), guides_of(self.precedents, each.text)
            limits.append(
                limit_of(self.cube, points, instances, values[known], each.sign * each.limit, *prior)
            )
        return limits

    def keep_fits(self) -> None:
        """Put what the models have found into the state, from where the next ones start."""
        prospects, objective = self.prospects(), self.rules.objective
        self.state.fit, *fits = (goal.surrogate.fit for goal in prospects.goals)
        names = [*objective.goal_names[1:], *(each.text for each in formulas_of(objective).constraints)]
        self.state.fits = dict(zip(names, [*fits, *(each.fit for each in prospects.limits)], strict=True))

    def exact(self) -> dict[int, Measured]:
        """Return the trials whose mean cost in training is known, and needs no estimate."""
        if self.space.algorithm.seeded:
            return {}
        runs, expectation = self.runs(), self.prospects().goals[0]
        sound = runs.whole[np.isfinite(runs.costs[runs.whole])]
        columns = runs.trials[sound], expectation.of_runs(sound, runs.costs[sound]), runs.costs[sound]
        measured = map(Measured, *(each.tolist() for each in columns))
        return exact_means(measured, len(self.rules.train), self.rules.objective.average)

    @one_thread
    def is_risky(self, leader: int) -> bool:
        """Tell whether bad runs add so much to a leader's cost that it should be put to the proof."""
        prospects = self.prospects()
        if self.rules.is_typical or self._is_certain or len(prospects.goals) > 1:
            return False
        goal, point = prospects.goals[0], self.points([leader])
        low, high = goal.typical(goal.surrogate.mean(point) + np.array([-0.5, 0.5]))
        return bool(goal.tail(point)[0] > RISKY * (high - low))

    @one_thread
    def leader(self, finalists: Sequence[int] = ()) -> int:
        """Return the trial that is not barred and is best, by its exact figures if it has them."""
        runs = self.runs()
        if self._is_certain and self._is_plain:
            tied = runs.trials[runs.costs == runs.costs.min()].tolist()
            return int(next((trial for trial in reversed(finalists) if trial in tied), tied[0]))
        leader, exact = self._estimated_leader(finalists), self.exact()
        kept = [each for each in exact.values() if self._keeps_constraints(each.trial)]
        if not kept or self.rules.objective.goal_names[1:]:
            return leader
        best = min(kept, key=lambda each: float(f"{each.score:.10g}"))
        is_better = leader in exact or best.score < self.prospects().goals[0].mean(self.points([leader]))[0]
        return best.trial if is_better else leader

    @one_thread
    def simplest(self, trial: int) -> Params:
        """Return a trial's values. In a large space, changes that are not shown to help are taken back."""
        if not (self.cube.is_large and self.has_result):
            return self.trials[trial]
        return self.cube.params(simplified(self.prospects(), self.points([trial])[0])) or self.trials[trial]

    def is_safe(self, trial: int) -> bool:
        """Tell whether a trial keeps the constraints: by its exact figures, or with a margin by the model."""
        if trial in self.exact():
            return self._keeps_constraints(trial)
        return bool(self.prospects().breach(self.points([trial]), SAFETY)[0] <= 0)

    def _keeps_constraints(self, trial: int) -> bool:
        """Tell whether a trial's own runs keep them."""
        if not (constraints := formulas_of(self.rules.objective).constraints):
            return True
        own = self._observed(self.runs().numbers[self.runs().trials == trial])
        return all(each.allows(float(self._costs.values(each.value, own).mean())) for each in constraints)

    def _estimated_leader(self, finalists: Sequence[int]) -> int:
        """Return the trial that is not barred and is best by a cautious estimate."""
        confirming, prospects, runs = self.state.confirming, self.prospects(), self.runs()
        if confirming is not None and np.isfinite(runs.costs[runs.trials == confirming]).all():
            return confirming
        ranked = runs.trials[prospects.best].tolist()
        best = int(next(chain((trial for trial in ranked if trial in finalists), ranked), DEFAULT))
        if not self.space.has_default or DEFAULT in self.barred or len(prospects.goals) > 1:
            return best
        points = self.points([best, DEFAULT])
        if prospects.breach(points[1:], 0.0)[0] > 0:
            return best
        rival, default = prospects.goals[0].mean(points)
        is_sure = not self.is_risky(best) or prospects.confidence(*points) >= CONFIDENCE
        is_safe = self.is_safe(best)
        return best if rival < default - 1e-9 * self.rules.is_typical and is_sure and is_safe else DEFAULT

    @one_thread
    def front(self) -> list[int]:
        """Return the trials that hold the front, if there are several goals."""
        return (
            self.runs().trials[self.prospects().front()].tolist() if len(self.prospects().goals) > 1 else []
        )

    @one_thread
    def standings(self, trials: list[int]) -> dict[int, Standing]:
        """Return the model's estimates. One that is better than the winner's was too uncertain to win."""
        runs, winner = Counter(self.orders[number].trial for number in self.observations), self.state.winner
        best, *estimates = self.relative_costs([winner or DEFAULT, *trials]).tolist()
        standings, breaches = {}, self.prospects().breach(self.points([DEFAULT, *trials]), 0.0)[1:]
        for trial, estimate, breach in zip(trials, estimates, breaches, strict=True):
            if trial == winner:
                standings[trial] = Standing(runs[trial], "winner", best)
            elif trial in self.barred:
                standings[trial] = Standing(runs[trial], "crashed", None)
            else:
                fate = "beaten" if estimate > best and len(self.prospects().goals) == 1 else "undecided"
                fate = "infeasible" if breach > 0 else fate
                standings[trial] = Standing(
                    runs[trial], "tested" if trial in self.state.front else fate, estimate
                )
        return standings

    @one_thread
    def estimated_costs(self, trials: list[int]) -> Array:
        """Return each trial's cost by the first goal, as an estimated or exact mean over instances."""
        costs, exact = self.prospects().goals[0].cost(self.points(trials)), self.exact()
        for place, trial in enumerate(trials):
            if trial in exact:
                costs[place] = exact[trial].cost
        return costs

    @one_thread
    def estimated_values(self, trials: list[int]) -> list[list[float]]:
        """Return each trial's estimated value by each goal."""
        objective, goals = self.rules.objective, self.prospects().goals
        signs = [objective.by(goal).judged.sign for goal in objective.goal_names]
        return list((np.column_stack([goal.cost(self.points(trials)) for goal in goals]) * signs).tolist())

    def relative_costs(self, trials: list[int]) -> Array:
        """Return estimated costs as multiples of the default's. Unless `positive`, they start at the best."""
        scores, costs = self.surrogate().scores, self.estimated_costs([DEFAULT, *trials])
        least = (
            0.0
            if self.rules.objective.judged.positive
            else float(scores.cost(scores.values.min(keepdims=True) - 0.5)[0])
        )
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
        gain = self.prospects().goals[0].gain(self.points(pair))
        return None if gain is None else 100 * gain
