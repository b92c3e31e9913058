"""The values that a tuning may try."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from optuna import Trial
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from pydantic import StrictBool

from srptw.algorithm import Algorithm, Budget, Configuration
from srptw.errors import InputError, located
from srptw.parameters import Parameter, Value
from srptw.schema import Number, Record

Params = dict[str, Value]
Distribution = CategoricalDistribution | FloatDistribution | IntDistribution

EDGE = 0.05  # of a range
FEWEST_DIGITS = 4
FEWEST_STEPS = 1000  # that rounding leaves in a range


class Range(Record):
    """The numbers from `low` to `high`, both included, on a linear or a logarithmic scale."""

    low: Number
    high: Number
    log: StrictBool = False


class Space:
    """A distribution for each tuned parameter; the others keep their `fixed` or default value."""

    def __init__(
        self, algorithm: Algorithm, fixed: Mapping[str, Any], given: Mapping[str, Any] | None, budget: Budget
    ) -> None:
        self.algorithm, self._budget = algorithm, budget
        with located("params"):
            self.default = algorithm.configure(fixed, budget)
            self._fixed = {name: algorithm.parameter(name).check(value) for name, value in fixed.items()}
        self._base = {parameter.name: parameter.default for parameter in algorithm.parameters} | self._fixed
        with located("space"):
            wanted = given or {
                p.name: _own_range(p) for p in algorithm.parameters if p.tune and p.name not in fixed
            }
            every = {name: _distribution(algorithm.parameter(name), span) for name, span in wanted.items()}
            for name in wanted:
                if name in fixed:
                    raise InputError(f"{name}: is also held fixed under params; leave it out of one")
                if given and not self._can_apply(algorithm.parameter(name), every):
                    raise InputError(algorithm.why_unused(name))
            usable = [p for p in algorithm.parameters if p.name in every and self._can_apply(p, every)]
            if not usable:
                raise InputError(f"{algorithm.name} has no range of its own to tune; give one")
        self.distributions = {p.name: every[p.name] for p in sorted(usable, key=lambda p: bool(p.when))}

    def _can_apply(self, parameter: Parameter, tuned: Mapping[str, Distribution]) -> bool:
        def possible(name: str, value: Value) -> bool:
            return (
                value in getattr(tuned[name], "choices", [value])
                if name in tuned
                else self._base[name] == value
            )

        replaced = parameter.own_stop and self.default.budget
        return not replaced and all(possible(name, value) for name, value in parameter.when.items())

    def _applies(self, name: str, params: Params) -> bool:
        return self.algorithm.parameter(name).applies(self._base | params)

    def unconditional_ranges(self) -> dict[str, BaseDistribution]:
        """Return the ranges of numbers that every candidate has a value from, in order of name."""
        return {
            name: span
            for name, span in sorted(self.distributions.items())
            if not isinstance(span, CategoricalDistribution)
            and not self.algorithm.parameter(name).when.keys() & self.distributions.keys()
        }

    def configure(self, params: Params) -> Configuration:
        """Return the whole configuration that has these values for the tuned parameters."""
        return self.algorithm.configure(self._fixed | params, self._budget)

    def default_params(self) -> Params:
        """Return the default configuration's values of the tuned parameters."""
        return {name: self._base[name] for name in self.distributions if self._applies(name, {})}

    def distributions_of(self, params: Params) -> dict[str, BaseDistribution] | None:
        """Return the distributions of these parameters, or None if a value lies outside, as a default may."""
        for name, value in params.items():
            span = self.distributions[name]
            inside = (
                value in span.choices
                if isinstance(span, CategoricalDistribution)
                else span.low <= float(value) <= span.high
            )
            if not inside:
                return None
        return {name: self.distributions[name] for name in params}

    def suggest(self, trial: Trial) -> Params:
        """Sample the parameters that apply. Reals are rounded, so that the winner is easy to quote."""
        params: Params = {}
        for name, span in self.distributions.items():
            if not self._applies(name, params):
                continue
            if isinstance(span, CategoricalDistribution):
                params[name] = self.algorithm.parameter(name).check(
                    trial.suggest_categorical(name, span.choices)
                )
            elif isinstance(span, IntDistribution):
                params[name] = trial.suggest_int(name, span.low, span.high, log=span.log)
            else:
                value = trial.suggest_float(name, span.low, span.high, log=span.log)
                params[name] = min(max(float(f"{value:.{_digits(span)}g}"), span.low), span.high)
        return params

    def centre(self, candidates: Sequence[Params]) -> Params:
        """Return the commonest choices, and the mean numbers of the candidates that made those choices."""
        centre: Params = {}
        for name, span in self.distributions.items():
            if isinstance(span, CategoricalDistribution) and (
                made := [m[name] for m in candidates if name in m]
            ):
                [(centre[name], _)] = Counter(made).most_common(1)
                candidates = [candidate for candidate in candidates if candidate.get(name) == centre[name]]
        for name, span in self.distributions.items():
            if not isinstance(span, CategoricalDistribution) and (
                values := [float(m[name]) for m in candidates if name in m]
            ):
                mean = math.exp(fmean(map(math.log, values))) if span.log else fmean(values)
                centre[name] = min(
                    max(round(mean) if isinstance(span, IntDistribution) else mean, span.low), span.high
                )
        return centre

    def edges(self, params: Params) -> list[str]:
        """Return a sentence for each value at an end of its range."""
        sentences = []
        for name, value in params.items():
            span, parameter = self.distributions[name], self.algorithm.parameter(name)
            if not isinstance(span, CategoricalDistribution) and span.low <= float(value) <= span.high:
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
        return {
            name: list(span.choices)
            if isinstance(span, CategoricalDistribution)
            else {"low": span.low, "high": span.high, "log": span.log}
            for name, span in self.distributions.items()
        }


def _digits(span: FloatDistribution) -> int:
    """Return the significant digits that keep a range's values apart, however narrow it is."""
    largest, step = max(abs(span.low), abs(span.high)), (span.high - span.low) / FEWEST_STEPS
    return max(FEWEST_DIGITS, 1 + math.floor(math.log10(largest)) - math.floor(math.log10(step)))


def _own_range(parameter: Parameter) -> object:
    if parameter.numeric:
        return {"low": parameter.tune[0], "high": parameter.tune[-1], "log": parameter.log}
    return list(parameter.tune)


def _distribution(parameter: Parameter, given: object) -> Distribution:
    name = parameter.name
    if isinstance(given, list) and given:
        return CategoricalDistribution(list(dict.fromkeys(map(parameter.check, given))))
    if not isinstance(given, dict) or not parameter.numeric:
        wanted = (
            "{ low = ..., high = ... } or a list of choices" if parameter.numeric else "a list of choices"
        )
        raise InputError(f"{name}: should be {wanted}, but is {given!r}")
    with located(name):
        span = Range.parse(given)
    parameter.check(span.low), parameter.check(span.high)
    if span.low >= span.high:
        raise InputError(f"{name}: low should be below high; to hold a value fixed, put it under params")
    if span.log and span.low <= 0:
        raise InputError(f"{name}: a log range should lie above 0")
    if isinstance(parameter.default, int):
        return IntDistribution(int(span.low), int(span.high), log=span.log)
    return FloatDistribution(span.low, span.high, log=span.log)
