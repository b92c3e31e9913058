"""`srptw check`: one real run of a study in this process, of which nothing is kept."""

import logging
import os
import pickle
from collections.abc import Mapping
from typing import Any, TypeVar
from unittest import mock

from srptw.errors import InputError, unknown
from srptw.formats.text import PathLike
from srptw.printable import readable_output
from srptw.resources import THREAD_VARIABLES
from studies.api.preparing import prepared
from studies.definitions.files import StudySource, read_study
from studies.definitions.problem import Problem
from studies.definitions.seeds import TuningSeeds
from studies.definitions.study import Limits
from studies.definitions.tuning import parse_tuning
from studies.execution.actor import ActorOrder, Solver, follow_thread_variables
from studies.execution.backlog import Job
from studies.execution.capacity import require_here
from studies.execution.requests import Request
from studies.execution.revisions import StoredIn
from studies.problems import problem_of
from tracking.ledger.records import UNSEEDED, unpack_trace
from tracking.workspace import Workspace

log = logging.getLogger("srptw")

T = TypeVar("T")


def check(
    study: StudySource,
    *,
    configuration: str | None = None,
    instance: str | None = None,
    seed: int | None = None,
    workspace: PathLike | None = None,
) -> dict[str, Any]:
    """Carry out a study's first run, or the one that is named, and return all about it as plain data."""
    label, problem, limits, request = _first_request(study, Workspace(workspace), configuration, instance)
    request = request if seed is None else request._replace(seed=seed)
    run = request.run
    algorithm, resources = run.configuration.algorithm, run.configuration.resources
    try:
        require_here(resources, [algorithm], None)
    except InputError as error:
        log.warning(f"{error}. The study could not run on this machine")
    solver, timeout = Solver(), Job(request, limits, request.effort).timeout
    order = ActorOrder(
        "instance", "algorithm", run.configuration.params, run.configuration.budget, run.seed, None, timeout
    )
    with mock.patch.dict(os.environ, dict.fromkeys(THREAD_VARIABLES, str(resources.threads))):
        follow_thread_variables()
        solver.prepare("algorithm", pickle.dumps((problem, algorithm)), run.configuration.complete)
        [outcome], _ = solver.solve({"instance": pickle.dumps(run.instance)}, [order])
    call = next((call for call in solver.calls if call.command), None)
    output, errors = map(readable_output, call.ends) if call else (None, None)
    return {
        "configuration": label,
        "params": dict(run.configuration.params),
        "instance": run.instance.name,
        "seed": None if run.seed == UNSEEDED else run.seed,
        "budget": run.configuration.limits,
        "resources": str(resources),
        "program": call and list(call.command),
        "exit_status": call and call.status,
        "output": output,
        "error_output": errors,
        "termination": outcome.termination.value,
        "total": outcome.total,
        "metrics": dict(outcome.metrics or {}),
        "trace": [
            {"evaluations": point.evaluations, "seconds": point.seconds, "total": point.cost}
            for point in unpack_trace(outcome.trace)
        ],
        **{
            name: getattr(outcome, name)
            for name in ("evaluations", "seconds", "cpu_seconds", "memory_mib", "meter", "error", "note")
        },
    }


def _first_request(
    study: StudySource, workspace: Workspace, label: str | None, name: str | None
) -> tuple[str, Problem, Limits, Request]:
    if "tune" in (file := read_study(study)).content:
        tuning = parse_tuning(file, problem_of(file), StoredIn(workspace, remember=False))
        label, chosen = _chosen("configuration", label, {"default": tuning.space.default})
        _, instance = _chosen("instance", name, {each.name: each for each in (*tuning.train, *tuning.test)})
        seeds = TuningSeeds(tuning.record.tune.seed, tuning.scheme)
        seed = seeds.training(0, 0) if chosen.algorithm.seeded else UNSEEDED
        return label, tuning.problem, tuning.record.limits, Request(instance, chosen, seed)
    sweep = prepared(study, workspace, remember=False).so_far(workspace)
    families = {each.family: each for each in reversed(sweep.configurations)}
    if label is None and len(families) > 1:
        log.info(f"Checking the first of {', '.join(reversed(families))}; --configuration names another")
    listed = {each.label: each for each in sweep.configurations}
    _, found = _chosen("configuration", label, listed | families | listed)
    _, instance = _chosen("instance", name, {each.instance.name: each.instance for each in sweep.instances})
    request = Request(instance, found.configuration, sweep.seeds(found.configuration, instance)[0])
    return found.label, sweep.problem, sweep.record.limits, request


def _chosen(what: str, name: str | None, known: Mapping[str, T]) -> tuple[str, T]:
    if name is not None and name not in known:
        raise InputError(f"--{what}: {unknown(what, name, known)}")
    return (name := next(iter(known)) if name is None else name), known[name]
