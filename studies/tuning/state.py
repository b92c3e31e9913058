"""What a tuning's search is given, and what it keeps: its state, and the log of its asks."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from studies.definitions.partial import Hurdle
from studies.definitions.seeds import SCHEME
from studies.definitions.space import Params
from studies.tuning.model.fitting import Fit
from studies.tuning.model.lessons import Lesson
from studies.tuning.model.population import Population
from tracking.ledger.objective import Objective

if TYPE_CHECKING:
    from optuna.samplers import BaseSampler

DEFAULT = 0  # the trial of the default configuration, or of the first one where there is no default
AMOUNTS = Objective(problem="", name="", positive=True)

SamplerMaker = Callable[[int], "BaseSampler"]  # from a seed


class Rules(NamedTuple):
    """The settings of a search.

    Attributes:
        train: The instances, in the order of their use.
        seed: Decides all that is random.
        width: The runs in a round, or None if it asks whenever a core is free.
        objective: What it seeks.
        cutoff: The seconds that a run may take, if its cost is its time.
        scheme: How the runs' seeds follow from `seed`.
        sampler: Makes the Optuna sampler that proposes configurations, unless the model does.
        is_typical: Whether it seeks the best typical run, as it did when an earlier release began it.
        population: The features and classes of the instances, if they have any.
        per_class: Whether it also seeks a winner for each class, or else for each kind of instance.
        lessons: What it learns from earlier studies.
        is_eager: Whether it asks for any number of runs before it has been told of any.
        shares: Those of the budget that a run may have, beside the whole.
        may_cancel: Whether a run may be ended early because of its trace.
    """

    train: Sequence[Any]
    seed: int = 1
    width: int | None = 8
    objective: Objective = AMOUNTS
    cutoff: float | None = None
    scheme: int = SCHEME
    sampler: SamplerMaker | None = None
    is_typical: bool = False
    population: Population | None = None
    per_class: bool = False
    lessons: Sequence[Lesson] = ()
    is_eager: bool = False
    shares: tuple[float, ...] = ()
    may_cancel: bool = False


class Order(BaseModel):
    """A request as the log has it: with the number of its `trial`, and the position of its `instance`."""

    trial: int
    params: Params
    instance: int
    seed: int
    cap: float | None = None
    stage: str = "train"
    share: float = 1.0
    hurdle: Hurdle | None = None


class Ask(BaseModel):
    """An entry of the log. Runs are numbered in the order in which the log has them.

    Attributes:
        seen: The runs that the search had been told of since the ask before.
        count: How many runs were wanted. It is None for the runs that a release without a log has asked for.
        limit: The runs that it could spend in all.
        orders: What it asked for.
        dropped: The runs that were given up before it, as the time had run out.
        lessons: In the first ask, what it has taken from earlier studies.
    """

    model_config = ConfigDict(ser_json_inf_nan="constants")

    seen: list[int]
    count: int | None
    limit: int
    orders: list[Order]
    dropped: list[int] = Field(default_factory=list)
    lessons: list[Lesson] = Field(default_factory=list)


class SearchState(BaseModel):
    """What a search must remember beside its log.

    Attributes:
        limit: The full budgets that it may spend.
        runs: The runs that the study's file allows, if its `hours` may allow fewer.
        hours: The solvers' time that it may spend.
        within: The longest time by the wall clock that it has been given, in seconds.
        clocked: The seconds of that which it has had.
        rounds: How often it has proposed configurations.
        leaders: The trial that led after so many runs, from time to time.
        fit: What the model keeps between asks.
        confirming: The leader that the last runs put to the proof, in a search that has seen crashes.
        was_reread: Whether its runs' results have changed since it asked for them.
        winner: The trial that has won, once the search is over.
        overruled: The one that had won, if wrong answers in the test have put the default in its place.
        fits: Like `fit`, for each further goal and each constraint, by its text.
        is_void: Whether its objective has proved unusable, so that it may begin again with another.
        is_risky: Whether bad runs bear on who wins, so that the last runs go to finalists.
        finalists: The leaders that have had such runs.
        front: The trials that are tested, once a search with several goals is over.
        advance: How many instances have given way to the next.
        populations: The hash of each set of features and classes under which it has asked.
        handed: The keys of the runs that a `Tuner` has given out, and not been told of.
    """

    format: Literal["srptw-search/1", "srptw-search/2"] = "srptw-search/2"
    limit: int
    runs: int | None = None
    hours: float | None = None
    within: float = 0.0
    clocked: float = 0.0
    rounds: int = 0
    leaders: list[tuple[int, int]] = Field(default_factory=list)
    fit: Fit | None = None
    confirming: int | None = None
    was_reread: bool = False
    winner: int | None = None
    overruled: int | None = None
    fits: dict[str, Fit | None] = Field(default_factory=dict)
    is_void: bool = False
    is_risky: bool = False
    finalists: list[int] = Field(default_factory=list)
    front: list[int] = Field(default_factory=list)
    advance: float = 0.0
    populations: list[str] = Field(default_factory=list)
    handed: list[str] = Field(default_factory=list)
