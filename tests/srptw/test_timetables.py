import pytest

from srptw import plot_plan, score, timetable
from studies.reporting.tables import write_table
from tests.known import CASES, stored_plan
from tests.oracles import random_instance, random_plan


def test_pay_in_the_timetable_agrees_with_the_scorer():
    for seed in range(40):
        instance = random_instance(seed)
        table, cost = timetable(instance, plan := random_plan(instance, seed)), score(instance, plan)
        totals, fees = table.query("event == 'total'"), sum(customer.fee for customer in instance.customers)
        assert totals["pay"].sum() == pytest.approx(fees + cost.overtime + cost.shortfall, abs=1e-3)
        assert sorted(table["customer"].dropna()) == sorted(instance.place_of)


def test_a_picture_has_a_map_only_where_there_are_positions(table2):
    assert len(plot_plan(table2, stored_plan("table2")).axes) == 4
    instance = random_instance(3)
    days = {customer.day for customer in instance.customers}
    assert len(plot_plan(instance, random_plan(instance, 1)).axes) == len(days)


def test_the_command_writes_both(lab):
    lab.command(
        "score", "table2.json", CASES / "plans" / "table2.json", "--plot", "p.png", "--timetable", "t.csv"
    )
    assert (lab.folder / "p.png").read_bytes().startswith(b"\x89PNG")
    assert (
        (lab.folder / "t.csv")
        .read_text()
        .splitlines()[2]
        .startswith("W1,1,visit,C4,10:30,11:00,10:00 to 11:00")
    )


def test_a_visit_for_a_colleague_names_them(table2):
    plan = stored_plan("table2")
    visits = timetable(table2, plan).dropna(subset="in_place_of")
    assert len(visits) == score(table2, plan).shared > 0
    assert visits["in_place_of"].tolist() == [table2.customer(id).worker for id in visits["customer"]]


def test_a_workbook_of_the_users_own_is_not_lost_under_a_timetable(tmp_path, table2):
    own, table = (CASES / "tables" / "week.xlsx").read_bytes(), timetable(table2, stored_plan("table2"))
    (path := tmp_path / "week.xlsx").write_bytes(own)
    write_table(table, path)
    write_table(table, path)
    assert [kept.read_bytes() for kept in tmp_path.glob("week-before-*")] == [own]


@pytest.mark.parametrize("option", ["--plot", "--timetable"])
def test_a_name_that_cannot_be_written_is_refused_before_the_search(lab, option):
    done = lab.command("solve", "table2.json", "-a", "edd", option, "plan.jpg", status=2)
    assert "should end in" in done.stderr and not done.stdout
