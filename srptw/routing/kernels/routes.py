"""The cost of routes and of a worker's whole horizon, with `exact` or `grid` start times.

A route is a ROUTE record and a stretch of VISIT records. Nobody waits, so each visit comes down to two
starts of the route: before `earliest` it is early, and after `latest` it is late. The desired hours give
the route two such starts of its own. All costs are therefore convex and piecewise linear in the start.
"""

import numpy as np

from srptw.routing.kernels.jit import Array, Row, inlined, inner
from srptw.routing.kernels.problem import InstanceArrays
from srptw.routing.timing import GRID_FIRST, GRID_SIZE, GRID_STEP, TIE

VISIT = np.dtype([("earliest", "f8"), ("latest", "f8"), ("early_rate", "f8"), ("late_rate", "f8")])
ROUTE = np.dtype(
    [
        ("first", "i4"),  # its stretch of visits
        ("size", "i4"),
        ("earliest", "f8"),
        ("latest", "f8"),
        ("start", "f8"),
        ("travel", "f8"),  # this and the rest in won
        ("window", "f8"),
        ("overtime", "f8"),
        ("underpaid", "f8"),  # wage x minutes out - fees
    ]
)


@inner
def cost_route(
    problem: InstanceArrays, worker: int, order: Array, route: Row, visits: Array, grid: bool
) -> None:
    """Fill `route`, and `visits` from `route.first` on, at the start that is best for this route alone.

    `order` lists the customers, all of one day. If `grid` is true, the start lies on the paper's grid.
    """
    route.size = len(order)
    if len(order) == 0:
        route.earliest = route.latest = route.start = 0.0
        route.travel = route.window = route.overtime = route.underpaid = 0.0
        return
    own = stretch(route, visits)
    day, row = problem.customers[order[0]].day, problem.customers[order[0]].depot_row
    driven = now = fees = 0.0
    for position in range(len(order)):
        customer, visit = problem.customers[order[position]], own[position]
        leg = problem.travel[row + customer.column]
        visit.earliest = customer.opens - (now + leg)
        now += leg + customer.service
        visit.latest = customer.closes - now
        visit.early_rate, visit.late_rate = customer.early_rate, customer.late_rate
        driven += leg
        fees += customer.fee
        row = customer.row
    minutes = now + problem.travel[row]
    route.travel = problem.travel_rate * (driven + problem.travel[row])
    route.underpaid = problem.wage * minutes - fees
    route.earliest, route.latest = problem.hours[worker, day, 0], problem.hours[worker, day, 1] - minutes

    rate = problem.overtime_rate
    set_start(route, own, rate, grid_start(route, own, rate, 0.0) if grid else exact_start(route, own, rate))


@inner
def cost_worker(week: Array, visits: Array, overtime_rate: float, grid: bool) -> float:
    """Return all five parts of one worker's cost as one sum, in won.

    `week` is a copy of their routes in day order, as it may be changed.
    """
    cost = shortfall = 0.0  # eq. 28
    for route in week:
        cost += route.travel + route.window + route.overtime
        shortfall += route.underpaid - route.overtime
    if shortfall <= 0:
        return cost
    if grid:
        return cost + shortfall - absorb_on_grid(week, visits, overtime_rate, shortfall)
    return cost + shortfall - absorb_exactly(week, visits, overtime_rate, shortfall)


@inlined
def stretch(route: Row, visits: Array) -> Array:
    """Return the slice of `visits` that belongs to a route."""
    return visits[route.first : route.first + route.size]


@inner
def window_cost(visits: Array, start: float) -> float:
    """Return the cost of a route's early and late minutes if it leaves at `start`, in won (eq. 29)."""
    cost = 0.0
    for visit in visits:
        early, late = max(0.0, visit.earliest - start), max(0.0, start - visit.latest)
        cost += visit.early_rate * early + visit.late_rate * late
    return cost


@inner
def overtime_pay(route: Row, rate: float, start: float) -> float:
    """Return the pay for a route's minutes outside the desired hours if it leaves at `start` (eq. 27)."""
    return rate * (max(0.0, route.earliest - start) + max(0.0, start - route.latest))


@inner
def set_start(route: Row, visits: Array, rate: float, start: float) -> None:
    """Move a route to `start`, and update its window cost and its overtime pay at `rate`."""
    route.start = start
    route.window = window_cost(visits, start)
    route.overtime = overtime_pay(route, rate, start)


@inner
def grid_start(route: Row, visits: Array, rate: float, paid_anyway: float) -> float:
    """Return the earliest start of least cost on the grid, if overtime pay up to `paid_anyway` is free."""
    low, high = 0, GRID_SIZE - 1
    while low < high:
        middle = (low + high) // 2
        start = GRID_FIRST + GRID_STEP * middle
        change = max(overtime_pay(route, rate, start + GRID_STEP), paid_anyway)
        change -= max(overtime_pay(route, rate, start), paid_anyway)
        for visit in visits:
            less_early = min(max(visit.earliest - start, 0.0), GRID_STEP)
            more_late = min(max(start + GRID_STEP - visit.latest, 0.0), GRID_STEP)
            change += visit.late_rate * more_late - visit.early_rate * less_early
        low, high = (low, middle) if change >= -TIE else (middle + 1, high)
    return GRID_FIRST + GRID_STEP * low


@inner
def absorb_on_grid(week: Array, visits: Array, rate: float, shortfall: float) -> float:
    """Return the won saved by moving each route in turn, as overtime that replaces shortfall is free."""
    saved = 0.0
    for route in week:
        if shortfall > 0 and route.window > 0:
            own, paid_anyway = stretch(route, visits), shortfall + route.overtime
            start = grid_start(route, own, rate, paid_anyway)
            overtime = overtime_pay(route, rate, start)
            gain = route.window - window_cost(own, start) - max(0.0, overtime - paid_anyway)
            if gain > TIE:
                saved += gain
                shortfall = paid_anyway - overtime
    return saved


@inner
def piece(visits: Array, start: float, left: float, right: float) -> tuple[float, float, float]:
    """Return the window cost's slope just after `start`, and the part of `[left, right]` where it holds."""
    slope = 0.0
    for visit in visits:
        early, late = start < visit.earliest, start >= visit.latest
        slope += visit.late_rate * late - visit.early_rate * early
        left = max(left, max(-np.inf if early else visit.earliest, visit.latest if late else -np.inf))
        right = min(right, min(visit.earliest if early else np.inf, np.inf if late else visit.latest))
    return slope, left, right


@inner
def exact_start(route: Row, visits: Array, rate: float) -> float:
    """Return a start of least window cost plus overtime pay, by bisection that snaps to breakpoints."""
    low, high = route.latest, route.earliest  # nothing is late before `low`, or early after `high`
    for visit in visits:
        low, high = min(low, visit.latest), max(high, visit.earliest)
    low, high = max(low, 0.0), max(high, 0.0)
    while low < high:
        middle = (low + high) / 2
        middle = middle if middle < high else low
        slope, left, right = piece(visits, middle, low, high)
        for bend in (route.earliest, route.latest):
            left, right = (left, min(right, bend)) if middle < bend else (max(left, bend), right)
        slope += rate * (middle >= route.latest) - rate * (middle < route.earliest)
        low, high = (low, left) if slope >= 0 else (right, high)
    return high


@inner
def best_shift(route: Row, visits: Array) -> tuple[float, float]:
    """Return the window cost that shifting a route by a minute saves, and the start up to which it does."""
    slope, _, right = piece(visits, route.start, 0.0, np.inf)
    if slope < 0:
        return -slope, right
    if route.start == 0:
        return 0.0, 0.0
    slope, left, _ = piece(visits, np.nextafter(route.start, 0.0), 0.0, np.inf)
    return slope, left


@inner
def absorb_exactly(week: Array, visits: Array, rate: float, shortfall: float) -> float:
    """Return the won saved by spending the shortfall on overtime, where it buys the most punctuality.

    Each route stands at its own optimum, so every shift toward its windows adds overtime minute for minute.
    """
    saved, free_minutes = 0.0, shortfall / rate if rate > 0 else 0.0
    while free_minutes > 0:
        best, best_gain, best_target = -1, TIE, 0.0
        for day in range(len(week)):
            if week[day].window > 0:
                gain, target = best_shift(week[day], stretch(week[day], visits))
                if gain > best_gain:
                    best, best_gain, best_target = day, gain, target
                elif gain <= TIE:
                    week[day].window = 0.0  # nothing more to gain here
        if best < 0:
            break
        minutes = min(abs(best_target - week[best].start), free_minutes)
        saved += best_gain * minutes
        free_minutes -= minutes
        week[best].start = best_target
    return saved
