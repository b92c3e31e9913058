"""The analysis of variance of a design on levels, with the unit as a block."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from studies.analysis.luck import NO_LUCK, Luck
from studies.analysis.statistics import centred

Floats = NDArray[np.float64]
Term = tuple[int, ...]  # one factor's number for a main effect, and two for an interaction

MOST_COLUMNS, MOST_CELLS = 1200, 40_000_000  # of the model's matrix
MOST_COLUMNS_WITH_PAIRS = 400
ROUNDING = 1e-20  # a sum of squares below this share of the total


class Source(NamedTuple):
    """A row of the table.

    Attributes:
        freedom: Its degrees of freedom.
        squares: Its sum of squares.
        f: Its mean square over the residual one.
        p: The chance of so large an `f`, if the effects were the same on all units.
        f_across: Its mean square over that of its own interaction with the units.
        p_across: The chance of that, with the correction of Greenhouse and Geisser, and with the
            allowance for shared seeds.
    """

    freedom: int
    squares: float
    f: float = math.nan
    p: float = math.nan
    f_across: float = math.nan
    p_across: float = math.nan


class AnovaTable(NamedTuple):
    """The sums of squares of type II: each term's, after all terms that do not contain it.

    The `lack_of_fit` is the part of the residual that all units share: the interactions that were left out.
    """

    block: Source
    terms: dict[Term, Source]
    residual: Source
    lack_of_fit: Source


class LinearModel:
    """The main effects of some factors, and the two-way interactions that the design can tell apart.

    Args:
        codes: A row for each configuration, with the number of its level in each factor, or -1 where that has
            no effect. Such a factor is nested: it is compared only where it applies.
        is_replicated: Whether there are several units. If not, interactions must leave room for an error.

    Attributes:
        confounded: The factors whose effects cannot be told from the others'.
        terms: The other factors, followed by the interactions.
    """

    def __init__(self, codes: NDArray[np.intp], is_replicated: bool) -> None:
        self.codes, self._counts = codes, (codes.max(axis=0) + 1).tolist()
        self._mains: list[Term] = [(factor,) for factor in range(len(self._counts))]
        pairs: list[Term] = list(combinations(range(len(self._counts)), 2))
        width = sum(map(self._width, self._mains + pairs))
        if width > MOST_COLUMNS_WITH_PAIRS or width * len(codes) > MOST_CELLS:
            pairs = []
        blocks = {term: self._columns(term) for term in [(), *self._mains, *pairs]}
        # All that follows takes place in the few coordinates that span the model.
        self._span, reduced = np.linalg.qr(np.hstack(list(blocks.values())))
        ends = np.cumsum([block.shape[1] for block in blocks.values()])
        self._blocks = dict(zip(blocks, np.split(reduced, ends[:-1], axis=1), strict=True))

        self.confounded = [t[0] for t in self._mains if self._own(t, self._mains).shape[1] < self._width(t)]
        self._clear = clear = [
            pair
            for pair in (() if self.confounded else pairs)
            if 0 < self._own(pair, self._mains).shape[1] == self._own(pair, self._mains + pairs).shape[1]
        ]
        if not is_replicated and self._basis([(), *self._mains, *clear]).shape[1] == len(codes):
            clear = []
        self._fitted = self._mains + clear
        self.terms = [term for term in self._fitted if term[0] not in self.confounded]

    @staticmethod
    def can_hold(codes: NDArray[np.intp]) -> bool:
        """Tell whether a design has few enough levels for its model to be fitted."""
        width = int(codes.max(axis=0).sum())
        return width <= MOST_COLUMNS and width * len(codes) <= MOST_CELLS

    def _width(self, term: Term) -> int:
        return math.prod(self._counts[factor] - 1 for factor in term)

    def _contrasts(self, factor: int) -> Floats:
        """Return a row for each level, so that they sum to 0, and a last one of zeros for the level -1."""
        width = self._counts[factor] - 1
        return np.vstack([np.eye(width), -np.ones(width), np.zeros(width)])

    def _columns(self, term: Term) -> Floats:
        columns = np.ones((len(self.codes), 1))
        for factor in term:
            own = self._contrasts(factor)[self.codes[:, factor]]
            columns = (columns[:, :, None] * own[:, None]).reshape(len(own), -1)
        return columns

    def _orthonormal(self, columns: Floats) -> Floats:
        vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        return np.asarray(vectors[:, sizes > 1e-8 * math.sqrt(len(self.codes))])

    def _basis(self, terms: Iterable[Term]) -> Floats:
        return self._orthonormal(np.hstack([self._blocks[term] for term in terms]))

    def _own(self, term: Term, among: Sequence[Term]) -> Floats:
        """Return a basis of what a term adds to those of the others that do not contain it."""
        before = self._basis([(), *(other for other in among if not set(term) <= set(other))])
        return self._orthonormal(self._blocks[term] - before @ (before.T @ self._blocks[term]))

    @cached_property
    def _bases(self) -> dict[Term, Floats]:
        return {term: self._own(term, self._fitted) for term in self.terms}

    def is_aliased(self, term: Term) -> bool:
        """Tell whether a two-way interaction that is not in the model could pass for this term."""
        if len(self._blocks) == 1 + len(self._mains):  # the interactions were too many to look at
            return len(self.codes) < math.prod(self._counts)
        left_out = (block for other, block in self._blocks.items() if other and other not in self._fitted)
        return any(np.abs(self._bases[term].T @ block).max() > 1e-6 for block in left_out)

    def effects(self, results: Floats) -> dict[Term, Floats]:
        """Return each term's effects, by row of results and by its factors' levels. They sum to 0 each way.

        They are fitted by least squares. In a balanced design, a level's is its mean less the mean of all.
        Where a pair of levels is missing, the interaction is taken to be as small as the results allow.
        """
        mains, targets = [(), *self._mains], (results @ self._span).T
        plain, before = np.hstack([self._blocks[term] for term in mains]), self._basis(mains)
        pairs = np.hstack([plain[:, :0], *(self._blocks[term] for term in self._clear)])
        by_pair = np.linalg.lstsq(pairs - before @ (before.T @ pairs), targets, rcond=1e-9)[0]
        by_main = np.linalg.lstsq(plain, targets - pairs @ by_pair, rcond=1e-9)[0]
        terms = self._mains + self._clear
        weights = np.split(np.vstack([by_main[1:], by_pair]), np.cumsum(list(map(self._width, terms)))[:-1])
        effects = {}
        for term, own in zip(terms, weights, strict=True):
            one, *other = (self._contrasts(factor)[:-1] for factor in term)
            cells = (np.kron(one, other[0]) if other else one) @ own
            effects[term] = cells.T.reshape(len(results), *(self._counts[factor] for factor in term))
        return effects

    def residuals(self, results: Floats) -> Floats:
        """Return what the `effects` leave unexplained in each row of results."""
        model = self._span @ self._basis([(), *self._mains, *self._clear])
        return np.asarray(results - results @ model @ model.T)

    def means(self, results: Floats, *factors: int) -> Floats:
        """Return the mean result at each combination of these factors' levels, or NaN where none has run.

        Where the design is not balanced, the other factors' effects are taken off, lest they pass for these.
        """
        applies = (self.codes[:, factors] >= 0).all(axis=1)
        codes, adjusted = self.codes[applies], results[applies].copy()
        kept = {*factors, *np.flatnonzero((codes == codes[0]).all(axis=0)).tolist()}
        for term, [effects] in self.effects(results[None]).items():
            if not kept.issuperset(term):
                cells = tuple(codes[:, term].T)
                is_used = (codes[:, term] >= 0).all(axis=1)
                seen = np.unique(
                    codes[is_used, term[0]]
                )  # a parent may have levels at which these never apply
                level = effects[seen].mean() if len(term) == 1 and len(seen) else 0.0
                adjusted -= is_used * (effects[cells] - level)
        shape = [self._counts[factor] for factor in factors]
        positions = np.ravel_multi_index(tuple(codes[:, factors].T), shape)
        sums, counts = (np.bincount(positions, each, math.prod(shape)) for each in (adjusted, None))
        return np.asarray(sums / np.where(counts, counts, np.nan)).reshape(shape)

    def table(self, results: Floats, luck: Luck = NO_LUCK) -> AnovaTable:
        """Return the table for results with a row for each unit, and a column for each configuration."""
        units, size = results.shape
        within, luck = centred(results), luck.of(centred)
        model = self._span @ self._basis([(), *self._fitted])
        tiny = ROUNDING * float((results**2).sum())
        left = float(((within - model @ (model.T @ within.mean(axis=0))) ** 2).sum())
        unexplained = within - within @ model @ model.T
        residual = Source(units * (size - 1) - (model.shape[1] - 1), left * (left > tiny))

        def source(freedom: int, squares: float) -> Source:
            squares *= squares > tiny
            return Source(freedom, squares, *f_test(squares, freedom, residual.squares, residual.freedom))

        terms = {}
        for term, basis in self._bases.items():
            directions = self._span @ basis
            parts = within @ directions
            row = source(basis.shape[1], units * float((parts.mean(axis=0) ** 2).sum()))
            terms[term] = _across(row, parts, luck.along(directions), tiny)
        block = source(units - 1, size * units * float(results.mean(axis=1).var()))
        shared = unexplained.mean(axis=0)
        lack = source(size - model.shape[1], units * float(shared @ shared))
        if lack.freedom:  # luck adds to it as an interaction does, and must not hide it
            lack = _across(lack, unexplained, NO_LUCK, tiny)
        return AnovaTable(block, terms, residual, lack)


def f_test(squares: float, freedom: float, error: float, error_freedom: float) -> tuple[float, float]:
    """Return F and its p for a sum of squares against an error's. They are NaN without any freedom."""
    if not (freedom and error_freedom):
        return math.nan, math.nan
    f = (squares / freedom) / (error / error_freedom) if error else math.inf if squares else 0.0
    return f, float(stats.f.sf(f, freedom, error_freedom))


def _across(row: Source, effects: Floats, luck: Luck, tiny: float) -> Source:
    """Add the test of a term against how its `effects`, a row for each unit, differ between the units."""
    sizes = np.linalg.svd(effects - effects.mean(axis=0), compute_uv=False) ** 2
    error = float(sizes.sum())
    epsilon = error**2 / row.freedom / float(sizes @ sizes) if error > tiny else 1.0
    freedom = epsilon * row.freedom
    f, p = f_test(row.squares, freedom, error * (error > tiny), freedom * (len(effects) - 1))
    return row._replace(f_across=f, p_across=luck.p(p, effects))
