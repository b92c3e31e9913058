"""Objectives whose truth is known, and a search on them without a pool."""

import math
import random

from srptw import Parameter
from srptw.algorithm import Algorithm, Budget
from studies.definitions.space import Space
from studies.tuning.model.search import ModelSearch, ModelState
from studies.tuning.strategy import Rules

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


def searched(cost=sized(bowl), runs=60, space=None, state=None, forgetful=False, **rules):  # noqa: B008
    """Search by the model. A run under a cap that it exceeds costs a penalty, as in a real tuning."""
    space, rules = space or Space(TOY, {}, None, BUDGET), Rules(**{"instances": 5} | rules)
    search = ModelSearch(space, rules, runs, state)
    search.reopen(runs)
    while True:
        for order in search.ordered():
            candidate = search.candidates[order.candidate]
            total = cost(
                candidate.params, search.instance(order), random.Random(f"{rules.seed} {order.pair}")
            )
            limit = candidate.cap or rules.cutoff or math.inf
            search.tell({order: 10 * rules.cutoff if total > limit else total})
        if search.state.winner is not None:
            assert len(search.costs) == search.spent <= runs
            return search
        search.step()
        if forgetful:
            search = ModelSearch(
                space, rules, runs, ModelState.model_validate_json(search.state.model_dump_json())
            )


def winner(search):
    return search.candidates[search.state.winner].params


def tried(search):
    """Return the values of each run."""
    return [search.candidates[number].params for number, _ in search.state.pairs]
