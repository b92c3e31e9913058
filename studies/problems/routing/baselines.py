"""Finds baselines: among the plans that ship with the package, or by search and proof."""

import logging
from collections.abc import Sequence

from srptw.algorithm import Budget
from srptw.errors import WrongResultError
from srptw.routing import algorithms
from srptw.routing.instance import Instance
from studies.definitions.problem import Compute
from studies.problems.routing import best_known
from studies.problems.routing.plans import offer, stored_plan, unpack_plan
from tracking.ledger.baselines import stored, withdrawn
from tracking.ledger.ledger import Ledger
from tracking.ledger.records import UNSEEDED, Outcome, Run

log = logging.getLogger("srptw")

PROOF_SECONDS, PROOF_CUSTOMERS = 15.0, 80  # unless a time is given, so long for instances up to this size
SECONDS_PER_ARC = 1e-4  # with less, a bound is too weak to be worth the time
SEARCH_SHARE = 0.25  # of a given time, where a proof is to follow


def provide(ledger: Ledger, instances: Sequence[Instance], seconds: float | None, compute: Compute) -> None:
    """See to it that a study's instances have baselines, unless `seconds` is 0."""
    best_known.adopt(ledger, instances)
    known = {instance: stored(ledger, instance.digest) for instance in instances}
    missing = [instance for instance, baseline in known.items() if baseline is None]
    # The search was the only attempt, so the command ended before its proof.
    cut_short = [instance for instance, b in known.items() if b and b.attempts == 1 and b.bound is None]
    cut_short = [instance for instance in cut_short if not withdrawn(ledger, instance.digest)]
    improve(ledger, missing, seconds, compute, proof_only=cut_short)


def improve(
    ledger: Ledger,
    instances: Sequence[Instance],
    seconds: float | None,
    compute: Compute,
    proof_only: Sequence[Instance] = (),
) -> int:
    """Search, then prove, with `seconds` for each instance. Return how many of those runs failed."""
    spent, failures = {}, 0
    if seconds == 0:
        return 0
    searches = [_search(ledger, instance, seconds) for instance in _unproved(ledger, instances)]
    for run, outcome in compute(searches, "Searching for baselines"):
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
    return failures + sum(not _keep(ledger, *done) for done in compute(proofs, "Proving baselines"))


def _unproved(ledger: Ledger, instances: Sequence[Instance]) -> list[Instance]:
    distinct = {instance.digest: instance for instance in instances}
    return [
        i
        for digest, i in distinct.items()
        if not (known := stored(ledger, digest)) or known.kind != "optimal"
    ]


def _worth_proving(instance: Instance, seconds: float | None) -> bool:
    from srptw.routing.exact.arcs import count_arcs

    if seconds is None:
        return len(instance.customers) <= PROOF_CUSTOMERS
    return (1 - SEARCH_SHARE) * seconds >= SECONDS_PER_ARC * count_arcs(instance)


def _search(ledger: Ledger, instance: Instance, seconds: float | None) -> Run:
    """Return the search's run. Without a time its own stop applies, which makes its plan repeatable."""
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


def _keep(ledger: Ledger, run: Run, outcome: Outcome) -> bool:
    name = run.configuration.algorithm.name
    if outcome.solution is None:
        if str(outcome.error).startswith(WrongResultError.__name__):
            raise WrongResultError(str(outcome.error))
        log.warning(f"{name} gave no baseline for {run.instance.name}: {outcome.error}")
        return False
    if outcome.note:
        log.warning(f"{run.instance.name}: {outcome.note}")
    origin = f"{name}, {outcome.seconds:.3g} s"
    plan, seconds = unpack_plan(outcome.solution), outcome.seconds or 0.0
    before, after = offer(ledger, run.instance, plan, origin, bound=outcome.bound, seconds=seconds)
    if before and after.total < before.total:
        log.info(f"{run.instance.name}: {name} improves {before.total:,.2f} to {after.total:,.2f}")
    return True
