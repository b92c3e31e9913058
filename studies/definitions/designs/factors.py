"""The parameters that an entry of a sweep varies, and the configuration at each place among their values.

A *place* lies between 0 and 1. A factor with levels gives each an equal share of that interval.
"""

import math
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field

from srptw.algorithm import Algorithm, Budget
from srptw.errors import InputError, located
from srptw.expressions import Expression, forbidding
from srptw.parameters import Parameter, Value
from srptw.schema import Count, Positive
from studies.definitions.dimensions import Dimension, DimensionRecord, NoValueError, in_order, parse_dimension
from studies.definitions.domains import Choices, Domain, Range

MOST_CONFIGURATIONS = 100_000

LevelCount = Annotated[Count, Field(ge=2, le=MOST_CONFIGURATIONS)]


class FactorEntry(DimensionRecord):
    """The table that a value under `params` may be. It adds to a tuning's how to cut a range into levels.

    Attributes:
        step: In a sweep, the distance between the levels of a range.
        levels: In a sweep, into how many levels a range is cut. They include both ends.
    """

    step: Positive | None = None
    levels: LevelCount | None = None


@dataclass(frozen=True)
class Factor:
    """A parameter with `count` levels, or with a whole range if that is None."""

    dimension: Dimension
    count: int | None
    log: bool = False

    @property
    def name(self) -> str:
        """The parameter's."""
        return self.dimension.parameter.name

    def at(self, domain: Domain, place: float) -> Value:
        """Return its value at a place, where the other parameters leave it this domain."""
        if isinstance(domain, Range) and self.count:
            return _level(domain, int(place * self.count), self.count)
        return domain.at(place)

    def cut(self, count: int) -> "Factor":
        """Return it with so many levels, evenly spaced from end to end, unless it has levels already."""
        span = self.dimension.values
        if self.count or not isinstance(span, Range):
            return replace(self, count=self.count or count)
        levels = dict.fromkeys(_level(span, index, count) for index in range(count))  # rounding may join some
        return self.with_levels(list(levels))

    def with_levels(self, values: Sequence[Value]) -> "Factor":
        """Return it with these levels."""
        levels = Choices(tuple(values), ordered=getattr(self.dimension.values, "ordered", True))
        return replace(self, dimension=replace(self.dimension, values=levels), count=len(levels.values))


def _level(span: Range, index: int, count: int) -> Value:
    share = index / (count - 1)
    if share in (0, 1):
        return span.high if share else span.low
    if span.log:
        return span.rounded(span.low * (span.high / span.low) ** share)
    number = span.low + share * (span.high - span.low)
    is_zero = abs(number) < 1e-12 * (span.high - span.low)
    return span.rounded(0.0 if is_zero else number)


def _parse_factor(parameter: Parameter, given: object, parameters: Sequence[Parameter]) -> Factor:
    """Check a list or a table. A list keeps its repeats, which `zip` needs."""
    if not isinstance(given, dict):
        if given == []:
            raise InputError(f"{parameter.name}: is an empty list; give it a value or leave it out")
        values = tuple(map(parameter.check, given if isinstance(given, list) else [given]))
        is_ordered = parameter.numeric and list(values) in (sorted(values), sorted(values, reverse=True))
        return Factor(Dimension(parameter, Choices(values, is_ordered)), len(values))
    with located(parameter.name):
        entry = FactorEntry.parse(given)
    plain = {key: value for key, value in given.items() if key not in ("step", "levels")}
    dimension = parse_dimension(parameter, plain, parameters)
    span = dimension.values
    with located(parameter.name):
        if isinstance(span, Choices):
            if entry.step or entry.levels:
                raise InputError("step and levels cut a range, and do not go with choices")
            return Factor(dimension, len(span.values))
        factor = Factor(dimension, None, span.log)
        if entry.step is None:
            return factor.cut(entry.levels) if entry.levels else factor
        if entry.levels:
            raise InputError("give step or levels, not both")
        if span.log or not isinstance(span, Range):
            raise InputError("step needs a linear range between two numbers; give levels instead")
        return factor.with_levels([parameter.check(value) for value in _steps(span, entry.step)])


def _steps(span: Range, step: float) -> list[float]:
    if span.whole and not step.is_integer():
        raise InputError(f"step: should be a whole number, as the parameter is, but is {step}")
    steps = (span.high - span.low) / step + 1e-9
    if not 1 <= steps < MOST_CONFIGURATIONS:
        raise InputError(f"step: {step:g} should cut the range into 2 to {MOST_CONFIGURATIONS:,} levels")
    decimals = 9 - math.floor(math.log10(step))  # so that three steps of 0.1 are 0.3
    return [min(round(span.low + index * step, decimals), span.high) for index in range(int(steps) + 1)]


class Row(NamedTuple):
    """The `params` at some `places`. Only the `active` factors have an effect there."""

    places: Sequence[float]
    params: dict[str, Value]
    active: frozenset[str]


class Factors:
    """An entry's `params` and `forbid`, checked.

    Args:
        algorithm: Declares the parameters.
        params: For each one a value, a list or a table.
        forbid: Conditions that rule a configuration out.
        budget: That of the runs, which makes the parameters of the algorithm's own stop void.

    Attributes:
        varied: The factors, in the order of the table. A row of places has that order too.
    """

    def __init__(
        self, algorithm: Algorithm, params: Mapping[str, Any], forbid: Sequence[Expression], budget: Budget
    ) -> None:
        self.algorithm, self._budget, self._given = algorithm, budget, dict(params)
        self._has_budget = bool(algorithm.heeded(budget))
        self.forbid, declared = forbid, algorithm.parameters
        every = [_parse_factor(algorithm.parameter(name), given, declared) for name, given in params.items()]
        self.varied = [factor for factor in every if factor.count != 1 or factor.dimension.when]
        self._order = list(in_order([factor.dimension for factor in self.varied], self._parents))
        self._fixed = {
            factor.name: values.values[0]
            for factor in every
            if factor.name not in self._order and isinstance(values := factor.dimension.values, Choices)
        }
        self._defaults = {parameter.name: parameter.default for parameter in declared}

    def _parents(self, dimension: Dimension) -> set[str]:
        return {*dimension.parameter.when, *self._deciding(dimension.needs)}

    def _deciding(self, names: set[str]) -> set[str]:
        return names.union(*(self.algorithm.parameter(name).when for name in names))

    @cached_property
    def deciding(self) -> set[str]:
        """The parameters on which it depends whether another applies, or a configuration is allowed."""
        named = (self._deciding(condition.names) for condition in self.forbid)
        return set().union(*named, *(self._parents(factor.dimension) for factor in self.varied))

    def at(self, places: Sequence[float]) -> Row | None:
        """Return the row at a place for each factor, or None if `forbid` or the bounds rule it out."""
        params, unset = dict(self._fixed), set(self._order)
        at = {factor.name: (factor, place) for factor, place in zip(self.varied, places, strict=True)}

        def lookup(name: str) -> Value | None:
            is_given = name not in unset and (name in params or self.algorithm.has_defaults)
            known = ChainMap(params, self._defaults)
            return known[name] if is_given and self.algorithm.parameter(name).applies(known) else None

        for name in self._order:
            factor, place = at[name]
            try:
                domain = factor.dimension.domain(lookup)
            except NoValueError:
                return None
            if domain:
                params[name] = factor.at(domain, place)
                unset.remove(name)
        applying = self.algorithm.with_effect(params, self._has_budget)
        known = {name: value for name, value in applying.items() if name not in unset}
        if any(condition(known) for condition in self.forbid):
            return None
        return Row(places, params, frozenset(known.keys() & at.keys()))

    def described(self) -> dict[str, Any]:
        """Return all that `from_description` needs, as plain data."""
        return {
            "parameters": [asdict(parameter) for parameter in self.algorithm.parameters],
            "has_defaults": self.algorithm.has_defaults,
            "budget": self.algorithm.heeded(self._budget).model_dump(),
            "params": self._given,
            "forbid": [condition.text for condition in self.forbid],
            "levels": [getattr(f.dimension.values, "values", f.count) for f in self.varied],
        }

    @classmethod
    def from_description(cls, described: Mapping[str, Any]) -> Self:
        """Return the factors of a stored study, without loading its algorithm."""
        declared = tuple(Parameter(**fields) for fields in described["parameters"])
        algorithm = Algorithm("", "", lambda _: None, declared, has_defaults=described["has_defaults"])
        forbid = forbidding(described["forbid"], declared)
        factors = cls(algorithm, described["params"], forbid, Budget(**described["budget"]))
        factors.varied = [
            factor.with_levels(levels) if isinstance(levels, list) else replace(factor, count=levels)
            for factor, levels in zip(factors.varied, described["levels"], strict=True)
        ]
        return factors
