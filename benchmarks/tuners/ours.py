"""Our tuner's search, with the runs in this process as the rivals have them."""

from studies.tuning.trials import configured
from studies.tuning.tuner import search_of


def model(scenario, seed, budgets):
    """One tuning with the default settings, whose `runs` are raised from each budget to the next."""
    tuning = scenario.with_seed(seed)
    search = search_of(tuning, tuning.identity(), budgets[0])
    for runs in budgets:
        search.reopen(runs)
        while search.state.winner is None:
            search.step()
            for order in search.ordered():
                configuration = configured(tuning.space, search.candidates[order.candidate])
                instance = tuning.train[search.instance(order)]
                outcome = scenario.run(configuration, instance, tuning.seed(order.phase, order.pair))
                search.tell({order: outcome.total})
        yield runs, search.candidates[search.state.winner].params
