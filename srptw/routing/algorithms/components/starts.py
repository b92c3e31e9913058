"""The first population. Each start fills the individuals `rows`; the paper draws them at random instead."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from srptw.routing.algorithms.rules import pinned_workers
from srptw.routing.instance import Instance
from srptw.routing.kernels.encoding import KEY_SCALE, Population
from srptw.routing.kernels.problem import arrays

Start = Callable[[Instance, Population, range, Generator], None]


def by_rules(instance: Instance, population: Population, rows: range, rng: Generator) -> None:
    """Leave all customers with their usual worker, in an order that a dispatch rule gives.

    The first three individuals are the plans of EDD, FCFS and SPT. The others lie between the first two: they
    visit by a random minute of each window.
    """
    customers = arrays(instance).customers
    opens, closes = customers["opens"], customers["closes"]
    rules = closes, opens, customers["service"]
    population.workers[rows] = pinned_workers(instance, sharing=False)
    for row in rows:
        order = np.argsort(rules[row] if row < len(rules) else rng.uniform(opens, closes), kind="stable")
        population.keys[row, order] = np.arange(len(order)) * int(KEY_SCALE / (len(order) + 1))


def by_insertion(instance: Instance, population: Population, rows: range, rng: Generator) -> None:
    """Insert all customers one by one, each at the cheapest position tried.

    An individual stays as the rules have left it if the budget does not cover that.
    """
    by_rules(instance, population, rows, rng)
    population.loose[rows] = True


STARTS: dict[str, Start | None] = {"random": None, "rules": by_rules, "insertion": by_insertion}
