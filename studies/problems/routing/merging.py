"""Takes the better plan and the better bound from another workspace. Its plans are scored again."""

from dataclasses import replace

from srptw.errors import FaultsError
from srptw.routing.cost import PROOF_TOLERANCE, score
from studies.problems.routing.plans import improves, offer, stored_instance, stored_plan
from tracking.ledger import lookups
from tracking.ledger.baselines import Baseline, store, stored, stored_digests, stored_solution, withdrawn
from tracking.ledger.copying import Copier
from tracking.ledger.ledger import Ledger


def merge_baselines(copier: Copier) -> tuple[int, list[str]]:
    """Return how many baselines have improved, and a sentence on each contradiction. The runs are in."""
    ledger, other, improved, disputes = copier.ledger, copier.other, 0, []
    for digest in sorted(stored_digests(ledger) | stored_digests(other)):
        copier.instance(digest)
        before = stored(ledger, digest)
        try:
            if theirs := _not_withdrawn(ledger, digest, stored(other, digest)):
                _take(ledger, other, digest, theirs)
            if (ours := stored(ledger, digest)) and _is_beaten(ledger, digest, ours):
                offer(ledger, stored_instance(ledger, digest), stored_plan(ledger, digest), ours.origin)
        except FaultsError as error:
            disputes.append(" ".join(error.faults))
        after = stored(ledger, digest)
        improved += bool(after and (not before or improves(before, after.total, after.bound)))
    return improved, disputes


def _not_withdrawn(ledger: Ledger, digest: str, theirs: Baseline | None) -> Baseline | None:
    """Return their baseline without what has been withdrawn here."""
    for gone in withdrawn(ledger, digest):
        if theirs and not gone["bound_only"] and gone["total"] == theirs.total:
            return None
        if theirs and gone["bound"] == theirs.bound:
            theirs = replace(theirs, bound=None, bound_origin=None)
    return theirs


def _is_beaten(ledger: Ledger, digest: str, baseline: Baseline) -> bool:
    run = lookups.least_run(ledger, digest)
    return run is not None and improves(baseline, run["total"], None)


def _take(ledger: Ledger, other: Ledger, digest: str, theirs: Baseline) -> None:
    if (ours := stored(ledger, digest)) and not improves(ours, theirs.total, theirs.bound):
        return
    instance, plan = stored_instance(ledger, digest), stored_plan(other, digest)
    if abs((cost := score(instance, plan).total) - theirs.total) > PROOF_TOLERANCE:
        raise FaultsError(
            f"{instance.name}: the other baseline states {theirs.total:,.2f}, but its plan costs {cost:,.2f}"
        )
    offer(ledger, instance, plan, theirs.origin)
    _, after = offer(ledger, instance, plan, theirs.bound_origin or theirs.origin, bound=theirs.bound)
    spent = replace(
        after, seconds=max(after.seconds, theirs.seconds), attempts=max(after.attempts, theirs.attempts)
    )
    store(ledger, digest, spent, stored_solution(ledger, digest))
