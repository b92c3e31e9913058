"""The tunings that a sweep's entries ask for, each as a study of its own."""

import logging
from collections import Counter
from collections.abc import Mapping
from typing import Any

from srptw.errors import InputError, located
from studies.definitions.algorithms import AlgorithmSource
from studies.definitions.files import StudyFile, study_text
from studies.definitions.sweep import SweepRecord

log = logging.getLogger("srptw")

SHARED = ("problem", "objective", "budget", "baseline", "limits")
EFFORT = ("runs", "hours")
OF_THE_ENTRY = ("algorithm", "params", *AlgorithmSource.model_fields)


def entry_tunings(file: StudyFile, record: SweepRecord) -> dict[int, StudyFile]:
    """Return the tuning of each entry that has `tune`, by its position.

    One that states no effort gets that of the others. Unless it has a `test`, the sweep is its test.
    """
    tables = {index: entry.tune for index, entry in enumerate(record.algorithms) if entry.tune is not None}
    stated = [effort for table in tables.values() if (effort := {k: table[k] for k in EFFORT if k in table})]
    labels = Counter(record.algorithms[index].family for index in tables)
    tunings = {}
    with located(file.source):
        if record.train and not tables:
            raise InputError("train: goes with an entry that has tune = { runs = 200 }")
        for index, table in tables.items():
            with located(f"algorithms[{index}]"):
                if labels[family := record.algorithms[index].family] > 1:
                    raise InputError(
                        f"another entry that is tuned is named {family!r} too; give each a label"
                    )
                usual = {} if table.keys() & set(EFFORT) or not stated else stated[0]
                content = _content(file.content, file.content["algorithms"][index], {**usual, **table})
            content = {"name": f"{record.name}-{family}"[:190], **content}
            tunings[index] = file._replace(text=study_text(content), content=content, verb="run")
    if any(effort != stated[0] for effort in stated):
        log.warning("The entries are tuned with different efforts, so a better one may only have had more")
    if tables and record.settings:
        log.warning("settings: apply to the comparison, but not to the training instances")
    return tunings


def _content(sweep: Mapping[str, Any], entry: Mapping[str, Any], table: Mapping[str, Any]) -> dict[str, Any]:
    for key in (key for key in ("tuned", "design") if key in entry):
        raise InputError(f"{key}: does not go with tune; give it an entry of its own")
    for key in (key for key in OF_THE_ENTRY if key in table):
        raise InputError(f"tune: {key}: belongs to the entry itself")
    if "train" not in table and "train" not in sweep:
        raise InputError('tune: needs instances to train on; put train = ["..."] at the top of the file')
    if "instances" not in sweep:
        raise InputError(
            "tune: needs other instances to compare on; put instances = [...] at the top of the file"
        )
    tune = {"algorithm": entry["name"], "train": sweep.get("train"), "test": []}
    tune |= {key: entry[key] for key in (*AlgorithmSource.model_fields, "params", "forbid") if key in entry}
    content = {key: sweep[key] for key in SHARED if key in sweep}
    content |= {"budget": entry["budget"]} if "budget" in entry else {}
    if not table.get("test"):  # then no baseline is ever looked at
        content["baseline"] = {"seconds": 0}
        if "best_known" in content.get("problem", ()):
            content["problem"] = {key: v for key, v in content["problem"].items() if key != "best_known"}
    return content | {"tune": tune | dict(table)}
