import sys

import pytest

from studies.execution.loop import Listed, loop
from tests.studies.simulated import Cluster, work_of


def lines_for_each_result(actors):
    """Counts the lines of the execution package that are carried out, which no other process can disturb."""
    cluster, work, lines = Cluster(actors, seconds=3), work_of(4 * actors), 0

    def count(frame, event, _):
        nonlocal lines
        lines += event == "line"
        return count

    sys.settrace(lambda frame, *_: count if "/execution/" in frame.f_code.co_filename else None)
    try:
        results = sum(1 for _ in cluster.run(work))
    finally:
        sys.settrace(None)
    assert results == work.size
    assert cluster.now < 4 * 3 + 2 * 4.5  # all actors were kept at work
    return lines / results


@pytest.mark.long
def test_the_work_for_a_result_does_not_grow_with_the_pool():
    assert lines_for_each_result(5000) < 1.2 * lines_for_each_result(50)


def test_runs_that_are_queued_behind_a_slow_one_go_to_another_actor():
    cluster, ends = Cluster(2, seconds=0.15, slow={7: 1000}), {}
    with cluster.pool() as pool:
        for finished in loop(Listed(work_of(300)), pool):
            for run, _ in finished:
                assert ends.setdefault(run.seed, cluster.now) == cluster.now
            cluster.answer_next(within=1)
    assert len(ends) == 300 and [seed for seed, end in ends.items() if end > 100] == [7]


def test_each_run_ends_once_while_actors_keep_dying():
    cluster = Cluster(300, seconds=0.1, deaths=0.02)
    results = [(run.seed, outcome.total) for run, outcome in cluster.run(work_of(6000))]
    assert sorted(results) == [(seed, seed) for seed in range(6000)]
    assert cluster.alive == 0


def test_a_nodes_actors_compile_different_algorithms_at_once_and_say_so():
    cluster, delays = Cluster(2, seconds=0.01, preparing=20), set()
    with cluster.pool() as pool:
        for _ in loop(Listed(work_of(50, ("ga", "lns"))), pool):
            delays.add(pool.delay)
            cluster.answer_next()
    assert {name for time, name in cluster.prepared if time < 20} == {"ga", "lns"}
    assert any(delay.startswith("preparing ") for delay in delays) and not pool.delay


def test_components_are_compiled_once_and_outside_the_runs_time():
    cluster, params = Cluster(1, seconds=0.01), ({}, {"crossover": "days"}, {"selection": "rank"})
    assert len(list(cluster.run(work_of(5, params=params)))) == 15
    assert [name for _, name in cluster.prepared] == ["ga", "ga with its components"]
