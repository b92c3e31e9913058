"""`--for`: a tuning shares its time between its stages. The clock is the test's own, so nothing is timed."""

import time
from datetime import timedelta

import pytest

from srptw import InputError
from studies.execution.session import Session
from studies.tuning import deadline
from studies.tuning.deadline import seconds_in

SOLVER = """
import time

def solve(run):
    run._began -= run.instance["seconds"]  # the run's clock
    return (1 + (run.params["a"] - 0.8) ** 2) * run.rng.normal(1, 0.01)

def hang(run):
    time.sleep(600 * (run.params["a"] == 0.95))
    return solve(run)
"""


class Clock:
    """Goes on by each run's seconds, shared between two cores."""

    strftime, localtime, time = time.strftime, time.localtime, time.time
    now = waiting = 0.0

    def monotonic(self):
        return self.now


@pytest.fixture
def tune(lab, warm_ray, monkeypatch):
    lab.write(SOLVER, "solver.py")
    clock, record = Clock(), Session._record

    def timed(session, observed):
        clock.now += sum(each.outcome.seconds or 0 for each in observed) / 2
        clock.now += clock.waiting * (clock.now > 200 and not observed)
        return record(session, observed)

    monkeypatch.setattr(deadline, "time", clock)
    monkeypatch.setattr(Session, "_record", timed)

    def tuned(within, function="solve", tested=20, replay=False, **keys):
        table = {
            "algorithm": "mine",
            "function": f"{lab.folder}/solver.py:{function}",
            "train": [{"seconds": [9, 10, 11]}],
            "test": [{"seconds": tested, "number": list(range(6))}],
            "test_seeds": 2,
            "parameters": {"a": {"default": 0.1, "tune": [0.0, 1.0]}},
        }
        began = clock.now
        result = lab.tune(
            {"name": "study", "problem": {}, "tune": table | keys}, within=within, replay=replay, cpus=2
        )
        return result, clock.now - began

    tuned.clock = clock
    return tuned


@pytest.mark.parametrize(
    ("span", "seconds"),
    [
        ("8h", 28_800),
        ("1h30m", 5400),
        ("1.5 Hours", 5400),
        ("90 min", 5400),
        ("2d", 172_800),
        (45, 45),
        (timedelta(minutes=2), 120),
    ],
)
def test_a_time_is_read_as_people_write_it(span, seconds):
    assert seconds_in(span) == seconds


@pytest.mark.parametrize("span", ["8", "", "soon", "-1h", "8h!", "1:30", "5s", "999d", float("nan"), "3ms"])
def test_a_time_without_a_unit_or_out_of_range_is_refused(span):
    with pytest.raises(InputError, match="--for: should be"):
        seconds_in(span)


@pytest.mark.long
def test_it_uses_its_time_ends_within_it_and_goes_on_only_with_more(tune):
    result, seconds = tune("15m", tested=10)
    assert 0.7 * 900 < seconds <= 900 and result.test.gain
    assert (result.frame["stage"] == "test").sum() == 24 and not any(
        "seeds" in each for each in result.warnings
    )
    for within in ("15m", "10m", None):
        again, seconds = tune(within, tested=10, replay=True)
        assert seconds == 0 and again.best == result.best
    longer, seconds = tune("20m", tested=10)
    assert longer.runs > result.runs and seconds < 900


@pytest.mark.long
def test_a_test_that_does_not_fit_has_fewer_seeds_and_says_so(tune):
    result, seconds = tune("20m", tested=25, test_seeds=10)
    tested = result.frame.query("stage == 'test'").groupby(["configuration", "instance"]).size()
    [seeds] = set(tested)
    assert seconds <= 1200 and len(tested) == 12 and 1 <= seeds < 10 and result.test.gain
    assert any(f"only {seeds} of its 10 seeds" in each for each in result.warnings)
    assert tune("20m", tested=25, test_seeds=10)[0].warnings == result.warnings
    whole, _ = tune(None, tested=25, test_seeds=10)
    assert (whole.frame["stage"] == "test").sum() == 120 and not any(
        "seeds" in each for each in whole.warnings
    )


@pytest.mark.long
def test_the_runs_that_a_study_names_still_limit_it(tune):
    assert tune("8h", runs=20)[0].runs == 20


@pytest.mark.long
def test_a_training_run_that_would_miss_the_deadline_is_given_up(tune, monkeypatch):
    def cancel(session, cancel=Session.cancel):
        tune.clock.waiting = 0
        cancel(session)

    monkeypatch.setattr(Session, "cancel", cancel)
    tune.clock.waiting, keys = 10, {"tested": 5, "start": [{"a": 0.95}]}
    result, seconds = tune("10m", "hang", **keys)
    assert seconds <= 600 and result.test.gain and 0.95 not in set(result.frame["param.a"])
    assert tune("10m", "hang", replay=True, **keys)[0].best == result.best


@pytest.mark.long
def test_the_test_is_expected_to_use_all_cores_from_the_first_run_on(tune):
    result, seconds = tune("6m", test=[{"seconds": 10, "number": list(range(18))}], test_seeds=1)
    assert seconds <= 360 and result.runs > 10


@pytest.mark.long
def test_a_time_that_is_up_at_the_first_run_leaves_a_warning(tune, caplog):
    result, _ = tune("30s")
    assert result.test and result.trials == result.runs < 5
    assert "The time has left the training only" in caplog.text
