"""Carries a tuning out: gives the race's runs to the pool, keeps its state, and judges its winner."""

import logging
import math
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial

from srptw.algorithm import Configuration
from srptw.errors import FaultsError, InputError
from srptw.formats.text import PathLike
from studies.analysis.verdict import Verdict, judge_runs
from studies.definitions.files import read_study
from studies.execution.backlog import Work
from studies.execution.progress import Progress
from studies.execution.revisions import as_stored
from studies.execution.session import RunOptions, Session, opened
from studies.problems.routing.baselines import provide
from studies.tuning import archive
from studies.tuning.definition import TEST_PHASE, Tuning, changes, parse_tuning
from studies.tuning.race import DEFAULT, FEWEST_RUNS, SEARCH, Race, RaceRun, RaceState
from studies.tuning.result import TuningResult, sweep_entry
from tracking import provenance
from tracking.ledger.frames import runs_frame
from tracking.ledger.ledger import Ledger
from tracking.ledger.records import Run, StudyConfiguration, StudyInstance
from tracking.workspace import Workspace

log = logging.getLogger("srptw")


def tune(
    study: PathLike,
    *,
    workspace: PathLike | None = None,
    cpus: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    defer_mlflow: bool = False,
    report: bool = True,
) -> TuningResult:
    """Runs what is left of a tuning, given as a file or a preset."""
    file = read_study(study)
    tuning = parse_tuning(file, partial(as_stored, Workspace(workspace)))
    record, options = tuning.record, RunOptions(workspace, cpus, address, tracking_uri, defer_mlflow)
    with opened(options, record.name, record.limits) as session:
        ledger, facts = session.ledger, provenance.facts(file.folder, tuning.space.algorithm.libraries)
        race = Race(tuning.space, tuning.rules, record.tune.runs, _saved_state(ledger, tuning, file.source))
        with ledger.transaction():
            stored = ledger.open_study(
                record.name, "tuning", file.text, file.command("tune"), record.tune.runs, facts
            )
            ledger.note(stored, identity=tuning.identity())
            if race.state.winner is None:  # an earlier winner no longer stands
                ledger.note(
                    stored, best=None, winner=None, test=None, race=race.state.model_dump(mode="json")
                )
            ledger.record_instances(
                stored, [StudyInstance(instance) for instance in tuning.train + tuning.test]
            )
        session.begin(stored)
        provide(session, tuning.train + tuning.test, record.baseline.seconds)

        tuner = Tuner(session, tuning, race)
        winner = tuner.find_winner()
        verdict, best = tuner.judge(winner), dict(tuner.configuration(winner).params)
        session.pool.close()
        findings = {
            "best": best,
            "block": sweep_entry(tuning, best),
            "training_gain_pct": race.training_gain_pct(),
            "importances": archive.importances(race),
            "warnings": tuning.space.edges(race.state.candidates[winner].params),
        }
        with ledger.transaction():
            tuner.record_candidates(final=True)
            ledger.note(stored, **findings, winner=archive.label(winner), test=asdict(verdict))
        archive.write_study(race, record.name, ledger.workspace)
        page = session.report() if report else None
        return TuningResult(
            name=record.name,
            runs=race.state.spent,
            trials=len(race.state.candidates),
            failed=ledger.failures(stored),
            test=verdict,
            waiting=session.finish(),
            report=page,
            workspace=ledger.workspace.folder,
            **findings,  # type: ignore[arg-type]
        )


def _saved_state(ledger: Ledger, tuning: Tuning, source: str) -> RaceState | None:
    name, runs = tuning.record.name, tuning.record.tune.runs
    notes = ledger.notes(name)
    if "race" not in notes:
        return None
    state, changed = (
        RaceState.model_validate(notes["race"]),
        list(changes(notes["identity"], tuning.identity())),
    )
    changed += [f"runs was lowered from {state.limit} to {runs}"] if runs < state.limit else []
    if changed:
        raise InputError(
            f"{source}: {name!r} has run with other settings: {'; '.join(changed[:10])}. "
            "Undo that, or give the tuning a new name"
        )
    if not state.searching and state.limit < runs < state.spent + FEWEST_RUNS:
        log.warning("runs: raised by too little for another race, so the result stays as it is")
    return state


class Tuner:
    def __init__(self, session: Session, tuning: Tuning, race: Race) -> None:
        self.session, self.tuning, self.race = session, tuning, race
        self._configurations: dict[int, Configuration] = {}

    def configuration(self, number: int) -> Configuration:
        if number not in self._configurations:
            self._configurations[number] = self.tuning.space.configure(
                self.race.state.candidates[number].params
            )
        return self._configurations[number]

    def find_winner(self) -> int:
        session, race = self.session, self.race
        log.info(
            f"{session.study.name}: {race.state.spent:,} of {race.state.limit:,} training runs are spent"
        )
        with Progress("Training", race.state.limit) as progress:
            while True:
                self._save()
                slots = race.ordered()
                for stage, in_search in (("train", True), ("final", False)):
                    own = [slot for slot in slots if (slot.phase == SEARCH) == in_search]
                    totals = self._totals(list(map(self._run, own)), stage, progress)
                    race.costs.update(zip(own, totals, strict=True))
                if any(race.costs[slot] == math.inf for slot in slots if slot.candidate == DEFAULT):
                    raise FaultsError("the default configuration failed, so there is nothing to compare with")
                if race.state.winner is not None:
                    return race.state.winner
                race.step()

    def _save(self) -> None:
        ledger = self.session.ledger
        with ledger.transaction():
            if self.race.state.winner is None:  # else they are recorded, perhaps with how they fared
                self.record_candidates()
            ledger.note(self.session.study, race=self.race.state.model_dump(mode="json"))

    def _run(self, slot: RaceRun) -> Run:
        instance = self.tuning.train[slot.pair % len(self.tuning.train)]
        return Run(instance, self.configuration(slot.candidate), self.tuning.seed(slot.phase, slot.pair))

    def judge(self, winner: int) -> Verdict:
        session, tuning = self.session, self.tuning
        seeds = {tuning.seed(TEST_PHASE, pair) for pair in range(tuning.record.tune.test_seeds)}
        runs = [
            Run(instance, self.configuration(number), seed)
            for number in {DEFAULT, winner}
            for instance in tuning.test
            for seed in sorted(seeds)
        ]
        log.info(f"Testing the winner, {archive.label(winner)}, on the unseen instances")
        with Progress("Test", len(runs)) as progress:
            self._totals(runs, "test", progress)
        return judge_runs(runs_frame(session.ledger, [session.study]), archive.label(winner))

    def record_candidates(self, *, final: bool = False) -> None:
        """Tells the ledger of new candidates and, at the end, of how each has fared."""
        state, scores = self.race.state, self.race.scores() if final else []
        finalists = state.finals[-1].pairs if state.finals else {}
        for number, candidate in enumerate(state.candidates):
            if candidate.pairs and (final or number not in self._configurations):
                notes: dict[str, object] = {"number": number}
                if final:
                    placed = (
                        "winner" if number == state.winner else "finalist" if number in finalists else None
                    )
                    notes["state"] = placed or {"racing": "undecided"}.get(candidate.status, candidate.status)
                    notes["relative_cost"] = (
                        None if candidate.status == "crashed" else math.exp(scores[number])
                    )
                entrant = StudyConfiguration(
                    self.configuration(number), archive.label(number), self.tuning.space.algorithm.name, notes
                )
                self.session.ledger.record_configurations(self.session.study, [entrant], first=number)

    def _totals(self, runs: Sequence[Run], stage: str, progress: Progress) -> list[float]:
        """Infinite for a failure. One that this race has seen stands, or the race would not repeat itself."""
        ledger, study, missing = self.session.ledger, self.session.study, []
        with ledger.transaction():
            for run in runs:
                row = ledger.finished(run.instance, run.configuration).get(run.seed)
                again = stage == "test" or run.configuration.key == self.tuning.space.default.key
                if row is None or (row["total"] is None and (again or not ledger.counts(study, row["id"]))):
                    missing.append(run)
                else:
                    ledger.enrol(study, [(row["id"], run.instance.name)], stage)
        progress.skip(len(runs) - len(missing))
        self.session.compute(Work.of(missing), progress, stage)
        totals = (ledger.finished(run.instance, run.configuration)[run.seed]["total"] for run in runs)
        return [math.inf if total is None else total for total in totals]
