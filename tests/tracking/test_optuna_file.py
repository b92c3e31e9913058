"""Trials that are written in bulk are those that Optuna's client would have written."""

import math
import sqlite3
from contextlib import closing
from datetime import datetime

import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState, create_trial

from tracking import optuna_file

SPANS = {
    "it's": FloatDistribution(1e-5, 1, log=True),
    "n": IntDistribution(1, 9),
    "kind": CategoricalDistribution(("a", True, 2.5)),
}
TRIALS = [
    create_trial(value=0.5, params={"it's": 0.01, "n": 3, "kind": True}, distributions=SPANS),
    create_trial(state=TrialState.FAIL, user_attrs={"label": 'trial "1"', "winner": False}),
    create_trial(value=math.inf, intermediate_values={0: 1.5, 1: -math.inf, 2: math.nan}),
    create_trial(state=TrialState.PRUNED, value=2.0, params={"n": 9}, distributions={"n": SPANS["n"]}),
]
TRIALS[0].datetime_start = datetime.fromisoformat("2024-05-01 08:00+09:00")


def written(path):
    """Return the trials' rows after two studies have been written in turns, and one of them anew."""
    storage = optuna.storages.RDBStorage(f"sqlite:///{path}")
    for name in ("kept", "anew", "anew"):
        optuna_file.delete_study(storage, name)
        optuna.create_study(study_name=name, storage=storage)
        optuna_file.add_trials(storage, name, TRIALS[:3])
        optuna_file.add_trials(storage, "kept", TRIALS[3:])
    trials = [optuna.load_study(study_name=name, storage=storage).trials for name in ("kept", "anew")]
    assert [[trial.number for trial in own] for own in trials] == [[0, 1, 2, 3, 4, 5], [0, 1, 2]]
    storage.engine.dispose()
    with closing(sqlite3.connect(path)) as database:
        tables = database.execute("SELECT name FROM sqlite_master WHERE name LIKE 'trial%'").fetchall()
        return {name: database.execute(f"SELECT * FROM {name}").fetchall() for (name,) in tables}


def test_both_ways_write_the_same_rows(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(optuna.Study, "add_trials")
        in_bulk = written(tmp_path / "bulk.db")
    monkeypatch.setattr(optuna_file, "KNOWN_SCHEMA", "another")
    assert in_bulk == written(tmp_path / "client.db")
