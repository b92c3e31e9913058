"""Taguchi's orthogonal arrays, L4 to L36. In any two columns, every pair of levels occurs equally often.

They are constructed and not tabulated: from finite fields, by merging columns, and from difference schemes.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Levels = NDArray[np.int64]  # a row for each configuration, and a column of level numbers for each factor

SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
TIMES_IN_GF4 = np.array([[0, 0, 0, 0], [0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])


class ArrayColumns(NamedTuple):
    """The columns of an array for some factors. `uneven` are the factors that repeat a dummy level."""

    name: str
    levels: Levels
    uneven: tuple[int, ...] = ()


def _linear(order: int, digits: int) -> Levels:
    """Return the array of Rao and Hamming over the field of that order, which is 4 or a prime."""
    rows = np.array(list(product(range(order), repeat=digits)))
    leading_one = (row[::-1] for row in rows if row.any() and row[row != 0][0] == 1)
    weights = np.array(list(leading_one))
    if order == 4:
        return np.asarray(np.bitwise_xor.reduce(TIMES_IN_GF4[rows[:, None], weights], axis=2))
    return np.asarray(rows @ weights.T % order)


def _plackett_burman() -> Levels:
    """Return L12, from the squares modulo 11."""
    first = np.isin(range(11), [number**2 % 11 for number in range(11)])
    return np.array([np.zeros(11), *(np.roll(first, shift) for shift in range(11))], int)


def _add(one: Levels, other: Levels | int, order: int) -> Levels:
    return np.asarray(one ^ other if order == 4 else (one + other) % order)


def _difference_scheme(size: int, order: int) -> Levels:
    """Return a square in which any two columns differ by each element of the group equally often."""
    every: Levels = np.indices([1, *[order] * (size - 1)], dtype=int).reshape(size, -1).T

    def is_even(columns: Levels) -> NDArray[np.bool_]:
        counts = np.array([(columns == level).sum(axis=1) for level in range(order)])
        return np.asarray((counts == size // order).all(axis=0))

    def completed(chosen: list[Levels], open_: Levels) -> list[Levels] | None:
        if len(chosen) == size:
            return chosen
        for index in range(len(open_) - (size - len(chosen)) + 1):
            column, later = open_[index], open_[index + 1 :]
            opposite = column if order == 4 else -column
            if found := completed([*chosen, column], later[is_even(_add(later, opposite, order))]):
                return found
        return None

    return np.array(completed([every[0]], every[is_even(every)]), int).T


def _developed(small: Levels, order: int) -> Levels:
    """Return `order` copies of each row of a small array, beside the columns of a difference scheme."""
    scheme = _difference_scheme(len(small), order)
    shifted = [_add(row, shift, order) for row in scheme for shift in range(order)]
    return np.column_stack([np.repeat(small, order, axis=0), shifted])


def _with_four_levels(digits: int, count: int) -> Levels:
    """Return a two-level array in which `count` pairs of columns, each with its interaction, are merged."""

    def disjoint(free: frozenset[int], wanted: int) -> list[tuple[int, int]] | None:
        if not wanted:
            return []
        for one, other in combinations(sorted(free), 2):
            is_free = one ^ other in free and one ^ other > other
            if is_free and (rest := disjoint(free - {one, other, one ^ other}, wanted - 1)) is not None:
                return [(one, other), *rest]
        return None

    plain = _linear(2, digits)  # column number n + 1 is the sum of the basic columns among its bits
    pairs = disjoint(frozenset(range(1, 2**digits)), count) or []
    used = {number for one, other in pairs for number in (one, other, one ^ other)}
    merged = [2 * plain[:, one - 1] + plain[:, other - 1] for one, other in pairs]
    return np.column_stack([*merged, *(plain[:, n - 1] for n in range(1, 2**digits) if n not in used)])


def _with_one_large(digits: int) -> Levels:
    """Return a two-level array in which the first seven columns are merged into one of eight levels."""
    plain = _linear(2, digits)
    return np.column_stack([plain[:, [0, 1, 3]] @ [4, 2, 1], plain[:, 7:]])


def _twelve_mixed() -> Levels:
    """Return 12 rows with one column of three levels and four of two."""
    halves = [np.isin(range(4), ones) for ones in combinations(range(4), 2)]
    columns = np.array([np.concatenate(parts) for parts in product(halves, repeat=3)], int)
    signs = 2 * columns - 1
    orthogonal = signs @ signs.T == 0

    def cliques(chosen: list[int], open_: NDArray[np.bool_]) -> Iterator[list[int]]:
        if len(chosen) == 4:
            yield chosen
        for index in np.flatnonzero(open_).tolist():
            yield from cliques([*chosen, index], open_ & orthogonal[index] & (np.arange(len(open_)) > index))

    return np.column_stack([*columns[next(cliques([], np.ones(len(columns), bool)))], np.repeat(range(3), 4)])


def full_factorial(counts: Sequence[int]) -> Levels:
    """Return every combination of levels. The last factor changes fastest."""
    return np.array(list(product(*map(range, counts))), int)


@cache
def catalogue() -> tuple[Levels, ...]:
    """Return all arrays, the smallest first."""
    arrays = [
        *(_linear(2, digits) for digits in range(2, 6)),
        *(_linear(order, digits) for order, digits in ((3, 2), (3, 3), (5, 2))),
        _plackett_burman(),
        _twelve_mixed(),
        _with_four_levels(3, 1),
        *(_with_four_levels(4, count) for count in range(1, 5)),
        _linear(4, 2),
        *(_with_four_levels(5, count) for count in range(1, 8)),
        *(_with_one_large(digits) for digits in (4, 5)),
        *(_developed(full_factorial(counts), 3) for counts in ((2, 3), (6,), (9,))),
        *(_developed(small, 4) for small in (_with_four_levels(3, 1), full_factorial([8]))),
        *(_developed(small, 3) for small in (_plackett_burman(), _twelve_mixed())),
        *(_developed(full_factorial(counts), 3) for counts in ((4, 3), (6, 2))),
    ]
    return tuple(sorted(arrays, key=len))


def name_of(array: Levels) -> str:
    """Return an array's name in Taguchi's notation, such as L18 (2¹ 3⁷)."""
    counts = sorted(Counter((array.max(axis=0) + 1).tolist()).items())
    return f"L{len(array)} ({' '.join(f'{levels}{str(n).translate(SUPERSCRIPTS)}' for levels, n in counts)})"


def smallest_array(counts: Sequence[int], fewest_rows: int = 1) -> ArrayColumns | None:
    """Return the smallest array for factors with these numbers of levels, or None if none has room.

    A factor takes a column whose number of levels is its own, or a multiple. Only if no array has such
    columns does it take any larger one, and repeat its first levels there.
    """
    size, arrays = math.prod(counts), [array for array in catalogue() if len(array) >= fewest_rows]
    for is_even in (True, False):
        for array in arrays:
            if len(array) >= size:
                return ArrayColumns(name_of(full := full_factorial(counts)), full)
            if (columns := _columns(array, counts, is_even)) is not None:
                held = array.max(axis=0)[columns] + 1
                uneven = tuple(np.flatnonzero(held % counts).tolist())
                return ArrayColumns(name_of(array), array[:, columns] % counts, uneven)
    return None


def _columns(array: Levels, counts: Sequence[int], is_even: bool) -> list[int] | None:
    """Give each factor a column: one that fits it closely, and that others' interactions disturb least."""
    held, chosen = (array.max(axis=0) + 1).tolist(), dict[int, int]()
    for factor in sorted(range(len(counts)), key=lambda factor: -counts[factor]):
        count, taken = counts[factor], [array[:, column] % counts[other] for other, column in chosen.items()]
        free = (column for column in range(len(held)) if column not in chosen.values())
        costs = [
            (held[column] % count > 0, held[column], _aliasing(taken, array[:, column] % count), column)
            for column in free
            if held[column] >= count and not (is_even and held[column] % count)
        ]
        if not costs:
            return None
        chosen[factor] = min(costs)[-1]
    return _without_twins(array, counts, [chosen[factor] for factor in range(len(counts))])


def _without_twins(array: Levels, counts: Sequence[int], columns: list[int]) -> list[int]:
    """Move factors to other columns of their kind while that leaves fewer rows equal, as those run once."""

    def distinct(choice: list[int]) -> int:
        return len(np.unique(array[:, choice] % counts, axis=0))

    held = array.max(axis=0)
    while distinct(columns) < len(array):
        moves = (
            [*columns[:factor], other, *columns[factor + 1 :]]
            for factor, column in enumerate(columns)
            for other in np.flatnonzero(held == held[column]).tolist()
            if other not in columns
        )
        if (best := max([columns, *moves], key=distinct)) is columns:
            break
        columns = best
    return columns


def _aliasing(taken: list[Levels], column: Levels) -> int:
    """Count the pairs of rows that agree in a new column and in two others, which is least if all is even."""
    same = sum((other[:, None] == other for other in taken), np.zeros((len(column),) * 2, int))
    return int((same * (same - 1) * (column[:, None] == column)).sum())
