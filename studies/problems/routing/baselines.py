"""Gets baselines: from the plans that ship with the package, from a user's plan, or by search and proof."""

import logging
import shlex
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Literal

from srptw import algorithms
from srptw.algorithm import Budget
from srptw.cost import check
from srptw.errors import (
    FaultsError,
    InfeasiblePlanError,
    InputError,
    WrongResultError,
    counted,
    located,
    unknown,
)
from srptw.formats.native import read_plan
from srptw.formats.text import PathLike
from srptw.instance import Instance
from srptw.sources import load_instances
from studies.definitions.sweep import BaselineEffort, Limits
from studies.execution.backlog import Work
from studies.execution.progress import Progress
from studies.execution.session import RunOptions, Session, opened
from studies.problems.routing import best_known
from tracking import provenance
from tracking.ledger import baselines
from tracking.ledger.baselines import offer, stored, stored_plan
from tracking.ledger.frames import baselines_frame
from tracking.ledger.ledger import BASELINES, Ledger
from tracking.ledger.records import UNSEEDED, Outcome, Run, StudyInstance, unpack_plan

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("srptw")

PROOF_SECONDS, PROOF_CUSTOMERS = 15.0, 80  # unless a time is given, so long for instances up to this size
SECONDS_PER_ARC = 2e-4  # with less, a bound is too weak to be worth the time
WITHDRAWALS = ("bound", "all")
SEARCH_SHARE = 0.4  # of a given time, where a proof is to follow


def baseline(
    *instances: PathLike,
    seconds: float | None = None,
    plan: PathLike | None = None,
    withdraw: Literal["bound", "all"] | None = None,
    workspace: PathLike | None = None,
    cpus: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    defer_mlflow: bool = False,
) -> "pd.DataFrame":
    """Computes or improves the baselines of files, patterns and suites, with `seconds` for each instance.

    A `plan` for a single instance is checked and offered instead. `withdraw` takes each instance's stored
    `bound`, or `all` of its baseline, out of use first. Returns a row for each instance that has a baseline.
    """
    BaselineEffort.parse({"seconds": seconds})
    loaded = list(dict.fromkeys(instance for source in instances for instance in load_instances(source)))
    if not loaded:
        raise InputError("name an instance, such as paper:small/1")
    if withdraw not in (None, *WITHDRAWALS):
        raise InputError(f"--withdraw: {unknown('part', withdraw, WITHDRAWALS)}")
    if plan is not None and len(loaded) != 1:
        raise InputError(f"--plan: belongs to one instance, but {len(loaded)} are named")
    imported = None if plan is None else read_plan(plan)
    if imported is not None:
        with located(plan, InfeasiblePlanError):
            check(loaded[0], imported, starts=False)

    with opened(
        RunOptions(workspace, cpus, address, tracking_uri, defer_mlflow), BASELINES, Limits()
    ) as session:
        ledger, command = session.ledger, shlex.join(["srptw", "baseline", *map(str, instances)])
        study = ledger.open_study(BASELINES, BASELINES, "", command, 0, provenance.facts())
        ledger.record_instances(study, [StudyInstance(instance) for instance in loaded])
        session.begin(study)
        if withdraw:
            _withdraw(ledger, loaded, withdraw)
        best_known.adopt(ledger, loaded)
        if imported is not None:
            before, after = offer(ledger, loaded[0], imported, origin := f"the file {plan}")
            taken = after != before and after.origin == origin
            log.info(f"{plan} is {'the new baseline' if taken else 'no better than the best plan known'}")
        failures = _improve(session, loaded, seconds) if seconds or not (plan or withdraw) else 0
        session.finish()
        if failures:
            raise FaultsError(f"{failures} of the reference runs failed; what the others found is kept")
        return baselines_frame(ledger, [(instance.name, instance.digest) for instance in loaded])


def _withdraw(ledger: Ledger, instances: Sequence[Instance], part: str) -> None:
    best_known.adopt(ledger, instances)  # so that what would be shipped is withdrawn, too
    for instance in instances:
        known = stored(ledger, instance.digest)
        if known is None or (part == "bound" and known.bound is None):
            log.warning(f"{instance.name}: has no {'bound' if part == 'bound' else 'baseline'} to withdraw")
            continue
        baselines.withdraw(ledger, instance.digest, bound_only=part == "bound")
        plan = f"the plan of {known.cost.total:,.2f} from {known.origin}" * (part == "all")
        bound = "" if known.bound is None else f"the bound of {known.bound:,.2f} from {known.bound_origin}"
        log.info(f"{instance.name}: withdrew {' and '.join(filter(None, (plan, bound)))}")


def provide(session: Session, instances: Sequence[Instance], seconds: float | None) -> None:
    """Sees to it that a study's instances have baselines, unless `seconds` is 0."""
    best_known.adopt(session.ledger, instances)
    known = {instance: stored(session.ledger, instance.digest) for instance in instances}
    missing = [instance for instance, baseline in known.items() if baseline is None]
    # The search was the only attempt, so the command ended before its proof.
    cut_short = [instance for instance, b in known.items() if b and b.attempts == 1 and b.bound is None]
    cut_short = [
        instance for instance in cut_short if not baselines.withdrawn(session.ledger, instance.digest)
    ]
    _improve(session, missing, seconds, proof_only=cut_short)


def _improve(
    session: Session,
    instances: Sequence[Instance],
    seconds: float | None,
    proof_only: Sequence[Instance] = (),
) -> int:
    """The search, then the proof. Returns how many of their runs failed."""
    ledger, spent, failures = session.ledger, {}, 0
    if seconds == 0:
        return 0
    searches = [_search(ledger, instance, seconds) for instance in _unproved(ledger, instances)]
    for run, outcome in _computed(session, searches, "Searching for baselines"):
        spent[run.instance.digest] = outcome.seconds or 0.0
        failures += not _keep(ledger, run, outcome)

    proofs = []
    for instance in _unproved(ledger, [*instances, *proof_only]):
        left = PROOF_SECONDS if seconds is None else seconds - spent.get(instance.digest, 0.0)
        if left > 0 and _worth_proving(instance, seconds) and stored(ledger, instance.digest):
            configuration = algorithms.built_in("milp").configure(
                {"formulation": "routes"}, Budget(seconds=left)
            )
            proofs.append(Run(instance, configuration, UNSEEDED, stored_plan(ledger, instance.digest)))
    return failures + sum(
        not _keep(ledger, *done) for done in _computed(session, proofs, "Proving baselines")
    )


def _unproved(ledger: Ledger, instances: Sequence[Instance]) -> list[Instance]:
    distinct = {instance.digest: instance for instance in instances}
    return [
        i
        for digest, i in distinct.items()
        if not (known := stored(ledger, digest)) or known.kind != "optimal"
    ]


def _worth_proving(instance: Instance, seconds: float | None) -> bool:
    from srptw.exact.arcs import count_arcs

    if seconds is None:
        return len(instance.customers) <= PROOF_CUSTOMERS
    return (1 - SEARCH_SHARE) * seconds >= SECONDS_PER_ARC * count_arcs(instance)


def _search(ledger: Ledger, instance: Instance, seconds: float | None) -> Run:
    """Without a time, the search's own stop applies, which makes its plan repeatable."""
    budget = Budget(seconds=seconds)
    if seconds is not None and _worth_proving(instance, seconds):
        budget = Budget(
            seconds=SEARCH_SHARE * seconds, evaluations=120 * max(len(instance.customers), 10) ** 2
        )
    known = stored(ledger, instance.digest)
    start = stored_plan(ledger, instance.digest) if known else None
    return Run(
        instance, algorithms.built_in("lns").configure({}, budget), 1 + known.attempts if known else 1, start
    )


def _computed(session: Session, runs: Sequence[Run], what: str) -> Iterator[tuple[Run, Outcome]]:
    if runs:
        log.info(f"{what}: {counted(len(runs), 'instance')}")
        with Progress("Baselines", len(runs)) as progress:
            for finished in session.pool.run(Work.of(runs), Limits()):  # a study's are for its own runs
                progress.advance(len(finished))
                yield from finished


def _keep(ledger: Ledger, run: Run, outcome: Outcome) -> bool:
    name = run.configuration.algorithm.name
    if outcome.plan is None:
        if str(outcome.error).startswith(WrongResultError.__name__):
            raise WrongResultError(str(outcome.error))
        log.warning(f"{name} gave no baseline for {run.instance.name}: {outcome.error}")
        return False
    if outcome.note:
        log.warning(f"{run.instance.name}: {outcome.note}")
    origin = f"{name}, {outcome.seconds:.3g} s"
    plan, seconds = unpack_plan(outcome.plan), outcome.seconds or 0.0
    before, after = offer(ledger, run.instance, plan, origin, bound=outcome.bound, seconds=seconds)
    if before and after.cost.total < before.cost.total:
        log.info(f"{run.instance.name}: {name} improves {before.cost.total:,.2f} to {after.cost.total:,.2f}")
    return True
