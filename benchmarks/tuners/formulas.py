"""Writes the formulas of the SAT scenarios, and the models of the MIP scenario."""

import random
from itertools import combinations, product

from studies.definitions.ready import set_cover

COUNT = 40  # for training, and as many for the test
IN_THE_MIX = 20  # of each family, likewise
COVERS = 20


def three_sat(rng, variables=150):
    clauses = range(round(4.26 * variables))
    return variables, [[rng.choice((v, -v)) for v in rng.sample(range(1, variables + 1), 3)] for _ in clauses]


def colouring(rng, nodes=76, colours=4, degree=8.7):
    def has(node, colour):
        return node * colours + colour + 1

    edges = rng.sample(list(combinations(range(nodes), 2)), round(nodes * degree / 2))
    coloured = [[has(node, colour) for colour in range(colours)] for node in range(nodes)]
    apart = [[-has(a, colour), -has(b, colour)] for a, b in edges for colour in range(colours)]
    return nodes * colours, coloured + apart


def parity(rng, variables=260):
    """Random equations of three variables modulo 2, nearly as many as there are variables."""
    clauses = []
    for _ in range(round(0.92 * variables)):
        chosen, is_odd = rng.sample(range(1, variables + 1), 3), rng.randrange(2)
        signs = (each for each in product((1, -1), repeat=3) if each.count(-1) % 2 != is_odd)
        clauses += [[sign * variable for sign, variable in zip(each, chosen, strict=True)] for each in signs]
    return variables, clauses


def write(folder):
    for part in ("train", "test"):
        for family, draw in (("3sat", three_sat), ("colouring", colouring)):
            for name in (f"{family}-{part}-{number}" for number in range(COUNT)):
                _write(folder / f"{name}.cnf", draw)
        for family, draw in (("3sat", three_sat), ("colouring", colouring), ("parity", parity)):
            for name in (f"mixed-{family}-{part}-{number}" for number in range(IN_THE_MIX)):
                _write(folder / part / family / f"{name}.cnf", draw)
        for number in range(COVERS):
            lines = set_cover(1000 + number + COVERS * (part == "test"), 80, 40)
            (folder / f"cover-{part}-{number}.mps").write_text("\n".join([*lines, ""]))


def _write(path, draw):
    variables, clauses = draw(random.Random(path.stem))
    lines = [f"p cnf {variables} {len(clauses)}", *(" ".join(map(str, [*c, 0])) for c in clauses)]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")


def describe(path):
    """Return a formula's features, of the cheap kinds that SATzilla begins with."""
    head, *lines = path.read_text().splitlines()
    variables, clauses = int(head.split()[2]), [list(map(int, line.split()[:-1])) for line in lines]
    literals = [literal for clause in clauses for literal in clause]
    return {
        "variables": variables,
        "ratio": len(clauses) / variables,
        "binary": sum(len(clause) == 2 for clause in clauses) / len(clauses),
        "positive": sum(literal > 0 for literal in literals) / len(literals),
        "horn": sum(sum(literal > 0 for literal in clause) < 2 for clause in clauses) / len(clauses),
    }
