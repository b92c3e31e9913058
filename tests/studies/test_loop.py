"""The loop with a tuning's search, on a simulated cluster whose asks take as long as the test says."""

import math
from random import Random

import numpy as np
import pytest

from studies.definitions.space import Space
from studies.execution.loop import Listed, loop
from studies.execution.requests import Observation, Work
from studies.tuning.search import TuningSearch
from studies.tuning.state import Rules, SearchState
from tests.studies.landscapes import BUDGET, TOY, bowl, observed, search_of, searched, sized, winner
from tests.studies.simulated import Cluster, Numbered, TuningCluster, busy_share, work_of
from tracking.ledger.records import Outcome, Termination


def made_up(cores, seconds, runs, width=None):
    def outcome_of(order):
        return Outcome(total=sized(bowl)(order.params, order.instance, Random(-order.seed)))

    rules = Rules([Numbered(str(number), number) for number in range(5)], width=width)
    search = TuningSearch(Space(TOY, {}, None, BUDGET), rules, SearchState(limit=runs))
    return search, TuningCluster(cores, seconds, outcome_of, thinking=lambda ended: 0.05 + ended / 1000)


def tuned(cores, seconds, runs, width=None, is_timed=False):
    search, cluster = made_up(cores, seconds, runs, width)
    assert list(cluster.tune(search, is_timed)) and len(search.observations) == runs
    return search, cluster


def busy(cluster):
    return busy_share(cluster.spans, cluster.cores, until=max(began for began, _ in cluster.spans))


def test_no_core_waits_for_a_round_or_for_the_search():
    search, cluster = tuned(16, 0.5, 300)
    assert busy(cluster) > 0.93 and bowl(winner(search)) < 1.02
    assert sum(ended - began for began, ended in cluster.asks) > 0.3 * cluster.now  # so waiting would show
    assert busy(tuned(16, 0.5, 300, width=8)[1]) < 0.3


def test_slow_runs_are_asked_for_only_when_a_core_is_free():
    search, _ = tuned(4, 600, 40)
    asked, seen = (np.cumsum([len(getattr(ask, key)) for ask in search.log]) for key in ("orders", "seen"))
    assert max(asked - seen) == 4


def test_a_long_search_is_asked_for_more_runs_at_a_time():
    search, _ = tuned(4, 600, 300)
    asked, seen = (np.cumsum([len(getattr(ask, key)) for ask in search.log]) for key in ("orders", "seen"))
    assert len(search.log) < 120 and all(asked - seen <= 4 + seen / 25)


def test_a_search_that_is_slower_than_its_runs_still_learns_from_them():
    search, _ = tuned(2, 0.001, 200)
    asked, seen = (np.cumsum([len(getattr(ask, key)) for ask in search.log]) for key in ("orders", "seen"))
    assert all(asked - seen <= 4 * np.maximum(8, seen / 10))


def test_where_the_clock_decides_an_ask_has_a_core_of_its_own():
    _, cluster = tuned(4, 0.5, 100, is_timed=True)
    moments = [moment for began, ended in cluster.asks for moment in np.linspace(began, ended, 9)[1:-1]]
    assert max(sum(began < moment < ended for began, ended in cluster.spans) for moment in moments) == 3
    assert busy(cluster) > 0.8


def test_rounds_are_the_same_on_any_number_of_cores():
    first, *others = (tuned(cores, 0.5, 60, width=8)[0] for cores in (1, 2, 8))
    assert all((each.log, each.state) == (first.log, first.state) for each in others)


def test_more_cores_than_a_quarter_of_the_runs_stay_idle_so_that_the_search_can_learn():
    search, cluster = tuned(64, 10, 80)
    assert max(sum(b <= began < e for b, e in cluster.spans) for began, _ in cluster.spans) == 20
    assert bowl(winner(search)) < 1.05


@pytest.mark.parametrize("sampler", ["model", "tpe"])
def test_a_search_on_free_cores_is_replayed_from_its_log_and_goes_on_after_any_ask(sampler):
    cost = sized(lambda params: math.inf if params["n"] > 500 else bowl(params))
    search = searched(cost, runs=50, search=searched(cost, runs=30, workers=6, sampler=sampler), workers=6)
    assert search.barred and (search.replayed().log, search.replayed().state) == (search.log, search.state)
    if sampler == "model":
        assert searched(cost, 30, workers=6, forgetful=True).log == searched(cost, 30, workers=6).log
    late = search.observations[12]
    search.observations[12] = late._replace(outcome=Outcome(total=1e-3))
    assert 0 < len(search.replayed().log) < len(search.log)


def test_the_model_keeps_away_from_what_is_pending():
    space = Space(TOY, {}, {"x": {"low": 0.0, "high": 1.0}, "n": {"low": 1, "high": 1000}}, BUDGET)
    search = search_of(space, runs=200, width=None)
    for request in search.ask(40):
        search.tell(observed(search, request, sized(bowl)))
    asked = [search.orders[request.number].trial for _ in range(10) for request in search.ask(1)]
    points = search.points(asked)
    assert min(np.abs(points[:at] - points[at]).max(axis=1).min() for at in range(1, 10)) > 0.045


def test_a_capped_run_has_its_own_key_and_counts_toward_its_configuration():
    [request] = search_of().ask(1)
    capped = request._replace(cap=0.5).run.configuration
    assert capped.key != request.run.configuration.key == capped.stands_for


def test_the_search_keeps_all_that_was_observed():
    [request] = (search := search_of()).ask(1)
    outcome = Outcome(total=9.0, metrics={"nodes": 3.0}, termination=Termination.TIMEOUT)
    search.tell(Observation(request, outcome))
    assert search.observations[0].outcome == outcome and not search.pending


def test_the_next_stage_gets_the_idle_cores_and_can_be_cancelled():
    cluster, requests = Cluster(4, seconds=1, slow={0: 100, 500: 10**6}), list(work_of(1000).requests)
    first, then = Listed(Work.of(requests[:4])), Listed(Work(), "next")
    then.extend([request._replace(stage="next") for request in requests[450:]])
    with cluster.pool() as pool:
        told = [each for some in loop(first, pool, then=then) for each in (cluster.answer_next(), some)[1]]
        assert len(told) == first.told == 4 and 50 < then.told < then.size
        pool.cancel()
        last = Listed(Work.of(requests[1:2]))
        after = [each for some in loop(last, pool) for each in (cluster.answer_next(), some)[1]]
    assert [each.request.seed for each in after] == [1] and cluster.now < 200 and cluster.alive == 0


def test_a_resumed_timed_search_runs_its_pending_requests_side_by_side():
    search, cluster = made_up(16, 10, 20)
    for request in [*search.ask(5), *search.ask(5)]:
        search.tell(observed(search, request._replace(instance=0), sized(bowl)))
    search.state.limit = 40
    pending = search.ask(10)
    search.state.limit = len(search.orders)
    assert list(cluster.tune(search, is_timed=True)) and len(cluster.spans) == len(pending) == 10
    assert max(began for began, _ in cluster.spans) < 2
