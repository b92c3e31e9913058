"""The section on a sweep's quality over its versions."""

from collections.abc import Iterator
from datetime import datetime

from studies.analysis.comparison import Comparison
from studies.analysis.course import course, stages, turning_points
from studies.analysis.selection import of_class
from studies.reporting import figures
from studies.reporting.parts import Picture, Section, Table
from tracking.ledger.frames import runs_frame
from tracking.ledger.ledger import Ledger, Study

MOST_LINES = 6


def versions_section(
    ledger: Ledger, study: Study, today: Comparison, instance_class: str | None
) -> Iterator[Section]:
    """Yield it, if any of today's leading configurations has had another revision or other parameters."""
    if study.kind != "sweep" or len(points := turning_points(stages(ledger, study))) < 2:
        return
    labels = (today.order or today.runs["configuration"].unique().tolist())[:MOST_LINES]
    runs = of_class(runs_frame(ledger, [study], superseded=True), instance_class)
    if runs[runs["configuration"].isin(labels)].groupby("configuration")["key"].nunique().max() < 2:
        return
    table, comparison = course(runs, study.objective, points, labels)
    scale = comparison.scale
    heading = f"{comparison.average} {scale.heading}"
    caption = (
        f"The {comparison.average} {scale.name} in each version that changed a configuration, over the "
        f"{comparison.units} that all have{', with 95% intervals' * (comparison.average == 'mean')}. "
        "`srptw show` says what changed, and `srptw compare` tests the last change."
    )
    section = Section("Over its versions")
    if len(ranked := table.dropna(subset="score")):
        section.parts.append(Picture("versions", caption, figures.courses(ranked, scale.label(scale.name))))
    dates = table["recorded"].map(lambda seconds: datetime.fromtimestamp(seconds).strftime("%Y-%m-%d %H:%M"))
    table = table.assign(recorded=dates).rename(columns={"recorded": "last run", "score": heading})
    caption = "Each version's figures. One that has failed too often has none."
    section.parts.append(Table("versions", caption, table, measures=dict.fromkeys(("low", "high"), heading)))
    yield section
