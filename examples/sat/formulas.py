"""Writes random 3-SAT formulas at the ratio where they are hardest. usage: formulas.py [VARIABLES]"""

import random
import sys
from pathlib import Path

variables = int(sys.argv[1]) if sys.argv[1:] else 180
clauses = round(4.26 * variables)
(folder := Path(__file__).with_name("formulas")).mkdir(exist_ok=True)
for number in range(1, 9):
    rng = random.Random(number)
    drawn = ([rng.choice((v, -v)) for v in rng.sample(range(1, variables + 1), 3)] for _ in range(clauses))
    lines = [f"p cnf {variables} {clauses}", *(f"{a} {b} {c} 0" for a, b, c in drawn)]
    (folder / f"random-{number}.cnf").write_text("\n".join(lines) + "\n")
