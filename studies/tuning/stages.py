"""Carries a tuning's stages out: the training, the test and the ablation."""

import logging
import sys
from collections.abc import Container
from contextlib import redirect_stdout
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from srptw.errors import counted
from studies.analysis.front import Front
from studies.analysis.verdict import Verdict, judge_runs
from studies.definitions.classes import Classes, classes_of
from studies.definitions.portfolio import Portfolio
from studies.definitions.seeds import SCHEME
from studies.definitions.study import FEWEST_RUNS
from studies.definitions.tuning import Tuning
from studies.execution.loop import Listed
from studies.execution.progress import Progress
from studies.execution.requests import Observation, Request, Work
from studies.execution.session import Session
from studies.tuning import ablation
from studies.tuning.archive import Archive
from studies.tuning.deadline import Deadline
from studies.tuning.findings import portfolios, training_findings
from studies.tuning.model.prospects import MOST_POINTS
from studies.tuning.result import sweep_entry
from studies.tuning.state import DEFAULT
from studies.tuning.stored import StoredSearch
from studies.tuning.training import Training, reuse
from tracking.ledger.contradictions import are_contradicted
from tracking.ledger.frames import runs_frame
from tracking.ledger.records import BY_CLASS, POINT_MARK, Findings, StudyConfiguration, Trial
from tracking.ledger.tunings import retire_portfolio

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("srptw")

FEWER_SEEDS = "To end on time, the test has had only"


class _Timed(Listed):
    """A part of a test, which adds its runs' seconds to some `times`."""

    def __init__(self, requests: list[Request], times: list[float]) -> None:
        super().__init__(Work.of(requests), "test")
        self._times = times

    def tell(self, observation: Observation) -> None:
        super().tell(observation)
        self._times.append(observation.outcome.seconds or 0.0)


class Stages:
    """The stages of a tuning whose session has begun.

    A stage starts before the last runs of the one before have ended, unless the tuning is repeatable or its
    runs depend on the clock. Such runs of the winner and the default take turns, under the same load.
    """

    def __init__(self, session: Session, stored: StoredSearch, deadline: Deadline | None = None) -> None:
        self._session, self._stored, self._deadline = session, stored, deadline
        self._tuning, self._search = tuning, search = stored.tuning, stored.search
        self._overlaps = search.rules.width is None and not (tuning.is_timed or deadline)
        self._is_unseen = not any(lesson.tested for lesson in search.rules.lessons)
        self._test, self._ablation = Listed(Work(), "test"), Listed(Work(), "ablation")
        save = partial(stored.save, session.study)
        self._training = Training(
            search, session, stored.limit, save, is_timed=tuning.is_timed, deadline=deadline
        )
        self._times: list[float] = []  # of the test's runs
        self._found: Findings | None = None

    def train(self) -> int:
        """Search until a trial has won, and return its number."""
        session, search, state, stored = self._session, self._search, self._search.state, self._stored
        stored.reopen(session.study)
        is_open = state.winner is None
        spent, name = len(search.observations), session.study.name
        if deadline := self._deadline:
            tuning, tested = self._tuning, 2 + 2 * self._tuning.record.tune.per_class
            tested += MOST_POINTS // 2 * bool(tuning.objective.goal_names[1:])
            deadline.plan(
                state.clocked,
                tested * len(tuning.test),
                len(tuning.test_pairs()) // max(len(tuning.test), 1),
                stored.cores / tuning.space.default.resources.threads,
            )
            log.info(f"{name}: {counted(spent, 'training run')} spent; it ends by {deadline.time_of_day}")
        elif spent or not stored.limit.hours:  # else a first run will tell the limit
            log.info(f"{name}: {spent:,} of {search.planned:,} training runs are spent")
        log.info(stored.mode())
        if self._overlaps and search.space.has_default:
            self._test.extend(self._missing_tests(DEFAULT))
        with (
            self._training.progress as progress,
            Archive(search, session) as self._training.archive,
            redirect_stdout(sys.stderr),  # it is for results, and a user's sampler may print
        ):
            if is_open:
                search.recover_sampler()
            session.compute(self._training, progress, then=self._test)
        assert state.winner is not None
        if state.winner in search.barred:
            raise self._training.hopeless()
        if deadline and not state.front:  # what this takes is then known, and the test can make up for it
            self._found = training_findings(search, state.winner, stored.findings)
        if deadline and is_open and (count := len(search.observations)) < FEWEST_RUNS and not search.left:
            log.warning(
                f"The time has left the training only {counted(count, 'run')}; give more, or test less"
            )
        return state.winner

    def test(self, winner: int) -> list[ablation.Step]:
        """Run the winner and the default on the test instances, and the steps between if it did better."""
        tuning, session, findings = self._tuning, self._session, self._stored.findings
        if not tuning.test:
            return []
        unseen = "on the unseen instances" if tuning.record.tune.train and self._is_unseen else "in new runs"
        front = self._search.state.front
        tested = (
            f"a front of {counted(len(front), 'point')}"
            if front
            else f"the winner, {self._search.label(winner)},"
        )
        log.info(f"Testing {tested} {unseen}")
        trials = {winner, *front, *[DEFAULT] * tuning.space.has_default}
        if self._deadline:
            tuning = self._test_in_time(self._deadline, sorted(trials))
        size = len(trials) * len(tuning.test_pairs())
        is_asked = self._overlaps and tuning.space.has_default
        self._test.extend(self._missing_tests(*sorted(trials - {DEFAULT} if is_asked else trials)))
        was_raced = findings is not None and not findings.estimates  # and so has never had steps
        can_ablate = len(trials) == 2 and not (was_raced or front) and tuning.space.has_default
        is_early = can_ablate and self._overlaps and not self._test.is_over
        steps, runs = self._plan_ablation(winner) if is_early else ([], 0)
        self._compute(self._test, size, then=self._ablation)
        if not can_ablate or (self.judge(winner)[0].difference or 0) >= 0:
            session.cancel()
            return []
        if self._deadline and findings:
            return [ablation.Step(**step) for step in findings.ablation]
        if self._deadline and not self._deadline.fits(ablation.most_runs(tuning), self._times):
            log.info("There is no time for the ablation. Without --for, the same command adds it")
            return []
        if not is_early:
            steps, runs = self._plan_ablation(winner)
        self._compute(self._ablation, runs)
        return steps

    def _test_in_time(self, deadline: Deadline, trials: list[int]) -> Tuning:
        """Run as many of the test's replications as fit, and return the tuning with that many seeds.

        None is begun that might not end, since giving its slow runs up would flatter their configuration.
        """
        whole, done = self._tuning, 0
        most, each = len(whole.test_pairs()) // len(whole.test), len(whole.test) * len(trials)
        if earlier := self._stored.findings:
            self._tuning = whole.with_keys(test_seeds=earlier.test_seeds or most)
            return self._tuning
        later = 2 * len(whole.test) * whole.record.tune.per_class
        while (seeds := deadline.replications(done, most, each, later, self._times)) > done:
            self._tuning, done = whole.with_keys(test_seeds=seeds), seeds
            with deadline.testing(self._times):
                self._compute(_Timed(self._missing_tests(*trials), self._times), seeds * each)
        return self._tuning

    def test_portfolios(self, winner: int) -> dict[str, dict[str, Any]]:
        """With `per_class`, find the winners for parts of the instances, and run them in the test."""
        tuning, search, earlier = self._tuning, self._search, self._stored.findings
        if not tuning.record.tune.per_class:
            return {}
        found = earlier.portfolios if earlier else portfolios(search, winner, tuning)
        labels = {search.configuration(trial).key: search.label(trial) for trial in (DEFAULT, winner)}
        for place, (kind, each) in enumerate(found.items(), -len(found)):
            retire_portfolio(self._session.ledger, self._session.study, label := f"by {kind}")
            parts = {name: search.space.configure(params) for name, params in each["parts"].items()}
            first, *others = {part.key for part in parts.values()} or [search.configuration(winner).key]
            each["label"] = label if others else labels.get(first, label)
            if each["label"] == label:
                portfolio = Portfolio.of(
                    parts, self._sorted(parts, None if kind == BY_CLASS else each["classes"])
                )
                self._test_portfolio(portfolio, label, place)
        return found

    def _sorted(self, parts: Container[str], conditions: Classes | None) -> dict[str, str]:
        """Return the part of each test instance that has one, by its class or else by some conditions."""
        test = self._tuning.listed(self._tuning.test)
        names = classes_of(test, conditions) if conditions else [each.class_name or "" for each in test]
        return {each.instance.digest: name for each, name in zip(test, names, strict=True) if name in parts}

    def _test_portfolio(self, portfolio: Portfolio, label: str, place: int) -> None:
        session, listed = self._session, StudyConfiguration(portfolio, label, portfolio.algorithm.name)
        session.ledger.record_configurations(session.study, [listed], place)
        requests = [
            Request(instance, portfolio, seed, stage="test")
            for instance, seed in self._tuning.test_pairs()
            if instance.digest in portfolio.part_of
        ]
        self._compute(Listed(Work.of(reuse(session, requests)[1]), "test"), len(requests))

    def _missing_tests(self, *trials: int) -> list[Request]:
        requests = (
            Request(instance, self._search.configuration(trial), seed, stage="test")
            for instance, seed in self._tuning.test_pairs()
            for trial in trials
        )
        return reuse(self._session, requests)[1]

    def _plan_ablation(self, winner: int) -> tuple[list[ablation.Step], int]:
        """Add the steps to the study and their runs to the ablation. Return them, and how many runs."""
        search, session = self._search, self._session
        path, pairs = ablation.plan(self._tuning, search, winner)
        known = {search.configuration(trial).key: search.label(trial) for trial in search.trials}
        steps, requests = [], []
        for number, (params, changed) in enumerate(path, 1):
            configuration = search.space.configure(params)
            name = known.get(configuration.key, f"step {number} ({configuration.key[:6]})")
            if configuration.key not in known:
                listed = StudyConfiguration(configuration, name, search.space.algorithm.name)
                session.ledger.record_configurations(session.study, [listed], max(search.trials) + 1 + number)
            steps.append(ablation.Step(name, changed))
            if number < len(path):
                requests += [
                    Request(instance, configuration, seed, stage="ablation") for instance, seed in pairs
                ]
        self._ablation.extend(reuse(session, requests)[1])
        return steps, len(requests)

    def _compute(self, search: Listed, size: int, then: Listed | None = None) -> None:
        with Progress(search.stage.capitalize(), size) as progress:
            progress.skip(size - search.size + search.told)
            self._session.compute(search, progress, then)

    def compromise(self, winner: int) -> int:
        """Return the winner, or with several goals the point that the test shows to be a compromise."""
        if (front := self._tested_front) and front.names:
            winner = self._search.state.winner = self._trial_of(front.compromise())
        return winner

    def upheld(self, winner: int) -> int:
        """Return the winner, or the default if the test has shown an answer of either to be wrong.

        A solution that beats the default's proof may have abused a tolerance, so the winner goes then, too.
        """
        runs, labels = (
            runs_frame(self._session.ledger, [self._session.study]),
            ["default", self._search.label(winner)],
        )
        is_wrong = are_contradicted(runs) & (runs["stage"] == "test") & runs["configuration"].isin(labels)
        if winner != DEFAULT and is_wrong.any() and self._tuning.space.has_default:
            state = self._search.state
            state.overruled, state.winner, winner = winner, DEFAULT, DEFAULT
            self._found = self._stored.findings = None
        return winner

    @cached_property
    def _tested_front(self) -> Front | None:
        """The front of the test, once that has ended."""
        if not (self._search.state.front and self._tuning.test):
            return None
        return Front.of_test(runs_frame(self._session.ledger, [self._session.study]), self._tuning.objective)

    def _trial_of(self, label: str) -> int:
        return next(trial for trial in self._search.trials if self._search.label(trial) == label)

    def _front_points(self) -> list[dict[str, Any]]:
        """Return the front's points with their values in the test, or without a test by the model."""
        search = self._search
        if (front := self._tested_front) and front.names:
            points = {self._trial_of(name): front.figures(name) for name in front.points}
        else:
            goals, estimates = self._tuning.objective.goal_names, search.estimated_values(search.state.front)
            figures = ({"values": dict(zip(goals, own, strict=True))} for own in estimates)
            points = dict(zip(search.state.front, figures, strict=True))
        prefix = self._tuning.record.name + POINT_MARK
        return [
            {"name": prefix + search.label(trial), "params": dict(search.configuration(trial).params), **own}
            for trial, own in points.items()
        ]

    def judge(self, winner: int) -> tuple[Verdict, "pd.DataFrame"]:
        """Compare the winner with the default, against today's baselines. Return all runs, too."""
        runs = runs_frame(self._session.ledger, [self._session.study])
        return judge_runs(
            runs, self._search.label(winner), self._tuning.objective, is_unseen=self._is_unseen
        ), runs

    def conclude(
        self, winner: int, verdict: Verdict, steps: list[ablation.Step], found: dict[str, dict[str, Any]]
    ) -> Findings:
        """Record what the tuning has found, in the ledger and for Optuna, and return it."""
        search, session, stored, earlier = self._search, self._session, self._stored, self._stored.findings
        best = dict(search.configuration(winner).params)
        first_test = (earlier.first_test or earlier.test) if earlier else None
        seeds, wanted = (each.record.tune.test_seeds for each in (self._tuning, stored.tuning))
        is_cut = len(self._tuning.test_pairs()) < len(stored.tuning.test_pairs())
        fewer = [
            f"{FEWER_SEEDS} {seeds} of its {wanted} seeds. Without --for, the same command adds the others."
        ] * is_cut
        stored.findings = replace(
            found_before := self._found or training_findings(search, winner, earlier),
            warnings=[each for each in found_before.warnings if not each.startswith(FEWER_SEEDS)] + fewer,
            test_seeds=seeds if fewer else None,
            first_test=first_test if self._tuning.scheme < SCHEME else None,
            winner=search.label(winner),
            front=self._front_points() if search.state.front else [],
            portfolios=found,
            best=best,
            block=sweep_entry(self._tuning, best),
            test=asdict(verdict),
            ablation=[step._asdict() for step in steps],
            command_line=self._tuning.problem.command_line(best),
        )
        with session.ledger.transaction():
            for trial, standing in ({} if earlier else search.standings(list(search.trials))).items():
                stored.list_trial(session.study, Trial(trial, standing.fate, standing.relative_cost))
            stored.save(session.study)
        with Archive(search, session) as archive:
            archive.complete()
        return stored.findings
