"""`srptw baseline`: computes, imports and withdraws the baselines of routing instances."""

import logging
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Unpack

from srptw.errors import FaultsError, InfeasiblePlanError, InputError, located, unknown
from srptw.formats.text import PathLike
from srptw.routing.cost import check
from srptw.routing.formats.native import read_plan
from srptw.routing.instance import Instance
from srptw.routing.sources import load_instances
from studies.definitions.study import BaselineEffort, Limits
from studies.execution.options import RunKeywords, RunOptions, spelled_out
from studies.execution.session import opened
from studies.problems.routing import best_known
from studies.problems.routing.baselines import improve
from studies.problems.routing.plans import OBJECTIVE, offer
from studies.problems.routing.problem import Routing
from tracking import provenance
from tracking.ledger import baselines
from tracking.ledger.frames import baselines_frame
from tracking.ledger.ledger import BASELINES, Ledger
from tracking.ledger.records import StudyInstance

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("srptw")

WITHDRAWALS = ("bound", "all")


@spelled_out
def baseline(
    *instances: PathLike,
    seconds: float | None = None,
    plan: PathLike | None = None,
    withdraw: Literal["bound", "all"] | None = None,
    **options: Unpack[RunKeywords],
) -> "pd.DataFrame":
    """Compute, improve, import or withdraw the baselines of routing instances.

    Args:
        *instances: Files, patterns and suites, such as `paper:small`.
        seconds: The time for each instance's search and proof. By default the search's own stop applies, and
            a proof gets 15 seconds. With `plan` or `withdraw`, nothing is computed unless this is given.
        plan: The file of a plan for a single instance, which is checked and kept if it is better.
        withdraw: Takes each instance's stored `bound`, or `all` of its baseline, out of use.
        **options: See `RunOptions`.

    Returns:
        A row for each of the instances that has a baseline.

    Raises:
        InputError: An instance or the plan cannot be read.
        InfeasiblePlanError: The plan breaks a rule.
        WrongResultError: A plan lies below a proved bound.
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

    problem, command = Routing(Path()), shlex.join(["srptw", "baseline", *map(str, instances)])
    with opened(problem, RunOptions(**options), Limits(), BASELINES) as session:
        ledger = session.ledger
        study = ledger.open_study(BASELINES, BASELINES, OBJECTIVE, provenance.facts(), command=command)
        ledger.record_instances(study, [StudyInstance(instance) for instance in loaded], problem.describe)
        session.begin(study)
        best_known.adopt(ledger, loaded)  # first, so that what is shipped can be withdrawn
        if withdraw:
            _withdraw(ledger, loaded, withdraw)
        if imported is not None:
            before, after = offer(ledger, loaded[0], imported, origin := f"the file {plan}")
            taken = after != before and after.origin == origin
            log.info(f"{plan} is {'the new baseline' if taken else 'no better than the best plan known'}")
        is_wanted = seconds or not (plan or withdraw)
        failures = improve(ledger, loaded, seconds, session.compute_baselines) if is_wanted else 0
        session.finish()
        if failures:
            raise FaultsError(f"{failures} of the reference runs failed; what the others found is kept")
        return baselines_frame(ledger, [(instance.name, instance.digest) for instance in loaded], OBJECTIVE)


def _withdraw(ledger: Ledger, instances: Sequence[Instance], part: str) -> None:
    for instance in instances:
        known = baselines.stored(ledger, instance.digest)
        if known is None or (part == "bound" and known.bound is None):
            log.warning(f"{instance.name}: has no {'bound' if part == 'bound' else 'baseline'} to withdraw")
            continue
        baselines.withdraw(ledger, instance.digest, bound_only=part == "bound")
        plan = f"the plan of {known.total:,.2f} from {known.origin}" if part == "all" else ""
        bound = "" if known.bound is None else f"the bound of {known.bound:,.2f} from {known.bound_origin}"
        log.info(f"{instance.name}: withdrew {' and '.join(filter(None, (plan, bound)))}")
