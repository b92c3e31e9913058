"""Gives each design of a sweep the analysis that fits it."""

from collections.abc import Sequence

from studies.analysis.comparison import Comparison
from studies.analysis.effects import DesignEffects
from studies.analysis.experiment import experiments
from studies.analysis.factorial import FactorialEffects
from studies.analysis.sensitivity import SurrogateEffects
from studies.definitions.designs.layout import Layout


def design_effects(comparison: Comparison, stored: Sequence[str]) -> list[DesignEffects]:
    """Return the effects in each design in which a parameter varies. `stored` are the ledger's layouts."""
    if stored and comparison.ruled_out:  # a design needs all of its configurations
        comparison = Comparison(comparison.runs, comparison.objective, ranks_all=True)
    found = experiments(comparison, [Layout.from_json(text) for text in stored])
    tested = sum(not experiment.layout.fills_space for experiment in found)
    return [
        SurrogateEffects(experiment)
        if experiment.layout.fills_space
        else FactorialEffects(experiment, tested)
        for experiment in found
    ]
