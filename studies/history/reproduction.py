"""Computes recorded runs again, and compares the results."""

import json
import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from srptw.errors import FaultsError, InputError, counted
from studies.execution.cluster import connected
from studies.execution.loop import Listed, loop
from studies.execution.options import RunOptions
from studies.execution.pool import Pool
from studies.execution.progress import Progress
from studies.execution.requests import Request, Work
from studies.history.rebuilding import Rebuilder, RebuiltStudy
from tracking.ledger.database import Row
from tracking.ledger.ledger import Ledger
from tracking.ledger.objective import Objective
from tracking.ledger.records import UNSEEDED, Outcome, Run, Termination, agrees, differences
from tracking.ledger.runs import run_details

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("srptw")

SAME, DIFFERENT, TIMED, SKIPPED = "same", "different", "timed", "skipped"


class Check(NamedTuple):
    """A run with its `recorded` total, its total `now`, and the `verdict`."""

    run: str
    study: str
    instance: str
    configuration: str
    seed: int | None
    recorded: float | None
    now: float | None
    verdict: str
    remark: str


@dataclass(frozen=True, kw_only=True)
class Reproduction:
    """What came of computing runs again.

    Attributes:
        checked: The runs that came out either the same or different.
        same: Those whose total and cost parts agree with the record, but for rounding.
        different: Those that do not, or that fail now.
        timed: The runs that gave another total but depend on the clock, so that this shows nothing.
        skipped: The runs that were not computed: failed ones, and those whose code may not or cannot run.
    """

    checked: int
    same: int
    different: int
    timed: int
    skipped: int
    checks: Sequence[Check] = field(repr=False)

    @property
    def unchecked(self) -> int:
        """Those of the skipped runs that have a result, which thus remains unconfirmed."""
        return sum(each.verdict == SKIPPED and each.recorded is not None for each in self.checks)

    @cached_property
    def frame(self) -> "pd.DataFrame":
        """A row for each run, with its `recorded` total, its total `now`, the `verdict` and a `remark`."""
        import pandas as pd

        return pd.DataFrame(self.checks, columns=Check._fields).astype(
            {"seed": "Int64", "recorded": float, "now": float}
        )


def _spread(rows: Sequence[Row]) -> list[Row]:
    """Order runs by their keys, which is as good as chance, but with the algorithms taking turns."""
    turns = Counter[tuple[int, str]]()

    def turn(row: Row) -> int:
        turns[row["study"], row["algorithm"]] += 1
        return turns[row["study"], row["algorithm"]]

    return sorted(sorted(rows, key=lambda row: row["run_key"]), key=turn)


def reproduce_runs(
    ledger: Ledger, rows: Sequence[Row], options: RunOptions, sample: int | None, *, trust: bool
) -> Reproduction:
    """Compute all of these runs, or a sample of those that can be computed. Nothing is recorded.

    Raises:
        InputError: None of them can be computed.
    """
    studies = {study.id: study for study in ledger.studies()}

    def check(row: Row, now: float | None, verdict: str, remark: str) -> Check:
        seed = None if row["seed"] == UNSEEDED else row["seed"]
        known = row["run_key"], studies[row["study"]].name, row["instance"], row["label"], seed, row["total"]
        return Check(*known, now, verdict, remark)

    with ExitStack() as stack:
        builders = {id: Rebuilder(ledger, study, stack, trust=trust) for id, study in studies.items()}
        groups: defaultdict[RebuiltStudy, list[tuple[Row, Run]]] = defaultdict(list)
        checks, taken = list[Check](), 0
        for row in _spread(rows):
            if taken == sample:
                break
            try:
                if row["termination"] == Termination.CRASH and len(rows) > 1:
                    raise InputError("failed runs have no result to compare")
                rebuilt, run = builders[row["study"]].run(row)
                groups[rebuilt].append((row, run))
                taken += 1
            except InputError as error:
                checks.append(check(row, None, SKIPPED, " ".join(error.faults)))
        reasons = [
            f"{counted(n, 'run')} skipped: {why}" for why, n in Counter(c.remark for c in checks).items()
        ]
        if not taken:
            raise InputError(*(reasons or ["there are no runs yet"]))
        for reason in reasons:
            log.warning(reason)
        log.info(f"Computing {counted(taken, 'run')} again")
        for rebuilt, row, run, outcome in _outcomes(groups, options):
            objective = studies[row["study"]].objective
            checks.append(check(row, outcome.total, *_verdict(ledger, rebuilt, objective, row, run, outcome)))
    checks.sort(key=lambda each: (each.study, each.instance, each.configuration, each.seed or 0))
    counts = Counter(each.verdict for each in checks)
    tally = {verdict: counts[verdict] for verdict in (SAME, DIFFERENT, TIMED, SKIPPED)}
    return Reproduction(checked=counts[SAME] + counts[DIFFERENT], **tally, checks=checks)


def _outcomes(
    groups: dict[RebuiltStudy, list[tuple[Row, Run]]], options: RunOptions
) -> Iterator[tuple[RebuiltStudy, Row, Run, Outcome]]:
    works = {
        rebuilt: Work.of(Request(*run, number=number) for number, (_, run) in enumerate(group))
        for rebuilt, group in groups.items()
    }
    size, effort = sum(work.size for work in works.values()), sum(work.effort for work in works.values())
    with connected(options.cpus, options.cluster), Progress("Runs", size, effort) as bar:
        for rebuilt, work in works.items():
            cores = options.cores(rebuilt.limits.cpus)
            with Pool(rebuilt.problem, cores, options.cluster, rebuilt.limits) as pool:
                for observed in loop(Listed(work), pool):
                    bar.delay = pool.delay
                    bar.advance(len(observed), sum(each.request.effort for each in observed))
                    yield from ((rebuilt, *groups[rebuilt][o.request.number], o.outcome) for o in observed)


def _verdict(
    ledger: Ledger, rebuilt: RebuiltStudy, objective: Objective, row: Row, run: Run, outcome: Outcome
) -> tuple[str, str]:
    if row["termination"] == Termination.CRASH:
        return (
            (SAME, f"it fails again: {outcome.error}")
            if outcome.has_crashed
            else (DIFFERENT, "it no longer fails")
        )
    is_timed = objective.timed or run.configuration.budget.seconds is not None
    if outcome.has_crashed:
        return TIMED if is_timed and outcome.stopped_after else DIFFERENT, f"it fails now: {outcome.error}"
    if row["total"] is None or outcome.total is None:
        if (row["total"], row["termination"]) == (outcome.total, outcome.termination):
            return SAME, ""
        return (
            TIMED if is_timed else DIFFERENT,
            f"it ended as {row['termination']}, and now as {outcome.termination}",
        )
    then, now = (
        {"total": row["total"], **json.loads(row["metrics"])},
        {"total": outcome.total, **(outcome.metrics or {})},
    )
    if not (other := [name for name in differences(then, now) if name in objective.columns]):
        return SAME, ""
    if not is_timed:
        return (
            DIFFERENT,
            "" if "total" in other else f"its {other[0]} was {then.get(other[0])}, and is {now[other[0]]}",
        )
    if solution := run_details(ledger, row["run"])["solution"]:
        try:
            if (true := rebuilt.problem.total_of(run.instance, solution)) is not None and not agrees(
                true, row["total"]
            ):
                return DIFFERENT, f"its recorded solution has the total {true}"
        except FaultsError as error:
            return DIFFERENT, f"its recorded solution is refused: {error.faults[0]}"
    return TIMED, "it depends on the clock"
