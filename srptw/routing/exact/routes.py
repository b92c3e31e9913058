"""Branch and price over whole routes.

No bound rests on the LP solver. Each is Lagrangian: for any prices on the master's rows, their own worth
plus each shift's cheapest route (or idleness) is at most any plan's cost. The LP only suggests the prices.
"""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from srptw.errors import InfeasiblePlanError
from srptw.routing.cost import score
from srptw.routing.exact.box import Box
from srptw.routing.exact.master import Master, Solution
from srptw.routing.exact.shifts import MOST_STATES, Column, Prices, Room, Scope, Shift
from srptw.routing.exact.solvers import own_scheduler
from srptw.routing.instance import DEPOT, Instance
from srptw.routing.kernels.jit import Array
from srptw.routing.plan import Plan
from srptw.routing.timing import timed_plan

CLOSED = 0.002  # won below the best plan from which a node needs no more work
FRACTION = 1e-6
LONGEST_ROUTE = 35  # customers for each worker, on average over a day
MOST_CHOICES = 400  # customers that one shift may visit
MOST_CELLS = 10_000_000  # of all shifts' matrices, 60 bytes each
MOST_OPEN_BYTES = 2**29
COLUMNS_PER_ROW = 8
SETTLED = 0.25  # of the gap to the best plan: the programme has settled once it can gain no more than this


class UnsuitedError(Exception):
    """An error for an instance that breaks an assumption of this model. The message says which."""


@dataclass(order=True)
class Node:
    """A part of the search tree, with its lower bound in won, by which nodes are ordered.

    `columns` are the routes that its master programme starts with, and `scopes` what each shift may still do.
    """

    bound: float
    prices: Prices = field(compare=False)  # those that gave the bound
    columns: Sequence[Column] = field(compare=False)
    scopes: Sequence[Scope] | None = field(default=None, compare=False)  # None at the root
    least: Array = field(default=None, compare=False)  # [shift] -> its cheapest route at those prices


def shifts_of(instance: Instance) -> list[Shift]:
    """Return a shift for each day on which a worker has hours and customers whom they may visit.

    Raises:
        UnsuitedError: The instance is too large, its times are not whole minutes, or some visits follow each
            other in no time.
    """
    times = [t for c in instance.customers for t in (*c.window, c.service)]
    times += [time for span in instance.hours.values() for time in span]
    visits = Counter(customer.day for customer in instance.customers)
    if max(count / len(instance.on_duty(day)) for day, count in visits.items()) > LONGEST_ROUTE:
        raise UnsuitedError(f"its routes hold more than {LONGEST_ROUTE} customers")
    shifts: list[Shift] = []
    for number, worker in enumerate(instance.workers):
        for day in worker.hours:
            if places := instance.may_visit(worker.id, day):
                if len(places) > MOST_CHOICES or (len(shifts) + 1) * len(places) ** 2 > MOST_CELLS:
                    raise UnsuitedError("it has too many customers a day")
                shifts.append(Shift(instance, len(shifts), number, day, places))
    if any(time % 1 for time in times) or any((shift.legs % 1).any() for shift in shifts):
        raise UnsuitedError("its times are not whole minutes")
    if min(shift.shortest_step for shift in shifts) == 0:
        raise UnsuitedError("some visits follow each other in no time")
    if max(len(shift.places) * (shift.horizon + 1) for shift in shifts) > MOST_STATES:
        raise UnsuitedError("its days are too long")
    return shifts


class Tree:
    """A best-first search by branch and price, which advances by one node with each `explore`.

    Args:
        instance: The instance to solve.
        known: A feasible plan to start from.
        left: A function that gives the seconds that remain.

    Attributes:
        plan: The best plan so far.
        cost: Its cost in won.
        nodes: How many nodes have been explored.
    """

    def __init__(self, instance: Instance, known: Plan, left: Callable[[], float]) -> None:
        self.instance, self.shifts, self._left = instance, shifts_of(instance), left
        self.plan, self.cost = known, score(instance, known).total
        self.nodes, self._room, self._closed = 0, Room(), math.inf
        share = self.cost / len(instance.customers)
        prices = Prices(
            np.append(0.0, np.full(len(instance.customers), share)), 0.0, np.ones(len(instance.workers))
        )
        self.root = Node(-math.inf, prices, list(self.columns_of(known)))
        self._open = [self.root]
        self.failure: str | None = None  # the status with which HiGHS gave a programme up

    @property
    def bound(self) -> float:
        """A lower bound in won on the cost of any plan, which is valid at all times."""
        return max(0.0, min(self.cost, self._closed, *(node.bound for node in self._open[:1])))

    @property
    def finished(self) -> bool:
        """Whether no node is open, the time is up, or the open nodes take too much memory."""
        size = sum(16 * len(shift.places) for shift in self.shifts) + 1500 * len(self.instance.customers)
        return not self._open or self._left() <= 0 or len(self._open) * size > MOST_OPEN_BYTES

    def columns_of(self, plan: Plan) -> Iterator[Column]:
        """Yield two columns for each route of a plan, with its start rounded down and up to a minute."""
        shifts = {(self.instance.workers[shift.worker].id, shift.day): shift for shift in self.shifts}
        for route in plan.routes:
            shift = shifts[route.worker, route.day]
            stops = [shift.places.tolist().index(self.instance.place_of[id]) for id in route.customers]
            yield from (
                shift.column(stops, start) for start in (math.floor(route.start), math.ceil(route.start))
            )

    def offer(self, columns: Iterable[Column]) -> None:
        """Take the plan that these routes make, if they make one and it is better."""
        orders = {}
        for column in columns:
            shift = self.shifts[column.shift]
            customers = [self.instance.customers[shift.places[stop] - 1].id for stop in column.stops]
            orders[self.instance.workers[shift.worker].id, shift.day] = customers
        try:
            plan = timed_plan(self.instance, orders)
        except InfeasiblePlanError:
            return
        if (cost := score(self.instance, plan).total) < self.cost:
            self.plan, self.cost = plan, cost

    def explore(self) -> None:
        """Raise the bound of the weakest open node, and then close it or split it."""
        node = heapq.heappop(self._open)
        self.nodes += 1
        with own_scheduler():
            used = self._generate(node) if node.bound < self.cost - CLOSED else []
        self.offer(column for column, _ in sorted(used, key=lambda pair: pair[1]))
        children = self._split(node, used) if node.bound < self.cost - CLOSED and self._left() > 0 else []
        if not children:
            self._closed = min(self._closed, node.bound)
        for child in children:
            heapq.heappush(self._open, child)

    def _generate(self, node: Node) -> list[tuple[Column, float]]:
        """Generate columns, and return the routes in use with their amounts, or none if it stops early.

        It goes on until no route improves the programme and none in use has a cycle that can be forbidden.
        Cycles and the box are seen to long before that, as the last steps of each convergence gain the least.
        """
        master, box = (
            Master(self.instance, self.shifts, node.columns),
            Box(self.cost, len(self.instance.customers)),
        )
        master.box(node.prices.customers, box.widths)
        while node.bound < self.cost - CLOSED and (solution := master.solve(self._left())):
            before, columns = node.bound, self._price(node, solution)
            if columns is None:
                break
            used = {
                master.columns[i]: solution.amounts[i] for i in np.flatnonzero(solution.amounts > FRACTION)
            }
            node.columns, gap = self._prune(master, solution), solution.value - node.bound
            improving = gap > CLOSED / 2 and master.add(columns)
            settled = not improving or gap < SETTLED * (self.cost - node.bound)
            if not (settled and self._forbid_cycles(master, used)) and not improving:
                if not solution.boxed.any():
                    node.columns = list(dict.fromkeys([*node.columns, *used]))
                    return list(used.items())
                if box.is_exhausted(solution.boxed):
                    break
            if settled or node.bound > before:
                box.adapt(solution.boxed, settled)
                master.box(node.prices.customers, box.widths)
        self.failure = master.failure or self.failure
        return []

    def _forbid_cycles(self, master: Master, used: Collection[Column]) -> bool:
        """Forbid the cycles of these routes, and drop all that hold one. Return whether any of them went.

        They are forbidden in every shift, as a colleague would else take the cycle over.
        """
        for cycle in {tuple(cycle) for c in used for cycle in self.shifts[c.shift].cycles(c)}:
            for shift in self.shifts:
                shift.forbid(cycle)
        if all(self.shifts[column.shift].admits(column) for column in used):
            return False
        master.drop(i for i, c in enumerate(master.columns) if not self.shifts[c.shift].admits(c))
        return True

    def _prune(self, master: Master, solution: Solution) -> list[Column]:
        """Return the cheapest columns, and drop the dear ones if the programme has grown too large."""
        most = COLUMNS_PER_ROW * (len(self.instance.customers) + len(self.shifts))
        cheapest, dearest = np.split(np.argsort(solution.reduced, kind="stable"), [most // 2])
        kept = [master.columns[i] for i in cheapest]
        if len(master.columns) > most:
            master.drop(dearest[solution.reduced[dearest] > 1e-3].tolist())
        return kept

    def _price(self, node: Node, solution: Solution) -> list[Column] | None:
        """Return the routes that improve the programme, or None if the time ran out.

        The node's bound is raised if these prices give a better one.
        """
        prices, least, columns = solution.prices, np.zeros(len(self.shifts)), []
        for index, shift in enumerate(self.shifts):
            if self._left() <= 0:
                return None
            scope = node.scopes[index] if node.scopes else None
            least[index], found = shift.price(prices, scope, solution.limits[index] - 1e-6, self._room)
            columns += found
        if (bound := self._worth(prices, least)) > node.bound:
            node.bound, node.prices, node.least = bound, prices, least
        return columns

    def _worth(self, prices: Prices, least: Array) -> float:
        return math.fsum([*prices.customers, -prices.sharing * self.instance.most_shared, *least])

    def _split(self, node: Node, used: Sequence[tuple[Column, float]]) -> list[Node]:
        """Branch on who visits a customer or, once that is settled for all, on who follows whom."""
        visits: defaultdict[tuple[int, int], float] = defaultdict(float)
        arcs: defaultdict[tuple[int, int, int], float] = defaultdict(float)
        for column, amount in used:
            for arc in pairwise((DEPOT, *column.stops, DEPOT)):
                arcs[column.shift, *arc] += amount
                visits[column.shift, arc[1]] += amount * (arc[1] != DEPOT)
        doubts = {key: min(amount, 1 - amount) for key, amount in visits.items()}
        open_arcs = {key: min(amount, 1 - amount) for key, amount in arcs.items()}
        if not used or max(*doubts.values(), *open_arcs.values()) <= FRACTION:
            return []

        scopes, gap = node.scopes or [shift.whole_scope() for shift in self.shifts], self.cost - node.bound
        scopes = [
            shift.narrowed(node.prices, scope, node.least[shift.index] + gap, self._room)
            if self._left() > 0
            else scope
            for shift, scope in zip(self.shifts, scopes, strict=True)
        ]
        if max(doubts.values()) > FRACTION:
            sides = self._by_worker(scopes, *max(doubts, key=doubts.__getitem__))
        else:
            sides = self._by_arc(scopes, *max(open_arcs, key=open_arcs.__getitem__))
        return [
            replace(
                node,
                scopes=side,
                columns=[c for c in node.columns if self.shifts[c.shift].admits(c, side[c.shift])],
            )
            for side in sides
        ]

    def _by_worker(self, scopes: list[Scope], index: int, stop: int) -> list[list[Scope]]:
        """Return the scopes of two branches: this shift does not visit the customer, or no other does."""
        place, sides = self.shifts[index].places[stop], [list(scopes), list(scopes)]
        for shift, scope in zip(self.shifts, scopes, strict=True):
            if (there := shift.places == place).any():
                narrower = Scope(scope.allowed & ~there, scope.first, np.where(there, -1, scope.last))
                sides[shift.index != index][shift.index] = narrower
        return sides

    def _by_arc(self, scopes: list[Scope], index: int, one: int, other: int) -> list[list[Scope]]:
        """Return the scopes of two branches on an arc.

        Either this shift does not drive the arc, or it leaves `one` and reaches `other` by no other.
        """
        without, only = scopes[index].allowed.copy(), scopes[index].allowed.copy()
        only[one], only[:, other] = False, False
        without[one, other], only[one, other] = False, True
        return [
            [*scopes[:index], scopes[index]._replace(allowed=a), *scopes[index + 1 :]]
            for a in (without, only)
        ]
