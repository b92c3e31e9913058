"""The race alone, on objectives whose truth is known."""

import math

import cmaes
import pytest

from srptw import InputError, Parameter
from srptw.algorithm import Algorithm
from srptw.routing import algorithms
from studies.analysis.verdict import judge
from studies.definitions.space import Space
from studies.tuning.racing.proposals import Observation, propose
from studies.tuning.racing.race import Race, RaceState
from studies.tuning.strategy import DEFAULT, Rules
from tests.studies.landscapes import BUDGET, TOY, bowl, noisy, winner


def raced(truth=bowl, runs=300, space=None, state=None, forgetful=False, **rules):
    space, rules = space or Space(TOY, {}, None, BUDGET), Rules(instances=5, **rules)
    race = Race(space, rules, runs, state)
    if runs > race.state.limit:
        race.reopen(runs)
    while True:
        for slot in race.ordered():
            params, size = race.state.candidates[slot.candidate].params, 1000 * (1 + slot.pair % 5)
            race.tell({slot: size * noisy(truth, params, rules.seed, slot.phase, slot.pair)})
        if race.state.winner is not None:
            assert len(race.costs) == race.spent <= runs
            return race
        race.step()
        if forgetful:
            race = Race(space, rules, runs, RaceState.model_validate_json(race.state.model_dump_json()))


@pytest.mark.parametrize(("sampler", "within"), [("tpe", 1.02), ("cmaes", 1.03), ("random", 1.08)])
def test_it_finds_the_known_best(sampler, within):
    for seed in (1, 2):
        assert bowl(winner(raced(sampler=sampler, seed=seed))) < within


@pytest.mark.parametrize("sampler", ["tpe", "cmaes"])
def test_a_race_resumed_after_every_step_is_the_same_race(sampler):
    resumed, unbroken = (raced(runs=120, sampler=sampler, forgetful=flag) for flag in (True, False))
    assert (resumed.costs, winner(resumed)) == (unbroken.costs, winner(unbroken))


def test_the_worse_stop_early_and_the_leaders_get_the_savings():
    candidates = raced().state.candidates[1:]
    poor, good = (
        [c.pairs for c in candidates if test(bowl(c.params))] for test in ((1.2).__lt__, (1.02).__gt__)
    )
    assert sum(poor) / len(poor) < 1.5 and max(good) >= 5
    assert all(c.status == "stopped" for c in candidates[:-8] if bowl(c.params) > 1.3)


@pytest.mark.parametrize(("runs", "width"), [(20, 8), (21, 1), (57, 3), (60, 500)])
def test_the_limit_is_hard_and_the_default_always_runs(runs, width):
    race = raced(runs=runs, width=width)
    assert race.state.candidates[DEFAULT].pairs > 0 and race.state.finals[0].pairs[DEFAULT] > 0
    assert len(race.state.candidates) > 3


def test_raising_the_limit_goes_on():
    first = raced(runs=60).state
    tried = [candidate.params for candidate in first.candidates]
    later = [candidate.params for candidate in raced(runs=150, state=first).state.candidates]
    assert later[: len(tried)] == tried
    assert len({repr(params) for params in later}) == len(later) > len(tried)


def test_a_default_that_is_best_wins():
    space = Space(TOY, {"n": 10}, {"x": {"low": 0.5, "high": 1}}, BUDGET)
    assert raced(lambda params: 1 + params["x"], runs=60, space=space).state.winner == DEFAULT


def test_it_steers_away_from_crashes():
    race = raced(lambda params: math.inf if params["x"] > 0.5 else bowl(params))
    late = race.state.candidates[-60:]
    assert winner(race)["x"] <= 0.5
    assert sum(candidate.status == "crashed" for candidate in late) < 0.35 * len(late)  # half, by chance


def test_a_small_space_is_tried_once_and_raced():
    race = raced(space=Space(TOY, {}, {"kind": ["a", "b", "c"]}, BUDGET))
    assert (len(race.state.candidates), winner(race)) == (3, {"kind": "b"})


def test_when_all_are_equal_a_gain_is_claimed_no_more_often_than_the_level():
    claims = lucky = 0
    for seed in range(200):
        race = raced(lambda params: 1, runs=30, sampler="random", seed=seed)
        default, tuned = (
            [100 * noisy(lambda _: 1, params, "test", seed, instance) for instance in range(8)]
            for params in (race.state.candidates[DEFAULT].params, winner(race))
        )
        lucky += race.training_gain_pct() > 0
        claims += judge(default, tuned).gain
    assert lucky > 100  # so training alone would mislead
    assert claims <= 0.05 * 200


def test_the_verdict_is_plain():
    default = [10.0, 12.0, 11.0, 15.0, 9.0, 13.0]
    better = [gap - 2 - index / 10 for index, gap in enumerate(default)]
    assert judge(default, better).text.startswith("A proven gain")
    assert judge(better, default).text.startswith("No proven gain; keep the default")
    assert judge(default[:5], better[:5]).text.startswith("Too few test instances")
    assert (judge(default, default, same=True).p_value, judge(default[:1], better[:1]).low) == (1, None)


def test_a_parameter_that_does_not_apply_is_not_sampled():
    space = Space(algorithms.built_in("ga"), {}, None, BUDGET)
    tried = [
        c.params for c in raced(lambda params: 1, runs=60, space=space, sampler="random").state.candidates
    ]
    assert {(p["replacement"], "elites" in p) for p in tried} == {("plus", False), ("generational", True)}
    assert "elites" not in Space(algorithms.built_in("ga"), {"replacement": "plus"}, None, BUDGET).dimensions


def test_a_value_at_the_edge_is_pointed_out():
    [sentence] = Space(TOY, {}, None, BUDGET).edges({"x": 0.5, "n": 900, "kind": "c"})
    assert sentence == "n = 900 is at the upper edge of its range; a wider range may do better."


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"w": [1]}, "unknown ga parameter 'w'"),
        ({"elites": [1, 2]}, "applies only with replacement=generational"),
        ({"generations": [1, 2]}, "the budget replaces it"),
        ({"timing": ["grid"]}, "also held fixed"),
        ({"mutation_rate": {"low": 0, "high": 2}}, "up to 1"),
        ({"mutation_rate": {"low": 0, "high": 1, "log": True}}, "above 0"),
        ({"mutation_rate": {"low": 1, "high": 0}}, "low should be below high"),
        ({"selection": {"low": 0, "high": 1}}, "should be a list of choices"),
    ],
)
def test_a_bad_space_is_refused(given, message):
    with pytest.raises(InputError, match=f"space: .*{message}"):
        Space(algorithms.built_in("ga"), {"timing": "grid"}, given, BUDGET)


@pytest.mark.parametrize(
    ("low", "high", "log"),
    [(0.9999, 0.99999, False), (0.9999, 0.99999, True), (1e6, 1e6 + 1, False), (-5.00002, -5.00001, False)],
)
def test_a_narrow_range_is_searched_inside(low, high, log):
    algorithm = Algorithm("narrow", "", None, (Parameter("rate", low, tune=(low, high), log=log),))
    best, width = low + 0.55 * (high - low), high - low
    race = raced(lambda p: 1 + 20 * ((p["rate"] - best) / width) ** 2, 80, Space(algorithm, {}, None, BUDGET))
    assert len(race.state.candidates) > 30
    assert abs(winner(race)["rate"] - best) < 0.1 * width


def test_a_usual_range_keeps_four_digits():
    assert all(c.params["x"] == float(f"{c.params['x']:.4g}") for c in raced(runs=40).state.candidates)


@pytest.mark.parametrize("width", [1, 3, 8, 64])
@pytest.mark.parametrize("low", [0.0, 0.5], ids=["default inside", "default outside"])
def test_every_candidate_steers_cmaes(monkeypatch, width, low):
    observed, tell = set(), cmaes.CMA.tell

    def listening(optimizer, solutions):
        observed.update((optimizer.generation, *point) for point, _ in solutions)
        tell(optimizer, solutions)

    monkeypatch.setattr(cmaes.CMA, "tell", listening)
    space = Space(TOY, {}, {"x": {"low": low, "high": 1}, "n": {"low": 1, "high": 1000}}, BUDGET)
    candidates = raced(runs=60 + 5 * width, space=space, sampler="cmaes", width=width).state.candidates[1:]
    generations = [candidate.memory["cma:generation"] for candidate in candidates]
    assert len(observed) == sum(generation < max(generations) for generation in generations) > width


def test_cmaes_goes_on_when_a_conditional_parameter_drops_out():
    parameters = (
        Parameter("x", 0.1, tune=(0.0, 1.0)),
        Parameter("kind", "a", choices=("a", "b"), tune=("a", "b")),
        Parameter("y", 0.5, tune=(0.0, 1.0), when={"kind": "a"}),
    )
    space, history = Space(Algorithm("toy", "", None, parameters), {}, None, BUDGET), []
    for number in range(12):
        for params, memory in propose(space, "cmaes", [number], history, 8, 8):
            if number > 3 or params["kind"] == "a":
                history.append(Observation(params, (params["x"] - 0.7) ** 2, memory))
    assert history[-1].memory["cma:generation"] > 6
