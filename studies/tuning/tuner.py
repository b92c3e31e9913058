"""Carries a tuning out: gives the race's runs to the pool, keeps its state, and judges its winner."""

import logging
import math
from collections.abc import Sequence
from dataclasses import asdict

from srptw.algorithm import Configuration
from srptw.errors import FaultsError, InputError, WrongResultError
from studies.analysis.verdict import Verdict, judge_runs
from studies.definitions.tuning import FEWEST_RUNS, Tuning, changes
from studies.execution.backlog import Work
from studies.execution.progress import Progress
from studies.execution.session import Session
from studies.tuning import archive
from studies.tuning.racing.race import DEFAULT, SEARCH, Race, RaceRun, RaceState, Rules
from studies.tuning.result import sweep_entry
from tracking.ledger.frames import runs_frame
from tracking.ledger.ledger import Study
from tracking.ledger.records import Findings, Run, StoredTuning, StudyConfiguration, Trial

log = logging.getLogger("srptw")


class Tuner:
    """A tuning in a session. It goes on from the state that the ledger holds under its name, if any.

    Raises:
        InputError: That state belongs to other settings.
    """

    def __init__(self, session: Session, tuning: Tuning) -> None:
        self.session, self.tuning = session, tuning
        tune, stored = tuning.record.tune, session.ledger.tuning(tuning.record.name)
        rules = Rules(
            len(tuning.train), tune.sampler, tune.seed, tune.width, tuning.problem.objective.positive
        )
        self.race = Race(tuning.space, rules, tune.runs, _resumed(stored, tuning) if stored else None)
        is_over = self.race.state.winner is not None  # otherwise an earlier winner no longer stands
        self._findings = stored.findings if stored and is_over else None
        self._identity = tuning.identity()
        self._configurations: dict[int, Configuration] = {}

    def find_winner(self) -> int:
        """Race until a candidate has won, and return its number."""
        session, race = self.session, self.race
        log.info(
            f"{session.study.name}: {race.state.spent:,} of {race.state.limit:,} training runs are spent"
        )
        with Progress("Training", race.state.limit) as progress:
            while True:
                self.save(self.session.study)
                ordered = race.ordered()
                for stage, in_search in (("train", True), ("final", False)):
                    own = [run for run in ordered if (run.phase == SEARCH) == in_search]
                    race.costs.update(
                        zip(own, self._costs(list(map(self._run, own)), stage, progress), strict=True)
                    )
                self._check_proofs(ordered)
                for run in ordered:
                    if run.candidate == DEFAULT and race.costs[run] == math.inf:
                        raise self._default_failed()
                if race.state.winner is not None:
                    return race.state.winner
                race.step()

    def judge(self, winner: int) -> Verdict:
        """Run the winner and the default on the test instances, and compare them."""
        session, tuning = self.session, self.tuning
        runs = [
            Run(instance, self._configuration(number), seed)
            for number in {DEFAULT, winner}
            for instance in tuning.test
            for seed in tuning.test_seeds()
        ]
        unseen = "on the unseen instances" if tuning.record.tune.test else "in new runs"
        log.info(f"Testing the winner, {archive.label(winner)}, {unseen}")
        with Progress("Test", len(runs)) as progress:
            self._costs(runs, "test", progress)
        frame = runs_frame(session.ledger, [session.study])
        return judge_runs(frame, archive.label(winner), tuning.problem.objective)

    def conclude(self, winner: int, verdict: Verdict) -> Findings:
        """Record what the tuning has found, in the ledger and for Optuna, and return it."""
        race, ledger, best = self.race, self.session.ledger, dict(self._configuration(winner).params)
        self._findings = findings = Findings(
            winner=archive.label(winner),
            best=best,
            block=sweep_entry(self.tuning, best),
            training_gain_pct=race.training_gain_pct(),
            importances=archive.importances(race),
            warnings=self.tuning.space.edges(race.state.candidates[winner].params),
            test=asdict(verdict),
        )
        with ledger.transaction():
            scores = race.scores()
            for number, candidate in enumerate(race.state.candidates):
                if candidate.pairs:
                    relative_cost = None if candidate.status == "crashed" else math.exp(scores[number])
                    self._record(self.session.study, Trial(number, self._fate(number), relative_cost))
            self.save(self.session.study)
        archive.write_study(race, self.tuning.record.name, ledger.workspace)
        return findings

    def save(self, study: Study) -> None:
        """Store the race's state, and tell the ledger of its new candidates."""
        ledger, state = self.session.ledger, self.race.state
        with ledger.transaction():
            for number, candidate in enumerate(state.candidates) if state.winner is None else ():
                if candidate.pairs and number not in self._configurations:
                    self._record(study, Trial(number))
            stored = StoredTuning(self._identity, state.model_dump(mode="json"), self._findings)
            ledger.record_tuning(study, stored)

    def _configuration(self, number: int) -> Configuration:
        if number not in self._configurations:
            self._configurations[number] = self.tuning.space.configure(
                self.race.state.candidates[number].params
            )
        return self._configurations[number]

    def _record(self, study: Study, trial: Trial) -> None:
        label, family = archive.label(trial.number), self.tuning.space.algorithm.name
        listed = StudyConfiguration(self._configuration(trial.number), label, family, trial)
        self.session.ledger.record_configurations(study, [listed], first=trial.number)

    def _fate(self, number: int) -> str:
        state = self.race.state
        if number == state.winner:
            return "winner"
        if state.finals and number in state.finals[-1].pairs:
            return "finalist"
        return state.candidates[number].status.replace("racing", "undecided")

    def _run(self, run: RaceRun) -> Run:
        instance = self.tuning.train[run.pair % len(self.tuning.train)]
        return Run(instance, self._configuration(run.candidate), self.tuning.seed(run.phase, run.pair))

    def _costs(self, runs: Sequence[Run], stage: str, progress: Progress) -> list[float]:
        """Return each run's total as something to minimise, which is infinite for a failure.

        A failure that this race has seen stands, or the race would not repeat itself.
        """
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
        totals = (ledger.total(study, run) for run in runs)
        return [math.inf if total is None else study.objective.sign * total for total in totals]

    def _check_proofs(self, ordered: Sequence[RaceRun]) -> None:
        """Stop if a run beat a proved value. Were that wrong, the race would drop its best candidates."""
        if any(self.race.costs[run] == math.inf for run in ordered) and (
            impossible := self.session.ledger.impossible_runs(self.session.study)
        ):
            raise WrongResultError(
                *(f"{instance or 'the instance'}: {error}" for instance, error, _ in impossible),
                "The tuning stops here. If that value is wrong, mend it, and the same command goes on",
            )

    def _default_failed(self) -> FaultsError:
        sql = "SELECT error FROM results WHERE study = ? AND configuration = ? AND error IS NOT NULL"
        error = self.session.ledger.value(sql, self.session.study.id, self.tuning.space.default.key)
        return FaultsError("the default configuration failed, so there is nothing to compare with:", error)


def _resumed(stored: StoredTuning, tuning: Tuning) -> RaceState:
    name, runs = tuning.record.name, tuning.record.tune.runs
    state, changed = RaceState.model_validate(stored.race), list(changes(stored.identity, tuning.identity()))
    changed += [f"runs was lowered from {state.limit} to {runs}"] if runs < state.limit else []
    if changed:
        raise InputError(
            f"{name!r} has run with other settings: {'; '.join(changed[:10])}. "
            "Undo that, or give the tuning a new name"
        )
    if not state.searching and state.limit < runs < state.spent + FEWEST_RUNS:
        log.warning("runs: raised by too little for another race, so the result stays as it is")
    return state
