"""What a tuning may spend: a number of runs, the solvers' time, or both."""

import math

from srptw.errors import InputError
from studies.definitions.study import FEWEST_RUNS
from studies.tuning.state import SearchState

SECONDS_IN_AN_HOUR = 3600


class RunLimit:
    """Turns `hours` of solver time, if there is such a limit, into a limit on runs.

    A run that left no time, as a failed one, counts as `unknown` seconds, or else as an average one.
    """

    def __init__(self, runs: int, hours: float | None, unknown: float | None) -> None:
        self.runs, self.hours, self._unknown = runs, hours, unknown
        self._known: list[float] = []
        self._spent = 0

    def count(self, seconds: float | None) -> None:
        """Count a run that has ended.

        Raises:
            InputError: It is the first, and so slow that too few would fit for a tuning.
        """
        self._spent += 1
        if (taken := self._unknown if seconds is None else seconds) is not None:
            self._known.append(taken)
        needed = FEWEST_RUNS * (seconds or 0) / SECONDS_IN_AN_HOUR
        if self._spent == 1 and needed > (self.hours or math.inf):
            raise InputError(
                f"tune: hours: a run of the default took {seconds:.3g} s, "
                f"so the least tuning, of {FEWEST_RUNS} runs, needs about {needed:.2g} hours"
            )

    def limit(self) -> int:
        """Return the runs that fit, if those to come take as long as the slower of all and of the latest.

        Until one has been timed, only that one is sure to fit.
        """
        if self.hours is None or not any(self._known):
            return self.runs if self._spent or self.hours is None else 1
        latest = self._known[-max(FEWEST_RUNS, len(self._known) // 4) :]
        mean = math.fsum(self._known) / len(self._known)
        left = max(self.hours * SECONDS_IN_AN_HOUR - mean * self._spent, 0)
        return int(min(self.runs, self._spent + left / max(mean, math.fsum(latest) / len(latest))))

    def compared(self, state: SearchState) -> tuple[list[str], bool]:
        """Return a phrase for each limit that is lower than a stored search's, and whether any is higher."""
        limits: dict[str, tuple[float, float]] = {
            "runs": (state.runs or state.limit, self.runs),
            "hours": (state.hours or math.inf, self.hours or math.inf),
        }
        lowered = [
            f"{key} was lowered from {old:g} to {new:g}" if old < math.inf else f"{key} was added"
            for key, (old, new) in limits.items()
            if new < old
        ]
        return lowered, any(new > old for old, new in limits.values())
