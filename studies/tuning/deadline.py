"""The time by the wall clock that a tuning has, and how its stages share it."""

import math
import re
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from itertools import islice
from statistics import fmean

from srptw.errors import InputError
from studies.definitions.files import UNITS
from studies.definitions.study import FEWEST_RUNS, MOST_TRAINING_RUNS
from studies.execution.requests import Observation
from studies.tuning.search import FINAL_ROUNDS, TuningSearch
from studies.tuning.state import DEFAULT

SHORTEST, LONGEST = 20, 366 * UNITS["d"]  # seconds
# What the findings, the report and MLflow are given at the end: seconds, more for each run, and the most.
CLOSING, CLOSING_A_RUN, MOST_CLOSING = 12.0, 0.01, 0.35
EXIT_SECONDS = 3.0  # of those, in which the command starts and ends
MARGIN = 1.25  # times what the test is expected to take
MOST_TESTING, MOST_DRAINING = 0.3, 0.15  # shares of the time: for the test, and for the last training runs
SURELY_EXPLORING = 0.75  # the share of the training's time in which no estimate of the pace can end it
RECENT_RUNS, RECENT_ASKS = 200, 20
OVERHEAD = 0.01  # seconds that a run takes beyond its own


def seconds_in(span: str | float | timedelta) -> float:
    """Return the seconds in a text such as `8h` or `1h30m`, in a `timedelta`, or in a number of them."""
    if isinstance(span, str):
        part = r"\s*(\d+(?:\.\d+)?|\.\d+)\s*(d(?:ays?)?|h(?:ours?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?)\s*"
        if not re.fullmatch(f"(?:{part})+", span.lower()):
            raise InputError(
                f"--for: should be a time with its unit, such as 8h, 90m or 1h30m, but is {span!r}"
            )
        seconds = sum(float(number) * UNITS[unit[0]] for number, unit in re.findall(part, span.lower()))
    else:
        seconds = span.total_seconds() if isinstance(span, timedelta) else span
    if not SHORTEST <= seconds <= LONGEST:
        raise InputError(f"--for: should be from {SHORTEST} seconds to a year, but is {span}")
    return float(seconds)


class Deadline:
    """So many `seconds` from now. The training gets what the test and the report are expected to leave.

    Attributes:
        asks: The seconds that the search's latest asks have taken.
    """

    def __init__(self, seconds: float) -> None:
        self.seconds, self._began = seconds, time.monotonic()
        self._clocked = self._tests = 0.0
        self._replications, self._training, self._at_once = 1, self._began, 1
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=RECENT_RUNS)  # end, share, seconds
        self.asks: deque[float] = deque(maxlen=RECENT_ASKS)
        self._defaults: list[float] = []
        self._is_sized = False
        self._runs, self._parallel = 0, 1.0  # the seconds of runs that have ended in a second

    @property
    def left(self) -> float:
        """The seconds until it, which are below 0 once it has passed."""
        return self._began + self.seconds - time.monotonic()

    @property
    def time_of_day(self) -> str:
        """When it is, by this machine's clock."""
        return time.strftime("%a %H:%M:%S", time.localtime(time.time() + self.left))

    @property
    def clocked(self) -> float:
        """The seconds that the tuning has had, with those of earlier commands."""
        return self._clocked + time.monotonic() - self._began

    def plan(self, clocked: float, tests: float, replications: int, at_once: float) -> None:
        """Begin the training after earlier commands' seconds. Each replication has so many `tests`.

        So many runs fit `at_once`, which is infinite on a cluster whose size is not known yet.
        """
        self._is_sized = math.isfinite(at_once)
        self._at_once = max(int(at_once), 1) if self._is_sized else 1
        self._clocked, self._tests, self._replications = clocked, tests, replications
        self._training = time.monotonic()

    def count(self, search: TuningSearch, observation: Observation, *, is_new: bool) -> None:
        """Take in how long a training run has taken. One that `is_new` has just ended."""
        seconds, self._runs = observation.outcome.seconds, self._runs + 1
        if seconds is not None and search.orders[observation.request.number].trial == DEFAULT:
            self._defaults.append(seconds / observation.share)
        if is_new:
            self._recent.append((time.monotonic(), observation.share, seconds or 0.0))
            span, is_early = (
                time.monotonic() - self._recent[0][0],
                len(self._recent) < min(2 * self._at_once, RECENT_RUNS),
            )
            busy = (
                self._at_once
                if is_early
                else sum(each[2] for each in islice(self._recent, 1, None)) / max(span, 1e-3)
            )
            self._parallel = min(max(busy, 1.0), self._at_once)

    @contextmanager
    def testing(self, times: list[float]) -> Iterator[None]:
        """Learn the pace from the runs whose `times` the block adds."""
        began, known = time.monotonic(), len(times)
        yield
        self._parallel = max(self._parallel, sum(times[known:]) / max(time.monotonic() - began, 1e-3))

    def hold(self, at_once: int) -> None:
        """Take in how many runs a cluster of unknown size has taken at once."""
        self._at_once = self._at_once if self._is_sized else max(self._at_once, at_once)

    @property
    def closing(self) -> float:
        """The seconds that are kept for what follows the last run."""
        return min(CLOSING + CLOSING_A_RUN * self._runs, MOST_CLOSING * self.seconds)

    def _full_runs(self) -> list[float]:
        return sorted(seconds / share for _, share, seconds in self._recent) or [0.0]

    def _testing(self) -> float:
        """Return the seconds to keep for the test. Its first replication gets them whatever it takes."""
        runs = self._full_runs()
        default = fmean(self._defaults or runs)
        one = MARGIN * self._tests * (default + max(default, fmean(runs)) + 2 * OVERHEAD) / 2 / self._parallel
        slowest = max(runs[-1], default) * bool(self._tests)
        return max(min(2 * self._replications * one, MOST_TESTING * self.seconds), one) + slowest

    @property
    def training_left(self) -> float:
        """The seconds until the training runs that are still under way are given up."""
        return self.left - self._clocked - self.closing - self._testing()

    def limit(self, search: TuningSearch) -> int:
        """Return the full runs that fit in all. Once the search has no room, it may finish as planned."""
        if self.training_left <= 0 and search.has_result:
            return math.floor(search.spent + 1e-9)
        if search.has_result and not search.room and self._recent and self._is_late():
            return search.state.limit
        fitting = search.spent - sum(search.orders[number].share for number in search.pending)
        if len(self._recent) > 1:
            rate = sum(share for _, share, _ in self._recent) / max(
                time.monotonic() - self._recent[0][0], 1e-3
            )
            finalists = min(search.kept, math.ceil(rate * self.training_left / FINAL_ROUNDS))
            fitting = max(fitting + rate * self._asking_left(), search.spent + finalists)
        if not (search.has_result and self._is_late()):
            fitting = max(fitting, 1.25 * (search.spent + self._at_once), FEWEST_RUNS, 4 * self._at_once)
        most = search.spent + max(MOST_TRAINING_RUNS - len(search.orders), 0)
        return int(min(max(fitting, search.spent), most))

    def _asking_left(self) -> float:
        runs = self._full_runs()
        draining = min(
            (FINAL_ROUNDS + 1) * (runs[int(0.9 * len(runs))] + max(self.asks, default=0.0)),
            MOST_DRAINING * self.seconds,
        )
        return max(self.training_left - draining, 0.0)

    def _is_late(self) -> bool:
        spent = time.monotonic() - self._training
        return spent >= SURELY_EXPLORING * (spent + self._asking_left())

    def fits(self, runs: int, times: Sequence[float]) -> bool:
        """Tell whether so many more runs will end in time, if they are like those that took these `times`."""
        times = times or self._defaults + self._full_runs()
        return (
            MARGIN * runs * (fmean(times) + OVERHEAD) / self._parallel + max(times)
            <= self.left - self.closing
        )

    def replications(self, done: int, most: int, each: int, later: int, times: Sequence[float]) -> int:
        """Return how many of the test's to have after the next batch, which at most doubles them.

        Each has so many runs now, and so many `later`.
        """
        fitting = (
            n for n in range(min(2 * done, most), done, -1) if self.fits((n - done) * each + n * later, times)
        )
        return next(fitting, max(done, 1))
