"""A study's budget, whose limits may be formulas of each instance's features."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from pydantic import WrapValidator

from srptw.algorithm import Algorithm, Budget, Configuration
from srptw.errors import InputError, located
from srptw.expressions import Expression, Figure
from srptw.parameters import Value
from srptw.schema import LARGEST, Count, Positive, Record
from studies.definitions.features import known_features
from tracking.ledger.records import NAMELESS, StudyInstance


class GrowingBudget(Budget):
    """A budget that differs between instances. Its own limits are the largest that any of them gets."""

    formulas: dict[str, str]
    by_digest: dict[str, Budget]


def _or_formula(given: object, as_number: Callable[[object], object]) -> object:
    return given if isinstance(given, str) else as_number(given)


class BudgetRecord(Record):
    """The table `[budget]`. Each limit is a number, or a formula in quotes.

    Attributes:
        evaluations: The evaluations that a run may make, as a number or a formula.
        seconds: The time that a run may take, as a number or a formula.
    """

    evaluations: Annotated[Count | None, WrapValidator(_or_formula)] = None
    seconds: Annotated[Positive | None, WrapValidator(_or_formula)] = None

    def over(self, listed: Callable[[], Sequence[StudyInstance]]) -> Budget:
        """Return the budget for the instances, which only a formula needs `listed`.

        Raises:
            InputError: A formula is invalid, or gives no budget for an instance.
        """
        formulas = {limit: value for limit, value in self if isinstance(value, str)}
        numbers = {limit: value for limit, value in self if limit not in formulas}
        if not formulas:
            return Budget(**numbers)
        instances, columns = listed(), {}
        for limit, text in formulas.items():
            with located(f"budget.{limit}"):
                columns[limit] = [_limit(text, each, whole=limit == "evaluations") for each in instances]
        by_digest = {
            each.instance.digest: Budget(**numbers, **{limit: columns[limit][row] for limit in formulas})
            for row, each in enumerate(instances)
        }
        largest = {limit: max(values) for limit, values in columns.items()}
        return GrowingBudget(**numbers, **largest, formulas=formulas, by_digest=by_digest)


def _limit(text: str, listed: StudyInstance, *, whole: bool) -> Any:
    """Return a formula's value for one instance. Evaluations are rounded to the nearest whole number."""
    features = known_features(listed)
    where = f"on {listed.instance.name}" if listed.instance.name != NAMELESS else "without instances"
    with located(where):
        declared = [Figure(*each) for each in features.items()]
        number = Expression(text, declared, float, noun="feature")(features)
        is_usable = number is not None and 0 < number <= LARGEST and not (whole and number < 0.5)
        if not is_usable:
            wanted = f"{'from 1' if whole else 'above 0'} up to {LARGEST:.0e}"
            raise InputError(
                f"{text!r} should be {wanted}, but is {'undefined' if number is None else number}"
            )
    # Twelve digits, so that 0.1 * 3 seconds are the same budget as 0.3.
    return math.floor(number + 0.5) if whole else float(f"{number:.12g}")


@dataclass(frozen=True, kw_only=True)
class GrowingConfiguration(Configuration):
    """A configuration with formulas in its budget. It does not run itself, but `on` each instance does."""

    growing: GrowingBudget

    @cached_property
    def limits(self) -> dict[str, Value]:
        """Its budget as the study gives it."""
        return stated_limits(self.algorithm, self.growing)

    def on(self, instance: Any) -> Configuration:
        """Return it with that instance's numbers, so that a study which states those shares its runs."""
        budget = self.algorithm.heeded(self.growing.by_digest[instance.digest])
        return Configuration(self.algorithm, self.params, budget, stands_for=self.key)


def stated_limits(algorithm: Algorithm, budget: Budget) -> dict[str, Value]:
    """Return the limits that an algorithm heeds, each as the number or the formula that the study gives."""
    limits = algorithm.heeded(budget).model_dump(exclude_none=True)
    formulas = budget.formulas if isinstance(budget, GrowingBudget) else {}
    return limits | {limit: text for limit, text in formulas.items() if limit in algorithm.limits}


def configure(algorithm: Algorithm, params: Mapping[str, object], budget: Budget) -> Configuration:
    """Return `algorithm.configure`'s configuration, which grows if the algorithm heeds a formula."""
    plain = algorithm.configure(params, budget)
    if isinstance(budget, GrowingBudget) and budget.formulas.keys() & set(algorithm.limits):
        return GrowingConfiguration(algorithm, plain.params, plain.budget, growing=budget)
    return plain
