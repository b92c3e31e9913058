"""CP-SAT, of Google's OR-Tools."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from srptw.errors import FaultsError
from srptw.parameters import Parameter, Value, shown
from srptw.solvers.highs import as_mps
from srptw.solvers.solver import (
    EITHER,
    Conditions,
    Solve,
    Solved,
    Solver,
    Status,
    on_a_log_scale,
    option,
    ordered,
)

STATUSES: dict[str, Status] = {
    "OPTIMAL": "normal",
    "INFEASIBLE": "infeasible",
    **dict.fromkeys(("FEASIBLE", "UNKNOWN", "NOT_SOLVED"), "timeout"),
}
LARGEST_VALUE = 1e7  # to which it cuts the ranges of a linear model
FORMATS = ".mps and .lp files, and what a CpModel's export_to_file writes"
BRANCHINGS = ("AUTOMATIC", "FIXED", "PORTFOLIO", "LP", "PSEUDO_COST", "PORTFOLIO_WITH_QUICK_RESTART")
SWITCHES = (
    *("cp_model_presolve", "use_sat_inprocessing", "use_phase_saving", "use_erwa_heuristic"),
    *("optimize_with_core", "optimize_with_lb_tree_search", "use_objective_lb_search", "use_probing_search"),
    *("add_cg_cuts", "add_mir_cuts", "add_zero_half_cuts", "add_clique_cuts", "add_objective_cut"),
    *("only_add_cuts_at_level_zero", "add_lp_constraints_lazily", "use_optimization_hints"),
    *("exploit_all_lp_solution", "exploit_best_solution", "exploit_objective"),
    *("use_precedences_in_disjunctive_constraint", "use_dynamic_precedence_in_disjunctive"),
    *("use_strong_propagation_in_disjunctive", "use_overload_checker_in_cumulative"),
    *("use_timetable_edge_finding_in_cumulative", "use_disjunctive_constraint_in_cumulative"),
)


class CpSat(Solver):
    """CP-SAT. It has as many workers as a run has threads."""

    title, package, suffix = "CP-SAT", "ortools", ".pbtxt"
    reserved = (
        r"^(max_time_in_seconds|random_seed|num_workers|num_search_workers|catch_sigint_signal|name)$|^log_"
    )
    decisive = (
        r"_gap_limit|^max_(deterministic_time|number_of_conflicts|num_deterministic_batches|memory_in_mb)"
        r"|^stop_after|^mip_|^enumerate_all|^fix_variables|_only$|^only_solve_ip|_tolerance$|^debug_"
    )
    space = {  # noqa: RUF012
        "linearization_level": [0, 1, 2],
        "search_branching": [f"{name}_SEARCH" for name in BRANCHINGS],
        "cp_model_probing_level": ordered(0, 1, 2),
        "symmetry_level": ordered(0, 1, 2, 3),
        "max_presolve_iterations": ordered(1, 2, 3),
        "boolean_encoding_level": ordered(0, 1, 2),
        "cut_level": [0, 1],
        "max_num_cuts": on_a_log_scale(10, 20_000),
        "max_cut_rounds_at_level_zero": ordered(1, 3, 10),
        "initial_polarity": ["POLARITY_FALSE", "POLARITY_TRUE", "POLARITY_RANDOM"],
        "restart_period": on_a_log_scale(5, 1000),
        "clause_cleanup_period": on_a_log_scale(500, 50_000),
        "glucose_max_decay": {"low": 0.8, "high": 0.99},
        **dict.fromkeys(SWITCHES, EITHER),
    }

    def options(self) -> dict[str, Parameter]:
        """Return the fields of its parameters' message, but for lists."""
        from ortools.sat.sat_parameters_pb2 import SatParameters

        options = {}
        for field in (each for each in SatParameters.DESCRIPTOR.fields if not each.is_repeated):
            name, default = field.name, field.default_value
            if kinds := field.enum_type:
                default, choices = kinds.values_by_number[default].name, tuple(kinds.values_by_name)
                options[name] = Parameter(name, default, choices=choices)
            else:
                options[name] = option(name, default)
        return options

    def load(self, model: Path, changed: Mapping[str, Value], conditions: Conditions) -> Solve:
        """Read a model of its own, as text or binary, or else a linear one."""
        seconds, seed, threads = conditions
        ours = {"random_seed": seed, "num_workers": threads, "catch_sigint_signal": False}
        text = self.parameter_file(
            {**changed, **ours, **({"max_time_in_seconds": seconds} if seconds else {})}
        )
        is_linear = {".mps", ".lp"} & {suffix.lower() for suffix in model.suffixes[-2:]}
        if solve := (_linear if is_linear else _own)(model, text):
            return solve
        raise self.unreadable(model, FORMATS)

    def parameter_file(self, changed: Mapping[str, Value]) -> str:
        """Return the text that `solver.parameters.parse_text_format` and `--params` take."""
        lines = (
            f'{name}: "{value}"' if name.endswith("algorithms") else f"{name}: {shown(value)}"
            for name, value in changed.items()
        )
        return "".join(f"{line}\n" for line in lines) or "# The defaults\n"


def _own(model: Path, parameters: str) -> Solve | None:
    from ortools.sat.python import cp_model_helper as helper

    proto, settings, wrapper = helper.CpModelProto(), helper.SatParameters(), helper.SolveWrapper()
    if not (proto.parse_text_format(_as_text(model.read_bytes())) and len(proto.variables)):
        return None
    if not settings.parse_text_format(parameters):
        raise FaultsError(f"CP-SAT refuses its parameters: {' '.join(parameters.split())}")
    wrapper.set_parameters(settings)
    is_max = proto.has_objective() and proto.objective.scaling_factor < 0
    is_max |= proto.has_floating_point_objective() and proto.floating_point_objective.maximize

    def solve() -> Callable[[], Solved]:
        found = wrapper.solve(proto)
        return lambda: _answer(
            found.status.name, found.solution_info, found.objective_value, found.best_objective_bound, is_max
        )._replace(nodes=found.num_branches)

    return solve


def _as_text(content: bytes) -> str:
    """Return a model as text. A binary one has bytes that no text has."""
    if not set(content[:200]) & set(range(9)):
        return content.decode("utf-8-sig", errors="replace")
    from google.protobuf.message import DecodeError
    from ortools.sat.cp_model_pb2 import CpModelProto

    with suppress(DecodeError):
        return str(CpModelProto.FromString(content))
    return ""


def _linear(model: Path, parameters: str) -> Solve | None:
    """Read a linear model. Its own reader of LP files knows another dialect, so HiGHS reads those."""
    from ortools.linear_solver.python import model_builder_helper as helper

    built, solver = helper.ModelBuilderHelper(), helper.ModelSolverHelper("sat")
    with TemporaryDirectory() as folder:
        if model.suffix.lower() != ".mps" and not as_mps(model, model := Path(folder, "model.mps")):
            return None
        is_whole = b"ENDATA" in model.read_bytes().upper()  # its reader takes a file that breaks off
        if not (is_whole and built.import_from_mps_file(str(model)) and built.num_variables()):
            return None
    # Else it would round continuous variables, and call that model's optimum proved.
    solver.set_solver_specific_parameters(f"{parameters}\nonly_solve_ip: true")

    def answer() -> Solved:
        is_cut = solver.has_solution() and np.abs(solver.variable_values()).max() >= LARGEST_VALUE
        if is_cut or solver.status().name == "MODEL_INVALID":
            raise FaultsError(
                "CP-SAT takes only whole variables within ±10,000,000, and this model has others"
            )
        values = (
            (solver.objective_value(), solver.best_objective_bound()) if solver.has_solution() else (0, 0)
        )
        return _answer(solver.status().name, solver.status_string(), values[0], values[1], built.maximize())

    def solve() -> Callable[[], Solved]:
        solver.solve(built)
        return answer

    return solve


def _answer(status: str, remark: str, objective: float, bound: float, is_max: bool) -> Solved:
    """Return an answer. CP-SAT checks each solution against the whole model before it gives it."""
    if status not in STATUSES:
        raise FaultsError(f"CP-SAT has ended with the status {status}. {remark}".strip())
    values = (objective, bound) if status in ("OPTIMAL", "FEASIBLE") else (None, None)
    return Solved(STATUSES[status], "max" if is_max else "min", *values)
