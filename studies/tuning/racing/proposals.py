"""Asks Optuna for new candidates.

Each round gets a new study in memory and a sampler seeded from the round's number. So a resumed tuning
proposes what an unbroken one would, and the sampler sees today's score of candidates that are still racing.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, CmaEsSampler, RandomSampler, TPESampler

from studies.definitions.domains import Choices, Domain, Range
from studies.definitions.space import Params, Space
from studies.tuning.distributions import as_sampled, distribution, quiet_optuna, sampled_domain, suggest

RANDOM_TRIALS = 12  # before a model is fitted
CENTRE_OF = 8
MOST_REPEATS = 3  # for each candidate wanted; a small space runs out of new ones
MOST_FORBIDDEN = 20  # in a row, after which a candidate is drawn at random
GENERATION, OPTIMIZER = "cma:generation", "cma:optimizer"  # what CMA-ES notes on a trial


class Observation(NamedTuple):
    """What a sampler is told of a candidate."""

    params: Params
    score: float
    memory: dict[str, Any]  # what the sampler noted on the trial; CMA-ES keeps its state there


def propose(
    space: Space, sampler: str, seeds: Sequence[int], history: Sequence[Observation], count: int, width: int
) -> list[tuple[Params, dict[str, Any]]]:
    """Return up to `count` candidates that `history` lacks, each with the sampler's memory."""
    if sampler == "cmaes":  # of a generation that short rounds have overfilled, it is told only the first
        history = sorted(history, key=lambda observed: (observed.memory.get(GENERATION, -1), observed.score))
    inside = [
        observed._replace(params=sampled)
        for observed in history
        if (sampled := as_sampled(space, observed.params)) is not None
    ]
    domains = {name: sampled_domain(dimension) for name, dimension in space.dimensions.items()}
    spans = {name: distribution(domain) for name, domain in domains.items()}
    seed = int(np.random.SeedSequence(seeds).generate_state(1)[0])
    with quiet_optuna():
        study = optuna.create_study(sampler=_sampler(sampler, seed, space, width))
        study.add_trials(
            optuna.trial.create_trial(
                params=params,
                distributions={name: spans[name] for name in params},
                value=score,
                system_attrs=memory,
            )
            for params, score, memory in inside
        )
        if sampler == "tpe" and len(inside) >= 3 * CENTRE_OF:
            # Noise scatters the best around the optimum, so their centre tends to beat each of them.
            best = sorted(inside, key=lambda observed: observed.score)[:CENTRE_OF]
            study.enqueue_trial(_centre(domains, [observed.params for observed in best]))

        known = {frozenset(observed.params.items()) for observed in history}
        proposals: list[tuple[Params, dict[str, Any]]] = []
        for attempt in range(count * MOST_REPEATS):
            if attempt == count * (MOST_REPEATS - 1):
                study.sampler = RandomSampler(seed)
            params = _allowed(space, study, [*seeds, attempt])
            if params is not None and frozenset(params.items()) not in known:
                known.add(frozenset(params.items()))
                noted = study.get_trials(deepcopy=False)[-1].system_attrs
                kept = (GENERATION,) if proposals else (GENERATION, OPTIMIZER)  # a round has one optimizer
                proposals.append((params, {key: v for key, v in noted.items() if key.startswith(kept)}))
            if len(proposals) == count:
                break
        return proposals


def _allowed(space: Space, study: optuna.Study, seeds: Sequence[int]) -> Params | None:
    for _ in range(MOST_FORBIDDEN):
        if (params := suggest(space, trial := study.ask())) is not None:
            return params
        study.tell(trial, state=optuna.trial.TrialState.FAIL)
    return space.draw(np.random.default_rng(seeds))


def _centre(domains: Mapping[str, Domain], candidates: Sequence[Params]) -> Params:
    """Return the commonest choices, and the mean numbers of the candidates that made those choices."""
    centre: Params = {}
    for name, domain in domains.items():
        if isinstance(domain, Choices) and (made := [each[name] for each in candidates if name in each]):
            [(centre[name], _)] = Counter(made).most_common(1)
            candidates = [candidate for candidate in candidates if candidate.get(name) == centre[name]]
    for name, domain in domains.items():
        if isinstance(domain, Range) and (
            values := [float(each[name]) for each in candidates if name in each]
        ):
            mean = math.exp(fmean(map(math.log, values))) if domain.log else fmean(values)
            centre[name] = min(max(round(mean) if domain.whole else mean, domain.low), domain.high)
    return centre


def _unconditional_ranges(space: Space) -> dict[str, BaseDistribution]:
    """Return the ranges of numbers that every candidate has a value from, in order of name."""
    conditional: set[str] = set()
    for name, dimension in space.dimensions.items():
        if (
            dimension.when
            or dimension.parameter.when.keys() & space.dimensions.keys()
            or dimension.needs & conditional
        ):
            conditional.add(name)
    domains = {
        name: sampled_domain(space.dimensions[name]) for name in sorted(space.dimensions.keys() - conditional)
    }
    return {name: distribution(domain) for name, domain in domains.items() if isinstance(domain, Range)}


def _sampler(name: str, seed: int, space: Space, width: int) -> BaseSampler:
    if name == "random":
        return RandomSampler(seed)
    tpe = TPESampler(seed=seed, n_startup_trials=RANDOM_TRIALS, multivariate=True, group=True)
    return tpe if name == "tpe" else _CmaEsInRounds(_unconditional_ranges(space), width, seed, tpe)


class _CmaEsInRounds(CmaEsSampler):
    """CMA-ES whose generations are whole rounds, so that every candidate steers it.

    Its ranges are given. Optuna would infer them from the trials so far, and give CMA-ES up for good when a
    conditional parameter drops out.
    """

    def __init__(
        self, ranges: dict[str, BaseDistribution], width: int, seed: int, others: BaseSampler
    ) -> None:
        usual = 4 + math.floor(3 * math.log(max(1, len(ranges))))  # Hansen's population size
        super().__init__(
            seed=seed,
            popsize=width * math.ceil(usual / width),
            n_startup_trials=0,
            independent_sampler=others,
            warn_independent_sampling=False,
        )
        self._ranges = ranges

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, BaseDistribution]:
        return self._ranges
