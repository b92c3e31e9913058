"""The errors a caller may want to tell apart, and the wording that they share."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

MOST_LISTED = 20
MOST_FAULTS = 500


class FaultsError(Exception):
    """The base of this package's errors, whose message lists the faults found, one a line.

    Args:
        *faults: One message for each fault.

    Attributes:
        faults: All those messages. The error's own message shows only the first 500.
    """

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        lines = list(self.faults[:MOST_FAULTS])
        if len(self.faults) > MOST_FAULTS:
            lines.append(f"... and {len(self.faults) - MOST_FAULTS} more")
        return "\n".join(lines)


class InputError(FaultsError, ValueError):
    """An error for a file, flag or argument that cannot be used.

    It is also a `ValueError`. Each of its `faults` names the place and the cause.
    """


class InfeasiblePlanError(FaultsError):
    """An error for a plan that breaks hard rules of its instance, with one fault for each breach."""


class WrongResultError(FaultsError):
    """An error for two computations that must agree but do not, so that neither can be trusted.

    An example is an algorithm that claims another cost than the scorer finds for its plan.
    """


@contextmanager
def located(place: object, kind: type[FaultsError] = InputError) -> Iterator[None]:
    """Put `place`, a file or a key in it, before each fault of an error of that `kind` raised inside."""
    try:
        yield
    except kind as error:
        raise kind(*(f"{place}: {fault}" for fault in error.faults)) from None


def counted(count: int, noun: str) -> str:
    """Return a count with its noun in the singular or plural, as in "1 run" or "1,200 runs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(names: Sequence[str], most: int = MOST_LISTED) -> str:
    """Return names with commas between them, and with dots in place of those beyond the `most`."""
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")


def unknown(what: str, given: object, known: Iterable[str]) -> str:
    """Return the message for a name that is not among the `known` ones, with the likely fix.

    `what` is the kind of thing that `given` should name, such as "worker".
    """
    names = list(known)
    by_lower_case = {name.lower(): name for name in names}
    close = get_close_matches(str(given).lower(), by_lower_case, n=1, cutoff=0.7)
    if close:
        return f"unknown {what} {given!r}; did you mean {by_lower_case[close[0]]!r}?"
    return f"unknown {what} {given!r}; " + (f"choose from {first_few(names)}" if names else "there are none")
