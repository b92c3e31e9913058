"""A finished tuning's winner, for a sweep that names it with `tuned`."""

import logging

from srptw.algorithm import Algorithm, Budget
from srptw.errors import InputError, located, unknown
from srptw.parameters import Value
from studies.definitions.budgets import stated_limits
from tracking.ledger.frames import runs_frame
from tracking.ledger.ledger import Ledger
from tracking.ledger.records import POINT_MARK
from tracking.ledger.tunings import stored_tuning
from tracking.workspace import Workspace

log = logging.getLogger("srptw")


def winner(workspace: Workspace, name: str, algorithm: Algorithm, budget: Budget) -> dict[str, Value]:
    """Return the parameters that the tuning `name` found, or those of the point that it names.

    A warning tells if its test did not show them to be better, or if it tuned under other conditions.
    """
    from studies.analysis.verdict import judge_runs  # only such a sweep should wait for SciPy

    with located("tuned"), Ledger(workspace, reading=True) as ledger:
        given, tuning = name, stored_tuning(ledger, name)
        if tuning is None and POINT_MARK in name:
            tuning = stored_tuning(ledger, whole := name.rpartition(POINT_MARK)[0])
            name = whole if tuning else name
        if tuning is None or tuning.findings is None:
            raise InputError(
                f"{name!r} has no winner in {workspace.folder}; let `srptw tune` finish it first"
            )
        if (tuned := tuning.identity["algorithm"]) != algorithm.name:
            raise InputError(f"{name!r} tuned {tuned}, not {algorithm.name}")
        points = {point["name"]: point["params"] for point in tuning.findings.front} | {
            name: tuning.findings.best
        }
        if given not in points:
            raise InputError(unknown("point", given, points))
        study = ledger.study(name)
        verdict = judge_runs(runs_frame(ledger, [study]), tuning.findings.winner, study.objective)
    is_rival = tuning.findings.winner != "default" and not (
        tuning.identity.get("no_default") or points.keys() - {name}
    )
    if any(point["name"] == given and point.get("feasible") is False for point in tuning.findings.front):
        log.warning(f"{given} is used, but is not shown to keep its constraints.")
    elif verdict.feasible is False and given == name:
        log.warning(f"The winner of {name} is used, but is not shown to keep its constraints. {verdict.text}")
    elif is_rival and not verdict.gain:
        log.warning(f"The winner of {name} is used, but is not shown to beat the default. {verdict.text}")
    if tuning.identity["revision"] != algorithm.revision:
        log.warning(f"{name} tuned another revision of {algorithm.name}")
    if (then := tuning.identity["budget"]) != stated_limits(algorithm, budget):
        limits = " and ".join(
            f"{value if isinstance(value, str) else format(value, ',.12g')} {limit}"
            for limit, value in then.items()
        )
        log.warning(
            f"{name} tuned for {limits or 'no budget'}; with another budget its winner may not be best"
        )
    return dict(points[given])
