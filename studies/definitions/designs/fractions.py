"""Regular fractions of the two-level factorial.

A factor's column is a product of basic factors, and is written as the number with those bits. A *word* is a
set of factors whose product is constant, and the *resolution* is the length of the shortest word.
"""

import math
from typing import NamedTuple

import numpy as np

from studies.definitions.designs.arrays import Levels

MOST_BASIC_FACTORS = 10
BEAM = 12  # the fractions that the search keeps after each further factor
LONGEST_COUNTED = 8  # letters of a word


class Fraction(NamedTuple):
    """A fraction. Its `resolution` is None if it is the whole factorial."""

    levels: Levels
    resolution: int | None


def smallest_fraction(factors: int, resolution: int, fewest_rows: int = 1) -> Fraction | None:
    """Return the smallest fraction found with at least that resolution, or None if it needs too many rows."""
    for basic in range(max(factors, fewest_rows - 1).bit_length(), MOST_BASIC_FACTORS + 1):
        if basic >= factors:
            return Fraction(_levels([1 << bit for bit in range(factors)], factors), None)
        if columns := _search(factors, basic, resolution):
            return Fraction(_levels(columns, basic), _resolution(columns, basic))
    return None


def _levels(columns: list[int], basic: int) -> Levels:
    """Return the rows in standard order. A product is high where an even number of its factors are low."""
    lows = np.bitwise_count(~np.arange(2**basic)[:, None] & np.array(columns))
    return np.asarray(1 - lows % 2, np.int64)


def _products(columns: list[int], basic: int, longest: int) -> Levels:
    """Count, for each number of factors and each column, the sets of so many whose product is that column."""
    counts = np.zeros((longest + 1, 2**basic), np.int64)
    counts[0, 0] = 1
    for column in columns:
        counts = _with(counts, column)
    return counts


def _with(counts: Levels, column: int) -> Levels:
    return np.vstack([counts[0], counts[1:] + counts[:-1, np.arange(counts.shape[1]) ^ column]])


def _resolution(columns: list[int], basic: int) -> int:
    return int(np.flatnonzero(_products(columns, basic, basic + 1)[1:, 0])[0]) + 1


def _search(factors: int, basic: int, resolution: int) -> list[int] | None:
    """Add one column at a time, and keep the fractions with the fewest short words: the least aberration.

    Products of an odd number of basic factors give the most factors at resolution IV, but not the fewest
    words on the way there. So they are searched on their own as well.
    """
    start, longest = [1 << bit for bit in range(basic)], max(LONGEST_COUNTED, resolution)
    if 2**basic < sum(math.comb(factors, size) for size in range((resolution + 1) // 2)):
        return None  # Rao's bound
    every, found = np.arange(1, 2**basic), []
    for allowed in (every, every[np.bitwise_count(every) % 2 == 1]):
        beam = [(start, _products(start, basic, longest))]
        for _ in range(factors - basic):
            options: dict[tuple[int, ...], tuple[list[int], Levels, int]] = {}
            for columns, counts in beam:
                free = allowed[~counts[1 : resolution - 1, allowed].any(axis=0)]
                words = (counts[1:, [0]] + counts[:-1, free]).T.tolist()
                for column, pattern in zip(free.tolist(), words, strict=True):
                    options.setdefault(tuple(pattern), (columns, counts, column))
            best = (options[pattern] for pattern in sorted(options)[:BEAM])
            beam = [([*columns, column], _with(counts, column)) for columns, counts, column in best]
        found += [(counts[:, 0].tolist(), columns) for columns, counts in beam]
    return min(found)[1] if found else None
