"""PyVRP on a VRPLIB file, and a check of its routes that shares no code with it."""

import json
from itertools import pairwise

import numpy as np
import pyvrp
import vrplib
from pyvrp.search import NeighbourhoodParams, PerturbationParams
from pyvrp.stop import MaxIterations

from srptw import Parameter, declare


@declare(
    Parameter("neighbours", 50, "customers beside which one may be moved", low=1, tune=(5, 80)),
    Parameter("perturbations", 25, "most changes before each local search", low=1, tune=(2, 50)),
)
def solve(run):
    params = pyvrp.SolveParams(
        neighbourhood=NeighbourhoodParams(num_neighbours=run.params["neighbours"]),
        perturbation=PerturbationParams(max_perturbations=run.params["perturbations"]),
    )
    data = pyvrp.read(run.instance, round_func="round")
    result = pyvrp.solve(data, MaxIterations(run.budget.evaluations), seed=run.seed % 2**31, params=params)
    routes = [
        [stop.idx + 1 for stop in route.schedule() if stop.is_client()] for route in result.best.routes()
    ]
    return {"total": result.cost(), "routes": len(routes), "solution": routes}


def distance(instance, solution):
    problem, routes = vrplib.read_instance(instance), json.loads(solution.read_text())
    if sorted(stop for route in routes for stop in route) != list(range(1, problem["dimension"])):
        raise ValueError("not every customer is visited exactly once")
    if any(problem["demand"][route].sum() > problem["capacity"] for route in routes):
        raise ValueError("a route is overloaded")
    legs = np.round(problem["edge_weight"])
    return sum(legs[leg] for route in routes for leg in pairwise([0, *route, 0]))
