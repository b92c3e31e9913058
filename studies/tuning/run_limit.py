"""What a tuning may spend: a number of runs, the solvers' time, or both."""

import math

from srptw.errors import InputError
from studies.definitions.study import FEWEST_RUNS, MOST_TRAINING_RUNS
from studies.tuning.state import SearchState

SECONDS_IN_AN_HOUR = 3600


class RunLimit:
    """Turns `hours` of solver time, if there is such a limit, into a limit on full runs.

    A run that left no time, as a failed one, counts as `unknown` seconds, or else as an average one.
    If it `is_open`, the `runs` are only the usual ones, and a deadline takes their place.
    """

    def __init__(
        self, runs: int, hours: float | None, unknown: float | None, *, is_open: bool = False
    ) -> None:
        self.runs, self.hours, self._unknown = runs, hours, unknown
        self.most = MOST_TRAINING_RUNS if is_open else runs
        self._known: list[tuple[float, float]] = []  # seconds, with the share of a full run
        self._spent = 0.0

    def count(self, seconds: float | None, share: float = 1.0) -> None:
        """Count a run that has ended, with its share of a full one.

        Raises:
            InputError: It is the first, and so slow that too few would fit for a tuning.
        """
        self._spent += share
        if (taken := (self._unknown and share * self._unknown) if seconds is None else seconds) is not None:
            self._known.append((taken, share))
        needed = FEWEST_RUNS * (seconds or 0) / SECONDS_IN_AN_HOUR
        if self._spent == 1 == share and needed > (self.hours or math.inf):
            raise InputError(
                f"tune: hours: a run of the default took {seconds:.3g} s, "
                f"so the least tuning, of {FEWEST_RUNS} runs, needs about {needed:.2g} hours"
            )

    def limit(self) -> int:
        """Return the runs that fit, if those to come take as long as the slower of all and of the latest.

        Until one has been timed, only that one is sure to fit.
        """
        if self.hours is None or not any(seconds for seconds, _ in self._known):
            return self.most if self._spent or self.hours is None else 1
        latest = self._known[-max(FEWEST_RUNS, len(self._known) // 4) :]
        mean = _per_run(self._known)
        left = max(self.hours * SECONDS_IN_AN_HOUR - mean * self._spent, 0)
        return int(min(self.most, self._spent + left / max(mean, _per_run(latest))))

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


def _per_run(known: list[tuple[float, float]]) -> float:
    seconds, shares = zip(*known, strict=True)
    return math.fsum(seconds) / math.fsum(shares)
