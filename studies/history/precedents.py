"""Finds the runs that a tuning's `learn_from` names, and those that it might name."""

import json
import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from srptw.errors import InputError, counted, first_few, located
from studies.analysis.training_text import budget_shares
from studies.definitions.toml import toml_value
from studies.definitions.tuning import Tuning
from studies.history.unpacking import studies_named
from studies.tuning.learning import OldRuns, lesson_of
from studies.tuning.model.capping import CAPPED_COST
from studies.tuning.model.cube import Array
from studies.tuning.model.lessons import Lesson
from tracking.ledger import lookups
from tracking.ledger.formulas import formulas_of
from tracking.ledger.frames import runs_frame
from tracking.ledger.goals import goal_values, with_unsolved
from tracking.ledger.imports import namesakes
from tracking.ledger.ledger import IMPORT, Ledger, Study
from tracking.ledger.objective import Objective
from tracking.ledger.records import AFTER_TRAINING, NAMELESS, Termination

log = logging.getLogger("srptw")

FEWEST_RELATED, MOST_MENTIONED = 4, 3  # configurations of a study that is worth a mention, and such studies
MOST_READ = 40_000  # runs of one study
SOUGHT = ("goals", "criterion", "derived", "constraints", "unsolved")


def lessons_for(ledger: Ledger, tuning: Tuning) -> list[Lesson]:
    """Return what a new tuning learns from earlier studies. If it names none, mention those that it could.

    Raises:
        InputError: It names a study or an archive that there is not.
    """
    name, lessons = tuning.record.name, []
    if not (sources := tuning.record.tune.learn_from):
        _mention_related(ledger, tuning)
    for source in dict.fromkeys(sources):
        if source == name:
            raise InputError(f"tune: learn_from: {name!r} is this tuning itself; give this one a new name")
        with located("tune: learn_from"), studies_named(ledger, source, tuning.folder) as (holder, studies):
            found = [each for study in studies if (each := _lesson(holder, study, tuning))]
        if not found:
            log.warning(
                f"learn_from: {source} is left out, as it has too few runs with a result that differ in a "
                f"parameter which is tuned here: {first_few(list(tuning.space.dimensions), 10)}"
            )
        for lesson in found:
            lesson.source = lesson.source if holder is ledger else f"{source}:{lesson.source}"
            log.info(f"{name} learns from {counted(lesson.runs, 'run')} of {lesson.source}")
        lessons += found
    return lessons


def _lesson(ledger: Ledger, study: Study, tuning: Tuning) -> Lesson | None:
    """Read a study's runs by today's goals. The test of a tuning is left out, and so stays unseen."""
    today = tuning.objective
    goal = today.goal if study.kind == IMPORT and "goal" not in study.content else study.objective.goal
    objective = replace(study.objective, goal=goal, **{key: getattr(today, key) for key in SOUGHT})
    share = MOST_READ / max(lookups.run_counts(ledger, study)[1], 1)
    last_key = f"{int(share * 16**6):06x}" if share < 1 else "g"  # keys are hashes, and so a fair sample
    runs = runs_frame(ledger, [study._replace(objective=objective)], where=("run_key < ?", [last_key]))
    runs = runs[~runs["stage"].isin(AFTER_TRAINING)]
    runs = runs[budget_shares(runs) >= 1]  # short runs may mislead, and nothing here would tell
    if (is_same := runs["algorithm"] == tuning.space.algorithm.name).any():
        runs = runs[is_same]
    if runs.empty:
        return None
    conditions = runs.groupby(["digest", "algorithm", "revision", "budget"]).ngroup().to_numpy()
    old = OldRuns(_params(runs, tuning.space.dimensions), conditions, dict(_costs(runs, objective)))
    if lesson := lesson_of(study.name, old, tuning.space):
        tested = {each.name: each.digest for each in tuning.test if each.name != NAMELESS}
        searched = lookups.searched_instances(ledger, study)
        seen = set((namesakes(list(searched), tested) if study.kind == IMPORT else searched).values())
        lesson.tested = [name for name, digest in tested.items() if digest in seen]
    return lesson


def _params(runs: pd.DataFrame, tuned: Iterable[str]) -> pd.DataFrame:
    """Return the runs' parameters. An import may spell a tuned one otherwise, or have it as a metric."""
    columns = {name.removeprefix("param."): name for name in runs if name.startswith("param.")}
    headings = {name.casefold(): name for name in runs} if runs["is_imported"].all() else {}
    for name in (name for name in tuned if name not in columns):
        found = (headings.get(f"{kind}.{name}".casefold()) for kind in ("param", "metric"))
        if column := next(filter(None, found), None):
            columns.pop(column.removeprefix("param."), None)
            columns[name] = column
    return runs[list(columns.values())].set_axis(list(columns), axis=1)


def _costs(runs: pd.DataFrame, objective: Objective) -> Iterator[tuple[str, Array]]:
    for goal in objective.goal_names:
        costs = (objective.by(goal).judged.sign * goal_values(runs, goal)).fillna(np.inf).to_numpy(float)
        if goal == objective.criterion and objective.unsolved:
            is_unsolved = (runs["termination"] == Termination.TIMEOUT).to_numpy()
            costs = with_unsolved(costs, runs["digest"].to_numpy(), is_unsolved, runs["unsolved"].to_numpy())
        if goal == "total" and "metric.cap" in runs:
            caps = pd.to_numeric(
                runs["metric.cap"].where(runs["termination"] == Termination.TIMEOUT), "coerce"
            )
            costs = np.where(caps.notna(), CAPPED_COST * caps, costs)
        yield goal, costs
    for number, each in enumerate(formulas_of(objective).constraints):
        yield each.text, each.sign * runs[f"constraint.{number}"].to_numpy(float)


def _mention_related(ledger: Ledger, tuning: Tuning) -> None:
    related = dict[str, str]()
    for study in sorted(ledger.studies(), key=lambda each: -each.updated):
        if (
            study.name != tuning.record.name
            and len(related) < MOST_MENTIONED
            and _is_related(ledger, study, tuning)
        ):
            related[study.name] = f"{study.name} ({counted(lookups.run_counts(ledger, study)[0], 'run')})"
    if related:
        log.info(
            f"The workspace has related runs: {', '.join(related.values())}. A new tuning starts from them "
            f"with this under [tune]: learn_from = {toml_value(list(related))}"
        )


def _is_related(ledger: Ledger, study: Study, tuning: Tuning) -> bool:
    """Tell whether a study of the same solver, or an import, varies a parameter that is tuned."""
    if study.kind != IMPORT and study.objective.problem != tuning.objective.problem:
        return False
    algorithm = None if study.kind == IMPORT else tuning.space.algorithm.name
    tables = list(map(json.loads, lookups.some_params(ledger, study, algorithm)))
    return len(tables) >= FEWEST_RELATED and any(
        len({table[name] for table in tables if name in table}) > 1 for name in tuning.space.dimensions
    )
