"""The seam between the toolkit and a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

from srptw.algorithm import Algorithm, Budget
from srptw.parameters import Value
from srptw.schema import Record
from studies.definitions.algorithms import AlgorithmSource
from studies.definitions.files import StudyFile
from studies.definitions.instances import InstanceList
from tracking.ledger.copying import Copier
from tracking.ledger.ledger import Ledger
from tracking.ledger.objective import Objective
from tracking.ledger.records import Finished, Outcome, Run, StudyInstance

# Carries out runs that belong to no study, under a title for the progress line.
Compute = Callable[[Sequence[Run], str], Iterable[tuple[Run, Outcome]]]
# Gives a file with this SHA-256 and this name.
Locate = Callable[[str, str], Path]


class CappedBudget(Budget):
    """The budget of a timed run that is cut off after `cap` seconds, though its solver is not told so."""

    cap: float


class Problem(ABC):
    """What a study needs of its problem. It is sent to the actors, so it must be small and picklable.

    Attributes:
        objective: What its totals mean.
        tuning_budget: The budget of a tuning that states none.
        works_in_place: Whether runs use files where they lie, so that each node must be checked for them.
        is_told: Whether others carry its runs out, in any number at once and without caps.
        can_cancel: Whether a run can be ended early, and yet give the total that it has reached.
        report_styles: The values that a sweep's key `report` may have.
        additions: Where the class of its own parts of a report is, which is slow to import.
        records: The records that check its tables in a study file, for the schema.
        shapes: The JSON Schema of those of its keys that no record describes.
    """

    objective: Objective
    tuning_budget: Budget
    works_in_place: bool = False
    is_told: bool = False
    can_cancel: bool = False
    report_styles: tuple[str, ...] = ("plain",)
    additions: ClassVar[str] = "studies.problems.own.report:OwnAdditions"
    records: ClassVar[tuple[type[Record], ...]] = ()
    shapes: ClassVar[Mapping[str, Any]] = {}

    @classmethod
    @abstractmethod
    def of(cls, file: StudyFile) -> Self:
        """Return the problem that a study's file describes."""

    @staticmethod
    def is_built_in(algorithm: str, revision: str) -> bool:
        """Tell whether a stored algorithm is one of its own, which needs none of the user's files."""
        return False

    @staticmethod
    def merge_baselines(copier: Copier) -> tuple[int, list[str]]:
        """Take another workspace's better baselines, if it stores any. Return how many, and each dispute."""
        return 0, []

    @abstractmethod
    def instances(self, key: str, sources: Sequence[Any] | None, settings: Mapping[str, Any]) -> InstanceList:
        """Return what a study lists under `key`, under its `[settings]`. `sources` may be missing."""

    @abstractmethod
    def algorithm(self, name: str, source: AlgorithmSource) -> Algorithm:
        """Return the algorithm that an entry of a study names or describes."""

    @abstractmethod
    def describe(self, instance: Any) -> str:
        """Return what the ledger keeps of an instance."""

    @abstractmethod
    def restore(self, name: str, description: str, locate: Locate) -> Any:
        """Return the instance that the ledger has under this name and description."""

    @abstractmethod
    def with_best_known(self, instances: list[StudyInstance]) -> list[StudyInstance]:
        """Return all of a study's instances, each with what the study's file knows of its best total."""

    @abstractmethod
    def provide_baselines(
        self, ledger: Ledger, instances: Sequence[Any], seconds: float | None, compute: Compute
    ) -> None:
        """Store baselines for the instances that lack one, if it can find any, in `seconds` for each."""

    @abstractmethod
    def prepare(self, algorithm: Algorithm, params: Mapping[str, Value] | None = None) -> None:
        """Get an algorithm ready for `params` or its defaults, so that no run's time includes loading it."""

    @abstractmethod
    def solve(self, run: Run, timeout: float) -> Outcome:
        """Carry a run out in an actor, and check its answer as far as that can be done."""

    @abstractmethod
    def review(self, ledger: Ledger, finished: Finished) -> Finished:
        """Return outcomes as they are to be stored, after holding them against what the ledger knows."""

    def as_given(self, listed: StudyInstance) -> Any:
        """Return an instance as the user's function for its features gets it."""
        return listed.instance

    def reread(self, run: Run, stored: Outcome) -> Outcome | None:
        """Return a run's outcome from one that was `stored` for one of its algorithm's `readings`.

        It is None if that does not tell.
        """
        return None

    def total_of(self, instance: Any, solution: bytes) -> float | None:
        """Return the total of a packed solution, if that can be worked out without any code of the user's."""
        return None

    def check_node(self) -> None:
        """Raise an `InputError` if this machine lacks a file that runs use in place."""
        return

    def command_line(self, params: Mapping[str, Value]) -> str | None:
        """Return a configuration as its solver's own switches, if it has such."""
        return None

    def configurations_file(self, params: Mapping[str, Value]) -> str | None:
        """Return a configuration as the text of a file for the solver's other tools, if it has any."""
        return None
