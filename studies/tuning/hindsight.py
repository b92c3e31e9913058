"""How far the earlier studies have helped a finished search, as its own runs show."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from srptw.errors import counted, first_few
from studies.analysis.statistics import LEVEL
from studies.tuning import choosing
from studies.tuning.evidence import Evidence
from studies.tuning.model.cube import Array, Indices
from studies.tuning.model.surrogate import one_thread
from studies.tuning.state import DEFAULT

MOST_NAMED = 5


@one_thread
def help_from_history(search: Evidence) -> dict[str, Any] | None:
    """Return the figures that `TuningResult.learnt` describes, or None after a cold start."""
    if not search.rules.lessons:
        return None
    surrogate, instances, sources = search.surrogate(), search.runs().instances, []
    for lesson, precedent in zip(search.rules.lessons, search.precedents, strict=True):
        expected = precedent.guides[search.rules.objective.criterion].expected(surrogate.points)
        agreement, p = _agreement(expected, surrogate.scores.values, instances)
        held = "unclear" if p >= LEVEL else "held" if agreement > 0 else "misled"
        sources.append({"source": lesson.source, "runs": lesson.runs, "agreement": agreement, "trust": held})
    has_held = any(each["trust"] == "held" for each in sources)
    seen = list(dict.fromkeys(name for lesson in search.rules.lessons for name in lesson.tested))
    found = {
        "sources": sources,
        "head_start_pct": _head_start_pct(search) if has_held else None,
        "seen": seen,
    }
    return found | {"text": " ".join(_sentences(found))}


def _agreement(expected: Array, scores: Array, instances: Indices) -> tuple[float, float]:
    """Return the rank correlation within the instances, with its p-value."""
    _, groups, sizes = np.unique(instances, return_inverse=True, return_counts=True)
    ranks = [
        stats.rankdata(each - (np.bincount(groups, each) / sizes)[groups]) for each in (expected, scores)
    ]
    if (freedom := len(scores) - len(sizes) - 1) < 1 or not all(each.std() for each in ranks):
        return 0.0, 1.0
    r = float(np.corrcoef(*ranks)[0, 1])
    return r, float(2 * stats.t.sf(abs(r) * np.sqrt(freedom / max(1 - r * r, 1e-12)), freedom))


def _head_start_pct(search: Evidence) -> float | None:
    """Return the share of the winner's gain that the history's first suggestion has had already."""
    first = choosing.favourites(search)[:1]
    trial = next((number for number, params in search.trials.items() if [params] == first), None)
    if trial is None or search.state.front or not search.space.has_default or DEFAULT in search.barred:
        return None
    default, suggested, winner = search.estimated_costs([DEFAULT, trial, search.state.winner or DEFAULT])
    if winner >= default:
        return None
    return (
        0.0
        if trial in search.barred
        else float(np.clip(100 * (default - suggested) / (default - winner), 0, 100))
    )


def _sentences(found: dict[str, Any]) -> Iterator[str]:
    verdicts = {
        "held": "have borne them out",
        "misled": "have contradicted them",
        "unclear": "do not show that they hold",
    }
    for each in found["sources"]:
        yield (
            f"It has learnt from {counted(each['runs'], 'run')} of {each['source']}; the new runs "
            f"{verdicts[each['trust']]} (rank correlation {each['agreement']:.2f})."
        )
    if (share := found["head_start_pct"]) is not None:
        yield f"By the model's estimate, history's first suggestion had {share:.0f}% of the winner's gain."


def seen_in_history(search: Evidence) -> Iterator[str]:
    """Yield a warning for each earlier study that has had runs on test instances."""
    for lesson in (each for each in search.rules.lessons if each.tested):
        yield (
            f"{lesson.source}, from which the search has learnt, had runs on "
            f"{counted(len(lesson.tested), 'test instance')}: {first_few(lesson.tested, MOST_NAMED)}. "
            "Those are not unseen, so the test may flatter the winner."
        )
