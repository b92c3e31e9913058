"""`lns` beside OR-Tools' routing solver, in equal time on one core, both costed by the scorer.

OR-Tools gets travel, soft windows, no waiting, overtime, each customer's allowed workers and the sharing
limit. It cannot express the wage guarantee over several routes. In return it is run in two ways, each for
the whole time, and the better counts: one model for the horizon, and one for each day with its share of
limit and time. It starts from the EDD plan, uses guided local search, and its routes get exact start times.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from srptw import score, solve
from srptw.routing.timing import timed_plan
from tests.known import EXPECTED, case

SECONDS = 30
HORIZON = 3000  # minutes


def route(instance, days, most_shared, seconds):
    from ortools.constraint_solver import pywrapcp, routing_enums_pb2

    customers = [customer for customer in instance.customers if customer.day in days]
    shifts = [(worker, day) for worker, day in instance.hours if day in days]
    places = [0, *(instance.place_of[customer.id] for customer in customers)]
    legs = instance.legs([[place] for place in places], places).astype(int)
    rates = {name: int(rate) for name, rate in instance.rates}

    nodes = pywrapcp.RoutingIndexManager(len(places), len(shifts), 0)
    model = pywrapcp.RoutingModel(nodes)
    model.SetArcCostEvaluatorOfAllVehicles(model.RegisterTransitMatrix((rates["travel"] * legs).tolist()))
    steps = legs + np.array([0, *(int(customer.service) for customer in customers)])[:, None]
    model.AddDimension(model.RegisterTransitMatrix(steps.tolist()), 0, HORIZON, False, "time")
    time = model.GetDimensionOrDie("time")
    for vehicle, shift in enumerate(shifts):
        begin, end = map(int, instance.hours[shift])
        time.SetCumulVarSoftLowerBound(model.Start(vehicle), begin, rates["overtime"])
        time.SetCumulVarSoftUpperBound(model.End(vehicle), end, rates["overtime"])

    moved, index_of = [], {}
    for node, c in enumerate(customers, start=1):
        index = index_of[c.id] = nodes.NodeToIndex(node)
        time.SetCumulVarSoftLowerBound(index, int(c.window[0]), rates["early"])
        time.SetCumulVarSoftUpperBound(index, int(c.window[1] - c.service), rates["late"])
        allowed = [v for v, (w, day) in enumerate(shifts) if day == c.day and (c.shareable or w == c.worker)]
        model.VehicleVar(index).SetValues(allowed)
        moved.append(
            model.solver().IsDifferentCstVar(model.VehicleVar(index), shifts.index((c.worker, c.day)))
        )
    model.solver().Add(model.solver().Sum(moved) <= most_shared)

    settings = pywrapcp.DefaultRoutingSearchParameters()
    settings.local_search_metaheuristic = routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    settings.time_limit.FromMilliseconds(int(1000 * seconds))
    model.CloseModelWithParameters(settings)
    first = {
        (r.worker, r.day): [index_of.get(id) for id in r.customers]
        for r in solve(instance, "edd").plan.routes
    }
    start = model.ReadAssignmentFromRoutes([first.get(shift, []) for shift in shifts], True)
    solution = model.SolveFromAssignmentWithParameters(start, settings)

    orders = {shift: [] for shift in shifts}
    for vehicle, shift in enumerate(shifts):
        index = model.Start(vehicle)
        while not model.IsEnd(index := solution.Value(model.NextVar(index))):
            orders[shift].append(customers[nodes.IndexToNode(index) - 1].id)
    return orders


def or_tools(name):
    instance = case(name)
    whole = route(instance, instance.days, instance.most_shared, SECONDS)
    daily, left = {}, instance.most_shared
    for index, day in enumerate(instance.days):
        orders = route(instance, [day], left // (len(instance.days) - index), SECONDS / len(instance.days))
        left -= sum(instance.customer(id).worker != w for (w, _), ids in orders.items() for id in ids)
        daily |= orders
    return [score(instance, timed_plan(instance, orders)).total for orders in (whole, daily)]


if __name__ == "__main__":
    with ProcessPoolExecutor(1, get_context("spawn")) as apart:  # OR-Tools and HiGHS may not share a process
        for name in (name for name in EXPECTED if len(case(name).customers) >= 200):
            whole, daily = apart.submit(or_tools, name).result()
            ours = solve(case(name), "lns", seconds=SECONDS).cost.total
            margin = 100 * (1 - ours / min(whole, daily))
            print(f"{name}: OR-Tools {whole:,.0f} or by day {daily:,.0f}; lns {ours:,.0f} ({-margin:+.1f}%)")
