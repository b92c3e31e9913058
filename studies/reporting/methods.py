"""The paragraph on a study's methods, in which every statement comes from the ledger."""

import json
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from srptw.errors import counted
from srptw.parameters import Value
from studies.analysis.comparison import Comparison
from studies.analysis.effects import listing
from studies.reporting.tuned import tuned_label, tunings_of
from tracking.ledger import lookups
from tracking.ledger.ledger import IMPORT, Ledger, Study
from tracking.ledger.records import NAMELESS, StoredTuning
from tracking.ledger.scores import GAP, are_solved, baseline_kinds, charges
from tracking.ledger.tunings import stored_tuning

MOST_NAMED = 12
FIRST = ("srptw", "python")  # of the software
OF_NO_EFFECT = ("ray", "mlflow", "optuna")  # on a run's result
FOR_BOUNDS = ("numba", "highspy", "docplex", "cplex")  # which only a problem with bounds uses


def methods(ledger: Ledger, studies: Sequence[Study], comparison: Comparison) -> str:
    """Return the paragraph on the instances, seeds, budgets, tunings, machines, versions and tests."""
    runs, own = comparison.ranked, comparison.ranked[~comparison.ranked["is_imported"]]
    tunings = tunings_of(ledger, runs) | {s.name: t for s in studies if (t := stored_tuning(ledger, s.name))}
    sentences = [
        _design(comparison),
        *_imports(studies, runs),
        *([_seeds(own), _budgets(own)] if len(own) else ()),
        *_tunings(ledger, tunings, runs),
        *(
            _set_ups(ledger, own, OF_NO_EFFECT + FOR_BOUNDS * (not comparison.objective.bounded))
            if len(own)
            else ()
        ),
        *_objective(comparison),
        _scores(comparison),
        charges(runs, comparison.scale, comparison.objective),
        _tests(comparison),
    ]
    return " ".join(filter(None, sentences))


def _design(comparison: Comparison) -> str:
    runs, order = comparison.ranked, comparison.order
    names = listing([name for name in runs["configuration"].unique() if name in order], MOST_NAMED)
    text = f"We {'compare' if order[1:] else 'run'} {counted(len(order), 'configuration')} ({names})"
    if comparison.instances != [NAMELESS]:
        text += f" on {counted(len(comparison.instances), 'instance')}"
    if len(sizes := runs.groupby("class", sort=False)["instance"].nunique()) > 1:
        counts = [f"{name}: {count:,}" for name, count in sizes.items()]
        text += f" in {len(sizes)} classes ({listing(counts, MOST_NAMED)})"
    text += f", with {counted(len(runs), 'run')} in all."
    if unranked := [name for name in comparison.runs["configuration"].unique() if name not in order]:
        text += f" We also ran {listing(unranked, MOST_NAMED)}, which could not be ranked."
    return text


def _seeds(runs: pd.DataFrame) -> str:
    seeded = runs[runs["seed"].notna()]
    once = "A configuration without randomness runs once on each instance." * (len(seeded) < len(runs))
    if seeded.empty:
        return once
    counts, seeds = seeded.groupby(["configuration", "instance"]).size(), sorted(seeded["seed"].unique())
    count = (
        counted(counts.max(), "seed")
        if counts.nunique() == 1
        else f"{counts.min():,} to {counts.max():,} seeds"
    )
    if len(seeds) > counts.max():
        which = (
            "which differ between the instances" if runs["study"].nunique() == 1 else "as each study has them"
        )
    elif seeds[2:] and seeds[-1] - seeds[0] + 1 == len(seeds):
        which = f"{seeds[0]} to {seeds[-1]}"
    else:
        which = listing(list(map(str, seeds)), MOST_NAMED)
    return f"Each configuration runs on each instance with {count} ({which}). {once}".strip()


def _budget(limits: Mapping[str, Value]) -> str:
    amounts = [f"{v if isinstance(v, str) else format(v, ',.12g')} {limit}" for limit, v in limits.items()]
    return f"a budget of {' or '.join(amounts)}" if amounts else "no budget from outside"


def _budgets(runs: pd.DataFrame) -> str:
    groups = runs.groupby("budget", sort=False)["configuration"].unique()
    if len(groups) == 1:
        return f"Each run has {_budget(json.loads(groups.index[0]))}."
    parts = (
        f"{_budget(json.loads(str(text)))} for {listing(list(names), 4)}" for text, names in groups.items()
    )
    return f"A run has {'; '.join(list(parts)[:MOST_NAMED])}{'; and others' * (len(groups) > MOST_NAMED)}."


def _tunings(ledger: Ledger, tunings: Mapping[str, StoredTuning], runs: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence for each way in which algorithms were tuned."""
    ways: dict[str, list[str]] = {}
    for name in (name for name in runs["tuning"].dropna().unique() if name not in tunings):
        yield f"{tuned_label(runs, name)} was tuned in the study {name}, of which there is no record."
    for name, tuning in tunings.items():
        identity, spent = tuning.identity, lookups.run_counts(ledger, ledger.study(name))[1]
        sampler = (
            "srptw's model-based search"
            if identity["sampler"] == "model"
            else f"the sampler {identity['sampler']}"
        )
        way = f"by {sampler} with {counted(spent, 'run')} (tuning seed {identity['seed']})"
        if least := identity.get("min_budget"):
            way += f", each with at least {100 * least:g}% of the budget,"
        if NAMELESS not in identity["train"]:
            shared = runs.loc[runs["digest"].isin(identity["train"].values()), "digest"].nunique()
            way += f" on {counted(len(identity['train']), 'training instance')}, of which {shared or 'none'} "
            way += f"{'are' if shared > 1 else 'is'} among those of the comparison"
        way += ", and for each class as well" * ("per_class" in identity)
        if learnt := tuning.findings and tuning.findings.learnt:
            earlier = [f"{counted(each['runs'], 'run')} of {each['source']}" for each in learnt["sources"]]
            way += f", starting from {listing(earlier, MOST_NAMED)}"
        label = tuned_label(runs, name) if (runs["tuning"] == name).any() else identity["algorithm"]
        ways.setdefault(way, []).append(f"{label} ({counted(len(identity['space']), 'parameter')})")
    for way, names in ways.items():
        yield f"We tuned {'each of ' * (len(names) > 1)}{listing(names, MOST_NAMED)} {way}."


def _set_ups(ledger: Ledger, runs: pd.DataFrame, unused: Sequence[str]) -> Iterator[str]:
    facts = [ledger.facts(int(id)) for id in runs["provenance"].unique()]

    def values(key: str) -> str:
        return " or ".join(sorted({each[key] for each in facts if key in each}))

    hosts = set(runs["host"].dropna()) - {""}
    if hosts <= {each.get("driver") for each in facts} and all("processor" in each for each in facts):
        machine = f"{values('platform')}, {values('processor')}, {values('cores')} logical cores, "
        machine += values("memory")
    else:  # the ledger knows no more of other nodes
        machine = f"controlled from {values('platform')}"
    yield f"The runs took place on {counted(max(len(hosts), 1), 'machine')} ({machine})."
    keys = dict.fromkeys(key for each in facts for key in each if key.startswith("version."))
    names = [name for key in keys if (name := key.removeprefix("version.")) not in unused]
    names.sort(key=lambda name: FIRST.index(name) if name in FIRST else len(FIRST))
    versions = [f"{'Python' if name == 'python' else name} {values(f'version.{name}')}" for name in names]
    yield f"The software was {listing(versions, 2 * MOST_NAMED)}." if versions else ""
    listed = runs.drop_duplicates(["algorithm", "revision"])
    revisions = [f"{name} {revision[:8]}" for name, revision in listed[["algorithm", "revision"]].to_numpy()]
    yield f"The algorithms' revisions are {listing(revisions, MOST_NAMED)}."


def _imports(studies: Sequence[Study], runs: pd.DataFrame) -> Iterator[str]:
    for study in (study for study in studies if study.kind == IMPORT):
        own, sources = runs[runs["study"] == study.name], listing(study.content["sources"], MOST_NAMED)
        names = listing(own["configuration"].unique().tolist(), MOST_NAMED)
        yield f"The results of {names} are imported from {sources} ({counted(len(own), 'run')})."
    if 0 < runs["is_imported"].sum() < len(runs):
        yield "What follows on seeds, budgets, machines and software holds only for the other runs."


def _objective(comparison: Comparison) -> Iterator[str]:
    objective, runs = comparison.objective, comparison.ranked
    sought = (objective.by(goal).judged for goal in objective.goal_names)
    goals = [f"{'minimise' if each.sign > 0 else 'maximise'} the {each.noun}" for each in sought]
    yield f"The aim is to {listing(goals, MOST_NAMED)}." + " The ranking goes by the first." * (
        len(goals) > 1
    )
    yield from (f"{name} is {text}." for name, text in objective.derived)
    if objective.constraints:
        yield f"A configuration must keep {listing(list(objective.constraints), MOST_NAMED)}."
    if objective.timed:
        penalty = f"{objective.penalty:g} times its budget" if objective.penalty else "a penalty"
        unsolved = counted(int((~are_solved(runs, objective)).sum()), "run")
        yield f"The total is a run's time, or {penalty} if it leaves its instance unsolved ({unsolved})."


def _scores(comparison: Comparison) -> str:
    scale, average = comparison.scale, comparison.average
    text = f"A run's score is its {scale.name} {scale.against}".strip().replace(
        "the baselines", "its instance's baseline"
    )
    text += " in percent" if scale == GAP else ""
    if scale.has_baselines:
        text += f" ({baseline_kinds(comparison.ranked)}"
        text += "; best-seen is the best run that the study has ever had)" if "best-seen" in text else ")"
    return (
        f"{text}. {scale.meaning}".strip()
        + f" We take the {average} over the seeds, and then over the instances."
    )


def _tests(comparison: Comparison) -> str:
    if len(comparison.order) < 2:
        return ""
    if comparison.luck(comparison.order).is_unknown:
        return "As all instances share one seed, no test can be made."
    text = f"Pairs are compared by Wilcoxon's two-sided signed-rank test over the {comparison.unit}s"
    text += ", at the 5% level"
    text += " with Holm's correction" * (len(comparison.order) > 2)
    text += ", and with an allowance for the seeds that the instances share" * bool(
        comparison.luck(comparison.order).seeds
    )
    text += ". Each class is tested for itself." if comparison.ranked["class"].nunique() > 1 else "."
    if comparison.average == "mean" and comparison.ranked["untuned"].notna().any():
        text += " The gains of tuning are judged by a permutation test of the mean, with Holm's correction."
    return text
