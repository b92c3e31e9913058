"""Writes the formulas of the two SAT scenarios."""

import random
from itertools import combinations

COUNT = 40  # for training, and as many for the test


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


def write(folder):
    folder.mkdir(exist_ok=True)
    for family, draw in (("3sat", three_sat), ("colouring", colouring)):
        for name in (f"{family}-{part}-{number}" for part in ("train", "test") for number in range(COUNT)):
            variables, clauses = draw(random.Random(name))
            lines = [f"p cnf {variables} {len(clauses)}", *(" ".join(map(str, [*c, 0])) for c in clauses)]
            (folder / f"{name}.cnf").write_text("\n".join(lines) + "\n")
