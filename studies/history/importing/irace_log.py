"""The runs in the log of irace 3 or 4, which is read as data and needs no R."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
from rdata.conversion import convert
from rdata.parser import RObject, RObjectType, parse_file

from srptw.errors import InputError

Record = dict[str, Any]
Members = dict[str, RObject]


def irace_runs(path: Path) -> list[Record]:
    """Return a record for each run of the race and of its test."""
    try:
        with warnings.catch_warnings(action="ignore"):
            if "iraceResults" not in (saved := dict(_pairs(parse_file(path, extension=".rdata").object))):
                raise InputError("holds no iraceResults, so it is no log of irace")
            return list(_runs(_members(saved["iraceResults"])))
    except InputError:
        raise
    except Exception as error:  # a damaged file fails anywhere in the parser
        raise InputError(f"cannot be read as a log of irace ({type(error).__name__}: {error})") from None


def _pairs(pairs: RObject) -> Iterator[tuple[str, RObject]]:
    while pairs.info.type == RObjectType.LIST:
        assert pairs.tag is not None
        yield str(convert(pairs.tag)), pairs.value[0]
        pairs = pairs.value[1]


def _members(holder: RObject) -> Members:
    """Return the parts of a list or an environment as they are, as no function can be converted."""
    holder = holder.referenced_object or holder
    if holder.info.type == RObjectType.ENV:
        table = holder.value.hash_table
        buckets = [holder.value.frame, *(table.value if table.info.type == RObjectType.VEC else ())]
        return {name: value for bucket in buckets for name, value in _pairs(bucket)}
    assert holder.attributes is not None
    return dict(zip(_listed(dict(_pairs(holder.attributes))["names"]), holder.value, strict=True))


def _listed(vector: RObject | None) -> list[Any]:
    return [] if vector is None or (values := convert(vector)) is None else list(np.ma.ravel(values).tolist())


def _runs(log: Members) -> Iterator[Record]:
    scenario, state = _members(log["scenario"]), _members(log["state"])
    table = convert(log["allConfigurations"]).set_index(".ID.").drop(columns=".PARENT.", errors="ignore")
    configurations = {
        int(id): {"configuration": str(int(id))} | {f"param.{n}": v for n, v in own.items() if pd.notna(v)}
        for id, own in table.to_dict("index").items()
    }
    drawn = state.get("instances_log") or _members(state.get(".irace") or log["scenario"])["instancesList"]
    numbers, seeds = map(_listed, list(_members(drawn).values())[:2])
    names, limits = _names(_listed(scenario["instances"])), _limits(log, state)
    cutoff = next(iter(_listed(scenario.get("boundMax"))), None)
    for row, id, cost in _cells(log["experiments"]):
        seconds, bound = limits.get((row + 1, id), (None, None))
        run = {"instance": names[int(numbers[row]) - 1], "seed": int(seeds[row]), "stage": "train"}
        yield run | configurations[id] | _result(cost, seconds, bound, cutoff)
    if "testing" in log:
        test, names = _members(log["testing"]), _names(_listed(scenario["testInstances"]))
        seeds = _listed(test["seeds"])
        for row, id, cost in _cells(test["experiments"]):
            run = {"instance": names[row], "seed": int(seeds[row]), "stage": "test", "total": cost}
            yield run | configurations[id]


def _names(instances: list[Any]) -> list[str]:
    """Return the instances' names, without a folder of another machine that they all share."""
    names = list(map(str, instances))
    if all(name.startswith("/") for name in names):
        shared = os.path.commonpath([PurePosixPath(name.split()[0]).parent for name in names])
        return [name.removeprefix(shared).lstrip("/") for name in names]
    return names


def _cells(matrix: RObject) -> Iterator[tuple[int, int, float]]:
    """Yield the row, the configuration and the cost of each run in a matrix of results."""
    costs = convert(matrix)
    ids, values = costs.coords[costs.dims[1]].to_numpy(), costs.to_numpy().astype(float)
    for row, column in np.argwhere(~np.isnan(values)).tolist():
        yield row, int(ids[column]), float(values[row, column])


def _limits(log: Members, state: Members) -> dict[tuple[int, int], tuple[float | None, float | None]]:
    """Return the time and the bound of each run's last attempt, by its row and its configuration."""
    if "experiment_log" in state:
        columns = {name: _listed(each) for name, each in _members(state["experiment_log"]).items()}
        table = pd.DataFrame(columns)
    else:
        table = convert(log["experimentLog"]).to_pandas()
    rows = table.reindex(columns=["instance", "configuration", "time", "bound"]).astype(float).to_numpy()
    return {
        (int(row), int(id)): (None if np.isnan(time) else time, None if np.isnan(bound) else bound)
        for row, id, time, bound in rows.tolist()
    }


def _result(cost: float, seconds: float | None, bound: float | None, cutoff: float | None) -> Record:
    """Return how a run has ended. The cost of one that a cap has cut off is no result, as it flatters."""
    if not (cutoff and bound and seconds is not None and seconds >= bound):
        return {"total": cost, "seconds": seconds}
    ended = {"seconds": seconds, "termination": "timeout"}
    return ended | ({"metric.cap": bound} if bound < cutoff else {"total": cost})
