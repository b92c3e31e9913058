"""A progress bar on a terminal, and a line now and then in a log file."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

errors = Console(stderr=True, highlight=False)

LINE_SECONDS = 10.0


class Progress:
    """Counts things done. The time left goes by their `weight`, as long runs come first.

    Attributes:
        remark: What to show after the count.
        delay: What holds the work up, if anything does.
        seconds_left: How long the rest will take, once that can be told.
    """

    def __init__(self, what: str, count: int = 0, weight: float | None = None) -> None:
        self._what, self._count, self._weight = what, count, weight or count
        self._done, self._carried, self._weighted = 0, 0.0, weight is not None
        self._first: tuple[float, float] | None = None  # start-up is over when the first result arrives
        self._printed, self.remark, self.delay = time.monotonic(), "", ""
        self.seconds_left: float | None = None
        columns = TextColumn(what, markup=False), BarColumn(), TextColumn("{task.description}", markup=False)
        live = errors.is_terminal or errors.is_jupyter
        self._bar = Bar(*columns, console=errors, transient=True, refresh_per_second=4, disable=not live)
        self._task = self._bar.add_task("starting", total=None)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def skip(self, count: int) -> None:
        """Count things that were done before, and so say nothing about the pace."""
        self._done += count
        self._weight -= count

    def reach(self, done: int, count: int) -> None:
        """Show that `done` of `count` things are done."""
        self._count = self._weight = count
        self.advance(done - self._done)

    def expect(self, count: int) -> None:
        """Change the number of things that there are to do in all."""
        self._weight += count - self._count
        self._count = count

    def advance(self, count: int, weight: float | None = None) -> None:
        """Count things that have just been done, of this `weight` together."""
        now = time.monotonic()
        self._done += count
        self._carried += weight if weight is not None and self._weighted else count
        text = f"{self._done:,} of {self._count:,}"
        if self._first is None and count:
            self._first = now, self._carried
        elif self._first and self._carried > self._first[1] and now > self._first[0] + 1:
            pace = (now - self._first[0]) / (self._carried - self._first[1])
            self.seconds_left = max(0, self._weight - self._carried) * pace
            text += f", {timedelta(seconds=round(self.seconds_left))} left"
        text = "; ".join(filter(None, (text, self.remark, self.delay)))
        if self._done:
            self._bar.update(self._task, description=text, completed=self._carried, total=self._weight)
        else:
            self._bar.update(self._task, description=self.delay or "starting")
        if self._bar.disable and now > self._printed + LINE_SECONDS:
            errors.print(f"{self._what}: {text}", markup=False, soft_wrap=True)
            self._printed = now


@contextmanager
def ticking(what: str) -> Iterator[None]:
    """Show the time go by, for work that has nothing to count."""
    began, over = time.monotonic(), threading.Event()

    def remind() -> None:
        while not over.wait(LINE_SECONDS):
            errors.print(f"{what}: {time.monotonic() - began:.0f} s", markup=False, soft_wrap=True)

    if errors.is_terminal:
        columns = TextColumn("{task.description}", markup=False), TimeElapsedColumn()
        with Bar(*columns, console=errors, transient=True, refresh_per_second=1) as bar:
            bar.add_task(what)
            yield
        return
    threading.Thread(target=remind, daemon=True).start()
    try:
        yield
    finally:
        over.set()
