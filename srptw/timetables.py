"""A plan as its workers read it: where to be when, and what they earn."""

from typing import TYPE_CHECKING

from srptw.cost import check, drive
from srptw.instance import Instance
from srptw.plan import Plan

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = (
    *("worker", "day", "event", "customer", "start", "end", "window"),
    *("minutes", "minutes_early", "minutes_late"),
    *("fees", "overtime_pay", "shortfall", "pay"),
)


def _time(minutes: float) -> str:
    hours, seconds = divmod(round(60 * minutes), 3600)
    return f"{hours:02}:{seconds // 60:02}" + (f":{seconds % 60:02}" if seconds % 60 else "")


def timetable(instance: Instance, plan: Plan) -> "pd.DataFrame":
    """For each worker a `route` row a day, followed by its `visit` rows, and at last their `total`."""
    import pandas as pd

    check(instance, plan)
    rates, rows = instance.rates, []
    for worker in instance.workers:
        own = [route for route in plan.routes if route.worker == worker.id and route.customers]
        total = dict.fromkeys(("minutes", "fees", "overtime_pay"), 0.0)
        for route in sorted(own, key=lambda route: instance.days.index(route.day)):
            (arrivals, _, minutes), (begin, end) = drive(instance, route), worker.hours[route.day]
            outside = max(0, begin - route.start) + max(0, route.start + minutes - end)
            sums = {
                "minutes": minutes,
                "fees": sum(c.fee for c, _ in arrivals),
                "overtime_pay": rates.overtime * outside,
            }
            total = {name: amount + sums[name] for name, amount in total.items()}
            rows.append(_event("route", worker.id, route.day, route.start, minutes, (begin, end)) | sums)
            for c, offset in arrivals:
                start = route.start + offset
                early, late = max(0, c.window[0] - start), max(0, start + c.service - c.window[1])
                visit = {"customer": c.id, "minutes_early": early, "minutes_late": late, "fees": c.fee}
                rows.append(_event("visit", worker.id, route.day, start, c.service, c.window) | visit)
        earned = total["fees"] + total["overtime_pay"]
        shortfall = max(0.0, rates.wage * total["minutes"] - earned)
        rows.append(
            {
                "worker": worker.id,
                "event": "total",
                **total,
                "shortfall": shortfall,
                "pay": earned + shortfall,
            }
        )
    return pd.DataFrame(rows, columns=list(COLUMNS)).round(6)


def _event(
    event: str, worker: str, day: str, start: float, minutes: float, span: tuple[float, float]
) -> dict[str, object]:
    times = {"start": _time(start), "end": _time(start + minutes), "window": " to ".join(map(_time, span))}
    return {"worker": worker, "day": day, "event": event, "minutes": minutes, **times}
