"""The tuners' set-ups, and what one tuning by the clock finds."""

from bisect import bisect_right
from functools import cache, partial
from itertools import count, takewhile

from benchmarks.tuners.clock import by_runs, by_trials
from benchmarks.tuners.clock.simulation import USUAL, World
from benchmarks.tuners.clock.surrogates import Real, surrogate

SET_UPS = {  # what stands before a comma is the tuner's name
    "srptw": by_runs.Ours,
    "irace": by_runs.Irace,
    "irace, by time": partial(by_runs.Irace, by_time=True),
    "irace, capping": partial(by_runs.Irace, by_time=True, capping=True),
    "SMAC3": by_runs.Smac,
    "SMAC3, capping": partial(by_runs.Smac, capping=True),
    "Optuna": by_trials.Optuna,
    "Syne Tune, from 1": partial(by_trials.SyneTune, first=1),
    "Syne Tune, from 3": partial(by_trials.SyneTune, first=3),
    "DeepHyper, from 1": partial(by_trials.DeepHyper, first=1),
    "DeepHyper, from 3": partial(by_trials.DeepHyper, first=3),
}
STEPS = {"surrogate": 4, "real": 1}  # moments in each doubling of the time


def measure(setting, set_up, seed):
    """Carry one tuning out. Return its gain over the default in percent at some moments, which are minutes.

    A setting is a scenario, the workers, the minutes that they have, and `real` or `surrogate`.
    """
    name, workers, minutes, kind = setting.split()
    solver = Real(name) if kind == "real" else surrogate(name)
    world = World(solver, surrogate(name), int(workers), 60 * int(minutes))
    times, bests = zip((0.0, world.default), *SET_UPS[set_up](world, seed).play(world), strict=True)
    end = times[-1] if set_up.startswith("irace") else world.horizon

    @cache
    def tested(values):
        return solver.test(dict(values), seed)

    def gain(moment):
        best, default = (tested(tuple(bests[at].items())) for at in (bisect_right(times, moment) - 1, 0))
        return round(100 * (1 - best / default), 3)

    earlier = takewhile(lambda m: m >= USUAL, (world.horizon / 2 ** (k / STEPS[kind]) for k in count()))
    later = takewhile(lambda m: m < end, (world.horizon * 2 ** (k / STEPS[kind]) for k in count()))
    moments = sorted({*earlier, *later, end})
    return {
        "runs": world.runs,
        "busy": round(world.busy / world.workers / end, 3),
        "end": round(end / 60, 2),
        "gains": [[round(moment / 60, 2), gain(moment)] for moment in moments],
    }
