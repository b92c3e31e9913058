"""What MLflow's web interface shows first of a study: its file as the description, and a view of its runs."""

import json
import re
from collections.abc import Mapping

from srptw.printable import printable
from srptw.schema import content_hash
from tracking.ledger.ledger import Ledger, Study
from tracking.mirror.changes import mlflow_key
from tracking.mirror.entries import metric_key, settings_of
from tracking.redaction import secrets_in, without_credentials

VIEW = "srptw"
VIEW_TAG, DESCRIPTION_TAG = f"mlflow.sharedViewState.{VIEW}", "mlflow.note.content"
DESCRIBED_TAG = "srptw.described"  # the hash of our description, by which one of the user's own is told
LONGEST_DESCRIPTION = 4500  # characters; older servers take 5,000 in a tag
MOST_COLUMNS = 12  # of parameters, and of further metrics


def front_page(ledger: Ledger, study: Study, held: Mapping[str, str]) -> dict[str, str]:
    """Return the tags that an experiment lacks, if it has these. A description of the user's own stays."""
    wanted = {VIEW_TAG: json.dumps(_view(ledger, study), separators=(",", ":"))}
    is_ours = content_hash(held.get(DESCRIPTION_TAG)) in (content_hash(None), held.get(DESCRIBED_TAG))
    if study.definition and is_ours:
        text = _description(study)
        wanted |= {DESCRIPTION_TAG: text, DESCRIBED_TAG: content_hash(text)}
    return {key: value for key, value in wanted.items() if held.get(key) != value}


def view_link(server: str, experiment: str) -> str:
    """Return the address at which a server shows that view."""
    return f"{server}/#/experiments/{experiment}/runs?viewStateShareKey={VIEW}&workflowType=machine_learning"


def _description(study: Study) -> str:
    """Return the study's file as a block of code, in which Markdown and HTML mean nothing."""
    secrets = sorted(set(secrets_in(study.content)))
    text = printable(without_credentials(study.definition, secrets)).strip()
    if len(text) > LONGEST_DESCRIPTION:
        text = f"{text[:LONGEST_DESCRIPTION]}\n# ... `srptw show` has the rest"
    text = re.sub("```+", lambda ticks: " ".join(ticks[0]), text)
    return f"```toml\n{text}\n```"


def _view(ledger: Ledger, study: Study) -> dict[str, object]:
    objective, is_tuning = study.objective, study.kind == "tuning"
    sql = "SELECT metrics FROM results WHERE study = ? AND total IS NOT NULL ORDER BY serial LIMIT 1"
    first = list(json.loads(ledger.value(sql, study.id) or "{}").items())[:MOST_COLUMNS]
    further = [name for name, value in first if not isinstance(value, str)]
    metrics = ["total", "gap_pct", *map(metric_key, objective.parts or further)]
    tags = ["stage", "state"] * is_tuning
    tags += [mlflow_key(f"metric.{name}") for name, value in first if isinstance(value, str)]
    if ledger.value("SELECT 1 FROM study_runs WHERE study = ? AND NOT current LIMIT 1", study.id):
        tags.append("superseded")
    columns = [
        "attributes.`Dataset`",
        *(f"metrics.`{mlflow_key(name)}`" for name in metrics),
        *(f"params.`{mlflow_key(name)}`" for name in [*_varied(ledger, study)[:MOST_COLUMNS], "seed"]),
        *(f"tags.`{name}`" for name in tags),
    ]
    # A tuning's trials have met different instances, so their means cannot be ranked.
    search = {
        "searchFilter": "tags.kind = 'replication'",
        "orderByKey": "metrics.`gap_pct`",
        "orderByAsc": True,
    }
    widths = dict.fromkeys(columns, 115) | {columns[0]: 160}
    layout = {"selectedColumns": columns, "columnOrder": columns, "columnWidths": widths}
    return layout | (search if study.kind == "sweep" else {})


def _varied(ledger: Ledger, study: Study) -> list[str]:
    """Return the settings that have several values. One that only some configurations have is not such."""
    sql = """SELECT algorithm, params, budget FROM study_configurations
        JOIN configurations ON key = configuration WHERE study = ? ORDER BY position LIMIT 10000"""
    values: dict[str, set[str]] = {"algorithm": set()}
    for row in ledger.rows(sql, study.id):
        for name, value in settings_of(row).items():
            values.setdefault(name, set()).add(value)
    return [name for name, taken in values.items() if len(taken) > 1]
