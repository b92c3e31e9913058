"""A plan that a local search edits in place, with its cost kept up to date and a way back.

Each (worker, day) owns a stretch of slots with room for all customers of that day. The arrays `order`,
`visits`, `elapsed`, `pressure` and `saved` share those slots. One more stretch, the last, is for trials.
"""

from typing import NamedTuple

import numpy as np

from srptw.routing.kernels.jit import Array, Row, inlined, inner
from srptw.routing.kernels.problem import NOBODY, InstanceArrays
from srptw.routing.kernels.routes import ROUTE, VISIT, cost_route, cost_worker, stretch

WORKER = np.dtype(
    [
        ("cost", "f8"),  # all five parts
        ("separate", "f8"),  # what the routes would cost without the wage guarantee
        ("shortfall", "f8"),  # before any of it is spent on overtime; negative if well paid
    ]
)
TALLY = np.dtype(
    [
        ("shared", "i8"),  # without those whose usual worker is off
        ("saved_shared", "i8"),
        ("touched", "i8"),
        ("trials", "i8"),  # positions at which an insertion was costed
    ]
)


class Schedule(NamedTuple):
    """The routes of a plan under edit, with each worker's cost and what `undo` needs to restore them."""

    grid: bool
    routes: Array  # [worker, day] of ROUTE
    workers: Array  # of WORKER
    worker_of: Array  # [customer] -> worker, or NOBODY while it is taken out
    tally: Array  # one TALLY
    order: Array
    visits: Array
    elapsed: Array  # minutes from the route's start until it leaves for this position
    pressure: Array  # the least that a minute added before this position costs
    saved: Array  # the order before the current move
    saved_sizes: Array  # [worker, day]; NOBODY unless the current move has touched that route
    touched: Array  # those routes, as (worker, day)
    trial: Array  # one ROUTE
    week: Array  # scratch


def empty_schedule(problem: InstanceArrays, timing: str) -> Schedule:
    """Allocate a schedule in which no customer is visited yet. `timing` is `exact` or `grid`."""
    workers, days, _ = problem.hours.shape
    room = np.bincount(problem.customers["day"], minlength=days) + 1
    routes, trial = np.zeros((workers, days), ROUTE), np.zeros(1, ROUTE)
    routes["first"] = (np.cumsum(np.tile(room, workers)) - np.tile(room, workers)).reshape(workers, days)
    trial["first"] = workers * room.sum()
    slots = workers * room.sum() + room.max()
    return Schedule(
        grid=timing == "grid",
        routes=routes,
        workers=np.zeros(workers, WORKER),
        worker_of=np.full(len(problem.customers), NOBODY, np.int16),
        tally=np.zeros(1, TALLY),
        order=np.zeros(slots, np.int32),
        visits=np.zeros(slots, VISIT),
        elapsed=np.zeros(slots),
        pressure=np.zeros(slots),
        saved=np.zeros(slots, np.int32),
        saved_sizes=np.full((workers, days), NOBODY, np.int32),
        touched=np.zeros((workers * days, 2), np.int32),
        trial=trial,
        week=np.zeros(days, ROUTE),
    )


@inlined
def customers_of(schedule: Schedule, route: Row) -> Array:
    """Return a route's customers in the order of their visits, as a view into the schedule."""
    return schedule.order[route.first : route.first + route.size]


@inner
def total(schedule: Schedule) -> float:
    """Return the schedule's cost over all workers, in won (eq. 1)."""
    cost = 0.0
    for worker in schedule.workers:
        cost += worker.cost
    return cost


@inner
def position_of(schedule: Schedule, route: Row, customer: int) -> int:
    """Return a customer's position, from 0, in a route that must hold that customer."""
    position = 0
    while schedule.order[route.first + position] != customer:
        position += 1
    return position


@inner
def is_shared(problem: InstanceArrays, customer: int, worker: int) -> bool:
    """Tell whether this worker's visit would take the customer from a usual worker who is on duty."""
    return bool(problem.usual[customer] != worker and problem.usual[customer] != NOBODY)


@inner
def touch(schedule: Schedule, worker: int, day: int) -> None:
    """Save a route for `undo`, unless this move already has. Call it before each change to a route."""
    if schedule.saved_sizes[worker, day] == NOBODY:
        route, tally = schedule.routes[worker, day], schedule.tally[0]
        for slot in range(route.first, route.first + route.size):
            schedule.saved[slot] = schedule.order[slot]
        schedule.saved_sizes[worker, day] = route.size
        schedule.touched[tally.touched, 0], schedule.touched[tally.touched, 1] = worker, day
        tally.touched += 1


@inner
def keep(schedule: Schedule) -> None:
    """Accept the changes of the current move, so that `undo` no longer takes them back."""
    tally = schedule.tally[0]
    for index in range(tally.touched):
        schedule.saved_sizes[schedule.touched[index, 0], schedule.touched[index, 1]] = NOBODY
    tally.touched, tally.saved_shared = 0, tally.shared


@inner
def undo(problem: InstanceArrays, schedule: Schedule) -> None:
    """Restore every route that was touched since the last `keep`, with its cost."""
    tally = schedule.tally[0]
    for index in range(tally.touched):
        worker, day = schedule.touched[index, 0], schedule.touched[index, 1]
        route = schedule.routes[worker, day]
        route.size = schedule.saved_sizes[worker, day]
        for slot in range(route.first, route.first + route.size):
            schedule.order[slot] = schedule.saved[slot]
            schedule.worker_of[schedule.saved[slot]] = worker
        refresh(problem, schedule, worker, day)
    tally.shared = tally.saved_shared
    keep(schedule)


@inner
def insert(problem: InstanceArrays, schedule: Schedule, customer: int, worker: int, position: int) -> None:
    """Put a customer at `position` in the worker's route of that customer's day, and update the costs."""
    day = problem.customers[customer].day
    touch(schedule, worker, day)
    route = schedule.routes[worker, day]
    for slot in range(route.first + route.size, route.first + position, -1):
        schedule.order[slot] = schedule.order[slot - 1]
    schedule.order[route.first + position], schedule.worker_of[customer] = customer, worker
    route.size += 1
    schedule.tally[0].shared += is_shared(problem, customer, worker)
    refresh(problem, schedule, worker, day)


@inner
def load(problem: InstanceArrays, schedule: Schedule, workers: Array, sequence: Array) -> None:
    """Hold just the customers of `sequence`, in that order, each with `workers[customer]`.

    Only routes that change are costed again. No move may be open, as this writes where `touch` saves.
    """
    sizes, tally = schedule.saved_sizes, schedule.tally[0]
    sizes[:], schedule.worker_of[:], tally.shared = 0, NOBODY, 0
    for customer in sequence:
        worker, day = workers[customer], problem.customers[customer].day
        schedule.saved[schedule.routes[worker, day].first + sizes[worker, day]] = customer
        sizes[worker, day] += 1
        schedule.worker_of[customer] = worker
        tally.shared += is_shared(problem, customer, worker)
    for worker in range(len(sizes)):
        for day in range(sizes.shape[1]):
            route = schedule.routes[worker, day]
            changed, route.size = route.size != sizes[worker, day], sizes[worker, day]
            for slot in range(route.first, route.first + route.size):
                changed |= schedule.order[slot] != schedule.saved[slot]
                schedule.order[slot] = schedule.saved[slot]
            if changed:
                refresh(problem, schedule, worker, day)
    sizes[:] = NOBODY


@inner
def refresh(problem: InstanceArrays, schedule: Schedule, worker: int, day: int) -> None:
    """Time and cost a route and its worker again. Call it after each change to the route's order."""
    route, account = schedule.routes[worker, day], schedule.workers[worker]
    cost_route(problem, worker, customers_of(schedule, route), route, schedule.visits, schedule.grid)
    _note_positions(problem, schedule, route)
    account.separate = account.shortfall = 0.0
    for other in schedule.routes[worker]:
        account.separate += other.travel + other.window + other.overtime
        account.shortfall += other.underpaid - other.overtime
    account.cost = cost_with(problem, schedule, worker, day, route)


@inner
def cost_with(problem: InstanceArrays, schedule: Schedule, worker: int, day: int, new: Row) -> float:
    """Return the worker's whole cost in won if `new` were their route of that day."""
    old, account = schedule.routes[worker, day], schedule.workers[worker]
    if account.shortfall + (new.underpaid - new.overtime) - (old.underpaid - old.overtime) <= 0:
        change = (new.travel + new.window + new.overtime) - (old.travel + old.window + old.overtime)
        return float(account.separate + change)
    for other in range(len(schedule.week)):
        schedule.week[other] = schedule.routes[worker, other]
    schedule.week[day] = new
    return cost_worker(schedule.week, schedule.visits, problem.overtime_rate, schedule.grid)


@inner
def _note_positions(problem: InstanceArrays, schedule: Schedule, route: Row) -> None:
    """Fill `elapsed` and `pressure` for each position of a route.

    A minute added inside a route makes all before it earlier or all after it later, whichever is cheaper. The
    costs are convex, so their slopes at the present start bound that from below.
    """
    visits, start = stretch(route, schedule.visits), route.start
    earlier = problem.overtime_rate * (start <= route.earliest)
    later = problem.overtime_rate * (start >= route.latest)
    for visit in visits:
        later += visit.late_rate * (start >= visit.latest) - visit.early_rate * (start < visit.earliest)
    schedule.elapsed[route.first] = 0.0
    schedule.pressure[route.first] = min(earlier, later) if route.size else 0.0
    for position in range(route.size):
        visit, slot = visits[position], route.first + position
        earlier += visit.early_rate * (start <= visit.earliest) - visit.late_rate * (start > visit.latest)
        later -= visit.late_rate * (start >= visit.latest) - visit.early_rate * (start < visit.earliest)
        schedule.elapsed[slot + 1] = problem.customers[schedule.order[slot]].closes - visit.latest
        schedule.pressure[slot + 1] = min(earlier, later)
