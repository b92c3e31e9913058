"""Designs whose results come from a formula, analysed as a sweep's would be but without running anything."""

import json

import numpy as np
import pandas as pd

from srptw import Parameter, declare
from studies.analysis.comparison import Comparison
from studies.analysis.designs import design_effects
from studies.api.sweep import rehearse
from tracking.ledger.records import Objective

UNIT = {"low": 0.0, "high": 1.0}
NAMES = "abcdefghijklmno"


@declare(
    *(Parameter(name, 0.5) for name in NAMES),
    Parameter("size", 20, low=1),
    Parameter("elite", 1),
    Parameter("rule", "plain", choices=("plain", "acs", "max")),
    Parameter("q0", 0.9, when={"rule": "acs"}),
    Parameter("fast", False),
)
def solver(run):
    return 0


def planned(params, kind="grid", forbid=(), **design):
    entry = {"name": "solver", "function": solver, "params": params, "forbid": forbid}
    study = {"problem": {}, "algorithms": [entry | {"design": {"kind": kind, **design}}]}
    return rehearse(study, "nowhere", keep_failed=False)[0]


def values(sweep):
    return pd.DataFrame([each.configuration.params for each in sweep.configurations])


def compared(sweep, totals, over="instance", goal="min"):
    """`totals` has a row for each instance or seed, and NaN for a failed run. The baselines are 100."""
    totals, objective = np.atleast_2d(totals), Objective(problem="own", name="", goal=goal)
    listed = [
        (each.label, each.configuration.key, json.dumps(each.configuration.params))
        for each in sweep.configurations
    ]
    runs = pd.DataFrame(listed * len(totals), columns=["configuration", "key", "params"]).assign(
        **{"instance": 0, "seed": 1} | {over: np.repeat(range(len(totals)), len(listed))},
        **dict.fromkeys(("family", "algorithm", "revision"), "solver"),
        budget="{}",
        total=totals.ravel(),
        gap_pct=objective.sign * (totals.ravel() - 100),
        baseline=100.0,
        baseline_kind="best-known",
        status=np.where(np.isnan(totals.ravel()), "failed", "ok"),
    )
    return Comparison(runs.assign(base=runs["instance"], digest=runs["instance"]), objective)


def analysed(sweep, totals, **options):
    [design] = design_effects(compared(sweep, totals, **options), [each.to_json() for each in sweep.layouts])
    return design


def g_function(*weights):
    """Sobol's g-function of the first parameters, with its first-order and total indices."""
    weights = np.array(weights, float)
    parts = 1 / 3 / (1 + weights) ** 2
    whole = np.prod(1 + parts) - 1

    def function(x):
        return np.prod((abs(4 * x - 2) + weights) / (1 + weights), axis=1)

    return function, parts / whole, parts / (1 + parts) * (whole + 1) / whole


def ishigami():
    """Ishigami's function with the constants 7 and 0.1, likewise."""
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    together = 0.01 * np.pi**8 * (1 / 18 - 1 / 50)

    def function(x):
        a, b, c = np.pi * (2 * x.T - 1)
        return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)

    whole = parts.sum() + together
    return function, parts / whole, (parts + np.array([together, 0, together])) / whole


def indices_of(function, dimensions, kind="sobol", **design):
    """The analysis of a function of the unit cube, and its indices in the order of the parameters."""
    names = list(NAMES[:dimensions])
    sweep = planned(dict.fromkeys(names, UNIT), kind, **design)
    effects = analysed(sweep, 100 + function(values(sweep)[names].to_numpy()))
    return effects, effects.indices.set_index("parameter").loc[names]
