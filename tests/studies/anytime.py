"""Made-up solvers whose short runs tell more or less of their full ones. Their truth is known."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from srptw import Parameter
from srptw.algorithm import Algorithm, Budget, PartialBudget
from studies.definitions.partial import marked, short_shares
from studies.definitions.space import Space
from studies.execution.requests import Observation
from tests.studies.landscapes import search_of
from tracking.ledger.records import Outcome, pack_trace

FULL = 1000  # evaluations
BEST = {"size": 0.8, "a": 0.25, "b": 0.7, "c": 0.35, "d": 0.6, "e": 0.15}
PARAMETERS = tuple(Parameter(name, 0.5, tune=(0.0, 1.0)) for name in BEST)
SPACE = Space(Algorithm("anytime", "", None, PARAMETERS), {}, None, Budget(evaluations=FULL))


@dataclass(frozen=True)
class Anytime:
    """A bowl. `moved` gives a parameter's best value for a tenth of the budget, from its true best."""

    moved: Callable[[str, float], float] = lambda name, best: best
    has_trace: bool = False
    noise: float = 0.06

    def mean(self, params, share=1.0):
        short = min(-math.log10(share), 1)
        best = {name: each + short * (self.moved(name, each) - each) for name, each in BEST.items()}
        return (1 + sum((params[name] - best[name]) ** 2 for name in BEST)) / share**0.6

    def outcome(self, run, rng):
        budget, trace, luck = run.configuration.budget, [], rng.gauss(0, 1)
        for evaluations in [*range(20, budget.evaluations, 20), budget.evaluations]:
            luck = 0.97 * luck + math.sqrt(1 - 0.97**2) * rng.gauss(0, 1)
            mean = (1 + run.instance) * self.mean(run.configuration.params, evaluations / FULL)
            trace.append((evaluations, 0.0, total := mean * math.exp(self.noise * luck)))
            if isinstance(budget, PartialBudget) and budget.is_missed(
                evaluations / budget.evaluations, total
            ):
                break
        packed = pack_trace(trace) if self.has_trace else None
        return marked(run, Outcome(total=total, evaluations=evaluations, trace=packed))

    def finish(self, search):
        while search.state.winner is None:
            for request in search.ask(10**6):
                search.tell(Observation(request, self.outcome(request.run, Random(request.seed))))
        return search

    def tuned(self, budgets, least=0.1, **rules):
        shares = short_shares(least, SPACE.default.budget) if least < 1 else ()
        return self.finish(search_of(SPACE, budgets, shares=shares, may_cancel=True, **rules))


def _smaller(name, best):
    return 0.1 if name == "size" else best


def _opposite(name, best):
    return 1 - best


SOLVERS = {
    "faithful": Anytime(),
    "one misleads": Anytime(_smaller),
    "all mislead": Anytime(_opposite),
    "all mislead, traced": Anytime(_opposite, has_trace=True),
}
