"""The training instances as a search knows them: which are alike, and whose turn it is."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from srptw.parameters import Value
from srptw.schema import content_hash
from studies.tuning.model.cube import Array, Indices
from studies.tuning.model.features import Features, indicators, joined

WINDOW = 3  # instances that take turns, or as many more as give each class the same number
GOLDEN = (5**0.5 - 1) / 2
MOST_KINDS = 50  # values of a text, beyond which it is a name and no feature
LEAST_GROWTH = 1.5  # from the smallest file to the largest, for its size to be a feature


class Population:
    """Instances, which go by their position, with their `features` and `classes`.

    Attributes:
        names: Those of the classes, if all instances have one.
        classes: The position there of each instance's.
        numbers: The features that are numbers and vary, with a row for each instance.
        traits: Coordinates in which instances lie near if they are alike in class or features.
    """

    def __init__(self, features: Sequence[Mapping[str, Value]], classes: Sequence[str | None] = ()) -> None:
        named = [name for name in classes if name is not None]
        self.names = sorted(set(named)) if len(named) == len(features) else []
        self.classes = np.searchsorted(self.names, named) if self.names else np.zeros(len(features), np.intp)
        table = pd.DataFrame(list(features), range(len(features))).drop(columns="seed", errors="ignore")
        if "bytes" in table and not table["bytes"].max() > LEAST_GROWTH * table["bytes"].min():
            table = table.drop(columns="bytes")
        table = table.loc[:, table.nunique() > 1]
        self.numbers = table.select_dtypes("number")
        self.traits = _traits(self.classes, self.numbers, table.drop(columns=self.numbers.columns))
        self._members = [self._spread(self.members(each)) for each in np.unique(self.classes)]
        self._window = len(self._members) * -(-WINDOW // len(self._members))

    @property
    def digest(self) -> str:
        """The hash of all that a search goes by."""
        return content_hash([self.classes.tolist(), self.traits.values.round(9).tolist()])

    def members(self, number: int) -> Indices:
        """Return the instances of the class with this position."""
        return np.flatnonzero(self.classes == number)

    def _spread(self, members: Indices) -> Indices:
        """Order instances so that the first few, however many, are a fair sample by their features."""
        if not self.traits.size:
            return members
        values = self.traits.values[members] - self.traits.values[members].mean(axis=0)
        along = values @ np.linalg.svd(values[:500], full_matrices=False)[2][0]
        ranked = members[np.argsort(along.round(9), kind="stable")]
        return ranked[np.argsort(np.argsort((0.5 + GOLDEN * np.arange(len(members))) % 1))]

    def turn(self, run: int, first: int) -> int:
        """Return a run's turn among the few from the `first` on. Classes keep their order meanwhile."""
        return first + (run - first * bool(self.names)) % self._window

    def at(self, turn: int) -> int:
        """Return the instance that has a turn. The classes take turns, and each goes through its members."""
        members = self._members[turn % len(self._members)]
        return int(members[turn // len(self._members) % len(members)])

    def weights(self, seen: Indices) -> Array:
        """Return the share of all instances that each of some stands for, as the classes are drawn evenly."""
        classes = self.classes[seen]
        weights = np.bincount(self.classes)[classes] / np.bincount(classes)[classes]
        return np.asarray(weights / weights.sum())


def _traits(classes: Indices, numbers: pd.DataFrame, texts: pd.DataFrame) -> Features:
    """Numbers count by their rank. A feature that says the same as an earlier one is left out."""
    kinds = [
        pd.factorize(column, use_na_sentinel=False)[0] for column in (classes, *(texts[n] for n in texts))
    ]
    most = min(MOST_KINDS, len(classes) - 1)
    columns = [
        indicators(each) for number, each in enumerate(kinds) if 0 < each.max() < (most if number else np.inf)
    ]
    ranks = numbers.rank()
    columns += [
        each[:, None]
        for each in ((ranks - ranks.min()) / (ranks.max() - ranks.min())).fillna(0.5).to_numpy(float).T
    ]
    distinct = {each.tobytes(): each for each in columns}.values()
    parts = [Features(each, np.full(each.shape[1], owner)) for owner, each in enumerate(distinct)]
    return joined(Features(np.zeros((len(classes), 0)), np.zeros(0, np.intp)), *parts)
