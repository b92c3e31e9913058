"""An objective's goals, derived numbers and constraints as formulas over what a run has given."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

from srptw.errors import InputError, located, unknown
from srptw.expressions import Expression, quoted_name, undeclared
from tracking.ledger.objective import PRIMAL_INTEGRAL, Objective
from tracking.ledger.records import Metric, Outcome, Termination

MEASURED = ("total", "seconds", "cpu_seconds", "memory_mib", "evaluations")
TERMINATIONS = tuple(each.value for each in Termination)
CONSTRAINT = re.compile(r"\s*(mean|share)\s*\((.+)\)\s*([<>]=?)\s*([-+.\d_eE]+)\s*", re.DOTALL)


class Formula:
    """A number for each run, which may use the `derived` ones.

    Attributes:
        names: The figures of a run that it rests on, also by way of derived numbers.
        through: Those derived numbers.
    """

    def __init__(self, text: str, derived: Mapping[str, "Formula"]) -> None:
        declared = undeclared(text, truths=TERMINATIONS)
        self._texts = {each.name for each in declared if isinstance(each.default, str)}
        self._expression, self._derived = Expression(text, declared, float, "figure"), derived
        self.names, self.through = set[str](), set[str]()
        for name in self._expression.names:
            self.names |= derived[name].names if name in derived else {name}
            self.through |= {name, *derived[name].through} if name in derived else set()

    def __call__(self, run: Outcome) -> float:
        """Return its value, which is NaN unless it is known and finite."""
        value = self._expression(lambda name: self._figure(run, name))
        return math.nan if value is None or abs(value) > 1e300 else float(value)

    def _figure(self, run: Outcome, name: str) -> Metric | None:
        metrics = run.metrics or {}
        value: Any = metrics.get(name.removeprefix("metric."))
        if name in self._derived:
            value = self._derived[name](run)
        elif name in MEASURED:
            value = getattr(run, name)
        elif name in TERMINATIONS:  # a solver may also flag its run with a metric of that name
            return run.termination == name or (not isinstance(value, str) and bool(value))
        return value if value == value and isinstance(value, str) == (name in self._texts) else None


class Constraint(NamedTuple):
    """A limit on a formula's mean over runs, or on the share of runs in which it is true.

    The `sign` is 1 for an upper limit, and -1 for a lower one.
    """

    text: str
    is_share: bool
    formula: Formula
    sign: int
    limit: float

    def value(self, run: Outcome) -> float:
        """Return what a run adds to the mean or the share, or NaN if it cannot tell."""
        value = self.formula(run)
        return float(value != 0) if self.is_share and not math.isnan(value) else value

    def allows(self, mean: float) -> bool:
        """Tell whether a mean or a share is within the limit. One that is NaN is not."""
        return bool(self.sign * (mean - self.limit) <= 1e-12 * abs(self.limit))

    def counts_all(self, termination: str) -> bool:
        """Tell whether every run that ends so counts against the limit, whatever else it has given."""
        if not self.formula.names <= set(TERMINATIONS):
            return False
        normal, other = (self.value(Outcome(termination=Termination(x))) for x in ("normal", termination))
        return self.sign * (other - normal) > 0


class Formulas:
    """The formulas of an objective.

    Attributes:
        derived: Each derived number.
        goals: Each goal, but for the primal integral, which no single run tells.
        constraints: In the order of the study's file.
        unsolved: What orders the runs that have timed out, if anything does.
        tolerated: The terminations whose share a constraint limits. Such a run is not charged for lacking
            a total, as the user has said how many of them are bearable.

    Raises:
        InputError: A formula is outside the language, or a derived number has a name that is taken.
    """

    def __init__(self, objective: Objective) -> None:
        self.derived: dict[str, Formula] = {}
        later = [name for name, _ in objective.derived]
        for name, text in objective.derived:
            with located(f"derived: {name}"):
                if name in (*MEASURED, *TERMINATIONS, *objective.columns, PRIMAL_INTEGRAL):
                    raise InputError("is a figure of every run; choose another name")
                self.derived[name] = formula = self._formula(text, objective)
                if early := formula.names.intersection(later):
                    raise InputError(f"uses {min(early)}, which must be derived before it")
        with located("goals"):
            names = (name for name in objective.goal_names if name != PRIMAL_INTEGRAL)
            self.goals = {name: self._formula(quoted_name(name), objective) for name in names}
        with located("unsolved"):
            self.unsolved = objective.unsolved and self._formula(quoted_name(objective.unsolved), objective)
        self.constraints: list[Constraint] = []
        for number, text in enumerate(objective.constraints):
            with located(f"constraints[{number}]"):
                self.constraints.append(self._constraint(text, objective))
        self.tolerated = {name for name in TERMINATIONS for each in self.constraints if each.counts_all(name)}

    def _formula(self, text: str, objective: Objective) -> Formula:
        formula = Formula(text, dict(self.derived))
        if PRIMAL_INTEGRAL in formula.names:
            raise InputError(f"{PRIMAL_INTEGRAL} depends on other runs, so it can only be a goal")
        if objective.parts:  # then all metrics are known beforehand
            known = [*MEASURED, *TERMINATIONS, *objective.columns, *dict(objective.derived)]
            if strange := formula.names.difference(known):
                raise InputError(unknown("figure", min(strange), dict.fromkeys(known)))
        return formula

    def _constraint(self, text: str, objective: Objective) -> Constraint:
        match = CONSTRAINT.fullmatch(text)
        if not match or not math.isfinite(limit := _number(match[4])):
            raise InputError(f"{text!r}: write it like mean(memory_mib) <= 500 or share(infeasible) <= 0.05")
        is_share, sign = match[1] == "share", 1 if match[3][0] == "<" else -1
        if is_share and not 0 <= limit <= 1:
            raise InputError(f"{text!r}: a share lies between 0 and 1, so 5% is 0.05")
        if not match[3].endswith("="):
            limit -= sign * (1e-9 * abs(limit) or 1e-300)
        return Constraint(text.strip(), is_share, self._formula(match[2], objective), sign, limit)

    def lacking(self, figures: Iterable[str]) -> list[str]:
        """Return a phrase for each name in a goal or a constraint that is none of these runs' metrics."""
        metrics = [name for figure in figures for name in (figure, f"metric.{figure}")]
        known = dict.fromkeys([*MEASURED, *TERMINATIONS, *self.derived, *metrics])
        used = [*self.goals.values(), *(each.formula for each in self.constraints)]
        strange = {name for formula in used for name in formula.names if name not in known}
        shown = [name for name in known if not name.startswith("metric.")]
        return [unknown("figure", name, shown) for name in sorted(strange)]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


formulas_of = cache(Formulas)
