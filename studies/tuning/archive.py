"""A tuning as an ordinary Optuna study in `optuna.db`, and the importance of its parameters."""

import math
from contextlib import suppress

import optuna
from optuna.trial import FrozenTrial, TrialState, create_trial

from studies.tuning.distributions import distribution, quiet_optuna
from studies.tuning.racing.race import DEFAULT, Race
from tracking.mirror.destination import database_uri
from tracking.workspace import Workspace


def label(number: int) -> str:
    """Return what tables call the candidate of this number."""
    return "default" if number == DEFAULT else f"trial {number}"


def _trials(race: Race, *, all_complete: bool = False) -> list[FrozenTrial]:
    """Return the candidates as trials, each valued at its estimated cost as a multiple of the default's.

    Only those that finished the final race are COMPLETE, with their value from there. So Optuna's best
    trial is the winner, and not the luckiest.
    """
    values, rows = [math.exp(score) for score in race.scores()], race.evidence().rows
    finishers = [] if all_complete else race.finishers()
    for number in finishers:
        values[number] = race.relative_cost(number)
    trials = []
    for number, candidate in enumerate(race.state.candidates):
        state = TrialState.COMPLETE if all_complete or number in finishers else TrialState.PRUNED
        params, crashed = candidate.params, candidate.status == "crashed"
        domains = {name: race.space.domain(name, params) for name in params if race.space.holds(name, params)}
        spans = (
            {name: distribution(d) for name, d in domains.items() if d} if len(domains) == len(params) else {}
        )
        notes = {"label": label(number), "runs": candidate.pairs, "winner": number == race.state.winner}
        trials.append(
            create_trial(
                state=TrialState.FAIL if crashed else state,
                value=None if crashed else values[number],
                params=candidate.params if spans else {},
                distributions=spans or {},
                intermediate_values={pair: math.exp(cost) for pair, cost in enumerate(rows.get(number, ()))},
                user_attrs=notes,
            )
        )
    return trials


def importances(race: Race) -> dict[str, float]:
    """Return shares that sum to 1, by Optuna's PED-ANOVA, or none if there are too few trials to tell."""
    with quiet_optuna(), suppress(ValueError):
        study = optuna.create_study()
        study.add_trials(trial for trial in _trials(race, all_complete=True) if trial.params)
        return {name: float(share) for name, share in optuna.importance.get_param_importances(study).items()}
    return {}


def write_study(race: Race, name: str, workspace: Workspace) -> None:
    """Write the study whole, in place of an earlier version, as scores move while candidates race."""
    stamp = [race.state.spent, race.state.winner]
    with workspace.lock("optuna"), quiet_optuna():
        if not workspace.optuna.exists():  # made aside, as a kill would leave half of its tables
            (draft := workspace.optuna.with_suffix(".draft")).unlink(missing_ok=True)
            optuna.storages.RDBStorage(database_uri(draft)).engine.dispose()
            draft.replace(workspace.optuna)
        storage = optuna.storages.RDBStorage(database_uri(workspace.optuna))
        try:
            if name in optuna.get_all_study_names(storage):
                if optuna.load_study(study_name=name, storage=storage).user_attrs.get("written") == stamp:
                    return
                optuna.delete_study(study_name=name, storage=storage)
            study = optuna.create_study(study_name=name, storage=storage)
            measure = "cost" if race.rules.positive else "distance from the best,"
            study.set_metric_names([f"{measure} relative to the default"])
            study.add_trials(_trials(race))
            study.set_user_attr("written", stamp)
        finally:
            storage.engine.dispose()
