"""A user's Python function or class as a routing algorithm."""

from collections.abc import Iterable, Mapping
from typing import Any

from srptw.algorithm import Algorithm, Budget, Search
from srptw.errors import InfeasiblePlanError, InputError
from srptw.parameters import Declared
from srptw.routing.algorithms.contract import USUAL_BUDGET, Found, OutOfBudgetError, usual_effort
from srptw.routing.instance import Instance
from srptw.routing.plan import Plan
from srptw.routing.timing import retime
from srptw.usercode.function import UserFunction
from srptw.usercode.isolation import within_memory


def routing_function(name: str, function: UserFunction, declared: Declared | None = None) -> Algorithm:
    """Wrap a user's function as a routing algorithm. `declared` takes the place of its own declaration."""
    parameters, seeded = declared or function.declared

    def search(run: Search[Instance]) -> Found:
        run.context = function.prepared.context
        return within_memory(call_once, run)

    def call_once(run: Search[Instance]) -> Found:
        instance, run.instance = run.instance, run.instance.detached()
        notes: list[str] = []
        with function.ready(run.seed, notes) as call:
            try:
                answer = call(run)
            except OutOfBudgetError as stop:
                answer = stop.plan
        if isinstance(answer, Mapping):
            plan = retime(instance, _plan_of(answer))
        elif isinstance(answer, Plan):
            plan = Plan.parse(answer.model_dump())  # a copy may have skipped the checks
        else:
            raise InfeasiblePlanError(
                f"{name} returned {type(answer).__name__}, not a Plan or a dict of routes"
            )
        return Found(plan, note="; ".join(notes) or None)

    def warm_up() -> None:
        _ = function.prepared
        if any(
            b"Evaluator" in source for source in (*function.bundle.files.values(), function.pickled or b"")
        ):
            from srptw.routing.custom import evaluator

            evaluator.warm_up()

    return Algorithm(
        name,
        function.reference,
        search,
        parameters,
        revision=function.revision,
        plain_revision=function.plain_revision,
        libraries=function.bundle.libraries,
        seeded=seeded,
        takes_start=True,
        usual_budget=Budget() if any(parameter.own_stop for parameter in parameters) else USUAL_BUDGET,
        effort=usual_effort,
        warm_up=warm_up,
        origin=(routing_function, (name, function, declared)),
    )


def _plan_of(orders: Mapping[Any, Any]) -> Plan:
    routes = []
    for key, ids in orders.items():
        listed = isinstance(ids, Iterable) and not isinstance(ids, str)
        if not (isinstance(key, tuple) and len(key) == 2 and listed):
            raise InfeasiblePlanError(
                f"routes should map (worker, day) to a list of ids, but {key!r} does not"
            )
        routes.append({"worker": key[0], "day": key[1], "start": 0, "customers": tuple(ids)})
    try:
        return Plan.parse({"routes": routes})
    except InputError as error:
        raise InfeasiblePlanError(*error.faults) from None
