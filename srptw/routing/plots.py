"""The picture of a plan: a route map and a Gantt chart for each day."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MultipleLocator

from srptw.errors import InputError
from srptw.routing.cost import account, score
from srptw.routing.instance import Instance
from srptw.routing.plan import Plan, Route
from srptw.style import COLOURS, DASHES, shortened, styled

DAYS_PICTURED = 14
MOST_NAMED = 16  # customers in a day's picture


def plot_plan(instance: Instance, plan: Plan, *, most_days: int = DAYS_PICTURED) -> Figure:
    """Draw a plan in the manner of the paper's Figure 1.

    Each day with visits gets a row: a map of the routes, if all places have positions, and a Gantt chart.

    Args:
        instance: The instance that the plan is for.
        plan: The plan to draw, at the start times that it has.
        most_days: The most days to draw, 1 or more; later ones are left out. The default is 14.

    Returns:
        A Matplotlib figure, which is neither shown nor saved.

    Raises:
        InputError: `most_days` is below 1.
        InfeasiblePlanError: The plan breaks a hard rule.
    """
    if most_days < 1:
        raise InputError(f"most_days: should be 1 or more, but is {most_days}")
    total = score(instance, plan).total
    driven = {day: [r for r in plan.routes if r.day == day and r.customers] for day in instance.days}
    days = [day for day in instance.days if driven[day]]
    mapped = instance.depot is not None and all(place.axes for place in (instance.depot, *instance.customers))
    height = min(max(2.6, 0.42 * len(instance.workers) + 0.8), 20)
    with styled():
        figure = Figure(figsize=(10, 0.7 + height * len(days[:most_days])))
        rows = figure.subplots(
            len(days[:most_days]), 1 + mapped, squeeze=False, width_ratios=[1, 2.4][not mapped :]
        )
        for day, axes in zip(days, rows, strict=False):
            named = sum(len(route.customers) for route in driven[day]) <= MOST_NAMED
            if mapped:
                _map(axes[0], instance, driven[day], named)
            _gantt(axes[-1], instance, day, driven[day], named)
        part = f" (the first {most_days} of {len(days)} days)" if len(days) > most_days else ""
        figure.suptitle(f"{shortened(instance.name)}: a total cost of {total:,.0f}{part}")
        key = {
            "desired hours": Patch(color="0.9"),
            "visit": Patch(color="0.4"),
            "visit outside its window": Patch(facecolor="0.4", edgecolor="white", hatch="////"),
            "window": Line2D([], [], color="0.4", lw=0.8, marker="|"),
        }
        figure.legend(key.values(), key.keys(), loc="outside lower center", ncols=len(key))
    return figure


def _look(instance: Instance, worker: str) -> tuple[str, str]:
    index = [w.id for w in instance.workers].index(worker)
    return COLOURS[index % len(COLOURS)], DASHES[index // len(COLOURS) % len(DASHES)]


def _map(axes: Axes, instance: Instance, routes: list[Route], named: bool) -> None:
    def position(place: Any) -> tuple[float, float]:
        return (place.x, place.y) if place.lat is None else (place.lon, place.lat)

    depot = position(instance.depot)
    for route in routes:
        colour, dash = _look(instance, route.worker)
        stops = [position(instance.customer(id)) for id in route.customers]
        axes.plot(*zip(depot, *stops, depot, strict=True), color=colour, ls=dash, lw=1, marker="o", ms=3)
    axes.plot(*depot, "ks", ms=6)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.12)
    axes.set_xlabel("km" if instance.customers[0].lat is None else "longitude")
    width, height = (max(span, 1e-9) for span in axes.dataLim.size)
    taken: list[tuple[float, float]] = []
    for id in (id for route in routes for id in route.customers if named):
        x, y = position(instance.customer(id))
        if all(
            abs(x - u) > 0.14 * max(width, height) or abs(y - v) > 0.07 * max(width, height) for u, v in taken
        ):
            axes.annotate(shortened(id, 8), (x, y), xytext=(3, 3), textcoords="offset points", fontsize=7)
            taken.append((x, y))


def _gantt(axes: Axes, instance: Instance, day: str, routes: list[Route], named: bool) -> None:
    roster = instance.on_duty(day)
    for lane, worker in enumerate(roster):
        begin, end = instance.hours[worker, day]
        axes.barh(lane, end - begin, 0.9, begin, color="0.9")
    for route in routes:
        lane, (colour, dash) = roster.index(route.worker), _look(instance, route.worker)
        driven = account(instance, route)
        axes.plot(
            [route.start, route.start + driven.minutes],
            [lane + 0.2] * 2,
            color=colour,
            ls=dash,
            lw=1,
            zorder=1,
        )
        for position, (customer, start, early, late) in enumerate(driven.visits):
            opens, closes = customer.window
            missed = max(early, late) > 1e-6
            look: Any = {
                "facecolor": colour,
                "edgecolor": "white",
                "hatch": "////" if missed else "",
                "zorder": 2,
            }
            axes.barh(lane + 0.2, customer.service, 0.2 if named else 0.36, start, lw=0, **look)
            level = lane - 0.05 - 0.09 * (position % 5)
            axes.plot([opens, closes], [level] * 2, color=colour, lw=0.8, marker="|", ms=3)
            middle = start + customer.service / 2
            axes.plot(
                [middle, min(max(middle, opens), closes)], [lane + 0.2, level], color=colour, lw=0.4, zorder=1
            )
            if named and customer.service >= 5 * len(customer.id):
                axes.text(middle, lane + 0.32, customer.id, ha="center", va="top", fontsize=7)
    axes.use_sticky_edges = False
    axes.set_yticks(range(len(roster)), [shortened(worker, 16) for worker in roster])
    axes.set_ylim(len(roster) - 0.45, -0.55)
    axes.xaxis.set_major_locator(MultipleLocator(60 * max(1, math.ceil(axes.dataLim.width / 660))))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda time, _: f"{time // 60:02.0f}:{time % 60:02.0f}"))
    axes.set_title(f"Day {shortened(day)}", loc="left")
