"""The seeds that srptw chooses itself. All of them suit solvers that take only a signed 32-bit number."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from srptw.schema import content_hash

LARGEST_SEED = 2_000_000_000  # CaDiCaL takes any larger one for this, and HiGHS refuses those from 2**31
BLOCK = 10**6  # the seeds of one phase of a tuning; the first block is left to sweeps' 1, 2, 3, ...
PHASES = 100
TEST_PHASE = PHASES - 1
SCHEME = 2


def seed_at(position: int) -> int:
    """Return the seed at a position on the ring of all seeds above the first block."""
    return BLOCK + 1 + (position - BLOCK - 1) % (LARGEST_SEED - BLOCK)


def instance_seeds(digest: str, seeds: Iterable[int]) -> list[int]:
    """Return what a sweep's seeds become on an instance that has seeds of its own."""
    start = int(content_hash(["instance", digest]), 16)
    return [seed_at(start + seed) for seed in seeds]


class TuningSeeds(NamedTuple):
    """The seeds of a tuning's runs. No two phases share one, nor do two test instances.

    Attributes:
        seed: The tuning's own seed.
        scheme: 2, or 1 for a stored tuning that began under that scheme. Its seeds may be of any size, and
            all its test instances share theirs.
    """

    seed: int
    scheme: int

    def training(self, phase: int, pair: int) -> int:
        """Return the seed of a phase's pair with this number."""
        start, within = PHASES * BLOCK * self.seed, (phase + 1) * BLOCK + pair
        if self.scheme == 1:
            return start + within
        if start + PHASES * BLOCK >= LARGEST_SEED:  # small seeds train alike under both schemes
            start = int(content_hash(["tuning", self.seed]), 16)
        return seed_at(start + within)

    def test(self, replication: int, instance: int, instances: int) -> int:
        """Return the seed of a replication on the test instance with this number."""
        return self.training(
            TEST_PHASE, replication if self.scheme == 1 else replication * instances + instance
        )


def seeds_of(identity: Mapping[str, Any]) -> TuningSeeds:
    """Return the seeds of the tuning that is stored with this identity."""
    return TuningSeeds(identity["seed"], identity.get("seed_scheme", 1))
