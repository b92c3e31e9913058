"""Our tuner's search, with the runs in this process as the rivals have them."""

from studies.execution.requests import Observation
from studies.tuning.search import TuningSearch
from studies.tuning.state import SearchState
from studies.tuning.stored import rules_of


def search_of(tuning, runs, **changed):
    """Return a tuning's search, which asks in rounds unless its identity is `changed`."""
    identity = tuning.identity() | {"repeatable": True} | changed
    return TuningSearch(tuning.space, rules_of(tuning, identity), SearchState(limit=runs))


def finish(search, outcome_of):
    """Run each round's requests until the search has a winner, and return that one's values."""
    while search.state.winner is None:
        for request in search.ask(search.state.limit):
            search.tell(Observation(request, outcome_of(request.run)))
    return search.trials[search.state.winner]


def model(scenario, seed, budgets):
    """One repeatable tuning, whose `runs` are raised from each budget to the next."""
    search = search_of(scenario.with_seed(seed), budgets[0])
    for runs in budgets:
        search.state.limit, search.state.winner = runs, None
        yield runs, finish(search, scenario.solve)
