"""Which instance a tuning's next run takes, and for which instances its configuration is chosen."""

from collections.abc import Callable, Hashable, Iterator
from itertools import chain, zip_longest

import numpy as np

from studies.definitions.space import Params
from studies.tuning.evidence import Evidence
from studies.tuning.model import acquisition
from studies.tuning.model.cube import Array, Indices
from studies.tuning.state import DEFAULT

# The runs after which one instance gives way to the next. Few instances get enough to tell their levels from
# the configurations' quality. Among many, some may be unlike the first ones. All of them must be seen where
# they do differ, or where a constraint limits their level.
STAY, STAY_AMONG_MANY, SHORT_STAY = 16, 8, 4
# Among many, a share of the runs after the first ones lies far from the leader, or an unlike instance would
# never show what it wants. Not so where runs are capped: far ones are slow, and a cap needs a known instance.
FIRST_RUNS, PROBED_SHARE = 32, 0.125
WIDE = 3.0  # the width of Thompson's draws then, as an instance's few runs tell only by their contrast
# The shares of the runs that seek what one kind of instance wants. Even one configuration for all needs some,
# as a run counts against the best that can be had on its instance.
MIXED_SHARE, PER_CLASS_SHARE = 0.45, 0.7
# A warm start begins with the best of the earlier studies, and with a few others that put those to the proof.
FAVOURITES, FIRST_WARM_RUNS = 3, 8
MORE_IF_SHORT = 2
WARM_PROBED_SHARE = 0.3  # or one value that the change has moved would stay where history has it


def first_runs(search: Evidence) -> int:
    """Return how many runs there should be before a model is fitted, beside those that the user gives."""
    usual = FIRST_WARM_RUNS if search.rules.lessons else acquisition.first_runs(len(search.cube.names))
    return usual * (MORE_IF_SHORT if search.rules.shares else 1)


def favourites(search: Evidence) -> list[Params]:
    """Return the best configurations of the earlier studies that today's space allows, of each in turn."""
    base, found = search.points([DEFAULT])[0], [search.trials[DEFAULT], *search.space.start]
    given, ranked = len(found), (each.favourites(base) for each in search.precedents)
    for point in chain.from_iterable(zip_longest(*ranked)):
        if point is not None and (params := search.cube.params(point)) and params not in found:
            found.append(params)
            if len(found) == given + FAVOURITES:
                break
    return found[given:]


def _looks_around(search: Evidence) -> bool:
    return search.has_many and len(search.orders) >= FIRST_RUNS and search.rules.cutoff is None


def stay(search: Evidence) -> int:
    """Return the runs after which one of the instances that take turns gives way to the next."""
    if search.is_mixed or search.rules.objective.constraints:
        return SHORT_STAY
    return STAY_AMONG_MANY if _looks_around(search) else STAY


def promising(
    search: Evidence, rng: np.random.Generator, pending: Array, upcoming: Callable[[], int]
) -> Iterator[Array]:
    """Yield points that promise most on all instances, or at times on the `upcoming` one's kind."""
    width = WIDE if search.is_mixed or _looks_around(search) else 1.0
    share = PER_CLASS_SHARE if search.rules.per_class else MIXED_SHARE * search.is_mixed
    probed = PROBED_SHARE * _looks_around(search)
    probed = WARM_PROBED_SHARE if search.rules.lessons else probed
    streams: dict[Hashable, Iterator[Array]] = {}
    while True:
        if probed and rng.random() < probed:
            yield from acquisition.probe(search.prospects(), rng)
            continue
        some = _kind(search, upcoming(), rng) if share and rng.random() < share else None
        if (key := None if some is None else some.tobytes()) not in streams:
            prospects = search.prospects() if some is None else search.prospects_on(some)
            streams[key] = acquisition.promising(prospects, rng, pending, width)
        if (point := next(streams[key], None)) is None:
            return
        yield point


def _kind(search: Evidence, upcoming: int, rng: np.random.Generator) -> Indices:
    """Return the instances of one kind. Of groups it takes any, as that shows which an instance is in."""
    population, groups = search.population, search.surrogate().fit.groups
    if groups and not search.rules.per_class:
        chosen = rng.choice(sorted(set(groups.values())))
        return np.array([instance for instance, group in groups.items() if group == chosen])
    if population.names:
        return population.members(population.classes[upcoming])
    return np.array([upcoming])
