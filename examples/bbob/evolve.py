"""SciPy's differential evolution on the BBOB functions of the package ioh."""

import ioh
from scipy.optimize import differential_evolution

from srptw import Parameter, declare

STRATEGIES = ("best1bin", "rand1bin", "currenttobest1bin")


@declare(
    Parameter("strategy", "best1bin", choices=STRATEGIES, tune=STRATEGIES),
    Parameter("population", 15, "individuals for each dimension", low=1, tune=(2, 30), log=True),
    Parameter("mutation", 0.75, low=0.0, high=1.99, tune=(0.1, 1.5)),
    Parameter("recombination", 0.7, low=0.0, high=1.0, tune=(0.0, 1.0)),
)
def evolve(run):
    given, params = run.instance, run.params
    function = ioh.get_problem(given["function"], instance=given["variant"], dimension=given["dimension"])

    def value(point):
        height = function(point)
        run.report(run.evaluations + 1, height)
        return height

    size = max(5, params["population"] * given["dimension"])
    return differential_evolution(
        value,
        list(zip(function.bounds.lb, function.bounds.ub, strict=True)),
        strategy=params["strategy"],
        popsize=params["population"],
        mutation=params["mutation"],
        recombination=params["recombination"],
        maxiter=run.budget.evaluations // size - 1,
        tol=0,
        polish=False,
        rng=run.rng,
    ).fun
