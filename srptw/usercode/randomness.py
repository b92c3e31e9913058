"""Tells whether a function has made any use of its run's seed. One that has not can have no luck with it."""

import random
from typing import Any

import numpy as np


class Noticed:
    """An attribute whose owner notes in `has_given_seed` that it was read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, owner: Any, kind: type | None = None) -> Any:
        if owner is None:
            raise AttributeError(self._name)
        owner.has_given_seed = True
        return owner.__dict__[self._name]

    def __set__(self, owner: Any, value: Any) -> None:
        owner.__dict__[self._name] = value


def global_streams() -> object:
    """Return the state of `random` and `numpy.random`, which changes with any draw from them."""
    _, keys, *position = np.random.get_state()
    return random.getstate(), np.asarray(keys).tobytes(), position
