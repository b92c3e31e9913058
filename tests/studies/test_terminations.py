"""How a single run ends: as its solver states, as its output shows, or as it is seen to."""

import math
import signal

import numpy as np
import pytest

from srptw import InputError
from srptw.usercode import process
from tests.studies.test_own_runs import folder, outcome, planned, python, shell  # noqa: F401
from tracking.ledger.integrals import Target
from tracking.ledger.records import unpack_trace

TIMED = {"measure": "seconds", "penalty": 2}
SIGNS = {
    "terminations": {"timeout": "Time limit", "infeasible": [3], "memout": "bad_alloc", "crash": "ERROR"}
}
TRACED = {"trace": r"^o (\S+)"}


def returning(value):
    return {"function": lambda run: value}


@pytest.mark.parametrize(
    ("entry", "goal", "termination", "total"),
    [
        (returning(math.inf), "min", "infeasible", None),
        (returning(-np.inf), "max", "infeasible", None),
        (returning(math.inf), "max", "crash", None),
        (returning({"total": 4, "termination": "timeout"}), "min", "timeout", 4),
        (returning({"total": math.inf, "termination": "timeout"}), "min", "timeout", None),
        (returning({"termination": "memout"}), "min", "memout", None),
        (returning({"total": 4, "termination": "Infeasible"}), "min", "infeasible", None),
        (returning({"total": 4, "termination": "crash"}), "min", "crash", None),
        (returning({"total": 4, "termination": "optimal"}), "min", "normal", 4),
        (returning({"termination": "normal"}), "min", "crash", None),
        (shell("echo Inf"), "min", "infeasible", None),
        (shell("""echo '{"total": Infinity}'"""), "min", "infeasible", None),
        (shell("""echo '{"total": 2, "termination": "timeout"}'; exit 1"""), "min", "timeout", 2),
        (shell("echo Time limit; echo 7; exit 1", **SIGNS), "min", "timeout", 7),
        (shell("echo Time limit >&2", **SIGNS), "min", "timeout", None),
        (shell("echo Time limit; echo 7; kill -SEGV $$", **SIGNS), "min", "crash", None),
        (shell("echo bad_alloc >&2; kill -ABRT $$", **SIGNS), "min", "memout", None),
        (shell("exit 3", **SIGNS), "min", "infeasible", None),
        (shell("echo 7; exit 4", **SIGNS), "min", "crash", None),
        (shell("echo ERROR; echo 7", **SIGNS), "min", "crash", None),
        (shell("echo 7", **SIGNS), "min", "normal", 7),
    ],
)
def test_how_a_run_ends(entry, goal, termination, total):
    result = outcome(entry, {"goal": goal})
    assert (result.termination, result.total) == (termination, total)
    assert (result.error is not None) == (termination == "crash") and result.cpu_seconds >= 0


def test_a_run_without_a_total_keeps_its_other_numbers():
    result = outcome(returning({"total": 4, "violations": 2, "termination": "infeasible"}))
    assert result.metrics == {"violations": 2, "termination": "infeasible", "result": 4}


def test_in_a_timed_study_a_proof_counts_by_its_time_and_finding_nothing_does_not():
    proof, nothing = (
        outcome(e, TIMED, budget={"seconds": 50}) for e in (shell("exit 3", **SIGNS), shell("echo inf"))
    )
    assert (proof.termination, proof.total) == ("infeasible", proof.cpu_seconds)
    assert (nothing.termination, nothing.total) == ("infeasible", 100)


def test_a_run_that_is_cut_off_keeps_its_remaining_gap():
    result = outcome(
        shell("echo gap 12; sleep 60", metrics={"gap": r"gap (\d+)"}), TIMED, budget={"seconds": 1}
    )
    assert (result.termination, result.total, result.metrics) == ("timeout", 2, {"gap": 12, "cut_off": 1})


@pytest.mark.parametrize(
    ("script", "verdict", "termination", "total"),
    [
        ("echo x", math.inf, "infeasible", None),
        ("echo Time limit", 5, "timeout", 5),
        ("echo Time limit", None, "timeout", None),
        ("echo x; exit 3", 5, "infeasible", None),
    ],
)
def test_the_check_has_the_last_word_on_any_solution(script, verdict, termination, total):
    result = outcome(shell(script, **SIGNS), {"check": lambda instance, solution: verdict + 0})
    assert (result.termination, result.total, result.error) == (termination, total, None)


def test_each_incumbent_has_its_moment_though_the_program_never_flushes(monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    source = "import time\nfor n in (9, 6, 4): print('o', n); time.sleep(0.7)\nprint('done')"
    result = outcome(python(source, **TRACED))
    _, seconds, totals = zip(*unpack_trace(result.trace), strict=True)
    assert (result.termination, result.total, totals) == ("normal", 4, (9, 6, 4, 4))
    assert seconds[2] - seconds[0] > 0.5 and result.evaluations is None


@pytest.mark.parametrize(
    ("script", "keys", "total"),
    [
        ("echo o 9; sleep 60", {}, 9),
        ("trap 'echo o 5; exit 1' INT; echo o 9; sleep 60", {"stop_signal": "INT"}, 5),
        (
            "sh -c \"trap 'sleep 0.2; echo o 5; exit' TERM; echo o 9; sleep 60\"; true",
            {"stop_signal": "TERM"},
            5,
        ),
        ("echo o 987; printf 'o 9'; sleep 60", {"stop_signal": "SIGTERM"}, 987),
        ("sleep 60", {}, None),
    ],
    ids=["no handler", "last words", "behind a wrapper", "torn line", "no incumbent"],
)
def test_a_program_that_is_stopped_keeps_its_last_incumbent(script, keys, total):
    result = outcome(shell(script, **TRACED, **keys), budget={"seconds": 1})
    assert (result.termination, result.total, result.error) == ("timeout", total, None)


def test_a_signal_arrives_although_the_command_ignores_it():
    entry = shell("trap 'echo o 5; exit' HUP; echo o 9; sleep 60", stop_signal="HUP", **TRACED)
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)  # as under nohup
    try:
        assert outcome(entry, budget={"seconds": 1}).total == 5
    finally:
        assert signal.signal(signal.SIGHUP, before) == signal.SIG_IGN


def test_one_that_ignores_its_signal_is_killed(monkeypatch):
    monkeypatch.setattr(process, "GRACE_SECONDS", 0.2)
    entry = shell("trap '' TERM; echo o 9; sleep 30; echo o 1", stop_signal="TERM", **TRACED)
    assert outcome(entry, budget={"seconds": 1}).total == 9


def test_one_that_is_told_its_seconds_is_left_to_keep_to_them():
    entry = shell("echo o 9; sleep 0.4; echo o 2", "{seconds}", **TRACED)
    assert outcome(entry, budget={"seconds": 0.1})[:1] == (2,)


def test_the_timeout_of_the_limits_is_a_crash_unless_there_is_an_incumbent():
    hung, anytime = (outcome(shell("echo o 9; sleep 60", **keys), timeout=1) for keys in ({}, TRACED))
    assert hung.termination == "crash" and "limits.timeout" in hung.error
    assert (anytime.termination, anytime.total) == ("timeout", 9) and "limits.timeout" in anytime.note


def test_a_flood_of_incumbents_is_thinned_but_keeps_both_ends():
    trace = unpack_trace(outcome(shell("seq 50000 -1 1 | sed 's/^/o /'", **TRACED)).trace)
    assert len(trace) < 300 and (trace[0].cost, trace[-1].cost) == (50000, 1)


@pytest.mark.parametrize(
    ("target", "trace", "integral"),
    [
        (Target(10, 1), [(0, 1, 20), (0, 3, 10)], 1 + 2 * 0.5),
        (Target(20, -1), [(0, 1, 10), (0, 9, 20)], 1 + 3 * 0.5),
        (Target(10, 1), [(0, 2, 8)], 2),
        (Target(-5, 1), [(0, 0, 5)], 4),
        (Target(0, 1), [(0, 1, 0)], 1),
        (Target(10, 1), [], 4),
    ],
)
def test_the_primal_integral_over_four_seconds(target, trace, integral):
    assert target.integral(trace, 4) == pytest.approx(integral)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"terminations": {"timout": "x"}}, "terminations: .*did you mean 'timeout'"),
        ({"terminations": {"timeout": "("}}, "terminations.timeout: is no regular expression"),
        ({"terminations": {"timeout": [300]}}, "timeout: should be a pattern, or a list of exit codes"),
        ({"terminations": {"timeout": [3], "memout": 3}}, "exit code 3 stands for more than one"),
        ({"trace": "(a)(b)"}, "trace: has 2 groups"),
        ({"stop_signal": "TREM"}, "stop_signal: unknown signal 'TREM'"),
        ({"memory": 2000}, "memory: should be a size with its unit"),
        ({"memory": "2 KiB"}, "memory: should be from 1 MiB"),
        ({"threads": 0}, "threads: should be a whole number from 1"),
        ({"threads": "jobz", "parameters": {"jobs": 1}}, "threads: .*did you mean 'jobs'"),
        ({"gpus": 1.5}, "gpus: should be a whole number, or a share"),
        ({"setup": "a.py:load"}, "setup: belongs with a function"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        planned(shell("true") | keys)
