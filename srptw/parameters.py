"""How an algorithm declares a parameter. Checks, help, docs and the default search space follow from it."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import pairwise
from numbers import Integral
from numbers import Real as RealNumber
from typing import Any, NamedTuple, TypeVar

from srptw.errors import InputError, unknown

Value = bool | int | float | str
F = TypeVar("F")

NAME = re.compile(r"[\w.:@/-]+")


@dataclass(frozen=True)
class Parameter:
    """The declaration of one setting of an algorithm: its default, its range and how to tune it.

    Attributes:
        name: Letters, digits and any of `_ . - : @ /`.
        default: The value unless another is given. Its type (bool, int, float or str) is the parameter's.
        meaning: A few words for the help and the docs; empty by default.
        low: The least value of a number, inclusive. By default there is no limit.
        high: The greatest value of a number, inclusive. By default there is no limit.
        choices: The values that a text may take. By default, any.
        tune: The default search space: the two ends of a range for a number, and else the choices to try. By
            default there is none.
        log: Whether that range is searched on a log scale; false by default.
        when: The values that other parameters, by name, must have for this one to apply. By default there is
            no such condition.
        own_stop: Whether it is part of the algorithm's own stop, and so applies only without a budget; false
            by default.

    Raises:
        InputError: The name is not allowed, or `default`, `choices` and `tune` do not fit the type and range.
    """

    name: str
    default: Value
    meaning: str = ""
    _: KW_ONLY
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    tune: tuple[Value, ...] = ()
    log: bool = False
    when: Mapping[str, Value] = field(default_factory=dict)
    own_stop: bool = False

    def __post_init__(self) -> None:
        if not NAME.fullmatch(self.name):
            raise InputError(
                f"{self.name!r} cannot name a parameter; use letters, digits and any of _ . - : @ /"
            )
        if not isinstance(self.default, Value):
            raise InputError(f"{self.name}: the default should be a number, a text, true or false")
        if self.choices and not isinstance(self.default, str):
            raise InputError(f"{self.name}: choices are for texts; a number takes low and high")
        if self.numeric and len(self.tune) not in (0, 2):
            raise InputError(f"{self.name}: tune should be the two ends of a range, but is {self.tune}")
        for value in (self.default, *self.tune):
            self.check(value)

    @property
    def numeric(self) -> bool:
        """Whether the value is a number, and not a text or a truth value."""
        return not isinstance(self.default, bool | str)

    @property
    def allowed(self) -> str:
        """The allowed values, in words."""
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, str):
            return " or ".join(self.choices) or "text"
        kind = "a whole number" if isinstance(self.default, int) else "a number"
        ends = ((" from", self.low), (" up to", self.high))
        return kind + "".join(f"{word} {end:,.12g}" for word, end in ends if math.isfinite(end))

    @property
    def condition(self) -> str:
        """The condition in `when` as words, such as "replacement=generational"; empty if there is none."""
        return " and ".join(f"{other}={shown(value)}" for other, value in self.when.items())

    @property
    def description(self) -> str:
        """The `meaning`, followed by the condition under which the parameter applies, if it has one."""
        return self.meaning + (f"; only with {self.condition}" if self.when else "")

    def applies(self, params: Mapping[str, Value]) -> bool:
        """Tell whether the condition in `when` holds.

        Args:
            params: The values of the algorithm's parameters, by name.
        """
        return all(params.get(name) == value for name, value in self.when.items())

    def check(self, value: object) -> Value:
        """Return a value in this parameter's own type, so that 1 and 1.0 make the same configuration.

        Args:
            value: The value to check.

        Raises:
            InputError: The value has the wrong type, is out of range, or is none of the choices.
        """
        if isinstance(value, bool | str):
            if type(value) is type(self.default):
                if not self.choices or value in self.choices:
                    return value
                raise InputError(f"{self.name}: {unknown('value', value, self.choices)}")
        elif self.numeric and isinstance(value, RealNumber) and value < 2**63 and not value < -(2**63):
            number = float(value)
            if self.low <= number <= self.high:
                if isinstance(self.default, float):
                    return number + 0.0  # not -0.0
                if number.is_integer():
                    return int(value) if isinstance(value, Integral) else int(number)
        raise InputError(f"{self.name}: should be {self.allowed}, but is {value!r}")

    def parse(self, text: str) -> Value:
        """Return the checked value of a text typed on a command line.

        Args:
            text: A number, a text, or "true" or "false" in any case, as the parameter's type requires.

        Raises:
            InputError: The text stands for no allowed value.
        """
        if isinstance(self.default, bool):
            return self.check({"true": True, "false": False}.get(text.lower(), text))
        if self.numeric:
            for kind in (int, float):
                try:
                    number = kind(text)
                except ValueError:
                    continue
                return self.check(number)
        return self.check(text)


def shown(value: Value) -> str:
    """Return a value as a user would type it, with truth values in lower case."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def told_apart(values: Sequence[Value]) -> list[str]:
    """Return short labels for values: reals get four digits, or as many more as keep them distinct."""
    for digits in range(4, 17):
        labels = [f"{value:.{digits}g}" if isinstance(value, float) else shown(value) for value in values]
        reals = [(float(label), v) for label, v in zip(labels, values, strict=True) if isinstance(v, float)]
        distinct = sorted({value for _, value in reals})
        nearest = min((above - below for below, above in pairwise(distinct)), default=math.inf)
        if all(abs(rounded - value) <= nearest / 100 for rounded, value in reals):
            return labels
    return [shown(value) for value in values]


class Declared(NamedTuple):
    """The parameters that `declare` has attached to a function, and whether it uses randomness."""

    parameters: tuple[Parameter, ...] = ()
    seeded: bool = True


def declare(*parameters: Parameter, seeded: bool = True) -> Callable[[F], F]:
    """Declare the parameters of a function that takes a `Search`, or of a class whose instances do.

    For a problem of your own, the function returns a number, or a dict with `total` and further numbers. For
    routing it returns a `Plan`, or a dict from (worker, day) to customer ids, which gets exact start times.

    Args:
        *parameters: One declaration for each parameter.
        seeded: False for an algorithm without randomness, which then runs once for all seeds. The default is
            true.

    Returns:
        A decorator that attaches the declaration to the function or class, and returns that same object.

    Raises:
        InputError: An argument is no `Parameter`.
    """
    if not all(isinstance(parameter, Parameter) for parameter in parameters):
        raise InputError(
            "write @declare(Parameter(...), Parameter(...)), with each as an argument of its own"
        )

    def attach(search: Any) -> Any:
        search.srptw_declaration = Declared(parameters, seeded)
        return search

    return attach
