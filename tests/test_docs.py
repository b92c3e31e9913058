"""The manual says what the code does."""

import re
from pathlib import Path

import pytest

import srptw
import studies
import tracking
from srptw import algorithms
from srptw.algorithm import Budget
from srptw.formats.native import parse_instance, parse_plan
from srptw.parameters import shown
from studies.definitions.irace import settings
from studies.problems.runner.problem import RunnerRecord

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


def parameter_rows():
    every = [algorithms.built_in(name) for name in algorithms.MODULES]
    tuned = [algorithm for algorithm in every if algorithm.name.endswith("-tuned")]
    for p in (p for algorithm in every if algorithm not in tuned for p in algorithm.parameters):
        space = (" to " if p.numeric else ", ").join(map(shown, p.tune)) + ", log" * p.log
        yield f"| `{p.name}` | {shown(p.default)} | {p.description} | {p.allowed} | {space} |"
    defaults = [algorithm.applying({}, Budget()) for algorithm in tuned]
    for name in {**defaults[0], **defaults[1]}.keys() - {"sharing", "timing"}:
        yield f"| `{name}` | {' | '.join(shown(each.get(name, '')) for each in defaults)} |"


def test_parameter_tables_follow_the_declarations():
    assert set(re.findall(r"(?m)^\| `.*", page("algorithms"))) == set(parameter_rows())


@pytest.mark.parametrize("package", [srptw, studies, tracking])
def test_the_public_api_is_documented_and_exists(package):
    for name in package.__all__:
        assert f"`{name}`" in page("python")
        assert callable(getattr(package, name))


def test_the_page_on_irace_names_each_key_of_a_scenario_and_of_its_study():
    keys = (*settings.HONOURED, *settings.REFUSED, *RunnerRecord.model_fields)
    assert [key for key in keys if not re.search(f"`(problem\\.)?{key}`", page("irace"))] == []


def test_the_example_files_are_valid():
    instance, plan = re.findall(r"```json\n(.*?)```", page("model"), re.DOTALL)
    assert srptw.score(parse_instance(instance), parse_plan(plan)).total > 0


def test_links_lead_somewhere():
    for path in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
            target = path.parent / (file or path.name)
            assert target.exists(), (path.name, file)
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8")) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_paths_that_the_architecture_names_exist():
    paths = re.findall(r"`((?:srptw|studies|tracking|tests)/[\w/.]+)`", page("architecture"))
    assert len(paths) > 10
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_walk_through_quotes_the_examples():
    walk = page("own-problem").split("## The problem")[0]
    quoted = re.findall(r"\(\.\./(examples/\w+)\).*?```toml\n(.*?)```", walk, re.DOTALL)
    assert len(quoted) == 3
    for folder, block in quoted:
        study = (ROOT / folder / "study.toml").read_text(encoding="utf-8")
        assert [line for line in block.splitlines() if line not in study] == []
