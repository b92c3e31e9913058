"""Cores, GPUs and memory are reserved for a run, and what cannot be had is refused."""

import os
import time
from dataclasses import replace
from itertools import accumulate

import pytest

from srptw import InputError
from srptw.algorithm import Budget
from srptw.resources import MIB, Needs, Resources, parse_size
from srptw.routing.algorithms import built_in
from studies.execution.capacity import Capacity
from studies.execution.loop import Listed, loop
from studies.execution.machine import local_gpus, memory_limits
from studies.execution.requests import Request, Work
from studies.execution.slurm.allocation import job_resources
from tests.lab import recorded
from tests.studies.simulated import Cluster, work_of
from tests.studies.test_own_runs import planned, shell

GIB = 1024 * MIB


@pytest.mark.parametrize(("text", "size"), [("2 GiB", 2 * GIB), ("1.5g", 1.5 * GIB), ("500 MB", 5e8)])
def test_sizes(text, size):
    assert parse_size(text) == size


def needing(name="a", **needs):
    return replace(built_in("ga"), name=name, needs=Needs(**needs))


def test_a_run_must_fit_on_one_node():
    nodes = [Resources(4, 0, 8 * GIB), Resources(2, 1, 4 * GIB)]
    capacity = Capacity(nodes, [], None)
    wanted = [Resources(3), Resources(1, 0.25), Resources(1, 0, 3 * GIB)]
    assert [capacity.slots(capacity.granted(each, [needing()])) for each in wanted] == [1, 2, 3]
    for each in (Resources(5), Resources(4, 1), Resources(1, 1, 5 * GIB)):
        with pytest.raises(InputError, match=r"a: a run needs .* On offer: 4 cores, 8 GiB; 2 cores, 1 GPU"):
            capacity.granted(each, [needing()])
    assert Capacity(nodes, [Resources(8)], None).granted(Resources(5), [needing()]) == Resources(5)
    with pytest.raises(InputError, match=r"may use only 2 cores \(--cpus\)"):
        Capacity(nodes, [], 2).granted(Resources(3), [needing()])


def test_a_parameter_named_threads_gets_what_there_is_and_keeps_its_runs():
    entry = {"function": len, "parameters": {"threads": 64}}
    inferred, stated = (planned(entry | keys).algorithms[0] for keys in ({}, {"threads": "{param.threads}"}))
    assert inferred.revision == planned({"function": len}).algorithms[0].revision != stated.revision
    capacity = Capacity([Resources(4)], [], None)
    assert capacity.granted(inferred.configure({}, Budget()).resources, [inferred]) == Resources(4)
    with pytest.raises(InputError, match="needs 64 cores"):
        capacity.granted(stated.configure({}, Budget()).resources, [stated])


def test_resources_are_part_of_a_runs_key():
    keys = [{}, {"threads": 1}, {"threads": 2}, {"gpus": 1}, {"memory": "1 GiB"}, {"memory": "1024 MiB"}]
    assert len({planned(shell("echo 1") | each).configurations[0].configuration.key for each in keys}) == 4


def test_what_a_machine_and_a_job_offer(tmp_path, monkeypatch):
    (
        (tmp_path / "proc/self").mkdir(parents=True),
        (group := tmp_path / "sys/fs/cgroup/job/step").mkdir(parents=True),
    )
    (tmp_path / "proc/self/cgroup").write_text("0::/job/step\n")
    (group / "memory.max").write_text("max\n"), (group.parent / "memory.max").write_text("4096\n")
    assert list(memory_limits(tmp_path)) == [4096]
    for visible, count in (("", 0), ("-1", 0), ("2, GPU-8f", 2)):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
        assert local_gpus() == count
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    assert job_resources(3) == Resources(3, 2, 270 * MIB)


class CountingCluster(Cluster):
    """Notes the most cores that its actors have held at once."""

    held = most = starts = 0

    def start(self, resources, refused):
        actor, greeting = super().start(resources, refused)
        actor.threads, self.held, self.starts = (
            resources.threads,
            self.held + resources.threads,
            self.starts + 1,
        )
        self.most = max(self.most, self.held)
        return actor, greeting

    def kill(self, actor):
        self.held -= actor.threads
        super().kill(actor)


def test_runs_of_all_widths_take_turns_and_fill_the_cores():
    instance, cluster, seen = next(work_of(1).requests).instance, CountingCluster(16, seconds=10), []
    wide = [
        replace(needing(threads=n), origin=(built_in, ("ga",))).configure({}, Budget()) for n in (1, 5, 16)
    ]
    work = Work.of(Request(instance, each, seed) for each in wide for seed in range(48))
    with cluster.pool() as pool:
        for observed in loop(Listed(work), pool):
            seen += [(each.request.configuration.resources.threads, each.request.seed) for each in observed]
            cluster.answer_next(within=1)
    assert len(seen) == len(set(seen)) == 144 and cluster.most == 16 and cluster.starts < 30
    assert cluster.now < 1.3 * 10 * (48 / 16 + 48 / 3 + 48)
    assert built_in("ga").configure({}, Budget()).resources.threads == 1


def spans(run):
    from threadpoolctl import threadpool_info

    began = time.time()
    time.sleep(0.2)
    blas = max(each["num_threads"] for each in threadpool_info())
    seen = {
        "omp": int(os.environ["OMP_NUM_THREADS"]),
        "blas": blas,
        "gpu": os.environ.get("CUDA_VISIBLE_DEVICES"),
    }
    return {"total": run.seed, "began": began, "ended": time.time(), "cores": run.threads} | seen


def most_at_once(frame, amounts):
    steps = sorted(
        [
            *zip(frame["metric.began"], amounts, strict=True),
            *zip(frame["metric.ended"], -amounts, strict=True),
        ]
    )
    return max(accumulate(change for _, change in steps))


@pytest.mark.long
def test_runs_never_share_a_core_or_a_gpu(lab, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "7")  # Ray then has a logical GPU
    wide = {"name": "wide", "function": spans, "parameters": {"jobs": 1}, "params": {"jobs": [1, 2]}}
    entries = [wide | {"threads": "jobs"}, {"name": "gpu", "function": spans, "gpus": 1, "memory": "1 GiB"}]
    frame = lab.run({"name": "study", "problem": {}, "seeds": 5, "algorithms": entries}, cpus=2).frame
    cores, has_gpu = frame["metric.cores"], frame["algorithm"] == "gpu"
    assert cores.tolist() == frame["metric.omp"].tolist() == [1] * 5 + [2] * 5 + [1] * 5
    assert frame["metric.blas"].tolist() == cores.tolist()
    assert (most_at_once(frame, cores), most_at_once(frame, has_gpu.astype(int))) == (2, 1)
    assert set(frame.loc[has_gpu, "metric.gpu"]) == {"7"}


@pytest.mark.long
def test_threads_can_be_tuned(lab):
    tune = shell(
        "echo $((100 / $OMP_NUM_THREADS + $1 + $2 % 2))", "{threads}", "{seed}", algorithm="a", runs=20
    )
    tune |= {"parameters": {"threads": {"default": 1, "tune": [1, 2]}}, "test_seeds": 2, "repeatable": False}
    result = lab.tune({"name": "study", "problem": {}, "tune": tune}, cpus=2)
    assert result.best == {"threads": 2} and set(result.frame["total"]) <= {52, 53, 101, 102}


@pytest.mark.parametrize("keys", [{"threads": 5000}, {"gpus": 99}, {"memory": "900 TiB"}])
def test_what_this_machine_lacks_is_refused_before_anything_starts(lab, keys, monkeypatch):
    monkeypatch.setattr("studies.execution.pool.ray_actors", None)
    with pytest.raises(InputError, match=r"a: a run needs .*which no node has"):
        lab.run({"problem": {}, "algorithms": [{"name": "a", "function": len} | keys]}, cpus=None)
    assert recorded(lab.workspace) == 0


def test_so_is_a_tuning_that_may_ask_for_too_many_threads(lab):
    parameters = {"jobs": {"default": 1, "tune": [1, 5000]}}
    tune = {"algorithm": "a", "function": len, "parameters": parameters, "threads": "jobs"}
    with pytest.raises(InputError, match="needs 5,000 cores"):
        lab.tune({"problem": {}, "tune": tune})
