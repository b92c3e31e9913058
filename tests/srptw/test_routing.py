import random
import re

import numpy as np
import pytest

from srptw import InputError, convert, load_instance, score, solve
from srptw.routing.timing import timed_plan
from tests.known import public, published_optima

HEAD = "NAME: t\nTYPE: TSP\nDIMENSION: 4\nEDGE_WEIGHT_TYPE: "


def read(tmp_path, text):
    (tmp_path / "t.tsp").write_text(text, newline="\r\n")
    return load_instance(tmp_path / "t.tsp")


def matrix(instance):
    places = np.arange(len(instance.customers) + 1)
    return instance.legs(places[:, None], places)


@pytest.mark.parametrize(
    ("layout", "weights"),
    [
        ("FULL_MATRIX", "9 1 2 3 1 9 4 5\n2 4 9 6 3 5 6 9"),
        ("UPPER_ROW", "1 2 3 4\n5 6"),
        ("LOWER_COL", "1 2 3 4 5 6"),
        ("LOWER_ROW", "1\n2 4\n3 5 6"),
        ("UPPER_DIAG_ROW", "0 1 2 3 0 4 5 0 6 0"),
        ("UPPER_DIAG_COL", "0 1 0 2 4 0 3 5 6 0"),
    ],
)
def test_every_layout_of_weights(tmp_path, layout, weights):
    instance = read(
        tmp_path, f"{HEAD}EXPLICIT\nEDGE_WEIGHT_FORMAT: {layout}\nEDGE_WEIGHT_SECTION\n{weights}\nEOF\n"
    )
    assert matrix(instance).tolist() == [[0, 1, 2, 3], [1, 0, 4, 5], [2, 4, 0, 6], [3, 5, 6, 0]]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("EXPLICIT\nEDGE_WEIGHT_FORMAT: UPPER_ROW\nEDGE_WEIGHT_SECTION\n1 2 3\n", "should hold 6 numbers"),
        ("EUC_2D\nNODE_COORD_SECTION\n1 0 0\n3 1 1\n2 2 2\n4 3 3\n", "nodes 1 to 4 in order"),
        ("EUC_2D\nVEHICLES: -1\nNODE_COORD_SECTION\n1 0 0\n2 1 1\n3 2 2\n4 3 3\n", "VEHICLES: should be 1"),
        ("XRAY1\nNODE_COORD_SECTION\n1 0 0\n2 1 1\n3 2 2\n4 3 3\n", "unknown EDGE_WEIGHT_TYPE"),
    ],
)
def test_a_broken_file_is_refused(tmp_path, body, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, HEAD + body)


def test_tsplib_files_keep_their_published_optima():
    originals = {path.stem: path for path in (public() / "original").glob("*tsp")}
    for path, optimum in published_optima().items():
        if path.suffix == ".tsp":
            assert solve(load_instance(path), "lns", evaluations=40_000).cost.total == optimum, path.name
        elif path.stem in originals:
            assert (matrix(load_instance(originals[path.stem])) == matrix(load_instance(path))).all(), (
                path.name
            )


@pytest.mark.parametrize("name", ["C101.txt", "C101.vrp"])
def test_the_published_routes_of_c101(name):
    converted = convert(public() / "original" / name)
    instance, notes = converted.instance, converted.notes
    lines = (public() / "original" / "C101.sol").read_text().splitlines()
    routes = [[f"C{n}" for n in line.partition(":")[2].split()] for line in lines if line.startswith("Route")]
    cost = score(
        instance, timed_plan(instance, {(f"W{n + 1}", "1"): route for n, route in enumerate(routes)})
    )
    assert (cost.total, cost.travel) == pytest.approx((827.3, 827.3))
    assert instance.rates.late > 0 and "capacity" in " ".join(notes) and "waiting" in " ".join(notes)


def test_a_thousand_customers():
    assert len(load_instance(public() / "original" / "C1_10_1.vrp").customers) == 1000


def converted(tmp_path, text):
    (tmp_path / "file.txt").write_text(text)
    conversion = convert(tmp_path / "file.txt")
    return conversion.instance, " ".join(conversion.notes)


def two_nodes(kind, more="", far="2 2"):
    near = " ".join("0" for _ in far.split())
    return f"DIMENSION : 2\nEDGE_WEIGHT_TYPE : {kind}\nNODE_COORD_SECTION\n1 {near}\n2 {far}\n{more}"


WINDOWS = "TIME_WINDOW_SECTION\n1 0 100\n2 0 100\n"
SOLOMON = (
    "S\n\nVEHICLE\nNUMBER CAPACITY\n2 200\n\nCUSTOMER\n"
    "CUST NO. XCOORD. YCOORD. DEMAND READY TIME DUE DATE SERVICE TIME\n\n0 0 0 0 0 900 0\n"
)
PICKUPS = (
    "DIMENSION: 3\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n1 0 0\n2 10 0\n3 20 0\n"
    "PICKUP_AND_DELIVERY_SECTION\n1 0 0 900 0 0 0\n2 0 500 510 30 1 1\n3 0 20 30 30 1 1\n"
)


@pytest.mark.parametrize(
    ("text", "travel", "note"),
    [
        (two_nodes("FLOOR_2D", f"SCALE : 10\n{WINDOWS}"), 5.6, "cut to one decimal"),
        (two_nodes("FLOOR_2D", WINDOWS), 4, "cut to whole units"),
        (two_nodes("EUC_2D", "SCALE : 100"), 5.66, "rounded to multiples of 1/100"),
        (two_nodes("EUC_2D", f"SCALE : 1\n{WINDOWS}"), 6, "rounded to whole units"),
        (two_nodes("CEIL_2D", "SCALE : 10"), 5.8, "rounded up to one decimal"),
        (two_nodes("EXACT_2D"), 5.656, "multiples of 1/1000"),
        (two_nodes("MAX_2D", far="2 7"), 14, "Maximum"),
        (two_nodes("EUC_3D", far="2 3 6"), 14, "Euclidean"),
        (two_nodes("MAN_3D", far="2 3 6"), 22, "Manhattan"),
        (f"DIMENSION 2\nEDGE_WEIGHT_FORMAT UPPER_ROW\nEDGE_WEIGHT_SECTION 2.25\n{WINDOWS}", 4.5, "as listed"),
    ],
)
def test_distances_and_a_true_note_on_them(tmp_path, text, travel, note):
    instance, notes = converted(tmp_path, text)
    assert solve(instance, "edd").cost.travel == pytest.approx(travel)
    assert note in notes and notes.count("istances are") == 1


@pytest.mark.parametrize(
    ("text", "workers", "note"),
    [
        (PICKUPS, 2, "a pickup and its delivery may lie on different routes"),
        ("TYPE: TSPTW\n" + PICKUPS, 1, "waiting"),
        ("4 200 1\n0 0 0 0 0 900 0 0 0\n1 10 0 5 500 510 30 0 2\n2 20 0 -5 20 30 30 1 0\n", 4, "Li and Lim"),
        (
            "4 3 2 1\n0 200\n0 0 0 0 0 0 0 0 900\n1 10 0 30 5 1 1 1 500 510\n2 20 0 30 5 1 1 1 20 30\n",
            3,
            "Cordeau",
        ),
        (SOLOMON + "1 10.0 0 1 500 510 30\n2 20 0 1 20 30 30\n", 2, "a route may carry any load"),
        (
            "!! n2\nCUST NO. XCOORD. YCOORD. DEMAND READY TIME DUE DATE SERVICE TIME\n"
            "1 0 0 0 0 900 0\n2 10 0 0 500 510 30\n3 20 0 0 20 30 30\n999 0 0 0 0 0 0\n",
            1,
            "TSPTW",
        ),
    ],
)
def test_one_problem_in_each_layout(tmp_path, text, workers, note):
    instance, notes = converted(tmp_path, text)
    assert [(c.window, c.service) for c in instance.customers] == [((500, 540), 30), ((20, 60), 30)]
    assert matrix(instance).tolist() == [[0, 10, 20], [10, 0, 10], [20, 10, 0]]
    assert list(instance.hours.values()) == [(0, 900)] * workers and note in notes


def test_a_tsptw_matrix(tmp_path):
    instance, notes = converted(tmp_path, "3\n0 5 6\n5 0 4\n6 4 0\n0 100\n10 20\n30 40\n# a remark\n")
    assert matrix(instance).tolist() == [[0, 5, 6], [5, 0, 4], [6, 4, 0]]
    assert [c.window for c in instance.customers] == [(10, 20), (30, 40)]
    assert instance.hours == {("W1", "1"): (0, 100)} and "decimal" not in notes


@pytest.mark.parametrize(
    ("more", "note"),
    [
        ("TYPE: OVRP", "TYPE OVRP, so routes return to the depot"),
        ("TYPE: MLP", "not the sum of the arrival times"),
        ("DISTANCE: 5", "distance, so a route may be of any length"),
        ("SALESMEN: 3", "3 workers"),
        ("SERVICE_TIME: 10", "without windows changes no cost"),
        ("FIXED_EDGES_SECTION\n1 2\n-1", "fixed_edges, so a plan need not use"),
        ("COLOUR: red", "colour, so whatever it rules"),
        (f"{WINDOWS}SERVICE_TIME_SECTION\n1 5\n2 5", "the depot's service time"),
    ],
)
def test_what_is_dropped_is_named_with_what_that_changes(tmp_path, more, note):
    assert "Dropped" not in converted(tmp_path, two_nodes("EUC_2D", "TYPE: TSP\nNAME: t\nEOF"))[1]
    assert note in converted(tmp_path, two_nodes("EUC_2D", more))[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SOLOMON + "1 3 4 1 100 50 90\n", "line 11 .* is due at 50, before it is ready at 100"),
        (SOLOMON + "1 3 4 1 10 50\n", "line 11 .* should hold 7 numbers"),
        (SOLOMON + "2 3 4 1 10 50 9\n", "should be node 1"),
        (two_nodes("EUC_2D", "SERVICE_TIME: 90\nTIME_WINDOW_SECTION\n1 0 99\n2 60 50"), "is due at 50"),
        (PICKUPS.replace("500 510", "500 490"), "is due at 490"),
        (PICKUPS + "SERVICE_TIME: 5", "give different times"),
        ("3\n0 5 6\n5 0 4\n6 4 0\n0 100\n20 10\n30 40\n", "line 6 .* is due at 10"),
        ("3\n0 5 6\n5 0 4\n6 4 0\n", "begins like a TSPTW matrix of 3 nodes"),
        ("2 4 50 4\n0 80\n0 80\n", "a multi-depot VRP in Cordeau's layout"),
        ("5 3 48 4\n500 200\n500 200\n", "a periodic VRP with time windows"),
        ("2 16 480 3 30\n0 0 0 0 0 0 1440\n", "dial-a-ride"),
        ("0 5\n5 0\n", "belongs after --matrix"),
        ("Route #1: 1 2\nCost 9\n", "a solution"),
        (two_nodes("EUC_2D", "DIMENSION: 3"), "DIMENSION is also in line 1"),
        (two_nodes("EUC_2D", "DEPOT_SECTION\n1\n2\n-1"), "should name one depot"),
        (two_nodes("EUC_2D", "EDGE_WEIGHT_SECTION\n9"), "EUC_2D, not EXPLICIT"),
        (two_nodes("EUC_2D", "EDGE_DATA_SECTION\n1 2\n-1"), "edges of a graph"),
        (two_nodes("EUC_2D", "SCALE: 0"), "SCALE: should be 1 or more"),
    ],
)
def test_what_cannot_be_held_is_refused_for_what_it_is(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        converted(tmp_path, text)


def test_a_damaged_file_gives_an_instance_or_a_clear_error(tmp_path):
    samples = [PICKUPS, SOLOMON + "1 3 4 1 10 50 9\n", "2\n0 5\n5 0\n0 99\n1 9\n", two_nodes("GEO", WINDOWS)]
    samples += ["4 3 1 1\n0 200\n0 0 0 0 0 0 0 0 900\n1 10 0 30 5 1 1 1 500 510\n"]
    rng, outcomes = random.Random(1), set()
    for _ in range(1500):
        pieces = re.split(r"(\s)", rng.choice(samples))
        for _ in range(rng.randint(1, 3)):
            pieces[rng.randrange(len(pieces))] = rng.choice(
                ["", "\n", "-1", "0", "nan", "1e99", "x", "2.5", ":"]
            )
        try:
            outcomes.add(type(converted(tmp_path, "".join(pieces))[0]))
        except InputError:
            outcomes.add(InputError)
    assert len(outcomes) == 2
