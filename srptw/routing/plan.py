"""A plan: who visits whom, in which order, and when they set out."""

from pydantic import ConfigDict

from srptw.schema import Name, Record, Time


class Route(Record):
    """One worker's trip on one day, from the depot and back.

    Nobody waits (eq. 14, 15), so the start and the order fix every time of the route.

    Attributes:
        worker: The worker's id.
        day: One of the instance's days.
        start: When the worker leaves the depot, in minutes after midnight; it may be given as "HH:MM". A
            feasible plan has no start before 0.
        customers: The ids of the customers, in the order of their visits.
    """

    model_config = ConfigDict(extra="ignore")  # a written plan may carry times and costs

    worker: Name
    day: Name
    start: Time
    customers: tuple[Name, ...]


class Plan(Record):
    """A set of routes for an instance, which `score` checks and costs.

    Attributes:
        instance: The instance's name, which is kept for the reader only. It is empty by default.
        routes: At most one route for each worker and day. An idle worker needs none.
    """

    model_config = ConfigDict(extra="ignore")

    instance: str = ""
    routes: tuple[Route, ...]
