"""Designs whose results come from a formula, analysed as a sweep's would be but without running anything."""

import json
from functools import cache

import numpy as np
import pandas as pd

from srptw import Parameter, declare
from studies.analysis.comparison import Comparison
from studies.analysis.designs import design_effects
from studies.analysis.verdict import judge_runs
from studies.api.sweep import rehearse
from tracking.ledger.objective import Objective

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


def compared(sweep, totals, over="instance", goal="min", shared=False):
    """`totals` has a row for each instance or seed, and NaN for a failed run. The baselines are 100.

    With three axes they are by instance, seed and configuration. The instances' seeds may be `shared`.
    """
    runs, objective = frame_of(sweep, totals, over, goal, shared)
    return Comparison(runs, objective)


def frame_of(sweep, totals, over="instance", goal="min", shared=False):
    totals, objective = np.atleast_2d(totals), Objective(problem="own", name="", goal=goal)
    if totals.ndim == 2:
        totals = totals[:, None] if over == "instance" else totals[None]
    listed = [
        (each.label, each.configuration.key, json.dumps(each.configuration.params))
        for each in sweep.configurations
    ]
    instances, seeds, rows = np.indices(totals.shape).reshape(3, -1)
    runs = pd.DataFrame(listed, columns=["configuration", "key", "params"]).iloc[rows]
    runs = runs.reset_index(drop=True).assign(
        **dict.fromkeys(("instance", "base", "digest"), instances),
        **dict.fromkeys(("family", "algorithm", "revision"), "solver"),
        seed=1 + seeds + (0 if shared else instances * totals.shape[1]),
        **{"class": None},
        takes_seed=True,
        is_imported=False,
        is_impossible=False,
        stage="",
        budget="{}",
        total=totals.ravel(),
        gap_pct=objective.sign * (totals.ravel() - 100),
        baseline=100.0,
        baseline_kind="best-known",
        status=np.where(np.isnan(totals.ravel()), "failed", "ok"),
        termination=np.where(np.isnan(totals.ravel()), "crash", "normal"),
    )
    return runs, objective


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


def judged(totals, shared=False):
    """The verdict on a test whose totals are by instance, seed, and default or winner."""
    runs, objective = frame_of(two(), totals, shared=shared)
    labels = np.resize(["default", "trial 1"], len(runs))
    tested = runs.assign(configuration=labels, stage="test", current=True, error=None)
    return judge_runs(tested, "trial 1", objective)


@cache
def two():
    return planned({"a": [0, 1]})
