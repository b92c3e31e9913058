"""Stops a study whose first runs all fail, as the fault then is hardly the configurations'."""

from collections.abc import Sequence

from srptw.errors import FaultsError
from studies.execution.requests import Observation, Request


class Opening:
    """Raises a `FaultsError` that begins with `why`, once it is told that all these runs have crashed."""

    def __init__(self, requests: Sequence[Request], why: str) -> None:
        self._errors: dict[object, str | None] = dict.fromkeys(each.run.identity for each in requests)
        self._why = why

    def tell(self, observation: Observation) -> None:
        """Take in what became of any run."""
        if observation.outcome.has_crashed and (key := observation.request.run.identity) in self._errors:
            self._errors[key] = observation.outcome.error
            if all(self._errors.values()):
                raise FailedOpeningError(self._why, str(next(iter(self._errors.values()))))


class FailedOpeningError(FaultsError):
    """A study's first runs have all failed."""
