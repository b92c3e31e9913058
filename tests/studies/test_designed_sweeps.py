"""A designed sweep from its dry run to its effects and its report."""

import base64
import hashlib
import re
import shutil
import subprocess
import time

import pytest

import studies
from srptw import InputError
from studies.api.sweep import expected_time, rehearse
from studies.execution import forecast
from studies.execution.options import RunOptions
from tests.studies.made_up import UNIT

pytestmark = pytest.mark.usefixtures("warm_ray")


CLICKS = """<script>
    const figure = document.querySelector('[href="tables/instances.csv"]').closest("figure");
    const sort = [...figure.querySelectorAll("button")].find((each) => each.textContent === "mean gap %");
    sort.click();
    sort.click();
    Object.assign(figure.querySelector("input"), { value: "N=9 a=0.5" }).dispatchEvent(new Event("input"));
    const rows = [...figure.querySelectorAll("tbody tr:not([hidden])")];
    document.title = rows.map((row) => row.cells[sort.parentElement.cellIndex].textContent).join(" ");
</script>"""


def bowl(run):
    total = 50 + run.instance["n"] * (9 * run.params["a"] + run.params["b"] ** 2) + run.rng.random()
    run.report(1, 10 * total)
    run.report(10 + 90 * run.params["c"], total)
    return total


def study(**design):
    entry = {"name": "bowl", "function": bowl, "parameters": dict.fromkeys("abc", 0.5)}
    entry |= {"params": dict.fromkeys("abc", UNIT), "design": design}
    instances = {"instances": {"n": [4, 5, 6, 7, 8, 9]}, "independent_seeds": True}
    return {"problem": {}, **instances, "algorithms": [entry]}


@pytest.mark.long
def test_more_points_run_only_the_new_ones_and_the_command_gives_their_effects(lab):
    assert lab.run(study(kind="sobol", points=8)).executed == 48
    result = lab.run(study(kind="sobol", points=24), report=True)
    assert (result.reused, result.executed) == (48, 96)
    printed = lab.json("effects", "study", "--compare")
    assert list(printed["effects"]) == ["a", "b", "c"] and printed["designs"][0]["fit"] > 0.99
    share = 81 / 12 / (81 / 12 + 4 / 45)
    assert [printed["effects"]["a"][key] for key in ("first", "total")] == pytest.approx(
        [share] * 2, abs=0.01
    )
    assert len(printed["comparison"]["pairs"]) == 23 and printed["answer"] in result.report.read_text()
    assert {"indices-1", "map-1", "parallel-1"} < {path.stem for path in result.report.parent.glob("*/*.pdf")}


def test_an_array_is_analysed_in_frames_in_the_terminal_and_on_a_page_that_sorts(lab):
    page = lab.run(study(kind="taguchi"), report=True).report
    effects, standings = studies.effects("study"), studies.compare("study")
    assert effects.answer.startswith("For bowl, a (9") and effects.score == "gap %"
    assert effects.designs[["kind", "configurations"]].to_numpy().tolist() == [["taguchi", 9]]
    assert effects.best_levels["level"].tolist()[:2] == [0, 0] and effects.interactions.empty
    assert (len(effects.main), len(effects.signal_to_noise), len(effects.anova)) == (9, 9, 5)
    assert standings.ratios.shape == (6, 9) and set(standings.by_size["feature"]) == {"n"}
    assert standings.ranking["mean_rank"][0] == 1 and standings.needed["more_instances"][0] > 0
    assert standings.pairs.loc[0, ["r", "a12"]].tolist() == [1, 1] and "more instances" in standings.answer
    best = standings.anytime[standings.anytime["configuration"] == standings.ranking["configuration"][0]]
    reached = best.loc[best["axis"] == "evaluations", "reached_pct"].round().tolist()
    assert reached == sorted(reached) and (reached[0], reached[-1]) == (4, 100)
    assert "Signal-to-noise ratios" in lab.command("effects", "study").stdout
    with pytest.raises(InputError, match="unknown study 'studi'"):
        studies.effects("studi")

    text = page.read_text()
    [script] = re.findall(r"(?s)<script>(.*)</script>", text)
    assert (
        f"script-src 'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'" in text
    )
    assert (
        text.index(effects.answer.split(".")[0]) < text.index('<details id="s1" open') < text.index('"s2">')
    )
    if not (browser := shutil.which("chromium")):
        pytest.skip("the rest needs Chromium")
    clicked = lab.write(
        re.sub('<meta http-equiv="Content-Security-Policy".*', "", text) + CLICKS, "clicked.html"
    )
    flags = [
        "--headless",
        "--no-sandbox",
        "--no-proxy-server",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    command = [browser, *flags, f"--user-data-dir={lab.folder / 'browser'}", "--dump-dom", clicked.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    gaps = lab.results().query("`instance.n` == 9 and `param.a` == 0.5")["gap_pct"]
    assert f"<title>{' '.join(f'{gap:.2f}' for gap in sorted(gaps, reverse=True))}</title>" in shown


def nap(run):
    time.sleep(run.instance["seconds"])
    return 0


def test_a_dry_run_goes_by_the_history_and_else_by_a_pilot_that_is_not_kept(lab, monkeypatch):
    def expected(seconds, seeds, pilot=True, **more):
        napping = {"problem": {}, "instances": {"seconds": seconds}, "seeds": seeds, **more}
        napping |= {"algorithms": [{"name": "nap", "function": nap}]}
        sweep, pending, _ = rehearse(napping, lab.workspace, keep_failed=False)
        return napping, expected_time(
            sweep.problem, sweep.record.limits, pending, RunOptions(lab.workspace, cpus=4), pilot=pilot
        )

    assert expected([0.01], 3, pilot=False)[1].untimed_runs == 3
    assert expected([0.01], 3, budget={"seconds": 60})[1].cpu_seconds == 180
    napping, piloted = expected([0.01, 0.05], 2)
    assert (
        piloted.pilot_runs == 2 and piloted.cpu_seconds >= 0.12 and not (lab.workspace / "ledger.db").exists()
    )

    spent = lab.run(napping).frame["seconds"].sum()
    _, remembered = expected([0.01, 0.05], 22)
    assert (remembered.earlier_runs, remembered.pilot_runs) == (4, 0)
    assert [remembered.cpu_seconds, 4 * remembered.wall_seconds] == pytest.approx([10 * spent] * 2)

    monkeypatch.setattr(forecast, "LONGEST_PILOT_RUN", 0.1)
    _, stopped = expected([60], 10)
    assert stopped.at_least and stopped.cpu_seconds == pytest.approx(1)


def test_a_dry_run_prints_the_design(lab):
    printed = lab.command("run", "calibrate", "--dry-run", "--no-pilot").stdout
    assert printed.count("18 configurations from Taguchi's array L18 (2¹ 3⁷)") == 2
    assert re.search(r"roulette +10 +0.1 +0.1 +1.0 +60 +60", printed) and "time is unknown" in printed
