"""What is valid in a table, but more likely a slip: another currency, hours for minutes, a stray position."""

from collections.abc import Iterator

import numpy as np

from srptw.errors import first_few
from srptw.routing.instance import Instance

LEAST_FEE = 0.05  # of the wage for a usual visit
SHORTEST_SERVICE = 3  # minutes
FAR_MINUTES, FAR_FACTOR = 30, 4  # a leg above both this time, and so many usual ones
LONGEST_USUAL_LEG = 240  # minutes
MOST_NAMED = 5


def doubts(instance: Instance) -> Iterator[str]:
    """Yield a sentence on each figure that the user should look at again."""
    customers, wage = instance.customers, instance.rates.wage
    fee, service = np.median([(customer.fee, customer.service) for customer in customers], axis=0)
    if 0 < fee < LEAST_FEE * wage * service:
        yield (
            f"Check the currency: a usual visit earns {fee:g}, and the wage for it is {wage * service:,g}. "
            "The default rates are in Korean won; for other money, give all five, such as --wage."
        )
    if 0 < service <= SHORTEST_SERVICE:
        yield f"Check the service times: they are read as minutes, and a usual one is {service:g}."
    places = np.arange(1, len(customers) + 1)
    legs = instance.legs(np.zeros_like(places), places)
    usual = float(np.median(legs))
    far = [customers[index].id for index in np.flatnonzero(legs > max(FAR_MINUTES, FAR_FACTOR * usual))]
    if usual > LONGEST_USUAL_LEG:
        yield f"Check the depot's position, and the units: a usual customer is {usual:,.0f} minutes from it."
    elif far:
        names = first_few(far, MOST_NAMED)
        yield (
            f"Check the position of {names}: up to {legs.max():,.0f} minutes from the depot, "
            f"where {usual:,.0f} are usual."
        )
