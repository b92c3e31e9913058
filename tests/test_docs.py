"""The manual says what the code does. `make docs` checks its generated tables, and the site's links."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from typer.main import get_command

import srptw
import studies
import tracking
from docs.tools import examples
from srptw.routing.formats.native import parse_instance, parse_plan
from studies.cli import app
from studies.definitions.irace import settings
from studies.problems.runner.problem import RunnerRecord
from studies.problems.schema import study_schema

ROOT = Path(__file__).parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8") for path in (*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md"))
}


def page(name):
    return PAGES[ROOT / "docs" / f"{name}.md"]


def blocks(kind):
    return [block for text in PAGES.values() for block in re.findall(rf"(?ms)^```{kind}\n(.*?)^```", text)]


@pytest.mark.long
@pytest.mark.parametrize("guide", examples.GUIDES)
def test_a_guides_example_prints_what_the_page_shows(guide, tmp_path):
    steps = list(examples.steps(page(guide), tmp_path.resolve()))
    assert steps
    for command, _, shown, real in steps:
        assert examples.steady(command, real) == examples.steady(command, shown), f"{command}\n{real}"


def test_only_times_and_dates_may_differ_from_the_page():
    def steady(gap, seconds, day, runs):
        table = f"name  gap  seconds\n─────\na  {gap}  {seconds}\n\nOn 2026-03-{day} 14:00, runs: {runs}\n"
        return examples.steady("srptw run study.toml", table)

    assert steady(1.5, 0.1, 11, 5) == steady(1.5, 0.02, 12, 5)
    assert steady(1.6, 0.1, 11, 5) != steady(1.5, 0.1, 11, 5) != steady(1.5, 0.1, 11, 6)


def test_each_command_that_a_page_names_has_the_options_that_it_is_given():
    commands = get_command(app).commands
    lines = [line for block in blocks("sh") for line in re.findall(r"(?m)^srptw .*", block)]
    lines += [line for text in PAGES.values() for line in re.findall(r"`(srptw [a-z][^`]*)`", text)]
    assert len(lines) > 50
    for _, name, *words in (shlex.split(line, comments=True) for line in lines):
        known = {"--help", *(flag for parameter in commands[name].params for flag in parameter.opts)}
        assert {word for word in words if word.startswith("-")} <= known, (name, words)


def test_the_pages_toml_fits_the_schema_which_is_current():
    schema = json.loads((ROOT / "docs/reference/study.schema.json").read_text())
    assert schema == study_schema()
    assert len(blocks("toml")) > 5
    for block in blocks("toml"):
        faults = Draft7Validator(schema).iter_errors(tomllib.loads(block))
        assert [fault.message for fault in faults if fault.validator != "required"] == []  # some are excerpts


@pytest.mark.parametrize("package", [srptw, studies, tracking])
def test_the_public_api_is_documented_and_exists(package):
    for name in package.__all__:
        assert f"`{name}`" in page("python")
        assert callable(getattr(package, name)) and getattr(package, name).__doc__


def test_the_page_on_irace_names_each_key_of_a_scenario_and_of_its_study():
    keys = (*settings.HONOURED, *settings.REFUSED, *RunnerRecord.model_fields)
    assert [key for key in keys if not re.search(f"`(problem\\.)?{key}`", page("reference/irace"))] == []


def test_the_example_files_are_valid():
    instance, plan = re.findall(r"```json\n(.*?)```", page("reference/model"), re.DOTALL)
    assert srptw.score(parse_instance(instance), parse_plan(plan)).total > 0


def test_links_lead_somewhere_in_plain_markdown_too():
    for path, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (path.parent / (file or path.name)).resolve()
            assert target.exists(), (path.name, file)
            headings = re.findall(r"(?m)^#+ (.*)", PAGES[target]) if anchor else [""]
            anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert anchor in anchors, (path.name, file)


def test_the_paths_that_the_pages_name_exist():
    pattern = r"`((?:srptw|studies|tracking|tests|docs|examples|benchmarks)/[\w/.]+)`"
    paths = re.findall(pattern, "".join(PAGES.values()))
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / path).exists()] == []
