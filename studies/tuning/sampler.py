"""The tuner's model as a sampler for a plain Optuna study."""

import math
import secrets
import threading
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from studies.tuning.model import acquisition, candidates
from studies.tuning.model.cube import Array
from studies.tuning.model.expectation import Aggregate, Expectation
from studies.tuning.model.fitting import Fit
from studies.tuning.model.limits import limit_of
from studies.tuning.model.prospects import Prospects
from studies.tuning.model.surrogate import one_thread
from studies.tuning.model.trial_cube import DistributionAxis, TrialCube

INSTANCE = "instance"  # the user attribute
SHORTEST_ROUND = 4
MOST_SKIPPED = 1024  # points of the first spread, which earlier trials have had
ENDED = (TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)

Fits = dict[int | str, Fit | None]  # by the number of an objective, or the name of a constraint


class ModelSampler(BaseSampler):
    """An Optuna sampler for noisy runs on several instances, with the model that `tune` uses.

    Make each trial a single run with a new seed, and name its instance with
    `trial.set_user_attr("instance", name)`. The model does the averaging. Ask `best_trial` for the result, as
    the study's own best trial is only the luckiest run on the easiest instance.

    It seeks the best mean, in which rare bad runs count at their size, and each instance against its own
    level. A constraint from `trial.set_constraint` is to be at most 0 on average. With several objectives it
    seeks their front, which `best_trials` gives. A trial counts as the worst if it fails or is pruned.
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

    def best_trial(self, study: Study) -> FrozenTrial:
        """Return the complete and feasible trial whose parameters are best by the model of all trials.

        Raises:
            ValueError: No trial has ended with a finite value and within its constraints.
        """
        return self.best_trials(study)[0]

    @one_thread
    def best_trials(self, study: Study) -> list[FrozenTrial]:
        """Return up to 20 such trials that hold the model's front. The first is a compromise.

        It warns if by the model they keep their constraints only in lucky runs.

        Raises:
            ValueError: No trial has ended with a finite value and within its constraints.
        """
        trials = _ended(study)
        unfit = np.array([not _is_sound(trial) for trial in trials])
        if unfit.all():
            raise ValueError(
                "no trial of the study has ended with a finite value and within its constraints yet"
            )
        prospects = _prospects(study, trials, TrialCube(trials), {}, unfit)
        best = prospects.front() if study.directions[1:] else prospects.ranked(np.flatnonzero(~unfit))[:1]
        if prospects.breach(prospects.points[best], 0.0).any():
            warnings.warn("by the model, no trial's parameters keep the constraints on average", stacklevel=3)
        return [trials[number] for number in best.tolist()]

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
            earlier = current.fits(len(trials)) if current else {}
            current = self._rounds[study.study_name] = _Round(study, trials, self._seed, number, earlier)
        return current.next_places()


class _Round:
    """The points that one model proposes, from the trial of this `number` on."""

    def __init__(
        self, study: Study, trials: list[FrozenTrial], seed: int, number: int, earlier: Fits
    ) -> None:
        self._cube, self._trials, self._fits = TrialCube(trials), len(trials), Fits()
        dimensions = len(self._cube.names)
        if len(trials) < acquisition.first_runs(dimensions):
            even = candidates.spread(self._cube, seed + number // MOST_SKIPPED)
            self._points: Iterator[Array] = islice(even, number % MOST_SKIPPED, None)
        else:
            self._fits = {key: fit for key, fit in earlier.items() if fit and fit.dimensions == dimensions}
            failed = np.array([trial.state != TrialState.COMPLETE for trial in trials])
            prospects = _prospects(study, trials, self._cube, self._fits, failed)
            self._points = acquisition.promising(prospects, np.random.default_rng([seed, number]))

    def serves(self, trials: int) -> bool:
        """Tell whether the model is still recent, now that so many trials have ended."""
        length = max(SHORTEST_ROUND, acquisition.ROUND_SHARE * trials) if self._fits else 1
        return 0 <= trials - self._trials < length

    def fits(self, trials: int) -> Fits:
        """Return what the next model can start from, unless the study has been made anew."""
        return self._fits if trials > self._trials else {}

    def next_places(self) -> dict[str, float]:
        """Return each parameter's place for the next trial."""
        point = next(self._points, None)
        return {} if point is None else dict(zip(self._cube.names, point.tolist(), strict=True))


def _ended(study: Study) -> list[FrozenTrial]:
    return [trial for trial in study.get_trials(deepcopy=False, states=ENDED) if trial.params]


def _is_sound(trial: FrozenTrial) -> bool:
    is_complete = trial.state == TrialState.COMPLETE and all(map(math.isfinite, trial.values))
    return is_complete and all(value <= 0 for value in trial.constraints.values())


def _prospects(
    study: Study, trials: list[FrozenTrial], cube: TrialCube, fits: Fits, barred: NDArray[np.bool_]
) -> Prospects:
    """Return the models of the trials. They start from `fits`, and leave theirs there."""
    numbers, goals, limits = dict[str, int](), [], []
    instances = np.array([numbers.setdefault(repr(t.user_attrs.get(INSTANCE)), len(numbers)) for t in trials])
    aggregate = Aggregate(is_even=len(study.directions) > 1)
    for number, direction in enumerate(study.directions):
        sign = -1 if direction == StudyDirection.MAXIMIZE else 1
        costs = np.array(
            [sign * t.values[number] if t.state == TrialState.COMPLETE else math.inf for t in trials]
        )
        costs = np.maximum(costs, costs[np.isfinite(costs)].min(initial=0.0))
        surrogate = aggregate.surrogate(cube, cube.points, instances, costs, fits.get(number))
        goals.append(Expectation(surrogate, costs, aggregate))
        fits[number], barred = surrogate.fit, barred | np.isinf(costs)
    for name in sorted({name for trial in trials for name in trial.constraints}):
        values = np.array([trial.constraints.get(name, math.nan) for trial in trials])
        finite = values[np.isfinite(values)]
        values = np.clip(values, finite.min(initial=0.0), finite.max(initial=0.0) or 1.0)
        known = ~np.isnan(values)
        limits.append(
            limit_of(cube, cube.points[known], instances[known], values[known], 0.0, fits.get(name))
        )
        fits[name] = limits[-1].fit
    return Prospects(goals, limits, barred)
