"""A plan as its workers read it: where to be when, and what they earn."""

import math
from typing import TYPE_CHECKING

from srptw.routing.cost import account, check, shortfall_of
from srptw.routing.instance import Instance
from srptw.routing.plan import Plan, Route

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = (
    *("worker", "day", "event", "customer", "start", "end", "window"),
    *("minutes", "minutes_early", "minutes_late"),
    *("fees", "overtime_pay", "shortfall", "pay"),
    "in_place_of",
)


def _time(minutes: float) -> str:
    hours, seconds = divmod(round(60 * minutes), 3600)
    return f"{hours:02}:{seconds // 60:02}" + (f":{seconds % 60:02}" if seconds % 60 else "")


def timetable(instance: Instance, plan: Plan) -> "pd.DataFrame":
    """Return a plan as a table of where each worker is when, and what they earn.

    Args:
        instance: The instance that the plan is for.
        plan: The plan to list, at the start times that it has.

    Returns:
        A data frame that has, for each worker, a `route` row for each day driven, followed by its `visit`
        rows, and at last a `total` row; `event` says which a row is. `worker`, `day` and `customer` are ids.
        `start`, `end` and `window` are clock times as text, and a route's window is the desired hours.
        `minutes`, `minutes_early` and `minutes_late` are durations. `fees`, `overtime_pay`, `shortfall` and
        `pay` are won. `in_place_of` is the usual worker of a customer whom a colleague visits. A cell that
        does not apply to its row is NaN.

    Raises:
        InfeasiblePlanError: The plan breaks a hard rule.
    """
    import pandas as pd

    check(instance, plan)
    rows = []
    for worker in instance.workers:
        own = [route for route in plan.routes if route.worker == worker.id and route.customers]
        week = [account(instance, route) for route in sorted(own, key=lambda r: instance.days.index(r.day))]
        for day in week:
            route, earned = day.route, {"fees": day.fees, "overtime_pay": day.overtime_pay}
            rows.append(_event("route", route, route.start, day.minutes, worker.hours[route.day]) | earned)
            for customer, start, early, late in day.visits:
                visit = {
                    "customer": customer.id,
                    "minutes_early": early,
                    "minutes_late": late,
                    "fees": customer.fee,
                    "in_place_of": math.nan if customer.worker == worker.id else customer.worker,
                }
                rows.append(_event("visit", route, start, customer.service, customer.window) | visit)
        sums = {
            name: sum((getattr(day, name) for day in week), 0.0)
            for name in ("minutes", "fees", "overtime_pay")
        }
        shortfall = shortfall_of(instance, week)
        pay = sums["fees"] + sums["overtime_pay"] + shortfall
        rows.append({"worker": worker.id, "event": "total", **sums, "shortfall": shortfall, "pay": pay})
    return pd.DataFrame(rows, columns=list(COLUMNS)).round(6)


def _event(
    event: str, route: Route, start: float, minutes: float, span: tuple[float, float]
) -> dict[str, object]:
    times = {"start": _time(start), "end": _time(start + minutes), "window": " to ".join(map(_time, span))}
    return {"worker": route.worker, "day": route.day, "event": event, "minutes": minutes, **times}
