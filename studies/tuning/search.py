"""A tuning's search: which configuration runs on which instance next, and which one wins."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import chain, islice, repeat

import numpy as np

from srptw.algorithm import Configuration
from studies.definitions.seeds import TuningSeeds
from studies.definitions.space import Params, Space
from studies.execution.requests import Observation, Request
from studies.tuning import choosing, lengths
from studies.tuning.evidence import Evidence
from studies.tuning.lengths import Length
from studies.tuning.model import acquisition, candidates
from studies.tuning.model.surrogate import one_thread
from studies.tuning.samplers import SamplerStudy
from studies.tuning.state import DEFAULT, Ask, Order, Rules, SearchState
from tracking.ledger.records import UNSEEDED

FEWEST_ROUNDS = 4  # no more than a round's share of all runs is pending, or there would be little to learn
CONFIRMING_SHARE = 0.1
FINALISTS_SHARE, FINAL_ROUNDS = 0.15, 4
SIMPLEST_SHARE = 0.06  # for the finalists of a large space, which keep only the changes that have helped
MOST_MISSES = 500  # points in a row that cannot be run, after which their source counts as exhausted
LEADERS_APART = 1.02  # the growth in runs from one leader that the state keeps to the next


class TuningSearch(Evidence):
    """A search that gives nearly every run to a new configuration, and lets a model do the averaging.

    Each ask is a function of the asks before it and of what the search had been told, which its `log` holds.
    So it can be replayed, and it goes on from a `state` and a `log` as if it had never stopped.

    Attributes:
        pending: The numbers of the runs that it has asked for and not been told of.
        dropped: Those that it has given up.
        sampler: What proposes the configurations, unless the model does.
    """

    def __init__(self, space: Space, rules: Rules, state: SearchState, log: Sequence[Ask] = ()) -> None:
        super().__init__(space, rules, state)
        self.log, self.pending = list(log), set[int]()
        seeds, goals = [rules.seed, len(log)], len(rules.objective.goal_names)
        self.sampler = SamplerStudy(space, rules.sampler, seeds, goals) if rules.sampler else None
        self._numbers, self._last = {_key(self.trials[DEFAULT]): DEFAULT}, DEFAULT
        self._done: set[tuple[Hashable, int, float]] = set()
        self._configurations: dict[int, Configuration] = {}
        for order in (order for ask in log for order in ask.orders):
            self._add(order)
        self.dropped: list[int] = []
        self.drop(number for ask in log for number in ask.dropped)
        state.advance = state.advance or len(self.orders) / choosing.STAY  # as an earlier release had it
        self._logged = {number for ask in log for number in ask.seen}

    @property
    def room(self) -> int:
        """The full runs that are left for new configurations. After a crash, some are kept for the leader."""
        return max(self.left - self.kept, 0)

    @property
    def left(self) -> int:
        """The full runs that are left in all."""
        return math.floor(self.state.limit - self.spent + 1e-9)

    @property
    def planned(self) -> int:
        """The runs of any length that it will have had, if those that are left are full ones."""
        return len(self.orders) - len(self.dropped) + max(self.left, 0)

    @property
    def most_pending(self) -> int:
        """The most runs that may be under way."""
        most = math.ceil(
            self.state.limit / FEWEST_ROUNDS * (len(self.orders) / self.spent if self.spent else 1)
        )
        if self.rules.width is None:
            return self.state.limit if self.rules.is_eager else most
        return max(min(self.rules.width, most), int(acquisition.ROUND_SHARE * len(self.orders)))

    @property
    def worth_asking(self) -> int:
        """The fewest runs that are worth an ask. Its model costs more as the runs grow, and changes less."""
        return max(int(acquisition.ROUND_SHARE * len(self.observations)), 1)

    @property
    def is_waiting(self) -> bool:
        """Whether it must be told more before an ask is of any use."""
        is_full = self.rules.width is not None or len(self.pending) >= self.most_pending
        if is_full or self.room:
            return bool(self.pending) and is_full
        if (
            self.left > 0 and self.has_result and self._has_final
        ):  # a straggler must not hold the finalists up
            return any(self.orders[number].trial in self.state.finalists for number in self.pending)
        return bool(self.pending)

    @property
    def _has_final(self) -> bool:
        return self.state.is_risky or self.cube.is_large

    @one_thread
    def ask(self, count: int) -> list[Request]:
        """Return up to `count` further requests. If it has none and awaits none, it names its winner."""
        if self.is_waiting:
            return []
        state, first, leader = self.state, len(self.orders), DEFAULT
        if self.room:
            state.confirming, state.finalists = None, []
        if self.has_result:
            self.keep_fits()
            leader = self.leader()
            self._note(leader)
            state.is_risky = state.is_risky if state.finalists else self.is_risky(leader)
        if self.room:
            self._explore(min(count, self.most_pending - len(self.pending)))
        elif self.left > 0 and self._has_final:
            finalist = self.simplest(leader)
            self._order(repeat(finalist), min(self.left, self._finalist_runs()))
            number = self._numbers.get(_key(finalist), leader)
            state.finalists += [number] * (number not in state.finalists)
            leader = self.leader(state.finalists)
        elif self.left > 0:
            state.confirming = leader
            half = math.ceil(self.kept / 2)  # the other is for the next, should this one crash
            self._order(repeat(self.trials[leader]), min(self.left, half))
        elif state.finalists:
            leader = self.leader(state.finalists)
        if not self.pending:
            state.winner, state.front = leader, self.front() if self.has_result else []
        seen = sorted(self.observations.keys() - self._logged)
        self._logged.update(seen)
        lessons = [] if self.log else list(self.rules.lessons)
        dropped = self.dropped[sum(len(ask.dropped) for ask in self.log) :] if self.dropped else []
        self.log.append(
            Ask(
                seen=seen,
                count=count,
                limit=state.limit,
                orders=self.orders[first:],
                dropped=dropped,
                lessons=lessons,
            )
        )
        return [self.request(number) for number in range(first, len(self.orders))]

    def tell(self, observation: Observation) -> None:
        """Take in what became of a request."""
        super().tell(observation)
        self.pending.remove(observation.request.number)

    def drop(self, numbers: Iterable[int]) -> None:
        """Give pending runs up. They are not spent, and it will never be told of them."""
        for number in sorted(numbers):
            self.pending.remove(number)
            self.dropped.append(number)
            self.spent -= self.orders[number].share

    def request(self, number: int) -> Request:
        """Return the request of this number."""
        order = self.orders[number]
        instance, configuration = self.rules.train[order.instance], self.configuration(order.trial)
        return Request(
            instance,
            configuration,
            order.seed,
            cap=order.cap,
            stage=order.stage,
            number=number,
            share=order.share,
            hurdle=order.hurdle,
        )

    def configuration(self, trial: int) -> Configuration:
        """Return a trial's whole configuration."""
        if trial not in self._configurations:
            self._configurations[trial] = self.space.configure(self.trials[trial])
        return self._configurations[trial]

    def _note(self, leader: int) -> None:
        runs, leaders = len(self.observations), self.state.leaders
        if leaders and (leaders[-1][0] == runs or (leaders[1:] and runs < LEADERS_APART * leaders[-2][0])):
            leaders.pop()
        leaders.append((runs, leader))

    @property
    def kept(self) -> int:
        """The runs that are kept for the end: for finalists, or for a leader that may crash now and then."""
        if self.state.is_risky:
            return round(FINALISTS_SHARE * self.state.limit)
        if self.cube.is_large:
            return round(SIMPLEST_SHARE * self.state.limit)
        if self._is_certain or not self.has_mishap:
            return 0
        instances = len(self.rules.train)
        most = max(instances, 8) if self.space.algorithm.seeded else instances - 1
        return min(round(CONFIRMING_SHARE * self.state.limit), 2 * most)

    def _finalist_runs(self) -> int:
        return math.ceil(self.kept / FINAL_ROUNDS)

    @cached_property
    def _favourites(self) -> list[Params]:
        return choosing.favourites(self)

    def _explore(self, count: int) -> None:
        state, first, given = self.state, len(self.orders), [self.trials[DEFAULT], *self.space.start]
        state.rounds += 1
        is_informed = len(self.observations) >= len(given) - 1 + choosing.first_runs(self)
        given += self._favourites
        is_modelled = is_informed and self.has_result
        may_cap = self.has_result and self.rules.cutoff is not None
        choose = lengths.by_model(self) if is_modelled and self.rules.shares else lengths.at_first(self)

        def length(params: Params, instance: int) -> Length:
            """Run in full what the user gives, and all else while no full run has had a result."""
            return Length() if params in given or is_informed > self.has_result else choose(params, instance)

        order = partial(self._order, count=count, length=length, kept=self.kept)
        if self.sampler:
            sampled = self.sampler.proposals(self, lambda params: self._next_instance(params) is not None)
            order(chain(given[first:], sampled), may_cap=may_cap)
        elif is_modelled:
            rng = np.random.default_rng([self.rules.seed, state.rounds])
            pending = self.points([self.orders[number].trial for number in sorted(self.pending)])
            points = choosing.promising(self, rng, pending, lambda: self.population.at(self._turn()))
            order(map(self.cube.params, points), may_cap=may_cap)
        else:
            even = map(self.cube.params, candidates.spread(self.cube, self.rules.seed))
            order(
                islice(chain(given, filter(None, even)), first, None), may_cap=may_cap and first >= len(given)
            )
        if len(self.orders) == first:  # nothing new is on offer, but a small space may have corners left
            order(map(self.cube.params, candidates.spread(self.cube, state.rounds)))

    def _order(
        self,
        proposals: Iterator[Params | None],
        count: int,
        *,
        may_cap: bool = False,
        length: Callable[[Params, int], Length] = lambda *_: Length(),
        kept: int = 0,
    ) -> None:
        """Order runs for up to `count` proposals, and leave the `kept` ones. Each run has its own seed."""
        caps = self.runs().timings.caps(self.surrogate(), len(self.rules.train)) if may_cap else None
        goal, misses, is_seeded = len(self.orders) + count, 0, self.space.algorithm.seeded
        seeds = TuningSeeds(self.rules.seed, self.rules.scheme)
        for params in proposals:
            if params is None or (instance := self._next_instance(params)) is None:
                misses += 1
            else:
                if caps and not self.sampler:
                    params, instance = self._with_a_cap(params, instance)
                trial, misses = self._numbers.get(_key(params), self._last + 1), 0
                seed = seeds.training(0, len(self.orders)) if is_seeded else UNSEEDED
                cap, own = caps[instance] if caps and trial != DEFAULT else None, length(params, instance)
                if not is_seeded and (_key(params), instance, own.share) in self._done:
                    own = Length()
                self._add(
                    Order(trial=trial, params=params, instance=instance, seed=seed, cap=cap, **own._asdict())
                )
                self.state.advance += math.sqrt(own.share) / choosing.stay(self)
            if len(self.orders) == goal or self.left <= kept or misses == MOST_MISSES:
                break

    def _with_a_cap(self, params: Params, instance: int) -> tuple[Params, int]:
        """Return a run in place of one that could take the whole cutoff, as its instance has no time yet.

        The leader opens such an instance, and until it has ended there the others keep to earlier ones.
        """
        timed, turn = set(self.runs().instances.tolist()), self._turn()
        if instance in timed:
            return params, instance
        if all(order.instance != instance for order in self.orders):
            return self.trials[self.state.leaders[-1][1]], instance
        earlier = map(self.population.at, range(turn, turn - len(self.rules.train), -1))
        free = (each for each in earlier if each in timed and (_key(params), each, 1.0) not in self._done)
        return params, next(free, instance)

    def _add(self, order: Order) -> None:
        self.pending.add(len(self.orders))
        self.orders.append(order)
        self.trials.setdefault(order.trial, order.params)
        self._numbers[key := _key(order.params)], self._last = order.trial, max(self._last, order.trial)
        self._done.add((key, order.instance, order.share))
        self.spent += order.share
        self.spent_short += order.share * (order.share < 1)

    def _turn(self) -> int:
        return self.population.turn(len(self.orders), int(self.state.advance))

    def _next_instance(self, params: Params) -> int | None:
        """Return the instance for the next run, or None if these values have nothing left to show."""
        count, key, turn, at = len(self.rules.train), _key(params), self._turn(), self.population.at
        others = chain(map(at, range(turn, turn + count)), range(count))
        unseen = (each for each in others if (key, each, 1.0) not in self._done)
        return next(unseen, at(turn) if self.space.algorithm.seeded else None)

    def recover_sampler(self) -> None:
        """Bring an Optuna sampler to the log's end by a replay. If that differs, it learns the runs anew."""
        if self.sampler and len((again := self.replayed()).log) == len(self.log):
            self.sampler = again.sampler

    def replayed(self) -> "TuningSearch":
        """Return a new search that has been asked and told as the log says, up to any ask that differs."""
        again = TuningSearch(self.space, self.rules, SearchState(limit=self.state.limit))
        for ask in self.log:
            if ask.count is None or not self.observations.keys() >= set(ask.seen):
                break
            for number in ask.seen:
                again.tell(self.observations[number])
            again.drop(ask.dropped)
            again.state.limit, again.state.winner = ask.limit, None
            again.ask(ask.count)
            if again.log[-1] != ask:
                again.log.pop()
                break
        return again


def _key(params: Params) -> Hashable:
    return tuple(sorted(params.items()))
