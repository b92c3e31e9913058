"""Takes another study's results, such as an imported table, for the best known."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from srptw.errors import InputError, first_few, located
from tracking.ledger.baselines import best_runs
from tracking.ledger.imports import instance_digests, namesakes, side_by_side
from tracking.ledger.ledger import IMPORT, Ledger, Study
from tracking.ledger.records import BestKnown, StudyInstance, float_error

log = logging.getLogger("srptw")


def with_results_of(
    ledger: Ledger, name: str | None, study: Study, instances: Sequence[StudyInstance]
) -> Sequence[StudyInstance]:
    """Return a study's instances, each with the best total of the study `name` unless it knows a better one.

    Raises:
        InputError: There is no such study, or it has no result on any of these instances.
    """
    if name is None:
        return instances
    with located("baseline: study"):
        other, sign = side_by_side([study, ledger.study(name)])[1], study.objective.sign
        if other.id == study.id or not study.objective.is_like(other.objective):
            raise InputError(
                f"{name} should be an import, or another study with this problem, goal and measure"
            )
        best = {
            row["digest"]: row["total"]
            for row in best_runs(
                ledger,
                f"study = {other.id} AND current" + " AND termination = 'normal'" * study.objective.timed,
                "digest",
                sign,
            )
        }
        if other.kind == IMPORT:
            theirs = instance_digests(ledger, [other])
            ours = namesakes(list(theirs), {each.instance.name: each.instance.digest for each in instances})
            best = {digest: best[theirs[own]] for own, digest in ours.items() if theirs[own] in best}
        lacking = [each.instance.name for each in instances if each.instance.digest not in best]
        if len(lacking) == len(instances):
            raise InputError(f"{name} has no result on any of these instances: {first_few(lacking, 5)}")
    if lacking:
        log.warning(f"{name} has no result on {first_few(lacking, 5)}, so it is not the baseline there")

    def with_total(listed: StudyInstance) -> StudyInstance:
        total, known = best.get(listed.instance.digest), listed.best_known
        if total is None or (known and (known.proved or sign * known.total <= sign * total)):
            return listed
        return replace(listed, best_known=BestKnown(total, name, margin=float_error(total)))

    return list(map(with_total, instances))
