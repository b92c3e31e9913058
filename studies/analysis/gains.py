"""What tuning has gained in a sweep that has each winner beside its default."""

from collections.abc import Iterator

import pandas as pd

from studies.analysis.comparison import Comparison
from studies.analysis.statistics import FEWEST_UNITS, LEVEL, holm, p_text

COLUMNS = ["tuned", "against", "difference", "low", "high", "p", "p_holm", "is_better"]


def tuning_gains(comparison: Comparison) -> pd.DataFrame:
    """Test each winner against its default, and each portfolio against its one winner for all.

    The test is that of a tuning's verdict, with Holm's correction for their number.
    """
    pairs = [pair for pair in _pairs(comparison) if len({*pair} & {*comparison.order}) == 2]
    leads = [comparison.lead(*pair) for pair in pairs]
    adjusted = holm([p for _, p, _ in leads])
    rows = [
        (*pair, *test.difference, p, p_holm, is_better)
        for pair, (test, p, is_better), p_holm in zip(pairs, leads, adjusted, strict=True)
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def _pairs(comparison: Comparison) -> Iterator[tuple[str, str]]:
    listed = comparison.runs.drop_duplicates("configuration")
    labels = listed.set_index(["study", "key"])["configuration"]
    for (study, default), own in listed.groupby(["study", "untuned"], sort=False):
        names = [labels.get((study, default)), *own["configuration"]]
        yield from zip(names[1:], names, strict=False)


def gains_text(comparison: Comparison, gains: pd.DataFrame) -> str:
    """Return the sentences on those tests, and on each default that has won its own tuning."""
    scale, listed, sentences = comparison.scale, comparison.runs.drop_duplicates("configuration"), []
    for name in listed.loc[listed["key"] == listed["untuned"], "configuration"]:
        sentences.append(f"The tuning of {name} found nothing better than its default.")
    for row in gains.itertuples():
        if pd.isna(row.p) or len(comparison.scores) < FEWEST_UNITS:
            standing = "cannot be told from"
        elif row.p_holm < LEVEL and (row.is_better or row.difference > 0):
            standing = "beats" if row.is_better else "does worse than"
        else:
            standing = "is not shown to beat"
        evidence = f"{scale.number(row.difference, signed=True)}{' points' if scale.unit else ''}"
        evidence += "" if pd.isna(row.p) else f", {p_text(row.p_holm)}"
        sentences.append(f"{row.tuned} {standing} {row.against} ({evidence}).")
    return " ".join(sentences)
