"""Writes srptw's own docplex model of 40 routing instances. usage: models.py [FOLDER [CUSTOMERS]]"""

import sys
from pathlib import Path

import srptw
from srptw.routing.algorithms.milp import write_lp

folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("models")
customers = int(sys.argv[2]) if sys.argv[2:] else 12
for seed in range(1, 41):
    write_lp(
        srptw.generate(workers=2, customers=customers, days=2, seed=seed), folder / f"routes-{seed:02}.lp"
    )
