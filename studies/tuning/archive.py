"""A tuning as an ordinary Optuna study in `optuna.db`."""

import logging
import math
import time
from contextlib import ExitStack, suppress
from functools import cached_property
from itertools import islice
from typing import Any

import optuna
from optuna.exceptions import StorageInternalError
from optuna.trial import FrozenTrial, TrialState, create_trial
from sqlalchemy.exc import SQLAlchemyError

from studies.execution.session import Session
from studies.tuning import trial_tables
from studies.tuning.distributions import distribution, quiet_optuna
from studies.tuning.strategy import DEFAULT, Standing, Strategy

log = logging.getLogger("srptw")

LIVE_SHARE = 0.1  # of a tuning's time, which writing its trials as they end may take
LIVE_SECONDS = 3.0  # on top of that
AT_ONCE = 100  # trials


def as_trial(search: Strategy[Any], number: int, standing: Standing, *, all_complete: bool) -> FrozenTrial:
    """Return a candidate as a trial, valued at its estimated cost as a multiple of the default's.

    Unless they are `all_complete`, only those that were in the running at the end are. So Optuna's best trial
    is the winner, and not the luckiest.
    """
    space, params = search.space, search.candidates[number].params
    domains = {name: space.domain(name, params) if space.holds(name, params) else None for name in params}
    spans = {name: distribution(domain) for name, domain in domains.items() if domain}
    if standing.relative_cost is None:
        state, value = TrialState.FAIL, None
    elif all_complete or standing.final_cost is None:
        state, value = TrialState.COMPLETE if all_complete else TrialState.PRUNED, standing.relative_cost
    else:
        state, value = TrialState.COMPLETE, standing.final_cost
    return create_trial(
        state=state,
        value=value,
        params=params if len(spans) == len(params) else {},
        distributions=spans if len(spans) == len(params) else {},
        intermediate_values=dict(enumerate(standing.steps)),
        user_attrs={
            "label": search.label(number),
            "runs": standing.runs,
            "winner": number == search.state.winner,
        },
    )


class Archive(ExitStack):
    """Writes a search's trials during a `with` block, in place of an earlier version of its study."""

    def __init__(self, search: Strategy[Any], session: Session) -> None:
        super().__init__()
        self._search, self._name, self._workspace = search, session.study.name, session.ledger.workspace
        self._live: optuna.Study | None = None
        self._written, self._began, self._seconds, self._is_broken = 0, time.monotonic(), 0.0, False

    def follow(self) -> None:
        """Add the new trials with today's estimates, as far as that takes little from the tuning's time."""
        began = time.monotonic()
        spare = LIVE_SECONDS + LIVE_SHARE * (began - self._began) - self._seconds
        if spare <= 0 or self._is_broken:
            return
        try:
            with self._workspace.lock("optuna"), quiet_optuna():
                self._live = self._live or self._new_study()
                self._write(all_complete=True, until=began + spare)
        except (StorageInternalError, SQLAlchemyError, KeyError) as error:  # its study may have been deleted
            log.warning(f"{self._workspace.optuna} gets no more trials until the tuning ends: {error}")
            self._is_broken = True
        self._seconds += time.monotonic() - began

    def complete(self) -> None:
        """Write the finished search whole, as its estimates have moved since its trials ended."""
        stamp = [self._search.spent, self._search.state.winner]
        with self._workspace.lock("optuna"), quiet_optuna():
            with suppress(KeyError):
                if (
                    optuna.load_study(study_name=self._name, storage=self._storage).user_attrs["written"]
                    == stamp
                ):
                    return
            study = self._new_study()
            self._write(all_complete=False)
            study.set_user_attr("written", stamp)

    def _write(self, *, all_complete: bool, until: float = math.inf) -> None:
        """Add the trials that the study lacks, or as many of them as can be before a time."""
        waiting = enumerate(self._search.standings(self._written), self._written)
        while time.monotonic() < until and (batch := list(islice(waiting, AT_ONCE))):
            trials = [as_trial(self._search, *each, all_complete=all_complete) for each in batch]
            trial_tables.add_trials(self._storage, self._name, trials)
            self._written += len(trials)

    @cached_property
    def _storage(self) -> optuna.storages.RDBStorage:
        return self.enter_context(trial_tables.opened(self._workspace.optuna))

    def _new_study(self) -> optuna.Study:
        trial_tables.delete_study(self._storage, self._name)
        self._written = 0
        study = optuna.create_study(study_name=self._name, storage=self._storage)
        measure = "cost" if self._search.rules.positive else "distance from the best,"
        reference = ("the " if self._search.space.has_default else "") + self._search.label(DEFAULT)
        study.set_metric_names([f"{measure} relative to {reference}"])
        return study
