"""Lets any Optuna sampler propose a tuning's configurations, in a study of its own."""

import inspect
import math
import pkgutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import cached_property, partial
from importlib.util import find_spec
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from optuna import samplers
from optuna.distributions import BaseDistribution
from optuna.storages import BaseStorage, InMemoryStorage
from optuna.trial import TrialState, create_trial

from srptw.errors import FaultsError, InputError, located
from srptw.usercode.bundle import own_traceback
from srptw.usercode.function import load_function
from studies.definitions.domains import Range
from studies.definitions.space import Params, Space
from studies.definitions.tuning import MODEL
from studies.tuning.distributions import as_sampled, distribution, sampled_domain, suggest
from studies.tuning.evidence import Evidence
from studies.tuning.state import SamplerMaker
from tracking.optuna_file import quiet_optuna

MOST_REFUSED = 20  # proposals in a row that cannot be run, after which a sampler has none for now


def sampler_maker(name: str, space: Space, folder: Path, width: int | None) -> SamplerMaker | None:
    """Return what makes the sampler of this name from a seed, or None for the model."""
    named: dict[str, Callable[..., Any]] = {
        "tpe": partial(samplers.TPESampler, n_startup_trials=12, group=True, multivariate=True),
        "cmaes": partial(_CmaEs, space, width or 1),
        "gp": samplers.GPSampler,
        "random": samplers.RandomSampler,
    }
    if name == MODEL:
        return None
    with located("tune: sampler"):
        if name == "gp" and not find_spec("torch"):
            raise InputError("gp: Optuna's GPSampler needs PyTorch; install it with `pip install torch`")
        factory = named.get(name) or _imported(name, folder)

        def maker(seed: int) -> Any:
            arguments = inspect.signature(factory).parameters.values()
            takes_seed = any(each.name == "seed" or each.kind == each.VAR_KEYWORD for each in arguments)
            return factory(seed=seed) if takes_seed else factory()

        try:
            with quiet_optuna(), redirect_stdout(sys.stderr):
                made = maker(0)
        except Exception as error:
            raise InputError(f"{name}: cannot be made: {type(error).__name__}: {error}") from None
        if not isinstance(made, samplers.BaseSampler):
            raise InputError(f"{name}: should give an Optuna sampler, but gives a {type(made).__name__}")
    return maker


def _imported(name: str, folder: Path) -> Any:
    if name.partition(":")[0].endswith(".py"):
        return load_function("sampler", name, folder).target
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"{name}: cannot be imported: {error}") from None


class _RevisableStorage(InMemoryStorage):
    """A storage that keeps no note of its best trial, as the values of its trials are revised."""

    get_best_trial = BaseStorage.get_best_trial


class SamplerStudy:
    """The Optuna study that a sampler sees. Each run is a trial, which is running while the run is pending.

    A trial's value is the cost that its run would have had on an average instance. It is revised at each ask,
    as the instances' levels become known. A crash counts as the worst. So do values that the space rules out,
    or that break a constraint by the model.
    """

    def __init__(self, space: Space, maker: SamplerMaker, seeds: Sequence[int], goals: int) -> None:
        self._goals = goals
        self._space, self._maker = (
            space,
            partial(maker, int(np.random.SeedSequence(seeds).generate_state(1)[0])),
        )
        self._spans = {name: distribution(sampled_domain(each)) for name, each in space.dimensions.items()}
        self._running: dict[int, optuna.Trial] = {}  # by the number of the run
        self._runs: dict[int, int] = {}  # the run of each ended trial, by the trial's number
        self._told: set[int] = set()

    @cached_property
    def _study(self) -> optuna.Study:
        study = optuna.create_study(
            directions=["minimize"] * self._goals, sampler=self._maker(), storage=_RevisableStorage()
        )
        study.stop = lambda: None  # type: ignore[method-assign]  # a grid calls it, and Optuna would raise
        return study

    def proposals(self, search: Evidence, can_run: Callable[[Params], bool]) -> Iterator[Params]:
        """Tell the sampler what has ended, and yield its configurations. Each must become the next run."""
        with _guarded():
            worst = self._catch_up(search)
        while True:
            with _guarded():
                params = self._next(len(search.orders), can_run, worst)
            if params is None:
                return
            yield params

    def _next(self, run: int, can_run: Callable[[Params], bool], worst: list[float]) -> Params | None:
        for _ in range(MOST_REFUSED):
            params = suggest(self._space, trial := self._study.ask())
            if params is None or not self._space.accepts(params):
                self._study.tell(trial, worst)
            elif can_run(params):
                self._running[run] = trial
                return params
            else:
                self._study.tell(trial, state=TrialState.FAIL)
        return None

    def _catch_up(self, search: Evidence) -> list[float]:
        """Bring the study up to date, and return the worst values in it."""
        worst, study = [0.0] * self._goals, self._study
        values = dict.fromkeys(search.observations, worst)
        if search.has_result:
            prospects = search.prospects()
            levelled = np.column_stack([goal.surrogate.levelled() for goal in prospects.goals])
            values = dict.fromkeys(values, np.median(levelled, axis=0).tolist())  # for runs that say nothing
            if short := [run for run, each in search.observations.items() if each.share < 1]:
                points = search.points([search.orders[run].trial for run in short])
                expected = [
                    goal.surrogate.scores.cost(goal.surrogate.mean(points)) for goal in prospects.goals
                ]
                values.update(zip(short, np.column_stack(expected).tolist(), strict=True))
            values.update(zip(search.runs().numbers.tolist(), levelled.tolist(), strict=True))
            worst, points = (
                levelled.max(axis=0).tolist(),
                search.points([search.orders[n].trial for n in values]),
            )
            values.update((run, worst) for run in compress(list(values), prospects.breach(points, 0.0) > 0))
        trials = study.get_trials(deepcopy=False)
        for trial in (trial for trial in trials if trial.state == TrialState.COMPLETE):
            trial.values = values.get(self._runs.get(trial.number, -1), worst)
        count = len(trials)
        for run in sorted(values.keys() - self._told):
            self._told.add(run)
            if asked := self._running.pop(run, None):
                self._runs[study.tell(asked, values[run]).number] = run
            elif (params := as_sampled(self._space, search.orders[run].params)) is not None:
                spans = {name: self._spans[name] for name in params}
                study.add_trial(create_trial(params=params, distributions=spans, values=values[run]))
                self._runs[count], count = run, count + 1
        return worst


@contextmanager
def _guarded() -> Iterator[None]:
    try:
        with quiet_optuna():
            yield
    except Exception as error:
        cause = f"the sampler failed: {type(error).__name__}: {error}"
        raise FaultsError(cause, own_traceback(error).rstrip()) from None


class _CmaEs(samplers.CmaEsSampler):
    """CMA-ES whose generations are whole rounds, so that every run steers it. TPE chooses all but ranges.

    Its ranges are given. Optuna would infer them from the trials so far, and give CMA-ES up for good when a
    conditional parameter drops out.
    """

    def __init__(self, space: Space, width: int, seed: int) -> None:
        conditional: set[str] = set()
        for name, each in space.dimensions.items():
            if each.when or each.parameter.when.keys() & space.dimensions.keys() or each.needs & conditional:
                conditional.add(name)
        domains = {n: sampled_domain(d) for n, d in sorted(space.dimensions.items()) if n not in conditional}
        self._ranges = {name: distribution(each) for name, each in domains.items() if isinstance(each, Range)}
        usual = 4 + math.floor(3 * math.log(max(1, len(self._ranges))))  # Hansen's population size
        super().__init__(
            seed=seed,
            popsize=width * math.ceil(usual / width),
            n_startup_trials=0,
            independent_sampler=samplers.TPESampler(seed=seed, n_startup_trials=12),
            warn_independent_sampling=False,
        )

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, BaseDistribution]:
        return self._ranges
