"""The parameters that choose components, and which kernels a choice needs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from srptw.algorithm import Variant
from srptw.parameters import Parameter, Value
from srptw.routing.algorithms.components.crossover import CROSSOVERS
from srptw.routing.algorithms.components.mutation import MUTATIONS
from srptw.routing.algorithms.components.starts import STARTS

PAPERS_SELECTIONS, PAPERS_REPLACEMENTS = ("roulette", "tournament"), ("plus", "generational")
EVERY_KERNEL: dict[str, Value] = {  # so small that a tiny budget reaches the second generation
    "population_size": 2,
    "first_population": "rules",
    "local_search": True,
    "local_search_rate": 1.0,
    "local_search_depth": 1,
}


def one_of(name: str, table: Mapping[str, object], meaning: str) -> Parameter:
    """Declare the choice among a table of components, whose first is the default."""
    return Parameter(name, next(iter(table)), meaning, choices=tuple(table), tune=tuple(table))


SHARED_COMPONENTS = (
    one_of("first_population", STARTS, "drawn at random, from the dispatch rules, or by greedy insertion"),
    one_of("crossover", CROSSOVERS, "cuts the columns, or keeps whole days or whole routes"),
    one_of("mutation", MUTATIONS, "redraws columns, or moves customers or whole routes to good places"),
    Parameter(
        "local_search", False, "whether new individuals are improved by local search", tune=(False, True)
    ),
    Parameter(
        "local_search_rate",
        1.0,
        "chance that one is",
        low=0,
        high=1,
        tune=(0.05, 1.0),
        when={"local_search": True},
    ),
    Parameter(
        "local_search_depth",
        200,
        "moves that it tries",
        low=1,
        tune=(20, 5000),
        log=True,
        when={"local_search": True},
    ),
    Parameter(
        "restart_after",
        0,
        "generations without a gain of 0.01% before all but the best start anew; 0 is never",
        low=0,
        tune=(0, 100),
    ),
)


def positions(params: Mapping[str, Any], **tables: Mapping[str, object]) -> dict[str, int]:
    """Return for each parameter in `tables` the position of its component, as a `switch` takes it."""
    kind = bool if _is_papers(params) else int
    return {name: kind(list(table).index(params[name])) for name, table in tables.items()}


def variants(name: str, parameters: Sequence[Parameter]) -> Callable[[Mapping[str, Any]], Variant]:
    """Return what chooses between an algorithm's two sets of kernels: the paper's, and all components'."""
    papers = Variant(name, {p.name: p.default for p in parameters if not p.own_stop})
    every = Variant(f"{name} with its components", {**papers.params, **EVERY_KERNEL})
    return lambda params: papers if _is_papers(params) else every


def _is_papers(params: Mapping[str, Any]) -> bool:
    papers = params.get("selection", "roulette") in PAPERS_SELECTIONS
    papers &= params.get("replacement", "plus") in PAPERS_REPLACEMENTS
    papers &= params.get("neighbourhood", "global") == "global"
    return bool(papers and not needs_improver(params))


def needs_improver(params: Mapping[str, Any]) -> bool:
    """Tell whether these parameters may ask for a local search, or for customers to be inserted."""
    plain = params["crossover"] == "one_point" and params["mutation"] == "uniform"
    return params["local_search"] or not plain or params["first_population"] not in ("random", "rules")
