import pytest

from srptw import InputError, generate, load_instance, solve
from tests.known import CORNERS, TWENTY, case, known_total, published_optima, stored_plan
from tests.oracles import exhaustive_optimum, random_instance


@pytest.mark.parametrize("name", CORNERS + TWENTY)
def test_it_reaches_the_known_optima(name):
    assert solve(case(name), "lns", evaluations=15_000).cost.total == known_total(name)


def test_it_agrees_with_exhaustive_search():
    for seed in range(40):
        instance = random_instance(seed, most_customers=5)
        found = solve(instance, "lns", evaluations=3000).cost.total
        assert found == pytest.approx(exhaustive_optimum(instance), abs=1e-4), seed


def test_it_reaches_the_published_optima_of_small_tours_and_schedules():
    for path, total in published_optima().items():
        if path.suffix == ".json" and len((instance := load_instance(path)).customers) < 40:
            assert solve(instance, "lns", evaluations=20_000).cost.total == total, path.name


def test_it_starts_from_a_given_plan():
    instance, plan = case("w3-c60-d3-s1"), stored_plan("w3-c60-d3-s1")
    assert solve(instance, "lns", evaluations=1, start=plan).cost.total == known_total(instance.name)


def test_its_own_stop_grows_with_the_instance():
    sizes = [generate(workers=2, customers=customers, days=2) for customers in (10, 30)]
    assert [
        solve(instance, "lns", params={"evaluations_per_customer": 20}).evaluations for instance in sizes
    ] == [200, 600]


def test_a_start_that_cannot_be_used_is_refused(table2):
    with pytest.raises(InputError, match="sharing=false forbids"):
        solve(table2, "lns", params={"sharing": False}, start=stored_plan("table2"))
    with pytest.raises(InputError, match="ga cannot start from a plan"):
        solve(table2, "ga", start=stored_plan("table2"))
