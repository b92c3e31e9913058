"""The best plan that a pool of routes holds, by a set-partitioning MILP."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from srptw.routing.exact.routes import Tree
from srptw.routing.exact.shifts import Column
from srptw.routing.exact.solvers import new_model, optimise


def select(tree: Tree, pool: Iterable[Column], solver: str, seconds: float) -> None:
    """Offer the tree the best plan found within `seconds` among the pool's routes and its own plan's.

    The pool is not all routes, so this proves nothing.
    """
    known = {column.shift: column for column in tree.columns_of(tree.plan)}.values()
    model = new_model("selection")
    taken = {
        c: model.binary_var() for c in dict.fromkeys([*known, *pool]) if len(set(c.stops)) == len(c.stops)
    }
    terms: defaultdict[tuple[str, int], list[Any]] = defaultdict(list)
    for column, variable in taken.items():
        shift = tree.shifts[column.shift]
        for stop in column.stops:
            terms["visits", shift.places[stop]].append(variable)
        terms["routes", column.shift].append(variable)
        terms["overtime", shift.worker].append(column.overtime * variable)
        terms["underpaid", shift.worker].append(column.underpaid * variable)
    pay = model.continuous_var_list(len(tree.instance.workers))
    for (kind, index), row in terms.items():
        total = model.sum(row)
        model.add_constraint(
            total == 1 if kind == "visits" else total <= (1 if kind == "routes" else pay[index])
        )
    if shared := [column.shared * variable for column, variable in taken.items() if column.shared]:
        model.add_constraint(model.sum(shared) <= tree.instance.most_shared)
    model.minimize(model.sum(column.cost * variable for column, variable in taken.items()) + model.sum(pay))

    values = optimise(
        model, solver, seconds, {taken[column]: 1 for column in known}, lambda: tree.finished
    ).values
    model.end()
    if values is not None:
        tree.offer(column for column, variable in taken.items() if values[variable.index] > 0.5)
