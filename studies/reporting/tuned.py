"""The parts of a report on a sweep's tuned entries, and on a tuning's winners for parts of the instances."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from srptw.parameters import shown
from studies.analysis.classes import class_comparisons
from studies.analysis.comparison import Comparison
from studies.analysis.gains import gains_text, tuning_gains
from studies.analysis.portfolios import differing, parts_table, parts_text, portfolio_verdicts
from studies.reporting.classes import class_table
from studies.reporting.parts import Section, Table
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import BY_CLASS, Findings, StoredTuning
from tracking.ledger.tunings import stored_tuning


def tunings_of(ledger: Ledger, runs: pd.DataFrame) -> dict[str, StoredTuning]:
    """Return the tunings whose winners have these runs, by name, as far as the workspace still holds them."""
    stored = {name: stored_tuning(ledger, name) for name in runs["tuning"].dropna().unique()}
    return {name: tuning for name, tuning in stored.items() if tuning and tuning.findings}


def tuned_section(ledger: Ledger, comparison: Comparison) -> Iterator[Section]:
    """Yield the section on what a sweep's tunings have found and gained, if it has any."""
    section, gains, scale = Section("Tuning"), tuning_gains(comparison), comparison.scale
    section.parts += filter(None, [gains_text(comparison, gains)])
    if len(gains):
        test = "a permutation test of the mean" if comparison.average == "mean" else "Wilcoxon's test"
        caption = (
            f"What tuning has gained on {comparison.units}: differences of the {comparison.average} "
            f"{scale.name}, with 95% intervals and {test}. A negative one is a gain."
        )
        names = {"difference": "difference % points", "low": "low %", "high": "high %"} if scale.unit else {}
        table = gains.drop(columns="is_better").rename(columns=names | {"p_holm": "p Holm"})
        section.parts.append(Table("tuning-gains", caption, table))
    tunings = tunings_of(ledger, comparison.runs)
    if rows := [row for name, each in tunings.items() for row in _values(comparison.runs, name, each)]:
        caption = "The tuned parameters, with their ranges, their defaults and the values that were found."
        section.parts.append(Table("tuned-parameters", caption, pd.DataFrame(rows).fillna("")))
    yield from [section] if section.parts else []


def _values(runs: pd.DataFrame, name: str, tuning: StoredTuning) -> Iterator[dict[str, str]]:
    """Yield a row for each tuned parameter, with those of the tuning's values that the runs have had."""
    findings = tuning.findings
    assert findings is not None
    own = runs[runs["tuning"] == name]
    used, columns = [json.loads(text) for text in own["params"].unique()], dict[str, Mapping[str, Any]]()
    columns |= {"tuned": findings.best} if findings.best in used else {}
    for kind, portfolio in findings.portfolios.items():
        if differing(parts := portfolio["parts"]) and all(
            params in [*parts.values(), findings.best] for params in used
        ):
            columns |= {
                f"{'for' if kind == BY_CLASS else 'if'} {part}": p
                for part, p in parts.items()
                if len(used) > 1
            }
            break
    default = runs.loc[runs["key"].isin(own["untuned"]), "configuration"]
    label = next(iter(default), own["configuration"].iloc[0])
    for parameter, span in tuning.identity["space"].items() if columns else ():
        values = {"default": tuning.identity["params"], **columns}
        cells = {heading: shown(params.get(parameter, "")) for heading, params in values.items()}
        yield {"algorithm": label, "parameter": parameter, "range": _range(span), **cells}


def _range(span: Any) -> str:
    if isinstance(span, dict) and "low" in span:
        return f"{shown(span['low'])} to {shown(span['high'])}"
    return ", ".join(
        map(shown, span.get("choices") or span.get("ordered") or () if isinstance(span, dict) else span)
    )


def portfolio_section(study: Study, runs: pd.DataFrame, findings: Findings) -> Iterator[Section]:
    """Yield the section on a tuning's winner for each class and on its rule, if it has sought those."""
    if not findings.portfolios:
        return
    section = Section("A winner for each class")
    for kind, verdict in portfolio_verdicts(runs, findings, study.objective).items():
        if differing(parts := findings.portfolios[kind]["parts"]):
            caption = f'The values that differ. A sweep takes them with tuned = "{study.name}/{kind}".'
            section.parts += [f"The rule is: {parts_text(kind, parts)}."] * (kind != BY_CLASS)
            section.parts.append(
                Table(
                    f"winners-by-{kind}", caption, parts_table(parts, "class" if kind == BY_CLASS else "if")
                )
            )
        section.parts.append(verdict["text"])
    labels = ["default", findings.winner, *(each["label"] for each in findings.portfolios.values())]
    if len(tested := runs[runs["current"] & (runs["stage"] == "test") & runs["configuration"].isin(labels)]):
        comparison = Comparison(tested, study.objective, ranks_all=True)
        if (classes := class_comparisons(comparison)) and comparison.order:
            table = class_table(
                comparison, classes, [name for name in dict.fromkeys(labels) if name in comparison.order]
            )
            table.name = "portfolios"
            section.parts.append(table)
    yield section
