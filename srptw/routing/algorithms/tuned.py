"""The GA and DPSO whose defaults have won the presets `tune-ga-components` and `tune-dpso-components`."""

from collections.abc import Mapping
from dataclasses import replace

from srptw.algorithm import Algorithm, Budget
from srptw.parameters import Value
from srptw.routing.algorithms import built_in
from srptw.routing.algorithms.dpso import DPSO
from srptw.routing.algorithms.ga import GA

USUAL_BUDGET = Budget(evaluations=6_000_000)  # some seconds


def _tuned(papers: Algorithm, summary: str, winner: Mapping[str, Value]) -> Algorithm:
    """Return an algorithm with other defaults. Its default space for tuning holds every component."""
    name = f"{papers.name}-tuned"
    defaults = {name: papers.parameter(name).check(value) for name, value in winner.items()}
    parameters = tuple(
        replace(p, default=defaults.get(p.name, p.default), tune=p.tune and (p.choices or p.tune))
        for p in papers.parameters
        if not p.own_stop
    )
    origin = built_in, (name,)
    return replace(
        papers,
        name=name,
        summary=summary,
        parameters=parameters,
        components=frozenset(),
        usual_budget=USUAL_BUDGET,
        origin=origin,
    )


GA_TUNED = _tuned(
    GA,
    "The GA with tuned components",
    {
        "population_size": 9,
        "crossover_rate": 0.647,
        "mutation_rate": 0.904,
        "selection": "tournament",
        "tournament_size": 7,
        "replacement": "diverse",
        "mutation": "route",
        "mutation_genes": 15.68,
        "local_search": True,
        "local_search_rate": 0.98294,
        "local_search_depth": 2526,
        "restart_after": 35,
    },
)
DPSO_TUNED = _tuned(
    DPSO,
    "DPSO with tuned components",
    {
        "population_size": 8,
        "w": 0.6996,
        "c1": 0.4098,
        "c2": 1.0,
        "constriction": 0.8,
        "first_population": "insertion",
        "crossover": "days",
        "mutation_genes": 16.0,
        "local_search": True,
        "local_search_rate": 1.0,
        "local_search_depth": 1481,
        "restart_after": 39,
    },
)
