"""The clock and the arithmetic behind the comparison of tuners by their time."""

from types import SimpleNamespace

import pytest

from benchmarks.tuners.clock.simulation import Asynchronous, Job, Result, makespan
from benchmarks.tuners.clock.summary import NEVER, Curves, shares


def curves(tuner, gains, end=60):
    return Curves.of([{"tuner": tuner, "gains": list(gains.items()), "end": end}] * 2)


class Counting(Asynchronous):
    """Run number 0 takes 100 s and is unwanted after 3 results. The others take 10 s."""

    def __init__(self):
        self.asked, self.told = 0, []

    def ask(self, free):
        self.asked += free
        return [Job({}, 0, seed) for seed in range(self.asked - free, self.asked)]

    def tell(self, job, result):
        self.told.append(job.seed)

    def wants(self, job):
        return job.seed > 0 or len(self.told) < 3

    @property
    def best(self):
        return len(self.told)


def test_a_tuner_is_told_of_a_run_only_once_it_has_ended_and_gets_back_the_workers_of_unwanted_ones():
    world = SimpleNamespace(
        workers=2, horizon=55, busy=0.0, run=lambda job: Result(1, 10 if job.seed else 100)
    )
    tuner = Counting()
    played = {round(moment): told for moment, told in tuner.play(world)}
    assert played == {0: 0, 10: 1, 20: 2, 30: 3, 40: 5, 50: 7} and 0 not in tuner.told


def test_a_step_lasts_until_its_last_worker_is_done():
    assert (makespan([5, 1, 1, 1], 2), makespan([1, 1, 1, 5], 2), makespan([1, 2], 8)) == (5, 6, 2)


def test_a_gain_is_reached_when_the_curve_stays_there():
    ours = curves("srptw", {1: 9, 4: 2, 16: 6, 60: 7})
    assert (ours.time_for(1), ours.time_for(4), ours.time_for(8)) == (1, pytest.approx(8), None)


def test_a_rival_counts_by_its_best_set_up_and_only_until_it_has_its_last_gain():
    ours, optuna = curves("srptw", {1: 0, 5: 6, 60: 8}), curves("Optuna", {1: 0, 10: 6, 60: 6})
    early, late = curves("irace", {1: 0, 60: 5}), curves("irace, by time", {1: 0, 60: 1, 240: 9}, end=240)
    assert shares([ours, optuna, early, late], 8) == pytest.approx([5 / 10, NEVER * 60 / 240])
