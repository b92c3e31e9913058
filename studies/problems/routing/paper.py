"""The counterparts of the paper's Tables 3 to 5 and Figures 5 to 7, from the `paper` preset's runs."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import pandas as pd

from srptw.routing.cost import PARTS, account
from srptw.routing.instance import Instance
from srptw.routing.plan import Plan
from studies.analysis.statistics import Sample, estimate, welch
from studies.problems.routing.plans import stored_instance, unpack_plan
from studies.reporting import figures
from studies.reporting.parts import Picture, Section, Table
from tracking.ledger.ledger import Ledger
from tracking.ledger.runs import run_details

GA, LITERAL, DPSO, UNSHARED = SEARCHES = ("GA", "GA literal", "DPSO", "Non-sharing GA")
RULES = ("FCFS", "SPT", "EDD")
SHOWCASE = "paper:large/18"


def fee_rise(instance: Instance, plan: Plan) -> float:
    """Return the least rise of every fee at which each worker's fees alone cover wage x minutes out."""
    owed: defaultdict[str, float] = defaultdict(float)
    visits: Counter[str] = Counter()
    for day in (account(instance, route) for route in plan.routes):
        owed[day.route.worker] += instance.rates.wage * day.minutes - day.fees
        visits[day.route.worker] += len(day.visits)
    return max(0.0, *(amount / visits[worker] for worker, amount in owed.items()))


def paper_sections(ledger: Ledger, runs: pd.DataFrame) -> Iterator[Section]:
    """Yield the section with the paper's tables and figures, as far as the runs allow."""
    counts = runs.pivot_table("total", "instance", "configuration", "count").reindex(
        columns=[*SEARCHES, *RULES]
    )
    if runs["total"].isna().any() or counts.empty or counts.isna().any(axis=None):
        yield Section("The paper", [f"Its tables need all runs of {', '.join(SEARCHES + RULES)}."])
        return
    runs = runs.assign(rpd=100 * (runs["total"] / runs.groupby("instance")["total"].transform("min") - 1))
    small, large = (runs[runs["instance"].str.startswith(f"paper:{suite}")] for suite in ("small", "large"))
    terms = (
        "APD is the gap to the optimum, and RPD the gap to the best of all runs on an instance, both in "
        "percent as "
        "the paper defines them. RPD flatters, so the gap to the best-known plan stands beside it."
    )
    section = Section("The paper", [terms])
    if len(small):
        caption = "Table 3: small instances. APD is against the baseline, whose kind is given."
        section.parts.append(
            Table("paper-table-3", caption, _table(ledger, small, (GA, DPSO, LITERAL), "APD"))
        )
    if len(large):
        section.parts += _large(ledger, large)
    if len(showcase := runs[runs["instance"] == SHOWCASE]):
        section.parts += _showcase(ledger, showcase)
    yield section


def _table(ledger: Ledger, runs: pd.DataFrame, names: tuple[str, ...], measure: str) -> pd.DataFrame:
    first = runs.drop_duplicates("instance").set_index("instance")
    instances = first["digest"].map(lambda digest: stored_instance(ledger, digest))
    table = instances.map(lambda i: f"{len(i.workers)} / {len(i.customers)} / {len(i.days)}").to_frame(
        "I / N / W"
    )
    table["baseline"], table["kind"] = first["baseline"], first["baseline_kind"]
    means = runs.groupby(["configuration", "instance"])[["rpd", "gap_pct", "seconds"]].mean()
    columns = {"APD %": "gap_pct"} if measure == "APD" else {"RPD %": "rpd", "gap %": "gap_pct"}
    for name in names:
        own = means.loc[list(RULES)].groupby("instance").min() if name == "best rule" else means.loc[name]
        for title, column in (columns | ({"seconds": "seconds"} if name in (GA, DPSO) else {})).items():
            table[f"{name} {title}"] = own[column]
    table.loc["mean"] = table.drop(columns="baseline").mean(numeric_only=True)
    return table.reset_index()


def _large(ledger: Ledger, runs: pd.DataFrame) -> list[str | Table | Picture]:
    rpd = {name: runs.loc[runs["configuration"] == name, "rpd"] for name in SEARCHES}
    samples = {name: Sample(values.mean(), values.std(), len(values)) for name, values in rpd.items()}
    rows = [
        (
            one,
            *samples[one][:2],
            other,
            *samples[other][:2],
            samples[one].size,
            *welch(samples[one], samples[other]),
        )
        for one, other in ((GA, DPSO), (GA, UNSHARED), (LITERAL, DPSO))
        if samples[one].deviation + samples[other].deviation > 0
    ]
    columns = [
        "one",
        "its RPD %",
        "its s.d. %",
        "other",
        "other's RPD %",
        "other's s.d. %",
        "runs",
        "t",
        "d.f.",
        "p",
    ]
    tests = pd.DataFrame(rows, columns=[*columns, "99% upper bound"])
    caveat = (
        "The paper's one-sided Welch tests of whether one's RPD is below the other's. They take each run as "
        "independent, which overstates the evidence; the tests further down take the instance as the unit."
    )

    def plot(number: int, *names: str) -> Picture:
        figure = figures.intervals({name: estimate(rpd[name]) for name in names}, "RPD, %")
        caption = (
            f"Figure {number}: mean RPD with the paper's 95% intervals, which take each run as independent."
        )
        return Picture(f"paper-figure-{number}", caption, figure)

    return [
        Table(
            "paper-table-4",
            "Table 4: large instances.",
            _table(ledger, runs, (GA, DPSO, LITERAL, "best rule"), "RPD"),
        ),
        plot(5, GA, DPSO),
        Table(
            "paper-table-5", "Table 5: the effect of sharing.", _table(ledger, runs, (GA, UNSHARED), "RPD")
        ),
        plot(6, GA, UNSHARED),
        Table("paper-welch", caveat, tests),
    ]


def _showcase(ledger: Ledger, runs: pd.DataFrame) -> list[str | Table | Picture]:
    parts = runs.groupby("configuration")[list(PARTS)].mean().loc[[GA, "FCFS"]]
    [(run, digest), *_] = runs.loc[runs["configuration"] == "FCFS", ["run", "digest"]].to_numpy()
    rise = fee_rise(stored_instance(ledger, digest), unpack_plan(run_details(ledger, int(run))["solution"]))
    change = 100 * (parts.loc[GA].sum() / parts.loc["FCFS", ["travel", "early", "late"]].sum() - 1)
    return [
        Picture("paper-figure-7", f"Figure 7: cost parts on {SHOWCASE}.", figures.stacked_bars(parts, "won")),
        f"On {SHOWCASE} the GA's whole cost is {abs(change):.1f}% {'above' if change > 0 else 'below'} "
        "FCFS's travel, "
        "early and late costs alone. For its fees to pay every worker the minimum wage, FCFS would need "
        f"{rise:,.0f} "
        "won more for each visit.",
    ]
