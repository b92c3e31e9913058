"""What the two models prove on one core, the search for a first plan included."""

from srptw import generate, load_instances, solve
from tests.known import EXPECTED, TWENTY, case


def show(instance, seconds, **params):
    result = solve(instance, "milp", params=params, seconds=seconds)
    gap = 100 * (result.cost.total / result.bound - 1)
    what = " ".join(params.values())
    print(
        f"{what:<12}{instance.name:<16}{result.status:<9}{result.seconds:6.1f} s, gap {gap:.2f}%", flush=True
    )


if __name__ == "__main__":
    recipes = [case(name) for name in EXPECTED if name.endswith("-s1")]
    for instance in load_instances("paper:small") + [i for i in recipes if len(i.customers) <= 200]:
        show(instance, 120 if len(instance.customers) <= 60 else 40, formulation="routes")
    for workers, days in ((8, 5), (14, 5), (11, 7)):  # the longest routes, the most choices, and a usual one
        show(generate(workers=workers, customers=500, days=days, seed=77), 120, formulation="routes")
    for solver in ("cplex", "highs"):
        for name in TWENTY:
            show(case(name), 30, formulation="arcs", solver=solver)
