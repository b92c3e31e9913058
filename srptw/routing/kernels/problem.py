"""An instance as arrays. Customers, workers and days are numbered from 0 in the file's order."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from srptw.routing.instance import DEPOT, Instance
from srptw.routing.kernels.jit import Array, inner
from srptw.routing.plan import Plan
from srptw.routing.timing import timed_plan

NOBODY = -1

CUSTOMER = np.dtype(
    [
        ("opens", "f8"),
        ("closes", "f8"),
        ("service", "f8"),
        ("fee", "f8"),
        ("early_rate", "f8"),
        ("late_rate", "f8"),
        ("row", "i4"),  # where its row of travel times begins
        ("column", "i4"),  # its column in those rows; the depot's is 0
        ("depot_row", "i4"),
        ("day", "i4"),
    ]
)


class InstanceArrays(NamedTuple):
    """An instance in the form that compiled code reads. Times are minutes, and rates won per minute."""

    customers: Array  # of CUSTOMER
    travel: Array  # a matrix for each day, end to end: no route leaves its day
    hours: Array  # [worker, day] -> begin, end
    rosters: Array  # [day] -> how many workers are on duty, then who they are
    usual: Array  # [customer] -> their worker, or NOBODY if that one is off
    travel_rate: float
    overtime_rate: float
    wage: float
    most_shared: int


@lru_cache(maxsize=4)
def arrays(instance: Instance) -> InstanceArrays:
    """Return an instance as arrays. They are cached and shared, so callers must not change them."""
    number = {worker.id: index for index, worker in enumerate(instance.workers)}
    customers = np.zeros(len(instance.customers), CUSTOMER)
    hours = np.zeros((len(number), len(instance.days), 2))
    rosters = np.zeros((len(instance.days), len(number) + 1), np.int16)
    matrices, filled = [], 0
    for day, name in enumerate(instance.days):
        roster = instance.on_duty(name)
        rosters[day, : len(roster) + 1] = [len(roster), *(number[worker] for worker in roster)]
        for worker in roster:
            hours[number[worker], day] = instance.hours[worker, name]

        places = [DEPOT, *(instance.place_of[c.id] for c in instance.customers if c.day == name)]
        matrices.append(instance.legs(np.array(places)[:, None], places).ravel())
        for column, place in enumerate(places[1:], start=1):
            c = instance.customers[place - 1]
            where = (filled + column * len(places), column, filled, day)
            customers[place - 1] = (*c.window, c.service, c.fee, *instance.window_rates(c), *where)
        filled += len(places) ** 2

    usual = [number[c.worker] if (c.worker, c.day) in instance.hours else NOBODY for c in instance.customers]
    rates = instance.rates
    return InstanceArrays(
        customers=customers,
        travel=np.concatenate(matrices),
        hours=hours,
        rosters=rosters,
        usual=np.array(usual, np.int16),
        travel_rate=rates.travel,
        overtime_rate=rates.overtime,
        wage=rates.wage,
        most_shared=instance.most_shared,
    )


def plan_of(instance: Instance, workers: Sequence[int], sequence: Iterable[int], timing: str) -> Plan:
    """Return the timed plan in which `workers[n]` visits customer `n`, in the order of `sequence`."""
    orders: dict[tuple[str, str], list[str]] = {}
    for index in sequence:
        customer = instance.customers[index]
        orders.setdefault((instance.workers[workers[index]].id, customer.day), []).append(customer.id)
    return timed_plan(instance, orders, timing)


@inner
def below(rng: Generator, count: int) -> int:
    """Draw a whole number uniformly from 0 to `count - 1`."""
    return int(rng.random() * count)
