"""The command that turns tables and benchmark files into an instance, and a scenario into a study."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import srptw
from srptw.errors import InputError, counted
from srptw.routing.generator import SPEED_KMH
from srptw.routing.instance import Instance, Rates
from studies.cli.options import Json, check_outputs, column_headings
from studies.cli.terminal import print_json, say
from studies.definitions.files import write_scenario
from studies.definitions.irace.scenario import is_scenario

RATES, SHARE_LIMIT = Rates(), Instance.model_fields["share_limit"].default


def _setting(meaning: str, default: float) -> Any:
    return Option(
        metavar="X", help=meaning, show_default=f"{default:g}", rich_help_panel="What tables do not say"
    )


def _hint(metavar: str, meaning: str) -> Any:
    return Option(metavar=metavar, help=meaning, rich_help_panel="What could be read in two ways")


def convert(
    file: Annotated[
        Path,
        Argument(
            metavar="FILE", help="Customers as CSV, a workbook, a benchmark file, or an irace scenario."
        ),
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="Write the instance or the study here.")
    ],
    workers: Annotated[Path | None, Option(metavar="FILE", help="A table of desired hours.")] = None,
    matrix: Annotated[Path | None, Option(metavar="FILE", help="Travel minutes, from row to column.")] = None,
    name: Annotated[
        str | None, Option(metavar="TEXT", help="The instance's name.", show_default="the file's")
    ] = None,
    travel_rate: Annotated[float | None, _setting("Won for a minute driven.", RATES.travel)] = None,
    early_rate: Annotated[float | None, _setting("Won for a minute early.", RATES.early)] = None,
    late_rate: Annotated[float | None, _setting("Won for a minute late.", RATES.late)] = None,
    overtime_rate: Annotated[
        float | None, _setting("Won for a minute outside the hours.", RATES.overtime)
    ] = None,
    wage: Annotated[float | None, _setting("Won guaranteed for a minute out.", RATES.wage)] = None,
    share_limit: Annotated[
        float | None, _setting("The share of shareable customers who may move.", SHARE_LIMIT)
    ] = None,
    speed: Annotated[float | None, _setting("Km/h over straight lines.", SPEED_KMH)] = None,
    column: Annotated[
        list[str] | None, _hint("FIELD=HEADING", "A column with another name; may be repeated.")
    ] = None,
    encoding: Annotated[str | None, _hint("NAME", "Of files that are not Unicode, such as cp949.")] = None,
    decimal: Annotated[str | None, _hint(".|,", "The decimal mark.")] = None,
    times: Annotated[
        str | None, _hint("UNIT", "What a bare number counts: minutes, hours, hhmm or days.")
    ] = None,
    dates: Annotated[str | None, _hint("dmy|mdy", "The order in a date such as 03/04/2024.")] = None,
    json: Json = False,
) -> None:
    """Turn tables or a benchmark file into a routing instance, or an irace scenario into a study file."""
    if is_scenario(file):
        for_tables = (
            workers,
            matrix,
            travel_rate,
            early_rate,
            late_rate,
            overtime_rate,
            wage,
            share_limit,
            speed,
        )
        if any(each is not None for each in (*for_tables, encoding, decimal, times, dates)) or column:
            raise InputError(f"{file}: is an irace scenario, which takes only --output, --name and --json")
        return _convert_scenario(file, output, name, json)
    check_outputs([file, workers, matrix], [output])
    rates = {
        "travel": travel_rate,
        "early": early_rate,
        "late": late_rate,
        "overtime": overtime_rate,
        "wage": wage,
    }
    read = srptw.convert(
        file,
        workers=workers,
        matrix=matrix,
        name=name,
        rates={key: rate for key, rate in rates.items() if rate is not None},
        share_limit=share_limit,
        speed_kmh=speed,
        columns=column_headings(column),
        encoding=encoding,
        decimal=decimal,
        times=times,
        dates=dates,
    )
    instance, notes = read.instance, read.notes
    srptw.write_instance(instance, output)
    sizes = {key: len(getattr(instance, key)) for key in ("customers", "workers", "days")}
    if json:
        return print_json({"name": instance.name, "file": str(output), **sizes, "notes": notes})
    travel = f"{instance.travel.speed_kmh:g} km/h" if instance.travel.speed_kmh else "travel by a matrix"
    prices = ", ".join(f"{key} {rate:g}" for key, rate in instance.rates)
    for line in (*notes, f"Rates a minute: {prices}. Share limit {instance.share_limit:g}; {travel}."):
        say(line)
    counts = ", ".join(counted(count, key.removesuffix("s")) for key, count in sizes.items())
    return say(f"Wrote {output}: the instance {instance.name!r}, with {counts}")


def _convert_scenario(file: Path, output: Path, name: str | None, as_json: bool) -> None:
    if output.suffix != ".toml" and output.is_file():  # it may be any of the scenario's own files
        raise InputError(f"{output}: exists already; choose a name that ends in .toml")
    study = write_scenario(file, output, name)
    name, count = name or study.content["name"], len(study.content["problem"]["switches"])
    if as_json:
        return print_json({"name": name, "file": str(output), "parameters": count, "notes": study.notes})
    for note in study.notes:
        say(note)
    return say(f"Wrote {output}: the tuning {name!r}, with {counted(count, 'parameter')}")
