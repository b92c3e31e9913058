"""The race: which candidate runs which (instance, seed) pair next, and who wins."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean, median
from typing import Any, Literal

from pydantic import BaseModel, Field

from studies.definitions.space import Space
from studies.definitions.study import FEWEST_RUNS
from studies.tuning.racing.evidence import Evidence, origin_of
from studies.tuning.racing.proposals import Observation, propose
from studies.tuning.strategy import DEFAULT, SEARCH, Candidate, Order, Rules, Standing, State, Strategy

FINAL_SHARE = 0.15
FINALISTS = 4  # beside the default
EVIDENCE_SHARE = 0.5  # further runs for the leaders, for each new candidate


class Racer(Candidate):
    """A configuration in the race, with the `pairs` that it has been given and its sampler's `memory`."""

    pairs: int = 0
    status: Literal["racing", "stopped", "crashed"] = "racing"
    memory: dict[str, Any] = Field(default_factory=dict)


class Final(BaseModel):
    """A final race: the pairs that each finalist has been given, and those who are `left` in it."""

    pairs: dict[int, int]  # by candidate
    left: list[int]


class RaceState(State):
    """All that a race must remember to go on."""

    candidates: list[Racer]
    finals: list[Final] = Field(default_factory=list)  # one more each time the limit is raised
    searching: bool = True


class Race(Strategy[RaceState]):
    """A search in which all candidates run one sequence of pairs, each until it is shown to be worse."""

    def __init__(self, space: Space, rules: Rules, limit: int, state: RaceState | None = None) -> None:
        fresh = RaceState(limit=limit, candidates=[Racer(params=space.default_params())])
        super().__init__(space, rules, state or fresh)

    @property
    def candidates(self) -> Sequence[Racer]:
        """All that have been proposed, by number."""
        return self.state.candidates

    @property
    def spent(self) -> int:
        """The runs that have been ordered."""
        return sum(c.pairs for c in self.candidates) + sum(sum(f.pairs.values()) for f in self.state.finals)

    def instance(self, order: Order) -> int:
        """Return the position of a run's instance. The instances take turns."""
        return order.pair % self.rules.instances

    def reopen(self, limit: int) -> bool:
        """Go on to a higher limit, unless the search is over and that leaves too few runs for another."""
        is_enough = self.state.searching or limit - self.spent >= FEWEST_RUNS
        if is_enough:
            self.state.limit, self.state.searching, self.state.winner = limit, True, None
        return is_enough

    def ordered(self) -> list[Order]:
        """Return the runs whose `costs` the next step needs."""
        phases = [{number: candidate.pairs for number, candidate in enumerate(self.state.candidates)}]
        phases += [final.pairs for final in self.state.finals]
        slots = (
            Order(n, phase, p) for phase, pairs in enumerate(phases) for n in pairs for p in range(pairs[n])
        )
        return [slot for slot in slots if slot not in self.costs]

    def tell(self, costs: Mapping[Order, float]) -> None:
        """Take in the costs of runs. A candidate that has failed in one is out."""
        super().tell(costs)
        for order, cost in costs.items():
            if cost == math.inf:
                self.candidates[order.candidate].status = "crashed"

    def step(self) -> None:
        """Order further runs, or name the winner."""
        state = self.state
        if not state.searching:
            self._final_round()
        elif not self._search_round():
            self._open_final()

    def evidence(self, phase: int = SEARCH) -> Evidence:
        """Return what a phase's runs say of the candidates that have not crashed."""
        count, own, seen = self.rules.instances, defaultdict(list), defaultdict(list)
        costs = sorted(self.costs.items())
        for run, cost in costs:
            seen[run.pair % count].append(cost)
            if run.candidate == DEFAULT:
                own[run.pair % count].append(cost)
        # Positive costs count from one unit below 0, which keeps a cost of 0 finite.
        origins = {i: (0.0, 1.0) if self.rules.positive else origin_of(seen[i]) for i in own}
        reference = {i: fmean(own[i]) - least + margin for i, (least, margin) in origins.items()}
        rows = defaultdict(list)
        for run, cost in costs:
            if run.phase == phase and self.state.candidates[run.candidate].status != "crashed":
                least, margin = origins[run.pair % count]
                distance = max(reference[run.pair % count], margin)
                rows[run.candidate].append(math.log((cost - least + margin) / distance))
        return Evidence(rows)

    def scores(self) -> list[float]:
        """Return the logarithm of each candidate's estimated cost over the default's. A crash is worst."""
        score = self.evidence().score
        worst = max(score.values()) + 1
        return [score.get(number, worst) - score[DEFAULT] for number in range(len(self.state.candidates))]

    def _search_round(self) -> bool:
        """Stop those shown to be worse, give the best more pairs, and let new ones in."""
        state, default = self.state, self.state.candidates[DEFAULT]
        before, room = self.spent, state.limit - self._final_runs() - self.spent
        if default.pairs == 0:
            default.pairs = 1
            state.candidates += [Racer(params=params, pairs=1) for params in self.space.start]
            history = [Observation(candidate.params, 0.0, {}) for candidate in state.candidates]
            self._enter(history, min(self.rules.width, room - len(history)))
            return True
        evidence = self.evidence()
        self._stop_the_worse(evidence)
        history = [
            Observation(c.params, score, c.memory)
            for c, score in zip(state.candidates, self.scores(), strict=True)
        ]
        further = max(2, round(EVIDENCE_SHARE * self.rules.width))
        entered = self._enter(history, min(self.rules.width, room - further))
        self._extend(evidence, min(before + room, self.spent + further + self.rules.width - entered))
        return self.spent > before

    def _racing(self, evidence: Evidence) -> list[int]:
        return [number for number in evidence.rows if self.state.candidates[number].status == "racing"]

    def _stop_the_worse(self, evidence: Evidence) -> None:
        racing = self._racing(evidence)
        leader = min(racing, key=evidence.cautious_score, default=DEFAULT)
        for number in racing:
            if evidence.is_worse(number, leader):
                self.state.candidates[number].status = "stopped"

    def _extend(self, evidence: Evidence, most_spent: int) -> None:
        """Give further pairs, to the best first."""
        default = self.state.candidates[DEFAULT]
        for number in sorted(self._racing(evidence), key=evidence.score.__getitem__):
            candidate = self.state.candidates[number]
            pairs = min(candidate.pairs + 1 + candidate.pairs // 4, self._most_pairs())
            reference = min(pairs, self.rules.instances)  # the default must have seen each instance
            for_default = 0 if number == DEFAULT else max(0, reference - default.pairs)
            if self.spent + pairs - candidate.pairs + for_default <= most_spent:
                candidate.pairs = max(candidate.pairs, pairs)
                default.pairs = max(default.pairs, reference)

    def _enter(self, history: list[Observation], count: int) -> int:
        self.state.rounds += 1
        if count <= 0:
            return 0
        seeds = [self.rules.seed, self.state.rounds]
        proposals = propose(self.space, self.rules.sampler, seeds, history, count, self.rules.width)
        for params, memory in proposals:
            if self.space.accepts(params):
                self.state.candidates.append(Racer(params=params, pairs=1, memory=memory))
            else:
                self.state.candidates.append(Racer(params=params, status="crashed", memory=memory))
        return len(proposals)

    def _most_pairs(self) -> int:
        if not self.space.algorithm.seeded:
            return self.rules.instances
        return max(self.rules.instances, 8, math.isqrt(self.state.limit))

    def _final_runs(self) -> int:
        """Return the runs kept for the final race, which needs fresh seeds and so randomness."""
        earlier = sum(sum(final.pairs.values()) for final in self.state.finals)
        return self.space.algorithm.seeded * max(10, round(FINAL_SHARE * self.state.limit) - earlier)

    def _ranked(self) -> list[int]:
        evidence, candidates = self.evidence(), self.candidates
        return sorted(
            evidence.rows, key=lambda n: (candidates[n].status != "racing", evidence.cautious_score(n))
        )

    def leader(self) -> int:
        """Return the candidate that is best in the final race, or until then in the search."""
        state = self.state
        if state.searching or not state.finals or not any(state.finals[-1].pairs.values()):
            return self._ranked()[0]
        score = self.evidence(len(state.finals)).score
        left = [number for number in state.finals[-1].left if number in score]
        return min(left, key=lambda number: (round(score[number], 12), number), default=DEFAULT)

    def _open_final(self) -> None:
        state, ranked = self.state, self._ranked()
        state.searching = False
        if not self.space.algorithm.seeded:
            state.winner = ranked[0]
        else:
            finalists = [DEFAULT, *[number for number in ranked if number != DEFAULT][:FINALISTS]]
            state.finals.append(Final(pairs=dict.fromkeys(finalists, 0), left=finalists))

    def _final_round(self) -> None:
        """Give all who are left further pairs. Only these fresh runs count, so earlier luck does not."""
        state, final = self.state, self.state.finals[-1]
        done, leader = max(final.pairs.values()), DEFAULT
        if done:
            evidence = self.evidence(len(state.finals))
            final.left = [n for n in final.left if n in evidence.rows] or [DEFAULT]
            leader = self.leader()
            needed = done < self.rules.instances and state.candidates[DEFAULT].pairs < self.rules.instances
            final.left = [
                n for n in final.left if not evidence.is_worse(n, leader) or (n == DEFAULT and needed)
            ]
        room = max(
            (state.limit - self.spent) // len(final.left), 0 if done else 1
        )  # `hours` may have run out
        pairs = min(max(2, self.rules.width // len(final.left)), room)
        if pairs == 0 or (len(final.left) == 1 and done >= min(self.rules.instances, 8)):
            state.winner = leader
        else:
            final.pairs |= {number: final.pairs[number] + pairs for number in final.left}

    def finishers(self) -> list[int]:
        """Return the candidates that were still in the race when it ended."""
        assert self.state.winner is not None
        return self.state.finals[-1].left if self.state.finals else [self.state.winner]

    def relative_cost(self, finisher: int) -> float:
        """Return its cost in the last phase as a multiple of the default's, by the geometric mean."""
        rows = self.evidence(len(self.state.finals)).rows
        level = rows[DEFAULT].mean() if DEFAULT in self.finishers() else 0.0  # on the same pairs
        return math.exp(rows[finisher].mean() - level)

    def standings(self, first: int = 0) -> list[Standing]:
        """Return the estimates from the search. Only those who finished the final race have a final cost."""
        scores, rows = self.scores(), self.evidence().rows
        finishers = [] if self.state.winner is None else self.finishers()
        return [
            Standing(
                candidate.pairs,
                self._fate(number),
                None if candidate.status == "crashed" else math.exp(scores[number]),
                self.relative_cost(number) if number in finishers else None,
                [math.exp(cost) for cost in rows.get(number, ())],
            )
            for number, candidate in enumerate(self.candidates[first:], first)
        ]

    def _fate(self, number: int) -> str:
        state = self.state
        if number == state.winner:
            return "winner"
        if state.finals and number in state.finals[-1].pairs:
            return "finalist"
        return state.candidates[number].status.replace("racing", "undecided")

    def training_gain_pct(self) -> float | None:
        """Return by how much the winner beat the default in the last phase, or None if the default cost 0."""
        winner, phase = self.state.winner, len(self.state.finals)
        assert winner is not None
        if winner == DEFAULT or self.rules.positive:
            return 0.0 if winner == DEFAULT else 100 * (1 - self.relative_cost(winner))
        pairs = defaultdict(list)
        for run, cost in self.costs.items():
            if (
                run[:2] == (winner, phase)
                and (default := self.costs.get(run._replace(candidate=DEFAULT))) is not None
            ):
                pairs[run.pair % self.rules.instances].append((default, cost))
        means = [[fmean(costs) for costs in zip(*own, strict=True)] for _, own in sorted(pairs.items())]
        gains = [100 * (default - tuned) / abs(default) for default, tuned in means if default]
        return median(gains) if gains else None
