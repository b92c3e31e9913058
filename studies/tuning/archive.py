"""A tuning as an ordinary Optuna study in `optuna.db`."""

import logging
import math
import time
from contextlib import ExitStack, suppress
from functools import cached_property
from itertools import islice

import optuna
from optuna.exceptions import StorageInternalError
from optuna.trial import FrozenTrial, TrialState, create_trial
from sqlalchemy.exc import SQLAlchemyError

from studies.execution.session import Session
from studies.tuning.distributions import distribution
from studies.tuning.evidence import Evidence, Standing
from studies.tuning.state import DEFAULT
from tracking import optuna_file
from tracking.optuna_file import quiet_optuna

log = logging.getLogger("srptw")

LIVE_SHARE = 0.1  # of a tuning's time, which writing its trials as they end may take
LIVE_SECONDS = 3.0  # on top of that
AT_ONCE = 100  # trials


def as_trial(search: Evidence, number: int, standing: Standing) -> FrozenTrial:
    """Return a trial for Optuna, valued at its estimated cost as a multiple of the default's.

    At the end, one that was too uncertain to win, or lost by another goal or a constraint, is pruned.
    So Optuna's best trial is the winner.
    """
    space, params = search.space, search.trials[number]
    domains = {name: space.domain(name, params) if space.holds(name, params) else None for name in params}
    spans = {name: distribution(domain) for name, domain in domains.items() if domain}
    is_pruned = standing.fate not in ("winner", "beaten") and search.state.winner is not None
    state = TrialState.PRUNED if is_pruned else TrialState.COMPLETE
    return create_trial(
        state=TrialState.FAIL if standing.relative_cost is None else state,
        value=standing.relative_cost,
        params=params if len(spans) == len(params) else {},
        distributions=spans if len(spans) == len(params) else {},
        user_attrs={
            "label": search.label(number),
            "runs": standing.runs,
            "winner": number == search.state.winner,
        },
    )


class Archive(ExitStack):
    """Writes a search's trials during a `with` block, in place of an earlier version of its study."""

    def __init__(self, search: Evidence, session: Session) -> None:
        super().__init__()
        self._search, self._name, self._workspace = search, session.study.name, session.ledger.workspace
        self._live: optuna.Study | None = None
        self._written: set[int] = set()
        self._began, self._seconds, self._has_ended = time.monotonic(), 0.0, False
        self.callback(setattr, self, "_has_ended", True)  # an ask may outlive an interrupted block

    def follow(self) -> None:
        """Add the new trials with today's estimates, as far as that takes little from the tuning's time."""
        began = time.monotonic()
        spare = LIVE_SECONDS + LIVE_SHARE * (began - self._began) - self._seconds
        if spare <= 0 or self._has_ended:
            return
        try:
            with self._workspace.lock("optuna"), quiet_optuna():
                self._live = self._live or self._new_study()
                self._write(until=began + spare)
        except (StorageInternalError, SQLAlchemyError, KeyError) as error:  # its study may have been deleted
            log.warning(f"{self._workspace.optuna} gets no more trials until the tuning ends: {error}")
            self._has_ended = True
        self._seconds += time.monotonic() - began

    def complete(self) -> None:
        """Write the finished search whole, as its estimates have moved since its trials ended."""
        stamp = [len(self._search.orders), self._search.state.winner]
        with self._workspace.lock("optuna"), quiet_optuna():
            with suppress(KeyError):
                if (
                    optuna.load_study(study_name=self._name, storage=self._storage).user_attrs["written"]
                    == stamp
                ):
                    return
            study = self._new_study()
            self._write()
            study.set_user_attr("written", stamp)

    def _write(self, until: float = math.inf) -> None:
        """Add the trials with an ended run that the study lacks, or as many as can be before a time."""
        lacking = sorted(
            {self._search.orders[number].trial for number in self._search.observations} - self._written
        )
        waiting = iter(self._search.standings(lacking).items())
        while time.monotonic() < until and (batch := dict(islice(waiting, AT_ONCE))):
            trials = [as_trial(self._search, *each) for each in batch.items()]
            optuna_file.add_trials(self._storage, self._name, trials)
            self._written.update(batch)

    @cached_property
    def _storage(self) -> optuna.storages.RDBStorage:
        return self.enter_context(optuna_file.opened(self._workspace.optuna))

    def _new_study(self) -> optuna.Study:
        optuna_file.delete_study(self._storage, self._name)
        self._written.clear()
        study = optuna.create_study(study_name=self._name, storage=self._storage)
        measure = "cost" if self._search.rules.objective.judged.positive else "distance from the best,"
        reference = ("the " if self._search.space.has_default else "") + self._search.label(DEFAULT)
        study.set_metric_names([f"{measure} relative to {reference}"])
        return study
