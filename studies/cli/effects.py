"""`srptw effects`."""

import logging
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import studies
from srptw.parameters import shown
from studies.cli.options import InstanceClass, Json, WorkspaceFolder, stored_study
from studies.cli.terminal import ROWS_SHOWN, plain_fields, print_frame, print_json, records, say

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("srptw")

TITLES = {
    "indices": "Shares of the variance, with 95% intervals",
    "anova": "Analysis of variance",
    "main": "Main effects, with 95% intervals",
    "signal_to_noise": "Signal-to-noise ratios",
    "best_levels": "Best levels",
}
MOST_ROWS = 2 * ROWS_SHOWN


def effects(
    name: Annotated[str, stored_study("A sweep's name.")],
    compare: Annotated[
        bool, Option("--compare", help="Also compare the configurations, as it does if no parameter varies.")
    ] = False,
    instance_class: InstanceClass = None,
    workspace: WorkspaceFolder = None,
    json: Json = False,
) -> None:
    """Say what each parameter of a sweep does, or which of its configurations is best."""
    found = studies.effects(name, workspace=workspace, instance_class=instance_class)
    standings = None
    if compare or found.designs.empty:
        standings = studies.compare(name, workspace=workspace, instance_class=instance_class)
    for warning in dict.fromkeys([*found.warnings, *(standings.warnings if standings else [])]):
        log.warning(warning)
    if json:
        comparison = {"comparison": _plain(standings)} if standings else {}
        return print_json({"effects": _shares(found), **plain_fields(found), **comparison})
    if not found.designs.empty:
        say(found.answer)
    for design in found.designs.itertuples():
        say(
            f"\n{design.design}: {design.configurations:,} configurations from {design.title}, by "
            f"{found.score}."
        )
        for table, title in TITLES.items():
            frame = found.indices.round(4) if table == "indices" else getattr(found, table)
            own = frame[frame["design"] == design.design].drop(columns="design").dropna(axis=1, how="all")
            is_curve = table == "main" and design.fit == design.fit  # too many rows, and better as a figure
            _print(title, own if own.shape[1] > 1 and not is_curve else own[:0])
    if standings:
        say(standings.answer if found.designs.empty else f"\n{standings.answer}")
        _print("The front", standings.front)
        _print(f"Ranking, by {standings.score}", standings.ranking)
        _print("Pairs, with the effect sizes r and A12", standings.pairs)
        _print("What would settle the open comparisons", standings.needed)
        _print("By class", standings.by_class)
        _print("The virtual best", standings.virtual_best)
        _print("By size", standings.by_size)
    return None


def _shares(found: "studies.Effects") -> dict[str, Any]:
    """Return the indices by parameter. With several designs, each name begins with its design's."""
    shares = {}
    for row in records(found.indices):
        design, parameter = row.pop("design"), row.pop("parameter")
        shares[f"{design}.{parameter}" if len(found.designs) > 1 else parameter] = row
    return shares


def _plain(standings: "studies.Standings") -> dict[str, object]:
    ratios = standings.ratios.stack().rename_axis(["instance", "configuration"]).reset_index(name="ratio")
    return plain_fields(replace(standings, ratios=ratios))


def _print(title: str, frame: "pd.DataFrame") -> None:
    if len(frame):
        say(f"\n{title}:")
        levels = {"level": frame["level"].map(shown)} if "level" in frame else {}
        print_frame(frame.assign(**levels).head(MOST_ROWS), digits=4)
    if len(frame) > MOST_ROWS:
        say(f"... and {len(frame) - MOST_ROWS:,} more rows, which --json has")
