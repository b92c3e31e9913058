"""How reading a study takes account of what a workspace has stored."""

from srptw.algorithm import Algorithm
from tracking.ledger.records import StudyInstance


class Stored:
    """Gives algorithms and instances under the keys that their stored runs have. This one knows of none."""

    def algorithm(self, algorithm: Algorithm) -> Algorithm:
        """Return the algorithm under the revision that its stored runs have."""
        return algorithm

    def instances(self, instances: list[StudyInstance]) -> list[StudyInstance]:
        """Return the instances under the digests that their stored runs have."""
        return instances
