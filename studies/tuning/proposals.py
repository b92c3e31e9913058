"""Asks Optuna for new candidates.

Each round gets a new study in memory and a sampler seeded from the round's number. So a resumed tuning
proposes what an unbroken one would, and the sampler sees today's score of candidates that are still racing.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, CmaEsSampler, RandomSampler, TPESampler

from studies.definitions.space import Params, Space

RANDOM_TRIALS = 12  # before a model is fitted
CENTRE_OF = 8
MOST_REPEATS = 3  # for each candidate wanted; a small space runs out of new ones
GENERATION, OPTIMIZER = "cma:generation", "cma:optimizer"  # what CMA-ES notes on a trial


class Observation(NamedTuple):
    """What a sampler is told of a candidate."""

    params: Params
    score: float
    memory: dict[str, Any]  # what the sampler noted on the trial; CMA-ES keeps its state there


@contextmanager
def quiet_optuna() -> Iterator[None]:
    """Keep Optuna's log and warnings from the user during the block."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


def propose(
    space: Space, sampler: str, seeds: Sequence[int], history: Sequence[Observation], count: int, width: int
) -> list[tuple[Params, dict[str, Any]]]:
    """Return up to `count` candidates that `history` lacks, each with the sampler's memory."""
    if sampler == "cmaes":  # of a generation that short rounds have overfilled, it is told only the first
        history = sorted(history, key=lambda observed: (observed.memory.get(GENERATION, -1), observed.score))
    inside = [
        (observed, spans)
        for observed in history
        if (spans := space.distributions_of(observed.params)) is not None
    ]
    seed = int(np.random.SeedSequence(seeds).generate_state(1)[0])
    with quiet_optuna():
        study = optuna.create_study(sampler=_sampler(sampler, seed, space, width))
        study.add_trials(
            optuna.trial.create_trial(
                params=t.params, distributions=spans, value=t.score, system_attrs=t.memory
            )
            for t, spans in inside
        )
        if sampler == "tpe" and len(inside) >= 3 * CENTRE_OF:
            # Noise scatters the best around the optimum, so their centre tends to beat each of them.
            best = sorted((observed for observed, _ in inside), key=lambda observed: observed.score)[
                :CENTRE_OF
            ]
            study.enqueue_trial(space.centre([observed.params for observed in best]))

        known = {frozenset(observed.params.items()) for observed in history}
        proposals: list[tuple[Params, dict[str, Any]]] = []
        for attempt in range(count * MOST_REPEATS):
            if attempt == count * (MOST_REPEATS - 1):
                study.sampler = RandomSampler(seed)
            params = space.suggest(study.ask())
            if frozenset(params.items()) not in known:
                known.add(frozenset(params.items()))
                noted = study.get_trials(deepcopy=False)[-1].system_attrs
                kept = (GENERATION,) if proposals else (GENERATION, OPTIMIZER)  # a round has one optimizer
                proposals.append((params, {key: v for key, v in noted.items() if key.startswith(kept)}))
            if len(proposals) == count:
                break
        return proposals


def _sampler(name: str, seed: int, space: Space, width: int) -> BaseSampler:
    if name == "random":
        return RandomSampler(seed)
    tpe = TPESampler(seed=seed, n_startup_trials=RANDOM_TRIALS, multivariate=True, group=True)
    return tpe if name == "tpe" else _CmaEsInRounds(space.unconditional_ranges(), width, seed, tpe)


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
