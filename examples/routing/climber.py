"""An algorithm of one's own: change a few customers, and keep the change unless it is much worse."""

from srptw import Evaluator, Parameter, declare


@declare(
    Parameter("changes", 3, "customers changed in a step", low=1, tune=(1, 6)),
    Parameter("tolerance", 0.0, "share by which a step may be worse at first", low=0.0, tune=(0.0, 0.03)),
)
def climb(run):
    evaluator = Evaluator(run)
    workers, keys = evaluator.random()
    cost = evaluator.cost(workers, keys)
    while run.spent < 1:
        new_workers, new_keys = workers.copy(), keys.copy()
        for customer in run.rng.integers(len(keys), size=run.params["changes"]):
            new_workers[customer] = run.rng.integers(len(run.instance.workers))
            new_keys[customer] = run.rng.random()
        new_cost = evaluator.cost(new_workers, new_keys)
        if new_cost <= cost * (1 + run.params["tolerance"] * (1 - run.spent)):
            workers, keys, cost = new_workers, new_keys, new_cost
    return evaluator.best_plan()
