"""`srptw tune`."""

import logging
import math
import shlex
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Unpack

from srptw.errors import located
from srptw.formats.text import PathLike, write_text
from srptw.printable import printable
from srptw.used_files import Use, files_used
from srptw.usercode.program import command_line
from studies.analysis.caveats import caveats
from studies.analysis.portfolios import portfolio_verdicts
from studies.api.report import report_after
from studies.definitions.files import StudyFile, StudySource, read_study, runs_given
from studies.definitions.irace.scenario import is_scenario
from studies.definitions.problem import Problem
from studies.definitions.toml import toml_document
from studies.definitions.tuning import Tuning, parse_tuning
from studies.execution.cluster import expected_cores
from studies.execution.options import RunKeywords, RunOptions, spelled_out
from studies.execution.revisions import StoredIn
from studies.execution.session import Session, opened
from studies.history.chores import finish_chores, winner_file
from studies.history.precedents import lessons_for
from studies.history.published import with_results_of
from studies.history.recording import version_of
from studies.problems import problem_of
from studies.tuning.deadline import EXIT_SECONDS, Deadline, seconds_in
from studies.tuning.result import TuningResult
from studies.tuning.stages import Stages
from studies.tuning.state import DEFAULT
from studies.tuning.stored import StoredSearch, rules_of
from tracking import provenance
from tracking.ledger.ledger import Ledger
from tracking.ledger.records import BY_CLASS, BY_RULE
from tracking.ledger.revisions import record_revisions
from tracking.ledger.runs import failure_count
from tracking.ledger.versions import record_version
from tracking.workspace import Workspace

log = logging.getLogger("srptw")


@spelled_out
def tune(
    study: StudySource,
    *,
    runs: int | None = None,
    within: str | float | timedelta | None = None,
    report: bool = True,
    replay: bool = False,
    **options: Unpack[RunKeywords],
) -> TuningResult:
    """Search for an algorithm's best parameters, and test them against its defaults in runs of their own.

    An interrupted tuning goes on where it stopped, and so does one whose `runs` or `hours` were raised.

    Args:
        study: The path of a study file with a `[tune]` table or of an irace scenario, the name of a preset,
            or a dict with a study file's keys. In a dict, `function` and `check` may be functions.
        runs: The limit on training runs, in place of the study's own. A higher one is kept for later calls.
        within: The time by the wall clock in which to end, with the test done: a text such as `"8h"`, a
            `timedelta`, or seconds. Unless the study names its `runs`, this alone limits the training.
        report: Whether to write the report.
        replay: Whether to check first that a finished tuning's search, told again what its log says, asks
            for the same runs and names the same winner.
        **options: See `RunOptions`.

    Raises:
        InputError: The study is invalid, or differs from the tuning stored under its name.
        FaultsError: The default configuration fails, or every configuration does, or the replay differs.
    """
    deadline = None if within is None else Deadline(seconds_in(within))
    with files_used() as used:
        where = RunOptions(**options)
        file = read_tuning(study, runs, Workspace(where.workspace))._replace(
            within=deadline.seconds if deadline else None
        )
        for note in file.notes:
            log.info(note)
        tuning = parsed_tuning(file, StoredIn(Workspace(where.workspace)))
    return carry_out(
        file,
        tuning,
        used,
        where,
        report=report,
        replay=replay,
        study=study if runs is None else None,
        deadline=deadline,
    )


def carry_out(
    file: StudyFile,
    tuning: Tuning,
    used: Mapping[str, Use],
    where: RunOptions,
    *,
    report: bool = False,
    replay: bool = False,
    study: StudySource | None = None,
    kind: type[Session] = Session,
    deadline: Deadline | None = None,
) -> TuningResult:
    """Do what `tune` does with a checked file, in a session of this `kind`. The rest is as for `begun`."""
    record, problem = tuning.record, tuning.problem
    if program := record.tune.program:
        log.info(f"The default is called as: {command_line(program, tuning.space.default.params)}")
    with opened(problem, where, record.limits, record.name, kind) as session:
        cores = expected_cores(where.cores(record.limits.cpus), where.cluster)
        kept = begun(session, file, tuning, used, cores, study, replay=replay)[1]
        session.begin(stored := session.study)
        ledger = session.ledger
        instances = [each.instance for each in tuning.instances]
        problem.provide_baselines(ledger, instances, record.baseline.seconds, session.compute_baselines)

        stages = Stages(session, kept, deadline)
        if replay:
            kept.replay()
        winner = stages.train()
        steps = stages.test(winner)
        portfolios = stages.test_portfolios(winner)
        session.pool.close()
        winner = stages.upheld(stages.compromise(winner))
        verdict, frame = stages.judge(winner)  # last, as any run may improve a baseline
        findings = stages.conclude(winner, verdict, steps if winner != DEFAULT else [], portfolios)
        warnings = [*findings.warnings, *caveats(ledger, stored, frame)]
        written, verdicts = None, portfolio_verdicts(frame, findings, tuning.objective)
        own = tuning.space.algorithm.parameter_file
        suffix, text = own(findings.best) if own else (".txt", problem.configurations_file(findings.best))
        if text is not None:
            write_text(written := winner_file(ledger.workspace, record.name, suffix), text)
        return TuningResult(
            name=record.name,
            best=findings.best,
            block=findings.block,
            runs=math.ceil(kept.search.spent - 1e-9),
            trials=len({kept.search.orders[number].trial for number in kept.search.observations}),
            failed=failure_count(ledger, stored),
            training_gain_pct=findings.training_gain_pct,
            test=verdict if tuning.test else None,
            importances=findings.importances,
            importance_intervals={
                name: (low, high) for name, (low, high) in findings.importance_intervals.items()
            },
            warnings=warnings,
            report=report_after(session) if report else None,
            waiting=session.finish(deadline.left - EXIT_SECONDS if deadline else math.inf),
            workspace=ledger.workspace.folder,
            command_line=findings.command_line,
            configurations_file=written,
            front=findings.front,
            learnt=findings.learnt,
            best_by_class=next((each["parts"] for each in portfolios.values()), {}),
            rule=portfolios.get(BY_RULE, {}).get("parts", {}),
            class_test=verdicts.get(BY_CLASS),
            rule_test=verdicts.get(BY_RULE),
        )


def begun(
    session: Session,
    file: StudyFile,
    tuning: Tuning,
    used: Mapping[str, Use],
    cores: float,
    study: StudySource | None,
    *,
    replay: bool = False,
) -> tuple[StudyFile, StoredSearch]:
    """Make a tuning the session's study, and return its file and its search.

    The `study` is read again if it had more runs before.
    """
    record, ledger = tuning.record, session.ledger
    facts = provenance.facts(file.folder, tuning.space.algorithm.libraries)
    finish_chores(ledger)
    if study is not None and (earlier := earlier_limit(ledger, tuning)):
        log.info(f"{record.name} keeps the limit of {earlier:,} runs that it was given before")
        file, tuning = (
            read_tuning(study, earlier, ledger.workspace)._replace(verb=file.verb, within=file.within),
            tuning.with_keys(runs=earlier),
        )
    version = version_of(file, used, [tuning.space.algorithm], ledger.workspace)
    with located(file.source):
        kept = StoredSearch(ledger, tuning, version, cores, lessons_for)
    if replay:
        kept.check_replayable()
    if not kept.findings or kept.is_raised:
        session.pool.require(tuning.space.most_resources(), [tuning.space.algorithm])
    with ledger.transaction():
        stored = ledger.open_study(
            *(record.name, "tuning", tuning.objective, facts),
            definition=file.text,
            command=file.command("tune"),
        )
        record_version(ledger, stored, version)
        record_revisions(ledger, [tuning.space.algorithm])
        if kept.is_new or kept.is_reread:
            ledger.retire(stored)
        with located(file.source):
            listed = with_results_of(ledger, record.baseline.study, stored, tuning.instances)
        ledger.record_instances(stored, listed, tuning.problem.describe)
        kept.save(stored)
    session.study = ledger.study(record.name)
    return file, kept


def earlier_limit(ledger: Ledger, tuning: Tuning) -> int | None:
    """Return the limit on runs that an earlier command has given a tuning, if that is above its own."""
    given = [runs_given(each.command) for each in ledger.studies() if each.name == tuning.record.name]
    return next((runs for runs in given if runs > tuning.record.tune.most_runs), None)


def checked_name(study: StudySource, runs: int | None, workspace: PathLike | None) -> str:
    """Return a tuning's name, after checking its file as `tune` does. Nothing is recorded."""
    folder = Workspace(workspace)
    return parsed_tuning(read_tuning(study, runs, folder), StoredIn(folder, remember=False)).record.name


def read_tuning(study: StudySource, runs: int | None, workspace: Workspace) -> StudyFile:
    """Read a tuning's file. A scenario adds its own name to its folder's, if another file has taken that."""
    file = read_study(study, runs)
    if not (is_scenario(path := Path(file.source)) and workspace.ledger.exists()):
        return file
    usual = file.content["name"]
    own = f"{usual[:150]}-{printable(path.stem)[:40]}"
    with Ledger(workspace, reading=True) as ledger:
        commands = {
            each.name: shlex.split(each.command) for each in ledger.studies() if each.name in (usual, own)
        }
    taken = [path.with_name(Path(word).name) for word in commands.get(usual, [])[2:3]]
    if own not in commands and not any(other != path and is_scenario(other) for other in taken):
        return file
    content = file.content | {"name": own}
    return file._replace(text=toml_document(content), content=content)


def parsed_tuning(file: StudyFile, stored: StoredIn, problem: Problem | None = None) -> Tuning:
    """Return the tuning of a file, after checking its sampler too."""
    tuning = parse_tuning(file, problem or problem_of(file), stored)
    with located(file.source):
        rules_of(tuning, tuning.identity())  # it loads the sampler
    return tuning
