import numpy as np
import pytest

from srptw import generate, score
from srptw.routing.algorithms.assessment import new_state
from srptw.routing.kernels import decoder, encoding
from srptw.routing.kernels.encoding import KEY_SCALE
from srptw.routing.kernels.problem import plan_of
from tests.compiled import from_python
from tests.oracles import random_instance

evaluate = from_python(decoder.evaluate)
redraw, repair = from_python(encoding.redraw), from_python(encoding.repair)
one_point_crossover = from_python(encoding.one_point_crossover)
uniform_mutation = from_python(encoding.uniform_mutation)


def state_of(instance, timing="exact", rows=3):
    return new_state(instance, rows, sharing=True, timing=timing)


def decoded(instance, population, timing="exact"):
    return plan_of(instance, population.workers[0], np.argsort(population.keys[0], kind="stable"), timing)


def test_figure_2(table2):
    problem, _, population = state_of(table2)
    keys = [0.1, 0.5, 0.4, 0.2, 0.9, 0.6, 0.1, 0.3, 0.2, 0.8]
    population.keys[0] = np.array(keys) * KEY_SCALE
    outcomes = {}
    for seed in range(40):
        population.workers[0] = np.array([1, 2, 1, 2, 1, 1, 2, 1, 1, 1]) - 1
        repair(problem, population, 0, np.random.default_rng(seed))
        outcomes[tuple(population.workers[0] + 1)] = decoded(table2, population)

    assert len(outcomes) == 4  # four are shared, and the draw returns any one of them
    plan = outcomes[2, 2, 1, 1, 1, 1, 1, 2, 1, 1]  # here it returns C4
    assert [(route.worker, "-".join(route.customers)) for route in plan.routes] == [
        ("W1", "C4-C3-C5"),
        ("W1", "C7-C9-C6-C10"),
        ("W2", "C1-C2"),
        ("W2", "C8"),
    ]


@pytest.mark.parametrize("timing", ["exact", "grid"])
def test_the_decoder_agrees_with_the_scorer_on_every_individual(timing):
    rng = np.random.default_rng(1)
    long_route = generate(workers=1, customers=90, days=1)
    for instance in [long_route, *map(random_instance, range(150))]:
        problem, memory, population = state_of(instance, timing)
        for column in range(len(instance.customers)):
            redraw(problem, population, 0, column, rng)
        for _ in range(300 if instance is long_route else 10):  # enough to overflow what it remembers
            uniform_mutation(problem, population, 0, 2.0, rng)
            repair(problem, population, 0, rng)
            cost = evaluate(problem, memory, population.workers[0], population.keys[0])
            expected = score(instance, decoded(instance, population, timing)).total
            assert cost == pytest.approx(expected, abs=1e-4), instance.name


def test_crossover_cuts_both_rows_at_one_point(table2):
    _, _, population = state_of(table2)
    population.workers[1], population.keys[1] = 1, 7
    one_point_crossover(population, 2, 0, 1, 4)
    assert population.workers[2].tolist() == [0] * 4 + [1] * 6
    assert population.keys[2].tolist() == [0] * 4 + [7] * 6


def test_mutation_redraws_the_stated_number_of_columns_on_average():
    problem, _, population = state_of(generate(workers=2, customers=100, days=1))
    rng, redrawn = np.random.default_rng(1), []
    for _ in range(2000):
        population.keys[0] = 0
        uniform_mutation(problem, population, 0, 3.0, rng)
        redrawn.append(np.count_nonzero(population.keys[0]))
    assert np.mean(redrawn) == pytest.approx(3, abs=0.15)
