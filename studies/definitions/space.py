"""The configurations that a tuning may try."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from srptw.algorithm import Algorithm, Budget, Configuration
from srptw.errors import InputError, located, unknown
from srptw.expressions import forbidding
from srptw.parameters import Parameter, Value
from srptw.resources import Resources
from studies.definitions.budgets import configure
from studies.definitions.dimensions import Dimension, NoValueError, in_order, own_range, parse_dimension
from studies.definitions.domains import Choices, Domain, Range

Params = dict[str, Value]

EDGE = 0.05  # of a range
MOST_DRAWS = 20_000  # in search of a configuration that is allowed


class Space:
    """The tuned parameters of an algorithm. The others keep their `fixed` or default value.

    Args:
        algorithm: What is tuned.
        fixed: The values that are held.
        given: The table `[tune.space]`. Without it, the algorithm's own ranges apply.
        budget: That of each run.
        forbid: Conditions that rule a configuration out.
        start: Configurations to try first. What they leave out has its default.
        default: The values to beat, for an algorithm whose parameters have no defaults.

    Attributes:
        default: The configuration that a tuning has to beat. It may lie outside the space.
        has_default: Whether there is one. If not, `default` is merely the first configuration to try.
        dimensions: The tuned parameters, each after those that it depends on.
    """

    def __init__(
        self,
        algorithm: Algorithm,
        fixed: Mapping[str, Any],
        given: Mapping[str, Any] | None,
        budget: Budget,
        forbid: Sequence[str] = (),
        start: Sequence[Mapping[str, Any]] = (),
        default: Mapping[str, Any] | None = None,
    ) -> None:
        self.algorithm, self._budget = algorithm, budget
        with located("params"):
            self.default = configure(algorithm, fixed, budget)
            self._fixed = {name: algorithm.parameter(name).check(value) for name, value in fixed.items()}
        declared = algorithm.parameters if algorithm.has_defaults else ()
        self._base = {parameter.name: parameter.default for parameter in declared} | self._fixed
        with located("space"):
            self.dimensions = in_order(self._usable(given), self.parents)
        self.forbid = forbidding(forbid, algorithm.parameters)
        if (drawn := self.draw(np.random.default_rng(0))) is None:
            key, rules = ("forbid", "forbid and the bounds") if forbid else ("space", "the bounds")
            raise InputError(
                f"{key}: {rules} allow none of {MOST_DRAWS:,} random configurations; loosen them"
            )
        self.has_default = algorithm.has_defaults or default is not None
        with located("default"):
            if not algorithm.has_defaults:
                middle = self.build(lambda _, domain: domain.at(0.5))
                self._base |= (middle or drawn) if default is None else self.checked(default)
                self.default = self.configure(self.default_params())
            elif default is not None:
                raise InputError(f"{algorithm.name} declares its own defaults; to try others, use start")
        self.start: list[Params] = []
        for index, values in enumerate(start):
            with located(f"start[{index}]"):
                params = self.checked(values)
            self.start += [params] * (params not in (self.default_params(), *self.start))

    def _usable(self, given: Mapping[str, Any] | None) -> list[Dimension]:
        algorithm, parameters = self.algorithm, self.algorithm.parameters
        held = self._fixed.keys() | algorithm.components
        usual = algorithm.space or {p.name: own_range(p) for p in parameters if p.tune}
        wanted = given or {name: entry for name, entry in usual.items() if name not in held}
        every = {
            name: parse_dimension(algorithm.parameter(name), e, parameters) for name, e in wanted.items()
        }
        for name in wanted:
            if name in self._fixed:
                raise InputError(f"{name}: is also held fixed under params; leave it out of one")
            if given and not self._can_apply(self.algorithm.parameter(name), every):
                raise InputError(algorithm.why_unused(name))
        usable = [every[p.name] for p in parameters if p.name in every and self._can_apply(p, every)]
        if not usable:
            raise InputError(f"{algorithm.name} has no range of its own to tune; give one")
        return usable

    def _can_apply(self, parameter: Parameter, tuned: Mapping[str, Dimension]) -> bool:
        def possible(name: str, value: Value) -> bool:
            if name not in tuned:
                return self._base[name] == value
            values = tuned[name].values
            return not isinstance(values, Choices) or value in values or tuned[name].when is not None

        replaced = parameter.own_stop and self.default.budget
        return not replaced and all(possible(name, value) for name, value in parameter.when.items())

    def parents(self, dimension: Dimension) -> set[str]:
        """Return the parameters that decide whether a tuned one applies, or its bounds."""
        return {*dimension.parameter.when, *self.deciding(dimension.needs)}

    def deciding(self, names: set[str]) -> set[str]:
        """Return these parameters, and those that decide whether they apply."""
        return names.union(*(self.algorithm.parameter(name).when for name in names))

    def checked(self, given: Mapping[str, Any]) -> Params:
        """Return a user's configuration, completed, or raise an `InputError` if the space rules it out."""
        for name in given.keys() - self.dimensions.keys():
            raise InputError(unknown("tuned parameter", name, self.dimensions))
        values = {name: self.algorithm.parameter(name).check(value) for name, value in given.items()}
        params = self.completed(values)
        for name, value in values.items():
            if name not in params:
                raise InputError(f"{name}: does not apply beside the other values")
            if not self.holds(name, params):
                raise InputError(f"{name}: {value!r} is outside its space, {self.described()[name]}")
        for condition in self.forbid:
            if condition(partial(self._value, params)):
                raise InputError(f"is forbidden by {condition.text!r}")
        self.configure(params)
        return params

    def _value(self, params: Params, name: str) -> Value | None:
        """Return what a name stands for in a formula, which is None if the parameter does not apply."""
        if name in self.dimensions:
            return params.get(name)
        return self._base.get(name) if self._applies(name, params) else None

    def _applies(self, name: str, params: Params) -> bool:
        conditions = self.algorithm.parameter(name).when.items()
        return all(params.get(other, self._base[other]) == value for other, value in conditions)

    def domain(self, name: str, params: Params) -> Domain | None:
        """Return what a tuned parameter may be beside `params`, or None if it does not apply.

        Raises:
            NoValueError: Its bounds leave no value.
        """
        return (
            self.dimensions[name].domain(partial(self._value, params))
            if self._applies(name, params)
            else None
        )

    def holds(self, name: str, params: Params) -> bool:
        """Tell whether a parameter's value lies inside its domain, as a default need not."""
        try:
            return params[name] in (self.domain(name, params) or ())
        except NoValueError:
            return False

    def build(
        self, choose: Callable[[str, Domain], Value], names: Sequence[str] | None = None
    ) -> Params | None:
        """Return what `choose` picks for each parameter that applies, or None if that is ruled out.

        `names` may limit this to some parameters, among them all that conditions and bounds use.
        """
        params: Params = {}
        try:
            for name in self.dimensions if names is None else names:
                if domain := self.domain(name, params):
                    params[name] = choose(name, domain)
        except NoValueError:
            return None
        return None if self.forbids(params) else params

    def forbids(self, params: Params) -> bool:
        """Tell whether a condition under `forbid` holds."""
        return any(condition(partial(self._value, params)) for condition in self.forbid)

    def draw(self, rng: np.random.Generator) -> Params | None:
        """Return a random configuration, or None if many draws find none that is allowed."""
        draws = (self.build(lambda _, domain: domain.at(rng.random())) for _ in range(MOST_DRAWS))
        return next((params for params in draws if params is not None), None)

    def completed(self, values: Params) -> Params:
        """Return a value for each tuned parameter that applies: the given, the default, or the middle one."""
        params: Params = {}
        for name, dimension in self.dimensions.items():
            try:
                if (domain := self.domain(name, params)) is None:
                    continue
            except NoValueError:
                domain = Choices((dimension.parameter.default,))
            value = values.get(name, self._base.get(name))
            params[name] = domain.at(0.5) if value is None else value
        return params

    def changed(self, params: Params, name: str, value: Value) -> Params | None:
        """Return a configuration with one other value, or None if that is ruled out beside the rest."""
        after = self.completed(params | {name: value})
        outside = (n for n in after if n in params and not self.holds(n, after) and self.holds(n, params))
        return None if any(outside) or self.forbids(after) or not self.accepts(after) else after

    def most_resources(self) -> Resources:
        """Return the resources of the widest run that it may ask for, as far as fixed bounds tell."""
        needs, widths = self.algorithm.needs, [self.default.resources]
        if isinstance(needs.threads, str) and (tuned := self.dimensions.get(needs.threads)):
            values = tuned.values
            ends = (
                values.values
                if isinstance(values, Choices)
                else [values.high]
                if isinstance(values, Range)
                else []
            )
            widths += [needs.of({needs.threads: end}) for end in ends]
        return max(widths)

    def usual(self, name: str) -> Value | None:
        """Return a parameter's default, whether or not it applies, or None if it has none."""
        return self._base.get(name)

    def default_params(self) -> Params:
        """Return the default configuration's values of the tuned parameters."""
        return self.completed({})

    def configure(self, params: Params, budget: Budget | None = None) -> Configuration:
        """Return the whole configuration with these values, under the tuning's budget or another."""
        return configure(self.algorithm, self._fixed | params, budget or self._budget)

    def accepts(self, params: Params) -> bool:
        """Tell whether the algorithm takes these values together."""
        try:
            self.configure(params)
        except InputError:
            return False
        return True

    def edges(self, params: Params, *, is_sparse: bool = False) -> list[str]:
        """Return a sentence for each value at an end of its range. If it `is_sparse`, defaults get none."""
        sentences = []
        for name, value in (
            each for each in params.items() if not is_sparse or each[1] != self.usual(each[0])
        ):
            span, parameter = (
                self.holds(name, params) and self.domain(name, params),
                self.algorithm.parameter(name),
            )
            if isinstance(span, Range) and span.low < span.high:
                low, here, high = map(math.log if span.log else float, (span.low, float(value), span.high))
                for side, distance, end, limit in (
                    ("lower", here - low, span.low, parameter.low),
                    ("upper", high - here, span.high, parameter.high),
                ):
                    if distance <= EDGE * (high - low):
                        advice = (
                            "the parameter allows no more" if end == limit else "a wider range may do better"
                        )
                        sentences.append(f"{name} = {value} is at the {side} edge of its range; {advice}.")
        return sentences

    def described(self) -> dict[str, object]:
        """Return the space as a study file would give it."""
        return {name: dimension.described() for name, dimension in self.dimensions.items()}
