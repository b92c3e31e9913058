"""IBM's CPLEX."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import reduce
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from srptw.errors import FaultsError
from srptw.parameters import Parameter, Value
from srptw.solvers.solver import (
    Conditions,
    Solve,
    Solved,
    Solver,
    Status,
    infeasible_or_unbounded,
    on_a_log_scale,
    option,
    ordered,
)

UNDECIDED = (4, 119)  # infeasible or unbounded, which without an objective is the former
STATUSES: dict[int, Status] = {  # by CPLEX's codes, for continuous models and then for integer ones
    **dict.fromkeys((1, 101, 102), "normal"),
    **dict.fromkeys((3, 103, *UNDECIDED), "infeasible"),
    **dict.fromkeys((10, 11, 12, 25, 104, 105, 106, 107, 108, 131, 132), "timeout"),
    **dict.fromkeys((111, 112, 116, 117), "memout"),
}
CUTS = ("cliques", "covers", "disjunctive", "flowcovers", "gomory", "gubcovers", "implied", "liftproj")
MORE_CUTS = ("localimplied", "mcfcut", "mircut", "nodecuts", "pathcut", "zerohalfcut")
LARGEST_SEED = 2_100_000_000


class Cplex(Solver):
    """CPLEX, whose options go by their names in its Python API, such as `mip.strategy.search`."""

    title, package, suffix = "CPLEX", "cplex", ".prm"
    reserved = r"^(timelimit|randomseed|threads|clocktype|output\.|tune\.|workdir)|display$"
    decisive = (
        r"tol|dettimelimit|polishafter|^mip\.pool|^optimalitytarget|^solutiontype"
        r"|limits\.(nodes|solutions|iterations?|\w*obj\w*|treememory)$"
    )
    space = {  # noqa: RUF012
        "emphasis.mip": [0, 1, 2, 3, 4],
        "mip.strategy.search": [0, 1],
        "mip.strategy.variableselect": [0, -1, 1, 2, 3, 4],
        "mip.strategy.nodeselect": [0, 1, 2, 3],
        "mip.strategy.branch": [0, -1, 1],
        "mip.strategy.dive": [0, 1, 2, 3],
        "mip.strategy.backtrack": {"low": 0.1, "high": 1.0},
        "mip.strategy.probe": [0, -1, 1, 2, 3],
        "mip.strategy.presolvenode": [0, -1, 1, 2],
        "mip.strategy.heuristicfreq": [0, -1, 10, 50],
        "mip.strategy.heuristiceffort": ordered(0.0, 0.3, 1.0, 3.0),
        "mip.strategy.rinsheur": [0, -1, 50],
        "mip.strategy.fpheur": [0, -1, 1],
        "mip.strategy.lbheur": [0, 1],
        "mip.strategy.startalgorithm": [0, 1, 4],
        "mip.limits.cutpasses": [0, -1, 1, 5],
        "mip.limits.cutsfactor": [-1.0, 1.2, 2.0, 10.0],
        "mip.limits.strongcand": on_a_log_scale(1, 40),
        "mip.limits.gomorycand": on_a_log_scale(10, 1000),
        **{f"mip.cuts.{name}": [0, -1, 1, 2] for name in CUTS + MORE_CUTS},
        "preprocessing.presolve": [0, 1],
        "preprocessing.aggregator": [-1, 0],
        "preprocessing.boundstrength": [-1, 0, 1],
        "preprocessing.coeffreduce": [-1, 0, 1, 2],
        "preprocessing.repeatpresolve": [-1, 0, 1, 2, 3],
        "preprocessing.symmetry": [-1, 0, 2, 5],
        "read.scale": [0, -1, 1],
        "simplex.dgradient": [0, 1, 2, 4, 5],
    }

    def options(self) -> dict[str, Parameter]:
        """Return its parameters."""
        cplex, options = _quiet({}), {}
        for each, default in cplex.parameters.get_all():
            name, meaning = (
                repr(each).removeprefix("parameters."),
                each.help().partition("\n")[0].rstrip(" :"),
            )
            ends = () if isinstance(default, str) else (each.min(), each.max())
            options[name] = option(name, each.type()(default), meaning, *ends)
        return options

    def load(self, model: Path, changed: Mapping[str, Value], conditions: Conditions) -> Solve:
        """Read an LP, MPS or SAV file."""
        from cplex.exceptions import CplexError

        seconds, seed, threads = conditions
        ours = {"timelimit": seconds or 1e75, "randomseed": seed % LARGEST_SEED, "threads": threads}
        cplex = _quiet({**changed, **ours})
        is_read = False
        with suppress(CplexError):
            cplex.read(str(model))
            is_read = cplex.variables.get_num() > 0
        if not is_read:
            raise self.unreadable(model, ".lp, .mps and .sav files")

        def solve() -> Callable[[], Solved]:
            try:
                cplex.solve()
            except CplexError as error:
                raise FaultsError(" ".join(str(error).split())) from None
            return lambda: _answer(cplex)

        return solve

    def parameter_file(self, changed: Mapping[str, Value]) -> str:
        """Return a `.prm` file, as CPLEX writes it."""
        cplex = _quiet(changed)  # its parameters do not keep it alive
        with TemporaryDirectory() as folder:
            cplex.parameters.write_file(str(path := Path(folder, "tuned.prm")))
            return path.read_text()


def _quiet(options: Mapping[str, Value]) -> Any:
    from cplex import Cplex

    cplex = Cplex()
    for stream in ("log", "results", "warning", "error"):
        getattr(cplex, f"set_{stream}_stream")(None)
    for name, value in options.items():
        reduce(getattr, name.split("."), cplex.parameters).set(value)
    return cplex


def _answer(cplex: Any) -> Solved:
    solution, is_max = cplex.solution, cplex.objective.get_sense() == cplex.objective.sense.maximize
    if solution.get_status() in UNDECIDED and any(cplex.objective.get_linear()):
        cplex.objective.set_linear([(column, 0.0) for column in range(cplex.variables.get_num())])
        cplex.solve()
        return infeasible_or_unbounded(_answer(cplex))
    if (status := STATUSES.get(solution.get_status())) is None:
        raise FaultsError(f"CPLEX has ended with the status {solution.get_status_string()!r}")
    is_mip = cplex.problem_type[cplex.get_problem_type()].startswith("MI")
    objective, violation, quality = None, 0.0, solution.quality_metric
    if solution.is_primal_feasible():
        measures = [quality.max_primal_infeasibility, *[quality.max_int_infeasibility] * is_mip]
        objective, violation = solution.get_objective_value(), max(map(solution.get_float_quality, measures))
    bound = objective if status == "normal" else None
    if is_mip and status != "infeasible" and abs(best := solution.MIP.get_best_objective()) < 1e20:
        bound = best
    nodes = solution.progress.get_num_nodes_processed() if is_mip else None
    return Solved(status, "max" if is_max else "min", objective, bound, nodes, violation)
