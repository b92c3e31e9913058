"""`srptw effects`: what each parameter does, and how configurations compare, as frames."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

import pandas as pd

from srptw.errors import InputError
from srptw.formats.text import PathLike
from studies.analysis.anytime import Anytime
from studies.analysis.caveats import caveats
from studies.analysis.classes import by_class, class_comparisons, virtual_best
from studies.analysis.comparison import Comparison
from studies.analysis.designs import design_effects
from studies.analysis.effects import DesignEffects
from studies.analysis.front import Front
from studies.analysis.gains import tuning_gains
from studies.analysis.power import outlook, still_needed
from studies.analysis.profiles import by_size, performance_ratios
from studies.analysis.ranks import mean_ranks
from studies.analysis.selection import comparable, compared, features, of_class, unfinished
from studies.problems import report_additions
from tracking.ledger.frames import runs_frame
from tracking.ledger.ledger import BASELINES, IMPORT, Ledger, Study
from tracking.ledger.tunings import stored_findings
from tracking.workspace import Workspace

PAIRS = [
    "one",
    "other",
    "difference",
    "low",
    "high",
    "wins",
    "ties",
    "losses",
    "p",
    "p_holm",
    "r",
    "a12",
    "p_given_seeds",
]


@dataclass(frozen=True, kw_only=True)
class Effects:
    """What the parameters of a sweep do. Each frame begins with the column `design`, the entry's label.

    Means and effects are of the `score`, so lower is better. A frame that fits none of the designs is empty.

    Attributes:
        answer: Which parameters matter, in words.
        warnings: What a reader must know before trusting the figures.
        score: What the figures measure, such as "gap %".
        designs: The `kind`, `title` and `configurations` of each design, and the surrogate's `fit`, if any.
        indices: Each parameter's `first` and `total` share of the variance, with 95% intervals. They are NaN
            where the design cannot tell, or the surrogate fits poorly.
        main: The `mean` at each `level`, and its `effect` beside the mean of all, from `low` to `high`.
        interactions: The `mean` at each pair of levels of two parameters.
        anova: The analysis of variance of a design on levels. Claims rest on `p_holm`.
        signal_to_noise: Taguchi's ratio at each level, for an orthogonal array or a fraction.
        best_levels: Each parameter's level with the best mean, and whether its `effect` is shown.
    """

    answer: str
    warnings: list[str]
    score: str
    designs: pd.DataFrame = field(repr=False)
    indices: pd.DataFrame = field(repr=False)
    main: pd.DataFrame = field(repr=False)
    interactions: pd.DataFrame = field(repr=False)
    anova: pd.DataFrame = field(repr=False)
    signal_to_noise: pd.DataFrame = field(repr=False)
    best_levels: pd.DataFrame = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Standings:
    """How configurations compare. Means and differences are of the `score`, so lower is better.

    Attributes:
        answer: Which one is best, how sure that is, and what would settle it.
        warnings: What a reader must know before trusting the ranking.
        score: What the figures measure, such as "gap %".
        ranking: Each configuration's `mean` and `mean_rank`, the best first.
        pairs: The test of each pair, with the effect sizes `r` and `a12`. `p_given_seeds` is `p` without the
            allowance for shared seeds, and speaks only for those that were run.
        needed: The `more_instances` or `more_seeds` that would settle the best one's open comparisons.
        ratios: The performance profile's ratios: a row for each instance, a column for each configuration.
        anytime: For the leading configurations, the share of targets reached by each moment of a run.
        by_size: Each configuration's mean on the instances of about one size.
        front: With several goals, each configuration's means, what it is `dominated by`, and whether that is
            `shown`. The other frames go by the first goal.
        by_class: Each configuration's `mean` in each `class`, from `low` to `high`, whether it `is_best`
            there, and whether the test shows that it `is_beaten` by the best.
        virtual_best: The `score` of the single best, and the `gain` of taking the best on each instance.
        tuning_gains: The test of each entry that was `tuned` in the sweep, `against` its default.
    """

    answer: str
    warnings: list[str]
    score: str
    ranking: pd.DataFrame = field(repr=False)
    pairs: pd.DataFrame = field(repr=False)
    needed: pd.DataFrame = field(repr=False)
    ratios: pd.DataFrame = field(repr=False)
    anytime: pd.DataFrame = field(repr=False)
    by_size: pd.DataFrame = field(repr=False)
    front: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)
    by_class: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)
    virtual_best: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)
    tuning_gains: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)


def effects(name: str, *, workspace: PathLike | None = None, instance_class: str | None = None) -> Effects:
    """Work out what each parameter that a sweep varies does, from the runs that the workspace holds.

    Args:
        name: The sweep's name.
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.
        instance_class: A class of instances, to which all figures are then confined.

    Raises:
        InputError: The workspace has no such sweep, or no runs of it.
    """
    with Ledger(Workspace(workspace), reading=True) as ledger, ledger.transaction("DEFERRED"):
        if (study := ledger.study(name)).kind not in ("sweep", IMPORT):
            advice = "; `srptw report` shows what its parameters do" if study.kind == "tuning" else ""
            raise InputError(f"{name} is no sweep{advice}")
        comparison, warnings = _comparison(ledger, [study], instance_class)
        stored = ledger.designs(study)
    found = design_effects(comparison, stored)
    warnings += [warning for warning in comparison.warnings() if warning not in comparison.undecidable()]
    if found and comparison.average != "mean":
        warnings.append(f"Effects are means over the instances, of each one's {comparison.average} run.")
    designs = [
        (
            e.experiment.name,
            e.experiment.layout.kind,
            e.experiment.layout.title,
            len(set(e.experiment.labels)),
            e.fit,
        )
        for e in found
    ]
    tables = ("indices", "main", "interactions", "anova", "signal_to_noise", "best_levels")
    nothing = f"No parameter varies among the ranked configurations of {name}."
    return Effects(
        answer="\n".join(each.answer() for each in found) or nothing,
        warnings=[*warnings, *(note for each in found for note in each.notes())],
        score=comparison.scale.heading,
        designs=pd.DataFrame(designs, columns=["design", "kind", "title", "configurations", "fit"]).astype(
            {"fit": float}
        ),
        **{table: _stacked(found, table) for table in tables},
    )


def _stacked(found: Sequence[DesignEffects], table: str) -> pd.DataFrame:
    frames = {each.experiment.name: frame for each in found if len(frame := getattr(each, table))}
    if not frames:
        return pd.DataFrame(columns=["design"])
    return pd.concat(frames, names=["design"]).reset_index(level="design").reset_index(drop=True)


def compare(*names: str, workspace: PathLike | None = None, instance_class: str | None = None) -> Standings:
    """Rank and test the configurations of one study, or of several on the instances that they share.

    Args:
        *names: Sweeps or tunings of one problem. Of a tuning, the test of its winner counts.
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.
        instance_class: A class of instances, to which all figures are then confined.

    Raises:
        InputError: A study is unknown or has no runs, or the studies cannot be compared.
    """
    if not names or BASELINES in names:
        raise InputError("name a sweep or a tuning; `srptw history` lists them")
    with Ledger(Workspace(workspace), reading=True) as ledger, ledger.transaction("DEFERRED"):
        studies = comparable([ledger.study(name) for name in dict.fromkeys(names)])
        comparison, warnings = _comparison(ledger, studies, instance_class)
        anytime, known = Anytime(ledger, comparison), features(ledger, studies)
    needed = still_needed(comparison)
    ranking = pd.DataFrame({"mean": comparison.means, "mean_rank": mean_ranks(comparison)}, comparison.order)
    front = Front(comparison.runs, comparison.objective) if comparison.objective.goal_names[1:] else None
    opening = f"{front.answer()} By {front.goals[0]} alone, " if front else ""
    return Standings(
        front=front.table() if front else pd.DataFrame(),
        answer=opening + comparison.answer() + (f" {outlook(needed)}" if len(needed) else ""),
        warnings=[*warnings, *comparison.warnings()],
        score=comparison.scale.heading,
        ranking=ranking.rename_axis("configuration").reset_index(),
        pairs=comparison.pairs.set_axis(PAIRS, axis=1),
        needed=needed,
        ratios=performance_ratios(comparison),
        anytime=anytime.reached(),
        by_size=by_size(comparison, known),
        by_class=by_class(class_comparisons(comparison)),
        virtual_best=virtual_best(comparison),
        tuning_gains=tuning_gains(comparison),
    )


def _comparison(
    ledger: Ledger, studies: Sequence[Study], instance_class: str | None
) -> tuple[Comparison, list[str]]:
    """Return the comparison that a report on these studies makes, and the warnings on each of them."""
    every = runs_frame(ledger, studies)
    winners = {each.name: found.winner for each in studies if (found := stored_findings(ledger, each.name))}
    if (runs := compared(studies, of_class(every, instance_class), winners)).empty:
        raise InputError(f"{' and '.join(each.name for each in studies)}: there are no runs to compare yet")
    objective = studies[0].objective
    comparison = Comparison(runs, objective, report_additions(objective).own_evaluations)
    warnings = [(*unfinished(each, every, winners), *caveats(ledger, each, every)) for each in studies]
    return comparison, list(chain(*warnings))
