"""One worker's day as a network of whole minutes, and the search for its cheapest routes at given prices.

With whole minutes a route's cost bends only at whole starts. So at any prices a whole start is among its
cheapest, and a start between two minutes costs the same as a mix of the two.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from srptw.routing.instance import DEPOT, Instance
from srptw.routing.kernels.jit import Array
from srptw.routing.kernels.pricing import LABEL, NONE, Completions, Graph, complete, extend

NEIGHBOURS, MOST_NEIGHBOURS = 10, 24
MOST_LABELS = 3_000_000  # 96 MB
MOST_STATES = 4_000_000  # of one shift, 112 MB
COLUMNS_AT_ONCE = 12
TINY = 1e-6


class Prices(NamedTuple):
    """Multipliers for the master's rows. Any such prices give a valid bound."""

    customers: Array  # [place]; the depot's is 0
    sharing: float  # at least 0
    overtime: Array  # [worker] -> the weight of overtime pay, from 0 to 1; the guarantee has the rest


class Column(NamedTuple):
    """One route of a shift with its start, as a variable of the master programme.

    Attributes:
        shift: The index of its shift.
        stops: Positions in the shift's places, in the order driven. A relaxed route may repeat some.
        start: When it leaves the depot, in whole minutes after midnight.
        cost: Its travel, early and late costs together, in won.
        overtime: Its overtime pay, in won.
        underpaid: Wage x minutes out - fees, in won; negative if the fees are more.
        shared: How many of its visits are to other workers' customers.
    """

    shift: int
    stops: tuple[int, ...]  # positions in the shift's places; a relaxed route may repeat some
    start: int
    cost: float  # travel, early and late
    overtime: float
    underpaid: float
    shared: int


class Scope(NamedTuple):
    """What a node of the tree leaves to a shift: its arcs, and the first and last minute at each place."""

    allowed: Array
    first: Array
    last: Array


class Room:
    """The memory for labels and tables that all shifts share, as they are priced one at a time."""

    def __init__(self) -> None:
        self.labels = np.empty(MOST_LABELS, LABEL)
        self._kinds = (np.float64, np.int64, np.float64, np.int32)
        self._flat = [np.empty(MOST_STATES, kind) for kind in self._kinds]

    def tables(self, places: int, minutes: int) -> tuple[Completions, Array]:
        """Return uncleared views of the memory: completions, and the heads of labels by [minute, place]."""
        *ahead, heads = (flat[: places * minutes] for flat in self._flat)
        return Completions(*(table.reshape(places, minutes) for table in ahead)), heads.reshape(
            minutes, places
        )


class Shift:
    """One worker's day as a pricing problem: the places that they may visit, and the routes among them.

    Args:
        instance: The instance that it is part of.
        index: Its position among all shifts.
        worker: The worker's position in `instance.workers`.
        day: The day's name.
        places: The place numbers of the customers. The attribute of that name has the depot before them.
    """

    def __init__(self, instance: Instance, index: int, worker: int, day: str, places: Sequence[int]) -> None:
        self.index, self.worker, self.day, self.rates = index, worker, day, instance.rates
        self.places = np.array([DEPOT, *places])
        self._stop_of = {place: stop for stop, place in enumerate(places, start=1)}
        name, customers = instance.workers[worker].id, [instance.customers[place - 1] for place in places]
        self.begin, self.end = instance.hours[name, day]
        rows = [
            (
                c.window[0],
                c.window[1] - c.service,
                *instance.window_rates(c),
                c.service,
                c.fee,
                c.worker != name,
            )
            for c in customers
        ]
        self._rows = [(0.0,) * 7, *rows]
        self.earliest, self.latest, self.early_rate, self.late_rate, self.service, self.fees, self.shared = (
            np.array(column, float) for column in zip(*self._rows, strict=True)
        )
        self.legs = instance.legs(self.places[:, None], self.places)
        self.steps = (self.legs + self.service[:, None]).astype(np.int64)
        self._legs = self.legs.tolist()
        self.shortest_step = int(self.steps[1:, 1:][~np.eye(len(places), dtype=bool)].min(initial=64))
        # A route that starts after all windows and the hours have opened loses nothing by starting sooner.
        self.horizon = int(max(0, self.begin, self.earliest.max()) + self.steps.max(axis=1).sum())
        self._shortcut = max(_shortcut(self.legs), _shortcut(self.legs.T))
        self._reach = 0.1  # the first prices are far off, and would let millions of labels through

        self.neighbours = np.full((len(self.places), MOST_NEIGHBOURS), NONE, np.int64)
        self.bits = np.zeros_like(self.steps)
        apart = np.maximum(self.earliest[:, None] - self.latest, self.earliest - self.latest[:, None]).clip(0)
        for place, distances in enumerate(self.legs + self.legs.T + apart / 2):
            for other in (
                [place, *(1 + np.argsort(distances[1:], kind="stable")[:NEIGHBOURS])] if place else ()
            ):
                self._remember(place, other)

    def whole_scope(self) -> Scope:
        """Return the scope that allows every arc, and every minute from 0 to the shift's horizon."""
        size = len(self.places)
        return Scope(~np.eye(size, dtype=bool), np.zeros(size, np.int64), np.full(size, self.horizon))

    def column(self, stops: Sequence[int], start: int) -> Column:
        """Cost the route that leaves at the minute `start` and visits `stops`, positions in `places`."""
        now, here, driven, cost, fees, shared = float(start), DEPOT, 0.0, 0.0, 0.0, 0
        for stop in stops:
            earliest, latest, early_rate, late_rate, service, fee, moved = self._rows[stop]
            leg, here = self._legs[here][stop], stop
            cost += early_rate * max(0, earliest - now - leg) + late_rate * max(0, now + leg - latest)
            now, driven, fees, shared = now + leg + service, driven + leg, fees + fee, shared + int(moved)
        now, driven = now + self._legs[here][DEPOT], driven + self._legs[here][DEPOT]
        overtime = self.rates.overtime * (max(0, self.begin - start) + max(0, now - self.end))
        underpaid = self.rates.wage * (now - start) - fees
        return Column(
            self.index, tuple(stops), start, cost + self.rates.travel * driven, overtime, underpaid, shared
        )

    def price(
        self, prices: Prices, scope: Scope | None, limit: float, room: Room
    ) -> tuple[float, list[Column]]:
        """Return a lower bound on every route's priced cost, and the cheapest routes below `limit`.

        The bound is at most `limit`. Without a scope all is allowed. If the labels run out, the bound is
        weaker and there are no routes.
        """
        graph, ahead, heads, least = self._prepared(prices, scope, room)
        ends, costs = np.empty(len(self.places), np.int64), np.empty(len(self.places))
        bound, self._reach = min(least, limit), max(0.1, self._reach - 0.1)
        while bound < limit:  # a low limit prunes much, and any route below it is among the cheapest
            trial = limit if self._reach >= 1 else least + self._reach * (limit - least) + TINY
            if not extend(graph, ahead, trial, room.labels, heads, ends, costs):
                break
            if best := [
                end for end in ends[np.argsort(costs, kind="stable")[:COLUMNS_AT_ONCE]] if end != NONE
            ]:
                return min(limit, float(costs.min())), [
                    self._route(room.labels, end, graph.origin) for end in best
                ]
            bound, self._reach = min(trial, limit), min(1.0, self._reach + 0.25)
        return bound, []

    def narrowed(self, prices: Prices, scope: Scope, limit: float, room: Room) -> Scope:
        """Return the scope without the first and last minutes at which a place is on no cheap route.

        A route is cheap if it costs less than `limit`. One minute more is kept on each side, as a start
        between two minutes needs both in its mix. If the labels run out, the scope stays as it is.
        """
        graph, ahead, heads, _ = self._prepared(prices, scope, room)
        ends, costs = np.empty(len(self.places), np.int64), np.empty(len(self.places))
        if not extend(graph, ahead, limit + TINY, room.labels, heads, ends, costs):
            return scope
        reached = heads != NONE
        first = np.maximum(scope.first, graph.origin + reached.argmax(axis=0) - 1)
        last = np.minimum(scope.last, graph.origin + len(heads) - reached[::-1].argmax(axis=0))
        return Scope(scope.allowed, first, np.where(reached.any(axis=0), last, -1))

    def cycles(self, column: Column) -> Iterator[list[int]]:
        """Yield each cycle of a relaxed route as place numbers: the one visited twice, then those between."""
        places = self.places[list(column.stops)].tolist()
        for later, place in enumerate(places):
            if place in places[:later]:
                yield places[later - 1 - places[:later][::-1].index(place) : later]

    def forbid(self, cycle: Sequence[int]) -> None:
        """Widen the neighbourhoods against a cycle, if this shift could drive it.

        No ng-route holds the cycle then, unless a neighbourhood was full.
        """
        if all(place in self._stop_of for place in cycle):
            twice, *between = map(self._stop_of.__getitem__, cycle)
            for stop in between:
                self._remember(stop, twice)

    def admits(self, column: Column, scope: Scope | None = None) -> bool:
        """Tell whether the column is an ng-route and, if a scope is given, keeps to its arcs."""
        stops = column.stops
        if scope and not scope.allowed[(DEPOT, *stops), (*stops, DEPOT)].all():
            return False
        memory: list[int] = []
        for stop in stops if len(set(stops)) < len(stops) else ():
            if stop in memory:
                return False
            memory = [stop, *(other for other in memory if self.bits[stop, other])]
        return True

    def _remember(self, place: int, other: int) -> None:
        slot = int((self.neighbours[place] != NONE).sum())
        if not self.bits[place, other] and slot < MOST_NEIGHBOURS:
            self.neighbours[place, slot], self.bits[place, other] = other, 1 << slot

    def _prepared(
        self, prices: Prices, scope: Scope | None, room: Room
    ) -> tuple[Graph, Completions, Array, float]:
        weight, rates = float(prices.overtime[self.worker]), self.rates
        minute_rate, overtime_rate = rates.travel + (1 - weight) * rates.wage, weight * rates.overtime
        visits = (1 - weight) * (rates.wage * self.service - self.fees) + prices.sharing * self.shared
        visits -= prices.customers[self.places]
        allowed, first, last = scope or self._worthwhile(
            self._shortcut * (minute_rate + overtime_rate) - visits
        )
        open_ = (first <= last)[1:]
        origin = int(first[1:][open_].min(initial=self.horizon))
        minutes = int(last[1:][open_].max(initial=origin)) - origin + 1
        graph = Graph(
            steps=self.steps,
            arcs=np.where(allowed, minute_rate * self.legs, np.inf),
            visits=visits,
            earliest=self.earliest - origin,
            latest=self.latest - origin,
            early_rate=self.early_rate,
            late_rate=self.late_rate,
            first=first - origin,
            last=last - origin,
            neighbours=self.neighbours,
            bits=self.bits,
            origin=origin,
            begin=self.begin - origin,
            end=self.end - origin,
            overtime_rate=overtime_rate,
        )
        ahead, heads = room.tables(len(self.places), minutes)
        return graph, ahead, heads, complete(graph, ahead, self.shortest_step)

    def _worthwhile(self, gains: Array) -> Scope:
        """Return a scope without the minutes beyond which no visit is worth its window cost.

        A route that goes on there costs no less than one that heads home, and likewise at its beginning. That
        needs all arcs of the depot.
        """
        first, last, scope = math.inf, -math.inf, self.whole_scope()
        for (earliest, latest, early_rate, late_rate, *_), gain in zip(
            self._rows[1:], gains[1:].tolist(), strict=True
        ):
            if gain > 0:
                first = min(first, earliest - gain / early_rate if early_rate else 0)
                last = max(last, latest + gain / late_rate if late_rate else self.horizon)
        scope.first[:] = math.floor(min(first, self.horizon)) if first >= self.legs[DEPOT].max() else 0
        scope.last[:] = math.ceil(min(max(last, -1), self.horizon))
        return scope

    def _route(self, labels: Array, end: int, origin: int) -> Column:
        stops: list[int] = []
        while end != NONE:
            _, _, place, minute, end, _ = labels[end].item()
            stops.insert(0, place)
        return self.column(stops, origin + minute - int(self.steps[DEPOT, place]))


def _shortcut(legs: Array) -> float:
    """Return the most minutes that a way from the depot through other places saves over the direct one."""
    ways = legs[DEPOT]
    while ((shorter := (ways[:, None] + legs).min(axis=0)) < ways).any():
        ways = shorter
    return float((legs[DEPOT] - ways).max())
