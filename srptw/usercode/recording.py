"""Notes what a run has called and used, so that no problem need pass that on itself."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from srptw.usercode.meter import Usage


class Call(NamedTuple):
    """A call of a solver. That of a program has its `command`, its exit `status` and its streams' `ends`."""

    usage: Usage
    seconds: float
    command: Sequence[str] = ()
    status: int | None = None
    ends: Sequence[bytes] = ()


_calls: ContextVar[list[Call] | None] = ContextVar("calls", default=None)


@contextmanager
def calls_made() -> Iterator[list[Call]]:
    """Yield a list that fills with the calls as they end. The first is the solver's own."""
    calls: list[Call] = []
    token = _calls.set(calls)
    try:
        yield calls
    finally:
        _calls.reset(token)
        for call in calls:  # for a block around this one
            note_call(call)


def note_call(call: Call) -> None:
    """Note a call that has ended."""
    if (calls := _calls.get()) is not None:
        calls.append(call)
