"""Mixed-integer programming: a plan, and a lower bound that may prove it optimal."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from srptw.algorithm import Algorithm, Budget, Search
from srptw.formats.text import PathLike, write_text
from srptw.parameters import Parameter
from srptw.routing.algorithms import lns
from srptw.routing.algorithms.contract import Found, prepare
from srptw.routing.algorithms.rules import dispatch, due_date
from srptw.routing.cost import PROOF_TOLERANCE, score
from srptw.routing.exact.arcs import MOST_ARCS, ArcModel, check_size, count_arcs
from srptw.routing.exact.routes import Tree, UnsuitedError
from srptw.routing.exact.selection import select
from srptw.routing.exact.shifts import Column
from srptw.routing.exact.solvers import SOLVERS, check_available, optimise
from srptw.routing.generator import generate
from srptw.routing.instance import DEPOT, Instance
from srptw.routing.kernels.cache import compiling
from srptw.routing.plan import Plan
from srptw.routing.timing import retime

FIRST_PLAN_EVALUATIONS = 1000  # for each customer
FIRST_PLAN_SHARE = 0.25  # of the time, at most
POOL_PLANS = 5  # short searches whose routes are recombined, before the root and again after it
POOL_SHARES = 0.25, 0.7  # of the time that there is, and of what the root has left
POOL_CUSTOMERS = 100  # up to this size the tree finds better plans sooner
SELECTION_SECONDS, SELECTION_SHARE = 15.0, 0.1

PARAMETERS = (
    Parameter(
        "formulation",
        "arcs",
        "the paper's model, or a far tighter one over whole routes",
        choices=("arcs", "routes"),
    ),
    Parameter("solver", "auto", "auto is CPLEX if its licence takes the model, else HiGHS", choices=SOLVERS),
    Parameter(
        "first_plan", "lns", "what gives the warm start, unless a plan is given", choices=("lns", "edd")
    ),
    Parameter("time_limit", 600.0, "stop after this many seconds", low=0.01, own_stop=True),
)


def search(run: Search[Instance]) -> Found:
    """Improve a first plan with the arc or the route model, and return the best with a lower bound.

    Where the route model does not suit the instance, the arc model is solved if it is small enough; else the
    bound counts only the shortest legs. The answer's note says which.
    """
    seconds = run.budget.seconds or run.params["time_limit"]
    known = _first_plan(run, FIRST_PLAN_SHARE * seconds)
    run.report(1, score(run.instance, known).total)
    if run.stop.is_set():
        return Found(known, bound=_least_travel(run.instance))
    if run.params["formulation"] == "routes":
        try:
            return _by_routes(run, known, seconds)
        except UnsuitedError as reason:
            small = count_arcs(run.instance) <= MOST_ARCS
            instead = (
                "the arc model is solved instead" if small else "the bound counts only the shortest legs"
            )
            note = f"the route model does not suit it, as {reason}; {instead}"
            found = (
                _by_arcs(run, known, seconds) if small else Found(known, bound=_least_travel(run.instance))
            )
            return found._replace(note=found.note or note)
    return _by_arcs(run, known, seconds)


def _first_plan(run: Search[Instance], seconds: float) -> Plan:
    if run.start is not None:
        return retime(run.instance, run.start)
    if run.params["first_plan"] == "edd":
        return _by_due_date(run.instance)
    return _searched(run, seconds, seed=0)


def _searched(run: Search[Instance], seconds: float, seed: int) -> Plan:
    # The count alone sets the cooling if the time is ample, so that a proof is repeatable.
    evaluations = FIRST_PLAN_EVALUATIONS * len(run.instance.customers)
    budget = Budget(evaluations=evaluations, seconds=seconds if seconds < 1e-4 * evaluations else None)
    params = lns.LNS.configure({}, budget).params
    return lns.search(Search(run.instance, params, np.random.default_rng(seed), budget, stop=run.stop)).plan


def _by_due_date(instance: Instance) -> Plan:
    return dispatch(instance, due_date)


def _by_arcs(run: Search[Instance], known: Plan, seconds: float) -> Found:
    instance, arcs = run.instance, ArcModel(run.instance, known)
    if not arcs.sound:
        note = "its times are too large to trust the solver; the bound counts only the shortest legs"
        return Found(known, bound=_least_travel(instance), note=note)
    answer = optimise(
        arcs.model, run.params["solver"], seconds - run.seconds, arcs.arcs_of(known), run.stop.is_set
    )
    arcs.model.end()
    plans = [known] if answer.values is None else [known, arcs.plan_of(answer.values)]
    best = min(plans, key=lambda plan: score(instance, plan).total)
    run.report(run.evaluations + answer.nodes, score(instance, best).total)
    return Found(best, bound=max(answer.bound, _least_travel(instance)))


def _by_routes(run: Search[Instance], known: Plan, seconds: float) -> Found:
    tree = Tree(run.instance, known, lambda: 0.0 if run.stop.is_set() else seconds - run.seconds)
    pool = _recombine(run, tree, [], POOL_SHARES[0] * seconds)
    tree.root.columns = [*tree.root.columns, *pool]
    while not tree.finished:
        tree.explore()
        if tree.nodes == 1 and not tree.finished:
            pool = _recombine(run, tree, pool, POOL_SHARES[1] * (seconds - run.seconds))
            allowed = min(SELECTION_SECONDS, SELECTION_SHARE * (seconds - run.seconds))
            select(tree, [*tree.root.columns, *pool], run.params["solver"], allowed)
        run.report(1 + tree.nodes, tree.cost)
    stuck = tree.bound < tree.cost - PROOF_TOLERANCE and run.seconds < seconds and not run.stop.is_set()
    why = f"as HiGHS gave up ({tree.failure})" if tree.failure else "at its limits of memory or precision"
    note = f"the route model stopped {why}; the bound is valid" if stuck else None
    return Found(tree.plan, bound=max(tree.bound, _least_travel(run.instance)), note=note)


def _recombine(run: Search[Instance], tree: Tree, pool: list[Column], seconds: float) -> list[Column]:
    """Add the routes of a few short searches to a pool, offer the tree their best mix, and return them all.

    Each search gets some days right, so the mix is often better than one long search. Their seeds come from
    the plan's cost, so that a later attempt from a better plan tries new ones.
    """
    if len(run.instance.customers) <= POOL_CUSTOMERS or run.params["first_plan"] != "lns":
        return pool
    plans, first = [tree.plan], int(tree.cost) + POOL_PLANS * tree.nodes
    for seed in range(first, first + POOL_PLANS):
        if not tree.finished:
            plans.append(_searched(run, seconds / POOL_PLANS, seed))
    pool = [*pool, *(column for plan in plans for column in tree.columns_of(plan))]
    select(tree, pool, run.params["solver"], seconds / POOL_PLANS)
    run.report(1 + tree.nodes, tree.cost)
    return pool


def _least_travel(instance: Instance) -> float:
    """Return a lower bound in won from each customer's shortest leg in, as each must be reached."""
    minutes = 0.0
    for day in instance.days:
        places = np.array([DEPOT, *(instance.place_of[c.id] for c in instance.customers if c.day == day)])
        minutes += sum(float(instance.legs(places[places != place], place).min()) for place in places[1:])
    return instance.rates.travel * minutes


@cache
def _warm_up() -> None:
    prepare(lns.LNS)
    tiny = generate(workers=2, customers=6, days=1)
    with compiling("milp"):
        Tree(tiny, _by_due_date(tiny), lambda: 1.0).explore()


def write_lp(instance: Instance, path: PathLike) -> None:
    """Write the arc model (eq. 1-29) in the LP format, for any solver."""
    write_text(path, ArcModel(instance, _by_due_date(instance)).model.export_as_lp_string())


def _check_instance(instance: Instance, params: Mapping[str, Any]) -> None:
    if params["formulation"] == "arcs":
        check_size(instance)


MILP = Algorithm(
    "milp",
    "Mixed-integer programming, with a lower bound",
    search,
    PARAMETERS,
    seeded=False,
    takes_start=True,
    warm_up=_warm_up,
    limits=("seconds",),
    effort=lambda instance, configuration: float(configuration.params.get("time_limit", 0)),
    check=lambda params: check_available(params["solver"]),
    check_instance=_check_instance,
)
