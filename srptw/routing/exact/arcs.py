"""The paper's MILP (eq. 1-29). Each row is named after its equation.

Places are numbered as in `Instance.legs`, and workers and days by their position from 1. Against the paper:
- arcs exist only within a day and for workers who may visit both ends, which settles eq. 2, 10 and 24;
- a visit z is the flow into its customer (eq. 6), and eq. 8 and 9 follow from eq. 5 and 7;
- a customer has one service start h for all workers, so eq. 11 goes and eq. 14, 15 are summed over workers;
- eq. 14 and 15 forbid every subtour that takes time, so eq. 20-22 are kept only on arcs that take none;
- each big M comes from the times at which a plan no dearer than a known one can serve the two customers;
- rows named `cut` follow from the others for whole arcs, but hold for fractions of them, too.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, permutations
from typing import Any, NamedTuple

import numpy as np

from srptw.errors import InputError
from srptw.routing.cost import score
from srptw.routing.exact.solvers import new_model
from srptw.routing.instance import DEPOT, Instance
from srptw.routing.plan import Plan
from srptw.routing.timing import timed_plan

MOST_ARCS = 100_000
NO_TIME = 0.5  # minutes; a subtour of shorter arcs could hide in the solver's tolerances
LONGEST_HORIZON = 1e6  # minutes; beyond it those tolerances could fake a proof


class ShiftPlaces(NamedTuple):
    """A worker's day, and the places that they may visit."""

    worker: str
    day: str
    tag: str
    places: list[int]


def count_arcs(instance: Instance) -> int:
    """Return how many binary variables the arc model has before arcs are ruled out by their times."""
    shareable = Counter(c.day for c in instance.customers if c.shareable)
    own = Counter((c.worker, c.day) for c in instance.customers if not c.shareable)
    return sum((size := shareable[day] + own[worker, day]) * (size + 1) for worker, day in instance.hours)


def check_size(instance: Instance) -> None:
    """Raise an `InputError` if the arc model would have more than `MOST_ARCS` arcs."""
    if (arcs := count_arcs(instance)) > MOST_ARCS:
        raise InputError(
            f"{instance.name}: the arc model would have {arcs:,} binary variables, and the limit is "
            f"{MOST_ARCS:,}; use formulation=routes for a bound, or lns for a plan"
        )


class ArcModel:
    """The paper's MILP for one instance, tightened by the cost of a `known` plan.

    It holds an optimal plan, and the known one if its starts are exact.

    Attributes:
        model: The docplex model.
        sound: Whether its times are small enough that a solver's tolerances cannot fake a proof.
    """

    def __init__(self, instance: Instance, known: Plan) -> None:
        check_size(instance)
        self.instance, self.model = instance, new_model("srptw")
        self.shifts = list(_shifts(instance))
        self.customers = dict(enumerate(instance.customers, start=1))
        self.legs: dict[tuple[int, int], float] = {}
        self.round_trips: dict[int, tuple[float, float]] = {}  # the least minutes to a customer, and back
        for day in instance.days:
            self._measure([DEPOT, *(n for n, customer in self.customers.items() if customer.day == day)])
        self.times = self._service_times(score(instance, known).total)
        self.sound = max(latest for _, latest in self.times.values()) <= LONGEST_HORIZON

        self.x = {
            (shift.tag, n, m): self.model.binary_var(f"x_{shift.tag}_{n}_{m}")
            for shift in self.shifts
            for n, m in permutations([DEPOT, *shift.places], 2)
            if DEPOT in (n, m) or self._can_follow(n, m)
        }
        self.h = {n: self.model.continuous_var(*self.times[n], f"h_{n}") for n in self.customers}
        self.early = {n: self.model.continuous_var(name=f"early_{n}") for n in self.customers}
        self.late = {n: self.model.continuous_var(name=f"late_{n}") for n in self.customers}
        self.into, self.out_of, self.between = defaultdict(list), defaultdict(list), defaultdict(list)
        for (tag, n, m), arc in self.x.items():
            self.out_of[tag, n].append((m, arc))
            self.into[tag, m].append(arc)
            self.between[n, m].append(arc)

        self._route()
        self._keep_time()
        travel = self.model.sum(
            instance.rates.travel * self.legs[n, m] * x for (_, n, m), x in self.x.items()
        )
        self.model.minimize(travel + self._window_cost() + self._pay())  # eq. 1, 26

    def _measure(self, places: list[int]) -> None:
        legs = self.instance.legs(np.array(places)[:, None], places)
        self.legs |= {(n, m): float(legs[i, j]) for (i, n), (j, m) in permutations(enumerate(places), 2)}
        steps = legs + np.array([0, *(self.customers[n].service for n in places[1:])])[:, None]
        outward, homeward = steps[0], steps[:, 0]
        for _ in places:  # a detour may be quicker, as no triangle inequality holds
            outward, homeward = (outward[:, None] + steps).min(axis=0), (steps + homeward).min(axis=1)
            outward, homeward = np.minimum(outward, steps[0]), np.minimum(homeward, steps[:, 0])
        self.round_trips |= {n: (float(outward[i]), float(homeward[i])) for i, n in enumerate(places) if i}

    def _row(self, row: Any, *name: object) -> None:
        self.model.add_constraint(row, "_".join(map(str, name)))

    def _step(self, n: int, m: int) -> float:
        """Return the minutes from the service start at `n` to that at `m`."""
        return (0.0 if n == DEPOT else self.customers[n].service) + self.legs[n, m]

    def _can_follow(self, n: int, m: int) -> bool:
        step = self._step(n, m)
        return self.times[n][0] + step <= self.times[m][1] and self.times[m][0] <= self.times[n][1] + step

    def _service_times(self, known_cost: float) -> dict[int, tuple[float, float]]:
        """Return the earliest and the latest service start that each customer needs.

        No single miss can cost more than the known plan spends beyond the least travel. And a route that
        starts after all its windows and hours have opened loses nothing by starting sooner.
        """
        instance = self.instance
        shortest, longest = dict.fromkeys(self.round_trips, math.inf), dict.fromkeys(self.round_trips, 0.0)
        for (_, m), leg in self.legs.items():
            if m != DEPOT:
                shortest[m], longest[m] = min(shortest[m], leg), max(longest[m], leg)
        spare = known_cost - instance.rates.travel * sum(shortest[n] for n in self.customers)

        def affordable(rate: float) -> float:
            return spare / rate + 0.01 if rate else math.inf

        times = {}
        for day in {customer.day for customer in instance.customers}:
            own = {n: customer for n, customer in self.customers.items() if customer.day == day}
            begins, ends = zip(
                *(instance.hours[worker, day] for worker in instance.on_duty(day)), strict=True
            )
            horizon = max(0, *begins, *(c.window[0] for c in own.values()))
            horizon += sum(longest[n] + c.service for n, c in own.items()) + 0.01
            for n, c in own.items():
                early, late, outside = map(affordable, (*instance.window_rates(c), instance.rates.overtime))
                latest = min(horizon, c.window[1] - c.service + late, max(ends) - c.service + outside)
                times[n] = max(0, c.window[0] - early, min(begins) - outside), latest
        return times

    def _route(self) -> None:
        total = self.model.sum
        visits: defaultdict[int, list[Any]] = defaultdict(list)
        moved = []
        for worker, _, tag, places in self.shifts:
            self._row(total(arc for _, arc in self.out_of[tag, DEPOT]) <= 1, "eq3", tag)  # with eq. 7, also 4
            for n in places:
                self._row(
                    total(self.into[tag, n]) == total(arc for _, arc in self.out_of[tag, n]), "eq7", tag, n
                )
                visits[n] += self.into[tag, n]
                moved += self.into[tag, n] if worker != self.customers[n].worker else []  # eq. 23
        for n, arcs in visits.items():
            self._row(total(arcs) == 1, "eq5", n)
        if moved:
            self._row(total(moved) <= self.instance.most_shared, "eq25")

    def _keep_time(self) -> None:
        used = {(n, m): self.model.sum(arcs) for (n, m), arcs in self.between.items() if DEPOT not in (n, m)}
        for (n, m), driven in used.items():
            self._link(self.h[n], self.times[n], n, m, driven, f"{n}_{m}")
            self._conflict(n, m, driven)

        instant = [(n, m) for n, m in used if self._step(n, m) < NO_TIME]
        stops = sorted({n for arc in instant for n in arc})
        k = {n: self.model.continuous_var(1, len(stops), f"k_{n}") for n in stops}  # eq. 20, 22
        for n, m in instant:  # lifted by the arc back (Desrochers and Laporte 1991)
            back = (len(stops) - 2) * used[m, n] if (m, n) in used and self._step(m, n) < NO_TIME else 0
            self._row(k[n] - k[m] + len(stops) * used[n, m] + back <= len(stops) - 1, "eq21", n, m)

    def _link(self, time: Any, span: tuple[float, float], n: int, m: int, driven: Any, name: str) -> None:
        """Add eq. 14 and 15: if the arc is driven, service at `m` starts just one step after `time`."""
        step = self._step(n, m)
        most_ahead, most_behind = span[1] + step - self.times[m][0], self.times[m][1] - step - span[0]
        self._row(self.h[m] >= time + step - most_ahead * (1 - driven), "eq14", name)
        self._row(self.h[m] <= time + step + most_behind * (1 - driven), "eq15", name)

    def _conflict(self, n: int, m: int, driven: Any) -> None:
        """Add a cut if the windows of `n` and `m` do not fit one after the other."""
        first, second = self.customers[n], self.customers[m]
        if (gap := second.window[0] - first.window[1] - self.legs[n, m]) > 0:
            self._row(self.late[n] + self.early[m] >= gap * driven, "cut_apart", n, m)
        elif (overlap := first.window[0] + self._step(n, m) + second.service - second.window[1]) > 0:
            self._row(self.early[n] + self.late[m] >= overlap * driven, "cut_reversed", n, m)

    def _window_cost(self) -> Any:
        terms = []
        for n, customer in self.customers.items():
            self._row(self.late[n] >= self.h[n] + customer.service - customer.window[1], "eq12", n)
            self._row(self.early[n] >= customer.window[0] - self.h[n], "eq13", n)
            early_rate, late_rate = self.instance.window_rates(customer)
            terms += [early_rate * self.early[n], late_rate * self.late[n]]
        return self.model.sum(terms)  # eq. 29

    def _pay(self) -> Any:
        """Add the rows of overtime pay and shortfall (eq. 16-19, 27, 28), and return the sum of both."""
        model, rates = self.model, self.instance.rates
        overtime, underpaid, outside = [], defaultdict(list), {}
        for worker, day, tag, places in self.shifts:
            begin, end = self.instance.hours[worker, day]
            span = 0.0, max(begin, *(self.times[n][1] for n in places))
            start = model.continuous_var(*span, f"s_{tag}")
            for m, arc in self.out_of[tag, DEPOT]:
                self._link(start, span, DEPOT, m, arc, f"{tag}_0_{m}")  # eq. 16
            arcs = [(n, m, arc) for n in (DEPOT, *places) for m, arc in self.out_of[tag, n]]
            minutes = model.sum(self._step(n, m) * arc for n, m, arc in arcs)
            before, after = (model.continuous_var(name=f"{name}_{tag}") for name in ("before", "after"))
            self._row(before >= begin - start, "eq18", tag)
            end = max(end, 0) + min(end, 0) * self._drives(tag)  # an idle day is free, whatever its hours
            self._row(after >= start + minutes - end, "eq19", tag)  # with eq. 17
            outside[tag] = before, after
            overtime.append(rates.overtime * (before + after))  # eq. 27
            fees = model.sum(self.customers[n].fee * arc for n, _, arc in arcs if n != DEPOT)
            underpaid[tag.partition("_")[0]].append(rates.wage * minutes - fees - overtime[-1])
        for n in self.customers:
            self._outside_hours(n, outside)
        shortfall = {worker: model.continuous_var(name=f"shortfall_{worker}") for worker in underpaid}
        for worker, amounts in underpaid.items():
            self._row(shortfall[worker] >= model.sum(amounts), "eq28", worker)
        return model.sum(overtime) + model.sum(shortfall.values())

    def _outside_hours(self, n: int, outside: Mapping[str, tuple[Any, Any]]) -> None:
        """Add cuts which say that whoever visits `n` is out from before its service until after it.

        These rows need no big M.
        """
        customer, (outward, homeward) = self.customers[n], self.round_trips[n]
        leaves, returns = [self.h[n] - outward], [-self.h[n] - homeward]
        for worker, day, tag, _ in (shift for shift in self.shifts if self.into[shift.tag, n]):
            (begin, end), (before, after) = self.instance.hours[worker, day], outside[tag]
            visits = self.model.sum(self.into[tag, n])
            leaves.append(before - begin * visits)
            returns.append(after + end * visits)
            if (miss := begin + outward + customer.service - customer.window[1]) > 0:
                self._row(before + self.late[n] >= miss * visits, "cut_morning", tag, n)
            if (miss := customer.window[0] + homeward - end) > 0:
                self._row(after + self.early[n] >= miss * visits, "cut_evening", tag, n)
        self._row(self.model.sum(leaves) >= 0, "cut_before", n)
        self._row(self.model.sum(returns) >= 0, "cut_after", n)

    def _drives(self, tag: str) -> Any:
        return self.model.sum(arc for _, arc in self.out_of[tag, DEPOT])

    def arcs_of(self, plan: Plan) -> dict[Any, float]:
        """Return the variables of the arcs that a plan drives, each with the value 1, as a warm start."""
        tags = {(shift.worker, shift.day): shift.tag for shift in self.shifts}
        return {
            self.x[tags[route.worker, route.day], n, m]: 1
            for route in plan.routes
            for n, m in pairwise([DEPOT, *map(self.instance.place_of.__getitem__, route.customers), DEPOT])
        }

    def plan_of(self, values: Sequence[float]) -> Plan:
        """Return the plan that a solution's `values`, by variable index, drive, with exact start times."""
        following = {(tag, n): m for (tag, n, m), arc in self.x.items() if values[arc.index] > 0.5}
        orders = defaultdict(list)
        for worker, day, tag, _ in self.shifts:
            place = DEPOT
            while (place := following.pop((tag, place), DEPOT)) != DEPOT:
                orders[worker, day].append(self.customers[place].id)
        return timed_plan(self.instance, orders)


def _shifts(instance: Instance) -> Iterator[ShiftPlaces]:
    for number, worker in enumerate(instance.workers, start=1):
        for day in worker.hours:
            if places := instance.may_visit(worker.id, day):
                yield ShiftPlaces(worker.id, day, f"w{number}_d{instance.days.index(day) + 1}", places)
