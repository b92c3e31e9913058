"""What a workspace's stored runs mean for algorithms and instances as they are today."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace

from srptw.algorithm import Algorithm
from studies.definitions.stored import Stored
from tracking.ledger import lookups
from tracking.ledger.ledger import Ledger
from tracking.ledger.records import StudyInstance
from tracking.ledger.revisions import other_readings, stored_revision
from tracking.ledger.versions import plain_keys, settle_plain_keys
from tracking.workspace import Workspace

log = logging.getLogger("srptw")

NOT_WATCHED = "were not watched when the stored runs were computed. Those are reused, until any further edit"


@dataclass(frozen=True)
class StoredIn(Stored):
    """What a workspace has stored. Unless it is to `remember` what it finds, it only reads."""

    workspace: Workspace
    remember: bool = True

    def algorithm(self, algorithm: Algorithm) -> Algorithm:
        """Return the algorithm under the revision of its stored runs, and warn if they may be stale."""
        if not (algorithm.essence and self.workspace.ledger.exists()):
            return algorithm
        with Ledger(self.workspace, reading=not self.remember) as ledger:
            if revision := stored_revision(ledger, algorithm):
                algorithm = replace(algorithm, revision=revision)
            elif plain := algorithm.plain_revision:
                standing, first_met = self._plain_runs(ledger, {plain: algorithm.revision})
                algorithm = replace(algorithm, revision=plain) if standing else algorithm
                if first_met:
                    what = "files inside its arguments, and modules from Python's path,"
                    log.warning(f"{algorithm.name}: {what} {NOT_WATCHED}")
            _compare_libraries(ledger, algorithm)
            return replace(algorithm, readings=other_readings(ledger, algorithm))

    def instances(self, instances: list[StudyInstance]) -> list[StudyInstance]:
        """Return the instances under the digests of their stored runs, and warn if those may be stale."""
        digests = {each.plain.digest: each.instance.digest for each in instances if each.plain}
        if not digests or not self.workspace.ledger.exists():
            return instances
        with Ledger(self.workspace, reading=not self.remember) as ledger:
            standing, first_met = self._plain_runs(ledger, digests)
        if first_met:
            log.warning(f"instances: the files that their tables name {NOT_WATCHED}")
        return [
            replace(each, instance=each.plain) if each.plain and each.plain.digest in standing else each
            for each in instances
        ]

    def _plain_runs(self, ledger: Ledger, keys: Mapping[str, str]) -> tuple[set[str], bool]:
        """Return the plain keys whose runs stand for today's keys, and whether any is met for the first time.

        A plain key is from an earlier ledger version, and leaves out some files.
        """
        known = plain_keys(ledger)
        first_met = {plain: key for plain, key in keys.items() if known.get(plain, "") is None}
        if first_met and self.remember:
            settle_plain_keys(ledger, first_met)
        standing = {plain for plain, key in keys.items() if known.get(plain, "") in (None, key)}
        return standing, any(key != plain for plain, key in first_met.items())


def _compare_libraries(ledger: Ledger, algorithm: Algorithm) -> None:
    set_ups = lookups.set_ups(ledger, algorithm.name, algorithm.revision) if algorithm.libraries else []
    for library, now in algorithm.libraries.items():
        if then := sorted({facts.get(f"version.{library}", now) for facts in set_ups} - {now}):
            log.warning(
                f"{algorithm.name}: stored runs were computed with {library} {' and '.join(then)}, and it is "
                f"{now} now. Libraries are not watched, so they are reused; "
                "edit its file to compute them again"
            )
