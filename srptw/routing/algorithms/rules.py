"""The dispatch rules that stand for today's practice (section 5)."""

from collections import Counter, defaultdict
from collections.abc import Callable

from srptw.algorithm import Algorithm, Search
from srptw.routing.algorithms.contract import TIMING, Found, usual_effort
from srptw.routing.cost import score
from srptw.routing.instance import Customer, Instance
from srptw.routing.plan import Plan
from srptw.routing.timing import timed_plan


def usual_assignment(instance: Instance) -> list[str]:
    """Return the id of a worker for each customer, sharing as few as possible.

    It is the usual worker or, if they are off, the colleague with the fewest visits that day.
    """
    visits = Counter((customer.worker, customer.day) for customer in instance.customers)
    workers = []
    for customer in instance.customers:
        worker, day = customer.worker, customer.day
        if (worker, day) not in instance.hours:
            load = {colleague: visits[colleague, day] for colleague in instance.on_duty(day)}
            worker = min(load, key=load.__getitem__)
            visits[worker, day] += 1
        workers.append(worker)
    return workers


def pinned_workers(instance: Instance, sharing: bool) -> list[int]:
    """Return for each customer the position of the only worker who may visit, or -1 if anyone may."""
    position = {worker.id: index for index, worker in enumerate(instance.workers)}
    pairs = zip(instance.customers, usual_assignment(instance), strict=True)
    return [-1 if sharing and customer.shareable else position[worker] for customer, worker in pairs]


def dispatch(instance: Instance, priority: Callable[[Customer], float], timing: str = "exact") -> Plan:
    """Return the plan in which everyone visits their own customers by rising `priority`.

    Ties keep the file's order. The customers of a worker who is off are assigned by `usual_assignment`.
    """
    assigned = zip(instance.customers, usual_assignment(instance), strict=True)
    orders = defaultdict(list)
    for customer, worker in sorted(assigned, key=lambda pair: priority(pair[0])):
        orders[worker, customer.day].append(customer.id)
    return timed_plan(instance, orders, timing)


def due_date(customer: Customer) -> float:
    """Return the end of a customer's window in minutes after midnight, the priority of the EDD rule."""
    return customer.window[1]


def _rule(name: str, summary: str, priority: Callable[[Customer], float]) -> Algorithm:
    def search(run: Search[Instance]) -> Found:
        plan = dispatch(run.instance, priority, run.params["timing"])
        run.report(1, score(run.instance, plan).total)
        return Found(plan)

    return Algorithm(name, summary, search, (TIMING,), seeded=False, limits=(), effort=usual_effort)


FCFS = _rule("fcfs", "First come, first served: by window start", lambda customer: customer.window[0])
SPT = _rule("spt", "Shortest processing time: by service time", lambda customer: customer.service)
EDD = _rule("edd", "Earliest due date: by window end", due_date)
