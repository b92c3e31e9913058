"""The parts of a report on a sweep's tuned entries, and on a tuning's winners for parts of the instances."""

import json
from collections.abc import Iterator
from typing import Any

import pandas as pd

from srptw.parameters import shown
from studies.analysis.classes import class_comparisons
from studies.analysis.comparison import Comparison
from studies.analysis.gains import gains_text, tuning_gains
from studies.analysis.portfolios import Parts, differing, parts_table, parts_text, portfolio_verdicts
from studies.reporting.classes import class_table
from studies.reporting.parts import Section, Table
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import BY_CLASS, BY_RULE, Findings, StoredTuning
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
        test = f"95% intervals and {test}" if comparison.average == "mean" else test
        caption = (
            f"What tuning has gained on {comparison.units}: differences of the {comparison.average} "
            f"{scale.name}, with {test}. A negative one is a gain. These few tests were planned, so they "
            "need less correction than those of all pairs, and may show more."
        )
        names = {"difference": "difference % points", "low": "low %", "high": "high %"} if scale.unit else {}
        table = gains.drop(columns="is_better").rename(columns=names | {"p_holm": "p Holm"})
        section.parts.append(Table("tuning-gains", caption, table.dropna(axis=1, how="all")))
    runs, rows = comparison.runs, list[dict[str, str]]()
    for name, tuning in tunings_of(ledger, runs).items():
        assert tuning.findings is not None
        label, own = tuned_label(runs, name), runs[runs["tuning"] == name]
        kind, parts = _portfolio_in(own, tuning.findings)
        if kind == BY_RULE:
            section.parts.append(f"The rule for {label} is: {parts_text(kind, parts)}.")
        elif tuning.findings.portfolios and not any(
            differing(p["parts"]) for p in tuning.findings.portfolios.values()
        ):
            section.parts.append(f"For {label}, no class was found that calls for values of its own.")
        columns = {"default": tuning.identity["params"]}
        columns |= (
            {"tuned": best}
            if (best := tuning.findings.best) in map(json.loads, own["params"].unique())
            else {}
        )
        columns |= {f"{'for' if kind == BY_CLASS else 'if'} {part}": params for part, params in parts.items()}
        rows += [
            {"algorithm": label, "parameter": parameter, "range": _range(span)}
            | {heading: shown(params.get(parameter, "")) for heading, params in columns.items()}
            for parameter, span in tuning.identity["space"].items()
            if len(columns) > 1
        ]
    if rows:
        caption = "The tuned parameters, with their ranges, their defaults and the values that were found."
        section.parts.append(Table("tuned-parameters", caption, pd.DataFrame(rows).fillna("")))
    yield from [section] if section.parts else []


def tuned_label(runs: pd.DataFrame, tuning: str) -> str:
    """Return what the tables call a tuning's default, or else its winner."""
    own = runs[runs["tuning"] == tuning]
    return str([*runs.loc[runs["key"].isin(own["untuned"]), "configuration"], *own["configuration"]][0])


def _portfolio_in(runs: pd.DataFrame, findings: Findings) -> tuple[str | None, Parts]:
    """Return the kind and the parts of the portfolio that some of these runs have had, if any has."""
    varying = runs[runs.groupby("key")["params"].transform("nunique") > 1].drop_duplicates(
        ["class", "params"]
    )
    used = list(zip(varying["class"], map(json.loads, varying["params"]), strict=True))
    for kind, portfolio in findings.portfolios.items() if used else ():
        parts = portfolio["parts"]
        is_sorted = kind == BY_CLASS and varying["class"].notna().all()
        if all(params == parts.get(name) if is_sorted else params in parts.values() for name, params in used):
            return kind, parts
    return None, {}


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
