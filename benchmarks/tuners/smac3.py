"""SMAC3's facade for algorithm configuration, which is asked and told.

Two of its loops and its comparison of configurations are quicker here. That gives the same numbers, and
leaves it far more time for runs.
"""

import tempfile
from pathlib import Path

import numpy as np
from ConfigSpace import Categorical, Configuration, ConfigurationSpace, EqualsCondition, Float, Integer
from smac import AlgorithmConfigurationFacade, Scenario
from smac.acquisition.function import EI
from smac.main.config_selector import ConfigSelector
from smac.model.random_forest import RandomForest
from smac.runhistory import TrialValue
from smac.runhistory.encoder import RunHistoryLogScaledEncoder

REFUSED = 1e12  # the total of refused values, for tuners that need a finite one
MOST_LEAVES = 2**13  # which no tree reaches. Its own limit takes a tenth of a second to allocate


def _values(configuration):
    if not hasattr(configuration, "plain_values"):
        configuration.plain_values = frozenset(configuration.items())
    return configuration.plain_values


Configuration.__eq__ = lambda one, other: isinstance(other, Configuration) and _values(one) == _values(other)
Configuration.__hash__ = lambda configuration: hash(_values(configuration))


class _Forest(RandomForest):
    def _train(self, *arguments):
        super()._train(*arguments)
        self._rf.predict_marginalized_over_instances_batch = self._by_tree
        return self

    def _by_tree(self, points, features, _):
        rows = np.hstack([np.repeat(points, len(features), 0), np.tile(features, (len(points), 1))])
        predicted = [each.tree_.predict(rows.astype(np.float32)) for each in self._rf.estimators_]
        return np.reshape(predicted, (len(predicted), len(points), -1)).mean(axis=2).T


class _Selector(ConfigSelector):
    def _get_x_best(self, points):
        costs = self._model.predict_marginalized(points)[0][:, 0]
        return points[costs.argmin()], costs.min()


class Smac:
    """A tuning with a row of `features` for each instance.

    It models the logarithm of a run time, and with `logs` that of any total.
    """

    def __init__(self, scenario, seed, runs, features, logs=False, capping=False):
        self._folder, space = tempfile.TemporaryDirectory(), configuration_space(scenario, seed)
        features, logs = (
            {str(number): row for number, row in enumerate(features)},
            logs or bool(scenario.cutoff),
        )
        setting = Scenario(
            space,
            n_trials=runs,
            instances=list(features),
            instance_features=features,
            adaptive_capping=capping,
            seed=seed,
            output_directory=Path(self._folder.name),
        )
        # Its reduction of four features or more fails an assertion of its own, so it gets them as they are.
        own = {
            "max_depth": 20,
            "max_leaf_nodes": MOST_LEAVES,
            "pca_components": None,
            "n_jobs": 1,
            "seed": seed,
        }
        parts = {
            "acquisition_function": EI(log=True),
            "runhistory_encoder": RunHistoryLogScaledEncoder(setting),
        }
        self._facade = AlgorithmConfigurationFacade(
            setting,
            (lambda config, instance, seed, cutoff: 0.0) if capping else (lambda config, instance, seed: 0.0),
            model=_Forest(space, log_y=logs, instance_features=features, **own),
            config_selector=_Selector(setting, retrain_after=8),
            logging_level=False,
            overwrite=True,
            **(parts if logs else {}),
        )

    def ask(self):
        """Return a trial, with its values, its instance and its seed."""
        trial = self._facade.ask()
        return trial, _plain(trial.config), int(trial.instance), trial.seed + 1

    def tell(self, trial, total):
        self._facade.tell(trial, TrialValue(min(total, REFUSED)), save=False)

    @property
    def best(self):
        return _plain(self._facade.intensifier.get_incumbent() or {})


def _plain(configuration):
    return {name: np.asarray(value).item() for name, value in configuration.items()}


def configuration_space(scenario, seed):
    space = ConfigurationSpace(seed=seed)
    for parameter, span in scenario.parameters():
        if "choices" in span:
            space.add(
                Categorical(
                    parameter.name, span["choices"], default=parameter.default, ordered=span["ordered"]
                )
            )
        else:
            kind = Integer if isinstance(parameter.default, int) else Float
            space.add(
                kind(parameter.name, (span["low"], span["high"]), default=parameter.default, log=span["log"])
            )
        for other, value in parameter.when.items():
            space.add(EqualsCondition(space[parameter.name], space[other], value))
    return space
