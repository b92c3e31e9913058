"""The sections on where the runs come from, and on what differed between them."""

import json
import shlex
from collections.abc import Sequence
from datetime import datetime

import pandas as pd

from srptw.parameters import shown
from studies.reporting.parts import Code, Section, Table
from tracking.ledger.ledger import IMPORT, Ledger, Study


def differences(ledger: Ledger, runs: pd.DataFrame) -> Section:
    """Return the section on the parameters, budgets and code in which the configurations differ."""
    rows = {}
    for name, own in runs.groupby("configuration", sort=False):
        first, facts = own.iloc[0], [ledger.facts(int(id)) for id in own["provenance"].unique()]
        budget = {f"budget.{limit}": value for limit, value in json.loads(first["budget"]).items()}
        settings = {
            "algorithm": first["algorithm"],
            "revision": first["revision"][:12],
            "seeds": own["seed"].nunique(),
        }
        params = {f"param.{key}": value for key, value in json.loads(first["params"]).items()}
        rows[name] = {key: shown(value) for key, value in (settings | budget | params).items()}
        rows[name] |= {
            key: ", ".join(sorted({f.get(key, "")[:10] for f in facts}))
            for key in ("code", "git_commit", "study_commit")
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("configuration")
    taken = {"configuration", *table}
    table = table.loc[:, table.nunique(dropna=False) > 1].rename(
        columns=lambda key: key if (short := key.removeprefix("param.")) in taken else short
    )
    if table.empty:
        return Section("What differed", ["Nothing: the same configurations, budgets and code."])
    caption = (
        "Only what differs is shown. `revision` is the algorithm's, and `code` the hash of srptw's source."
    )
    return Section("What differed", [Table("differences", caption, table.reset_index())])


def provenance(ledger: Ledger, studies: Sequence[Study], runs: pd.DataFrame, *, superseded: bool) -> Section:
    """Return the section on what computed the runs, and on how to repeat them."""
    counts = runs["provenance"].value_counts(sort=False)
    table = pd.DataFrame([{"runs": f"{count:,}", **ledger.facts(int(id))} for id, count in counts.items()])
    table = table.T.set_axis([f"set-up {number + 1}" for number in range(len(table))], axis=1)
    section = Section(
        "Provenance",
        [Table("provenance", "What computed the runs.", table.reset_index(names="fact"))],
        folded=True,
    )
    for study in studies:
        date = datetime.fromtimestamp(study.updated).astimezone().strftime("%Y-%m-%d %H:%M %Z")
        if study.kind == IMPORT:
            section.parts += [f"{study.name}, as imported on {date}:", Code(study.definition)]
        else:
            section.parts += [
                f"{study.name}, as run on {date}. To repeat it:",
                Code(study.command),
                Code(study.definition),
            ]
    section.parts += [
        "To write this page again:",
        Code(shlex.join(["srptw", "report", *(s.name for s in studies), *["--superseded"] * superseded])),
    ]
    return section
