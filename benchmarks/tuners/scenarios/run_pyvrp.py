"""PyVRP's iterated local search on a random instance. Its budget counts moves, not seconds."""

import math
from functools import cache

import numpy as np
import pyvrp
from pyvrp import search

from srptw import Parameter, declare

OPTIONAL_OPERATORS = ("Relocate2", "Swap11", "Swap21", "Swap22", "SwapTails")
MOVES_PER_ITERATION = 500  # stands for the work of an iteration outside its local search


@cache
def instance(customers, seed):
    rng, model = np.random.default_rng(seed), pyvrp.Model()
    places = [
        model.add_location(*xy) for xy in [(500, 500), *rng.integers(1000, size=(customers, 2)).tolist()]
    ]
    model.add_depot(places[0])
    model.add_vehicle_type(customers // 3, capacity=200)
    for place in places[1:]:
        opens = int(rng.integers(750, 5000))
        closes, demand = opens + int(rng.integers(300, 1500)), int(rng.integers(5, 35))
        model.add_client(place, delivery=demand, service_duration=100, tw_early=opens, tw_late=closes)
    for start in places:
        for end in places:
            length = round(math.hypot(start.x - end.x, start.y - end.y))
            model.add_edge(start, end, distance=length, duration=length)
    return model.data()


@declare(
    Parameter("neighbours", 50, tune=(5, 80), log=True),
    Parameter("waiting_weight", 0.2, tune=(0.0, 1.0)),
    Parameter("symmetric", True, tune=(True, False)),
    Parameter("perturbations", 25, tune=(2, 50), log=True),
    Parameter("history", 300, tune=(1, 1000), log=True),
    Parameter("exhaustive", True, tune=(True, False)),
    Parameter("penalty_interval", 500, tune=(1, 500), log=True),
    Parameter("penalty_decrease", 0.9, tune=(0.2, 1.0)),
    Parameter("feasible_share", 0.65, tune=(0.1, 0.95)),
    *(Parameter(name, True, tune=(True, False)) for name in OPTIONAL_OPERATORS),
)
def solve(run):
    data, params, moves = instance(**run.instance), run.params, 0
    rng = pyvrp.RandomNumberGenerator(seed=run.seed % 2**31)
    nearness = search.NeighbourhoodParams(params["waiting_weight"], params["neighbours"], params["symmetric"])
    perturbation = search.PerturbationManager(search.PerturbationParams(1, params["perturbations"]))
    local_search = search.LocalSearch(data, rng, search.compute_neighbours(data, nearness), perturbation)
    for name in ("Relocate1", *filter(params.get, OPTIONAL_OPERATORS)):
        local_search.add_operator(getattr(search, name)(data))

    def improve(solution, costs, exhaustive):
        nonlocal moves
        improved = local_search(solution, costs, exhaustive)
        moves += local_search.statistics.num_moves + MOVES_PER_ITERATION
        return improved

    rules = pyvrp.PenaltyParams(
        params["penalty_interval"],
        penalty_decrease=params["penalty_decrease"],
        target_feasible=params["feasible_share"],
    )
    penalties = pyvrp.PenaltyManager(rules.midpoint_penalties(data), rules)
    start = improve(pyvrp.Solution.make_random(data, rng), penalties.max_cost_evaluator(), exhaustive=True)
    acceptance = pyvrp.IteratedLocalSearchParams(
        history_length=params["history"], exhaustive_on_best=params["exhaustive"]
    )
    ils = pyvrp.IteratedLocalSearch(data, penalties, improve, start, acceptance)
    return ils.run(lambda _: moves >= run.budget.evaluations, collect_stats=False).cost()
