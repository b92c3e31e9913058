"""An entry of `[tune.space]` or of a design: the values that one parameter may take, and when."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, StrictBool, StrictInt, StrictStr

from srptw.errors import InputError, located
from srptw.expressions import Expression, Lookup
from srptw.parameters import Parameter
from srptw.schema import Number, Record
from studies.definitions.domains import Choices, Domain, Range


class NoValueError(Exception):
    """An error for bounds between which the values of other parameters leave nothing."""


class DimensionRecord(Record):
    """The table that an entry may be. It has a range, `choices`, `ordered` choices, or only a condition.

    Attributes:
        low: The lower end of a range, as a number or a formula of other parameters.
        high: The upper end, likewise.
        log: Whether the range has a log scale.
        digits: The decimal places of a real. By default it has four digits, or as many as leave 1,000 values
            in its range.
        choices: The values to try, in place of a range. A plain list means the same.
        ordered: Values to try among which neighbours are expected to behave alike.
        when: A condition. Where it does not hold, the parameter is not varied and keeps its default.
    """

    low: Any = None
    high: Any = None
    log: StrictBool = False
    digits: Annotated[StrictInt, Field(ge=0, le=15)] | None = None
    choices: list[Any] | None = None
    ordered: list[Any] | None = None
    when: StrictStr | None = None


class Ends(Record):
    """The ends of a range that are plain numbers."""

    low: Number = 0.0
    high: Number = 0.0


@dataclass(frozen=True)
class DependentRange:
    """A range with an end that other parameters decide."""

    low: float | Expression
    high: float | Expression
    log: bool
    digits: int | None = None


@dataclass(frozen=True)
class Dimension:
    """A parameter with its `values`, which it takes only `when` a condition holds, if it has one."""

    parameter: Parameter
    values: Domain | DependentRange
    when: Expression | None = None

    @property
    def needs(self) -> set[str]:
        """The parameters that its formulas use."""
        ends = (self.values.low, self.values.high) if isinstance(self.values, DependentRange) else ()
        return {name for part in (self.when, *ends) if isinstance(part, Expression) for name in part.names}

    def domain(self, lookup: Lookup) -> Domain | None:
        """Return its values beside those of other parameters, or None if it is not varied beside them.

        Raises:
            NoValueError: Its bounds leave no value.
        """
        values, parameter = self.values, self.parameter
        if self.when and not self.when(lookup):
            return None
        if not isinstance(values, DependentRange):
            return values
        low, high = (end(lookup) if isinstance(end, Expression) else end for end in (values.low, values.high))
        if low is None or high is None:
            return None
        low, high, whole = max(low, parameter.low), min(high, parameter.high), type(parameter.default) is int
        if not -(2**62) < low <= high < 2**62:
            raise NoValueError(parameter.name)
        low, high = (math.ceil(low), math.floor(high)) if whole else (float(low), float(high))
        if low > high or (values.log and low <= 0):
            raise NoValueError(parameter.name)
        return Range(low, high, values.log, whole, values.digits)

    def described(self) -> object:
        """Return it as a study file would give it. This is stored, so the forms must stay as they are."""
        values, condition = self.values, {"when": self.when.text} if self.when else {}
        if not isinstance(values, Choices):
            low, high = (getattr(end, "text", end) for end in (values.low, values.high))
            digits = {} if values.digits is None else {"digits": values.digits}
            return {"low": low, "high": high, "log": values.log, **digits, **condition}
        if values.ordered or condition:
            return {"ordered" if values.ordered else "choices": list(values.values), **condition}
        return list(values.values)


def in_order(
    dimensions: Sequence[Dimension], parents: Callable[[Dimension], set[str]]
) -> dict[str, Dimension]:
    """Return the dimensions by name, each after the `parents` that decide its condition and its bounds."""
    waiting = {d.parameter.name: d for d in sorted(dimensions, key=lambda d: bool(d.parameter.when))}
    ordered = {}
    while waiting:
        # Declared conditions may form a circle, as a parameter that does not apply has its default there.
        ready = (name for name, each in waiting.items() if not parents(each) & waiting.keys())
        tolerable = (name for name, each in waiting.items() if not each.needs & waiting.keys())
        if (name := next(ready, None) or next(tolerable, None)) is None:
            raise InputError(
                f"{', '.join(waiting)}: their conditions or bounds depend on each other in a circle"
            )
        ordered[name] = waiting.pop(name)
    return ordered


def own_range(parameter: Parameter) -> dict[str, object]:
    """Return the entry that a parameter's own declaration stands for."""
    if parameter.numeric:
        return {"low": parameter.tune[0], "high": parameter.tune[-1], "log": parameter.log}
    return {"choices": list(parameter.tune)}


def parse_dimension(parameter: Parameter, given: object, parameters: Sequence[Parameter]) -> Dimension:
    """Check an entry, whose formulas may use any of the algorithm's `parameters`."""
    table = {"choices": given} if isinstance(given, list) else given
    if isinstance(table, dict) and table.keys() == {"when"} and parameter.tune:
        table = own_range(parameter) | table
    with located(parameter.name):
        entry = DimensionRecord.parse(table if isinstance(table, dict) else {})
        with located("when"):
            when = None if entry.when is None else Expression(entry.when, parameters, bool)
    keys = entry.model_fields_set - {"when"}
    if keys in ({"choices"}, {"ordered"}) and (listed := entry.choices or entry.ordered):
        values = tuple(dict.fromkeys(map(parameter.check, listed)))
        return Dimension(parameter, Choices(values, ordered="ordered" in keys), when)
    if not (parameter.numeric and keys and keys <= {"low", "high", "log", "digits"}):
        wanted = ("{ low = ..., high = ... } or " if parameter.numeric else "") + "a list of choices"
        raise InputError(f"{parameter.name}: should be {wanted}, or {{ ordered = [...] }}, but is {given!r}")
    return Dimension(parameter, _range(parameter, entry, parameters), when)


def _range(
    parameter: Parameter, entry: DimensionRecord, parameters: Sequence[Parameter]
) -> Range | DependentRange:
    name, given = parameter.name, {"low": entry.low, "high": entry.high}
    ends: dict[str, Any] = {}
    for key, end in given.items():
        with located(f"{name}: {key}"):
            if end is None:
                raise InputError("is missing; add it")
            if isinstance(end, str):
                ends[key] = Expression(end, parameters, float)
    with located(name):
        numbers = Ends.parse({key: end for key, end in given.items() if key not in ends})
    ends |= {key: parameter.check(getattr(numbers, key)) for key in numbers.model_fields_set}
    low, high = ends["low"], ends["high"]
    is_fixed = len(numbers.model_fields_set) == len(given)
    if is_fixed and low >= high:
        raise InputError(f"{name}: low should be below high; to hold a value fixed, put it under params")
    if entry.log and any(ends[key] <= 0 for key in numbers.model_fields_set):
        raise InputError(f"{name}: a log range should lie above 0")
    if is_fixed:
        return Range(low, high, entry.log, isinstance(parameter.default, int), entry.digits)
    return DependentRange(low, high, entry.log, entry.digits)
