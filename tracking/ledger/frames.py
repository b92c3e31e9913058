"""The ledger as pandas frames."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING

from srptw.formats.text import PathLike
from tracking.ledger.baselines import gap_pct, references, stored
from tracking.ledger.ledger import BASELINES, Ledger, Study
from tracking.ledger.records import COST_COLUMNS, UNSEEDED
from tracking.workspace import Workspace

if TYPE_CHECKING:  # actors import this package, and should not pay for pandas
    import pandas as pd

COLUMNS = (
    *("study", "instance", "configuration", "algorithm", "seed", "status", *COST_COLUMNS),
    *("evaluations", "seconds", "baseline", "baseline_kind", "gap_pct"),
)
FURTHER_COLUMNS = ("bound", "bound_gap_pct", "run_bound", "stage", "error", "note")


def list_runs(name: str, *, workspace: PathLike | None = None, superseded: bool = False) -> "pd.DataFrame":
    """A row for each run of a study, as `srptw export` writes it.

    With `superseded`, also the runs that earlier versions of the study's file asked for.
    """
    with Ledger(Workspace(workspace), reading=True) as ledger:
        frame = runs_frame(ledger, [ledger.study(name)], superseded=superseded)
    varied = [column for prefix in ("param.", "setting.") for column in frame if column.startswith(prefix)]
    return frame[[*COLUMNS, *varied, *FURTHER_COLUMNS, *(["current", "revision"] if superseded else [])]]


def runs_frame(ledger: Ledger, studies: Sequence[Study], *, superseded: bool = False) -> "pd.DataFrame":
    """The studies' runs with all that a report needs, against baselines that they share."""
    import pandas as pd

    fields = {
        "study": "studies.name",
        "instance": "instance",
        "configuration": "label",
        "key": "key",
        "digest": "runs.digest",
        "run": "run",
        "current": "members.current",
        "run_bound": "runs.bound",
        "provenance": "runs.provenance",
        **{
            name: name for name in ("algorithm", "revision", "family", "base", "settings", "params", "budget")
        },
        **{
            name: name for name in ("seed", "stage", "error", "note", *COST_COLUMNS, "evaluations", "seconds")
        },
    }
    sql = f"""SELECT {", ".join(fields.values())} FROM members
        JOIN studies ON studies.id = members.study
        JOIN runs ON runs.id = run
        JOIN configurations ON key = runs.configuration
        JOIN study_configurations c ON (c.study, c.configuration) = (members.study, key)
        JOIN study_instances i ON (i.study, i.name, i.digest) = (members.study, instance, runs.digest)
        WHERE members.study = ? AND members.current >= ? ORDER BY i.position, c.position, seed"""
    with ledger.transaction("DEFERRED"):
        rows = [tuple(row) for study in studies for row in ledger.rows(sql, study.id, not superseded)]
        baselines = references(ledger, *studies, superseded=superseded)

    frame = pd.DataFrame(rows, columns=list(fields))
    frame = frame.astype(dict.fromkeys((*COST_COLUMNS, "seconds", "run_bound"), float))
    frame = frame.astype({"seed": "Int64", "shared": "Int64", "evaluations": "Int64", "current": bool})
    frame["seed"] = frame["seed"].mask(frame["seed"] == UNSEEDED)
    frame["base"] = frame.groupby(["study", "digest"])["base"].transform("first")  # a copy is no new instance
    frame["status"] = frame["error"].isna().map({True: "ok", False: "failed"})
    frame["baseline_kind"] = frame["digest"].map({digest: b.kind for digest, b in baselines.items()})
    for column, gap, values in (
        ("baseline", "gap_pct", {digest: b.cost.total for digest, b in baselines.items()}),
        ("bound", "bound_gap_pct", {digest: b.bound for digest, b in baselines.items()}),
    ):
        frame[column] = frame["digest"].map(values).astype(float)
        frame[gap] = pd.Series(map(gap_pct, frame["total"].tolist(), frame[column].tolist()), dtype=float)
    for column, prefix in (("params", "param."), ("settings", "setting.")):
        parsed = {text: json.loads(text) for text in frame[column].unique()}
        for name in dict.fromkeys(name for values in parsed.values() for name in values):
            taken = {text: values.get(name) for text, values in parsed.items()}
            codes = pd.Index(list(taken)).get_indexer(frame[column])
            frame[prefix + name] = pd.array(list(taken.values())).take(codes)
    return frame


def list_baselines(*, workspace: PathLike | None = None) -> "pd.DataFrame":
    """A row for each stored baseline. `bound_gap_pct` is how far it may still lie above the optimum."""
    with Ledger(Workspace(workspace), reading=True) as ledger:
        known = ledger.rows("SELECT name, digest FROM baselines JOIN instances USING (digest)")
        return baselines_frame(ledger, [(name, digest) for name, digest in known])


def baselines_frame(ledger: Ledger, instances: Sequence[tuple[str, str]]) -> "pd.DataFrame":
    import pandas as pd

    rows = [
        {"instance": name, "kind": b.kind, **b.cost.as_dict(), "bound": b.bound}
        | {"bound_gap_pct": gap_pct(b.cost.total, b.bound), "origin": b.origin, "seconds": b.seconds}
        | {"instance_hash": digest}
        for name, digest in instances
        if (b := stored(ledger, digest))
    ]
    further = ["bound", "bound_gap_pct", "origin", "seconds", "instance_hash"]
    frame = pd.DataFrame(rows, columns=["instance", "kind", *COST_COLUMNS, *further])
    return frame.astype({"bound": float, "bound_gap_pct": float})


def instance_gaps(runs: "pd.DataFrame") -> "pd.DataFrame":
    """Mean gaps that can be compared, with a row for each instance and a column for each configuration.

    A configuration with a failed run is left out, as a mean over the rest would flatter it. So is an instance
    that not all have run on, or whose baseline is 0.
    """
    failed = runs.loc[runs["status"] == "failed", "configuration"]
    kept = runs[~runs["configuration"].isin(failed) & (runs["baseline"] > 0)]
    gaps = kept.pivot_table("gap_pct", "instance", "configuration", sort=False).dropna()
    return gaps if len(gaps) else gaps.iloc[:, :0]


def unit_gaps(gaps: "pd.DataFrame", runs: "pd.DataFrame") -> "pd.DataFrame":
    """The runs' `instance_gaps`, with an instance's variants and copies as one: they are not independent."""
    bases = runs.drop_duplicates("instance").set_index("instance")["base"]
    return gaps.groupby(bases, sort=False).mean()


def baseline_kinds(runs: "pd.DataFrame") -> str:
    """Such as "12 optimal, 3 best-known"."""
    kinds = runs.drop_duplicates("instance")["baseline_kind"].value_counts()
    return ", ".join(f"{count} {kind}" for kind, count in kinds.items()) or "none"


def mean_gaps(runs: "pd.DataFrame") -> "pd.Series":
    """Each comparable configuration's mean gap over the instances, the best first."""
    return unit_gaps(instance_gaps(runs), runs).mean().astype(float).sort_values(kind="stable")


def list_studies(*, workspace: PathLike | None = None) -> "pd.DataFrame":
    """A row for each study, oldest first: its progress, its best configuration, and that one's mean gap."""
    import pandas as pd

    rows = []
    with Ledger(Workspace(workspace), reading=True) as ledger:
        for study in (study for study in ledger.studies() if study.kind != BASELINES):
            runs = runs_frame(ledger, [study])
            done, failed = len(runs), int((runs["status"] == "failed").sum())
            if study.kind == "tuning":
                done = int((runs["stage"] != "test").sum())
                runs = runs[(runs["stage"] == "test") & (runs["configuration"] == study.notes.get("winner"))]
            best = next(iter(mean_gaps(runs).items()), (None, None))
            kinds = ", ".join(sorted(runs["baseline_kind"].dropna().unique()))
            date = pd.Timestamp.fromtimestamp(int(study.updated))
            rows.append((study.name, study.kind, date, done, study.planned, failed, *best, kinds))
    columns = ["study", "kind", "date", "runs", "planned", "failed", "best", "gap_pct", "baseline_kind"]
    return pd.DataFrame(rows, columns=columns).astype({"gap_pct": float})
