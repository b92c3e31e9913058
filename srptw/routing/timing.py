"""Start times for given routes: the paper's ten-minute grid, or the exact optimum.

Overtime pay counts toward the wage guarantee, so beside travel a worker costs

    window cost + max(overtime pay, wage x minutes out - fees),

summed over all their days. The best starts of one worker's routes therefore depend on each other.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import NamedTuple

from srptw.errors import InputError, unknown
from srptw.routing.cost import check, drive
from srptw.routing.instance import Instance
from srptw.routing.plan import Plan, Route

GRID_FIRST, GRID_STEP, GRID_SIZE = 540.0, 10.0, 55  # 09:00, 09:10, ... 18:00
TIE = 1e-7  # costs closer than this, in won, count as equal


class _Piece(NamedTuple):
    """A stretch of start times on which the window cost is linear."""

    left: float
    right: float
    slope: float


class _Curve:
    """What one route costs, as a function of its start."""

    def __init__(self, instance: Instance, route: Route) -> None:
        arrivals, _, minutes = drive(instance, route)
        begin, end = instance.hours[route.worker, route.day]
        self.earliest, self.latest = begin, end - minutes  # the starts beyond which overtime grows
        self.overtime_rate = instance.rates.overtime
        self.underpaid = instance.rates.wage * minutes - sum(customer.fee for customer, _ in arrivals)
        self.visits = [
            (c.window[0] - offset, c.window[1] - offset - c.service, *instance.window_rates(c))
            for c, offset in arrivals
        ]

    def window_cost(self, start: float) -> float:
        return sum(
            (early_rate * (earliest - start) if start < earliest else 0.0)
            + (late_rate * (start - latest) if start > latest else 0.0)
            for earliest, latest, early_rate, late_rate in self.visits
        )

    def overtime_pay(self, start: float) -> float:
        return self.overtime_rate * (max(0.0, self.earliest - start) + max(0.0, start - self.latest))

    def cost(self, start: float, paid_anyway: float) -> float:
        return self.window_cost(start) + max(self.overtime_pay(start), paid_anyway)

    def pieces(self) -> Iterator[_Piece]:
        """Yield the linear pieces of the window cost from 0 onward, in order of rising slope."""
        bends = [(earliest, rate) for earliest, _, rate, _ in self.visits]
        left, slope = 0.0, -sum(rate for _, rate in bends)
        bends += [(latest, rate) for _, latest, _, rate in self.visits]
        for right, rate in [*sorted(bends), (inf, 0.0)]:
            if right > left:
                yield _Piece(left, right, slope)
                left = right
            slope += rate


def _grid_start(curve: _Curve, paid_anyway: float) -> float:
    def stops_falling(index: int) -> bool:
        start = GRID_FIRST + index * GRID_STEP
        return curve.cost(start + GRID_STEP, paid_anyway) >= curve.cost(start, paid_anyway) - TIE

    return GRID_FIRST + GRID_STEP * bisect_left(range(GRID_SIZE - 1), True, key=stops_falling)


def _grid(curves: list[_Curve]) -> list[float]:
    """Return one worker's starts on the grid.

    Each route first takes its own best start. Then, day by day while the worker has a shortfall, it takes the
    one that is best for the worker.
    """
    starts = [_grid_start(curve, 0.0) for curve in curves]
    shortfall = sum(c.underpaid - c.overtime_pay(start) for c, start in zip(curves, starts, strict=True))
    for index, curve in enumerate(curves):
        if shortfall <= 0:
            break
        paid_anyway = shortfall + curve.overtime_pay(starts[index])
        start = _grid_start(curve, paid_anyway)
        if curve.cost(start, paid_anyway) < curve.cost(starts[index], paid_anyway) - TIE:
            starts[index], shortfall = start, paid_anyway - curve.overtime_pay(start)
    return starts


def _punctual_start(curve: _Curve) -> tuple[float, list[tuple[float, float]]]:
    """Return the start of least window cost, and the shifts from there that shed overtime.

    Ties go to the least overtime, then to the earliest start. Each shift is its window cost per minute and
    the start that it leads to.
    """
    pieces = list(curve.pieces())
    first = next((piece.left for piece in pieces if piece.slope > -TIE), pieces[-1].left)
    last = next((piece.left for piece in pieces if piece.slope > TIE), inf)
    low, high = sorted((curve.earliest, curve.latest))  # overtime is least between these
    start = min(max(low, first), last)
    if start < low:
        return start, [(p.slope, min(p.right, low)) for p in pieces if start <= p.left < low]
    return start, [(-p.slope, max(p.left, high)) for p in reversed(pieces) if high < p.right <= start]


def _exact(curves: list[_Curve]) -> list[float]:
    """Return the jointly best starts of one worker's routes.

    They are first set for the windows alone. Then the overtime that the guarantee does not cover is shed,
    cheapest minutes first, for as long as that pays.
    """
    starts, shifts = [], []
    for index, curve in enumerate(curves):
        start, own = _punctual_start(curve)
        starts.append(start)
        shifts += [(price, index, step, target) for step, (price, target) in enumerate(own)]

    rate = curves[0].overtime_rate
    excess = sum(c.overtime_pay(start) - c.underpaid for c, start in zip(curves, starts, strict=True))
    for price, index, _, target in sorted(shifts):
        if excess <= 0 or price >= rate - TIE:
            break
        distance = target - starts[index]
        saving = rate * abs(distance)
        starts[index] = target if saving <= excess else starts[index] + distance * excess / saving
        excess -= saving
    return starts


TIMINGS = {"exact": _exact, "grid": _grid}


def retime(instance: Instance, plan: Plan, timing: str = "exact") -> Plan:
    """Give the routes of a plan new start times, keeping who visits whom and in which order.

    Args:
        instance: The instance that the plan is for.
        plan: The plan, whose own start times are ignored.
        timing: `exact` (the default) for the jointly best starts of each worker's routes, or `grid` for the
            paper's choice among 09:00, 09:10, ... 18:00 (section 4.1).

    Returns:
        A new plan, with its routes listed by worker and day, and without the empty ones.

    Raises:
        InputError: The timing is unknown.
        InfeasiblePlanError: The routes break a hard rule.
    """
    if timing not in TIMINGS:
        raise InputError(unknown("timing", timing, TIMINGS))
    check(instance, plan, starts=False)
    weeks = defaultdict(list)
    for route in sorted(plan.routes, key=lambda route: instance.days.index(route.day)):
        if route.customers:
            weeks[route.worker].append(route)
    routes = []
    for week in (weeks[worker.id] for worker in instance.workers if worker.id in weeks):
        starts = TIMINGS[timing]([_Curve(instance, route) for route in week])
        routes += [r.model_copy(update={"start": start}) for r, start in zip(week, starts, strict=True)]
    return Plan(instance=instance.name, routes=tuple(routes))


def timed_plan(
    instance: Instance, orders: Mapping[tuple[str, str], Sequence[str]], timing: str = "exact"
) -> Plan:
    """Build a plan from the customer ids that each (worker, day) visits in order, and `retime` it."""
    routes = [Route(worker=w, day=day, start=0, customers=tuple(ids)) for (w, day), ids in orders.items()]
    return retime(instance, Plan(routes=tuple(routes)), timing)
