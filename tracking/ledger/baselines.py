"""What gaps are measured against: a stored solution, a value from a study's file, or the best run."""

import json
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from sqlite3 import Row

from tracking.ledger.database import quoted
from tracking.ledger.imports import adopted_digests
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import BUDGET_SHARE, pack, unpack

OPTIMAL, BEST_KNOWN, BEST_SEEN = "optimal", "best-known", "best-seen"
COMPARED, SUPERSEDED = "the best compared run", "a superseded run"  # the origins of a best-seen baseline


@dataclass(frozen=True)
class Baseline:
    """A total to compare with.

    Attributes:
        total: Its value.
        kind: `optimal`, `best-known`, or `best-seen` for the best that the compared studies have ever run.
        origin: Where it comes from.
        metrics: Its further numbers, if they are known.
        bound: The best lower bound that has been proved.
        bound_origin: Where that comes from.
        seconds: The time that this workspace has spent on it.
        attempts: The number of searches and proofs that took that time.
        margin: How far it may lie from the total that it stands for, if it was rounded.
        run: The id of the run that a best-seen one is.
    """

    total: float
    kind: str
    origin: str
    metrics: Mapping[str, float] = field(default_factory=dict)
    bound: float | None = None
    bound_origin: str | None = None
    seconds: float = 0.0
    attempts: int = 0
    margin: float = 0.0
    run: int | None = None


def stored(ledger: Ledger, digest: str) -> Baseline | None:
    """Return the baseline that the workspace holds, with a solution, for an instance."""
    for row in ledger.rows("SELECT * FROM baselines WHERE digest = ?", digest):
        further = (row[name] for name in ("bound", "bound_origin", "seconds", "attempts"))
        return Baseline(row["total"], row["kind"], row["origin"], json.loads(row["metrics"]), *further)
    return None


def stored_digests(ledger: Ledger) -> set[str]:
    """Return the digests of the instances that have a `stored` baseline."""
    return {digest for (digest,) in ledger.rows("SELECT digest FROM baselines")}


def stored_solution(ledger: Ledger, digest: str) -> str:
    """Return the text of a stored baseline's solution."""
    return unpack(ledger.value("SELECT solution FROM baselines WHERE digest = ?", digest))


def store(ledger: Ledger, digest: str, baseline: Baseline, solution: str) -> None:
    """Make this the baseline of an instance that the ledger holds."""
    ledger.rows(
        f"INSERT OR REPLACE INTO baselines VALUES (?{', ?' * 10})",
        *(
            digest,
            baseline.total,
            json.dumps(baseline.metrics),
            baseline.kind,
            baseline.origin,
            baseline.bound,
        ),
        *(baseline.bound_origin, baseline.seconds, baseline.attempts, pack(solution), time.time()),
    )


def references(
    ledger: Ledger, *studies: Study, superseded: bool = False, only: str = ""
) -> dict[str, Baseline]:
    """Return the baseline of each of the studies' instances by digest, or of `only` the one with that digest.

    It is the stored one, or else the best value that their files give, or else their best run. A superseded
    run counts for that, or a solver's gap would fall when it got worse; but not if it was cut off, if a
    check never saw it, or if its algorithm's output is read otherwise now. `superseded` says whether to
    include the instances that the studies no longer list.
    """
    among = f"study IN ({', '.join(str(study.id) for study in studies)})"
    among += f" AND digest = {quoted([only])}" if only else ""
    sign, found = studies[0].objective.sign, dict[str, Baseline]()
    listed = ledger.rows(
        f"""SELECT digest, best_known, best_known_origin, coalesce(least, most) IS NOT NULL, margin
        FROM study_instances WHERE {among} AND current >= ?
        ORDER BY best_known IS NULL, ? * best_known, 4 DESC""",
        not superseded,
        sign,
    )
    for digest, total, origin, proved, margin in listed:
        kind = OPTIMAL if proved else BEST_KNOWN
        given = None if total is None else Baseline(total, kind, origin, margin=margin)
        if digest not in found and (baseline := _better(stored(ledger, digest), given, sign)):
            found[digest] = baseline
    if lacking := {row["digest"] for row in listed} - found.keys():
        checked = ", ".join(str(study.id) for study in studies if study.objective.checked)
        believed = f"""{among} AND (current OR metrics NOT LIKE '%"cut_off": 1%')
            AND (stage != 'train' OR metrics NOT LIKE '%"{BUDGET_SHARE}"%')
            AND (current OR NOT EXISTS (SELECT 1 FROM runs later WHERE later.origin = results.origin))
            AND (current OR configuration NOT IN (
            SELECT old.key FROM revisions r JOIN revisions later USING (algorithm, execution)
            JOIN configurations old ON (old.algorithm, old.revision) = (r.algorithm, r.revision)
            WHERE later.revision != r.revision AND later.revision IN (
            SELECT revision FROM configurations JOIN results ON configuration = key
            WHERE {among} AND current)))
            AND (current OR study NOT IN ({checked}) OR EXISTS (
            SELECT 1 FROM study_configurations c
            WHERE (c.study, c.configuration, c.checked) = (results.study, results.configuration, 1)))"""
        for row in (row for row in best_runs(ledger, believed, "digest", sign) if row["digest"] in lacking):
            origin, metrics = COMPARED if row["current"] else SUPERSEDED, json.loads(row["metrics"])
            found[row["digest"]] = Baseline(row["total"], BEST_SEEN, origin, metrics, run=row["run"])
    for imported, digest in adopted_digests(ledger, studies).items():
        if both := [found[each] for each in (digest, imported) if each in found]:
            is_known = both[0].kind != BEST_SEEN
            found[digest] = (
                both[0] if is_known else min(both, key=lambda b: (b.kind == BEST_SEEN, sign * b.total))
            )
    return found


def _better(kept: Baseline | None, given: Baseline | None, sign: int) -> Baseline | None:
    """Return a stored baseline, unless a study gives a better total that no proof rules out."""
    if not (kept and given):
        return kept or given
    is_better = sign * given.total < sign * kept.total and sign * given.total >= sign * (
        kept.bound or -sign * math.inf
    )
    if kept.kind == OPTIMAL or not is_better:
        return kept
    return replace(given, bound=kept.bound, bound_origin=kept.bound_origin)


def best_runs(ledger: Ledger, where: str, group: str, sign: int) -> list[Row]:
    """Return the best of the results that meet a condition, for each value of the column `group`.

    Ties go to a current run, and then by the runs' keys, so that neither the order of their arrival nor a
    merge decides.
    """
    best = ledger.rows(f"SELECT {group}, min(? * total), digest FROM results WHERE {where} GROUP BY 1", sign)
    sql = f"""SELECT serial, run, current, digest, total, metrics, min((NOT current) || run_key)
        FROM results WHERE {where} AND {group} = ?1
        AND run IN (SELECT id FROM runs WHERE digest = ?3 AND total = ?2) AND total IS NOT NULL"""
    return [
        ledger.rows(sql, value, sign * least, digest)[0] for value, least, digest in best if least is not None
    ]


def withdraw(ledger: Ledger, digest: str, *, bound_only: bool) -> None:
    """Take an instance's baseline, or only its bound, out of use. The ledger keeps a copy."""
    with ledger.transaction():
        ledger.rows(
            """INSERT INTO withdrawals SELECT digest, total, bound, origin, bound_origin, solution, ?, ?
            FROM baselines WHERE digest = ?""",
            *(bound_only, time.time(), digest),
        )
        if bound_only:
            sql = (
                "UPDATE baselines SET bound = NULL, bound_origin = NULL, kind = ?, "
                "updated = ? WHERE digest = ?"
            )
            ledger.rows(sql, BEST_KNOWN, time.time(), digest)
        else:
            ledger.rows("DELETE FROM baselines WHERE digest = ?", digest)


def withdrawn(ledger: Ledger, digest: str) -> list[Row]:
    """Return what has been withdrawn for an instance, with its `origin`, `bound_origin` and `bound_only`."""
    return ledger.rows("SELECT * FROM withdrawals WHERE digest = ? ORDER BY withdrawn", digest)
