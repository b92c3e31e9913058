"""The solving of a docplex model with CPLEX or HiGHS, on one thread and to a gap of zero."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, NamedTuple

import highspy
import numpy as np
from docplex.mp.model import Model
from docplex.mp.utils import DOcplexLimitsExceeded

from srptw.errors import InputError

SOLVERS = ("auto", "cplex", "highs")
CPLEX_OPTIMAL = 101
INTEGRALITY = 1e-7  # times a big M, the solvers' defaults would be worth whole won


class MipResult(NamedTuple):
    """What a solver has found and proved.

    Attributes:
        values: The best solution by variable index, or None if none was found.
        bound: A lower bound on the objective, or -inf if none is known.
        nodes: How many nodes of branch and bound it explored.
        solver: Which solver ran, `cplex` or `highs`.
    """

    values: list[float] | None
    bound: float
    nodes: int
    solver: str


def new_model(name: str) -> Any:
    """Return an empty docplex model that skips type checks and exports numbers with nine decimals."""
    return Model(name, checker="off", float_precision=9)


def check_available(solver: str) -> None:
    """Raise an `InputError` if `cplex` is asked for but is not installed."""
    if solver == "cplex" and not find_spec("cplex"):
        raise InputError("solver: CPLEX is not installed; install srptw[cplex], or use auto or highs")


def optimise(
    model: Any,
    solver: str,
    seconds: float,
    start: Mapping[Any, float],
    stopped: Callable[[], bool] = lambda: False,
) -> MipResult:
    """Minimise a model's objective, starting from a known solution.

    Args:
        model: The docplex model.
        solver: `cplex`, `highs`, or `auto` for CPLEX if it is installed and its licence takes the model.
        seconds: The time limit, which is raised to at least 0.01.
        start: The integer variables of the known solution, with their values; those left out are 0.
        stopped: HiGHS ends early, with its best solution, once this says so. CPLEX sees Ctrl-C by itself.

    Raises:
        InputError: `cplex` is asked for, but its licence does not take the model.
    """
    seconds = max(seconds, 0.01)
    whole = {
        variable: start.get(variable, 0) for variable in model.iter_variables() if variable.is_discrete()
    }
    if solver == "cplex" or (solver == "auto" and find_spec("cplex")):
        try:
            return _cplex(model, seconds, whole)
        except DOcplexLimitsExceeded:
            if solver == "cplex":
                size = f"{model.number_of_variables:,} variables and {model.number_of_constraints:,} rows"
                raise InputError(
                    f"solver: this CPLEX licence does not take {size}; use auto or highs"
                ) from None
    return _highs(model, seconds, whole, stopped)


def _cplex(model: Any, seconds: float, start: Mapping[Any, float]) -> MipResult:
    settings = model.parameters
    settings.threads, settings.timelimit = 1, seconds
    settings.mip.tolerances.mipgap, settings.mip.tolerances.integrality = 0, INTEGRALITY
    settings.mip.limits.treememory = 2048
    if start:
        model.add_mip_start(model.new_solution(dict(start)))
    solution, details = model.solve(), model.solve_details
    if solution is None:
        return MipResult(None, -math.inf, details.nb_nodes_processed, "cplex")
    values = solution.get_values(list(model.iter_variables()))
    # If presolve alone shows the start to be optimal, CPLEX leaves its bound where it was.
    bound = solution.objective_value if details.status_code == CPLEX_OPTIMAL else details.best_bound
    return MipResult(values, bound, details.nb_nodes_processed, "cplex")


def new_highs() -> Any:
    """Return a HiGHS solver that prints nothing and uses one thread."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    return highs


@contextmanager
def own_scheduler() -> Iterator[None]:
    """Give HiGHS a fresh pool of threads for the block, and leave none behind.

    It keeps one for each calling thread, and refuses a model that asks for another size.
    """
    highspy.Highs.resetThreadScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetThreadScheduler(True)


def _highs(model: Any, seconds: float, start: Mapping[Any, float], stopped: Callable[[], bool]) -> MipResult:
    highs = new_highs()
    _copy(model, highs)
    for option, value in (
        ("time_limit", seconds),
        ("mip_rel_gap", 0.0),
        ("mip_feasibility_tolerance", INTEGRALITY),
    ):
        highs.setOptionValue(option, float(value))
    columns = np.array([variable.index for variable in start], np.int32)
    highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
    highs.setSolution(len(columns), columns, np.array(list(start.values()), float))

    highs.HandleUserInterrupt = True  # it runs in a thread, so that Ctrl-C is seen
    highs.startSolve()
    try:
        while not highs.wait(0.1)[0]:
            if stopped():
                highs.cancelSolve()
    except KeyboardInterrupt:
        highs.cancelSolve()
        highs.wait()
        raise

    info, states = highs.getInfo(), highspy.HighsModelStatus
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    sound = found and highs.getModelStatus() in (states.kOptimal, states.kTimeLimit, states.kInterrupt)
    values = list(highs.getSolution().col_value) if found else None
    return MipResult(
        values, info.mip_dual_bound if sound else -math.inf, max(info.mip_node_count, 0), "highs"
    )


def _copy(model: Any, highs: Any) -> None:
    """Hand a model to HiGHS as numbers; through an LP file its rows would be rounded and renamed."""
    variables = list(model.iter_variables())
    costs = np.zeros(len(variables))
    for variable, cost in model.objective_expr.iter_terms():
        costs[variable.index] = cost
    highs.addVars(len(variables), np.array([v.lb for v in variables]), np.array([v.ub for v in variables]))
    highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
    highs.changeObjectiveOffset(model.objective_expr.get_constant())

    lower, upper, starts, values = [], [], [], []
    columns: list[int] = []
    for row in model.iter_linear_constraints():
        limit = row.cplex_num_rhs()
        lower.append(-math.inf if row.sense.name == "LE" else limit)
        upper.append(math.inf if row.sense.name == "GE" else limit)
        starts.append(len(columns))
        for variable, coefficient in row.iter_net_linear_coefs():
            columns.append(variable.index)
            values.append(coefficient)
    matrix = np.array(starts, np.int32), np.array(columns, np.int32), np.array(values, float)
    highs.addRows(len(lower), np.array(lower, float), np.array(upper, float), len(values), *matrix)
    assert (highs.getNumCol(), highs.getNumRow()) == (len(variables), model.number_of_constraints)
