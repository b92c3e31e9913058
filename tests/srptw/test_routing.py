import numpy as np
import pytest

from srptw import InputError, convert, load_instance, score, solve
from srptw.timing import timed_plan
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
