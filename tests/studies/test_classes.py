"""Where instances get their features and classes from."""

from pathlib import Path

import openpyxl
import pytest

from srptw import InputError
from studies.api.sweep import rehearse
from tests.studies.scenarios import Scenario

FILES = ("test/small/a.txt", "test/small/b.txt", "test/large/c.txt", "test/large/d.txt")


def solve(run):
    return 1


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(*FILES)


def write(*names):
    for size, name in enumerate(names, 1):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(name[-5] * size)


def listed(instances="test/*/*", algorithm=None, budget=None, **problem):
    entry = algorithm or {"name": "s", "function": solve}
    study = {"problem": problem, "instances": instances, "algorithms": [entry], "budget": budget or {}}
    return rehearse(study, "nowhere", keep_failed=False)[0]


def classes(*arguments, **problem):
    return {each.instance.name: each.class_name for each in listed(*arguments, **problem).instances}


def features(name, **problem):
    return {each.instance.name: each.features.get(name) for each in listed(**problem).instances}


@pytest.mark.parametrize("problem", [{}, {"classes": "folder"}])
def test_folders_are_the_classes(problem):
    assert classes(**problem) == {"a": "small", "b": "small", "c": "large", "d": "large"}


def test_one_folder_or_one_for_each_instance_makes_no_classes():
    assert set(classes("test/small/*").values()) == set(classes(list(FILES[1:3])).values()) == {None}


def test_the_folders_above_count_where_the_nearest_are_named_alike():
    write("x/test/e.txt", "x/test/f.txt", "y/test/g.txt", "y/test/h.txt")
    assert list(classes("[xy]/test/*").values()) == ["x", "x", "y", "y"]


def test_a_tables_keys_and_a_files_size_sort_instances():
    assert list(classes([{"n": [5, 50], "kind": ["p", "q"]}], classes="kind").values()) == [
        "p",
        "q",
        "p",
        "q",
    ]
    assert classes(classes={"tiny": "bytes < 2", "rest": "bytes >= 2"})["a"] == "tiny"


@pytest.mark.parametrize(
    "content",
    [
        b"instance,n,kind\na,1500,x\nb,2.5,y\nc,3,y\nd,,y\nunused,9,z\n",
        "\ufeffName;n;kind\r\nA.txt;1.500,0;x\r\nb.txt;2,5;y\r\nc.txt;3;y\r\nd.txt;NA;y\r\n".encode(),
        "file\tn\tkind\ntest\\small\\a.txt\t1500\tx\nsmall/b\t2.5\ty\n./test/large/c.txt\t3\ty\nelse/d.txt\t-\ty\n".encode(
            "utf-16"
        ),
        b",n,kind\na,1.5e3,x\nb,2.5,y\nc,3.0,y\nd,nan,y\n",
    ],
)
def test_a_table_of_features_is_read_as_people_save_it(content):
    Path("features.csv").write_bytes(content)
    assert features("n", features="features.csv") == {"a": 1500, "b": 2.5, "c": 3, "d": None}
    assert classes(features="features.csv", classes="kind") == {"a": "x", "b": "y", "c": "y", "d": "y"}


def test_a_workbook_gives_features_too():
    book = openpyxl.Workbook()
    for row in [("instance", "hard"), *((name, name > "b") for name in "abcd")]:
        book.active.append(row)
    book.save("features.xlsx")
    assert classes(features="features.xlsx", classes={"no": "not hard", "yes": "hard"})["c"] == "yes"


def test_namesakes_in_two_folders_get_their_own_rows():
    write("train/small/a.txt")
    Path("features.csv").write_text("instance,n\ntrain/small/a.txt,1\ntest/small/a.txt,2\n")
    assert features("n", instances="test/small/a.txt", features="features.csv") == {"a": 2}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("instance,n\na,1\nb,2\nc,3\n", "has no row for d"),
        ("instance,n\na,1\nb,2\nc,3\nd,4\nd,5\n", "rows 5 and 6 both fit d, and differ"),
        ("instance,n\na,1\nb,2\nc,3\nd,4O\n", r"row 5, cell B5 \(n\): '4O' is not a number"),
        ("instance,n,n\na,1,2\n", "n heads two columns"),
        ("what,n\na,1\n", "no column instance among: what, n"),
    ],
)
def test_a_fault_in_the_table_is_named(rows, message):
    Path("features.csv").write_text(rows)
    with pytest.raises(InputError, match=f"problem: features: .*features.csv.*{message}"):
        listed(features="features.csv")


def test_a_function_describes_each_instance_and_a_budget_may_use_that():
    Path("features.py").write_text(
        "import numpy\ndef describe(path):\n"
        "    return {'n': numpy.int64(len(path.read_text())), 'unknown': float('nan')}\n"
    )
    sweep = listed(features="features.py:describe", budget={"evaluations": "10 * n"})
    [configuration] = sweep.configurations
    budgets = {
        e.instance.name: configuration.configuration.on(e.instance).budget.evaluations
        for e in sweep.instances
    }
    assert budgets == {"a": 10, "b": 20, "c": 30, "d": 40}
    assert "unknown" not in sweep.instances[0].features


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"features": lambda path: 1 / 0}, "features: on c: the function has failed: ZeroDivisionError"),
        ({"features": lambda path: 7}, "on c: should return a dict"),
        ({"features": lambda path: {"n": [1]}}, "on c: n should be a number"),
        ({"features": "absent.csv"}, "absent.csv"),
        ({"classes": "foldr"}, "classes: unknown feature 'foldr'; did you mean 'folder'"),
        ({"classes": ["a"]}, "classes: should name a feature"),
        ({"classes": {"x": "bytes < 3"}}, r"c \(bytes = 3\) is in no class"),
        ({"classes": {"x": "bytes <= 3", "y": "bytes >= 3"}}, "c .* is both x and y"),
        ({"classes": {"x": "size < 3"}}, "classes: x: .*unknown feature 'size'"),
        (
            {"features": lambda p: {"n": p.stem if p.stem < "c" else 1}, "classes": {"x": "n == 'a'"}},
            "n is a text",
        ),
    ],
)
def test_a_fault_in_features_or_classes_is_named(problem, message):
    with pytest.raises(InputError, match=message):
        listed(**problem)


def test_a_routing_study_has_classes_by_its_sizes_its_recipe_or_its_suite():
    recipe, ga = [{"workers": 2, "customers": [8, 12], "days": 1, "seed": [1, 2]}], {"name": "ga"}
    sizes = {"few": "customers < 10", "many": "customers >= 10"}
    assert list(classes(recipe, ga, classes=sizes).values()) == ["few", "few", "many", "many"]
    assert list(classes(recipe, ga, classes="seed").values()) == ["1", "2", "1", "2"]
    assert list(classes(["paper:small/1", "paper:large/1"], ga, classes="folder").values()) == [
        "small",
        "large",
    ]
    own = listed(recipe, kind="routing", features=lambda instance: {"n": len(instance.customers)})
    assert own.problem.objective.problem == "routing" and own.instances[0].features["n"] == 8


@pytest.mark.parametrize(("folders", "names"), [("xyxy", "xyxy"), ("xxxx", "1212")])
def test_a_scenarios_blocks_hold_one_instance_of_each_class(tmp_path, folders, names):
    keys = 'maxExperiments = 24\nblockSize = 2\ntrainInstancesFile = "list.txt"\n'
    scenario, lines = Scenario(tmp_path, keys), [f"{folder}/i{n}.txt" for n, folder in enumerate(folders)]
    write(*lines)
    scenario.write("list.txt", "\n".join(lines))
    found = {each.instance.name: each.class_name for each in scenario.tuning().instances}
    assert found == dict(zip(lines, names, strict=True))
    assert not any("blockSize" in note for note in scenario.read().notes)
    scenario.write("list.txt", "\n".join(lines[:3]))
    with pytest.raises(InputError, match=r"blockSize.*3 training instances do not fill blocks of 2"):
        scenario.read()
