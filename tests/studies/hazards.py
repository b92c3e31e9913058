"""Made-up solvers with rare disasters, constraints or two goals, whose true means are known."""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

from srptw import Parameter
from srptw.algorithm import Algorithm
from studies.definitions.space import Space
from studies.definitions.study import ObjectiveRecord
from studies.execution.requests import Observation
from studies.tuning.state import AMOUNTS
from tests.studies.landscapes import BUDGET, search_of
from tracking.ledger.records import Outcome, Termination

DEFAULTS = {"bold": 0.1, "a": 0.4, "b": 0.5}
INSTANCES = 8


def space_of(defaults):
    parameters = tuple(Parameter(name, value, tune=(0.0, 1.0)) for name, value in defaults.items())
    return Space(Algorithm("made up", "", None, parameters), {}, None, BUDGET)


def usual(p):
    """The median cost of a run without a disaster. Bold settings lower it sixfold."""
    return (3 - 2.5 * p["bold"]) * (1 + 2 * (p["a"] - 0.7) ** 2 + (p["b"] - 0.2) ** 2)


def noise(rng, sigma=0.2):
    return rng.lognormvariate(0, sigma)


NOISE = math.exp(0.02)  # the mean of that noise


class Hazard(NamedTuple):
    """A `run` takes parameters and chance. `mean` is its true mean, and `limited` a constraint's."""

    run: Callable
    mean: Callable
    objective: dict = {}  # noqa: RUF012
    limited: Callable = lambda _: 0
    limit: float = 0
    defaults: dict = DEFAULTS


def sometimes(chance, disaster, mean_disaster):
    def run(p, rng):
        return Outcome(total=disaster(p, rng) if rng.random() < chance(p) else usual(p) * noise(rng))

    return Hazard(run, lambda p: chance(p) * mean_disaster(p) + (1 - chance(p)) * usual(p) * NOISE)


def widening(p):
    return 0.2 + 2 * p["bold"]


def shape(p):
    return 1 / (0.1 + 0.85 * p["bold"])


TAILS = {
    "Timeouts": sometimes(lambda p: 0.3 * p["bold"] ** 2, lambda *_: 100, lambda _: 100),
    "A cliff": sometimes(lambda p: 0.15 * (p["bold"] > 0.6), lambda *_: 100, lambda _: 100),
    "A corner": sometimes(lambda p: 0.4 * (p["bold"] * p["a"]) ** 3, lambda *_: 60, lambda _: 60),
    "Restarts": sometimes(
        lambda p: 0.25 * p["bold"],
        lambda p, rng: rng.expovariate(1 / (60 * p["bold"])),
        lambda p: 60 * p["bold"],
    ),
    "Log-normal": Hazard(
        lambda p, rng: Outcome(total=usual(p) * noise(rng, widening(p))),
        lambda p: usual(p) * math.exp(widening(p) ** 2 / 2),
    ),
    "Pareto": Hazard(
        lambda p, rng: Outcome(total=usual(p) * rng.paretovariate(shape(p))),
        lambda p: usual(p) * shape(p) / (shape(p) - 1),
    ),
    "Bad luck": sometimes(lambda _: 0.03, lambda *_: 100, lambda _: 100),
    "Weibull": Hazard(
        lambda p, rng: Outcome(total=usual(p) * rng.weibullvariate(1, 3 * 0.09 ** p["bold"])),
        lambda p: usual(p) * math.gamma(1 + 1 / (3 * 0.09 ** p["bold"])),
    ),
    "A pit": sometimes(
        lambda p: 0.2 * math.exp(-((p["a"] - 0.7) ** 2 + (p["b"] - 0.2) ** 2) / 0.08),
        lambda p, rng: usual(p) * 200 ** rng.random(),
        lambda p: usual(p) * 199 / math.log(200),
    ),
}


def infeasible(chance, limit):
    def run(p, rng):
        lost = Outcome(termination=Termination.INFEASIBLE)
        return lost if rng.random() < chance(p) else Outcome(total=mild(p) * noise(rng, 0.05))

    return Hazard(run, mild, {"constraints": [f"share(infeasible) <= {limit}"]}, chance, limit)


def mild(p):
    """A cost that bold settings halve."""
    return (2 - p["bold"]) * (1 + 2 * (p["a"] - 0.7) ** 2 + (p["b"] - 0.2) ** 2)


def memory(p):
    return 100 * 2 ** (4 * p["bold"]) * (0.7 + 0.6 * p["a"])


def spiking(p, rng):
    spike = 7 if rng.random() < 0.1 * p["bold"] else 1
    return Outcome(total=usual(p) * noise(rng, 0.1), memory_mib=0.7 * memory(p) * spike * rng.gauss(1, 0.1))


CONSTRAINED = {
    "Mean memory": Hazard(
        lambda p, rng: Outcome(total=usual(p) * noise(rng, 0.1), memory_mib=memory(p) * rng.gauss(1, 0.1)),
        usual,
        {"constraints": ["mean(memory_mib) <= 500"]},
        memory,
        500,
    ),
    "Memory with spikes": Hazard(
        spiking,
        usual,
        {"constraints": ["mean(memory_mib) <= 500"]},
        lambda p: 0.7 * memory(p) * (1 + 0.6 * p["bold"]),
        500,
    ),
    "A steep share": infeasible(lambda p: 1 / (1 + math.exp(20 * (0.7 - p["bold"]))), 0.05),
    "A gentle share": infeasible(lambda p: 0.6 * p["bold"] ** 2, 0.1),
}


def trade(truth, defaults, sigma):
    """A total and an effort, both with noise, whose true means are the pair that `truth` gives."""

    def run(p, rng):
        total, effort = (value * noise(rng, sigma) / math.exp(sigma**2 / 2) for value in truth(p))
        return Outcome(total=total, metrics={"effort": effort})

    return Hazard(run, truth, {"goals": {"total": "min", "effort": "min"}}, defaults=defaults)


def returns(p):
    """More work brings ever less, and the best `a` depends on it. One parameter only wastes effort."""
    waste = 1 + 3 * (p["a"] - 0.2 - 0.6 * p["work"]) ** 2 + 2 * (p["b"] - 0.3) ** 2
    return (1 + 4 * 20 ** -p["work"]) * waste, 20 ** p["work"] * (1 + p["c"]) * (1.5 - 0.5 * p["b"])


def concave(p):
    """ZDT2 (Zitzler, Deb and Thiele 2000), moved from 0, with its optimum inside the space."""
    far = 1 + 6 * sum((p[name] - 0.3) ** 2 for name in "abcde") / 5
    return 1 + far * (1 - (p["work"] / far) ** 2), 1 + p["work"]


TRADES = {
    "Diminishing returns": trade(returns, dict.fromkeys(("work", *"abcd"), 0.5), 0.1),
    "A concave front": trade(concave, dict.fromkeys(("work", *"abcde"), 0.6), 0.05),
}


def tuned(hazard, runs, seed, objective=None, instances=INSTANCES, **rules):
    """Return the search on a made-up solver, once it has ended."""
    sought = ObjectiveRecord.parse(hazard.objective if objective is None else objective).of(AMOUNTS)
    search = search_of(space_of(hazard.defaults), runs, instances, seed=seed, objective=sought, **rules)
    while search.state.winner is None:
        for request in search.ask(runs):
            rng = random.Random(f"{seed} {request.number}")
            search.tell(Observation(request, hazard.run(search.orders[request.number].params, rng)))
    return search


def least(hazard, steps=50):
    """Return the best true mean that keeps the constraint, on a grid."""
    places = [step / steps for step in range(steps + 1)]
    bolds = [step / 4 / steps for step in range(4 * steps + 1)]
    grid = ({"bold": bold, "a": a, "b": b} for bold in bolds for a in places for b in places[::5])
    return min(hazard.mean(p) for p in grid if hazard.limited(p) <= hazard.limit)
