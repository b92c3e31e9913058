"""Scenarios are tuned with real runners."""

import shutil
from pathlib import Path

import pytest

import studies
from srptw.algorithm import Budget
from srptw.errors import FaultsError, InputError
from studies.definitions.problem import CappedBudget
from tests.studies.scenarios import COST, Scenario
from tracking.ledger.records import Run

pytestmark = pytest.mark.long

DEFAULT = 'algorithm seed step.size lambda mode effort\nplain 1 1 NA "" NA\n'


@pytest.fixture
def tune(lab, warm_ray):
    def tuned(scenario, **options):
        return lab.tune(scenario.path, **options)

    return tuned


def outcome(scenario, budget=None, seed=5, **params):
    tuning = scenario.tuning()
    configuration = tuning.space.configure(params or {"algorithm": "greedy"})
    configuration = type(configuration)(
        configuration.algorithm, configuration.params, budget or configuration.budget
    )
    return tuning.problem.solve(Run(min(tuning.train, key=lambda each: each.number), configuration, seed), 1)


@pytest.mark.long
def test_a_bare_scenario_is_tuned_and_claims_nothing(lab):
    scenario = Scenario(lab.folder / "solver", "maxExperiments = 5000\nexecDir = 'arena'\nfirstTest = 5")
    (arena := scenario.folder / "arena").mkdir()
    result = lab.json("tune", "solver/scenario.txt", "--runs", 24, "--cpus", 2)
    best, calls = result["best"], scenario.calls()
    assert (result["test"], result["training_gain_pct"], result["runs"], result["failed"]) == (
        None,
        None,
        24,
        0,
    )
    assert (best["algorithm"], best["mode"], best["version"]) == ("greedy", "--fast 1", "3")
    assert ("effort" in best) == (best["seed"] > 1)
    assert result["command_line"].startswith(f"--greedy --start {best['seed']} --step=")
    assert {call[0] for call in calls} == {str(arena)}
    assert len({int(call[1]) for call in calls}) == len(calls) == 24
    assert all(call[4] == f"{scenario.folder}/Instances/i{int(call[2]) - 1}.txt" for call in calls)
    assert all(("--lambda" in call) == ("--greedy" in call) for call in calls)

    page = Path(result["report"]).read_text()
    assert "No verdict: there are no test instances" in page
    assert "the default" not in page
    trial = lab.mlflow("solver", "trial")[0].data.params
    assert (trial["algorithm"], trial["param.algorithm"] in ("plain", "greedy")) == ("solver", True)

    lab.command("convert", "solver/scenario.txt", "-o", "study.toml")
    again = lab.command("tune", "study.toml", "--runs", 24, "--defer-mlflow", "--no-report")
    assert f"\n{result['command_line']}\n" in again.stdout
    assert scenario.calls() == []
    scenario.write("scenario.txt", f"configurationsFile = '{result['configurations_file']}'")
    assert scenario.tuning().space.default.params == best


@pytest.mark.long
def test_a_default_and_test_instances_give_a_verdict(lab, tune):
    keys = "maxExperiments = 24\ntestInstancesDir = 'Unseen'\nparallel = 2\n"
    for name, more in (("with", "configurationsFile = 'default.txt'"), ("without", "deterministic = 1")):
        scenario = Scenario(lab.folder / name, keys + more)
        scenario.write("default.txt", DEFAULT)
        scenario.instances("Unseen", 7)
        result = tune(scenario, cpus=None, report=True)  # so that `parallel` sets the cores
        assert result.test.gain == (name == "with")
        assert (result.test.instances, result.test.tuned_total) == (7, pytest.approx(401, abs=1))
        assert result.test.text.partition(":")[0].partition(",")[0] in result.report.read_text()
    assert "no default configuration" in result.test.text
    assert (result.frame["stage"] == "test").sum() == 7


@pytest.mark.parametrize("keys", ["", "configurationsFile = 'default.txt'"])
def test_a_runner_that_fails_at_first_stops_the_tuning_and_can_be_mended(lab, tune, keys):
    scenario = Scenario(
        lab.folder / "solver", f"maxExperiments = 20\n{keys}", runner=COST + "cat licence && echo $cost"
    )
    scenario.write("default.txt", DEFAULT)
    for _ in range(2):
        with pytest.raises(FaultsError) as raised:
            tune(scenario)
        calls = scenario.calls()
        assert f"Command: {scenario.folder}/target-runner {' '.join(calls[0][1:])}\n" in str(raised.value)
        assert f"Folder: {scenario.folder}\nError output:\ncat: licence: No such file" in str(raised.value)
        assert 1 <= len(calls) <= 6
    scenario.write("licence", "")
    if keys:
        scenario.runner(COST + "echo $cost")
    result = tune(scenario, report=True)
    assert (result.runs, result.failed, len(result.frame)) == (20, 0, 20)


def test_first_runs_that_fail_while_others_succeed_stop_neither_the_tuning_nor_its_repeat(lab, tune):
    wait = "(($3 % 100 == 2)) && until [[ -e done ]] && sleep 3; do sleep 0.1; done"
    runner = COST + wait + "; (($3 % 100 > 2)) && touch done && echo $cost"
    scenario = Scenario(lab.folder / "solver", "maxExperiments = 24\ntargetRunnerRetries = 0", runner=runner)
    assert [tune(scenario, cpus=2).failed for _ in range(2)] == [3, 3]


def test_inf_rejects_a_configuration_even_the_first_and_is_no_failure(lab, tune):
    keys = "maxExperiments = 30\ntargetRunnerRetries = 2\nconfigurationsFile = 'default.txt'"
    scenario = Scenario(
        lab.folder / "solver", keys, runner=COST + '[[ "$*" == *--plain* ]] && echo Inf || echo $cost'
    )
    scenario.write("default.txt", DEFAULT)
    result = tune(scenario, report=True)
    assert (result.best["algorithm"], result.failed, len(scenario.calls())) == ("greedy", 0, 30)
    assert result.frame["error"].str.startswith("rejected: target-runner printed Inf").any()

    assert result.warnings[-1].startswith("The default had no total in training")

    hopeless = Scenario(lab.folder / "hopeless", "maxExperiments = 1000", runner="echo Inf")
    with pytest.raises(FaultsError, match="every configuration has failed or found no solution"):
        tune(hopeless)
    assert len(hopeless.calls()) < 120


def test_a_rejection_in_the_test_stands_and_is_no_failure(lab, tune):
    runner = COST + "[[ $4 == */Unseen/i1.txt ]] && echo Inf || echo $cost"
    scenario = Scenario(
        lab.folder / "solver", "maxExperiments = 20; testInstancesDir = 'Unseen'", runner=runner
    )
    scenario.instances("Unseen", 2)
    for calls in (22, 0):
        result = tune(scenario, report=not calls)
        assert not result.test.gain and result.test.text.endswith("a total for the winner in 1 of 2 runs.")
        assert (result.failed, len(scenario.calls())) == (0, calls)


def test_max_time_counts_the_time_that_the_runner_states(lab, tune):
    scenario = Scenario(
        lab.folder / "solver", "maxTime = 3000\nboundMax = 200", runner=COST + "echo $cost 100"
    )
    assert tune(scenario).runs == 30
    assert {call[5] for call in scenario.calls()} == {"200"}


def test_a_program_that_the_runner_names_is_watched(lab, tune):
    runner = 'echo run >>notes.sh; "$(dirname "$0")/bin/solve"'
    scenario = Scenario(lab.folder / "solver", "maxExperiments = 20", runner=runner)
    scenario.write("bin/solve", "#!/bin/sh\necho 1").chmod(0o755)
    tune(scenario)
    shutil.copytree(scenario.folder, moved := lab.folder / "moved" / "solver")
    assert scenario.tuning(moved / "scenario.txt").identity() == scenario.tuning().identity()
    scenario.write("bin/solve", "#!/bin/sh\necho 2")
    with pytest.raises(InputError, match="revision changed"):
        tune(scenario)
    scenario.write("bin/solve", '#!/bin/sh\necho 2; echo "#" >>"$0"')
    with pytest.raises(InputError, match="bin/solve: has changed since the study began"):
        tune(scenario, workspace=lab.folder / "other")


@pytest.mark.parametrize(
    ("keys", "runner", "expected"),
    [
        ("", "echo ' -1.5e2'", -150),
        ("", "echo 3 0.5; echo warning >&2", 3),
        ("", "echo 4 >&2", 4),
        ("", "echo Best 3", "should print its cost"),
        ("", "seq 3", "should print its cost"),
        ("", "echo NaN", "should print its cost"),
        ("", "true", "It printed nothing"),
        ("", "echo 3; exit 1", "exited with status 1"),
        ("", "sleep 9", "still running after 1 s"),
        ("maxTime = 99", "echo 3", "its cost and its time"),
        ("maxTime = 99", "echo 3 -1", "not negative"),
        ("boundMax = 5; boundPar = 10; capping = 1", "echo 5 5", 50),
        ("boundMax = 5; boundPar = 10; maxTime = 99", "echo 5 5", 50),
        ("boundMax = 5; boundPar = 10; maxTime = 99", "echo 4 4", 4),
        ("boundMax = 5; boundPar = 10; maxTime = 99; capping = 0", "echo 6 5", 6),
        ("boundMax = 5; boundPar = 10", "echo 600", 600),
        ("boundMax = 5; maxTime = 99", "echo 600 5", 600),
    ],
)
def test_what_a_runners_output_means(tmp_path, keys, runner, expected):
    found = outcome(Scenario(tmp_path, keys, runner=runner))
    assert expected in found.error if isinstance(expected, str) else found.total == expected


def test_capping_lowers_the_bound(tmp_path):
    scenario = Scenario(tmp_path, "capping = 1; boundMax = 20; boundDigits = 1", runner="echo $5 $5")
    found = outcome(scenario, CappedBudget(seconds=20, cap=1.25))
    assert (found.total, found.metrics) == (20, {"time": 1.3, "cut_off": 1, "cap": 1.3})
    assert outcome(scenario, Budget(seconds=20)).metrics == {"time": 20, "cut_off": 1}


@pytest.mark.parametrize(
    "keys",
    [
        "targetCmdline = '--on={instance} -s {seed} {targetRunnerArgs}'",
        "targetRunnerLauncher = 'bash'; targetCmdline = '--on={instance} -s {seed} {targetRunnerArgs}'",
        "targetRunnerLauncher = 'env'\n"
        "targetCmdline = 'A=1 {targetRunner} --on={instance} -s {seed} {targetRunnerArgs}'",
    ],
)
def test_a_template_shapes_the_call_and_no_shell_sees_it(tmp_path, keys):
    scenario = Scenario(tmp_path / "with space", keys, runner="echo 1")
    assert outcome(scenario, seed=2**31 + 4, mode="$(id) * 'a b' ;", **{"step.size": 1e-5}).total == 1
    instance = f"--on={scenario.folder}/Instances/i0.txt"
    assert scenario.calls()[0][1:] == [instance, "-s", "5", "--step=0.00001", "$(id)", "*", "a b", ";", "-v3"]


def test_a_runner_as_people_save_it(tmp_path):
    scenario = Scenario(tmp_path)
    scenario.write("target-runner", "echo 7")
    assert outcome(scenario).total == 7
    scenario.write("target-runner", "#!/bin/sh\r\necho 7\r\n")
    with pytest.raises(InputError, match="has Windows line ends"):
        scenario.tuning()


def test_a_converted_runner_serves_a_sweep(lab, warm_ray):
    content = Scenario(lab.folder / "solver").read().content
    algorithms = [{"name": "solver", "params": {"algorithm": ["plain", "greedy"], "seed": 4}}]
    problem = content["problem"] | {"home": "solver"}
    study = {"problem": problem, "instances": {"folder": "Instances"}, "seeds": 3, "algorithms": algorithms}
    frame = studies.run(study, workspace=lab.workspace, defer_mlflow=True).frame
    assert frame.groupby("param.algorithm")["total"].mean().to_dict() == {"greedy": 271, "plain": 311}


def test_an_evaluator_prints_the_cost_of_what_the_runner_has_left(lab):
    keys = "maxTime = 1000\ntargetEvaluator = './judge'"
    scenario = Scenario(lab.folder / "solver", keys, runner='echo 42 >"c$1-$2-$3"; echo 0.5; echo slow >&2')
    scenario.runner('cat "c$6-$2-$3"', "judge")
    ended, (called, judged) = outcome(scenario), scenario.calls()
    assert (ended.total, ended.seconds) == (42, 0.5) and judged == [*called[:5], "1", called[1]]
    revision = scenario.tuning().space.algorithm.revision
    scenario.runner("echo no idea", "judge")
    assert outcome(scenario).error.startswith("judge should print its cost")
    assert scenario.tuning().space.algorithm.revision != revision
    scenario.runner("echo 1 2")
    assert outcome(scenario).error.startswith("target-runner should print nothing, or its time")


def test_each_scenario_of_a_folder_is_a_tuning_of_its_own(lab, warm_ray):
    scenario = Scenario(lab.folder / "solver", "maxExperiments = 20")
    first = scenario.write("quick.txt", "maxExperiments = 21\nseed = 2")
    results = [lab.tune(path) for path in (first, scenario.path, first, scenario.path)]
    assert [(each.name, each.runs) for each in results] == [("solver", 21), ("solver-scenario", 20)] * 2
    assert len(scenario.calls()) == 41
