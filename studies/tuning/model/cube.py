"""Configurations as points of the unit cube, which is all that the models know of a space.

A point has a coordinate for each parameter: its value's place in its domain, or NaN if it does not apply.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from srptw.parameters import Value
from studies.definitions.dimensions import DependentRange, NoValueError
from studies.definitions.domains import Choices, Domain
from studies.definitions.space import Params, Space

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

MOST_IN_A_SMALL_SPACE = 20  # parameters


class Cube(ABC):
    """The shape of a space.

    Attributes:
        choices: For each parameter, its number of unordered choices, or 0 if its values lie on a scale.
        conditional: For each parameter, whether it may fail to apply.
        default: The point of the default configuration, if there is one.
    """

    choices: list[int]
    conditional: list[bool]
    default: Array | None = None

    @abstractmethod
    def snap(self, points: Array) -> Array:
        """Return the configurations that points without NaN stand for, less those that are ruled out."""

    @property
    def is_large(self) -> bool:
        """Whether it has a default, and so many parameters that most will best be left at that."""
        return self.default is not None and len(self.choices) > MOST_IN_A_SMALL_SPACE

    @cached_property
    def home(self) -> Array:
        """The place of each parameter's default, which is NaN if it has none inside its domain."""
        assert self.default is not None
        return np.where((self.default >= 0) & (self.default <= 1), self.default, np.nan)

    def changes(self, points: Array) -> NDArray[np.bool_]:
        """Tell which values apply and differ from a default that they could have."""
        return np.abs(points - self.home) > 1e-9

    def filled(self, points: Array) -> Array:
        """Return points in which what does not apply has its default, or else its middle value."""
        return np.clip(np.where(np.isnan(points), np.nan_to_num(self.home, nan=0.5), points), 0, 1)

    def restored(self, point: Array, axes: list[int]) -> Array:
        """Return a row with the point, some of its values at their defaults, or none if that is ruled out."""
        point = self.filled(point)
        point[axes] = self.home[axes]
        return self.snap(point[None])


class SpaceCube(Cube):
    """The cube of a study's space."""

    def __init__(self, space: Space) -> None:
        self._space, self.names = space, list(space.dimensions)
        self._axes = {name: axis for axis, name in enumerate(self.names)}
        dimensions = space.dimensions.values()
        self.choices = [
            len(each.values.values) if isinstance(each.values, Choices) and not each.values.ordered else 0
            for each in dimensions
        ]
        self.conditional = [bool(each.when or space.parents(each)) for each in dimensions]
        self.default = self.point(space.default_params()) if space.has_default else None

    def point(self, params: Params) -> Array:
        """Return the point of a configuration."""
        point = np.full(len(self.names), np.nan)
        for name, value in params.items():
            try:
                domain = self._space.domain(name, params)
            except NoValueError:  # only the default can be so
                domain = None
            point[self._axes[name]] = domain.place(value) if domain else 0.5
        return point

    def params(self, point: Array) -> Params | None:
        """Return the configuration at a point, or None if the space or the algorithm rules it out."""
        places = np.nan_to_num(point, nan=0.5).tolist()
        params = self._space.build(lambda name, domain: self._value(name, domain, places[self._axes[name]]))
        return params if params is not None and self._space.accepts(params) else None

    def _value(self, name: str, domain: Domain, place: float) -> Value:
        """Return the value at a place. The default is not rounded, or it would pass for a change."""
        usual = self._space.usual(name)
        is_usual = usual is not None and usual in domain and abs(domain.place(usual) - place) < 1e-9
        return usual if usual is not None and is_usual else domain.at(place)

    @cached_property
    def home(self) -> Array:
        """The place of each parameter's default, even if it applies only beside other changes."""
        home = super().home
        for axis, (name, dimension) in enumerate(self._space.dimensions.items()):
            values, usual = dimension.values, self._space.usual(name)
            if not isinstance(values, DependentRange) and usual is not None and usual in values:
                home[axis] = values.place(usual)
        return home

    def snap(self, points: Array) -> Array:
        """Move each coordinate to the place of its value. Reals are not rounded, as that changes little."""
        snapped = points.copy()
        for axis, dimension in enumerate(self._space.dimensions.values()):
            values = dimension.values
            if isinstance(values, Choices):
                snapped[:, axis] = centred(points[:, axis], len(values.values))
            elif not isinstance(values, DependentRange) and values.whole:
                snapped[:, axis] = values.snapped(points[:, axis])
        if not self._entangled:
            return snapped
        snapped[:, [self._axes[name] for name in self._entangled]] = np.nan
        return snapped[[self._resolve(*rows) for rows in zip(points, snapped, strict=True)]]

    @cached_property
    def _entangled(self) -> list[str]:
        """The parameters that depend on others, or that others or `forbid` depend on."""
        space = self._space
        names = {name for condition in space.forbid for name in space.deciding(condition.names)}
        for name, dimension in space.dimensions.items():
            if self.conditional[self._axes[name]] or isinstance(dimension.values, DependentRange):
                names |= {name, *space.parents(dimension)}
        return [name for name in self.names if name in names]

    def _resolve(self, point: Array, snapped: Array) -> bool:
        """Fill in the entangled parameters that apply, and tell whether they are allowed together."""

        def choose(name: str, domain: Domain) -> Value:
            value = self._value(name, domain, point[self._axes[name]])
            snapped[self._axes[name]] = domain.place(value)
            return value

        return self._space.build(choose, self._entangled) is not None


def centred(places: Array, count: int) -> Array:
    """Move places to the middle of their share, of `count` equal shares of the interval."""
    return np.asarray((np.clip(np.floor(places * count), 0, count - 1) + 0.5) / count)


def distinct(points: Array) -> Indices:
    """Return the position of the first of each set of equal points."""
    first: dict[bytes, int] = {}
    for position, point in enumerate(np.nan_to_num(points, nan=-9.0).round(4)):
        first.setdefault(point.tobytes(), position)
    return np.array(list(first.values()), dtype=np.intp)
