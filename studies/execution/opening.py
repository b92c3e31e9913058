"""Stops a study whose first runs all fail, as the fault then is hardly the configurations'."""

from collections.abc import Sequence

from srptw.errors import FaultsError
from tracking.ledger.records import Finished, Run


class Opening:
    """Watches outcomes, and raises a `FaultsError` that begins with `why` once all these runs have failed.

    Attributes:
        seen: The outcomes that it has been shown, of any runs.
    """

    def __init__(self, runs: Sequence[Run], why: str) -> None:
        self._errors: dict[object, str | None] = dict.fromkeys(run.identity for run in runs)
        self._why, self.seen = why, 0

    def __call__(self, finished: Finished) -> None:
        """Take in further outcomes."""
        self.seen += len(finished)
        for run, outcome in finished:
            if outcome.has_crashed and run.identity in self._errors:
                self._errors[run.identity] = outcome.error
        if self._errors and all(self._errors.values()):
            raise FailedOpeningError(self._why, str(next(iter(self._errors.values()))))


class FailedOpeningError(FaultsError):
    """A study's first runs have all failed."""
