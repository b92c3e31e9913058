"""The ledger as pandas frames."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from srptw.formats.text import PathLike
from tracking.ledger.aggregates import ranking
from tracking.ledger.baselines import references, stored
from tracking.ledger.contradictions import SENSE, contradicted
from tracking.ledger.goals import with_formulas
from tracking.ledger.imports import adopted_digests, with_penalties
from tracking.ledger.integrals import with_integrals
from tracking.ledger.ledger import BASELINES, IMPORT, IMPOSSIBLE, Ledger, Study
from tracking.ledger.objective import PRIMAL_INTEGRAL, Objective
from tracking.ledger.records import BUDGET_SHARE, TRAINING, UNSEEDED, Termination
from tracking.ledger.scores import GAP, scored
from tracking.ledger.tunings import stored_findings
from tracking.workspace import Workspace

if TYPE_CHECKING:  # actors import this package, and should not pay for pandas
    import pandas as pd

Condition = tuple[str, Sequence[object]]  # in SQL, with the values for its marks

_FIELDS = {  # each column of `runs_frame` that the ledger gives, with its name there
    "study": "studies.name",
    "configuration": "label",
    **{name: name for name in ("class", "tuning", "untuned", "host")},
    "current": "r.current",
    "is_imported": f"studies.kind = '{IMPORT}'",
    "run_bound": "bound",
    "params": "(SELECT params FROM configurations WHERE key = ran_as)",
    "had": "CASE stage WHEN 'train' THEN (SELECT budget FROM configurations WHERE key = ran_as) END",
    "provenance": "r.provenance",
    "takes_seed": "CASE WHEN takes_seed THEN used_seed ELSE 0 END",
    **{name: name for name in ("instance", "digest", "base", "settings", "key", "family", "algorithm")},
    **{
        name: name
        for name in ("termination", "is_impossible", "is_refuted", "cpu_seconds", "memory_mib", "meter")
    },
    **{name: name for name in ("revision", "budget", "run", "seed", "stage", "error", "note")},
    **{
        name: name
        for name in ("total", "metrics", "evaluations", "seconds", "checked", "run_key", "finished")
    },
}


def exported(frame: "pd.DataFrame", objective: Objective, *further: str) -> "pd.DataFrame":
    """Return the export's columns of a `runs_frame`, with these `further` ones before the run's key."""

    def prefixed(*prefixes: str) -> list[str]:
        return [column for prefix in prefixes for column in frame if column.startswith(prefix)]

    columns = ["study", "instance", "configuration", "algorithm", "seed", "status", *objective.columns]
    columns += [*prefixed("metric."), "evaluations", "seconds", "baseline", "baseline_kind", "gap_pct"]
    columns += prefixed("param.", objective.feature_prefix)
    columns += ["bound", "bound_gap_pct", "run_bound"] * objective.bounded
    columns += ["stage", "error", "note", "termination", "cpu_seconds", "memory_mib", "class"]
    columns += prefixed("derived.")
    names = {"run_key": "run", "integral": f"metric.{PRIMAL_INTEGRAL}"}
    columns += ["integral"] if "integral" in frame and names["integral"] not in frame else []
    return frame[[*columns, *further, "run_key"]].rename(columns=names)


def runs_frame(
    ledger: Ledger, studies: Sequence[Study], *, superseded: bool = False, where: Condition = ("1", ())
) -> "pd.DataFrame":
    """Return the runs of studies of one problem with all that a report needs, against common baselines."""
    import pandas as pd

    objective = studies[0].objective
    sql = f"""SELECT {", ".join(_FIELDS.values())} FROM results r
        JOIN studies ON studies.id = r.study
        JOIN configurations ON key = r.configuration
        JOIN study_configurations c ON (c.study, c.configuration) = (r.study, key)
        WHERE r.study = ? AND r.current >= ? AND {where[0]} ORDER BY r.position, c.position, seed"""
    with ledger.transaction("DEFERRED"):
        rows = [
            tuple(row) for study in studies for row in ledger.rows(sql, study.id, not superseded, *where[1])
        ]
        baselines = references(ledger, *studies, superseded=superseded)
        adopted = adopted_digests(ledger, studies)

    frame = pd.DataFrame(rows, columns=list(_FIELDS))
    del rows
    if adopted:
        frame["digest"] = frame["digest"].map(adopted).fillna(frame["digest"])
    for study in studies if len(studies) > 1 else ():
        _hold_against_proofs(frame, ledger, study)
    metrics = json.loads(f"[{','.join(frame.pop('metrics').fillna('{}'))}]")
    if any(SENSE in each for each in metrics):
        _fail_contradicted(frame, metrics)
    frame = with_formulas(frame.join(_metrics(metrics, objective)), metrics, objective)
    _mark_short(frame, frame.pop("had"), metrics)
    del metrics
    frame = frame.astype(
        dict.fromkeys(("total", "seconds", "cpu_seconds", "memory_mib", "run_bound", "finished"), float)
    )
    frame = frame.astype(dict.fromkeys(("seed", "evaluations"), "Int64"))
    # A configuration takes its seed if any of its runs is known to have used it, or if none can tell.
    frame["takes_seed"] = frame["takes_seed"].astype(float).groupby(frame["key"]).transform("max") != 0
    frame = frame.astype(
        dict.fromkeys(("current", "checked", "is_imported", "is_impossible", "is_refuted"), bool)
    )
    frame = with_penalties(frame, objective) if studies[1:] else frame
    frame["seed"] = frame["seed"].mask(frame["seed"] == UNSEEDED)
    frame["base"] = frame.groupby(["study", "digest"])["base"].transform("first")  # a copy is no new instance
    frame["status"] = (frame["termination"] == Termination.CRASH).map({False: "ok", True: "failed"})
    frame["baseline_kind"] = frame["digest"].map({digest: b.kind for digest, b in baselines.items()})
    frame["baseline_origin"] = frame["digest"].map({digest: b.origin for digest, b in baselines.items()})
    for column, gap, values in (
        ("baseline", "gap_pct", {digest: b.total for digest, b in baselines.items()}),
        ("bound", "bound_gap_pct", {digest: b.bound for digest, b in baselines.items()}),
    ):
        frame[column] = frame["digest"].map(values).astype(float)
        gaps = map(objective.gap_pct, frame["total"].tolist(), frame[column].tolist())
        frame[gap] = pd.Series(gaps, dtype=float)
    spread = [_spread(frame["params"], "param."), _spread(frame["settings"], objective.feature_prefix)]
    frame = pd.concat([frame, *spread], axis=1)
    return with_integrals(ledger, frame, objective) if PRIMAL_INTEGRAL in objective.goal_names else frame


def _hold_against_proofs(runs: "pd.DataFrame", ledger: Ledger, study: Study) -> None:
    """Fail the runs of other studies that beat a value which this one gives as proved."""
    sql = """SELECT digest, coalesce(least, most), best_known FROM study_instances
        WHERE study = ? AND current AND coalesce(least, most) IS NOT NULL"""
    proofs = {digest: (limit, known) for digest, limit, known in ledger.rows(sql, study.id)}
    limits = runs["digest"].map({digest: limit for digest, (limit, _) in proofs.items()}).astype(float)
    if (wrong := study.objective.sign * (runs["total"].astype(float) - limits) < 0).any():
        errors = {
            index: f"{IMPOSSIBLE}: {total} against {proofs[digest][1]} in the study {study.name}"
            for index, total, digest in runs.loc[wrong, ["total", "digest"]].itertuples()
        }
        runs["error"] = [errors.get(index, error) for index, error in runs["error"].items()]
        runs.loc[wrong, ["total", "metrics"]] = None
        runs.loc[wrong, ["termination", "is_impossible"]] = Termination.CRASH.value, 1


def _mark_short(runs: "pd.DataFrame", budgets: "pd.Series", metrics: list[dict[str, Any]]) -> None:
    """Give each training run that had a part of its budget that share, and the limits that it really had."""
    parsed = {text: json.loads(text) for text in budgets.dropna().unique() if '"share"' in text}
    asked = budgets[budgets.isin(parsed)]
    shares = {index: metrics[index].get(BUDGET_SHARE, parsed[text]["share"]) for index, text in asked.items()}
    if short := [index for index, share in shares.items() if share < 1]:
        runs[f"metric.{BUDGET_SHARE}"] = runs.index.map(shares).astype(float).where(runs.index.isin(short))
        runs.loc[short, "budget"] = asked[short]


def _fail_contradicted(runs: "pd.DataFrame", metrics: list[dict[str, Any]]) -> None:
    """Fail the runs whose proof a solution of the same study shows to be wrong."""
    instances = zip(runs["study"], runs["digest"], strict=True)
    if errors := contradicted(zip(runs.index, instances, runs["termination"], metrics, strict=True)):
        runs["error"] = [errors.get(index, error) for index, error in runs["error"].items()]
        runs.loc[list(errors), ["total", "termination", "is_impossible", "is_refuted"]] = (
            None,
            Termination.CRASH.value,
            1,
            0,
        )


def _metrics(parsed: list[dict[str, Any]], objective: Objective) -> "pd.DataFrame":
    """Return a column for each metric: under its own name if every run has it, else as `metric.NAME`."""
    import pandas as pd

    named = [*objective.parts, *objective.counts]
    if named:
        table = pd.DataFrame(parsed, columns=named, dtype=float)
        return table.astype(dict.fromkeys(objective.counts, "Int64"))
    table = pd.DataFrame(parsed, dtype=object)
    floats = [name for name in table if pd.api.types.infer_dtype(table[name]) == "floating"]
    return table.astype(dict.fromkeys(floats, float)).add_prefix("metric.")


def numeric_metrics(runs: "pd.DataFrame") -> "pd.DataFrame":
    """Return the columns of the metrics that hold any number, as floats, and without their texts."""
    columns = runs[[name for name in runs if name.startswith("metric.")]].copy()
    for name in [name for name, kind in columns.dtypes.items() if kind.kind == "O"]:
        columns[name] = columns[name].map(lambda value: None if isinstance(value, str) else value)
    return columns.astype(float).dropna(axis=1, how="all")


def _spread(texts: "pd.Series", prefix: str) -> "pd.DataFrame":
    """Return a column for each key of these JSON objects, few of which are distinct."""
    import pandas as pd

    parsed = {text: json.loads(text) for text in texts.unique()}
    codes, columns = pd.Index(list(parsed)).get_indexer(texts), {}
    for name in dict.fromkeys(name for values in parsed.values() for name in values):
        cells = [values.get(name) for values in parsed.values()]
        flat = [json.dumps(cell) if isinstance(cell, list | dict) else cell for cell in cells]
        columns[prefix + name] = pd.array(flat).take(codes)
    return pd.DataFrame(columns, index=texts.index)


def list_baselines(*, workspace: PathLike | None = None) -> "pd.DataFrame":
    """Return a row for each baseline that the workspace holds with its solution.

    The column `bound_gap_pct` is how far a baseline may still lie above the optimum.

    Args:
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.
    """
    with Ledger(Workspace(workspace), reading=True) as ledger:
        known = ledger.rows("SELECT name, digest FROM baselines JOIN instances USING (digest)")
        bounded = (study.objective for study in ledger.studies() if study.objective.bounded)
        objective = next(bounded, Objective(problem="", name=""))
        return baselines_frame(ledger, [(name, digest) for name, digest in known], objective)


def baselines_frame(
    ledger: Ledger, instances: Sequence[tuple[str, str]], objective: Objective
) -> "pd.DataFrame":
    """Return a row for each of these instances, given by name and digest, that has a stored baseline."""
    import pandas as pd

    rows = [
        {"instance": name, "kind": b.kind, "total": b.total, **b.metrics, "bound": b.bound}
        | {"bound_gap_pct": objective.gap_pct(b.total, b.bound), "origin": b.origin, "seconds": b.seconds}
        | {"instance_hash": digest}
        for name, digest in instances
        if (b := stored(ledger, digest))
    ]
    further = ["bound", "bound_gap_pct", "origin", "seconds", "instance_hash"]
    frame = pd.DataFrame(rows, columns=["instance", "kind", *objective.columns, *further])
    return frame.astype(dict.fromkeys((*objective.parts, "bound", "bound_gap_pct"), float))


def list_studies(*, workspace: PathLike | None = None) -> "pd.DataFrame":
    """Return a row for each study, the oldest first: its progress, its best configuration and its mean gap.

    The gap is missing where it has no meaning, as with a baseline of 0, or is not what the study ranks by.

    Args:
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.
    """
    import pandas as pd

    rows = []
    with Ledger(Workspace(workspace), reading=True) as ledger:
        for study in (study for study in ledger.studies() if study.kind != BASELINES):
            runs = runs_frame(ledger, [study])
            done, failed = len(runs), int((runs["status"] == "failed").sum())
            if study.kind == "tuning":
                done, findings = int(runs["stage"].isin(TRAINING).sum()), stored_findings(ledger, study.name)
                runs = runs[
                    (runs["stage"] == "test") & (runs["configuration"] == (findings and findings.winner))
                ]
            runs, scale = scored(runs, study.objective)
            best, score = next(iter(ranking(runs, study.objective).items()), (None, None))
            is_gap = scale == GAP and study.objective.aggregate == "mean"
            kinds = ", ".join(sorted(runs["baseline_kind"].dropna().unique()))
            date = pd.Timestamp.fromtimestamp(int(study.updated))
            progress = done, study.planned, failed
            rows.append((study.name, study.kind, date, *progress, best, score if is_gap else None, kinds))
    columns = ["study", "kind", "date", "runs", "planned", "failed", "best", "gap_pct", "baseline_kind"]
    return pd.DataFrame(rows, columns=columns).astype({"gap_pct": float})
