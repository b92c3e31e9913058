"""How far a study has come. Asking is quick for any number of runs, and holds none of them up."""

from collections.abc import Sequence
from dataclasses import replace

from studies.execution.pulse import Status, counted_status, read_pulses
from tracking.ledger.ledger import BASELINES, Ledger
from tracking.mirror.destination import Destination
from tracking.workspace import Workspace


def statuses(workspace: Workspace, names: Sequence[str], tracking_uri: str | None) -> list[Status]:
    """Return the status of these studies, or of all. On a shared disk, "all" are the running ones, if any."""
    pulses = read_pulses(workspace)
    if (
        workspace.sharing and pulses and pulses.keys() >= set(names)
    ):  # opening the ledger would mean copying it
        return [pulses[name].status for name in names or pulses]
    with Ledger(workspace, reading=True) as ledger:
        found = []
        for study in [*map(ledger.study, names)] or [s for s in ledger.studies() if s.kind != BASELINES]:
            pulse = pulses.get(study.name)
            store = pulse.store if pulse and not tracking_uri else Destination(workspace, tracking_uri).key
            status = counted_status(ledger, study, store)
            if pulse:
                live = pulse.status
                status = replace(
                    status, state=live.state, host=live.host, rate=live.rate, seconds_left=live.seconds_left
                )
            found.append(status)
        return found
