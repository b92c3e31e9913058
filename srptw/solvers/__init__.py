"""The MIP and CP solvers that are ready to tune. Each library is imported only when it is needed."""

from pkgutil import resolve_name

from srptw.solvers.solver import Solver

SOLVERS = {"highs": "highs:Highs", "cplex": "cplex:Cplex", "scip": "scip:Scip", "cp-sat": "cp_sat:CpSat"}


def solver_named(name: str) -> Solver:
    """Return the solver of one of these names, whether or not it is installed."""
    solver: Solver = resolve_name(f"{__name__}.{SOLVERS[name]}")()
    return solver
