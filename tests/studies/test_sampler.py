"""The model as a sampler in a plain Optuna study."""

import math
import pickle

import optuna
import pytest

from studies import ModelSampler
from tests.studies.landscapes import bowl, noisy

optuna.logging.set_verbosity(optuna.logging.ERROR)


def run(trial):
    trial.set_user_attr("instance", instance := trial.number % 4)
    params = {
        "x": trial.suggest_float("x", 0, 1),
        "n": trial.suggest_int("n", 1, 1000, log=True),
        "kind": trial.suggest_categorical("kind", ["a", "b", None]),
    }
    return 10**instance * noisy(bowl, params, trial.number)


def optimised(objective=run, trials=60, seed=1, direction="minimize", **options):
    study = optuna.create_study(sampler=ModelSampler(seed=seed), direction=direction)
    study.optimize(objective, trials, **options)
    return study


def best(study):
    return study.sampler.best_trial(study).params


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_it_finds_the_best_across_instances_of_different_sizes(direction, sign):
    assert bowl(best(optimised(lambda trial: sign * run(trial), direction=direction))) < 1.03


def test_a_seed_repeats_a_study_and_a_resumed_one_does_not_repeat_its_trials():
    first, second, other = (optimised(trials=20, seed=seed) for seed in (1, 1, 2))
    assert (
        [t.params for t in first.trials]
        == [t.params for t in second.trials]
        != [t.params for t in other.trials]
    )
    resumed = pickle.loads(pickle.dumps(first))
    resumed.optimize(run, 10)
    assert len({repr(trial.params) for trial in resumed.trials}) > 25


def test_conditions_steps_and_bounds_that_depend_on_other_values():
    def objective(trial):
        size = trial.suggest_int("size", 10, 100, step=10)
        cost = abs(size - 60) / 50 + abs(trial.suggest_int("elite", 1, size) / size - 0.25)
        cost += abs(trial.suggest_float("rate", -0.3, 0.3, step=0.1) - 0.3) + trial.suggest_float("one", 1, 1)
        if trial.suggest_categorical("rule", ["plain", "acs"]) == "acs":
            return cost + 4 * (trial.suggest_float("q", 0, 1) - 0.8) ** 2
        return cost + 0.5

    found = best(optimised(objective, 100))
    assert (found["rule"], found["size"], found["rate"]) == ("acs", 60, pytest.approx(0.3))
    assert (found["q"], found["elite"]) == (pytest.approx(0.8, abs=0.1), pytest.approx(15, abs=4))


@pytest.mark.parametrize("ending", [RuntimeError, optuna.TrialPruned, math.inf, math.nan])
def test_it_steers_away_from_trials_without_a_result(ending):
    def objective(trial):
        cost = run(trial)
        if trial.params["x"] > 0.5 and isinstance(ending, type):
            raise ending
        return ending if trial.params["x"] > 0.5 else cost

    study = optimised(objective, 80, catch=RuntimeError)
    assert 0.25 < best(study)["x"] <= 0.5
    assert sum(trial.params["x"] > 0.5 for trial in study.trials[40:]) < 20


def test_trials_that_run_at_once_differ():
    study = optimised(trials=24, n_jobs=2)
    asked = [study.ask() for _ in range(32)]
    for trial in asked:
        run(trial)
    assert len({repr(trial.params) for trial in asked}) == 32


def test_the_search_starts_around_an_enqueued_trial():
    study = optuna.create_study(sampler=ModelSampler(seed=1))
    study.enqueue_trial({f"x{index}": 0.5 for index in range(20)})
    study.optimize(lambda trial: sum(trial.suggest_float(f"x{index}", 0, 1) for index in range(20)), 8)
    assert sum(list(trial.params.values()).count(0.5) for trial in study.trials[1:]) > 20


def test_what_it_cannot_do_is_said():
    with pytest.raises(ValueError, match="no trial of the study has ended with a finite value"):
        best(optimised(lambda trial: run(trial) * math.nan, 12))


def test_parameters_that_were_pruned_once_can_still_be_the_best():
    def objective(trial):
        cost = trial.suggest_categorical("cost", [3, 1, 2])
        if cost not in [earlier.params["cost"] for earlier in trial.study.trials[: trial.number]]:
            raise optuna.TrialPruned
        return cost

    assert best(optimised(objective, 40)) == {"cost": 1}
