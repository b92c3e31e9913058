import base64
import html
import json
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import studies
from srptw import InputError, score, solve
from studies.definitions.files import read_study
from studies.problems.routing.paper import fee_rise
from studies.reporting.tables import write_table
from tests.lab import sweep_text

pytestmark = pytest.mark.usefixtures("warm_ray")

EIGHT = "{ workers = 2, customers = 20, days = 2, seed = [1, 2, 3, 4, 5, 6, 7, 8] }"


def text_of(page):
    return html.unescape(page.read_text(encoding="utf-8"))


def table(page, name):
    return pd.read_csv(page.parent / "tables" / f"{name}.csv")


def test_the_page_answers_first_and_its_tables_match_the_runs(lab):
    result = lab.run(
        sweep_text('{ name = "ga" }, { name = "spt" }', EIGHT, evaluations=2000),
        report=True,
        defer_mlflow=False,
    )
    page, gaps = result.report, result.frame.pivot_table("gap_pct", "instance", "configuration")
    assert f"ga is best, with a mean gap of {gaps['ga'].mean():.2f}%" in text_of(page)
    assert table(page, "tests").loc[0, ["p given seeds", "wins"]].tolist() == [
        stats.wilcoxon(gaps["ga"], gaps["spt"]).pvalue,
        8,
    ]
    assert table(page, "instances")["mean cost"].sum() == pytest.approx(
        result.frame.groupby(["instance", "configuration"])["total"].mean().sum()
    )
    links = re.findall(r'(?:href|src)="([^"#]+)"', page.read_text())
    assert len(links) > 10 and all(
        link.startswith("data:") or (page.parent / link).exists() for link in links
    )
    [stored] = lab.mlflow(kind="report")
    assert (
        next(Path(lab.workspace, "artifacts").rglob(f"{stored.info.run_id}/*/report.html")).read_text()
        == page.read_text()
    )


def test_names_stay_text_everywhere(lab):
    name = "=<b>$x_1$</b> & 한글 100% \\"
    lab.write(json.dumps(json.loads(Path("table2.json").read_text()) | {"name": name}), "odd.json")
    text = sweep_text(
        f"{{ name = 'ga', label = '{name}' }}, {{ name = 'dpso', label = '_hidden' }}", '"odd.json"', 3
    )
    page = lab.run(text.replace('"study"', f"'../{name}'"), report=True).report
    source = page.read_text(encoding="utf-8")
    assert page.parent.parent == lab.workspace / "reports"
    assert "<b>" not in source and name in text_of(page)
    assert f"'{name}" in set(table(page, "ranking")["configuration"])
    escaped = r"=\textless{}b\textgreater{}\$x\_1\$\textless{}/b\textgreater{} \& 한글 100\% \textbackslash{}"
    assert escaped in (page.parent / "tables" / "ranking.tex").read_text(encoding="utf-8")
    pictures = [
        html.unescape(base64.b64decode(data).decode()) for data in re.findall('base64,([^"]+)', source)
    ]
    assert all(name in picture for picture in pictures)
    assert sum("_hidden" in picture for picture in pictures) == len(pictures) - 1  # all but the plan
    assert "3 seeds of a single instance" in source and "The sample cannot decide" in source


def test_many_configurations_get_their_effects(lab):
    axes = (
        '{ name = "dpso", params = { w = [0.1, 0.3, 0.5, 0.7, 0.9], c1 = [0, 0.3, 0.6, 1], timing = '
        '["grid", "exact"] } }'
    )
    page = lab.run(sweep_text(axes, '"table2.json", "paper:small/1"', seeds=1), report=True).report
    assert len(table(page, "tests")) == 39
    assert {"effects-1.pdf", "map-1.pdf"} <= {path.name for path in (page.parent / "figures").iterdir()}


@pytest.mark.long
def test_two_studies_are_compared_on_what_they_share(lab):
    lab.run(sweep_text(instances=EIGHT).replace('"study"', '"before"'))
    lab.run(sweep_text(instances=f'"table2.json", {EIGHT.replace(", 8]", "]")}', evaluations=3000))
    page = studies.report("before", "study", workspace=lab.workspace, defer_mlflow=True)
    assert "study: ga is best" in text_of(page) and "over 7 instances" in text_of(page)
    assert "The budgets differ" in text_of(page)
    assert table(page, "differences").to_dict("list") == {
        "configuration": ["before: ga", "study: ga"],
        "budget.evaluations": [300, 3000],
    }
    lab.run(sweep_text())
    with pytest.raises(InputError, match="no runs on a common instance"):
        studies.report("before", "study", workspace=lab.workspace)
    page = studies.report("study", workspace=lab.workspace, superseded=True, defer_mlflow=True)
    assert len(table(page, "ranking")) == 2


def test_what_sharing_saves(lab, table2):
    text = sweep_text(extra="settings.share_limit = [0, 0.4, 1]\nbaseline.seconds = 30")
    savings = table(lab.run(text, report=True).report, "setting-share_limit")
    optima = [solve(table2.changed(share_limit=limit), "milp").cost.total for limit in (0, 0.4, 1)]
    assert savings["baseline: mean cost"].tolist() == optima
    assert savings["baseline: saving %"].tolist() == pytest.approx(
        [100 * (1 - cost / optima[0]) for cost in optima]
    )


def test_the_papers_tables(lab):
    text = read_study("paper").text.replace("seeds = 30", "seeds = 2\nbudget.evaluations = 500")
    result = lab.run(
        text.replace('"paper:small", "paper:large"', '"paper:small/1", "paper:large/18"'), report=True
    )
    large = result.frame.query("instance == 'paper:large/18'")
    rpd = 100 * (large.query("configuration == 'DPSO'")["total"].mean() / large["total"].min() - 1)
    assert table(result.report, "paper-table-4")["DPSO RPD %"][0] == pytest.approx(rpd)
    assert table(result.report, "paper-table-3")["kind"][0] == "optimal"
    assert "FCFS would need" in text_of(result.report)


def test_the_fee_rise_is_the_least_that_pays_the_wage(table2):
    instance = table2.changed(rates={"overtime": 0})
    plan = solve(instance, "fcfs").plan

    def shortfall(rise):
        return score(
            instance.changed(
                customers=[c.model_copy(update={"fee": c.fee + rise}) for c in instance.customers]
            ),
            plan,
        ).shortfall

    assert shortfall(fee_rise(instance, plan)) == 0 < shortfall(fee_rise(instance, plan) - 1)


@pytest.fixture
def odd_failure(lab):
    """A study with Korean names, and a program that fails with bytes that are no text."""
    lab.write(
        r"printf '\033[31mred\033[0m a\0b \033]0;title\007 \357\277\277 !` \377' >&2; exit 1", "fail.sh"
    )
    failing = "{ name = '고장', program = ['sh', 'fail.sh', '{instance}', '{plan}'] }"
    entries = (
        f"{failing}, {{ name = 'ga', label = '유전 [1] \"x\" 100% ^_^' }}, "
        f"{{ name = 'edd', label = '*Zoë--' }}"
    )
    return lab.run(sweep_text(entries, extra="limits.retries = 0"), report=True)


def test_bytes_from_a_program_stay_text(lab, odd_failure, caplog):
    with closing(sqlite3.connect(lab.workspace / "ledger.db")) as ledger, ledger:  # as version 2 stored them
        ledger.execute("UPDATE runs SET error = error || ? WHERE error IS NOT NULL", ("\0\x1b\uffff",))
    page = studies.report("study", workspace=lab.workspace, output="elsewhere/page.html", bom=True)
    exported = lab.command("export", "study").stdout
    logged = "".join(record.getMessage() for record in caplog.get_records("setup"))
    tables = [(page.parent / "tables" / f"failures.{kind}").read_text() for kind in ("csv", "tex")]
    for text in (logged, exported, page.read_text(), *tables):
        assert "red a" in text and not set(text) & set("\0\a\x1b\uffff")
    assert r"red a\x00b \x1b]0;title\x07 \uffff" in exported
    assert exported.startswith("study,") and tables[0].startswith("\ufeffinstance,")

    write_table(lab.results(), "runs.xlsx")
    assert pd.read_excel("runs.xlsx")["error"][0].endswith(r"\x00\x1b\uffff")
    lab.command("export", "study", "--bom", "-o", "runs.csv")
    assert Path("runs.csv").read_text(encoding="utf-8") == f"\ufeff{exported}"


def test_the_latex_compiles_and_prints_names_as_they_are(odd_failure):
    if (
        not all(map(shutil.which, ("xelatex", "pdftotext")))
        or subprocess.run(["kpsewhich", "kotex.sty"]).returncode
    ):
        pytest.skip("needs xelatex with kotex, and pdftotext")
    folder = odd_failure.report.parent
    log = subprocess.run(
        ["xelatex", "-halt-on-error", "tables.tex"],
        cwd=folder,
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
    )
    assert log.returncode == 0, log.stdout[-2000:]
    assert "Missing character" not in (folder / "tables.log").read_text(errors="replace").replace(
        "Missing character: There is no \ufffd", ""
    )
    printed = subprocess.run(
        ["pdftotext", "-layout", "tables.pdf", "-"], cwd=folder, capture_output=True, text=True
    ).stdout
    assert all(name in printed for name in ("고장", '유전 [1] "x" 100% ^_^', "*Zoë--"))
