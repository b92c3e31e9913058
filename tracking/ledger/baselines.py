"""What gaps are measured against. A stored baseline is a checked plan, and improves until withdrawn."""

import time
from dataclasses import dataclass, replace
from sqlite3 import Row

from srptw.cost import PROOF_TOLERANCE, Cost, is_proved, score
from srptw.errors import WrongResultError
from srptw.formats.native import plan_text
from srptw.instance import Instance
from srptw.plan import Plan
from srptw.timing import retime
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import cost_in, cost_values, pack, unpack_plan

LEAST_IMPROVEMENT = 1e-6  # won; anything less is rounding


@dataclass(frozen=True)
class Baseline:
    """A cost to compare with. Only `best-seen`, the least among the compared runs, is not `stored`."""

    cost: Cost
    origin: str
    bound: float | None = None
    bound_origin: str | None = None
    seconds: float = 0.0
    attempts: int = 0
    stored: bool = True

    @property
    def kind(self) -> str:
        if not self.stored:
            return "best-seen"
        return "optimal" if is_proved(self.cost.total, self.bound) else "best-known"

    def is_improved_by(self, total: float, bound: float | None) -> bool:
        return total < self.cost.total - LEAST_IMPROVEMENT or (bound or 0) > (self.bound or 0)


def gap_pct(total: float | None, reference: float | None) -> float | None:
    """How far `total` lies above `reference`, in percent of it. Above a reference of 0 that is undefined."""
    if total is None or reference is None:
        return None
    if abs(total - reference) <= LEAST_IMPROVEMENT:
        return 0.0
    return 100 * (total - reference) / reference if reference > 0 else None


def stored(ledger: Ledger, digest: str) -> Baseline | None:
    for row in ledger.rows("SELECT * FROM baselines WHERE digest = ?", digest):
        fields = ("origin", "bound", "bound_origin", "seconds", "attempts")
        return Baseline(cost_in(row), *(row[field] for field in fields))
    return None


def stored_plan(ledger: Ledger, digest: str) -> Plan:
    return unpack_plan(ledger.value("SELECT plan FROM baselines WHERE digest = ?", digest))


def references(ledger: Ledger, *studies: Study, superseded: bool = False) -> dict[str, Baseline]:
    """The baseline of each of the studies' instances, by digest: the stored one, else their best run."""
    among = f"study IN ({', '.join(str(study.id) for study in studies)}) AND current >= {int(not superseded)}"
    seen = ledger.rows(
        f"""SELECT runs.*, min(total) FROM members JOIN runs ON runs.id = run
        WHERE {among} AND error IS NULL AND digest NOT IN (SELECT digest FROM baselines) GROUP BY digest"""
    )
    found = {row["digest"]: Baseline(cost_in(row), "the best compared run", stored=False) for row in seen}
    for (digest,) in ledger.rows(f"SELECT DISTINCT digest FROM study_instances WHERE {among}"):
        if baseline := stored(ledger, digest):
            found[digest] = baseline
    return found


def offer(
    ledger: Ledger,
    instance: Instance,
    plan: Plan,
    origin: str,
    *,
    bound: float | None = None,
    seconds: float = 0.0,
) -> tuple[Baseline | None, Baseline]:
    """Keeps whatever improves on the stored baseline: the plan, retimed exactly, or the bound.

    Returns the baseline before and after. Raises `WrongResultError` if a plan lies below a bound.
    """
    with ledger.transaction():
        ledger.keep_instance(instance)
        before = stored(ledger, instance.digest)
        after, kept = before, None
        for candidate, source in [(plan, origin), *_best_run(ledger, instance, before)]:
            timed = retime(instance, candidate)
            cost = score(instance, timed)
            if after is None or cost.total < after.cost.total - LEAST_IMPROVEMENT:
                after = replace(after or Baseline(cost, source), cost=cost, origin=source)
                kept = timed
        assert after is not None
        if bound is not None and (after.bound is None or bound > after.bound):
            after = replace(after, bound=bound, bound_origin=origin)
        if after.bound is not None and after.cost.total < after.bound - PROOF_TOLERANCE:
            raise WrongResultError(
                f"{instance.name}: the plan from {after.origin} costs {after.cost.total:,.2f}, below the "
                f"bound of {after.bound:,.2f} proved by {after.bound_origin}. One of the two is wrong; "
                "`srptw baseline INSTANCE --withdraw bound` takes the bound back"
            )
        after = replace(
            after,
            bound=None if after.bound is None else min(after.bound, after.cost.total),
            seconds=after.seconds + seconds,
            attempts=after.attempts + (seconds > 0),
        )
        if after != before:
            ledger.rows(
                f"INSERT OR REPLACE INTO baselines VALUES (?{', ?' * 14})",
                *(instance.digest, *cost_values(after.cost), after.bound, after.origin, after.bound_origin),
                *(after.seconds, after.attempts),
                *(pack(plan_text(kept or stored_plan(ledger, instance.digest))), time.time()),
            )
        return before, after


def withdraw(ledger: Ledger, digest: str, *, bound_only: bool) -> None:
    """Take an instance's baseline, or only its bound, out of use. The ledger keeps a copy."""
    with ledger.transaction():
        ledger.rows(
            """INSERT INTO withdrawals SELECT digest, total, bound, origin, bound_origin, plan, ?, ?
            FROM baselines WHERE digest = ?""",
            *(bound_only, time.time(), digest),
        )
        if bound_only:
            sql = "UPDATE baselines SET bound = NULL, bound_origin = NULL, updated = ? WHERE digest = ?"
            ledger.rows(sql, time.time(), digest)
        else:
            ledger.rows("DELETE FROM baselines WHERE digest = ?", digest)


def withdrawn(ledger: Ledger, digest: str) -> list[Row]:
    """Return what has been withdrawn for an instance, with its `origin`, `bound_origin` and `bound_only`."""
    return ledger.rows("SELECT * FROM withdrawals WHERE digest = ? ORDER BY withdrawn", digest)


def _best_run(ledger: Ledger, instance: Instance, baseline: Baseline | None) -> list[tuple[Plan, str]]:
    """The best run on record if it beats `baseline`, so that no gap is ever negative."""
    rows = ledger.rows(
        """SELECT id, algorithm FROM runs JOIN configurations ON key = configuration
        WHERE digest = ? AND total < ? ORDER BY total, key, seed LIMIT 1""",
        *(instance.digest, baseline.cost.total if baseline else float("inf")),
    )
    return [(unpack_plan(ledger.details(id)["plan"]), f"a run of {algorithm}") for id, algorithm in rows]
