import pickle
import sys
from pathlib import Path

import pytest

from srptw import InfeasiblePlanError, InputError, Parameter, WrongResultError, solve
from srptw.algorithm import Budget
from srptw.errors import FaultsError
from srptw.routing.solver import execute
from srptw.usercode.bundle import FileLists
from tests.known import load_function, load_program
from tests.lab import is_running, wait_for
from tests.oracles import random_instance

EXAMPLES = Path(__file__).parents[2] / "examples" / "routing"
OWN_CUSTOMERS = """
def routes(instance):
    found = {}
    for c in instance.customers:
        found.setdefault((c.worker, c.day), []).append(c.id)
    return found
"""


def function(folder, source, reference="mine.py:search"):
    (folder / "own.py").write_text(OWN_CUSTOMERS)
    (folder / "mine.py").write_text(f"import srptw\nfrom own import routes\n{source}")
    return load_function("mine", reference, folder)


def run(algorithm, instance, seed=1, timeout=None, **params):
    return execute(instance, algorithm.configure(params, Budget(evaluations=50)), seed, timeout=timeout)


def test_the_example_function_works_on_every_corner():
    climber = load_function("climber", "climber.py:climb", EXAMPLES)
    for seed in range(40):
        result = run(climber, random_instance(seed), seed)
        assert result.evaluations == 50
        assert result.cost.total == pytest.approx(min(point.cost for point in result.trace), abs=1e-4)


def test_without_a_budget_it_gets_the_usual_one(table2):
    assert solve(table2, f"{EXAMPLES}/climber.py:climb").evaluations == 25_000


def test_a_class_in_a_module_with_global_randomness_is_repeatable(tmp_path, table2):
    source = """
import random
class Search:
    def __call__(self, run):
        print("chatter")
        return {shift: iter(random.sample(ids, len(ids))) for shift, ids in routes(run.instance).items()}
"""
    algorithm = function(tmp_path, source, "mine:Search")
    assert run(algorithm, table2, 1).plan == run(algorithm, table2, 1).plan != run(algorithm, table2, 2).plan


def test_an_edit_to_any_imported_file_makes_a_new_revision_and_the_old_one_still_runs(tmp_path, table2):
    before = function(tmp_path, "def search(run):\n    import own\n    return own.routes(run.instance)")
    (tmp_path / "unrelated.py").write_text("x = 1")
    assert load_function("mine", "mine.py:search", tmp_path).revision == before.revision
    (tmp_path / "own.py").write_text(OWN_CUSTOMERS.replace("append(", "insert(0, "))
    after = load_function("mine", "mine.py:search", tmp_path)
    assert after.revision != before.revision
    assert (
        run(after, table2).plan
        != run(before, table2).plan
        == run(pickle.loads(pickle.dumps(before)), table2).plan
    )


def test_a_search_that_ignores_its_budget_is_stopped_at_it(tmp_path, table2):
    source = "def search(run):\n    e = srptw.Evaluator(run)\n    while True:\n        e.cost(*e.random())"
    assert run(function(tmp_path, source), table2).evaluations == 50


@pytest.mark.parametrize(
    ("body", "error", "message"),
    [
        ("return {}", InfeasiblePlanError, "C1 is not visited"),
        ("return {'W1': ['C1']}", InfeasiblePlanError, "'W1' does not"),
        ("return {('W1', '1'): [None]}", InfeasiblePlanError, "should be a valid string"),
        ("return 5", InfeasiblePlanError, "returned int"),
        ("run.report(51, 1.0); return routes(run.instance)", WrongResultError, "more than its budget"),
        ("e = srptw.Evaluator(run); w, k = e.random(); e.cost(w + 7, k)", ValueError, "should lie in 0 to 1"),
        ("e = srptw.Evaluator(run); w, k = e.random(); e.cost(w, k[1:])", ValueError, "each hold 10 values"),
        (
            "p = srptw.solve(run.instance, 'edd').plan; nan = {'start': float('nan')}; "
            "return p.model_copy(update={'routes': tuple(r.model_copy(update=nan) for r in p.routes)})",
            InputError,
            "start: should be a finite number",
        ),
    ],
)
def test_a_faulty_function_gives_no_number(tmp_path, table2, body, error, message):
    with pytest.raises(error, match=message):
        run(function(tmp_path, f"def search(run):\n    {body}"), table2)


def test_restarts_that_run_out_of_budget_keep_the_best_of_all(tmp_path, table2):
    source = """
seen = []
def search(run):
    while True:
        evaluator = srptw.Evaluator(run)
        seen.append(evaluator.cost(*evaluator.random()))
        print(min(seen), file=open(run.params["file"], "w"), flush=True)
search = srptw.declare(srptw.Parameter("file", ""))(search)
"""
    result = run(function(tmp_path, source), table2, file=str(tmp_path / "least"))
    assert result.evaluations == 50
    assert result.cost.total == pytest.approx(float((tmp_path / "least").read_text()))


def test_a_function_cannot_change_the_instance_that_it_is_scored_on(tmp_path, table2):
    honest = run(function(tmp_path, "def search(run):\n    return routes(run.instance)"), table2)
    source = (
        "def search(run):\n    run.instance.hours['W2', '1'] = (0, 9999)\n    return routes(run.instance)"
    )
    assert run(function(tmp_path, source), table2).cost == honest.cost


@pytest.mark.parametrize(
    ("source", "reference", "message"),
    [
        ("def search(run): pass", "mine.py:serch", "did you mean 'search'"),
        ("def search(run): pass", "absent.py:search", "cannot be read"),
        ("def search(run): pass", "absent:search", "no module 'absent'"),
        ("1 / 0", "mine.py:search", "mine.py, line 3: ZeroDivisionError"),
        ("def search(", "mine.py:search", "SyntaxError"),
        ("srptw.Parameter('a', 2, choices=(2, 4))", "mine.py:search", "choices are for texts"),
        ("srptw.Parameter('a', 2, tune=(2, 4, 8))", "mine.py:search", "two ends of a range"),
        ("srptw.declare([srptw.Parameter('a', 2)])", "mine.py:search", "an argument of its own"),
        (
            "@srptw.declare(srptw.Parameter('a', True), srptw.Parameter('b', 1, when={'a': 'yes'}))\n"
            "def search(run): pass",
            "mine.py:search",
            "b: when: a: should be true or false",
        ),
        ("srptw.Parameter('a b', 1)", "mine.py:search", "cannot name a parameter"),
        ("srptw.Parameter('a', 1, tune=(0, 0.5))", "mine.py:search", "should be a whole number"),
    ],
)
def test_a_function_that_cannot_be_loaded_is_bad_input(tmp_path, source, reference, message):
    with pytest.raises(InputError, match=message):
        function(tmp_path, source, reference)


def program(folder, source, *extra, parameters=()):
    (folder / "solver.py").write_text(f"import os, subprocess, sys, time\n{source}")
    return load_program(
        "mine", [sys.executable, "solver.py", "{instance}", "{plan}", *extra], parameters, folder, FileLists()
    )


def test_the_example_program(table2):
    arguments = [sys.executable, "by_window.py", "{instance}", "{plan}", "{seed}", "{param.noise}"]
    algorithm = load_program("mine", arguments, [Parameter("noise", 0.0)], EXAMPLES, FileLists())
    assert run(algorithm, table2, 1).plan == run(algorithm, table2, 2).plan
    assert run(algorithm, table2, 1, noise=500).plan != run(algorithm, table2, 2, noise=500).plan


def test_arguments_reach_a_program_as_they_are_and_its_errors_are_kept(tmp_path, table2):
    text = Parameter("text", "$(touch gone); {seed}")
    algorithm = program(
        tmp_path, "sys.exit(repr(sys.argv[3:]))", "{param.text}", "{evaluations}", parameters=[text]
    )
    with pytest.raises(FaultsError, match="exited with status 1") as failure:
        run(algorithm, table2)
    assert "['$(touch gone); {seed}', '50']" in str(failure.value)


def test_a_program_that_writes_no_plan(tmp_path, table2):
    with pytest.raises(FaultsError, match="its plan: cannot be read"):
        run(program(tmp_path, ""), table2)


def test_a_time_out_ends_the_whole_process_group(tmp_path, table2):
    source = "print(subprocess.Popen(['sleep', '600']).pid, file=sys.stderr, flush=True); time.sleep(600)"
    with pytest.raises(FaultsError, match="still running after 1 s") as failure:
        run(program(tmp_path, source), table2, timeout=1)
    child = int(str(failure.value).split()[-1])
    wait_for(lambda: not is_running(child), 10)
