"""Ask and tell, for runs that others start."""

import math
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from srptw.algorithm import Budget
from srptw.errors import FaultsError, InputError, located
from srptw.formats.text import PathLike
from srptw.parameters import Value
from srptw.used_files import files_used
from studies.api.tuning import begun, carry_out, parsed_tuning
from studies.definitions.files import ASK_AND_TELL, StudyFile, StudySource, read_study
from studies.definitions.partial import marked
from studies.definitions.study import MOST_TRAINING_RUNS
from studies.execution import requests
from studies.execution.options import RunOptions
from studies.execution.revisions import StoredIn
from studies.execution.session import Session, ToldSession, WantedError, opened
from studies.problems.own.told import REVISION_MARK, ToldProblem
from studies.tuning.result import TuningResult
from studies.tuning.state import DEFAULT
from studies.tuning.training import DEFAULT_FAILED, Training
from tracking.ledger.ledger import Ledger
from tracking.ledger.lookups import keyed_run
from tracking.ledger.records import UNSEEDED, Run, run_key
from tracking.ledger.runs import record_runs, stored_run
from tracking.ledger.tunings import stored_tuning
from tracking.workspace import Workspace


@dataclass(frozen=True, kw_only=True)
class Request:
    """A run that a `Tuner` asks for.

    Attributes:
        id: Its key, which is all that `tell` needs, in this process or any later one.
        params: The value of each parameter that applies.
        instance: The path of a file or a folder, or a table's values.
        seed: The seed for the run, or None if the solver is declared to need none.
        budget: The run's limits on `evaluations` and `seconds`, which are yours to keep.
        stage: `train`, or later `test` or `ablation`.
    """

    id: str
    params: dict[str, Value]
    instance: Any
    seed: int | None
    budget: dict[str, Any]
    stage: str


class Tuner:
    """A tuning whose runs you carry out: in another queue, behind a licence server, or in a lab.

    Each ask and each tell is in the ledger when it returns. So a later `Tuner` for the same study goes on
    from there, and several processes may take turns. The test comes through `ask` too. Once all is told,
    there is a `result`, with the report and MLflow as after `tune`.

    Args:
        study: As for `tune`, on a problem of your own. It needs no `function` or `program`.
        runs: The limit on training runs, in place of the study's own.
        report: Whether to write the report at the end.
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.
        tracking_uri: An MLflow server or database. By default, the workspace's own.
        defer_mlflow: Whether to leave MLflow for a later `sync`.

    Raises:
        InputError: The study is invalid, or differs from the tuning stored under its name.
    """

    def __init__(
        self,
        study: StudySource,
        *,
        runs: int | None = None,
        report: bool = True,
        workspace: PathLike | None = None,
        tracking_uri: str | None = None,
        defer_mlflow: bool = False,
    ) -> None:
        folder, self._report = Workspace(workspace), report
        self._where = RunOptions(
            workspace=folder.folder, tracking_uri=tracking_uri, defer_mlflow=defer_mlflow
        )
        with folder.lock("tuner"):  # lest two that begin together choose two revisions
            with files_used() as self._used:
                file = _without_ablation(read_study(study, runs)._replace(verb=ASK_AND_TELL))
                self._problem = _problem_of(file, folder)
                self._tuning = tuning = parsed_tuning(file, StoredIn(folder), self._problem)
            if tuning.record.tune.hours:
                raise InputError(f"{file.source}: tune: hours: needs runs that are timed here; give runs")
            with self._opened() as session:
                source = study if runs is None else None
                self._file, kept = begun(session, file, tuning, self._used, math.inf, source)
                kept.reopen(session.study)
        self._tuning, self._kept = kept.tuning, kept
        self._listed = {each.instance.digest: each for each in tuning.instances}
        self._is_loaded, self._given = False, set[str]()
        self._later: list[requests.Request] = []  # of the stage after the training that is under way
        self._result: TuningResult | None = None

    def ask(self, *, again: bool = True) -> Request | None:
        """Return the next run, or None if there is none until more is told, or none at all.

        Args:
            again: Whether to ask once more for what an earlier `Tuner` has asked and not been told, when
                nothing else is left. Turn it off if those runs are still under way.
        """
        while True:
            with self._turn() as (session, training):
                wanted, handed = self._wanted(session, training, may_think=True), training.search.state.handed
                ids = [id for id in wanted if id not in handed] or [
                    id for id in wanted if again and id not in self._given
                ]
                if ids:
                    handed += [ids[0]] * (ids[0] not in handed)
                    self._kept.save(session.study)
                    self._given.add(ids[0])
                    return self._request(ids[0], wanted[ids[0]])
            if wanted or not self._move_on():
                return None

    def tell(self, request: Request | Mapping[str, Any] | str, result: Any) -> None:
        """Record what has become of a request, in any order. Telling the same again changes nothing.

        Args:
            request: The request, its fields as a dict, or its `id`.
            result: What a function would return: a number, or a dict with `total` and further keys. That may
                state the run's `seconds`, `cpu_seconds` and `memory_mib`. An exception or None is a crash.

        Raises:
            InputError: Nothing was asked under this id, it has another result, or the result cannot be read.
            FaultsError: The default's first run has crashed. It is then asked for again.
        """
        id = request.get("id") if isinstance(request, Mapping) else getattr(request, "id", request)
        with located(f"request {id}"):
            if not (asked := self._open_requests().get(str(id))):
                return self._check_repeat(str(id), result)
            outcome = marked(asked.run, self._problem.outcome(asked.run, result))
        with self._turn() as (session, training), session.ledger.transaction():
            record_runs(session.ledger, session.study, [(asked.run, outcome, asked.stage)])
            state = training.search.state
            state.handed = [each for each in state.handed if each != id]
            self._kept.save(session.study)
            is_last = not (state.handed or training.search.room)
        if outcome.has_crashed and asked.stage == "train" and training.opens(asked):
            raise FaultsError(DEFAULT_FAILED, str(outcome.error))
        if is_last:
            self._open_requests()
        return None

    @property
    def pending(self) -> list[Request]:
        """The requests that have been given out, by any process, and not been told."""
        wanted = self._open_requests()
        return [self._request(id, wanted[id]) for id in self._kept.search.state.handed if id in wanted]

    @property
    def best(self) -> dict[str, Value]:
        """All parameters of the configuration that leads so far, and in the end of the winner."""
        with self._turn() as (_, training):
            search = training.search
            leader = search.state.winner
            if leader is None:
                leader = search.leader(search.state.finalists) if search.has_result else DEFAULT
            return dict(search.configuration(leader).params)

    @property
    def result(self) -> TuningResult | None:
        """What `tune` returns, once all runs have been told."""
        self._open_requests()
        return self._result

    @contextmanager
    def _opened(self) -> Iterator[Session]:
        record = self._tuning.record
        with opened(self._problem, self._where, record.limits, record.name, ToldSession) as session:
            yield session

    @contextmanager
    def _turn(self) -> Iterator[tuple[Session, Training]]:
        """Hold the study's lock, with a search that knows all that any process has asked or been told."""
        with self._opened() as session:
            session.study = session.ledger.study(self._tuning.record.name)
            if (kept := self._kept.resumed(session.ledger, session.study)) is not self._kept:
                self._kept, self._is_loaded = kept, False
            save = partial(kept.save, session.study)
            training = Training(kept.search, session, kept.limit, save, is_timed=False)
            if not self._is_loaded and kept.search.state.winner is None:
                kept.search.recover_sampler()
            self._is_loaded = True
            yield session, training

    def _wanted(
        self, session: Session, training: Training, *, may_think: bool
    ) -> dict[str, requests.Request]:
        """Return the runs without a result, by their id. The search is asked if all have been given out."""
        search = training.search
        while True:
            wanted = {_id(each.run): each for each in map(search.request, sorted(search.pending))}
            if search.state.winner is not None:
                return {
                    _id(each.run): each
                    for each in self._later
                    if not stored_run(session.ledger, session.study, each.run)
                }
            if not may_think or search.is_waiting or wanted.keys() - set(search.state.handed):
                return wanted
            asked = training.think(MOST_TRAINING_RUNS if search.rules.width else 1)
            training.admit(asked)
            may_think = bool(asked)

    def _move_on(self) -> bool:
        """Go through the stages after the training, and tell whether one of them wants runs."""
        if self._result is None:
            try:
                self._result = carry_out(
                    self._file, self._tuning, self._used, self._where, report=self._report, kind=ToldSession
                )
            except WantedError as wanted:
                self._later = wanted.requests
        return self._result is None

    def _open_requests(self) -> dict[str, requests.Request]:
        """Return the runs without a result. If the training has none left, it goes on to the next stage."""
        for is_again in (False, True):
            with self._turn() as (session, training):
                wanted = self._wanted(session, training, may_think=not training.search.room)
            if wanted or is_again or training.search.state.winner is None or not self._move_on():
                break
        return wanted

    def _check_repeat(self, id: str, result: Any) -> None:
        with self._opened() as session:
            row = keyed_run(session.ledger, session.ledger.study(self._tuning.record.name), id)
        if row is None:
            raise InputError(f"{self._tuning.record.name} has asked for no such run")
        instance = self._listed[row["digest"]].instance
        outcome = self._problem.outcome(Run(instance, self._tuning.space.default.on(instance), 0), result)
        if (outcome.total, outcome.termination) != (row["total"], row["termination"]):
            raise InputError(
                f"has another result already: {row['termination']}, with the total {row['total']}"
            )

    def _request(self, id: str, asked: requests.Request) -> Request:
        configuration = asked.run.configuration
        return Request(
            id=id,
            params=dict(configuration.params),
            instance=self._problem.as_given(self._listed[asked.instance.digest]),
            seed=None if asked.seed == UNSEEDED else asked.seed,
            budget={key: limit for key, limit in configuration.limits.items() if key in Budget.model_fields},
            stage=asked.stage,
        )


def _id(run: Run) -> str:
    return run_key(*run.identity)


def _without_ablation(file: StudyFile) -> StudyFile:
    """Leave out the ablation unless the study asks for one, as such runs tend to be dear."""
    if not isinstance(tune := file.content.get("tune"), dict):
        return file
    return file._replace(content=file.content | {"tune": {"ablation_runs": 0} | tune})


def _problem_of(file: StudyFile, workspace: Workspace) -> ToldProblem:
    """Return the problem, under the revision of the stored tuning of this name or else a new one."""
    revision = REVISION_MARK + secrets.token_hex(10)
    if workspace.ledger.exists():
        with Ledger(workspace, reading=True) as ledger:
            stored = stored_tuning(ledger, str(file.content["name"]))
        if stored and stored.identity["revision"].startswith(REVISION_MARK):
            revision = stored.identity["revision"]
    with located(f"{file.source}: problem"):
        return ToldProblem(file.content.get("problem", {}), file.folder, revision)
