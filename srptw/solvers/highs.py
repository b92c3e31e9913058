"""HiGHS."""

import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from srptw.errors import FaultsError
from srptw.parameters import Parameter, Value, shown
from srptw.solvers.solver import (
    EITHER,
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

DESCRIBED = re.compile(
    r"(?m)^# (.*)\n# \[type: \w+, advanced: \w+, (?:range: .([-\d]\S*), (\S+)., )?.*\n(\w+) ="
)
STATUSES: dict[str, Status] = {
    "kOptimal": "normal",
    **dict.fromkeys(("kInfeasible", "kUnboundedOrInfeasible"), "infeasible"),  # the latter without costs
    "kMemoryLimit": "memout",
    **dict.fromkeys(
        ("kTimeLimit", "kIterationLimit", "kSolutionLimit", "kObjectiveBound", "kObjectiveTarget"), "timeout"
    ),
}
HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost", "zi_round", "shifting")
FEASIBLE = 2  # as the status of a solution


class Highs(Solver):
    """HiGHS, through highspy."""

    title, package, suffix = "HiGHS", "highspy", ".opt"
    reserved = r"^(time_limit|random_seed|threads|output_flag|log_|write_|read_)|_file$"
    decisive = (
        r"tolerance|_gap$|^objective_|^infinite_|_matrix_value|^mip_max_(?!start)|_iteration_limit|^user_"
    )
    space = {  # noqa: RUF012
        "presolve": ["choose", "off"],
        "mip_detect_symmetry": EITHER,
        "mip_allow_restart": EITHER,
        "mip_root_presolve_only": EITHER,
        "mip_lifting_for_probing": [-1, 0, 1],
        "mip_find_analytic_centre": EITHER,
        "mip_allow_cut_separation_at_nodes": EITHER,
        "mip_heuristic_effort": on_a_log_scale(0.001, 0.5),
        **{f"mip_heuristic_run_{name}": EITHER for name in HEURISTICS},
        "mip_pscost_minreliable": ordered(0, 1, 2, 4, 8, 16),
        "mip_lp_age_limit": on_a_log_scale(1, 100),
        "mip_pool_age_limit": on_a_log_scale(1, 300),
        "mip_pool_soft_limit": on_a_log_scale(1, 100_000),
        "mip_lp_solver": ["choose", "ipm"],
        "simplex_scale_strategy": [0, 2, 4],
        "simplex_dual_edge_weight_strategy": [-1, 0, 1, 2],
    }

    def options(self) -> dict[str, Parameter]:
        """Return those that it writes to an options file, with the meanings and ranges that stand there."""
        highs = _quiet()
        with TemporaryDirectory() as folder:
            highs.writeOptions(str(path := Path(folder, "options.txt")))
            described = DESCRIBED.findall(path.read_text())
        return {
            name: option(name, highs.getOptionValue(name)[1], meaning, float(low or 0), float(high or 0))
            for meaning, low, high, name in described
        }

    def load(self, model: Path, changed: Mapping[str, Value], conditions: Conditions) -> Solve:
        """Read an LP or MPS file."""
        highs, (seconds, seed, threads) = _quiet(), conditions
        ours = {"time_limit": seconds or math.inf, "random_seed": seed, "threads": threads}
        for name, value in {**changed, **ours}.items():
            if highs.setOptionValue(name, value).name == "kError":
                raise FaultsError(f"HiGHS refuses {name} = {shown(value)}")
        if highs.readModel(str(model)).name == "kError" or not highs.getNumCol():
            raise self.unreadable(model, ".lp and .mps files")

        def solve() -> Callable[[], Solved]:
            highs.run()
            return lambda: _answer(highs)

        return solve

    def parameter_file(self, changed: Mapping[str, Value]) -> str:
        """Return what `highs --options_file` and `readOptions` take."""
        return "".join(f"{name} = {shown(value)}\n" for name, value in changed.items()) or "# The defaults\n"


def as_mps(model: Path, path: Path) -> bool:
    """Write a model as an MPS file, and tell whether it could be read."""
    is_read = (highs := _quiet()).readModel(str(model)).name != "kError" and highs.getNumCol() > 0
    return bool(is_read and highs.writeModel(str(path)).name != "kError")


def _quiet() -> Any:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def _answer(highs: Any) -> Solved:
    status, info = highs.getModelStatus(), highs.getInfo()
    if status.name == "kUnboundedOrInfeasible" and any(highs.getLp().col_cost_):
        highs.changeColsCost(count := highs.getNumCol(), list(range(count)), [0.0] * count)
        highs.run()
        return infeasible_or_unbounded(_answer(highs))
    if status.name not in STATUSES:
        raise FaultsError(f"HiGHS has ended with the status {highs.modelStatusToString(status)!r}")
    is_optimal, is_mip = status.name == "kOptimal", info.mip_node_count >= 0
    objective = (
        info.objective_function_value if is_optimal or info.primal_solution_status == FEASIBLE else None
    )
    return Solved(
        STATUSES[status.name],
        "max" if highs.getObjectiveSense()[1].name == "kMaximize" else "min",
        objective,
        info.mip_dual_bound if is_mip else objective if is_optimal else None,
        info.mip_node_count if is_mip else None,
        max(info.max_primal_infeasibility, info.max_integrality_violation if is_mip else 0.0),
    )
