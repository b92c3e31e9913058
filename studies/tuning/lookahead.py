"""Asks a tuning's search in another thread, and early enough that no core has to wait for it."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

from studies.definitions.study import MOST_TRAINING_RUNS
from studies.execution.loop import StudySearch
from studies.execution.requests import Observation, Request, Work
from studies.tuning.search import TuningSearch

MARGIN = 1.5  # times the runs that are expected to end during the longest recent ask
TOLERATED = 0.02  # of the cores' time, which may go to waiting so that the search knows more when it is asked
FEWEST_AHEAD, AHEAD_SHARE = 8, 0.1  # of the runs that have ended; the stock may be the larger of the two
RECENT_RUNS, RECENT_SHARE = 32, 0.2  # over which the pace of runs and of asks is taken


class Lookahead(StudySearch):
    """Keeps a stock of requests that lasts while the search thinks, and no larger, as they go stale.

    Args:
        search: It is touched by one thread at a time.
        wake: Is called from the other thread when an ask has ended.
        is_timed: Whether the clock decides the runs' results. An ask then takes a core of its own.
    """

    stage = "train"

    def __init__(self, search: TuningSearch, wake: Callable[[], None], *, is_timed: bool = False) -> None:
        self.search, self._wake, self._in_rounds = search, wake, search.rules.width is not None
        self._takes_core = is_timed and not self._in_rounds
        self._thought: Future[list[Request]] | None = None
        self._stock = list(map(search.request, sorted(search.pending)))
        self._news: deque[Observation] = deque()
        self._ends: deque[float] = deque()  # when the latest runs ended
        self._asks: deque[tuple[int, float]] = deque()  # after how many runs each began, and its seconds
        self._effort = Request(search.rules.train[0], search.space.default, 0).effort
        self._out, self._is_dry, self._has_asked_all = 0, False, False

    def think(self, count: int) -> list[Request]:
        """Ask the search. This is called in the other thread."""
        return self.search.ask(count)

    def admit(self, requests: list[Request]) -> list[Request]:
        """Return those of an ask's requests that have to be computed."""
        return requests

    def inform(self, observation: Observation) -> None:
        """Tell the search, which is not thinking."""
        self.search.tell(observation)
        self._is_dry = False

    def gives_up(self, free: int) -> bool:
        """Tell whether the pending runs have been cancelled. The search is not thinking."""
        return False

    def ask(self, free: int) -> Work:
        """Return what the last ask has brought, and begin the next one if the stock is low."""
        if self._thought and self._thought.done():
            thought, self._thought = self._thought, None
            self._is_dry = not thought.result()
            self._stock += self.admit(thought.result())
        free = free if self._out else max(free, 1)  # the pool starts with its first request
        if not self._thought:
            while self._news:
                self.inform(self._news.popleft())
            if self.gives_up(free):
                self.search.drop(self.search.pending)
                self._stock, self._out, self._is_dry, free = [], 0, False, 1
            self._consider(free)
        count = max(free - bool(self._thought), 0) if self._takes_core else len(self._stock)
        given, self._stock = self._stock[:count], self._stock[count:]
        self._out += len(given)
        return Work.of(given)

    def tell(self, observation: Observation) -> None:
        """Keep an observation until the search can be told."""
        self._news.append(observation)
        self._ends.append(time.monotonic())
        self._out -= 1

    @property
    def has_asked_all(self) -> bool:
        """Whether the search only waits for its last runs."""
        return self._has_asked_all and not self._stock

    @property
    def is_over(self) -> bool:
        """Whether the search has named its winner."""
        return not self._thought and not self.search.pending and self.search.state.winner is not None

    def _consider(self, free: int) -> None:
        search = self.search
        self._has_asked_all = search.has_result and (not search.room or self._is_dry)
        at_once = min(search.most_pending, search.room + len(search.pending)) if search.room else 0
        at_once = max(at_once, len(search.pending) if self._stock else 0)
        self.coming = (0, 0.0) if self._in_rounds else (at_once, search.room * self._effort)
        is_held = search.is_waiting or self._is_dry or (self._takes_core and free < 1)
        if is_held or search.state.winner is not None:
            return
        least, stock = self._least_stock(), len(self._stock) - free
        if self._in_rounds or stock < least or not search.pending:
            count = MOST_TRAINING_RUNS if self._in_rounds else max(2 * least - stock, search.worth_asking)
            self._thought = in_background(partial(self._timed, count))
            self._thought.add_done_callback(lambda _: self._wake())

    def _least_stock(self) -> int:
        """Return how many requests should wait when an ask begins."""
        ended, running = len(self.search.observations), self._out
        while len(self._ends) > max(RECENT_RUNS, running):
            self._ends.popleft()
        while len(self._asks) > 1 and self._asks[0][0] < ended - max(RECENT_RUNS, RECENT_SHARE * ended):
            self._asks.popleft()
        if len(self._ends) < 2 or not self._asks:
            return 0
        rate = len(self._ends) / max(time.monotonic() - self._ends[0], 1e-6)
        needed = MARGIN * rate * max(seconds for _, seconds in self._asks) - TOLERATED * running
        return max(math.ceil(min(needed, max(FEWEST_AHEAD, AHEAD_SHARE * ended))), 0)

    def _timed(self, count: int) -> list[Request]:
        began, ended = time.perf_counter(), len(self.search.observations)
        requests = self.think(count)
        self._asks.append((ended, time.perf_counter() - began))
        return requests


def in_background(function: Callable[[], list[Request]]) -> Future[list[Request]]:
    """Call a function in a thread that, unlike an executor's, does not hold up an interrupted command."""
    future: Future[list[Request]] = Future()

    def call() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=call, name="search", daemon=True).start()
    return future
