"""SCIP."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from srptw.errors import FaultsError
from srptw.parameters import NAME, Parameter, Value, shown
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

DESCRIBED = re.compile(r"(?m)^# (.*)\n# \[type: (\w+), advanced: \w+, (?:range: .(.*)., )?default.*\n(\S+) =")
STATUSES: dict[str, Status] = {
    **dict.fromkeys(("optimal", "gaplimit"), "normal"),
    "infeasible": "infeasible",
    **dict.fromkeys(
        ("timelimit", "nodelimit", "totalnodelimit", "stallnodelimit", "sollimit", "bestsollimit"), "timeout"
    ),
    "memlimit": "memout",
}
# Its shell's `set heuristics emphasis` and the like, each of which sets many options, with their methods.
EMPHASES = {
    "heuristics/emphasis": "setHeuristics",
    "presolving/emphasis": "setPresolve",
    "separating/emphasis": "setSeparating",
}
LEVELS = ("default", "off", "fast", "aggressive")
SEPARATORS = ("gomory", "aggregation", "zerohalf", "clique", "impliedbounds", "mcf", "rapidlearning")


class Scip(Solver):
    """SCIP, through PySCIPOpt."""

    title, package, suffix = "SCIP", "pyscipopt", ".set"
    reserved = (
        r"^(limits/time|randomization/randomseedshift|lp/threads|misc/catchctrlc)$|^(display|visual|timing)/"
    )
    decisive = r"^(limits|numerics|exact|reading)/|^lp/check"
    space = {  # noqa: RUF012
        **{name: list(LEVELS) for name in EMPHASES},
        "branching/scorefunc": ["p", "s", "q"],
        "branching/preferbinary": EITHER,
        "branching/pscost/priority": [2000, 20_000],  # the second puts it ahead of the usual rule
        "branching/inference/priority": [1000, 15_000],
        "branching/relpscost/maxreliable": ordered(1.0, 2.0, 5.0, 10.0),
        "branching/relpscost/sbiterquot": on_a_log_scale(0.01, 1.0),
        "branching/relpscost/initcand": on_a_log_scale(2, 200),
        "branching/relpscost/maxlookahead": on_a_log_scale(1, 20),
        "nodeselection/childsel": ["h", "d", "u", "p", "i", "l"],
        "nodeselection/bfs/stdpriority": [100_000, 300_000],
        "nodeselection/dfs/stdpriority": [0, 400_000],
        "presolving/maxrestarts": [-1, 0, 1],
        "propagating/probing/maxprerounds": [-1, 0],
        "misc/usesymmetry": [7, 0],
        "conflict/enable": EITHER,
        "separating/maxroundsroot": [-1, 1, 5, 15],
        "separating/maxrounds": [-1, 0, 1],
        "separating/maxstallroundsroot": on_a_log_scale(1, 20),
        "separating/maxcutsroot": on_a_log_scale(20, 5000),
        "separating/maxcuts": on_a_log_scale(5, 500),
        **{f"separating/{name}/freq": [-1, 0, 10] for name in SEPARATORS},
        "lp/pricing": ["l", "s", "q", "d"],
        "lp/scaling": [1, 0, 2],
        "lp/initalgorithm": ["s", "p", "d"],
    }

    def options(self) -> dict[str, Parameter]:
        """Return those that it writes to a settings file, and its three emphases."""
        defaults = _quiet({}).getParams()
        options = {name: Parameter(name, LEVELS[0], choices=LEVELS) for name in EMPHASES}
        for meaning, kind, span, name in DESCRIBED.findall(_written({}, comments=True, onlychanged=False)):
            if kind == "char":
                options[name] = Parameter(name, defaults[name], meaning, choices=tuple(span))
            elif NAME.fullmatch(name):
                ends = () if kind in ("bool", "string") else map(float, span.split(","))
                options[name] = option(name, defaults[name], meaning, *ends)
        return options

    def load(self, model: Path, changed: Mapping[str, Value], conditions: Conditions) -> Solve:
        """Read any file that SCIP has a reader for. It solves with one thread."""
        seconds, seed, _ = conditions
        ours = {
            "limits/time": seconds or 1e20,
            "randomization/randomseedshift": seed,
            "misc/catchctrlc": False,
        }
        scip = _quiet({**changed, **ours})
        is_read = False
        with suppress(OSError):  # it keeps what stood before the fault
            scip.readProblem(str(model))
            is_read = scip.getNVars() > 0
        if not is_read:
            raise self.unreadable(model, ".lp, .mps, .cip and other files")

        def solve() -> Callable[[], Solved]:
            scip.optimize()
            return lambda: _answer(scip)

        return solve

    def parameter_file(self, changed: Mapping[str, Value]) -> str:
        """Return what `scip -s` and `readParams` take, with each emphasis spelled out."""
        return _written(changed, comments=False, onlychanged=True)


def _quiet(options: Mapping[str, Value]) -> Any:
    from pyscipopt.scip import PY_SCIP_PARAMSETTING, Model

    (scip := Model()).hideOutput()
    for name in sorted(options, key=lambda name: name not in EMPHASES):  # so single options overrule those
        try:
            if name in EMPHASES:
                getattr(scip, EMPHASES[name])(getattr(PY_SCIP_PARAMSETTING, str(options[name]).upper()))
            else:
                scip.setParam(name, options[name])
        except ValueError:
            raise FaultsError(f"SCIP refuses {name} = {shown(options[name])}") from None
    return scip


def _written(options: Mapping[str, Value], **how: bool) -> str:
    with TemporaryDirectory() as folder:
        _quiet(options).writeParams(str(path := Path(folder, "scip.set")), verbose=False, **how)
        return path.read_text()


def _answer(scip: Any) -> Solved:
    if scip.getStatus() == "inforunbd":
        scip.freeTransform()
        scip.setObjective(0 * scip.getVars()[0], scip.getObjectiveSense())
        scip.optimize()
        return infeasible_or_unbounded(_answer(scip))
    if (status := STATUSES.get(scip.getStatus())) is None:
        raise FaultsError(f"SCIP has ended with the status {scip.getStatus()!r}")
    has_solution, bound = scip.getNSols() > 0, scip.getDualbound()
    holds = not has_solution or scip.checkSol(scip.getBestSol(), printreason=False, original=True)
    return Solved(
        status,
        "max" if scip.getObjectiveSense() == "maximize" else "min",
        scip.getSolObjVal(scip.getBestSol()) if has_solution else None,
        bound if abs(bound) < scip.infinity() else None,
        scip.getNTotalNodes(),
        0.0 if holds else _violation(scip),
    )


def _violation(scip: Any) -> float:
    """Return the least power of ten that, as its tolerance, lets the best solution pass."""
    for tolerance in (1e-5, 1e-4, 1e-3):
        scip.setParam("numerics/feastol", tolerance)
        if scip.checkSol(scip.getBestSol(), printreason=False, original=True):
            return tolerance
    return math.inf
