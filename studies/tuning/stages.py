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
from studies.execution.loop import Listed
from studies.execution.progress import Progress
from studies.execution.requests import Request, Work
from studies.execution.session import Session
from studies.tuning import ablation
from studies.tuning.archive import Archive
from studies.tuning.findings import portfolios, training_findings
from studies.tuning.result import sweep_entry
from studies.tuning.state import DEFAULT
from studies.tuning.stored import StoredSearch
from studies.tuning.training import Training, reuse
from tracking.ledger.frames import runs_frame
from tracking.ledger.records import BY_CLASS, POINT_MARK, Findings, StudyConfiguration, Trial
from tracking.ledger.tunings import retire_portfolio

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("srptw")


class Stages:
    """The stages of a tuning whose session has begun.

    A stage starts before the last runs of the one before have ended, unless the tuning is repeatable or its
    runs depend on the clock. Such runs of the winner and the default take turns, under the same load.
    """

    def __init__(self, session: Session, stored: StoredSearch) -> None:
        self._session, self._stored = session, stored
        self._tuning, self._search = tuning, search = stored.tuning, stored.search
        self._overlaps = search.rules.width is None and not tuning.is_timed
        self._is_unseen = not any(lesson.tested for lesson in search.rules.lessons)
        self._test, self._ablation = Listed(Work(), "test"), Listed(Work(), "ablation")
        save = partial(stored.save, session.study)
        self._training = Training(search, session, stored.limit, save, is_timed=tuning.is_timed)

    def train(self) -> int:
        """Search until a trial has won, and return its number."""
        session, search, state, stored = self._session, self._search, self._search.state, self._stored
        stored.reopen(session.study)
        is_open = state.winner is None
        spent, name = len(search.observations), session.study.name
        if spent or not stored.limit.hours:  # else a first run will tell the limit
            log.info(f"{name}: {spent:,} of {state.limit:,} training runs are spent")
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
        return state.winner

    def test(self, winner: int) -> list[ablation.Step]:
        """Run the winner and the default on the test instances, and the steps between if it did better."""
        tuning, session, findings = self._tuning, self._session, self._stored.findings
        if not tuning.test:
            return []
        unseen = "on the unseen instances" if tuning.record.tune.test and self._is_unseen else "in new runs"
        front = self._search.state.front
        tested = (
            f"a front of {counted(len(front), 'point')}"
            if front
            else f"the winner, {self._search.label(winner)},"
        )
        log.info(f"Testing {tested} {unseen}")
        trials = {winner, *front, *[DEFAULT] * tuning.space.has_default}
        size = len(trials) * len(tuning.test_pairs())
        is_asked = self._overlaps and tuning.space.has_default
        self._test.extend(self._missing_tests(*sorted(trials - {DEFAULT} if is_asked else trials)))
        was_raced = findings is not None and not findings.estimates  # and so has never had steps
        can_ablate = len(trials) == 2 and not (was_raced or front) and tuning.space.has_default
        is_early = can_ablate and self._overlaps and not self._test.is_over
        steps, runs = self._plan_ablation(winner) if is_early else ([], 0)
        self._compute(self._test, size, then=self._ablation)
        if not can_ablate or (self.judge(winner)[0].difference or 0) >= 0:
            session.pool.cancel()
            return []
        if not is_early:
            steps, runs = self._plan_ablation(winner)
        self._compute(self._ablation, runs)
        return steps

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
        stored.findings = replace(
            training_findings(search, winner, earlier),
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
