"""The scorer: checks a plan against the hard rules and costs it.

Every number that this project reports comes from here. It shares no code with the compiled kernels.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import NamedTuple

from srptw.errors import InfeasiblePlanError
from srptw.routing.instance import DEPOT, Customer, Instance
from srptw.routing.plan import Plan, Route

PARTS = ("travel", "early", "late", "overtime", "shortfall")
PROOF_TOLERANCE = 0.01  # won between a plan and a bound, within which the plan is optimal


@dataclass(frozen=True)
class Cost:
    """The cost of a plan in the five parts of eq. 1, with the number of customers that it shares.

    Attributes:
        travel: The cost of all minutes driven, depot legs included, in won (eq. 26).
        early: The cost of services that start before their window opens, in won (eq. 13, 29).
        late: The cost of services that end after their window closes, in won (eq. 12, 29).
        overtime: The pay for minutes outside the workers' desired hours, in won (eq. 18, 19, 27).
        shortfall: The top-ups that bring each worker's pay over all days to the minimum wage, in won (eq.
            28).
        shared: How many customers are visited by someone other than their usual worker.
    """

    travel: float
    early: float
    late: float
    overtime: float
    shortfall: float
    shared: int

    @property
    def total(self) -> float:
        """The sum of the five parts in won (eq. 1), rounded to eight decimals."""
        return round(self.travel + self.early + self.late + self.overtime + self.shortfall, 8)

    def as_dict(self) -> dict[str, float]:
        """Return `total`, the five parts and `shared`, each under its name."""
        return {"total": self.total, **asdict(self)}


class Drive(NamedTuple):
    """A route's course in minutes after its start. Nobody waits (eq. 14, 15), so the order fixes it.

    Attributes:
        arrivals: Each customer, with the minutes from the route's start to the arrival there.
        driven: The minutes of driving, depot legs included.
        minutes: The minutes from leaving the depot to returning.
    """

    arrivals: list[tuple[Customer, float]]
    driven: float
    minutes: float


def drive(instance: Instance, route: Route) -> Drive:
    """Follow a route from the depot and back, and return its times relative to its start."""
    places = [instance.place_of[id] for id in route.customers]
    legs = instance.legs([DEPOT, *places], [*places, DEPOT]).tolist()
    arrivals, now = [], 0.0
    for place, leg in zip(places, legs, strict=False):
        customer = instance.customers[place - 1]
        arrivals.append((customer, now + leg))
        now += leg + customer.service
    return Drive(arrivals, sum(legs), now + legs[-1])


class Visit(NamedTuple):
    """A customer's service: when it starts, and the minutes by which it misses its window (eq. 12, 13)."""

    customer: Customer
    start: float
    early: float
    late: float


class RouteAccount(NamedTuple):
    """A route as it is timed: minutes `driven` and out in all, and what it earns its worker in won."""

    route: Route
    visits: list[Visit]
    driven: float
    minutes: float
    fees: float
    overtime_pay: float


def account(instance: Instance, route: Route) -> RouteAccount:
    """Work out a route's times and pay. The cost of a plan and its timetable both rest on this."""
    arrivals, driven, minutes = drive(instance, route)
    visits = []
    for customer, offset in arrivals:
        start, (opens, closes) = route.start + offset, customer.window
        visits.append(
            Visit(customer, start, max(0, opens - start), max(0, start + customer.service - closes))
        )
    begin, end = instance.hours[route.worker, route.day]
    outside = max(0, begin - route.start) + max(0, route.start + minutes - end)  # eq. 18, 19
    fees = sum(customer.fee for customer, _ in arrivals)
    return RouteAccount(route, visits, driven, minutes, fees, instance.rates.overtime * outside)  # eq. 27


def shortfall_of(instance: Instance, week: Iterable[RouteAccount]) -> float:
    """Return the top-up that brings one worker's pay for these routes to the minimum wage (eq. 28)."""
    return max(0.0, sum(instance.rates.wage * day.minutes - day.fees - day.overtime_pay for day in week))


def score(instance: Instance, plan: Plan) -> Cost:
    """Check a plan against the hard rules, and return its cost at the start times that it has.

    Args:
        instance: The instance that the plan is for.
        plan: The plan to cost. To cost its routes at their best start times, `retime` it first.

    Raises:
        InfeasiblePlanError: The plan breaks hard rules, each of which is listed, or names a worker, day or
            customer that the instance lacks.
    """
    check(instance, plan)
    travel = early = late = overtime = 0.0
    weeks: defaultdict[str, list[RouteAccount]] = defaultdict(list)
    for route in _driven(plan):
        weeks[route.worker].append(day := account(instance, route))
        travel += instance.rates.travel * day.driven  # eq. 26
        overtime += day.overtime_pay
        for visit in day.visits:
            early_rate, late_rate = instance.window_rates(visit.customer)
            early += early_rate * visit.early  # eq. 29
            late += late_rate * visit.late
    shortfall = sum(shortfall_of(instance, week) for week in weeks.values())

    # Rounding far below a won clears the dust of fractional starts, so that equal costs compare equal.
    travel, early, late, overtime, shortfall = (
        round(p, 8) for p in (travel, early, late, overtime, shortfall)
    )
    return Cost(travel, early, late, overtime, shortfall, _shared(instance, plan))


def is_proved(total: float, bound: float | None) -> bool:
    """Tell whether a lower bound shows a plan of this cost to be optimal."""
    return bound is not None and total - bound <= PROOF_TOLERANCE


def check(instance: Instance, plan: Plan, *, starts: bool = True) -> None:
    """Raise an `InfeasiblePlanError` unless the plan keeps every hard rule.

    If `starts` is false, start times are not checked, so a route may start before 0.
    """
    faults = list(_unknown_names(instance, plan)) or list(_broken_rules(instance, plan))
    if starts:
        faults += [f"{_title(r)} starts at {r.start:g}, before 0" for r in _driven(plan) if r.start < 0]
    if faults:
        raise InfeasiblePlanError(*faults)


def _driven(plan: Plan) -> list[Route]:
    return [route for route in plan.routes if route.customers]


def _title(route: Route) -> str:
    return f"the route of {route.worker} on day {route.day}"


def _shared(instance: Instance, plan: Plan) -> int:
    return sum(instance.customer(id).worker != r.worker for r in plan.routes for id in r.customers)


def _unknown_names(instance: Instance, plan: Plan) -> Iterator[str]:
    workers = {worker.id for worker in instance.workers}
    for route in plan.routes:
        if route.worker not in workers:
            yield f"{_title(route)}: the instance has no worker {route.worker!r}"
        if route.day not in instance.days:
            yield f"{_title(route)}: the instance has no day {route.day!r}"
        for id in route.customers:
            if id not in instance.place_of:
                yield f"{_title(route)}: the instance has no customer {id!r}"


def _broken_rules(instance: Instance, plan: Plan) -> Iterator[str]:
    routes = _driven(plan)
    for (worker, day), count in Counter((route.worker, route.day) for route in routes).items():
        if count > 1:
            yield f"{worker} has {count} routes on day {day}; a worker drives at most one a day"
        if (worker, day) not in instance.hours:
            yield f"{worker} has a route on day {day}, a day off"

    visits = Counter(id for route in routes for id in route.customers)
    for id in instance.place_of:
        if visits[id] != 1:
            often = f"visited {visits[id]} times" if visits[id] else "not visited"
            yield f"{id} is {often}; every customer is visited exactly once"

    for route in routes:
        for customer in map(instance.customer, route.customers):
            if customer.day != route.day:
                yield f"{customer.id} is visited on day {route.day}, but its day is {customer.day}"
            if not customer.shareable and customer.worker != route.worker:
                yield f"{customer.id} is not shareable, but {route.worker} visits for {customer.worker}"

    if (shared := _shared(instance, plan)) > instance.most_shared:
        yield f"{shared} customers are shared, but the share limit allows {instance.most_shared}"
