"""Reads the state of a tuning from a release that logged no asks: a race's, or that of a search in rounds."""

from typing import Any

from studies.definitions.seeds import TuningSeeds
from studies.tuning.state import Ask, Order, SearchState
from tracking.ledger.records import UNSEEDED


def is_earlier(state: dict[str, Any]) -> bool:
    """Tell whether a stored state is of that kind."""
    return "candidates" in state


def converted(state: dict[str, Any], seeds: TuningSeeds | None, instances: int) -> tuple[SearchState, Ask]:
    """Return it as today's state, with all its runs as one ask. `seeds` is None where runs take none.

    A configuration had a trial for each of its caps. It keeps the one without a cap, or else the first.
    """
    candidates = state["candidates"]
    keys = [tuple(sorted(each["params"].items())) for each in candidates]
    ranked = sorted(range(len(keys)), key=lambda n: (candidates[n].get("cap") is None, -n))
    kept = {keys[number]: number for number in ranked}
    if "pairs" in state:
        runs = [(number, 0, pair, instance) for pair, (number, instance) in enumerate(state["pairs"])]
    else:  # all racers ran one sequence of pairs, and each final race had another
        phases = [dict(enumerate(each["pairs"] for each in candidates))]
        phases += [final["pairs"] for final in state.get("finals", ())]
        runs = [
            (int(number), phase, pair, pair % instances)
            for phase, counts in enumerate(phases)
            for number, count in counts.items()
            for pair in range(count)
        ]
    orders = [
        Order(
            trial=kept[keys[number]],
            params=candidates[number]["params"],
            instance=instance,
            seed=seeds.training(phase, pair) if seeds else UNSEEDED,
            cap=candidates[number].get("cap"),
            stage="final" if phase else "train",
        )
        for number, phase, pair, instance in runs
    ]
    leaders = [(spent, kept[keys[number]]) for spent, number in state.get("leaders", ())]
    fields = {key: state[key] for key in state.keys() & SearchState.model_fields.keys() - {"format"}}
    today = SearchState.model_validate(fields | {"leaders": leaders})
    return today, Ask(seen=[], count=None, limit=today.limit, orders=orders)
