"""A scenario's files become a study, or an error that names the file, the line and the cause."""

import codecs
import random
import re
import tomllib

import numpy as np
import pytest

from srptw.errors import InputError
from studies.definitions.files import read_study, write_scenario
from studies.definitions.irace.scenario import is_scenario
from tests.studies.scenarios import PARAMETERS, Scenario

EVERYTHING = """
## Manuel's set-up; "quoted
.hours <- 2
maxTime <- .hours * 60 * 60; seed = 1234567890
parameterFile = file.path(".", paste0("para", 'meters', ".txt"))
trainInstancesDir = ""
trainInstancesFile = "train.txt"
testInstancesDir = "Unseen"
configurationsFile = "first.txt"
forbiddenFile = "forbidden.txt"
digits = 3L
boundMax = 30
boundPar = 10
capping = TRUE
parallel = 16
targetRunnerRetries = 1
targetRunnerTimeout =
    90
firstTest = 5
elitist <- 1
testType = "t-test"
targetEvaluator = ""
"""
FIRST = """
  algorithm seed step.size lambda mode     effort
1 greedy    2    1e-2      4      "--fast 1" mid   # R writes a row's name first
2 plain     1    1         3      ""       NA
3 plain     9    1         NA     ''       low
"""


@pytest.fixture
def full(tmp_path):
    scenario = Scenario(tmp_path / "my solver", EVERYTHING)
    scenario.write("train.txt", "Instances/i0.txt --limit 5  # hard\n\n  sphere 10\nUnseen/i1.txt\n")
    scenario.write("first.txt", FIRST)
    scenario.write("forbidden.txt", "lambda > 10 &\n  step.size > 1\n")
    scenario.instances("Unseen", 3)
    return scenario


def test_each_key_becomes_that_of_a_study(full):
    file = full.read()
    tune, problem = file.content["tune"], file.content["problem"]
    assert file.content["name"] == "my solver"
    assert (tune["hours"], tune["seed"], "runs" in tune) == (2, 4567890, False)
    assert file.content["limits"] == {"timeout": 90, "retries": 1, "cpus": 16}
    assert (file.content["budget"], problem["penalty"], problem["capping"]) == ({"seconds": 30}, 10, True)
    assert tune["train"] == {"lines": ["Instances/i0.txt --limit 5", "sphere 10", "Unseen/i1.txt"]}
    assert tune["test"] == {"folder": "Unseen", "lines": ["i0.txt", "i2.txt"]}
    assert tune["params"] == {"version": "3"}
    assert tune["space"] == {
        "algorithm": ["plain", "greedy"],
        "seed": {"low": 1, "high": 9},
        "step.size": {"low": 0.001, "high": 10, "log": True, "digits": 3},
        "lambda": {"low": 1, "high": "trunc(seed * 2)", "when": "algorithm == 'greedy'"},
        "mode": ["", "--fast 1"],
        "effort": {"ordered": ["low", "mid", "high"], "when": "seed in [2, 3, 4, 5, 6, 7, 8, 9]"},
    }
    assert tune["forbid"] == ["algorithm == 'plain' and seed > 7", "`lambda` > 10 and `step.size` > 1"]
    assert (tune["default"]["mode"], tune["default"]["step.size"]) == ("--fast 1", 0.01)
    assert tune["start"] == [{"algorithm": "plain", "seed": 1, "step.size": 1, "mode": ""}]
    assert file.notes[0] == "These keys have no effect here: firstTest, elitist, testType."
    for note in ("leaves out 1 instance", "line 4: lambda: does not apply", "line 5: is forbidden"):
        assert sum(note in each for each in file.notes) == 1
    assert full.tuning().identity()["width"] == 8  # whatever `parallel` says
    assert full.tuning().identity({"sampler": "model", "width": 16})["width"] == 16


def test_a_converted_scenario_is_the_same_tuning_wherever_it_is_written(full, tmp_path):
    assert tomllib.loads(full.read().text) == full.read().content
    for path in (full.folder / "study.toml", tmp_path / "far" / "away.toml"):
        write_scenario(full.path, path)
        assert full.tuning(path).identity() == full.tuning().identity()
        assert full.tuning(path).space.default.key == full.tuning().space.default.key


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: codecs.BOM_UTF8 + text.strip().encode(),
        lambda text: text.encode("utf-16"),
        lambda text: re.sub("  +", "\t", text).encode(),
        lambda text: f"# López-Ibáñez\n{text}".encode("latin-1"),
    ],
)
def test_files_read_the_same_however_they_were_saved(full, saved):
    before = full.read().content
    for path in full.folder.glob("*.txt"):
        path.write_bytes(saved(path.read_text()))
    assert full.read().content == before


def test_reals_keep_to_their_digits_and_dependent_bounds(tmp_path):
    text = 'a "" r (0.004, 0.996)\nb "" r ("a / 3", 1)\nc "" r,log (1e-6, 1)\n[global]\ndigits = 2'
    scenario, rng = Scenario(tmp_path, "digits = 5", text), np.random.default_rng(0)
    space = scenario.tuning().space
    drawn = [space.draw(rng) for _ in range(500)]
    assert all(round(p["a"], 2) == p["a"] and p["a"] / 3 <= p["b"] == round(p["b"], 2) for p in drawn)
    assert {0.0, 1.0} <= {p["a"] for p in drawn}
    assert min(p["c"] for p in drawn) < 1e-5
    assert any("c gets 6 digits" in note for note in scenario.read().notes)


def test_a_comparison_that_r_makes_false_is_pointed_out(tmp_path):
    text = 'rate "" o (0, 0.0001, 0.01)\nb "" r (0, 1) | rate %in% c(0.0001, 0.01)'
    file = Scenario(tmp_path, parameters=text).read()
    assert file.content["tune"]["space"]["b"]["when"] == "rate == '0.01'"
    assert 'line 2: R compares the values of rate as texts, so "0.0001" == 1e-04 is false' in file.notes[0]


def test_a_choice_that_is_not_rs_truth_value_is_pointed_out(tmp_path):
    file = Scenario(tmp_path, parameters='on "" c (true, false)\nb "" r (0, 1) | on == TRUE').read()
    assert '"true" == TRUE is false' in file.notes[0]


def test_a_scenario_may_work_its_values_out(tmp_path, monkeypatch):
    monkeypatch.setenv("CORES", "6")
    keys = """library(irace)
        parallel = max(1, as.integer(Sys.getenv("CORES", "2")) - 1)
        maxExperiments = min(as.numeric(Sys.getenv("NO_SUCH_NAME", unset = "30")), 50)
        execDir = getwd(); seed = -5"""
    content = Scenario(tmp_path, keys).read().content
    assert (content["limits"]["cpus"], content["problem"]["exec_dir"]) == (5, ".")
    assert (content["tune"]["runs"], content["tune"]["seed"]) == (30, 9_999_995)


@pytest.mark.parametrize("line", ["i0.txt", "Instances/i0.txt", "{}/Instances/i0.txt", "~/Instances/i0.txt"])
def test_a_listed_instance_is_found_with_or_without_the_usual_folder(tmp_path, monkeypatch, line):
    monkeypatch.setenv("HOME", str(tmp_path))
    scenario = Scenario(tmp_path, "trainInstancesFile = 'list.txt'")
    scenario.write("list.txt", line.format(tmp_path))
    [instance] = scenario.tuning().train
    assert tmp_path / instance.arguments[0] == instance.file == tmp_path / "Instances" / "i0.txt"


def test_configurations_that_cannot_be_honoured_are_refused(tmp_path):
    scenario = Scenario(
        tmp_path, "configurationsFile = 'first.txt'; maxExperiments = 20", 'a "" i (1, 99)\nb "" c (3)'
    )
    scenario.write("first.txt", "a b\n1 3\n2 4")
    with pytest.raises(InputError, match="line 3: b: can only be '3', but is '4'"):
        scenario.read()
    scenario.write("first.txt", "a\n" + "\n".join(map(str, range(1, 12))))
    with pytest.raises(InputError, match="raise maxExperiments or --runs to 22"):
        scenario.read()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "scenario.txt",
            "\nmaxExperimets = 5",
            "line 2: unknown key 'maxExperimets'; did you mean 'maxExperiments'",
        ),
        ("scenario.txt", "targetEvaluator = function(e) 1", "line 1: targetEvaluator .* R function"),
        (
            "scenario.txt",
            "targetRunner <- function(e, s)\n{\n list(cost = e$a[1])\n}",
            "line 1: targetRunner .* R function",
        ),
        ("scenario.txt", "f = function(e, s) 1\ntargetRunner = 'f'", "line 2: targetRunner .* R function"),
        ("scenario.txt", "batchmode = 'slurm'", "line 1: batchmode cannot be honoured"),
        ("scenario.txt", "seed = system('rm x')", "line 1: seed: `system` needs R"),
        ("scenario.txt", "execDir = ./arena", "line 1: execDir: . has no value|needs quotes"),
        ("scenario.txt", "firstTest = (5\nseed = 1", "line 1: firstTest: expected '\\)'"),
        ("scenario.txt", "print(1)", "line 1: expected `key = value`"),
        ("scenario.txt", "source('scenario.txt')", "include each other"),
        ("scenario.txt", "maxExperiments = 'many'", "line 1: maxExperiments: should be a number"),
        ("scenario.txt", "maxExperiments = 5", "line 1: maxExperiments: should be 20 or more"),
        ("scenario.txt", "capping = 1", "line 1: capping: needs boundMax"),
        (
            "scenario.txt",
            "\ntrainInstancesDir = 'Nowhere'",
            "line 2: trainInstancesDir: .*Nowhere: no such folder",
        ),
        ("scenario.txt", "forbiddenFile = 'no.txt'", "line 1: forbiddenFile: .*no.txt: no such file"),
        (
            "scenario.txt",
            "targetCmdline = '{instance} {args}'",
            "line 1: targetCmdline: unknown placeholder 'args'",
        ),
        ("scenario.txt", "execDir = 'arena'", "arena, is no folder"),
        ("scenario.txt", "targetRunner = 'parameters.txt'", "is not executable"),
        ("parameters.txt", "", "has no parameters"),
        ("parameters.txt", "\n\na --a i (1, 2)", "line 3: expected a switch in quotes"),
        ("parameters.txt", 'a "" f (1, 2)', "line 1: expected a type"),
        ("parameters.txt", 'a "" i (1, 2', "line 1: expected values in brackets"),
        ("parameters.txt", 'a "" i (1, 2) b == 1', "line 1: expected \\| before a condition"),
        ("parameters.txt", 'a "" i (1, 2.5)', "line 1: a: the type i takes whole numbers"),
        ("parameters.txt", 'a "" r (2, 1)', "line 1: a: the lower end"),
        ("parameters.txt", 'a "" r,log (0, 1)', "line 1: a: a log range should lie above 0"),
        ("parameters.txt", 'a "" c (x, x)', "line 1: a: should have values, and each only once"),
        ("parameters.txt", 'a "" c (x, y)\na "" c (x)', "line 2: a is also on line 1"),
        ("parameters.txt", 'a "" c (x, y)\nb "" i (1, 2) | a == x', "line 2: b: .*unknown parameter 'x'"),
        ("parameters.txt", 'a "" c (x, y)\nb "" i (1, 2) | a = "x"', "line 2: b: .*equality is =="),
        ("parameters.txt", 'a "" c (1, 2)\nb "" i (1, "a")', "line 2: b: .*as.numeric"),
        ("parameters.txt", 'a "" c (x, y)\nb "" i (1, 2) | a == c("x", "y")', "line 2: b: .*use %in%"),
        (
            "parameters.txt",
            'a "" i (1, "b")\nb "" i (1, 9) | a > 1',
            r"cycle: a \(line 1\) needs b \(line 2\) needs a",
        ),
        (
            "parameters.txt",
            'a "" i (1, 2)\n[forbidden]\n\nunlink(a)',
            "line 4: `unlink` cannot be translated",
        ),
        ("parameters.txt", 'a "" i (1, 2)\n[forbidden]\na > 0', "allow none of"),
        ("parameters.txt", 'a "" i (1, 2)\n[globals]', r"line 2: \[globals\] should be"),
        ("first.txt", "algorithm speed\nplain 1", "line 1: unknown parameter 'speed'"),
        ("first.txt", "algorithm seed\nplain", "line 2: has 1 values"),
        ("first.txt", "algorithm seed mode\nplain 1 ''", "line 2: step.size: applies"),
        ("first.txt", "algorithm seed mode step.size\nplain 1 '' 11", "line 2: step.size: 11.0 is outside"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, name, text, message):
    scenario = Scenario(tmp_path, 'configurationsFile = "first.txt"' * (name == "first.txt"))
    scenario.write(name, text)
    with pytest.raises(InputError, match=f"(?s){name}: .*(?:{message})"):
        scenario.tuning()


def test_only_a_scenario_is_taken_for_one(tmp_path):
    texts = {
        "a.irace": "maxTime <- 5",
        "scenario.txt": "",
        "b.txt": "seed = 1\ninstances = []",
        "c.csv": "x,y",
    }
    texts |= {"d.toml": "maxTime = 5", "e.txt": "[tune]\ncapping = 1"}
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    assert [name for name in texts if is_scenario(tmp_path / name)] == ["a.irace", "scenario.txt"]


PIECES = [
    *"()[]{}\"'`|&!,#=<>-+*/^:;.\\% \t\n\0é٣",
    "%in%",
    "c(",
    "NA",
    "1e999",
    "-1e400",
    "99999999999999999999",
    "0",
]
PIECES += [
    "min(",
    "round(",
    "seq(",
    "TRUE",
    "NULL",
    "c()",
    "[forbidden]",
    "[global]",
    "seed",
    "mode",
    " i,log ",
    "(" * 500,
]


def test_any_text_gives_a_space_or_a_clear_error(full):
    rng, outcomes = random.Random(1), []
    texts = {"scenario.txt": EVERYTHING, "parameters.txt": PARAMETERS, "first.txt": FIRST}
    for _ in range(600):
        text = texts[name := rng.choice([*texts, "parameters.txt"])]
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text = (
                text[:at]
                + rng.choice(PIECES) * rng.choice((0, 1, 1, 2))
                + text[at + rng.choice((0, 0, 1, 4)) :]
            )
        full.write(name, text)
        try:
            outcomes.append(tomllib.loads(read_study(full.path).text) == read_study(full.path).content)
        except InputError as error:
            outcomes.append(".txt: " in str(error) and "refused")
        full.write(name, texts[name])
    assert all(outcomes)
    assert 100 < outcomes.count("refused") < 550
