"""A sweep that tunes before it compares, and the tables that a report has for a journal."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import studies
from srptw import InputError
from studies.analysis.classes import virtual_best
from studies.api.sweep import rehearse
from studies.reporting import latex, markdown, workbook
from studies.reporting.grid import BEST, TIE
from studies.reporting.parts import Table
from tests.lab import recorded, wait_for
from tests.studies.made_up import compared, planned

EXAMPLE = Path(__file__).parents[2] / "examples" / "chapter"
SOLVER = """
from srptw import Parameter, declare

@declare(Parameter("x", 0.1, tune=(0.0, 1.0)))
def light(run):
    n = run.instance["n"]
    return n * (1 + n / 500 + (run.params["x"] - 0.7) ** 2 + run.rng.random() / 100)

@declare(Parameter("x", 0.9, tune=(0.0, 1.0)))
def heavy(run):
    if run.instance["n"] == 190 and run.params["x"] == 0.9:
        return {"termination": "infeasible"}
    return run.instance["n"] * (1.2 + (run.params["x"] - 0.4) ** 2 + run.rng.random() / 100)
"""
STUDY = """
name = "chapter"
train = [{ n = [15, 45, 155, 185] }]
instances = [{ n = [10, 20, 30, 40, 50, 60, 70, 80, 130, 140, 150, 160, 170, 180, 190, 200] }]
seeds = 3
independent_seeds = true
budget.evaluations = 1000
problem.classes = { "small & 50%" = "n < 100", large = "n >= 100" }
algorithms = [
    { name = "light_1", function = "solver.py:light", tune = { runs = 24 } },
    { name = "=heavy|", function = "solver.py:heavy", tune = {} },
]
"""
needs_tex = pytest.mark.skipif(
    not all(map(shutil.which, ("xelatex", "pdftotext"))), reason="needs xelatex and pdftotext"
)


def printed(file, program="xelatex"):
    """Compile a document, check that it all fits, and return its text."""
    subprocess.run(
        [program, "-interaction=batchmode", file.name], cwd=file.parent, check=True, capture_output=True
    )
    log = file.with_suffix(".log").read_text(errors="replace")
    assert "Overfull" not in log and "Float too large" not in log
    return subprocess.check_output(["pdftotext", "-layout", file.with_suffix(".pdf"), "-"], text=True)


@pytest.fixture(scope="module")
def chapter(tmp_path_factory, warm_ray):
    folder = tmp_path_factory.mktemp("chapter")
    (folder / "solver.py").write_text(SOLVER)
    (folder / "study.toml").write_text(STUDY)
    return studies.run(folder / "study.toml", workspace=folder / "results", cpus=1, defer_mlflow=True)


@pytest.fixture
def copy(lab, chapter):
    shutil.copy(chapter.workspace / "ledger.db", lab.workspace)
    Path("solver.py").write_text(SOLVER)
    return lab


def test_each_entry_is_tuned_alike_and_runs_beside_its_default(chapter):
    assert {label: each.runs for label, each in chapter.tunings.items()} == {"light_1": 24, "=heavy|": 24}
    values = chapter.frame.groupby("configuration")["param.x"].first().to_dict()
    assert values == pytest.approx(
        {"light_1": 0.1, "=heavy|": 0.9, "light_1 tuned": 0.7, "=heavy| tuned": 0.4}, abs=0.1
    )
    assert chapter.runs == 4 * 16 * 3 and chapter.frame["class"].nunique() == 2
    gains = studies.compare("chapter", workspace=chapter.workspace).tuning_gains
    assert gains["against"].tolist() == ["light_1", "=heavy|"] and (gains["p_holm"] < 0.01).all()


def test_the_same_command_runs_nothing_and_other_settings_begin_afresh(copy, chapter, caplog):
    caplog.set_level("INFO", "srptw")
    before = recorded(copy.workspace)
    assert copy.run(STUDY.replace("n < 100", "n < 90")).executed == 0 and recorded(copy.workspace) == before
    result = copy.run(STUDY.replace("tune = {}", "tune = { seed = 2 }"))
    assert [each.name for each in result.tunings.values()] == ["chapter-light_1", "chapter-=heavy|-2"]
    assert "so chapter-=heavy|-2 begins afresh" in caplog.text
    assert copy.run(STUDY).executed == 0


def test_a_dry_run_counts_the_tunings_and_keeps_nothing(lab):
    Path("solver.py").write_text(SOLVER)
    plan = lab.json("run", lab.write(STUDY), "--dry-run", "--no-pilot")
    assert plan["missing"] == 96 and list(plan["tunings"].values()) == [24 + 48] * 2
    assert not recorded(lab.workspace)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[15, 45,", "[15, 40,", "train: n=40 is also n=40 in instances"),
        ("train =", "# ", r"algorithms\[0\]: tune: needs instances to train on"),
        ("tune = {}", "tune = { rnus = 30 }", r"algorithms\[1\]: tune: unknown key 'rnus'"),
        ("tune = {}", "tune = { function = 'x' }", "function: belongs to the entry"),
        ("tune = {}", "tune = {}, params = { x = [0.1, 0.2] }", "params: takes one value"),
        ("=heavy|", "light_1", "give each"),
        (", tune = {", ", params = { x = 0.5 } }, # ", "train: goes with an entry that has tune"),
    ],
)
def test_a_fault_is_found_before_anything_runs(lab, old, new, message):
    Path("solver.py").write_text(SOLVER)
    with pytest.raises(InputError, match=message):
        lab.run(STUDY.replace(old, new))
    assert not recorded(lab.workspace)


def test_unequal_efforts_get_a_warning(lab, caplog):
    Path("solver.py").write_text(SOLVER)
    rehearse(lab.write(STUDY.replace("tune = {}", "tune = { runs = 99 }")), lab.workspace, keep_failed=False)
    assert "different efforts" in caplog.text


def test_the_tables_by_class_have_the_exports_numbers(chapter):
    frame, folder = chapter.frame, chapter.report.parent
    table = pd.read_csv(folder / "tables" / "classes.csv").set_index("class")
    own = frame[frame["configuration"] == "light_1 tuned"].groupby("class")
    assert table["mean gap %: light_1 tuned"][:2].to_dict() == pytest.approx(own["gap_pct"].mean().to_dict())
    sheet = openpyxl.load_workbook(folder / "chapter" / "tables.xlsx")["results"]
    rows = {(row[0].value, row[1].value): row for row in sheet.iter_rows(min_row=4)}
    assert rows["large", "light_1 tuned"][3].value == pytest.approx(own["total"].mean()["large"])
    assert {key for key, row in rows.items() if row[5].font.bold and key[0] != "all instances"} == {
        ("small & 50%", "light_1 tuned"),
        ("large", "=heavy| tuned"),
    }
    _, name, _, mean, *_, share = rows["large", "=heavy|"]
    assert (name.data_type, mean.value, share.value) == ("s", None, 87.5)


def test_any_class_has_a_report_and_a_comparison_of_its_own(chapter, tmp_path):
    where = {"workspace": chapter.workspace, "instance_class": "large"}
    assert studies.compare("chapter", **where).answer.startswith("=heavy| tuned is best")
    page = studies.report("chapter", output=tmp_path, **where)
    assert len(pd.read_csv(page.parent / "tables" / "baselines.csv")) == 8
    with pytest.raises(InputError, match="unknown class 'Large'; did you mean 'large'"):
        studies.compare("chapter", workspace=chapter.workspace, instance_class="Large")


def test_the_methods_come_from_the_ledger(chapter):
    text = (chapter.report.parent / "chapter" / "methods.md").read_text()
    for fact in (
        "16 instances in 2 classes",
        "3 seeds (which differ between the instances)",
        "a budget of 1,000 evaluations",
        "with 24 runs (tuning seed 1) on 4 training instances, of which none is among",
        f"numpy {np.__version__}",
        "on 1 machine",
        "Holm's correction",
    ):
        assert fact in text


@needs_tex
@pytest.mark.parametrize("program", ["xelatex", "pdflatex"])
def test_the_chapter_compiles_and_its_figures_fit_a_column(chapter, program):
    folder = chapter.report.parent / "chapter"
    text = printed(folder / "chapter.tex", program)
    assert all(word in text for word in ("small & 50%", "=heavy| tuned", "virtual best", "Figure 3"))
    for name in ("by-class", "profile", "winners"):
        content = (folder / f"{name}.pdf").read_bytes()
        assert b"/MediaBox [ 0 0 237.6 " in content and b"/Subtype /Image" not in content


@needs_tex
@pytest.mark.parametrize(("rows", "caption"), [(3, "Caption " + "x" * 200), (130, "Long"), (130, "")])
def test_wide_and_long_tables_are_broken_to_fit_a_page(tmp_path, rows, caption):
    names = ["WWWW" * 20, "ga population_size=50 crossover_rate=0.9 " * 2, *(f"a{n}" for n in range(12))]
    columns = pd.MultiIndex.from_product([["best", "M" * 90], names])
    frame = pd.DataFrame(-1e6 - np.arange(rows * len(columns)).reshape(rows, -1), columns=columns)
    frame.insert(0, ("", "instance"), [f"path/{'w' * 40}/{row}" for row in range(rows)])
    marks = {
        (row, column): (BEST, TIE)[row % 2] for row in range(rows) for column in range(1, len(columns) + 1)
    }
    grid = Table("t", "", frame, marks=marks).grid()
    (tmp_path / "t.tex").write_text(latex.document(latex.table(grid, caption, "t")))
    text = printed(tmp_path / "t.tex")
    assert len(set(re.findall(r"1,00\d,\d{3}", text))) == rows * len(columns) and "Table 2" not in text


@pytest.mark.parametrize(
    ("heading", "values", "texts"),
    [
        ("mean total", [0.0366028, 9229.81], ["0.037", "9,229.810"]),
        ("mean total", [12.0, 7.0], ["12", "7"]),
        ("mean total", [2.5e-9, 31.0], ["2.500e-09", "3.100e+01"]),
        ("mean seconds", [0.04752, 0.5], ["0.048", "0.500"]),
        ("gap %", [-0.001, 12.0], ["0.00", "12.00"]),
        ("p", [1e-9, 0.5], ["<0.0001", "0.5000"]),
        ("runs", [10**17 + 1, 2], ["100,000,000,000,000,001", "2"]),
    ],
)
def test_a_column_has_one_sensible_number_of_decimals(heading, values, texts):
    grid = Table("t", "", pd.DataFrame({heading: values}), whole_units=False).grid()
    assert [cell for [cell] in grid.rows] == texts


def test_marks_and_users_text_survive_markdown_and_excel(tmp_path):
    frame = pd.DataFrame({"name": ["=1+1", "a|b *c* <i>"], "gap %": [1.0, 2.0]})
    table = Table("t", "", frame, marks={(0, 1): BEST, (1, 1): TIE})
    rows = markdown.table(table.grid(), "").splitlines()[-2:]
    assert [" ".join(row.split()) for row in rows] == ["| =1+1 | **1.00** |", r"| a\|b \*c\* \<i\> | 2.00† |"]
    workbook.write_tables([table], tmp_path / "t.xlsx")
    (name, best), (_, tie) = openpyxl.load_workbook(tmp_path / "t.xlsx")["t"].iter_rows(min_row=4)
    assert name.data_type == "s" and best.font.bold and tie.value == 2 and '"†"' in tie.number_format


def test_the_virtual_best_of_equals_gains_nothing_once_it_is_chosen_on_other_seeds():
    totals = 110 + np.random.default_rng(0).normal(size=(200, 4, 4))
    _, flattered, fair = virtual_best(compared(planned({"a": [0, 1, 2, 3]}), totals))["gain"]
    assert flattered > 0.4 and abs(fair) < 0.15


@pytest.mark.long
@needs_tex
def test_the_example_survives_a_kill_and_gives_a_whole_chapter(lab):
    shutil.copytree(EXAMPLE, lab.folder, dirs_exist_ok=True)
    assert len(Path("study.toml").read_text().splitlines()) < 40
    with lab.start("run", "study.toml", "--defer-mlflow") as process:
        wait_for(lambda: recorded(lab.workspace) > 130)
        process.kill()
    result = lab.json("run", "study.toml")
    assert [each["runs"] for each in result["tunings"].values()] == [100] * 3 and result["waiting"] == 0
    assert "SA tuned beats SA" in printed(Path(result["report"]).parent / "chapter" / "chapter.tex")


def test_a_configuration_that_is_not_ranked_leads_no_class_and_the_methods_say_why(copy):
    limit = "objective = { constraints = ['share(infeasible) <= 0'], goals = { total = 'min' } }"
    entries = re.sub(r", tune = \{.*?\}", "", STUDY).replace("train =", f"{limit}\n# ")
    text = (
        copy.run(entries.replace('"light_1"', '"(μ+λ) ≤"'), report=True).report.parent / "chapter/chapter.tex"
    ).read_text()
    methods = Path("results/reports/chapter/chapter/methods.tex").read_text()
    assert "In large: ($\\mu$+$\\lambda$) $\\leq$ has" in text and "Not ranked, as" in text
    assert "which could not be ranked" in methods and "must keep share(infeasible)" in methods


@pytest.mark.long
def test_a_renamed_sweep_keeps_its_tunings_and_a_deleted_one_is_missed(copy, caplog):
    studies.rename("chapter", "thesis")
    result = copy.run(STUDY.replace('name = "chapter"', 'name = "thesis"'))
    assert result.executed == 0 and result.tunings["light_1"].name == "chapter-light_1"
    studies.delete("chapter-light_1")
    assert "thesis runs the winner of chapter-light_1" in caplog.text
    page = studies.report("thesis", defer_mlflow=True).read_text()
    assert "light_1 was tuned in the study chapter-light_1, of which there is no record" in page


@pytest.mark.long
def test_an_entry_that_is_tuned_per_class_shows_its_values_for_each(lab):
    Path("solver.py").write_text(
        SOLVER.replace('run.params["x"] - 0.7', 'run.params["x"] - 0.1 - 0.8 * (n > 100)')
    )
    study = STUDY.replace("runs = 24", "runs = 48, per_class = true").replace('{ name = "=heavy|"', "# ")
    folder = lab.run(study.replace("seeds = 3", "seeds = 1"), report=True).report.parent
    [values] = pd.read_csv(folder / "tables" / "tuned-parameters.csv").to_dict("records")
    assert (values["for small & 50%"], values["for large"]) == pytest.approx((0.1, 0.9), abs=0.12)
    assert "by class beats light" in (folder / "chapter" / "chapter.md").read_text()
