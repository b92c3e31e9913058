"""Random instances with every corner, and slow but plain ways to the right answer."""

import itertools
import random
from collections import defaultdict
from functools import cache

import numpy as np
from scipy.optimize import linprog

from srptw import InputError, Instance, Plan, Route, score
from srptw.routing.timing import timed_plan


def random_instance(seed, most_customers=14, whole_minutes=False):
    rng = random.Random(seed)
    while True:
        try:
            return Instance.parse(_draw(rng, most_customers, whole_minutes) | {"name": f"random-{seed}"})
        except InputError as error:
            assert "no feasible plan" in str(error)


def _draw(rng, most_customers, whole_minutes):
    fractional = not whole_minutes and rng.random() < 0.4
    dawn = rng.choice([0, 480, 480, 480])  # at 0, the earliest allowed start binds

    def minutes(low, high):
        return rng.uniform(low, high) if fractional else rng.randint(low, high)

    def span(longest):
        begin = dawn + minutes(0, 300)
        return [begin, begin + rng.choice([0, 1, 1, 1]) * minutes(0, longest)]

    days = [f"d{index}" for index in range(rng.randint(1, 3))]
    workers = [f"w{index}" for index in range(rng.randint(1, 3))]
    size = rng.choice([1, *range(2, most_customers + 1), most_customers, most_customers])
    zero_travel, zero_service = (rng.choice([0, 0, 0.5, 1]) for _ in range(2))
    own_rates, fee = rng.random() < 0.4, rng.choice([0, 3000, 9000, 30000])
    customers = [
        {
            "id": f"c{index}",
            "day": rng.choice(days),
            "window": span(120),
            "service": 0 if rng.random() < zero_service else minutes(1, 50),
            "fee": rng.randint(0, fee),
            "worker": rng.choice(workers),
            "shareable": rng.random() < 0.7,
        }
        | ({"early_rate": rng.randint(0, 400), "late_rate": rng.randint(0, 400)} if own_rates else {})
        for index in range(size)
    ]
    places = range(size + 1)
    legs = [[0 if rng.random() < zero_travel else minutes(1, 60) for _ in places] for _ in places]
    rates = {key: rng.choice([0, 50, 300]) for key in ("travel", "early", "late", "overtime", "wage")}
    return {
        "rates": rates if rng.random() < 0.3 else {},
        "share_limit": rng.choice([0, 0.3, 0.6, 1]),
        "days": days,
        "travel": {"minutes": legs},
        "workers": [{"id": w, "hours": {d: span(300) for d in days if rng.random() < 0.85}} for w in workers],
        "customers": customers,
    }


def best_starts_by_lp(instance, plan):
    """The least total of the plan's routes over all start times, from a linear programme."""
    prices, rows, limits = [], [], []

    def variable(price):
        prices.append(price)
        return len(prices) - 1

    def at_least(terms, limit):
        rows.append(terms)
        limits.append(limit)

    rates, travel = instance.rates, 0.0
    outside, owed = defaultdict(list), defaultdict(float)
    for route in plan.routes:
        start, now, here = variable(0), 0.0, 0
        for customer in map(instance.customer, route.customers):
            leg, here = (
                float(instance.legs(here, instance.place_of[customer.id])),
                instance.place_of[customer.id],
            )
            early, late = map(variable, instance.window_rates(customer))
            at_least({early: 1, start: 1}, customer.window[0] - now - leg)
            now, travel = now + leg + customer.service, travel + leg
            at_least({late: 1, start: -1}, now - customer.window[1])
            owed[route.worker] -= customer.fee
        home = float(instance.legs(here, 0))
        now, travel = now + home, travel + home
        before, after = variable(0), variable(0)
        begin, end = instance.hours[route.worker, route.day]
        at_least({before: 1, start: 1}, begin)
        at_least({after: 1, start: -1}, now - end)
        outside[route.worker] += [before, after]
        owed[route.worker] += rates.wage * now
    for worker in outside:
        pay = variable(1)
        at_least({pay: 1} | dict.fromkeys(outside[worker], -rates.overtime), 0)
        at_least({pay: 1}, owed[worker])
    matrix = np.array([[row.get(column, 0) for column in range(len(prices))] for row in rows])
    return rates.travel * travel + linprog(prices, A_ub=-matrix, b_ub=-np.array(limits)).fun


def assignments(instance):
    options = [instance.on_duty(c.day) if c.shareable else [c.worker] for c in instance.customers]
    for workers in itertools.product(*options):
        if (
            sum(w != c.worker for w, c in zip(workers, instance.customers, strict=True))
            <= instance.most_shared
        ):
            yield workers


def _orders(instance, workers):
    orders = defaultdict(list)
    for worker, customer in zip(workers, instance.customers, strict=True):
        orders[worker, customer.day].append(customer.id)
    return orders


@cache
def exhaustive_optimum(instance):
    best = np.inf
    for workers in assignments(instance):
        groups = _orders(instance, workers)
        for orders in itertools.product(*map(itertools.permutations, groups.values())):
            plan = timed_plan(instance, dict(zip(groups, orders, strict=True)))
            best = min(best, score(instance, plan).total)
    return best


def random_plan(instance, seed):
    rng = random.Random(seed)
    workers = [c.worker if (c.worker, c.day) in instance.hours else None for c in instance.customers]
    workers = [
        w or rng.choice(instance.on_duty(c.day)) for w, c in zip(workers, instance.customers, strict=True)
    ]
    return Plan(
        routes=tuple(
            Route(worker=w, day=day, start=rng.uniform(0, 1200), customers=tuple(rng.sample(ids, len(ids))))
            for (w, day), ids in _orders(instance, workers).items()
        )
    )


def with_positive_steps(instance):
    """Where a visit and the drive to the next would both take no time, the drive takes a minute."""
    minutes = instance.travel.minutes.copy()
    for place, customer in enumerate(instance.customers, start=1):
        minutes[place, 1:] = np.maximum(minutes[place, 1:], customer.service == 0)
    return instance.changed(travel={"minutes": minutes})
