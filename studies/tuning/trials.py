"""A tuning's configurations and their runs, as the ledger and the pool see them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from srptw.algorithm import Configuration
from srptw.errors import FaultsError, WrongResultError
from studies.definitions.problem import CappedBudget
from studies.definitions.space import Space
from studies.execution.backlog import Work
from studies.execution.opening import Opening
from studies.execution.progress import Progress
from studies.execution.session import Session
from studies.tuning.strategy import Candidate
from tracking.ledger.records import TRAINING, Run
from tracking.ledger.runs import counts, enrol, finished_runs, has_totals, impossible_runs, result

DEFAULT_FAILED = "the default configuration failed, so there is nothing to compare with:"
FIRST_RUNS = 3  # which all fail before a tuning without a default stops


class TimedCost(NamedTuple):
    """A run's total as a cost to minimise, which is infinite for a failure, and its time if it left one."""

    cost: float
    seconds: float | None


def configured(space: Space, candidate: Candidate) -> Configuration:
    """Return a candidate's whole configuration. A cap is part of its budget, and so of its runs' keys."""
    configuration = space.configure(candidate.params)
    if candidate.cap is None:
        return configuration
    return replace(configuration, budget=CappedBudget(**configuration.budget.model_dump(), cap=candidate.cap))


def results(
    session: Session, runs: Sequence[Run], stage: str, space: Space, progress: Progress
) -> list[TimedCost]:
    """Compute those of the runs that the ledger lacks, count all toward the study, and return their results.

    A candidate's failure in training stands, or the search would not repeat itself. So does any rejection.

    Raises:
        WrongResultError: A run in training beat a proved value. Were that wrong, the best would be dropped.
        FaultsError: The default failed in training, or the first runs of a tuning without one.
    """
    ledger, study, missing = session.ledger, session.study, []
    runs = [run._replace(configuration=run.configuration.on(run.instance)) for run in runs]

    def is_default(run: Run) -> bool:
        return space.has_default and space.default.key in (
            run.configuration.key,
            run.configuration.stands_for,
        )

    with ledger.transaction():
        for run in runs:
            row = finished_runs(ledger, run.instance, run.configuration).get(run.seed)
            again = stage not in TRAINING or is_default(run)
            if row is not None and row["termination"] == "infeasible":
                again = False
            if row is None or (row["total"] is None and (again or not counts(ledger, study, row["id"]))):
                missing.append(run)
            else:
                enrol(ledger, study, [(row["id"], run)], stage)
    progress.skip(len(runs) - len(missing))
    watch = None
    if missing and not has_totals(ledger, study.name):
        if is_default(missing[0]):
            watch = Opening(missing[:1], DEFAULT_FAILED)
        elif len(missing) >= FIRST_RUNS:
            watch = Opening(missing[:FIRST_RUNS], "the first runs all failed, so the tuning stops:")
    session.compute(Work.of(missing), progress, stage, watch)
    rows = [result(ledger, study, run) for run in runs]
    failed = [(run, row["error"]) for run, row in zip(runs, rows, strict=True) if row["total"] is None]
    if failed and stage in TRAINING:
        if impossible := impossible_runs(ledger, study):
            raise WrongResultError(
                *(f"{instance or 'the instance'}: {error}" for instance, error, _ in impossible),
                "The tuning stops here. If that value is wrong, mend it, and the same command goes on",
            )
        for run, error in failed:
            if is_default(run) and not error.startswith("rejected"):
                raise FaultsError(DEFAULT_FAILED, error)
    sign = study.objective.sign
    return [
        TimedCost(math.inf if row["total"] is None else sign * row["total"], row["seconds"]) for row in rows
    ]
