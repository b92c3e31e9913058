import json

import pytest

import tracking
from srptw import load_instance, solve, write_instance
from srptw.resources import ONE_CORE
from studies.execution.actors import RayActors, ray_actors
from studies.problems.routing.problem import Routing
from tests.known import public, published_optima
from tests.lab import RESULT_COLUMNS, sweep_text

pytestmark = pytest.mark.usefixtures("shared_ray")

THREE = '{ name = "ga" }, { name = "dpso" }, { name = "fcfs" }'


def counts(result):
    return result.runs, result.executed, result.reused, result.failed


def test_one_core_two_cores_and_no_ray_give_the_same_runs(lab):
    text = sweep_text(THREE, '"table2.json", { workers = 3, customers = 40, days = 2 }', seeds=6)
    one, two = (lab.run(text, cpus=cpus, workspace=lab.folder / str(cpus)).frame for cpus in (1, 2))
    assert len(one) == 2 * (6 + 6 + 1)
    assert one[RESULT_COLUMNS].equals(two[RESULT_COLUMNS])
    row = one.query("instance == 'table2' and algorithm == 'dpso' and seed == 5").iloc[0]
    assert row["total"] == solve(load_instance("table2.json"), "dpso", seed=5, evaluations=300).cost.total


def test_only_what_is_missing_runs(lab):
    assert counts(lab.run(sweep_text(THREE))) == (5, 5, 0, 0)
    assert counts(lab.run(sweep_text(THREE))) == (5, 0, 5, 0)
    assert counts(lab.run(sweep_text(THREE, seeds=3))) == (7, 2, 5, 0)
    wider = sweep_text('{ name = "ga", params = { population_size = [20, 50] } }', seeds=3)
    assert counts(lab.run(wider)) == (6, 3, 3, 0)
    assert len(lab.results()) == 6
    assert len(tracking.list_runs("study", workspace=lab.workspace, superseded=True)) == 10


def test_an_edited_instance_is_a_new_one(lab):
    before = lab.run(sweep_text()).frame
    path = lab.folder / "table2.json"
    path.write_text(path.read_text().replace('"travel": 220', '"travel": 440'))
    after = lab.run(sweep_text())
    assert counts(after) == (2, 2, 0, 0)
    assert after.frame["baseline"].min() > before["total"].min()


def test_without_a_baseline_gaps_are_to_the_best_seen(lab):
    frame = lab.run(sweep_text(THREE)).frame
    assert set(frame["baseline_kind"]) == {"best-seen"}
    assert frame["gap_pct"].tolist() == pytest.approx(
        (100 * (frame["total"] / frame["total"].min() - 1)).tolist()
    )


def test_a_cost_of_zero_breaks_nothing(lab):
    content = json.loads((lab.folder / "table2.json").read_text())
    content["rates"] = {"travel": 0, "early": 0, "late": 1, "overtime": 0, "wage": 0}
    lab.write(json.dumps(content).replace('"service": 30', '"service": 70'), "free.json")
    text = sweep_text('{ name = "ga" }, { name = "spt", params = { timing = "grid" } }', '"free.json"')
    result = lab.run(text, defer_mlflow=False, report=True)
    assert result.waiting == 0
    assert result.frame["total"].gt(0).tolist() == [False, False, True]
    assert result.frame["gap_pct"].fillna(-1).tolist() == [0, 0, -1]  # undefined, not infinite


def test_public_instances_run_and_never_beat_their_optimum(lab):
    frame = lab.run(sweep_text(THREE, f"'{public()}/*.json'", evaluations=2000)).frame
    optima = {load_instance(p).name: total for p, total in published_optima().items() if p.suffix == ".json"}
    assert len(frame) == 5 * len(optima)
    assert (frame["total"] >= frame["instance"].map(optima)).all()


def test_a_copy_of_an_instance_is_no_further_evidence(lab, table2, caplog):
    write_instance(table2.changed(name="copy"), "copy.json")
    result = lab.run(sweep_text(THREE, '"table2.json", "copy.json"'), report=True)
    assert "copy is a copy of table2" in caplog.text
    assert "2 seeds of a single instance" in result.report.read_text()


def test_a_runs_own_bound_and_note_are_kept(lab):
    path = lab.folder / "table2.json"
    path.write_text(path.read_text().replace('"service": 30', '"service": 30.5'))
    [run] = lab.run(sweep_text('{ name = "milp", params.formulation = "routes" }')).frame.itertuples()
    assert run.run_bound == pytest.approx(run.total) and "the arc model is solved instead" in run.note


def test_no_call_is_still_open_when_a_pool_lets_ray_go(lab, monkeypatch):
    replies, awaited = [], RayActors._awaited
    monkeypatch.setattr(RayActors, "_awaited", lambda *given: replies.append(awaited(*given)) or replies[-1])
    with ray_actors(Routing(lab.folder), None, None) as actors:
        handles = [actors.start(ONE_CORE, ())[0] for _ in range(4)]  # more than there are cores
        for handle in handles:
            actors.kill(handle)
    assert [reply.done() for reply in replies] == [True] * 4


@pytest.mark.long
def test_a_sweep_of_components_reuses_the_papers_runs_and_names_every_level(lab):
    assert "param.first_population" not in lab.run(sweep_text()).frame
    switched = '{ name = "ga" }, { name = "ga", params = { first_population = ["random", "rules"] } }'
    result = lab.run(sweep_text(switched.split(", ", 1)[1]))
    assert counts(result) == (4, 2, 2, 0)
    assert result.frame["param.first_population"].tolist() == ["random"] * 2 + ["rules"] * 2

    labels = lab.run(sweep_text(switched)).frame["configuration"]
    assert set(labels) == {"ga first_population=random", "ga first_population=rules"}
