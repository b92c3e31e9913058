"""The tuner's model as a sampler for a plain Optuna study."""

import math
import secrets
import threading
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from studies.tuning.model import acquisition
from studies.tuning.model.cube import Array
from studies.tuning.model.surrogate import Fit, Surrogate, one_thread
from studies.tuning.model.trial_cube import DistributionAxis, TrialCube

INSTANCE = "instance"  # the user attribute
SHORTEST_ROUND = 4
MOST_SKIPPED = 1024  # points of the first spread, which earlier trials have had
ENDED = (TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)


class ModelSampler(BaseSampler):
    """An Optuna sampler for noisy runs on several instances, with the model that `tune` uses.

    Make each trial a single run with a new seed, and name its instance with
    `trial.set_user_attr("instance", name)`. The model does the averaging. Ask `best_trial` for the result, as
    the study's own best trial is only the luckiest run on the easiest instance.

    A trial counts as the worst if it fails, is pruned, or breaks a constraint from `trial.set_constraint`.
    If the first trial was enqueued, it is taken for a sensible default, and the search starts around it.

    Args:
        seed: Makes a study repeat itself, if its trials run one after another.
    """

    def __init__(self, *, seed: int | None = None) -> None:
        self._seed = secrets.randbits(32) if seed is None else seed
        self._lock = threading.Lock()
        self._rounds: dict[str, _Round] = {}
        self._places: dict[tuple[str, int], dict[str, float]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the seed, as the trials hold all else."""
        return type(self), (), {"_seed": self._seed}

    @one_thread
    def best_trial(self, study: Study) -> FrozenTrial:
        """Return the complete and feasible trial whose parameters are best by the model of all trials.

        Raises:
            ValueError: No trial has ended with a finite value and within its constraints.
        """
        trials = _ended(study)
        sound = np.flatnonzero([_counts(trial) and math.isfinite(trial.values[0]) for trial in trials])
        if not len(sound):
            raise ValueError(
                "no trial of the study has ended with a finite value and within its constraints yet"
            )
        return trials[int(_surrogate(study, trials, TrialCube(trials), None).ranked(sound)[0])]

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        """Return no space, as a trial's conditions and bounds show only while it asks for its values."""
        return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Return no values, as `sample_independent` gives them all."""
        return {}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """Return a value of the one point that is chosen for the trial, or a random one if it has none."""
        with self._lock:
            if (key := (study.study_name, trial.number)) not in self._places:
                self._places[key] = self._next_places(study, trial.number)
            place = self._places[key].get(param_name, math.nan)
        if math.isnan(place):
            place = np.random.default_rng([self._seed, trial.number, *param_name.encode()]).random()
        return DistributionAxis(param_distribution).at(place)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Forget the point of a trial that has ended."""
        self._places.pop((study.study_name, trial.number), None)

    @one_thread
    def _next_places(self, study: Study, number: int) -> dict[str, float]:
        if not (trials := _ended(study)):
            return {}
        current = self._rounds.get(study.study_name)
        if current is None or not current.serves(len(trials)):
            earlier = current.fit(len(trials)) if current else None
            current = self._rounds[study.study_name] = _Round(study, trials, self._seed, number, earlier)
        return current.next_places()


class _Round:
    """The points that one model proposes, from the trial of this `number` on."""

    def __init__(
        self, study: Study, trials: list[FrozenTrial], seed: int, number: int, earlier: Fit | None
    ) -> None:
        self._cube, self._trials, self._fit = TrialCube(trials), len(trials), None
        dimensions = len(self._cube.names)
        if len(trials) < acquisition.first_runs(dimensions):
            even = acquisition.spread(self._cube, seed + number // MOST_SKIPPED)
            self._points: Iterator[Array] = islice(even, number % MOST_SKIPPED, None)
        else:
            fits = earlier is not None and earlier.dimensions == dimensions
            surrogate = _surrogate(study, trials, self._cube, earlier if fits else None)
            self._fit = surrogate.fit
            self._points = acquisition.promising(surrogate, np.random.default_rng([seed, number]))

    def serves(self, trials: int) -> bool:
        """Tell whether the model is still recent, now that so many trials have ended."""
        length = max(SHORTEST_ROUND, acquisition.ROUND_SHARE * trials) if self._fit else 1
        return 0 <= trials - self._trials < length

    def fit(self, trials: int) -> Fit | None:
        """Return what the next model can start from, unless the study has been made anew."""
        return self._fit if trials > self._trials else None

    def next_places(self) -> dict[str, float]:
        """Return each parameter's place for the next trial."""
        point = next(self._points, None)
        return {} if point is None else dict(zip(self._cube.names, point.tolist(), strict=True))


def _ended(study: Study) -> list[FrozenTrial]:
    if len(study.directions) > 1:
        raise ValueError(f"ModelSampler takes one objective, and the study has {len(study.directions)}")
    return [trial for trial in study.get_trials(deepcopy=False, states=ENDED) if trial.params]


def _counts(trial: FrozenTrial) -> bool:
    return trial.state == TrialState.COMPLETE and all(value <= 0 for value in trial.constraints.values())


def _surrogate(study: Study, trials: list[FrozenTrial], cube: TrialCube, earlier: Fit | None) -> Surrogate:
    sign, numbers = -1 if study.direction == StudyDirection.MAXIMIZE else 1, dict[str, int]()
    instances = [numbers.setdefault(repr(t.user_attrs.get(INSTANCE)), len(numbers)) for t in trials]
    costs = np.array([sign * t.values[0] if _counts(t) else math.inf for t in trials])
    least = costs[np.isfinite(costs)].min(initial=0.0)
    return Surrogate(cube, cube.points, np.array(instances), np.maximum(costs, least), earlier)
