"""A space in Optuna's terms.

Its samplers need one distribution for each parameter. So they see an ordered choice by its position, and
a number between dependent bounds by its place between them.
"""

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from srptw.parameters import Value
from studies.definitions.dimensions import DependentRange, Dimension
from studies.definitions.domains import Choices, Domain, Range
from studies.definitions.space import Params, Space


def distribution(domain: Domain) -> BaseDistribution:
    """Return the distribution of a domain's own values."""
    if isinstance(domain, Choices):
        return CategoricalDistribution(domain.values)
    if domain.whole:
        return IntDistribution(int(domain.low), int(domain.high), log=domain.log)
    return FloatDistribution(domain.low, domain.high, log=domain.log)


def sampled_domain(dimension: Dimension) -> Domain:
    """Return what a sampler chooses from for a parameter."""
    values = dimension.values
    if isinstance(values, DependentRange):
        return Range(0.0, 1.0)
    if isinstance(values, Choices) and values.ordered:
        return Range(0, len(values.values) - 1, whole=True)
    return values


def as_sampled(space: Space, params: Params) -> Params | None:
    """Return the values that a sampler sees, or None if one lies outside the space, as a default may."""
    sampled = {}
    for name, value in params.items():
        domain = space.domain(name, params) if space.holds(name, params) else None
        if domain is None:
            return None
        seen = sampled_domain(space.dimensions[name])
        sampled[name] = value if seen is domain else seen.at(domain.place(value))
    return sampled


def suggest(space: Space, trial: optuna.Trial) -> Params | None:
    """Sample the parameters that apply. Return None if they are ruled out together."""

    def choose(name: str, domain: Domain) -> Value:
        seen = sampled_domain(space.dimensions[name])
        if isinstance(seen, Choices):
            return space.dimensions[name].parameter.check(trial.suggest_categorical(name, seen.values))
        if seen.whole:
            value: float = trial.suggest_int(name, int(seen.low), int(seen.high), log=seen.log)
        else:
            value = trial.suggest_float(name, seen.low, seen.high, log=seen.log)
        return seen.rounded(value) if seen is domain else domain.at(seen.place(value))

    return space.build(choose)
