"""Routing's baselines in the ledger. Each is a checked plan, retimed exactly, that only improves."""

from dataclasses import asdict, replace

from srptw.errors import WrongResultError
from srptw.routing.cost import PARTS, PROOF_TOLERANCE, is_proved, score
from srptw.routing.formats.native import instance_text, parse_instance, parse_plan, plan_text
from srptw.routing.instance import Instance
from srptw.routing.plan import Plan
from srptw.routing.timing import retime
from tracking.ledger import lookups
from tracking.ledger.baselines import BEST_KNOWN, OPTIMAL, Baseline, store, stored, stored_solution
from tracking.ledger.ledger import Ledger
from tracking.ledger.objective import Objective
from tracking.ledger.records import unpack
from tracking.ledger.runs import run_details

OBJECTIVE = Objective(
    problem="routing",
    name="routing",
    noun="cost",
    unit="won",
    positive=True,
    bounded=True,
    parts=PARTS,
    counts=("shared",),
    checked=True,
    rounding=1e-6,
    hit_margin=PROOF_TOLERANCE,
    solution_file="plan.json",
    feature_prefix="setting.",
)


def unpack_plan(blob: bytes) -> Plan:
    """Return the plan that a run's outcome or the ledger holds."""
    return parse_plan(unpack(blob))


def stored_plan(ledger: Ledger, digest: str) -> Plan:
    """Return the plan of an instance's stored baseline."""
    return parse_plan(stored_solution(ledger, digest))


def stored_instance(ledger: Ledger, digest: str) -> Instance:
    """Return an instance that the ledger holds."""
    return parse_instance(ledger.instance_text(digest))


def improves(baseline: Baseline, total: float, bound: float | None) -> bool:
    """Tell whether a plan of this cost, or this bound, is better than the baseline's."""
    return total < baseline.total - OBJECTIVE.rounding or (bound or 0) > (baseline.bound or 0)


def offer(
    ledger: Ledger,
    instance: Instance,
    plan: Plan,
    origin: str,
    *,
    bound: float | None = None,
    seconds: float = 0.0,
) -> tuple[Baseline | None, Baseline]:
    """Keep whatever improves on the stored baseline, the plan or the bound, and return it before and after.

    Raises:
        WrongResultError: A plan lies below a bound.
    """
    with ledger.transaction():
        ledger.keep_instance(instance, instance_text)
        before = stored(ledger, instance.digest)
        after, kept = before, None
        for candidate, source in [(plan, origin), *_best_run(ledger, instance, before)]:
            cost = score(instance, timed := retime(instance, candidate))
            if after is None or improves(after, cost.total, None):
                known = after or Baseline(cost.total, BEST_KNOWN, source)
                after, kept = replace(known, total=cost.total, metrics=asdict(cost), origin=source), timed
        assert after is not None
        if bound is not None and (after.bound is None or bound > after.bound):
            after = replace(after, bound=bound, bound_origin=origin)
        if after.bound is not None and after.total < after.bound - PROOF_TOLERANCE:
            raise WrongResultError(
                f"{instance.name}: the plan from {after.origin} costs {after.total:,.2f}, below the bound of "
                f"{after.bound:,.2f} proved by {after.bound_origin}. One of the two is wrong; "
                "`srptw baseline INSTANCE --withdraw bound` takes the bound back"
            )
        after = replace(
            after,
            kind=OPTIMAL if is_proved(after.total, after.bound) else BEST_KNOWN,
            bound=None if after.bound is None else min(after.bound, after.total),
            seconds=after.seconds + seconds,
            attempts=after.attempts + (seconds > 0),
        )
        if after != before:
            store(ledger, instance.digest, after, plan_text(kept or stored_plan(ledger, instance.digest)))
        return before, after


def _best_run(ledger: Ledger, instance: Instance, baseline: Baseline | None) -> list[tuple[Plan, str]]:
    """Return the best run on record if it beats `baseline`, so that no gap is ever negative."""
    run = lookups.least_run(ledger, instance.digest)
    if run is None or (baseline and run["total"] >= baseline.total):
        return []
    return [(unpack_plan(run_details(ledger, run["id"])["solution"]), f"a run of {run['algorithm']}")]
