"""`srptw.Tuner`: a tuning whose runs others carry out, in any order and over any number of processes."""

import json
import math
import subprocess
import sys
from dataclasses import asdict
from random import Random

import pytest

import srptw
from srptw import FaultsError, InputError, Tuner

QUIET = {"report": False, "defer_mlflow": True}


def study(problem=None, **tune):
    tune = {
        "algorithm": "oven",
        "parameters": {"heat": {"default": 0.2, "tune": [0.0, 1.0]}},
        "train": [{"size": [1, 2, 3]}],
        "test": [{"size": [4, 5, 6, 7, 8, 9]}],
        "test_seeds": 1,
        "runs": 20,
    } | tune
    return {"name": "lab", "problem": problem or {}, "tune": tune}


def baked(request):
    noise = Random(request.seed).gauss(1, 0.01)
    return request.instance["size"] * (1 + (request.params["heat"] - 0.7) ** 2) * noise


def finished(tuner, result_of=baked):
    while request := tuner.ask():
        tuner.tell(request, result_of(request))
    return tuner.result


def test_results_in_any_order_end_in_a_verdict_a_report_and_mlflow(lab):
    tuner, rng = Tuner(study()), Random(1)
    assert tuner.best == {"heat": 0.2} and tuner.result is None
    out = [tuner.ask() for _ in range(8)]
    assert tuner.pending == out and len({each.id for each in out}) == 8
    while out:
        request = out.pop(rng.randrange(len(out)))
        tuner.tell(request, {"total": baked(request), "crumbs": 3})
        out += filter(None, (tuner.ask() for _ in range(4 - len(out))))
    result = tuner.result
    assert (
        result.test.gain
        and result.runs == 20
        and result.best == tuner.best == pytest.approx({"heat": 0.7}, abs=0.1)
    )
    assert result.frame["stage"].value_counts().to_dict() == {"train": 20, "test": 12}
    assert result.frame["seconds"].isna().all() and set(result.frame["metric.crumbs"]) == {3}
    assert (
        result.report.exists() and len(lab.mlflow("lab")) == 12 and srptw.status("lab")[0].state == "finished"
    )


@pytest.mark.long
def test_each_ask_and_tell_may_come_from_a_new_tuner(lab):
    while request := Tuner(study(), **QUIET).ask(again=False):
        Tuner(study(), **QUIET).tell(json.loads(json.dumps(asdict(request))), baked(request))
    alone = finished(Tuner(study(), workspace="alone", **QUIET))
    assert srptw.status("lab")[0].state == "finished" and Tuner(study(), **QUIET).best == alone.best


@pytest.mark.long
def test_a_request_whose_process_has_ended_is_pending_and_in_the_end_asked_again(lab):
    script = f"import os, srptw; print(srptw.Tuner({study()}).ask().id, flush=True); os._exit(0)"
    lost, tuner = (
        subprocess.check_output([sys.executable, "-c", script], text=True).strip(),
        Tuner(study(), **QUIET),
    )
    while request := tuner.ask(again=False):
        assert request.id != lost
        tuner.tell(request.id, baked(request))
    assert [each.id for each in tuner.pending] == [lost] and tuner.result is None
    assert finished(tuner).runs == 20
    assert finished(Tuner(study(), runs=24, **QUIET)).runs == 24 == Tuner(study(), **QUIET).result.runs


@pytest.mark.long
def test_two_tuners_take_turns_and_none_gives_a_request_out_twice(lab):
    one, other, ids = Tuner(study(width=4), **QUIET), Tuner(study(width=4), **QUIET), []
    while requests := list(filter(None, (each.ask(again=False) for each in (one, other, one)))):
        for request in requests:
            ids.append(request.id)
            (one, other)[len(ids) % 2].tell(request, baked(request))
    assert len(ids) == len(set(ids)) == 32 and one.result.best == other.result.best


def test_what_cannot_be_told_is_refused_and_loses_nothing(lab):
    tuner = Tuner(study(), **QUIET)
    request = tuner.ask()
    for result, fault in (
        ("12", "no finite number"),
        ({"cost": 1}, "no `total`"),
        ({"total": 1, "seconds": -1}, "at least 0"),
    ):
        with pytest.raises(InputError, match=fault):
            tuner.tell(request, result)
    with pytest.raises(InputError, match="no such run"):
        tuner.tell("abc", 1)
    with pytest.raises(FaultsError, match="default configuration failed"):
        tuner.tell(request, OSError("no licence"))
    assert tuner.ask() == request
    tuner.tell(request, 5)
    tuner.tell(request, 5.0)
    with pytest.raises(InputError, match="another result already"):
        tuner.tell(request, 6)
    with pytest.raises(InputError, match=r'learn_from = \["lab"\]'):
        Tuner(study(seed=2))
    assert srptw.list_runs("lab")["total"].tolist() == [5]


def test_crashes_and_infeasible_runs_stand_in_training_and_in_the_test(lab):
    def result_of(request):
        if request.instance["size"] == 9 or request.params["heat"] > 0.85:
            return ValueError("burnt") if request.seed % 2 else None
        return math.inf if request.params["heat"] < 0.15 else baked(request)

    result = finished(Tuner(study(), **QUIET), result_of)
    assert set(result.frame["termination"]) == {"normal", "crash", "infeasible"} and result.failed > 2
    assert 0.15 < result.best["heat"] < 0.85


def test_where_time_is_the_cost_the_told_time_counts_and_no_study_shares_it(lab):
    timed = study({"measure": "seconds"}) | {"budget": {"seconds": 10}}
    for name, results in (
        ("one", [2.5, {"seconds": 3, "total": 77}, 12, {"termination": "timeout"}]),
        ("two", [1]),
    ):
        tuner = Tuner(timed | {"name": name}, **QUIET)
        for result in results:
            tuner.tell(request := tuner.ask(), result)
    assert sorted(srptw.list_runs("one")["total"]) == [2.5, 3, 100, 100] and request.budget == {"seconds": 10}
    assert srptw.list_runs("two")["total"].tolist() == [1]


def test_a_check_judges_the_solution_that_is_told(lab):
    lab.write(
        "def check(instance, solution):\n    return len(instance.read_text() + solution.read_text())\n",
        "check.py",
    )
    lab.write("abc", "a.txt")
    tuner = Tuner(study({"check": "check.py:check"}, train=["a.txt"], test=[]), **QUIET)
    tuner.tell(request := tuner.ask(), {"total": 1, "solution": "de"})
    assert request.instance == lab.folder / "a.txt" and srptw.list_runs("lab")["total"].tolist() == [5]
