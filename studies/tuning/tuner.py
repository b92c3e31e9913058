"""Carries a tuning out: gives the search's runs to the pool, keeps its state, and judges its winner."""

import logging
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from srptw.algorithm import Configuration
from srptw.errors import FaultsError, InputError
from srptw.parameters import shown
from studies.analysis.verdict import Verdict, judge_runs
from studies.definitions.seeds import SCHEME
from studies.definitions.tuning import MODEL, Tuning, changes
from studies.execution.progress import Progress
from studies.execution.session import Session
from studies.tuning import ablation, trials
from studies.tuning.archive import Archive
from studies.tuning.importances import importances
from studies.tuning.model import insights
from studies.tuning.model.search import ModelSearch, ModelState
from studies.tuning.racing.race import Race, RaceState
from studies.tuning.result import sweep_entry
from studies.tuning.run_limit import RunLimit
from studies.tuning.strategy import DEFAULT, SEARCH, Candidate, Order, Rules, Strategy
from tracking.ledger.frames import runs_frame
from tracking.ledger.ledger import Study
from tracking.ledger.records import Findings, Run, StoredTuning, StudyConfiguration, Trial
from tracking.ledger.runs import first_error, has_totals
from tracking.ledger.tunings import record_tuning, stored_tuning
from tracking.ledger.versions import Version, versions

log = logging.getLogger("srptw")

MOST_REJECTED = 100  # runs without any total, after which the fault is hardly the configurations'


def search_of(
    tuning: Tuning, identity: Mapping[str, Any], limit: int, stored: dict[str, Any] | None = None
) -> Strategy[Any]:
    """Return the search with this identity, from its beginning or from a `stored` state."""
    sampler, seed, width = (identity[key] for key in ("sampler", "seed", "width"))
    objective = tuning.problem.objective
    cutoff = tuning.space.default.budget.seconds if objective.timed else None
    rules = Rules(len(tuning.train), sampler, seed, width, objective.positive, cutoff)
    if sampler == MODEL:
        return ModelSearch(tuning.space, rules, limit, ModelState.model_validate(stored) if stored else None)
    return Race(tuning.space, rules, limit, RaceState.model_validate(stored) if stored else None)


class Tuner:
    """A tuning in a session. It goes on from the state that the ledger holds under its name, if any.

    Args:
        session: Computes and records the runs.
        tuning: What its file says.
        version: What is known of the files that it has read.

    Attributes:
        is_new: Whether it begins afresh, as one does that has never had a run without a failure.

    Raises:
        InputError: That state belongs to other settings.
    """

    def __init__(self, session: Session, tuning: Tuning, version: Version) -> None:
        tune, stored = tuning.record.tune, stored_tuning(session.ledger, tuning.record.name)
        self.is_new = not has_totals(session.ledger, tuning.record.name)
        if stored and not self.is_new:
            tuning = tuning.as_begun(stored.identity)
        self.session, self.tuning = session, tuning
        self._identity = tuning.identity(stored.identity if stored else None)
        stored = None if self.is_new else stored
        self._run_limit = RunLimit(tune.most_runs, tune.hours, tuning.space.default.budget.seconds)
        self._configurations: dict[int, Configuration] = {}
        self._listed = 0  # the candidates that the ledger has been told of
        if stored:
            earlier = versions(session.ledger, session.ledger.study(tuning.record.name))
            edited = version.edited_since(earlier[0].version) if earlier else []
            self._refuse(list(changes(stored.identity, self._identity, edited)))
        self.search = search_of(tuning, self._identity, tune.most_runs, stored.search if stored else None)
        lowered, self._is_raised = self._run_limit.compared(self.search.state)
        self._refuse(
            lowered if stored and self.search.spent else [], "Give the earlier limit, as with --runs"
        )
        if not self.search.spent:
            self.search.state.limit = tune.most_runs
        self._findings = stored.findings if stored else None

    def _refuse(self, changed: Sequence[str], undo: str = "Undo that") -> None:
        if changed:
            raise InputError(
                f"{self.tuning.record.name!r} has run with other settings: {'; '.join(changed[:10])}. "
                f'{undo}, use another --workspace, or put a new name = "..." at the top of a study file'
            )

    def find_winner(self) -> int:
        """Search until a candidate has won, and return its number.

        Raises:
            FaultsError: None can win.
        """
        session, search, state = self.session, self.search, self.search.state
        with Progress("Training", state.limit) as progress, Archive(search, session) as archive:
            self._run_ordered(progress)
            self._settle_limit()
            log.info(f"{session.study.name}: {search.spent:,} of {state.limit:,} training runs are spent")
            while state.winner is None:
                progress.expect(state.limit)
                search.step()
                self.save(session.study)
                self._run_ordered(progress)
                if state.winner is None:
                    state.limit = self._run_limit.limit()
                if state.winner is None and search.has_result:
                    progress.remark = self._leader_text()
                    archive.follow()
                elif not search.has_result and search.spent >= MOST_REJECTED:
                    break
        if state.winner is None or search.has_crashed(state.winner):
            raise FaultsError(
                f"after {search.spent:,} runs, every configuration has failed or been rejected. The first:",
                first_error(session.ledger, session.study),
            )
        return int(state.winner)

    def _settle_limit(self) -> None:
        """Set the limit on runs by today's `runs` and `hours`, once the runs so far have been counted."""
        search, state, run_limit = self.search, self.search.state, self._run_limit
        if not search.spent and run_limit.hours:
            with Progress("A first run", 1) as progress:
                first = Run(self.tuning.train[0], self._configuration(DEFAULT), self.tuning.seed(SEARCH, 0))
                state.limit = run_limit.first_limit(self._results([first], "train", progress)[0].seconds)
        elif search.spent and state.winner is None:
            limit = run_limit.limit()
            if not (self._is_raised and search.reopen(limit)):
                state.limit = limit
        elif search.spent and self._is_raised:
            limit = run_limit.limit()
            if limit <= search.spent or not search.reopen(limit):
                log.warning("The limit was raised by too little to go on, so the result stays as it is")
                return
        state.runs, state.hours = run_limit.runs, run_limit.hours
        if state.winner is None:
            self._findings = None  # an earlier winner no longer stands

    def _run_ordered(self, progress: Progress) -> None:
        search, tuning, ordered = self.search, self.tuning, self.search.ordered()
        for stage, in_search in (("train", True), ("final", False)):
            orders: list[Order] = [order for order in ordered if (order.phase == SEARCH) == in_search]
            runs = [
                Run(
                    tuning.train[search.instance(o)],
                    self._configuration(o.candidate),
                    tuning.seed(o.phase, o.pair),
                )
                for o in orders
            ]
            results = self._results(runs, stage, progress)
            search.tell({order: result.cost for order, result in zip(orders, results, strict=True)})
            self._run_limit.count(result.seconds for result in results)

    def _results(self, runs: Sequence[Run], stage: str, progress: Progress) -> list[trials.TimedCost]:
        return trials.results(self.session, runs, stage, self.tuning.space, progress)

    def _leader_text(self) -> str:
        leader = self.search.leader()
        default, params = (self.search.candidates[number].params for number in (DEFAULT, leader))
        changed = [
            f"{name}={shown(value)}"
            for name, value in params.items()
            if default.get(name) != value or not self.tuning.space.has_default
        ]
        return textwrap.shorten(
            f"{self.search.label(leader)} leads{' with ' if changed else ''}{', '.join(changed)}",
            80,
            placeholder=" …",
        )

    def test(self, winner: int) -> None:
        """Run the winner and the default on the test instances."""
        tuning = self.tuning
        if not tuning.test:
            return
        runs = [
            Run(instance, self._configuration(number), seed)
            for number in ({DEFAULT, winner} if tuning.space.has_default else {winner})
            for instance, seed in tuning.test_pairs()
        ]
        unseen = "on the unseen instances" if tuning.record.tune.test else "in new runs"
        log.info(f"Testing the winner, {self.search.label(winner)}, {unseen}")
        with Progress("Test", len(runs)) as progress:
            self._results(runs, "test", progress)

    def judge(self, winner: int) -> Verdict:
        """Compare the winner with the default in the test, against the baselines as they stand now."""
        frame = runs_frame(self.session.ledger, [self.session.study])
        return judge_runs(frame, self.search.label(winner), self.tuning.problem.objective)

    def ablate(self, winner: int) -> list[ablation.Step]:
        """Run the steps from the default to a winner that did better in the test, if a model orders them."""
        if not isinstance(self.search, ModelSearch) or (self.judge(winner).difference or 0) >= 0:
            return []
        path, pairs = ablation.plan(self.tuning, self.search, winner)
        count = len(self.search.candidates)
        known = {self._configuration(number).key: self.search.label(number) for number in range(count)}
        steps, runs, family = [], [], self.tuning.space.algorithm.name
        for number, (params, changed) in enumerate(path, 1):
            configuration = trials.configured(self.tuning.space, Candidate(params=params))
            name = known.get(configuration.key, f"step {number} ({configuration.key[:6]})")
            if configuration.key not in known:
                listed = StudyConfiguration(configuration, name, family)
                self.session.ledger.record_configurations(self.session.study, [listed], count + number)
            steps.append(ablation.Step(name, changed))
            runs += [Run(instance, configuration, seed) for instance, seed in pairs if number < len(path)]
        with Progress("Ablation", len(runs)) as progress:
            self._results(runs, "ablation", progress)
        return steps

    def conclude(self, winner: int, verdict: Verdict, steps: Sequence[ablation.Step]) -> Findings:
        """Record what the tuning has found, in the ledger and for Optuna, and return it."""
        search, session, best = self.search, self.session, dict(self._configuration(winner).params)
        warnings = self.tuning.space.edges(search.candidates[winner].params)
        shares, estimates = importances(search), None
        if isinstance(search, ModelSearch):
            warnings += insights.warnings(search)
            estimates = insights.estimates(search, list(shares), session.study.objective.sign).model_dump()
        earlier = self._findings
        self._findings = findings = Findings(
            first_test=(earlier.first_test or earlier.test)
            if earlier and self.tuning.scheme < SCHEME
            else None,
            winner=self.search.label(winner),
            best=best,
            block=sweep_entry(self.tuning, best),
            training_gain_pct=search.training_gain_pct(),
            importances={name: each.share for name, each in shares.items()},
            importance_intervals={name: [each.low, each.high] for name, each in shares.items()},
            warnings=warnings,
            test=asdict(verdict),
            estimates=estimates,
            ablation=[step._asdict() for step in steps],
            command_line=self.tuning.problem.command_line(best),
        )
        with session.ledger.transaction():
            for number, standing in enumerate(search.standings()):
                if standing.runs or number == winner:
                    self._list(session.study, Trial(number, standing.fate, standing.relative_cost))
            self.save(session.study)
        with Archive(search, session) as archive:
            archive.complete()
        return findings

    def save(self, study: Study) -> None:
        """Store the search's state, and tell the ledger of its new candidates."""
        state = self.search.state
        with self.session.ledger.transaction():
            if self._findings is None:
                self._list_candidates(study)
            stored = StoredTuning(self._identity, state.model_dump(mode="json"), self._findings)
            record_tuning(self.session.ledger, study, stored, state.limit)

    def _list_candidates(self, study: Study) -> None:
        candidates = self.search.candidates
        for number in range(self._listed, len(candidates)):
            if self.tuning.space.accepts(candidates[number].params):
                self._list(study, Trial(number))
        self._listed = len(candidates)

    def _list(self, study: Study, trial: Trial) -> None:
        family = self.tuning.space.algorithm.name
        listed = StudyConfiguration(
            self._configuration(trial.number), self.search.label(trial.number), family, trial
        )
        self.session.ledger.record_configurations(study, [listed], first=trial.number)

    def _configuration(self, number: int) -> Configuration:
        if number not in self._configurations:
            self._configurations[number] = trials.configured(
                self.tuning.space, self.search.candidates[number]
            )
        return self._configurations[number]
