"""A tuning as the ledger holds it: whether its file may go on with it, and its search's state and log."""

import logging
import re
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from srptw.errors import FaultsError, InputError
from studies.definitions.seeds import seeds_of
from studies.definitions.toml import toml_value
from studies.definitions.tuning import MOST_SOURCES, Tuning, changes
from studies.tuning import earlier
from studies.tuning.model.lessons import Lesson
from studies.tuning.model.population import Population
from studies.tuning.run_limit import RunLimit
from studies.tuning.samplers import sampler_maker
from studies.tuning.search import TuningSearch
from studies.tuning.state import Ask, Rules, SearchState
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import StoredTuning, StudyConfiguration, Trial
from tracking.ledger.runs import has_totals
from tracking.ledger.tunings import (
    ask_count,
    logged_asks,
    record_asks,
    record_tuning,
    regroup_runs,
    stored_tuning,
)
from tracking.ledger.versions import Version, versions

log = logging.getLogger("srptw")


class OtherSettingsError(InputError):
    """A stored tuning cannot go on, as what is `changed` would make it another."""

    changed = ""


def rules_of(tuning: Tuning, identity: dict[str, Any]) -> Rules:
    """Return the rules of the search with this identity."""
    objective, listed = tuning.objective, tuning.listed(tuning.train)
    width = identity["width"] if identity.get("repeatable", True) else None
    is_plain = not (objective.constraints or objective.goal_names[1:])
    may_cap = objective.judged.timed and is_plain
    return Rules(
        *(tuning.train, identity["seed"], width, objective),
        cutoff=tuning.space.default.budget.seconds if may_cap and not tuning.problem.is_told else None,
        shares=tuning.short_shares,
        may_cancel=tuning.problem.can_cancel
        and is_plain
        and objective.is_by_total
        and not objective.unsolved,
        is_eager=tuning.problem.is_told,
        is_typical="objective" not in identity,
        scheme=tuning.scheme,
        population=Population([each.features for each in listed], [each.class_name for each in listed]),
        per_class=tuning.record.tune.per_class,
        sampler=sampler_maker(identity["sampler"], tuning.space, tuning.folder, width),
    )


class StoredSearch:
    """The search that the ledger holds under a tuning's name, or a new one.

    Args:
        ledger: Where it is kept.
        tuning: What its file says.
        version: What is known of the files that it has read.
        cores: How many it has, which decides whether a new one is repeatable.
        learn: Gives the lessons for one that has not asked for anything yet.

    Attributes:
        is_new: Whether it begins afresh, as one does that has never had a run without a failure.
        is_raised: Whether it may spend more than when it last ran.
        is_reread: Whether its runs' answers are read otherwise now, so that it must name its winner anew.
        findings: What it has found, once it has ended.

    Raises:
        InputError: The stored one has other settings.
    """

    def __init__(
        self,
        ledger: Ledger,
        tuning: Tuning,
        version: Version,
        cores: float,
        learn: Callable[[Ledger, Tuning], list[Lesson]] = lambda *_: [],
    ) -> None:
        name, tune = tuning.record.name, tuning.record.tune
        stored, self._version, self._learn = stored_tuning(ledger, name), version, learn
        has_results = has_totals(ledger, name) or (
            stored and any(map(stored.search.get, ("leaders", "handed")))
        )
        self.is_new, self.cores = not has_results or bool(stored and stored.search.get("is_void")), cores
        stored = None if self.is_new else stored
        self.tuning = tuning = tuning.as_begun(stored.identity) if stored else tuning
        self._ledger, self._identity = ledger, tuning.identity(stored.identity if stored else None, cores)
        is_open = bool(tuning.within) and "runs" not in tune.model_fields_set
        self.limit = RunLimit(
            tune.most_runs, tune.hours, tuning.space.default.budget.seconds, is_open=is_open
        )
        self.findings = stored.findings if stored else None
        self._earlier: dict[str, Any] | None = None  # the state as such a release wrote it
        state, asks, self.is_raised = SearchState(limit=tune.most_runs), [], False
        self.is_reread = bool(stored and stored.identity["revision"] in tuning.space.algorithm.readings)
        if stored:
            known = versions(ledger, study := ledger.study(name))
            before, after = ({"repeatable": True} | each for each in (stored.identity, self._identity))
            if self.is_reread:
                before["revision"] = after["revision"]
            self._refuse(
                list(changes(before, after, version.edited_since(known[0].version) if known else [])),
                stored.identity.get("learn_from", []),
            )
            if earlier.is_earlier(stored.search):
                seeds = seeds_of(stored.identity) if tuning.space.algorithm.seeded else None
                state, ask = earlier.converted(stored.search, seeds, len(tuning.train))
                asks, self._earlier = [ask], stored.search
            else:
                state = SearchState.model_validate(stored.search)
                asks = list(map(Ask.model_validate_json, logged_asks(ledger, study)))
            lowered, self.is_raised = self.limit.compared(state)
            has_room = is_open or state.limit < tune.most_runs
            self.is_raised |= has_room and (tuning.within or 0) > state.within
            if sum(len(ask.orders) for ask in asks) > 1:  # one run may only have shown `hours` to be too few
                self._refuse(lowered, tune.learn_from, "Give the earlier limit, as with --runs")
        if self.is_reread:
            log.info(f"{name} reads its stored runs again, and names its winner by their new results")
            self.findings, state.winner, state.overruled, state.was_reread = None, None, None, True
        rules = rules_of(tuning, self._identity)._replace(
            lessons=asks[0].lessons if asks else learn(ledger, tuning)
        )
        self.search = TuningSearch(tuning.space, rules, state, asks)
        self._population = self.search.population.digest
        self._saved = 0 if self._earlier or self.is_reread else len(asks)  # the asks that the ledger has

    def _refuse(self, changed: Sequence[str], sources: Sequence[str], undo: str = "Undo that") -> None:
        """Raise an error that offers the lines for a new tuning, which learns from this and its `sources`."""
        if changed:
            name, taken = self.tuning.record.name, {study.name for study in self._ledger.studies()}
            stem = re.sub(r"-\d{1,3}$", "", name)
            new = next(each for number in count(2) if (each := f"{stem}-{number}") not in taken)
            sources = list(dict.fromkeys([*sources, *self.tuning.record.tune.learn_from, name]))[
                -MOST_SOURCES:
            ]
            error = OtherSettingsError(
                f"{name!r} has run with other settings: {'; '.join(changed[:10])}. {undo}, use another "
                f"--workspace, or carry it on from its runs under a new name: put name = {toml_value(new)} "
                f"at the top of a study file, and under [tune]: learn_from = {toml_value(sources)}"
            )
            error.changed = changed[0]
            raise error

    def reopen(self, study: Study) -> None:
        """Take up its limits, and go on with a search that has ended if they leave room for that."""
        state = self.search.state
        if state.winner is not None and self.is_raised:
            if self.limit.limit() >= self.search.spent + 1:
                state.winner = state.overruled = self.findings = None
            else:
                log.warning("The limit was raised by too little to go on, so the result stays as it is")
        if state.winner is None:
            state.runs, state.hours = self.limit.runs, self.limit.hours
            state.within = max(state.within, self.tuning.within or 0)
            state.limit = self.limit.limit() if self.search.orders else state.limit
            self.save(study)

    def resumed(self, ledger: Ledger, study: Study) -> "StoredSearch":
        """Return it for a ledger that has been opened anew. If that has other news, it is read again."""
        self._ledger, search, stored = ledger, self.search, stored_tuning(ledger, study.name)
        is_whole = stored and stored.search == search.state.model_dump(mode="json")
        if is_whole and ask_count(ledger, study) == len(search.log):
            return self
        again = StoredSearch(ledger, self.tuning, self._version, self.cores, self._learn)
        again.reopen(study)
        return again

    def mode(self) -> str:
        """Return the sentence on how it asks for runs."""
        if (width := self.search.rules.width) is None:
            most = self.search.most_pending
            bound = (
                f", for up to {most:,} runs at once (a quarter of all)"
                if most < self.cores and not self.tuning.within
                else ""
            )
            return f"The tuning is not repeatable: it asks whenever a core is free{bound}"
        is_sure = not (self.tuning.is_timed or self.limit.hours or self.tuning.within)
        kind = "is repeatable" if is_sure else "is repeatable but for the times of its runs"
        return f"The tuning {kind}: it asks in rounds of {width:,}, in which cores may wait"

    def save(self, study: Study) -> None:
        """Store the state and the new asks. A tuning that an earlier release finished keeps its form."""
        ledger, search = self._ledger, self.search
        if search.log[self._saved :] and search.state.populations[-1:] != [self._population]:
            search.state.populations.append(self._population)
        with ledger.transaction():
            if not (self._earlier and self.findings):
                if self._earlier:
                    regroup_runs(ledger, study, (search.request(n).run for n in range(len(search.orders))))
                asks, self._earlier = search.log[self._saved :], None
                record_asks(ledger, study, [ask.model_dump_json() for ask in asks], self._saved)
                for trial in sorted({order.trial for ask in asks for order in ask.orders}):
                    self.list_trial(study, Trial(trial))
                self._saved = len(search.log)
            state = self._earlier or search.state.model_dump(mode="json")
            record_tuning(ledger, study, StoredTuning(self._identity, state, self.findings), search.planned)

    def check_replayable(self) -> None:
        """Raise an `InputError` unless the tuning has ended, and has a whole log."""
        name = self.tuning.record.name
        if not self.findings or self.is_raised:
            raise InputError(
                f"{name}: only a tuning that has ended can be replayed, and not with a higher limit"
            )
        if self.search.state.was_reread:
            raise InputError(f"{name}: cannot be replayed, as its output has been read otherwise since")
        if set(self.search.state.populations) - {self._population}:
            raise InputError(
                f"{name}: cannot be replayed, as its instances' features or classes have changed"
            )
        if self.search.log[0].count is None:
            raise InputError(f"{name}: was begun by an earlier srptw, which kept no log of its asks")

    def replay(self) -> None:
        """Raise a `FaultsError` unless a new search, told what this one was, asks and decides the same."""
        again, asks = self.search.replayed(), len(self.search.log)
        results = [each.front or each.overruled or each.winner for each in (again.state, self.search.state)]
        if len(again.log) < asks or results[0] != results[1]:
            raise FaultsError(
                f"the replay departs from the log after {len(again.log):,} of its {asks:,} asks. "
                "Another processor or library may round otherwise, and a sampler may take no seed"
            )
        log.info(f"The replay of all {asks:,} asks gives the same runs and the same winner")

    def list_trial(self, study: Study, trial: Trial) -> None:
        """Name a trial's configuration in the study."""
        search, number = self.search, trial.number
        listed = StudyConfiguration(
            search.configuration(number), search.label(number), search.space.algorithm.name, trial
        )
        self._ledger.record_configurations(study, [listed], first=number)
