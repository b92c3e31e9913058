"""Finds the hyperparameters of a model of runs, and whether their instances want different values."""

from functools import partial

import numpy as np
from pydantic import BaseModel, Field

from studies.tuning.model import glimpses, likelihood
from studies.tuning.model.cube import Array, Cube, Indices
from studies.tuning.model.features import Features, indicators, joined
from studies.tuning.model.forest import Forest
from studies.tuning.model.gaussian import GaussianProcess
from studies.tuning.model.groups import found_groups
from studies.tuning.model.kernel import VARIANCES, ScoredRuns, Stakes, shares
from studies.tuning.model.screening import screened

REFIT_GROWTH = 1.1  # of the number of runs
MOST_FITTED = 600  # runs that set the process's hyperparameters
MOST_IN_PROCESS = 1500  # its time grows with the cube of their number
FEWEST_IN_FOREST = 100
FOREST_LEAD = 0.9  # the share of the process's squared error that the forest must get below
NOISE_STEPS = 2
# The diversity of instances at which they begin to count as mixed, and that at which they cease to.
MIXED, UNMIXED = 0.15, 0.05


class Fit(BaseModel):
    """What is costly to find, and so is kept until the `runs` have grown.

    Attributes:
        hyperparameters: The logarithms of the Gaussian process's.
        noises: Each instance's, as a multiple of the usual one.
        forest: Whether a forest predicts better than the process.
        crashes: The same for the model of which runs crash, if any did.
        kinship: The hyperparameters of the instances' traits.
        groups: Each instance's group, if the runs have shown several that no trait accounts for.
        is_mixed: Whether instances of different kinds want different values.
        brevity: The hyperparameters of short runs.
        active: In a large space, the parameters that have been seen to matter.
    """

    runs: int
    hyperparameters: list[float]
    noises: dict[int, float] = Field(default_factory=dict)
    forest: bool = False
    crashes: "Fit | None" = None
    kinship: list[float] = Field(default_factory=list)
    groups: dict[int, int] = Field(default_factory=dict)
    is_mixed: bool = False
    brevity: list[float] = Field(default_factory=list)
    active: list[int] | None = None

    @property
    def dimensions(self) -> int:
        """The parameters of the space that was fitted."""
        return (len(self.hyperparameters) - len(VARIANCES)) // 2

    @property
    def noise(self) -> float:
        """The usual deviation of a run's score."""
        return float(np.exp(self.hyperparameters[-1] / 2))

    def weighed(self, seen: ScoredRuns) -> ScoredRuns:
        """Return the runs with their instances' noises, and with the groups as one more trait."""
        noises, traits = np.array([self.noises.get(i, 1.0) for i in seen.instances.tolist()]), seen.traits
        if self.groups and traits:
            known = indicators(np.array(list(self.groups.values())))
            values = np.tile(known.mean(axis=0), (len(traits.values), 1))
            values[list(self.groups)] = known
            traits = joined(traits, Features(values, np.full(known.shape[1], traits.size)))
        return seen._replace(noises=noises, traits=traits)

    def logs(self, seen: ScoredRuns) -> Array:
        """Return all hyperparameters for runs that it has `weighed`. A new trait gets the usual one."""
        usual = likelihood.kinship_prior(seen.traits)
        kinship = [*self.kinship[: len(usual)], *usual[len(self.kinship) :]]
        brevity = (self.brevity or glimpses.prior(self.dimensions)[0]) if seen.glimpses else []
        return np.array([*self.hyperparameters, *kinship, *brevity])

    def process(self, cube: Cube, seen: ScoredRuns, stakes: Stakes) -> GaussianProcess:
        """Return the Gaussian process of some runs."""
        known = self.weighed(_sampled(seen, MOST_IN_PROCESS))
        return GaussianProcess(cube, known, self.logs(known), stakes)

    def trees(self, cube: Cube, seen: ScoredRuns, stakes: Stakes) -> Forest:
        """Return the forest of some runs."""
        seen, own = self.weighed(seen), shares(seen, stakes)
        weights = 1 - sum(stakes.values()) + len(np.unique(seen.instances)) * own
        return Forest(
            cube,
            seen._replace(noises=seen.noises / np.maximum(weights, 1e-3)),
            noise=float(np.exp(self.hyperparameters[-1])),
        )


def sample(count: int, most: int) -> Indices:
    """Return at most `most` runs: the latest, which lie where it matters, and an even share of the others."""
    if count <= most:
        return np.arange(count)
    earlier = count - 2 * most // 3
    return np.concatenate([np.linspace(0, earlier - 1, most // 3).astype(np.intp), np.arange(earlier, count)])


def _sampled(seen: ScoredRuns, most: int) -> ScoredRuns:
    """Return a `sample` of the runs, and one of the glimpses with which they are at most a third more."""
    some, brief = seen.at(sample(len(seen.scores), most)), seen.glimpses
    room = max(most - len(some.scores), most // 3)
    return some._replace(glimpses=brief and brief.at(sample(len(brief.values), room)))


def most_probable(
    cube: Cube, seen: ScoredRuns, logs: Array, active: list[int] | None, *, has_free_levels: bool = False
) -> tuple[Array, list[int] | None]:
    """Return the best hyperparameters near some `logs`, and in a large space the parameters that matter."""
    fit = partial(likelihood.fit, cube, seen, has_free_levels=has_free_levels)
    if cube.is_large:
        logs, active = screened(cube, seen, fit(logs, active=[]) if active is None else logs, active or [])
    return fit(logs, active=active), active


def fitted(cube: Cube, seen: ScoredRuns, earlier: Fit | None, *, finds_groups: bool = False) -> Fit:
    """Return the `earlier` fit if it is still fresh, and else a new one that starts from it."""
    count = len(seen.scores) + (len(seen.glimpses.values) if seen.glimpses else 0)
    if earlier and count < REFIT_GROWTH * earlier.runs:
        return earlier.model_copy()
    fit = Fit(runs=count, hyperparameters=likelihood.prior(len(cube.choices)).tolist())
    some = _sampled(seen, MOST_FITTED)
    if earlier:
        fit = earlier.model_copy(update={"runs": count, "noises": {}, "forest": False, "crashes": None})
        for _ in range(NOISE_STEPS):
            fit.noises = fit.process(cube, seen, {}).noises()
        if finds_groups:
            process = fit.process(cube, some, {})
            fit.groups = found_groups(
                process.common_covariance(),
                some.instances,
                process.unshared(by_last=not fit.groups),
                fit.groups,
            )
    some, first = fit.weighed(some), len(fit.hyperparameters)
    logs, fit.active = most_probable(cube, some, fit.logs(some), fit.active, has_free_levels=fit.is_mixed)
    ends = [first, first + len(likelihood.kinship_prior(some.traits))]
    fit.hyperparameters, fit.kinship, fit.brevity = (each.tolist() for each in np.split(logs, ends))
    diversity = likelihood.diversity(cube, some, logs) if earlier and fit.kinship else 0.0
    if diversity < UNMIXED if fit.is_mixed else diversity > MIXED:
        fit.is_mixed, fit.runs = not fit.is_mixed, 0  # the next scores will be on another scale
    if count >= FEWEST_IN_FOREST and not (fit.is_mixed or seen.glimpses):
        latest = min(count, MOST_IN_PROCESS) // 2
        forest, process_error = (
            np.mean(model(cube, seen, {}).errors()[-latest:] ** 2) for model in (fit.trees, fit.process)
        )
        fit.forest = bool(forest < FOREST_LEAD * process_error)
    return fit
