"""Time per evaluation at 500 customers: the compiled searches beside the paper's decoder in plain Python.

They are also set beside those of the first release, which run in a process of their own.
"""

import math
import os
import random
import subprocess
import sys
import time
from collections import defaultdict
from statistics import median, quantiles

from benchmarks.overhead import release
from srptw import Plan, Route, load_instance, score, solve

ROUNDS = 7
GRID = range(540, 1081, 10)
RUNNER = """
import sys, srptw
instance = srptw.load_instance(sys.argv[1])
for line in sys.stdin:
    algorithm, seed = line.split()
    run = srptw.solve(instance, algorithm, seed=int(seed), evaluations=25_000)
    print(run.seconds, run.cost.total, flush=True)
"""


class PlainDecoder:
    """Section 4.1 as it reads: repair, sort by key, and try every start on the grid."""

    def __init__(self, instance):
        self.instance, self.rates = instance, dict(instance.rates)
        self.customers = [
            (*c.window, c.service, c.fee, c.worker, c.day, c.shareable) for c in instance.customers
        ]
        places = range(len(instance.customers) + 1)
        self.legs = instance.legs([[place] for place in places], places).tolist()

    def routes(self, workers, keys):
        shared = []
        for n, (*_, usual, _, shareable) in enumerate(self.customers):
            workers[n] = workers[n] if shareable else usual
            if workers[n] != usual:
                shared.append(n)
        for n in random.sample(shared, max(0, len(shared) - self.instance.most_shared)):
            workers[n] = self.customers[n][4]
        routes = defaultdict(list)
        for n in sorted(range(len(keys)), key=keys.__getitem__):
            routes[workers[n], self.customers[n][5]].append(n)
        return routes

    def cost(self, routes):
        """The total, and the start of each route."""
        total, underpaid, starts = 0.0, defaultdict(float), {}
        early_rate, late_rate = self.rates["early"], self.rates["late"]
        for (worker, day), order in routes.items():
            visits, now, here = [], 0.0, 0
            for n in order:
                opens, closes, service, fee, *_ = self.customers[n]
                leg, here = self.legs[here][n + 1], n + 1
                visits.append((opens - now - leg, closes - now - leg - service))
                now += leg + service
                total += self.rates["travel"] * leg
                underpaid[worker] -= fee
            now += self.legs[here][0]
            begin, end = self.instance.hours[worker, day]
            best = math.inf, 0.0
            for start in GRID:
                cost = overtime = self.rates["overtime"] * (max(0, begin - start) + max(0, start + now - end))
                for earliest, latest in visits:
                    cost += early_rate * max(0, earliest - start) + late_rate * max(0, start - latest)
                if cost < best[0]:
                    best, starts[worker, day] = (cost, overtime), start
            total += self.rates["travel"] * self.legs[here][0] + best[0]
            underpaid[worker] += self.rates["wage"] * now - best[1]
        return total + sum(max(0, amount) for amount in underpaid.values()), starts


def plain_seconds(decoder, evaluations=50):
    instance = decoder.instance
    ids = [worker.id for worker in instance.workers]
    rows = [
        ([random.choice(ids) for _ in instance.customers], [random.random() for _ in instance.customers])
        for _ in range(evaluations)
    ]
    began = time.perf_counter()
    for workers, keys in rows:
        cost, starts = decoder.cost(routes := decoder.routes(workers, keys))
    seconds = (time.perf_counter() - began) / evaluations
    timed = [
        Route(worker=w, day=day, start=starts[w, day], customers=[instance.customers[n].id for n in order])
        for (w, day), order in routes.items()
    ]
    assert cost == score(instance, Plan(routes=timed)).total
    return seconds


def beside_the_release(name, seeds=41):
    """The same runs here and in the release, by turns. Both must end with the same total."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command, old = [sys.executable, "-P", "-c", RUNNER, name], os.environ | {"PYTHONPATH": release().name}
    with subprocess.Popen(command, **pipes) as ours, subprocess.Popen(command, env=old, **pipes) as theirs:
        for algorithm in ("ga", "dpso"):
            ratios = []
            for seed in range(seeds):
                runs = {}
                for process in (ours, theirs) if seed % 2 else (theirs, ours):
                    print(algorithm, seed, file=process.stdin, flush=True)
                    runs[process] = [float(word) for word in process.stdout.readline().split()]
                assert runs[ours][1] == runs[theirs][1]
                ratios.append(runs[ours][0] / runs[theirs][0])
            low, middle, high = quantiles(ratios)
            print(f"  {algorithm}: {middle:.3f} x the release's time (quartiles {low:.3f} and {high:.3f})")


if __name__ == "__main__":
    random.seed(1)
    for name in ("paper:large/5", "paper:large/18"):
        instance, times = load_instance(name), defaultdict(list)
        decoder = PlainDecoder(instance)
        for seed in range(ROUNDS):
            times["plain"].append(plain_seconds(decoder))
            for algorithm in ("ga", "dpso"):
                for timing in ("grid", "exact"):
                    run = solve(instance, algorithm, seed=seed, params={"timing": timing}, evaluations=25_000)
                    times[algorithm, timing].append(run.seconds / run.evaluations)
        plain = median(times["plain"])
        print(f"{name}: plain Python {1e6 * plain:,.0f} us")
        for algorithm in ("ga", "dpso"):
            grid, exact = median(times[algorithm, "grid"]), median(times[algorithm, "exact"])
            print(
                f"  {algorithm}: grid {1e6 * grid:.2f} us, {plain / grid:,.0f} x; exact {exact / grid:.2f} x"
            )
        beside_the_release(name)
