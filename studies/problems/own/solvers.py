"""A MIP or CP solver as an algorithm for the user's own models."""

import signal
from collections.abc import Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from srptw.algorithm import Algorithm
from srptw.errors import FaultsError, InputError, unknown
from srptw.parameters import Parameter, Value
from srptw.schema import content_hash
from srptw.solvers import solver_named
from srptw.solvers.solver import Conditions, Solved
from srptw.usercode.isolation import in_a_copy
from srptw.usercode.process import GRACE_SECONDS, MemoryLimitError, SignalError
from srptw.usercode.recording import calls_made
from srptw.usercode.stopwatch import Stopwatch
from studies.definitions.problem import CappedBudget
from studies.problems.own.answers import Numbers, finite, numbers_in
from studies.problems.own.instances import FileInstance, OwnInstance
from studies.problems.own.scoring import Answer
from studies.problems.own.search import OwnSearch
from tracking.ledger.contradictions import BOUND, OBJECTIVE, SENSE
from tracking.ledger.records import Termination

REVISION = 1  # of the way in which the solvers are called and read
MOST_VIOLATION = 1e-3  # a thousand times the solvers' usual tolerance
SEEDS = 2**31  # that they take


def ready_solver(name: str, kind: str, further: Sequence[str]) -> Algorithm:
    """Return an installed solver, with the options that are worth tuning and some `further` ones."""
    solver = solver_named(kind)
    version, options = solver.version(kind), _options(kind)
    for option in (option for option in further if option not in options):
        advice = "; put a name with dots in quotes" * any(each.startswith(f"{option}.") for each in options)
        raise InputError(unknown(f"{solver.title} option", option, options) + advice)
    space = {key: own for key, entry in solver.space.items() if (own := _fitted(entry, options.get(key)))}
    return _algorithm(
        name, kind, version, tuple(options[key] for key in dict.fromkeys([*space, *further])), space
    )


@cache
def _options(kind: str) -> dict[str, Parameter]:
    return solver_named(kind).options()


def _fitted(entry: Any, option: Parameter | None) -> Any:
    """Return an entry of a space with the installed version's default, and only with values that it takes."""
    if option is None:
        return None
    if isinstance(entry, dict) and "ordered" not in entry:
        low, high = max(entry["low"], option.low), min(entry["high"], option.high)
        return (
            entry | {"low": type(option.default)(low), "high": type(option.default)(high)}
            if low < high
            else None
        )
    values = [
        value for value in (entry["ordered"] if isinstance(entry, dict) else entry) if _takes(option, value)
    ]
    values += [option.default] * (option.default not in values)
    return None if len(values) < 2 else {"ordered": sorted(values)} if isinstance(entry, dict) else values


def _takes(option: Parameter, value: Value) -> bool:
    try:
        option.check(value)
    except InputError:
        return False
    return True


def _algorithm(
    name: str, kind: str, version: str, parameters: tuple[Parameter, ...], space: Mapping[str, Any]
) -> Algorithm:
    solver = solver_named(kind)
    return Algorithm(
        name,
        f"{solver.title} {version}",
        partial(_search, kind, version, parameters),
        parameters,
        revision=content_hash([kind, version, REVISION]),
        libraries={solver.package: version},
        limits=("seconds",),
        space=space,
        parameter_file=lambda params: (solver.suffix, solver.parameter_file(_changed(parameters, params))),
        check_instance=_check_instance,
        origin=(_algorithm, (name, kind, version, parameters, space)),
    )


def _changed(parameters: Sequence[Parameter], params: Mapping[str, Value]) -> dict[str, Value]:
    return {
        each.name: params[each.name]
        for each in parameters
        if params.get(each.name, each.default) != each.default
    }


def _check_instance(instance: OwnInstance, params: Mapping[str, Value]) -> None:
    if not isinstance(instance, FileInstance):
        raise InputError(
            f'{instance.name or "instances"}: a solver needs files of models, such as "models/*.mps"'
        )


@cache
def _installed(kind: str) -> str:
    return solver_named(kind).version(kind)


def _search(kind: str, version: str, parameters: Sequence[Parameter], run: OwnSearch) -> Answer:
    """Solve in a copy of this process. That can be cut off, and no two solvers' libraries meet in it."""
    if _installed(kind) != version:
        raise FaultsError(f"this node has {kind} {_installed(kind)}, and the driver has {version}")
    try:
        with calls_made() as calls:
            return in_a_copy(partial(_solve, kind, _changed(parameters, run.params)), run)
    except (MemoryLimitError, MemoryError):
        return Answer(Numbers(), run.seconds, 0.0, Termination.MEMOUT)
    except SignalError as error:
        if error.number not in (signal.SIGPROF, signal.SIGALRM):
            raise
        return Answer(Numbers(), calls[0].seconds, calls[0].usage.cpu_seconds, Termination.TIMEOUT)


def _solve(kind: str, changed: Mapping[str, Value], run: OwnSearch) -> Answer:
    """Read the model, which is not timed, and solve it. A signal ends a solver at its cap, or if overdue."""
    budget, conditions = run.budget, Conditions(run.budget.seconds, run.seed % SEEDS, run.threads)
    solve = solver_named(kind).load(Path(run.instance), changed, conditions)
    cap = budget.cap if isinstance(budget, CappedBudget) else 0.0
    overdue = 1.1 * budget.seconds + GRACE_SECONDS if budget.seconds else run.timeout or 0.0
    timers = {signal.ITIMER_PROF: (signal.SIGPROF, cap), signal.ITIMER_REAL: (signal.SIGALRM, overdue)}
    with Stopwatch() as watch:
        for timer, (number, seconds) in timers.items():
            signal.signal(number, signal.SIG_DFL)
            signal.setitimer(timer, seconds)
        run.begin()
        answer = solve()
        took = run.seconds, watch.cpu_seconds()
        for timer in timers:
            signal.setitimer(timer, 0)
    seen = Termination.TIMEOUT if run.scoring.cutoff(budget).is_passed(*took) else None
    return Answer(_numbers(answer(), run), *took, seen)


def _numbers(solved: Solved, run: OwnSearch) -> Numbers:
    objective, value, bound = run.scoring.objective, solved.objective, solved.best_bound
    if value is not None and solved.violation > MOST_VIOLATION:
        raise FaultsError(f"its solution breaks the model by {solved.violation:.3g}")
    if not objective.timed and solved.sense != objective.goal:
        raise FaultsError(
            f'the model is one to {solved.sense}imise; put goal = "{solved.sense}" under [problem]'
        )
    bound = finite(bound) if solved.status != "infeasible" else None
    gap = (
        None
        if value is None or bound is None
        else 100 * abs(value - bound) / max(abs(value), abs(bound), 1e-9)
    )
    figures = {OBJECTIVE: value, BOUND: bound, SENSE: solved.sense, "gap": gap, "nodes": solved.nodes}
    figures["total"] = None if objective.timed else value
    numbers = numbers_in({name: figure for name, figure in figures.items() if figure is not None}, "gave")
    return numbers._replace(termination=Termination(solved.status))
