"""Makes a run's result from a stored one that differs only in how its answer was read."""

from dataclasses import replace

from studies.definitions.partial import marked
from studies.definitions.problem import Problem
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import Run
from tracking.ledger.runs import record_reading, stored_outcome


def read_again(ledger: Ledger, problem: Problem, run: Run, study: Study | None, stage: str = "") -> bool:
    """Tell whether a run's outcome follows from a stored one. With a `study`, record it for that.

    A run that has failed before and fails again is left to be tried once more.
    """
    configuration = run.configuration
    if not configuration.algorithm.readings or stored_outcome(ledger, run):
        return False
    for revision in configuration.algorithm.readings:
        earlier = replace(configuration, algorithm=replace(configuration.algorithm, revision=revision))
        if stored := stored_outcome(ledger, run._replace(configuration=earlier)):
            outcome = problem.reread(run, stored.outcome)
            if outcome and not (outcome.has_crashed and stored.outcome.has_crashed):
                if study:
                    record_reading(ledger, study, (run, marked(run, outcome), stage), stored.id)
                return True
    return False
