"""Writes 40 random job shops as CP-SAT models. usage: models.py [FOLDER]"""

import sys
from pathlib import Path
from random import Random

from ortools.sat.python import cp_model

JOBS, MACHINES, LONGEST = 10, 10, 99

folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("models")
folder.mkdir(parents=True, exist_ok=True)
for seed in range(1, 41):
    rng, model, horizon = Random(seed), cp_model.CpModel(), JOBS * MACHINES * LONGEST
    makespan, tasks = model.new_int_var(0, horizon, "makespan"), [[] for _ in range(MACHINES)]
    for _ in range(JOBS):
        ready = 0
        for machine in rng.sample(range(MACHINES), MACHINES):
            start, length = model.new_int_var(0, horizon, ""), rng.randint(1, LONGEST)
            tasks[machine].append(model.new_fixed_size_interval_var(start, length, ""))
            model.add(start >= ready)
            ready = start + length
        model.add(makespan >= ready)
    for own in tasks:
        model.add_no_overlap(own)
    model.minimize(makespan)
    model.export_to_file(str(folder / f"shop-{seed:02}.pb.txt"))
