"""A tuning's search in a session: each ask is logged, stored runs are reused, and a fault stops it early."""

import textwrap
import time
from collections.abc import Callable, Iterable

from srptw.errors import FaultsError, InputError, WrongResultError
from srptw.parameters import shown
from studies.execution.progress import Progress
from studies.execution.requests import Observation, Request
from studies.execution.session import Session
from studies.tuning.archive import Archive
from studies.tuning.deadline import Deadline
from studies.tuning.lookahead import Lookahead
from studies.tuning.run_limit import RunLimit
from studies.tuning.search import TuningSearch
from studies.tuning.state import DEFAULT
from tracking.ledger.formulas import formulas_of
from tracking.ledger.records import Outcome, Termination
from tracking.ledger.runs import enrol, first_error, outcome_in, stored_run

DEFAULT_FAILED = "the default configuration failed, so there is nothing to compare with:"
FIRST_RUNS = 3  # which all fail before a tuning without a default stops
FIGURES_SHOWN = 8  # runs with a total, which should show all metrics that goals and constraints name
MOST_REJECTED = 100  # runs without any total, after which the fault is hardly the configurations'


def reuse(
    session: Session, requests: Iterable[Request], may_fail: Callable[[Request], bool] | None = None
) -> tuple[list[Request], list[Request]]:
    """Return the requests that the ledger answers, which now count toward the study, and the others.

    A crash is tried again, unless its request `may_fail` and it has counted toward this study before.
    """
    ledger, study, known, missing = session.ledger, session.study, list[Request](), list[Request]()
    may_fail = may_fail or (lambda _: session.keeps_crashes)
    with ledger.transaction():
        for request in requests:
            row = stored_run(ledger, study, run := request.run)
            if not row:
                (known if session.read_again(request) else missing).append(request)
            elif row["termination"] == Termination.CRASH and not (row["counts"] and may_fail(request)):
                missing.append(request)
            else:
                known.append(request)
                if not row["counts"]:
                    enrol(ledger, study, [(row["id"], run, request.stage)])
    return known, missing


class Training(Lookahead):
    """A search whose asks are stored by `save` before any of their runs starts.

    It begins with the runs that its log has: the search is told of those that have ended, and the others are
    asked for again. A trial's crash stands, or the search would not repeat itself.

    Attributes:
        archive: What follows the trials, if anything does.

    Raises:
        WrongResultError: A run beat a proved value. Were that value wrong, the best would be dropped.
        FaultsError: The default has failed, or all runs have.
        InputError: The runs lack a figure that the objective names.
    """

    def __init__(
        self,
        search: TuningSearch,
        session: Session,
        limit: RunLimit,
        save: Callable[[], None],
        *,
        is_timed: bool,
        deadline: Deadline | None = None,
    ) -> None:
        super().__init__(search, session.pool.wake, is_timed=is_timed)
        self._session, self._limit, self._save, self._deadline = session, limit, save, deadline
        self.progress, self._remark = Progress("Training", search.planned), ""
        self.archive: Archive | None = None
        self._is_new = not search.orders
        self._figures, self._figures_seen = set[str](), 0 if self._is_new else FIGURES_SHOWN
        self._stock = self._missing(self._stock)

    def think(self, count: int) -> list[Request]:
        """Ask the search, and pass its estimates on."""
        search = self.search
        search.state.limit = self._limit.limit()
        if self._deadline:
            search.state.limit = min(search.state.limit, self._deadline.limit(search))
            search.state.clocked = self._deadline.clocked
        began, requests = time.perf_counter(), search.ask(count)
        if self._deadline:
            self._deadline.asks.append(time.perf_counter() - began)
        if search.state.leaders and search.has_result and search.state.winner is None:
            self._remark = self._leader_text()
            if self.archive:
                self.archive.follow()
        return requests

    def admit(self, requests: list[Request]) -> list[Request]:
        """Log an ask, and return those of its requests that the ledger does not answer."""
        self._save()
        self.progress.remark = self._remark
        self.progress.expect(self.search.planned)
        return self._missing(requests)

    def inform(self, observation: Observation) -> None:
        """Tell the search of a run that has just ended."""
        self._learn(observation.request, is_new=True)

    def gives_up(self, free: int) -> bool:
        """Cancel the runs that are still under way when the training's time is up."""
        if not (deadline := self._deadline):
            return False
        deadline.hold(free + self._out)
        if is_up := bool(self.search.pending and self.search.has_result and deadline.training_left <= 0):
            self._session.cancel()
        return is_up

    def _learn(self, request: Request, *, is_new: bool = False) -> None:
        """Tell the search of a recorded run as the study sees it, so that a resumed one sees the same."""
        try:
            outcome = outcome_in(self._session.ledger, self._session.study, request.run)
        except WrongResultError as error:
            advice = "The tuning stops here. If that value is wrong, mend it, and the same command goes on"
            raise WrongResultError(*error.faults, advice) from None
        if outcome.has_crashed and self.opens(request):
            raise FaultsError(DEFAULT_FAILED, str(outcome.error))
        super().inform(observation := Observation(request, outcome))
        self._limit.count(outcome.seconds, observation.share)
        if self._deadline:
            self._deadline.count(self.search, observation, is_new=is_new)
        if self._is_new and not self.search.has_result:
            self._check_opening()
        if outcome.total is not None and self._figures_seen < FIGURES_SHOWN:
            self._check_figures(outcome)

    def _check_figures(self, outcome: Outcome) -> None:
        """Stop if the first runs with a total all lack a figure that the objective names."""
        self._figures.update(outcome.metrics or ())
        self._figures_seen += 1
        lacking = formulas_of(self.search.rules.objective).lacking(sorted(self._figures))
        if lacking and self._figures_seen == FIGURES_SHOWN:
            self.search.state.is_void = True
            self._save()
            raise InputError(
                f"objective: none of the first {FIGURES_SHOWN} runs has what it names: {lacking[0]}"
            )

    def _missing(self, requests: Iterable[Request]) -> list[Request]:
        known, missing = reuse(self._session, requests, lambda request: not self.opens(request))
        for request in known:
            self._learn(request)
        self.progress.skip(len(known))
        return missing

    def opens(self, request: Request) -> bool:
        """Tell whether a run is the default's first. If that one crashes, the fault is hardly chance."""
        orders = self.search.orders
        is_default = self.search.space.has_default and orders[request.number].trial == DEFAULT
        return is_default and all(order.trial != DEFAULT for order in orders[: request.number])

    def _check_opening(self) -> None:
        search = self.search
        ended = min(search.pending, default=len(search.orders))  # of later runs, only the quick are known
        first = [search.observations[number].outcome for number in range(min(ended, FIRST_RUNS))]
        if sum(each.has_crashed for each in first) == FIRST_RUNS:
            raise FaultsError("the first runs all failed, so the tuning stops:", str(first[0].error))
        if ended >= MOST_REJECTED:
            raise self.hopeless()

    def hopeless(self) -> FaultsError:
        """Return the error of a search in which no trial can win."""
        return FaultsError(
            f"after {len(self.search.observations):,} runs, every configuration has failed or found no "
            "solution. The first:",
            first_error(self._session.ledger, self._session.study),
        )

    def _leader_text(self) -> str:
        search, leader = self.search, self.search.state.leaders[-1][1]
        changed = [
            f"{name}={shown(value)}"
            for name, value in search.trials[leader].items()
            if search.trials[DEFAULT].get(name) != value or not search.space.has_default
        ]
        text = f"{search.label(leader)} leads{' with ' if changed else ''}{', '.join(changed)}"
        return textwrap.shorten(text, 80, placeholder=" …")
