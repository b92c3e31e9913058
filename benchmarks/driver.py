"""The pool's CPU time for a result, on simulated clusters of 50 to 5,000 actors."""

import time

from benchmarks.commands import medians
from tests.studies.simulated import Cluster, work_of

RUNS = 100_000


def microseconds(actors, seconds):
    work, cluster = work_of(RUNS), Cluster(actors, seconds)
    began = time.process_time()
    assert sum(1 for _ in cluster.run(work)) == RUNS
    return 1e6 * (time.process_time() - began) / RUNS


def sizes(seconds):
    costs = {actors: microseconds(actors, seconds) for actors in (50, 500, 5000)}
    figures = {f"{actors:,} actors, µs a result": cost for actors, cost in costs.items()}
    return figures | {"5,000 over 50": costs[5000] / costs[50]}


if __name__ == "__main__":
    for seconds in (0.4, 10):
        medians(f"{RUNS:,} simulated runs of {seconds} s", sizes, seconds)
