"""Commands about one instance. They need neither Ray nor MLflow."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import srptw
from srptw.algorithm import Algorithm
from srptw.errors import FaultsError, InfeasiblePlanError, InputError, located
from srptw.parameters import Value, shown
from srptw.routing import algorithms
from srptw.routing.solver import configured, execute, named
from srptw.usercode.bundle import own_traceback
from studies.cli import completion
from studies.cli.options import Bom, InstanceName, Json, PlainCommand, check_outputs
from studies.cli.signals import INTERRUPTED, asking_to_stop
from studies.cli.terminal import print_json, say
from studies.execution.progress import ticking
from studies.reporting.tables import table_kind, write_table

log = logging.getLogger("srptw")

PlanFile = Annotated[Path | None, Option("--output", "-o", metavar="PLAN", help="Write the plan here.")]
PlotFile = Annotated[
    Path | None, Option(metavar="FILE", help="Draw map and Gantt chart: .png, .pdf or .svg.")
]
TimetableFile = Annotated[Path | None, Option(metavar="FILE", help="Write times and pay: .csv or .xlsx.")]


class SolveCommand(PlainCommand):
    """Lists the algorithms' parameters under `--help`, and only then pays for importing them."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Print the usual help, and then each algorithm with its parameters."""
        super().format_help(ctx, formatter)
        for algorithm in map(algorithms.built_in, algorithms.MODULES):
            say(f"\n {algorithm.name}: {algorithm.summary}")
            for p in algorithm.parameters:
                say(f"   {f'{p.name}={shown(p.default)}':<31}{p.description} ({p.allowed})")


def _offered_algorithms(incomplete: str) -> list[str]:
    return completion.beside_files(algorithms.MODULES, incomplete)


def solve(
    source: InstanceName,
    algorithm: Annotated[
        str,
        Option(
            "--algorithm",
            "-a",
            metavar="NAME",
            help="One of those below, of which lns is strongest; or FILE.py:FUNCTION.",
            autocompletion=_offered_algorithms,
        ),
    ] = "ga",
    seed: Annotated[int, Option(min=0, metavar="N", help="Decides every random draw.")] = 1,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="A parameter; may be repeated.")
    ] = None,
    evaluations: Annotated[int | None, Option(metavar="N", help="Stop after this many evaluations.")] = None,
    seconds: Annotated[float | None, Option(metavar="S", help="Stop after this many seconds.")] = None,
    start: Annotated[
        Path | None, Option(metavar="PLAN", help="A plan for lns or milp to start from.")
    ] = None,
    output: PlanFile = None,
    plot: PlotFile = None,
    timetable: TimetableFile = None,
    bom: Bom = False,
    json: Json = False,
) -> None:
    """Run one algorithm once, without Ray or MLflow."""
    _check_names(source, output, plot, timetable)
    instance, chosen = srptw.load_instance(source), named(algorithm)
    with located("--set"):
        params = dict(_setting(chosen, text) for text in settings or ())
    first = srptw.read_plan(start) if start else None
    configuration = configured(chosen, params, evaluations, seconds)
    with _watched(algorithm, instance), asking_to_stop() as stop:
        result = execute(instance, configuration, seed, first, stop=stop)
    if result.note:
        log.warning(f"{instance.name}: {result.note}")
    elif algorithm == "milp" and result.status != "optimal" and params.get("formulation") != "routes":
        log.info("Not proved. --set formulation=routes usually gives a far tighter bound")
    search = {name: getattr(result, name) for name in ("evaluations", "seconds", "status", "bound")}
    _show(result.cost.as_dict() | search, json)
    _write(instance, result.plan, output, plot, timetable, bom)
    if stop.is_set():
        log.info("Interrupted; this is the best plan so far")
        raise Exit(INTERRUPTED)


def score(
    source: InstanceName,
    file: Annotated[Path, Argument(metavar="PLAN", help="A plan file.")],
    retime: Annotated[bool, Option("--retime", help="Give the routes exact start times first.")] = False,
    output: PlanFile = None,
    plot: PlotFile = None,
    timetable: TimetableFile = None,
    bom: Bom = False,
    json: Json = False,
) -> None:
    """Check a plan against the rules, and cost it."""
    _check_names(source, output, plot, timetable)
    instance, plan = srptw.load_instance(source), srptw.read_plan(file)
    with located(file, InfeasiblePlanError):
        plan = srptw.retime(instance, plan) if retime else plan
        _show(srptw.score(instance, plan).as_dict(), json)
    _write(instance, plan, output, plot, timetable, bom)


def generate(
    workers: Annotated[int, Option(metavar="I", help="How many workers.")],
    customers: Annotated[int, Option(metavar="N", help="How many customers, over all days.")],
    days: Annotated[int, Option(metavar="W", help="How many days.")],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="Write the instance here.")],
    seed: Annotated[int, Option(metavar="S", help="The same seed gives the same instance everywhere.")] = 1,
    json: Json = False,
) -> None:
    """Make a random instance by the paper's recipe."""
    instance = srptw.generate(workers=workers, customers=customers, days=days, seed=seed)
    srptw.write_instance(instance, output)
    log.info(f"Wrote {instance.name} to {output}")
    if json:
        print_json({"name": instance.name, "file": str(output)})


def lp(
    source: InstanceName,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="Write the model here.")],
) -> None:
    """Write the paper's MILP as an LP file, for any solver."""
    from srptw.routing.algorithms.milp import write_lp

    check_outputs([source], [output])
    write_lp(srptw.load_instance(source), output)
    log.info(f"Wrote the model to {output}")


@contextmanager
def _watched(algorithm: str, instance: srptw.Instance) -> Iterator[None]:
    try:
        with ticking(f"{algorithm} on {instance.name}"):
            yield
    except KeyboardInterrupt:
        log.info("Interrupted before the search gave a plan")
        raise
    except Exception as error:
        if algorithm in algorithms.MODULES or isinstance(error, FaultsError):
            raise
        raise FaultsError(
            f"{algorithm} failed:\n{own_traceback(error)}{type(error).__name__}: {error}"
        ) from None


def _setting(algorithm: Algorithm, text: str) -> tuple[str, Value]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"should be KEY=VALUE, but is {text!r}")
    return name.strip(), algorithm.parameter(name.strip()).parse(value.strip())


def _check_names(source: str, output: Path | None, plot: Path | None, timetable: Path | None) -> None:
    """Refuse a file that could not be written, before a long search and not after it."""
    check_outputs([source], [output, plot, timetable])
    if timetable:
        table_kind(timetable)
    if plot:
        from srptw.style import picture_kind

        picture_kind(plot)


def _write(
    instance: srptw.Instance,
    plan: srptw.Plan,
    output: Path | None,
    plot: Path | None,
    timetable: Path | None,
    bom: bool,
) -> None:
    if output:
        srptw.write_plan(plan, output)
    if timetable:
        write_table(srptw.timetable(instance, plan), timetable, bom=bom)
    if plot:
        from srptw.routing.plots import plot_plan
        from srptw.style import save

        save(plot_plan(instance, plan), plot)


def _show(figures: Mapping[str, object], as_json: bool) -> None:
    if as_json:
        return print_json(figures)
    for name, value in figures.items():
        if value is not None:
            style = ",.3f" if name == "seconds" else {float: ",.2f", int: ","}.get(type(value), "")
            say(f"{name:<12}{format(value, style):>16}")
    return None
