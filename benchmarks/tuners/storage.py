"""The time for writing a trial to `optuna.db`, through Optuna's storage API and in bulk."""

import tempfile
import time
from pathlib import Path

from optuna.distributions import FloatDistribution
from optuna.study import StudyDirection
from optuna.trial import create_trial

from benchmarks.commands import medians
from tracking import optuna_file

TRIALS = 100


def milliseconds(parameters):
    spans = {f"p{index}": FloatDistribution(0, 1) for index in range(parameters)}
    trial = create_trial(
        value=1.0, params=dict.fromkeys(spans, 0.5), distributions=spans, user_attrs={"runs": 1}
    )
    with tempfile.TemporaryDirectory() as folder, optuna_file.opened(Path(folder, "optuna.db")) as storage:
        with optuna_file.quiet_optuna():
            study = storage.create_new_study([StudyDirection.MINIMIZE], "study")
        began = time.perf_counter()
        for _ in range(TRIALS):
            storage.create_new_trial(study, trial)
        between = time.perf_counter()
        optuna_file.add_trials(storage, "study", [trial] * TRIALS)
        api, bulk = between - began, time.perf_counter() - between
    return {"the API, ms a trial": 1000 * api / TRIALS, "in bulk": 1000 * bulk / TRIALS, "ratio": api / bulk}


if __name__ == "__main__":
    for count in (10, 200):
        medians(f"{count} parameters", milliseconds, count)
