"""Questions about runs and their traces, within one study or across all."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from srptw.errors import InputError, unknown
from srptw.formats.text import PathLike
from tracking.ledger.database import quoted
from tracking.ledger.frames import Condition, exported, runs_frame
from tracking.ledger.integrals import with_integrals
from tracking.ledger.ledger import BASELINES, Ledger, Study
from tracking.ledger.objective import Objective
from tracking.ledger.records import unpack_trace
from tracking.ledger.runs import run_details
from tracking.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd

Names = str | Sequence[str]
When = str | date
ACROSS = ("current", "revision", "date", "instance_hash")  # the further columns of runs from all studies


class Filters(TypedDict, total=False):
    """The keywords that narrow runs down. `list_runs` explains them."""

    instance: Names
    algorithm: Names
    params: Mapping[str, Any]
    since: When
    until: When


@dataclass(frozen=True)
class Selection:
    """Which runs are wanted."""

    instance: Names = ()
    algorithm: Names = ()
    params: Mapping[str, Any] = field(default_factory=dict)
    since: When | None = None
    until: When | None = None

    def condition(self, ledger: Ledger, studies: Sequence[Study]) -> Condition:
        """Return it in SQL. A name that these studies lack is an error, lest a slip pass for no runs."""
        among, parts, values = (
            f"study IN ({', '.join(str(study.id) for study in studies)})",
            ["1"],
            list[object](),
        )
        if self.instance:
            listed = ledger.rows(f"SELECT name, base, digest FROM study_instances WHERE {among}")
            digests = _chosen(
                "instance", self.instance, [(name, d) for *names, d in listed for name in names]
            )
            parts.append(f"r.digest IN ({quoted(digests)})")
        if self.algorithm or self.params:
            parts.append(f"key IN ({quoted(self._configurations(ledger, among))})")
        for option, when, sign, edge in (
            ("since", self.since, ">=", time.min),
            ("until", self.until, "<=", time.max),
        ):
            if when is not None:
                parts.append(f"finished {sign} ?")
                values.append(_moment(option, when, edge))
        return " AND ".join(parts), values

    def _configurations(self, ledger: Ledger, among: str) -> set[str]:
        sql = """SELECT key, algorithm, family, params FROM study_configurations
            JOIN configurations ON key = configuration"""
        rows = ledger.rows(f"{sql} WHERE {among}")
        params = {row["key"]: json.loads(row["params"]) for row in rows}
        if self.algorithm:
            keys = _chosen(
                "algorithm", self.algorithm, [(name, key) for key, *names, _ in rows for name in names]
            )
            params = {key: params[key] for key in keys}
        known = sorted({name for values in params.values() for name in values})
        if faults := [unknown("parameter", name, known) for name in self.params if name not in known]:
            raise InputError(*faults)
        return {
            key
            for key, values in params.items()
            if all(name in values and _holds(wanted, values[name]) for name, wanted in self.params.items())
        }


def _chosen(what: str, patterns: Names, named: Sequence[tuple[str, str]]) -> set[str]:
    """Return the hashes of the things that have one of these names, or else match it as a pattern."""
    chosen = set()
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        found = {hash for name, hash in named if pattern in (name, hash)}
        if not (found := found or {hash for name, hash in named if fnmatchcase(name, pattern)}):
            raise InputError(unknown(what, pattern, dict.fromkeys(name for name, _ in named)))
        chosen |= found
    return chosen


def _holds(wanted: Any, value: object) -> bool:
    if callable(wanted):
        return bool(wanted(value))
    return value in wanted if isinstance(wanted, list | tuple | set | range) else bool(value == wanted)


def _moment(option: str, when: When, edge: time) -> float:
    """Return seconds since 1970. A bare date stands for this `edge` of its day, by this machine's clock."""
    if isinstance(when, str):
        try:
            when = (
                date.fromisoformat(when) if len(when) <= len("2026-01-31") else datetime.fromisoformat(when)
            )
        except ValueError:
            raise InputError(
                f"{option}: should be like 2026-01-31 or '2026-01-31 14:00', but is {when!r}"
            ) from None
    return (when if isinstance(when, datetime) else datetime.combine(when, edge)).timestamp()


def selected(
    ledger: Ledger, names: Sequence[str], selection: Selection, *, superseded: bool
) -> Iterator[tuple[Objective, "pd.DataFrame"]]:
    """Yield the `runs_frame` of each problem among these studies, or among all, with a `date`."""
    import pandas as pd

    studies = [*map(ledger.study, names)] or [study for study in ledger.studies() if study.kind != BASELINES]
    where, problems = selection.condition(ledger, studies), dict[object, list[Study]]()
    for study in studies:
        objective = study.objective
        problems.setdefault((objective.problem, objective.name, objective.goal, objective.timed), []).append(
            study
        )
    for alike in problems.values():
        frame = runs_frame(ledger, alike, superseded=superseded, where=where)
        if len(studies) > 1:  # a run that several have appears once, under the first that still asks for it
            frame = (
                frame.sort_values("current", ascending=False, kind="stable")
                .drop_duplicates("run")
                .sort_index()
            )
        seconds = frame["finished"].astype(float).floordiv(1)
        dates = seconds.map({each: datetime.fromtimestamp(each) for each in seconds.dropna().unique()})
        yield alike[0].objective, frame.assign(date=pd.to_datetime(dates), instance_hash=frame["digest"])


def list_runs(
    name: str | None = None,
    *,
    workspace: PathLike | None = None,
    superseded: bool | None = None,
    **filters: Unpack[Filters],
) -> "pd.DataFrame":
    """Return a row for each run of a study, with the columns that `srptw export` writes, or of all studies.

    Across studies each run appears once, with its `date`, and its gap is to the best baseline of any of them.

    Args:
        name: The study's name. By default, all.
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.
        superseded: Whether to add the runs that only earlier versions of a study asked for. By default they
            are added across studies, and left out of one.
        **filters: `instance` and `algorithm` take a name, a pattern such as `paper:small/*`, or a list of
            those. `params` maps a parameter to a value, a list of values, or a function that tells whether a
            value is wanted. `since` and `until` take a date or a time, as an object or in ISO's format.

    Raises:
        InputError: The workspace has no such study, instance, algorithm or parameter.
    """
    import pandas as pd

    superseded = name is None if superseded is None else superseded
    further = ACROSS if name is None else ("current", "revision") * superseded
    with Ledger(Workspace(workspace), reading=True) as ledger:
        found = selected(ledger, [] if name is None else [name], Selection(**filters), superseded=superseded)
        frames = [
            exported(with_integrals(ledger, frame, objective), objective, *further)
            for objective, frame in found
        ]
    if len(frames) == 1:
        return frames[0].reset_index(drop=True)
    whole = pd.concat(
        [frame for frame in frames if len(frame)] or frames or [pd.DataFrame(columns=["run"])],
        ignore_index=True,
    )
    return whole[[*whole.columns.drop("run"), "run"]]


def list_traces(
    name: str | None = None,
    *,
    workspace: PathLike | None = None,
    superseded: bool | None = None,
    **filters: Unpack[Filters],
) -> "pd.DataFrame":
    """Return a row for each point at which a run improved: its `evaluations`, `seconds` and best `total`.

    It takes the arguments of `list_runs`, and the column `run` joins the two.
    """
    import pandas as pd

    superseded, labels = (
        name is None if superseded is None else superseded,
        ["study", "instance", "configuration", "seed"],
    )
    with Ledger(Workspace(workspace), reading=True) as ledger:
        rows = [
            (*about, *point, key)
            for _, frame in selected(
                ledger, [] if name is None else [name], Selection(**filters), superseded=superseded
            )
            for *about, id, key in frame[[*labels, "run", "run_key"]].itertuples(index=False)
            for point in unpack_trace(run_details(ledger, id)["trace"])
        ]
    kinds = {"seed": "Int64", "evaluations": int, "seconds": float, "total": float}
    return pd.DataFrame(rows, columns=[*labels, "evaluations", "seconds", "total", "run"]).astype(kinds)
