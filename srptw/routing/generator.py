"""Random instances by the paper's recipe (section 5.1), and its two suites.

Only `Random.random()` and basic arithmetic are used. Python promises that stream for every version,
so a seed gives the same instance on every machine.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import product
from random import Random
from typing import Annotated, TypeVar

from pydantic import Field

from srptw.errors import InputError, unknown
from srptw.routing.instance import MOST_CUSTOMERS, MOST_DAYS, MOST_WORKERS, Instance
from srptw.schema import Count, Record, Seed

T = TypeVar("T")

CITY_KM = (10.0, 16.0)
NEIGHBOURHOODS, SPREAD_KM, MARGIN_KM = 8, 0.8, 1.0
SPEED_KMH = 24
SHAREABLE = 0.6
WINDOWS_FROM, WINDOWS_UNTIL = 570, 1050  # 09:30, 17:30
HOURS_FROM, HOURS_UNTIL = 540, 1080  # 09:00, 18:00

SUITES = {  # (workers, customers, days), in the order of the paper's Tables 3 and 4
    "paper:small": list(product((2, 3), (20, 40, 60), (2, 3))),
    "paper:large": list(product((8, 10, 12, 14), (200, 350, 500), (5, 7))),
}


class Recipe(Record):
    """The sizes and the seed of a random instance, checked against the limits of any instance."""

    workers: Annotated[Count, Field(le=MOST_WORKERS)]
    customers: Annotated[Count, Field(le=MOST_CUSTOMERS)]
    days: Annotated[Count, Field(le=MOST_DAYS)]
    seed: Seed = 1


class _Draws:
    def __init__(self, seed: str) -> None:
        self.uniform = Random(seed).random

    def choice(self, options: Sequence[T]) -> T:
        return options[int(self.uniform() * len(options))]

    def shuffled(self, items: Sequence[T]) -> list[T]:
        return sorted(items, key=lambda _: self.uniform())

    def near(self, centre: float, size: float) -> float:
        """Draw a coordinate in km around `centre`, between 0 and `size`.

        Twelve uniform draws stand in for a normal one, which needs libm.
        """
        while True:
            normal = (sum(int(self.uniform() * 2**32) for _ in range(12)) / 2**32) - 6
            if 0 <= (position := centre + SPREAD_KM * normal) <= size:
                return round(position, 3)

    def span(self, lengths: range, first: int, last: int) -> list[int]:
        length = self.choice(lengths)
        start = self.choice(range(first, last - length + 1, lengths.step))
        return [start, start + length]


def generate(*, workers: int, customers: int, days: int, seed: int = 1) -> Instance:
    """Generate a random instance by the paper's recipe (section 5.1).

    Equal arguments give the same instance on every machine.

    Args:
        workers: The number of workers, from 1 to 2,000. Each has hours on every day.
        customers: The number of customers over all days, from 1 to 20,000 and at most 10,000 a day. They are
            spread evenly over the days, and 60% of them are shareable.
        days: The number of days, from 1 to 400.
        seed: Which instance of that size to draw, from 0 to below 2**53. The default is 1.

    Returns:
        An instance with the paper's rates, named after the arguments, as in `w8-c200-d5-s1`.

    Raises:
        InputError: An argument is not a whole number in its range.
    """
    Recipe.parse({"workers": workers, "customers": customers, "days": days, "seed": seed})
    name = f"w{workers}-c{customers}-d{days}-s{seed}"
    draws = _Draws(name)
    worker_ids = [f"W{number}" for number in range(1, workers + 1)]
    day_ids = [str(number) for number in range(1, days + 1)]
    centres = [
        [MARGIN_KM + draws.uniform() * (size - 2 * MARGIN_KM) for size in CITY_KM]
        for _ in range(NEIGHBOURHOODS)
    ]
    day_of = draws.shuffled([day_ids[index % days] for index in range(customers)])
    shareable = draws.shuffled([index < round(SHAREABLE * customers) for index in range(customers)])

    def customer(index: int) -> dict[str, object]:
        x, y = map(draws.near, draws.choice(centres), CITY_KM)
        return {
            "id": f"C{index + 1}",
            "day": day_of[index],
            "window": draws.span(range(60, 166, 5), WINDOWS_FROM, WINDOWS_UNTIL),
            "service": draws.choice((20, 30, 40)),
            "fee": draws.choice((5000, 6000, 7000)),
            "worker": draws.choice(worker_ids),
            "shareable": shareable[index],
            "x": x,
            "y": y,
        }

    homes = [customer(index) for index in range(customers)]
    own = Counter((home["worker"], home["day"]) for home in homes if not home["shareable"])

    def hours(worker: str, day: str) -> list[int]:
        least = 60 * min(max(3, own[worker, day]), 9)
        return draws.span(range(least, 9 * 60 + 1, 30), HOURS_FROM, HOURS_UNTIL)

    return Instance.parse(
        {
            "name": name,
            "days": day_ids,
            "depot": {"x": CITY_KM[0] / 2, "y": CITY_KM[1] / 2},
            "travel": {"speed_kmh": SPEED_KMH},
            "workers": [{"id": id, "hours": {day: hours(id, day) for day in day_ids}} for id in worker_ids],
            "customers": homes,
        }
    )


def suite(name: str) -> list[Instance]:
    """Generate the instances of `paper:small` or `paper:large`, or one of them, as in `paper:large/18`."""
    family, slash, number = name.partition("/")
    if family not in SUITES:
        raise InputError(unknown("suite", family, SUITES))
    sizes = {str(index): size for index, size in enumerate(SUITES[family], start=1)}
    if slash and number not in sizes:
        raise InputError(f"{name}: the instances of {family} are numbered from 1 to {len(sizes)}")
    return [
        generate(workers=workers, customers=customers, days=days, seed=2024).changed(name=f"{family}/{index}")
        for index, (workers, customers, days) in sizes.items()
        if not slash or index == number
    ]
