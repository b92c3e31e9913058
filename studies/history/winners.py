"""A finished tuning's winner, for a sweep that names it with `tuned`."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from srptw.algorithm import Algorithm, Budget
from srptw.errors import InputError, counted, located, unknown
from studies.definitions.budgets import stated_limits
from studies.definitions.classes import classes_of
from studies.definitions.sweep import Won
from tracking.ledger.frames import runs_frame
from tracking.ledger.ledger import Ledger
from tracking.ledger.records import (
    BY_CLASS,
    BY_RULE,
    FOR_ALL,
    POINT_MARK,
    Findings,
    StoredTuning,
    StudyInstance,
)
from tracking.ledger.tunings import stored_tuning
from tracking.workspace import Workspace

log = logging.getLogger("srptw")


def finished_tuning(ledger: Ledger, given: str) -> tuple[str, StoredTuning, Findings]:
    """Return the tuning of this name, or the one with a point of this name, with its own name first."""
    name, tuning = given, stored_tuning(ledger, given)
    if tuning is None and (tuning := stored_tuning(ledger, whole := given.rpartition(POINT_MARK)[0])):
        name = whole
    if tuning is None or tuning.findings is None:
        raise InputError(
            f"{name!r} has no winner in {ledger.workspace.folder}; let `srptw tune` finish it first"
        )
    return name, tuning, tuning.findings


def winner(
    workspace: Workspace,
    given: str,
    algorithm: Algorithm,
    budget: Budget,
    listed: Callable[[], Sequence[StudyInstance]],
    *,
    is_own: bool = False,
) -> Won:
    """Return what the tuning or the point of the `given` name has found for the instances that are `listed`.

    A warning tells if its test did not show that to be better, or if it tuned under other conditions.
    A sweep's own tuning needs none, as the sweep is its test.
    """
    with located("tuned"), Ledger(workspace, reading=True) as ledger:
        name, tuning, findings = finished_tuning(ledger, given)
        if (tuned := tuning.identity["algorithm"]) != algorithm.name:
            raise InputError(f"{name!r} tuned {tuned}, not {algorithm.name}")
        prefix, won = name + POINT_MARK, Won(name, findings.best)
        points = {point["name"]: point["params"] for point in findings.front}
        points |= {name: findings.best, prefix + FOR_ALL: findings.best}
        portfolios = {prefix + kind: kind for kind, each in findings.portfolios.items() if each["parts"]}
        if given == prefix + BY_RULE and given not in portfolios:
            raise InputError(
                f"{name} has found no rule. That takes per_class, and a numeric feature that pays"
            )
        if given not in points | portfolios:
            raise InputError(unknown("point", given, points | portfolios))
        kind = None
        if given in portfolios or (given == name and portfolios):
            kinds = [portfolios[given]] if given in portfolios else list(portfolios.values())
            kind, part_of = _sorted(listed(), {kind: findings.portfolios[kind] for kind in kinds})
            won = won._replace(kind=kind, parts=findings.portfolios[kind]["parts"], part_of=part_of)
        else:
            won = won._replace(params=points[given])
        if not is_own:
            _doubt(ledger, given, name, kind)
    if not is_own:
        _compare(name, tuning.identity, algorithm, budget, listed())
    return won


def _sorted(instances: Sequence[StudyInstance], portfolios: dict[str, Any]) -> tuple[str, dict[str, str]]:
    """Return the first kind of portfolio that has a part for each instance, and those parts by digest.

    The tuning's own definition of the classes comes first, and then the sweep's classes of the same names.
    """
    faults: list[str] = []
    for kind, portfolio in portfolios.items():
        sortings = [[each.class_name for each in instances]] if kind == BY_CLASS else []
        try:
            sortings[:0] = [[*classes_of(instances, portfolio["classes"])]] if portfolio["classes"] else []
        except InputError as error:
            faults += error.faults
        for names in sortings:
            parts = {each.instance.digest: str(name) for each, name in zip(instances, names, strict=True)}
            if not (
                strays := [
                    e for e, name in zip(instances, names, strict=True) if name not in portfolio["parts"]
                ]
            ):
                return kind, parts
            faults.append(
                f"{strays[0].instance.name} is in none of its classes, {', '.join(portfolio['parts'])}"
            )
    raise InputError(f"{faults[0]}. With /{FOR_ALL} after its name, a tuning gives its one winner for all")


def _doubt(ledger: Ledger, given: str, name: str, kind: str | None) -> None:
    """Warn unless a tuning's test speaks for what a sweep takes of it."""
    from studies.analysis.portfolios import portfolio_verdicts  # only such a sweep should wait for SciPy
    from studies.analysis.verdict import judge_runs

    (_, tuning, findings), study = finished_tuning(ledger, name), ledger.study(name)
    runs = runs_frame(ledger, [study])
    if kind and findings.portfolios[kind]["label"] != findings.winner:
        if not (own := portfolio_verdicts(runs, findings, study.objective)[kind])["gain"]:
            log.warning(f"{name} is used by {kind}, which is not shown to pay. {own['text']}")
        return
    verdict, points = (
        judge_runs(runs, findings.winner, study.objective),
        {p["name"]: p for p in findings.front},
    )
    is_rival = findings.winner != "default" and not (tuning.identity.get("no_default") or points)
    if points.get(given, {}).get("feasible") is False:
        log.warning(f"{given} is used, but is not shown to keep its constraints.")
    elif verdict.feasible is False and given not in points:
        log.warning(f"The winner of {name} is used, but is not shown to keep its constraints. {verdict.text}")
    elif is_rival and not verdict.gain:
        log.warning(f"The winner of {name} is used, but is not shown to beat the default. {verdict.text}")


def _compare(
    name: str,
    identity: dict[str, Any],
    algorithm: Algorithm,
    budget: Budget,
    instances: Sequence[StudyInstance],
) -> None:
    """Warn of each way in which a sweep departs from a tuning's conditions, and of its training instances."""
    if identity["revision"] != algorithm.revision:
        log.warning(f"{name} tuned another revision of {algorithm.name}, or called it by other paths")
    if (then := identity["budget"]) != stated_limits(algorithm, budget):
        limits = " and ".join(
            f"{value if isinstance(value, str) else format(value, ',.12g')} {limit}"
            for limit, value in then.items()
        )
        log.warning(
            f"{name} tuned for {limits or 'no budget'}; with another budget its winner may not be best"
        )
    trained = {digest for instance, digest in identity["train"].items() if instance}
    if known := sum(each.instance.digest in trained for each in instances):
        log.warning(
            f"{name} was trained on {counted(known, 'instance')} of this sweep, which flatters its winner"
        )
