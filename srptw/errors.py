"""The errors a caller may want to tell apart, and the wording that they share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

MOST_LISTED = 20
MOST_FAULTS = 500


class FaultsError(Exception):
    """An error that lists every fault found, one a line."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        lines = list(self.faults[:MOST_FAULTS])
        if len(self.faults) > MOST_FAULTS:
            lines.append(f"... and {len(self.faults) - MOST_FAULTS} more")
        return "\n".join(lines)


class InputError(FaultsError, ValueError):
    """A file, flag or argument cannot be used. Each fault names the place and the cause."""


class InfeasiblePlanError(FaultsError):
    """A plan breaks a hard rule of its instance."""


class WrongResultError(FaultsError):
    """Two computations that must agree do not, so neither number can be trusted."""


@contextmanager
def located(place: object, kind: type[FaultsError] = InputError) -> Iterator[None]:
    """Puts `place`, a file or a key in it, before the faults of an error of that `kind` raised inside."""
    try:
        yield
    except kind as error:
        raise kind(*(f"{place}: {fault}" for fault in error.faults)) from None


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unknown(what: str, given: object, known: Iterable[str]) -> str:
    """The message for a name that is not among the `known` ones, with the likely fix."""
    names = list(known)
    by_lower_case = {name.lower(): name for name in names}
    close = get_close_matches(str(given).lower(), by_lower_case, n=1, cutoff=0.7)
    if close:
        return f"unknown {what} {given!r}; did you mean {by_lower_case[close[0]]!r}?"
    listed = ", ".join(names[:MOST_LISTED]) + (", ..." if len(names) > MOST_LISTED else "")
    return f"unknown {what} {given!r}; " + (f"choose from {listed}" if names else "there are none")
