"""Single runs on the user's own problem, carried out as an actor would but without Ray."""

import json
import pickle
import shlex
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from srptw import InputError, Parameter, declare
from srptw.usercode.program import command_line
from studies.api.sweep import rehearse
from studies.execution.actor import ActorOrder, Solver


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def planned(entry, problem=(), **keys):
    study = {"problem": dict(problem), "algorithms": [{"name": "mine", **entry}], **keys}
    return rehearse(study, "results", keep_failed=False)[0]


def outcome(entry, problem=(), timeout=60, **keys):
    sweep, solver = planned(entry, problem, **keys), Solver()
    configuration = sweep.configurations[0].configuration
    payloads = {
        "i": pickle.dumps(sweep.instances[0].instance),
        "a": pickle.dumps((sweep.problem, configuration.algorithm)),
    }
    order = ActorOrder("i", "a", configuration.params, configuration.budget, 7, None, timeout)
    return solver.solve(payloads, [order])[0][0]


def shell(script, *arguments, **keys):
    return {"program": ["sh", "-c", script, "sh", *arguments], **keys}


def python(source, **keys):
    return {"program": [sys.executable, "-c", source], **keys}


@pytest.mark.parametrize(
    ("returned", "total", "metrics"),
    [
        (-3, -3, {}),
        (np.float32(0.5), 0.5, {}),
        (np.array([2]), 2, {}),
        (
            {"total": 0, "moves": np.int64(4), "feasible": True, "status": "ok", "list": [1]},
            0,
            {"moves": 4, "feasible": 1, "status": "ok"},
        ),
    ],
)
def test_what_a_function_may_return(returned, total, metrics):
    result = outcome({"function": lambda run: returned})
    assert (result.error, result.total, result.metrics) == (None, total, metrics)
    assert (result.note == "left out, as neither a finite number nor a short text: list") == bool(metrics)


@pytest.mark.parametrize(
    "returned", [None, "3", True, float("nan"), float("-inf"), {"cost": 3}, {"total": None}, [1, 2]]
)
def test_what_a_function_may_not(returned):
    result = outcome({"function": lambda run: returned})
    assert result.total is None and (
        "no finite number" in result.error or "no `total` among cost" in result.error
    )


@pytest.mark.parametrize(
    ("entry", "total", "metrics"),
    [
        (shell(r"printf 'step 9\n -1.5e2 \r\n\n'"), -150, {}),
        (shell("""echo '{"total": 0, "nodes": 12}'"""), 0, {"nodes": 12}),
        (shell("echo Best 9; echo Best 7; echo done", total=r"Best (\S+)"), 7, {}),
        (shell("echo Best 7 >&2; echo n=3", total=r"Best (\S+)", metrics={"n": r"^n=(\d+)$"}), 7, {"n": 3}),
        (shell("echo n=3; echo 5; exit 20", exit_codes=[10, 20], metrics={"n": r"n=(\d+)"}), 5, {"n": 3}),
        (python("print('Best 4'); print('x\\n' * 3_000_000)", total=r"Best (\S+)"), 4, {}),
        (shell("sleep 60 & echo 1"), 1, {}),
    ],
)
def test_what_a_program_may_print(entry, total, metrics):
    result = outcome(entry)
    assert (result.error, result.total, result.metrics) == (None, total, metrics)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (shell("true"), "printed nothing"),
        (shell("echo 3; echo finished"), "no finite number on its last line: finished"),
        (shell("echo Best 3; echo finished"), "add a pattern such as total ="),
        (shell("echo Best 3", total="Best"), "Mark the number in the pattern"),
        (shell("echo nan"), "no finite number on its last line: nan"),
        (shell("echo -1e999"), "no finite number"),
        (shell("""echo '{"total": NaN}'"""), "a total that is no finite number"),
        (shell("echo Best 3; echo Best -inf", total=r"Best (\S+)"), "no finite number: '-inf'"),
        (shell("echo 3", total=r"Best (\S+)"), "nothing that matches"),
        (
            shell("echo 3; echo oops >&2; exit 1"),
            "status 1: oops\nIts output ends:\n3\nIts error output ends:\noops",
        ),
        (shell("echo 3", exit_codes=[10]), "exited with status 0"),
        (shell("echo 3; kill -9 $$"), "signal 9"),
    ],
)
def test_a_program_without_a_number_fails_and_shows_its_output(entry, message):
    result = outcome(entry)
    assert result.total is None and message in result.error and "FaultsError" not in result.error


@pytest.mark.parametrize(("greedy", "arguments"), [(True, 2), (False, 1)])
def test_a_switch_is_an_argument_only_when_it_is_on(greedy, arguments, caplog):
    entry = shell('[ "$1" = --greedy ] || [ "$1" = 7 ] && echo $#', "{param.greedy?--greedy}", "{seed}")
    assert outcome(entry | {"parameters": {"greedy": False}, "params": {"greedy": greedy}}).total == arguments
    assert "no effect" not in caplog.text


def test_a_command_line_shows_the_values_and_keeps_text_as_text():
    program = [
        "./solve",
        "{instance}",
        "{param.on?-g}",
        "{param.off?-x}",
        "--rule={param.rule}",
        "{param.idle}",
    ]
    shown = command_line(program, {"on": True, "off": False, "rule": "a; $b"})
    assert shlex.split(shown) == ["./solve", "{instance}", "-g", "--rule=a; $b", ""]
    assert "\n" not in command_line(["sh", "-c", "a\nb"], {})  # it also stands in a comment of a study


def test_a_script_is_told_of_the_helper_that_its_runs_would_lack(folder, caplog):
    (folder / "solve.sh").write_text('#!/bin/sh\nawk -f "$(dirname "$0")/cost.awk" 2>log.txt\n')
    (folder / "cost.awk").write_text("BEGIN { print 4 }")
    (folder / "log.txt").touch()
    assert outcome({"program": ["./solve.sh"], "files": ["cost.awk"]}).total == 4 and not caplog.text
    assert outcome({"program": ["./solve.sh"]}).error and 'add files = ["cost.awk"]' in caplog.text


def test_a_function_with_ordinary_arguments_is_told_how_it_is_called(caplog):
    def search(path, heat=1.0):
        return heat, []

    error = outcome({"function": search, "parameters": {"heat": 2.0}}).error
    assert "does not get heat" in caplog.text and "total alone" in error


def test_a_gigabyte_of_log_fails_at_flat_memory():
    tracemalloc.start()
    result = outcome(shell("head -c 1000000000 /dev/zero; echo; echo the end", metrics={"n": "^n=(.+)"}))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "printed over 512 MiB" in result.error.splitlines()[0] and result.error.endswith("the end")
    assert peak < 20 * 2**20


def test_what_an_instance_becomes(folder):
    (folder / "a.b.col").write_text("41")
    table = [{"size": [3, 4], "kind": "x y"}]
    assert (
        outcome(
            {"function": lambda run: int(run.instance.read_text()) + len(run.instance.name)},
            instances="*.col",
        ).total
        == 48
    )
    assert outcome({"function": lambda run: run.instance["size"] + run.seed}, instances=table).total == 10
    assert outcome({"function": lambda run: len(run.instance)}).total == 0
    assert outcome(shell('cat "$1"', "{instance}"), instances="*.col").total == 41
    assert (
        outcome(
            shell('grep -q "x y" "$1" && echo $2', "{instance}", "{instance.size}"), instances=table
        ).total
        == 3
    )
    assert outcome(shell("echo $1", "{seconds}"), budget={"seconds": 5}).total == 5
    names = [each.instance.name for each in planned({"function": len}, instances=["*.col", *table]).instances]
    assert names == ["a.b", "size=3 kind=x y", "size=4 kind=x y"]


def test_files_with_one_stem_go_by_their_paths(folder):
    for name in ("a", "b"):
        (folder / name).mkdir()
        (folder / name / "x.cnf").write_text(name)
    assert [each.instance.name for each in planned({"function": len}, instances="*/*.cnf").instances] == [
        "a/x.cnf",
        "b/x.cnf",
    ]


def count_words(instance, solution):
    assert instance.read_text() == "untouched", "the instance has changed"
    if not (words := solution.read_text().split()):
        raise ValueError("it is empty")
    return {"total": len(words), "letters": len("".join(words))}


def writes(run):
    run.instance.write_text("spoiled")
    run.solution.write_text("a b c")


@pytest.mark.parametrize(
    ("entry", "claimed"),
    [
        ({"function": writes}, None),
        ({"function": lambda run: {"total": 3, "solution": "a b c"}}, None),
        (shell('echo a b c >"$2"; echo 1', "{instance}", "{solution}"), 1),
        (shell("echo a b c", "{instance}"), None),
    ],
)
def test_the_check_is_believed_over_the_solver(folder, entry, claimed):
    (folder / "x.txt").write_text("untouched")
    result = outcome(entry, {"check": count_words}, instances="x.txt")
    assert (result.error, result.total, result.metrics["letters"], result.metrics.get("claimed")) == (
        None,
        3,
        3,
        claimed,
    )
    assert bool(result.note) == bool(claimed)


@pytest.mark.parametrize(
    ("returned", "message"), [(3, "left no solution"), ({"solution": ""}, "ValueError: it is empty")]
)
def test_a_solution_that_the_check_refuses(folder, returned, message):
    (folder / "x.txt").write_text("untouched")
    assert (
        message
        in outcome({"function": lambda run: returned}, {"check": count_words}, instances="x.txt").error
    )


def test_whatever_decides_a_total_is_in_the_revision(folder):
    (folder / "check.py").write_text("def cost(instance, solution): return 1")
    program = shell("echo 1")
    variants = [
        (program, {}),
        (program | {"total": "(1)"}, {}),
        (program | {"exit_codes": [0, 1]}, {}),
        (program | {"metrics": {"n": "1"}}, {}),
        (program, {"measure": "seconds"}),
        (program, {"measure": "seconds", "penalty": 2}),
        (program, {"check": "check.py:cost"}),
    ]

    def key(*variant):
        return planned(*variant).configurations[0].configuration.key

    keys = {key(*variant) for variant in variants}
    (folder / "check.py").write_text("def cost(instance, solution): return 2")
    assert len(keys | {key(*variants[-1])}) == len(variants) + 1
    assert key(program, {"goal": "max", "name": "other"}) in keys


NOTEBOOK = """
import dataclasses, functools, json, sys
import numpy as np
from studies.api.sweep import rehearse
def revision(source):
    cell = sys.modules["__main__"].__dict__
    exec(compile("\\n" * len(sys.argv[1]) + source, sys.argv[1], "exec"), cell)
    study = {"problem": {}, "algorithms": [{"name": "mine", "function": cell["search"]}]}
    return rehearse(study, "results", False)[0].configurations[0].configuration.algorithm.revision
print(json.dumps([revision(source) for source in json.load(sys.stdin)]))
"""
CELL = """
weights, kinds, params = np.array([1.0, 2.0]), {"a", "b", "c"}, "unused"
@dataclasses.dataclass
class Move:
    size: int = 3
    def twice(self): return 2 * self.size
def fib(n): return n if n < 2 else fib(n - 1) + fib(n - 2)
def search(run, offset=4):
    return sum(fib(5) * w for w in weights) + Move().twice() + len(kinds) + offset + len(run.params)
"""


def test_a_notebooks_function_is_known_by_its_code_and_data():
    edits = [
        ("2.0", "2.5"),
        ('"c"', '"d"'),
        ("= 3", "= 9"),
        ("2 * self", "3 * self"),
        ("n < 2", "n < 3"),
        ("=4", "=5"),
    ]
    cells = [CELL, CELL.replace("unused", "other"), *(CELL.replace(*edit) for edit in edits)]
    first, second = (
        json.loads(
            subprocess.check_output(
                [sys.executable, "-c", NOTEBOOK, session], input=json.dumps(cells), text=True
            )
        )
        for session in ("<cell 1>", "<another session's cell>")
    )
    assert first == second and first[0] == first[1] and len(set(first)) == len(edits) + 1


@declare(Parameter("x", 1))
def declared(run):
    return 0


@pytest.mark.parametrize(
    ("entry", "problem", "keys", "message"),
    [
        ({}, {}, {}, "needs a function or a program"),
        ({"function": len}, {"goal": "maximise"}, {}, "problem: goal: should be 'min' or 'max'"),
        ({"function": len}, {"goal": "max", "measure": "seconds"}, {}, 'should be "min"'),
        ({"function": len}, {"penalty": 2}, {}, "applies only with"),
        ({"function": len}, {"check": "none.py:cost"}, {}, "problem: check: .*cannot be read"),
        ({"function": len}, {"best_known": "none.csv"}, {}, "best_known: .*cannot be read"),
        ({"function": len, "total": "(1)"}, {}, {}, "total: belongs with a program"),
        ({"function": declared, "parameters": {"y": 1}}, {}, {}, "declares its own"),
        ({"function": lambda run, lock=__import__("threading").Lock(): 0}, {}, {}, "cannot be sent"),  # noqa: B008
        (shell("true", total="("), {}, {}, "total: is no regular expression"),
        (shell("true", total="(a)(b)"), {}, {}, "has 2 groups"),
        (shell("true", "{param.a?-a}", parameters={"a": 1}), {}, {}, "default is true or false"),
        (shell("true", "-{param.a?a}", parameters={"a": True}), {}, {}, "an argument of its own"),
        (shell("true", "{param.b?-a}", parameters={"a": True}), {}, {}, "unknown placeholder 'param.b'"),
        ({"function": len, "params": {"a": 1}}, {}, {}, "declare a solver's own under parameters"),
        ({"function": len, "parameters": {"a": [1, 2]}}, {}, {}, "belong under params"),
        (shell("true", "{plan}"), {}, {}, "unknown placeholder 'plan'"),
        (shell("true", "{instance.sise}"), {}, {"instances": [{"size": 1}]}, "did you mean 'size'"),
        (shell("true"), {}, {"instances": [{"size": [1, 2]}]}, "should pass {instance}"),
        ({"function": len}, {}, {"instances": ["paper:small"]}, "no such file. Routing's suites"),
        ({"function": len}, {}, {"instances": [{"size": [1, 1]}]}, "2 instances are named"),
        ({"function": len}, {}, {"instances": [{"size": float("nan")}]}, "size: should hold finite"),
        ({"function": len}, {}, {"settings": {"share_limit": 1}}, "belongs to routing"),
        ({"function": len}, {}, {"report": "paper"}, "unknown style 'paper'"),
    ],
)
def test_bad_input_is_refused(entry, problem, keys, message):
    with pytest.raises(InputError, match=message):
        planned(entry, problem, **keys)


@pytest.mark.parametrize("instance", ["graph.txt", {"size": 5}])
def test_a_forgotten_problem_table_is_named(folder, instance):
    (folder / "graph.txt").write_text("1 2\n3 4\n")
    with pytest.raises(InputError, match=r"add a \[problem\] table"):
        rehearse(
            {"instances": [instance], "algorithms": [{"name": "a", "function": declared}]}, "results", False
        )


def best_known(folder, content, encoding="utf-8"):
    for name in ("A-n5", "본사"):
        (folder / f"{name}.vrp").write_text(name)
    (folder / "best.csv").write_bytes(content.encode(encoding))
    sweep = planned({"function": len}, {"best_known": "best.csv"}, instances=["*.vrp", {"f": 1, "d": 10}])
    return [each.best_known and (each.best_known.total, each.best_known.proved) for each in sweep.instances]


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        ("instance,total,proved\nA-n5,1234.5,yes\n본사,-7,\nf=1 d=10,0,no\n", "utf-8"),
        (
            'Instance,Total,Proved,Source\r\na-n5.vrp,"1,234.5",TRUE,x\r\n'
            'data/본사.vrp,-7,0\r\n"d=10, f=1",0.0,',
            "utf-8-sig",
        ),
        ("Best values\n\nname;BKS;optimal\nA-n5;1.234,5;*\n본사;-7;X\nf=1 d=10;0;\n;;\n", "cp949"),
        ("total\tinstance\tproved\n1 234.5\tA-n5\t1\n-7\t본사\n0\tf=1,d=10\n", "utf-16"),
    ],
)
def test_best_known_values_as_people_save_them(folder, caplog, content, encoding):
    assert best_known(folder, content, encoding) == [(1234.5, True), (-7, False), (0, False)]
    assert caplog.text == ""


def test_rows_and_instances_that_are_left_over_are_reported(folder, caplog):
    assert best_known(folder, "instance,total\nA-n6,5\n본사,1\nf=1 d=10,NA\n") == [None, (1, False), None]
    assert "row 2 is not used: unknown instance 'A-n6'; did you mean 'A-n5'?" in caplog.text
    assert "has no value for A-n5, f=1 d=10" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("instance,total\nA-n5,5\nA-n5,6\n", "rows 2 and 3 give A-n5 different values"),
        ("instance,total\nA-n5,many\n", "cell B2 .*is not a number"),
        ("instance,total\nA-n5,1,234\n", "more cells than the header"),
        ("instance;total\nA-n5;1.234\n", "a decimal mark or a thousands separator; write it"),
        ("instance,total,proved\nA-n5,5,maybe\n", "cell C2 .*should be yes or no"),
        ("A-n5,5\n", "no column instance"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused(folder, content, message):
    with pytest.raises(InputError, match=message):
        best_known(folder, content)


@pytest.mark.parametrize(
    ("cell", "margin"),
    [
        ("7.12", 0.005),
        ("12.00", 0.005),
        ("0.500000", 5e-7),
        ("0.5", 5e-4),
        ("12", 1.2e-8),
        ("1000000001", 0.25),
    ],
)
def test_a_value_is_rounded_as_it_is_written(folder, cell, margin):
    (folder / "best.csv").write_text(f"instance,total\nk=1,{cell}")
    sweep = planned({"function": len}, {"best_known": "best.csv"}, instances=[{"k": 1}])
    assert sweep.instances[0].best_known.margin == pytest.approx(margin)


def test_proofs_under_another_heading_are_not_passed_over(folder, caplog):
    assert best_known(folder, "instance,total,is optimal\nA-n5,5,yes")[0] == (5, True)
    assert best_known(folder, "instance,total,status\nA-n5,5,optimal")[0] == (5, False)
    assert caplog.text.count("name that column `proved`") == 1


@pytest.mark.parametrize("entry", [shell("echo NaN"), shell("echo -inf"), {"function": lambda run: np.nan}])
def test_a_timed_run_fails_on_nan(entry):
    assert "no finite number" in outcome(entry, {"measure": "seconds"}).error


def test_a_timing_is_repeated_even_without_a_seed():
    assert [planned(shell("echo 1"), p, seeds=4).size for p in ({}, {"measure": "seconds"})] == [1, 4]


@pytest.mark.parametrize(
    "reading",
    [
        "subprocess.check_output([PATH])",
        "subprocess.check_output(f'sh {PATH}', shell=True)",
        "os.system(PATH)",
        "ThreadPoolExecutor().submit(lambda: len(Path(PATH).read_text())).result()",
    ],
)
def test_what_a_function_starts_or_reads_in_a_thread_is_noticed(folder, reading):
    (script := folder / "solver.sh").write_text("#!/bin/sh\necho 7")
    script.chmod(0o755)
    imports = "import os, subprocess\nfrom concurrent.futures import *\nfrom pathlib import Path"
    (folder / "f.py").write_text(f"{imports}\nPATH = '{script}'\ndef f(run): return int({reading})")
    assert f"{script}: not watched" in outcome({"function": "f.py:f"}).note
    assert outcome({"function": "f.py:f", "files": [str(script)]}).note is None


def test_the_checks_files_can_be_watched(folder):
    (data := folder / "weight.txt").write_text("3")
    (folder / "check.py").write_text(f"def cost(instance, solution): return int(open('{data}').read())")
    problem = {"check": "check.py:cost"}
    assert "not watched" in outcome(shell("echo 3"), problem).note
    assert outcome(shell("echo 3"), problem | {"files": [str(data)]}).note is None


@pytest.mark.parametrize(
    ("function", "is_used"),
    [
        (lambda run: run.seconds + run.spent, False),
        (lambda run: run.seed, True),
        (lambda run: run.rng.random(), True),
        (lambda run: __import__("random").random(), True),
        (lambda run: np.random.rand(), True),
        (lambda run: __import__("copy").copy(run).seed, True),
        (lambda run: subprocess.call(["true"]), True),
    ],
)
def test_any_way_to_the_seed_is_noticed(function, is_used):
    result = outcome({"function": function})
    assert (result.error, result.used_seed) == (None, is_used)
