"""Writes weighted MaxSAT formulas that are too hard to solve in seconds. usage: formulas.py"""

import random
from pathlib import Path

(folder := Path(__file__).with_name("formulas")).mkdir(exist_ok=True)
for number in range(1, 7):
    rng, variables = random.Random(number), 100 + 20 * number
    drawn = (rng.sample(range(1, variables + 1), 3) for _ in range(7 * variables))
    clauses = [[rng.randint(1, 20), *(rng.choice((v, -v)) for v in clause), 0] for clause in drawn]
    lines = [f"p wcnf {variables} {len(clauses)} 1000000", *(" ".join(map(str, each)) for each in clauses)]
    (folder / f"random-{number}.wcnf").write_text("\n".join(lines) + "\n")
