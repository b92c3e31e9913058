"""The kinds of design. Each chooses the places at which an entry's factors are run."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, count, islice, product
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, StrictInt, StrictStr, model_validator

from srptw.errors import InputError, counted, located, unknown
from srptw.parameters import Value
from srptw.schema import Count, Record, Seed
from studies.definitions.designs.arrays import Levels, smallest_array
from studies.definitions.designs.factors import MOST_CONFIGURATIONS, Factor, Factors, LevelCount, Row
from studies.definitions.designs.fractions import MOST_BASIC_FACTORS, smallest_fraction
from studies.definitions.domains import Choices, Range

log = logging.getLogger("srptw")

GRID, ZIP, ONE_AT_A_TIME, FRACTIONAL, TAGUCHI = "grid", "zip", "one-at-a-time", "fractional", "taguchi"
SPACE_FILLING = {"random": "a random sample", "lhs": "a Latin hypercube", "sobol": "a Sobol sequence"}
KEYS = {  # that each kind takes beside `kind`
    GRID: ("levels",),
    ZIP: ("levels",),
    ONE_AT_A_TIME: ("levels",),
    **dict.fromkeys(SPACE_FILLING, ("points", "seed")),
    FRACTIONAL: ("resolution", "points"),
    TAGUCHI: ("levels", "points"),
}
USUAL_LEVELS = {ONE_AT_A_TIME: 5, FRACTIONAL: 2, TAGUCHI: 3}
MOST_MISSES = 20_000  # draws in a row that bring no new configuration
RELABELLINGS = 200
FEW_NUMBERS = 64
ROMAN = ("III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI")


class DesignRecord(Record):
    """The table `design` of an entry.

    Attributes:
        kind: How the configurations are chosen.
        points: The configurations of a space-filling design, or the fewest rows of an array or a fraction.
        seed: Decides the points of a space-filling design.
        levels: Into how many levels a range is cut that does not say so itself. By default 3 for `taguchi`,
            and 5 for `one-at-a-time`.
        resolution: The least resolution that a fraction must have.
    """

    kind: StrictStr = GRID
    points: Annotated[Count, Field(le=MOST_CONFIGURATIONS)] | None = None
    seed: Seed = 1
    levels: LevelCount | None = None
    resolution: Annotated[StrictInt, Field(ge=3, le=MOST_BASIC_FACTORS)] = 4

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.kind not in KEYS:
            raise InputError(f"kind: {unknown('design', self.kind, KEYS)}")
        for key in sorted(self.model_fields_set - {"kind", *KEYS[self.kind]}):
            raise InputError(
                f"{key}: does not go with {self.kind}, which takes {' and '.join(KEYS[self.kind])}"
            )
        if self.kind in SPACE_FILLING and self.points is None:
            raise InputError(f"points: is missing; say how many configurations {self.kind} should have")
        return self


class Design(NamedTuple):
    """A design under its `title`. Its `size` is known before its `rows` are made, to refuse it early."""

    title: str
    size: int
    rows: Callable[[], list[Row]]


def design_of(record: DesignRecord, factors: Factors, base: Mapping[str, Value]) -> Design:
    """Return the design, after cutting the ranges among the `factors` into levels if it needs such.

    `base` holds the values from which one-at-a-time departs, where they are not the defaults.
    """
    if record.kind != GRID and not factors.varied:
        raise InputError(f"design: {record.kind} has nothing to vary; give lists or ranges under params")
    if record.kind != ZIP:
        factors.varied = [_without_repeats(factor) for factor in factors.varied]
    if record.kind in SPACE_FILLING:
        factors.varied = [_with_few_as_levels(factor) for factor in factors.varied]
        return Design(SPACE_FILLING[record.kind], record.points or 0, lambda: _space_filling(record, factors))
    with located("params"):
        factors.varied = [_with_levels(factor, record, factors.varied) for factor in factors.varied]
    counts = [factor.count or 0 for factor in factors.varied]
    if record.kind == GRID:
        return Design("a full grid", math.prod(counts), lambda: _rows(factors, product(*map(range, counts))))
    if record.kind == ONE_AT_A_TIME:
        return Design("one parameter at a time", 1 + sum(counts), lambda: _one_at_a_time(factors, base))
    with located("design"):
        title, levels = {ZIP: _zip, FRACTIONAL: _fractional, TAGUCHI: _taguchi}[record.kind](record, factors)
    rows = _rows(factors, levels) if record.kind == ZIP else _most_allowed(factors, levels)
    if record.kind != ZIP and 0 < len(rows) < len(levels):
        title += f", less {counted(len(levels) - len(rows), 'forbidden row')}"
        log.warning(f"{factors.algorithm.name} gets {title}, so its design is no longer orthogonal")
    return Design(title, len(rows), lambda: rows)


def _without_repeats(factor: Factor) -> Factor:
    values = factor.dimension.values
    return factor.with_levels(list(dict.fromkeys(values.values))) if isinstance(values, Choices) else factor


def _with_few_as_levels(factor: Factor) -> Factor:
    """Give a short range of whole numbers those as its levels, so that the analysis sees its steps."""
    span = factor.dimension.values
    is_short = isinstance(span, Range) and span.whole and not span.log and span.high - span.low < FEW_NUMBERS
    return factor.cut(int(span.high - span.low) + 1) if isinstance(span, Range) and is_short else factor


def _with_levels(factor: Factor, record: DesignRecord, others: Sequence[Factor]) -> Factor:
    usual = max(other.count or 0 for other in others) if record.kind == ZIP else USUAL_LEVELS.get(record.kind)
    if (levels := factor.count or record.levels or usual or 0) < 2 and not factor.count:
        raise InputError(
            f"{factor.name}: a range in a {record.kind} needs step or levels, as in levels = 5. "
            'To sample it instead, add design = { kind = "sobol", points = 64 }'
        )
    return factor.cut(levels)


def _places(factors: Factors, levels: Iterable[int]) -> list[float]:
    return [(int(level) + 0.5) / (f.count or 1) for f, level in zip(factors.varied, levels, strict=True)]


def _rows(factors: Factors, levels: Iterable[Iterable[int]]) -> list[Row]:
    return [row for each in levels if (row := factors.at(_places(factors, each)))]


def _zip(record: DesignRecord, factors: Factors) -> tuple[str, Levels]:
    lengths = {factor.name: factor.count or 0 for factor in factors.varied}
    if len(set(lengths.values()) - {1}) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"zip needs equally many values of each parameter, but {found}")
    return "lists side by side", np.indices([max(lengths.values())]).T % np.array([*lengths.values()])


def _spread(factors: Factors, levels: Levels) -> Levels:
    """Add a column for each factor that has only a condition and one level."""
    full = np.zeros((len(levels), len(factors.varied)), int)
    full[:, [factor.count != 1 for factor in factors.varied]] = levels
    return full


def _fractional(record: DesignRecord, factors: Factors) -> tuple[str, Levels]:
    for factor in (factor for factor in factors.varied if (factor.count or 0) > 2):
        raise InputError(f"fractional takes two levels, but {factor.name} has {factor.count}; try taguchi")
    number = sum(factor.count == 2 for factor in factors.varied)
    if (fraction := smallest_fraction(number, record.resolution, record.points or 1)) is None:
        raise InputError(
            f"found no fraction of up to {2**MOST_BASIC_FACTORS:,} rows for {number} parameters at "
            f"resolution {record.resolution}; lower resolution or points"
        )
    if fraction.resolution is None:
        title = f"the full 2^{number} factorial, as no fraction has the resolution or the points asked for"
    else:
        halvings = number + 1 - len(fraction.levels).bit_length()
        title = (
            f"a 2^({number}-{halvings}) fractional factorial of resolution {ROMAN[fraction.resolution - 3]}"
        )
    return title, _spread(factors, fraction.levels)


def _taguchi(record: DesignRecord, factors: Factors) -> tuple[str, Levels]:
    varied = [factor for factor in factors.varied if factor.count != 1]
    if (fit := smallest_array([factor.count or 0 for factor in varied], record.points or 1)) is None:
        found = ", ".join(f"{factor.name} {factor.count}" for factor in varied)
        raise InputError(
            f"no orthogonal array {f'of {record.points} rows or more ' if record.points else ''}"
            "up to L36 has "
            f"room for these numbers of levels: {found}. Give fewer levels, or try sobol"
        )
    dummies = " and ".join(varied[index].name for index in fit.uneven)
    title = f"Taguchi's array {fit.name}" + (f", with dummy levels for {dummies}" if dummies else "")
    return title, _spread(factors, fit.levels)


def _most_allowed(factors: Factors, levels: Levels) -> list[Row]:
    """Return the array's rows. If some are forbidden, renumber the levels so that fewer are."""
    best, rng = _rows(factors, levels), np.random.default_rng(0)
    for _ in range(RELABELLINGS):
        if len(best) == len(levels):
            break
        numbers = [rng.permutation(factor.count or 1) for factor in factors.varied]
        renumbered = np.column_stack([new[old] for new, old in zip(numbers, levels.T, strict=True)])
        best = max(best, _rows(factors, renumbered), key=len)
    return best


def _one_at_a_time(factors: Factors, base: Mapping[str, Value]) -> list[Row]:
    """Return the base, and each factor's levels beside it, or beside the first row where it applies."""
    start = [_base_level(factors, index, base) for index in range(len(factors.varied))]
    levels, waiting = [start], list(range(len(start)))
    for index in (index for _ in start for index in list(waiting)):
        factor = factors.varied[index]
        for home in levels:
            line = [[*home[:index], level, *home[index + 1 :]] for level in range(factor.count or 0)]
            if any(factor.name in row.active for row in _rows(factors, line)):
                levels += [each for each in line if each != home]
                waiting.remove(index)
                break
    return _rows(factors, levels)


def _base_level(factors: Factors, index: int, base: Mapping[str, Value]) -> int:
    """Return the level of a factor's base value, which becomes a further level if it is none yet."""
    factor = factors.varied[index]
    parameter, values = factor.dimension.parameter, factor.dimension.values
    value = base.get(factor.name, parameter.default if factors.algorithm.has_defaults else None)
    if value is None or not isinstance(values, Choices):
        return (factor.count or 0) // 2
    levels = [*values.values, *[value] * (value not in values)]
    if value not in values:
        levels = sorted(levels) if parameter.numeric else levels
        factors.varied[index] = factor.with_levels(levels)
    return levels.index(value)


def _space_filling(record: DesignRecord, factors: Factors) -> list[Row]:
    """Return the first points that are allowed and distinct, so that more points only add to them."""
    rows: dict[frozenset[tuple[str, Value]], Row] = {}
    points, wanted = _points(record, len(factors.varied)), record.points or 0
    is_finite = all(factor.count for factor in factors.varied)
    patience = (
        min(MOST_MISSES, 20 * math.prod(f.count or 1 for f in factors.varied)) if is_finite else MOST_MISSES
    )
    while len(rows) < wanted:
        for row in filter(None, map(factors.at, islice(points, patience))):
            if rows.setdefault(frozenset((n, row.params[n]) for n in row.active), row) is row:
                break
        else:
            if rows:
                log.warning(
                    f"{factors.algorithm.name}: found only {counted(len(rows), 'distinct configuration')} "
                    f"for points = {wanted}"
                )
            break
    return list(rows.values())


def _points(record: DesignRecord, dimensions: int) -> Iterator[list[float]]:
    """Yield points of the unit cube without end. After a Latin hypercube comes another."""
    from scipy.stats import qmc  # it takes a second to load, which a grid should not wait for

    rng = np.random.default_rng(record.seed)
    if record.kind == "random":
        batches = (rng.random((256, dimensions)) for _ in count())
    elif record.kind == "lhs":
        cubes = qmc.LatinHypercube(dimensions, rng=rng)
        batches = (cubes.random(record.points) for _ in count())
    else:
        sequence = qmc.Sobol(dimensions, rng=rng)
        batches = (sequence.random(256) for _ in count())
    return chain.from_iterable(batch.tolist() for batch in batches)
