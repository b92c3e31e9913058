"""Objectives whose truth is known, and a search on them without a pool."""

import math
import random
from pathlib import Path

from srptw import Parameter
from srptw.algorithm import Algorithm, Budget
from studies.definitions.space import Space
from studies.execution.requests import Observation
from studies.tuning.samplers import sampler_maker
from studies.tuning.search import TuningSearch
from studies.tuning.state import Ask, Rules, SearchState
from tracking.ledger.objective import Objective
from tracking.ledger.records import Outcome

TOY = Algorithm(
    "toy",
    "",
    None,
    (
        Parameter("x", 0.1, low=0, high=1, tune=(0.0, 1.0)),
        Parameter("n", 100, low=1, tune=(1, 1000), log=True),
        Parameter("kind", "a", choices=("a", "b", "c"), tune=("a", "b", "c")),
    ),
)
BUDGET = Budget(evaluations=1)
ANY_SIGN = Objective(problem="", name="")


def bowl(params):
    """1 at x = 0.7, n = 10 and kind b; 1.56 at the default."""
    params = {parameter.name: parameter.default for parameter in TOY.parameters} | params
    return (
        1 + (params["x"] - 0.7) ** 2 + 0.1 * math.log10(params["n"] / 10) ** 2 + 0.1 * (params["kind"] != "b")
    )


def noisy(truth, params, *key):
    return truth(params) * random.Random(repr((params, key))).gauss(1, 0.03)


def sized(truth):
    """Return a cost that is noisy, and a thousand times larger for each further instance."""
    return lambda params, instance, rng: 1000 * (1 + instance) * truth(params) * rng.gauss(1, 0.03)


def search_of(space=None, runs=60, instances=5, sampler="model", **rules):
    space, rules = space or Space(TOY, {}, None, BUDGET), Rules(range(instances), **rules)
    maker = sampler_maker(sampler, space, Path(), rules.width)
    return TuningSearch(space, rules._replace(sampler=maker), SearchState(limit=runs))


def observed(search, request, cost):
    """A run under a cap that it exceeds costs a penalty, as in a real tuning."""
    rules, params = search.rules, search.orders[request.number].params
    total = cost(params, request.instance, random.Random(f"{rules.seed} {request.number}"))
    total = 10 * rules.cutoff if total > (request.cap or rules.cutoff or math.inf) else total
    return Observation(request, Outcome(total=total) if total < math.inf else Outcome.crash("made up"))


def resumed(search):
    """Return the search as it is after a kill."""
    state = SearchState.model_validate_json(search.state.model_dump_json())
    log = [Ask.model_validate_json(ask.model_dump_json()) for ask in search.log]
    again = TuningSearch(search.space, search.rules, state, log)
    for observation in search.observations.values():
        again.tell(observation)
    again.recover_sampler()
    return again


def searched(cost=sized(bowl), runs=60, space=None, search=None, forgetful=False, workers=None, **rules):  # noqa: B008
    """Search in rounds, or else on so many `workers` whose runs end in a random order."""
    search = search or search_of(space, runs, **rules | ({"width": None} if workers else {}))
    search.state.limit, search.state.winner = runs, None
    order, pending = random.Random(search.rules.seed), []
    while search.state.winner is None:
        pending += search.ask((workers or 10**6) - len(pending))
        search = resumed(search) if forgetful else search
        for _ in range(min(len(pending), 2) if workers else len(pending)):
            search.tell(observed(search, pending.pop(order.randrange(len(pending))), cost))
    assert len(search.observations) == len(search.orders) <= runs
    return search


def winner(search):
    return search.trials[search.state.winner]


def tried(search):
    """Return the values of each run."""
    return [order.params for order in search.orders]
