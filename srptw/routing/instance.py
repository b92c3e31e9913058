"""An instance of the problem: customers, workers, rates and travel times."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from srptw.errors import InputError, first_few, unknown
from srptw.routing.travel import Floats, Place, Travel, great_circle_km, straight_km, whole_minutes
from srptw.schema import Amount, Name, Record, Time, content_hash

DEPOT = 0
MOST_CUSTOMERS = 20_000
MOST_WORKERS = 2_000
MOST_DAYS = 400
MOST_IN_A_DAY = 10_000  # the searches keep a travel matrix for each day


def clock(minutes: float) -> str | float:
    """Return minutes after midnight as "HH:MM" if they are whole and within a day, and else unchanged."""
    if 0 <= minutes <= 24 * 60 and minutes == int(minutes):
        return f"{int(minutes) // 60:02}:{int(minutes) % 60:02}"
    return minutes


def _pair(span: object) -> object:
    if not isinstance(span, list | tuple) or len(span) != 2:
        raise ValueError(f'should be a start and an end, such as ["09:00", "13:00"], but is {span!r}')
    return span


def _ordered(span: tuple[float, float]) -> tuple[float, float]:
    if span[1] < span[0]:
        raise ValueError(f"ends at {clock(span[1])}, before it starts at {clock(span[0])}; swap the two")
    return span


Span = Annotated[tuple[Time, Time], BeforeValidator(_pair), AfterValidator(_ordered)]


class Rates(Record):
    """The prices of time, in won per minute. The defaults are the paper's.

    Attributes:
        travel: The cost of driving; 220 by default.
        early: The cost of starting a service before its window opens; 90 by default.
        late: The cost of ending a service after its window closes; 180 by default.
        overtime: The pay for being out beyond the desired hours; 240 by default.
        wage: The minimum wage that is guaranteed for the time out; 160 by default.
    """

    travel: Amount = 220.0
    early: Amount = 90.0
    late: Amount = 180.0
    overtime: Amount = 240.0
    wage: Amount = 160.0


class Worker(Record):
    """A person who visits customers, with the hours in which they wish to work.

    Attributes:
        id: A name that no other worker has.
        hours: The start and end of the desired hours by day, in minutes after midnight. A day without hours
            is a day off.
    """

    id: Name
    hours: dict[Name, Span]


class Customer(Place):
    """One visit that must be made, at a position given as for any `Place`.

    Attributes:
        id: A name that no other customer has.
        day: The day of the visit.
        window: The times between which the service should start and end, in minutes after midnight.
        service: How long the service takes, in minutes.
        fee: What the visiting worker earns, in won.
        worker: The id of the usual worker.
        shareable: Whether another worker may visit instead.
        early_rate: The cost of a minute early, in won. By default, the instance's.
        late_rate: The cost of a minute late, in won. By default, the instance's.
    """

    id: Name
    day: Name
    window: Span
    service: Amount
    fee: Amount
    worker: Name
    shareable: StrictBool
    early_rate: Amount | None = None
    late_rate: Amount | None = None


class Instance(Record):
    """A routing problem that has at least one feasible plan.

    Times are minutes after midnight, and money is won. Places are numbered for `legs`: the depot is 0, and
    the customers follow from 1 in their order. An instance is immutable: `Instance.parse` builds one from
    plain data, and `changed` makes a variant.

    Attributes:
        name: What results and messages call it.
        rates: The prices of travel, missed windows and overtime, and the minimum wage, in won per minute. By
            default, the paper's.
        share_limit: The fraction of shareable customers that another worker may visit over the whole horizon,
            from 0 to 1 (eq. 25). The default is 0.6.
        days: The names of the 1 to 400 days, in order.
        depot: Where every route starts and ends. It may be None, the default, if `travel` is a matrix.
        travel: Either a speed in km/h or a matrix of minutes.
        workers: The 1 to 2,000 workers, with their desired hours.
        customers: The 1 to 20,000 visits to make, at most 10,000 a day.
    """

    name: Name
    rates: Rates = Rates()
    share_limit: Annotated[Amount, Field(le=1)] = 0.6
    days: tuple[Name, ...]
    depot: Place | None = None
    travel: Travel
    workers: tuple[Worker, ...]
    customers: tuple[Customer, ...]

    @cached_property
    def digest(self) -> str:
        """A hash of 24 hexadecimal digits that identifies the content: everything but the name."""
        content = self.model_dump(exclude={"name": True, "travel": {"minutes"}}, exclude_none=True)
        if self.travel.minutes is not None:
            cells = self.travel.minutes.astype("<f8").tobytes()
            content["travel"]["minutes"] = hashlib.sha256(cells).hexdigest()
        return content_hash(content)

    @cached_property
    def most_shared(self) -> int:
        """The number of customers that another worker may visit over the whole horizon (eq. 25)."""
        shareable = sum(customer.shareable for customer in self.customers)
        return int(Fraction(repr(self.share_limit)) * shareable)  # in floats, 0.29 x 100 is 28.99...

    @cached_property
    def place_of(self) -> dict[str, int]:
        """Each customer's number as a place, by id."""
        return {customer.id: place for place, customer in enumerate(self.customers, start=1)}

    @cached_property
    def hours(self) -> dict[tuple[str, str], tuple[float, float]]:
        """The start and end of the desired hours by (worker id, day), for the days worked."""
        return {(worker.id, day): span for worker in self.workers for day, span in worker.hours.items()}

    def customer(self, id: str) -> Customer:
        """Look up a customer.

        Args:
            id: The customer's id.

        Raises:
            KeyError: No customer has that id.
        """
        return self.customers[self.place_of[id] - 1]

    def on_duty(self, day: str) -> list[str]:
        """Return the ids of the workers who have hours on a day, in the order of `workers`.

        Args:
            day: One of `days`.
        """
        return [worker.id for worker in self.workers if day in worker.hours]

    def may_visit(self, worker: str, day: str) -> list[int]:
        """Return the place numbers of a day's customers who are the worker's own or shareable.

        Args:
            worker: The worker's id. Whether they are on duty that day is not checked.
            day: One of `days`.
        """
        numbered = enumerate(self.customers, start=1)
        return [place for place, c in numbered if c.day == day and (c.shareable or c.worker == worker)]

    def window_rates(self, customer: Customer) -> tuple[float, float]:
        """Return the cost of a minute early and of a minute late at a customer, in won.

        Args:
            customer: The customer, whose own rates take the place of the instance's where it has them.
        """
        early = self.rates.early if customer.early_rate is None else customer.early_rate
        late = self.rates.late if customer.late_rate is None else customer.late_rate
        return early, late

    def legs(self, origins: ArrayLike, destinations: ArrayLike) -> Floats:
        """Return the minutes of travel from each origin to its destination.

        Args:
            origins: One place number, or an array of them.
            destinations: Place numbers that broadcast against `origins`.

        Returns:
            Minutes in the broadcast shape. Those that come from a speed are rounded to whole minutes.
        """
        start, end = np.asarray(origins, dtype=np.intp), np.asarray(destinations, dtype=np.intp)
        if self.travel.minutes is not None:
            return self.travel.minutes[start, end]
        assert self.travel.speed_kmh is not None
        distance = straight_km if self.customers[0].lat is None else great_circle_km
        return whole_minutes(distance(self._positions[start], self._positions[end]), self.travel.speed_kmh)

    @cached_property
    def _positions(self) -> Floats:
        assert self.depot is not None
        places = (self.depot, *self.customers)
        return np.array([(p.x, p.y) if p.lat is None else (p.lat, p.lon) for p in places], dtype=np.float64)

    def changed(self, **fields: object) -> Self:
        """Return a checked copy with other values for the given fields.

        Args:
            **fields: The new values by field name, as in `share_limit=0.3`.

        Raises:
            InputError: A field is unknown, a value is invalid, or the copy would have no feasible plan.
        """
        return self.parse({name: getattr(self, name) for name in Instance.model_fields} | fields)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return a copy, which is built anew if any field changes.

        Pydantic's own method would keep the digest and all else that is cached.

        Args:
            update: New values by field name, as for `changed`. By default, nothing changes.
            deep: Whether to copy the fields' contents, too; false by default. It is ignored with `update`.

        Raises:
            InputError: The updated instance is invalid.
        """
        return self.changed(**update) if update else super().model_copy(deep=deep)

    def detached(self) -> "Instance":
        """Return an equal instance that shares nothing changeable with this one, to hand to users' code."""
        workers = tuple(worker.model_copy(deep=True) for worker in self.workers)
        copy = super().model_copy(update={"workers": workers})
        for cached in ("place_of", "hours"):
            vars(copy).pop(cached, None)
        return copy

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and (self.name, self.digest) == (other.name, other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for check in (_size_faults, _name_faults, _travel_faults, _feasibility_faults):
            if faults := list(check(self)):
                raise InputError(*faults)
        return self


def _size_faults(instance: Instance) -> Iterator[str]:
    for key, most in (("days", MOST_DAYS), ("workers", MOST_WORKERS), ("customers", MOST_CUSTOMERS)):
        if not 1 <= (size := len(getattr(instance, key))) <= most:
            yield f"{key}: there are {size:,}; an instance has from 1 to {most:,}"
    for day, size in Counter(customer.day for customer in instance.customers).items():
        if size > MOST_IN_A_DAY:
            yield f"customers: day {day} has {size:,}; the limit is {MOST_IN_A_DAY:,} a day"


def _name_faults(instance: Instance) -> Iterator[str]:
    workers = [worker.id for worker in instance.workers]
    customers = [customer.id for customer in instance.customers]
    for key, names in (("days", instance.days), ("workers", workers), ("customers", customers)):
        for name, count in Counter(names).items():
            if count > 1:
                yield f"{key}: {name!r} appears {count} times; give each its own name"
    for index, worker in enumerate(instance.workers):
        for day in worker.hours:
            if day not in instance.days:
                yield f"workers[{index}] ({worker.id}).hours: {unknown('day', day, instance.days)}"
    for index, customer in enumerate(instance.customers):
        place = f"customers[{index}] ({customer.id})"
        if customer.day not in instance.days:
            yield f"{place}.day: {unknown('day', customer.day, instance.days)}"
        if customer.worker not in workers:
            yield f"{place}.worker: {unknown('worker', customer.worker, workers)}"


def _travel_faults(instance: Instance) -> Iterator[str]:
    if instance.travel.minutes is not None:
        rows, needed = len(instance.travel.minutes), len(instance.customers) + 1
        if rows != needed:
            yield f"travel.minutes: has {rows} rows, but the depot and the customers need {needed}"
    elif instance.depot is None or instance.depot.axes is None:
        yield "depot: travel by speed_kmh needs its position; give x and y, or lat and lon"
    else:
        for index, customer in enumerate(instance.customers):
            if customer.axes != instance.depot.axes:
                yield f"customers[{index}] ({customer.id}): needs {instance.depot.axes}, as the depot has"


def _feasibility_faults(instance: Instance) -> Iterator[str]:
    must_move = []
    worked = list(dict.fromkeys(day for _, day in instance.hours))
    others = f", or choose one of {first_few(worked, 7)}" if worked else ""
    for index, customer in enumerate(instance.customers):
        if (customer.worker, customer.day) in instance.hours:
            continue
        fault = f"customers[{index}] ({customer.id}): no feasible plan:"
        if not instance.on_duty(customer.day):
            yield f"{fault} nobody works on day {customer.day}; give a worker hours on that day{others}"
        elif not customer.shareable:
            yield (
                f"{fault} {customer.worker} is off on day {customer.day} and the customer is not shareable; "
                f"give {customer.worker} hours on that day, or make the customer shareable"
            )
        else:
            must_move.append(customer.id)
    if len(must_move) > instance.most_shared:
        yield (
            f"share_limit: no feasible plan: the usual worker of {len(must_move)} customers is off "
            f"({', '.join(must_move[:5])}), but only {instance.most_shared} may be shared; raise share_limit"
        )
