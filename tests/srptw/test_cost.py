import pytest

from srptw import InfeasiblePlanError, Plan, generate, score
from srptw.routing.cost import PARTS
from tests.known import EXPECTED, case, stored_plan


@pytest.mark.parametrize("name", EXPECTED)
def test_stored_plans_cost_what_is_known(name):
    cost = score(case(name), stored_plan(name)).as_dict()
    for part in ("total", *PARTS):
        assert cost[part] == pytest.approx(float(EXPECTED[name][part]), abs=0.005)


def edited(*changes):
    routes = [route.model_dump() for route in stored_plan("table2").routes]
    for index, fields in changes:
        routes[index] |= fields
    return Plan.parse({"routes": routes})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([(0, {"customers": ["C4", "C3"]})], "C5 is not visited"),
        ([(0, {"customers": ["C4", "C3", "C5", "C3"]})], "C3 is visited 2 times"),
        ([(0, {"day": "2"}), (1, {"day": "1"})], "C4 is visited on day 2"),
        ([(0, {"worker": "W2"}), (2, {"worker": "W1"})], "C1 is not shareable"),
        ([(0, {"worker": "W2"})], "W2 has 2 routes on day 1"),
        ([(0, {"start": -1})], "before 0"),
        ([(0, {"worker": "W9"})], "no worker 'W9'"),
        ([(0, {"customers": ["C4", "C3", "C55"]})], "no customer 'C55'"),
    ],
)
def test_a_broken_rule_is_named(table2, changes, message):
    with pytest.raises(InfeasiblePlanError, match=message):
        score(table2, edited(*changes))


def test_the_share_limit_spans_the_horizon(table2):
    with pytest.raises(InfeasiblePlanError, match="share limit allows 1"):
        score(table2.changed(share_limit=0.2), stored_plan("table2"))


def test_the_share_limit_is_floored_exactly():
    instance = generate(workers=2, customers=100, days=1)
    everyone = [customer.model_copy(update={"shareable": True}) for customer in instance.customers]
    assert instance.changed(customers=everyone, share_limit=0.29).most_shared == 29


def test_an_empty_route_is_an_idle_day(table2):
    plan = stored_plan("table2")
    idle = plan.routes[0].model_copy(update={"customers": (), "start": 3.0})
    assert score(table2, Plan(routes=(*plan.routes, idle))) == score(table2, plan)
