"""What the ledger knows to be in MLflow."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from tracking.ledger.ledger import Ledger, Study
from tracking.mirror.entries import Listing

OWN_UI = "http://127.0.0.1:5000"  # where `srptw ui` serves the workspace's own database


class Delivery(NamedTuple):
    """An entry's run in MLflow, the entry's `stamp` once it has arrived whole, and its number of updates."""

    mlflow_run: str
    stamp: str
    revision: int


class DeliveryLog:
    """The ledger's account of what one experiment has been given. `store` is its destination's key."""

    def __init__(self, ledger: Ledger, study: Study, store: str) -> None:
        self._ledger, self._where = ledger, (study.id, store)
        self._id = ledger.value("SELECT destination FROM addresses WHERE study = ? AND uri = ?", *self._where)

    def bind(self, experiment: str) -> None:
        """Note which experiment the URI leads to. Two URIs may lead to one, and one URI to a new one."""
        ledger, key = self._ledger, (self._where[0], experiment)
        with ledger.transaction():
            ledger.rows("INSERT OR IGNORE INTO destinations (study, experiment) VALUES (?, ?)", *key)
            self._id = ledger.value("SELECT id FROM destinations WHERE study = ? AND experiment = ?", *key)
            ledger.rows("INSERT OR REPLACE INTO addresses VALUES (?, ?, ?)", *self._where, self._id)

    @property
    def experiment(self) -> str | None:
        """The id of the experiment that the URI last led to, if it has ever been reached."""
        known = self._ledger.value("SELECT experiment FROM destinations WHERE id = ?", self._id)
        return known.split()[0] if known else None

    def lacking(self) -> int:
        """Count the replications and trials that have never arrived. It is far quicker than `due`."""
        sql = """SELECT (SELECT count(*) FROM study_runs WHERE study = ?1 AND stage != 'train')
            + (SELECT count(DISTINCT configuration) FROM results WHERE study = ?1 AND stage = 'train')
            - (SELECT count(*) FROM deliveries WHERE destination = ?2 AND stamp != ''
                AND entry NOT GLOB 'baseline *' AND entry NOT GLOB 'report *')"""
        return max(0, int(self._ledger.value(sql, self._where[0], self._id)))

    def get(self, key: str) -> Delivery | None:
        """Return the delivery of the entry with this key, or None if it has no run yet."""
        sql = "SELECT mlflow_run, stamp, revision FROM deliveries WHERE destination = ? AND entry = ?"
        return next((Delivery(*row) for row in self._ledger.rows(sql, self._id, key)), None)

    def put(self, deliveries: Iterable[tuple[str, Delivery]]) -> None:
        """Record deliveries by their entries' keys, all or none."""
        rows = [(self._id, key, *delivery) for key, delivery in deliveries]
        self._ledger.each("INSERT OR REPLACE INTO deliveries VALUES (?, ?, ?, ?, ?)", rows)

    def due(self, listings: Iterable[Listing]) -> Iterator[tuple[Listing, Delivery | None]]:
        """Yield the entries that are missing or out of date, each with its earlier delivery."""
        for listing in listings:
            earlier = self.get(listing.key)
            if earlier is None or earlier.stamp != listing.stamp:
                yield listing, earlier


def run_links(ledger: Ledger, study: int, entry: str) -> list[str]:
    """Return where MLflow shows an entry of the study with this id. For a bare database, it is an id."""
    rows = ledger.rows(
        """SELECT uri, experiment, mlflow_run FROM addresses a JOIN destinations ON id = a.destination
        JOIN deliveries d ON d.destination = id WHERE a.study = ? AND entry = ? AND length(stamp)""",
        *(study, entry),
    )
    return [
        f"{uri or OWN_UI}/#/experiments/{experiment.split()[0]}/runs/{run}"
        if not uri or uri.startswith("http")
        else f"run {run} in {uri}"
        for uri, experiment, run in rows
    ]
