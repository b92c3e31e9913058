"""What a tuning's model has estimated, as the ledger stores it and a report reads it."""

from typing import Literal

from pydantic import BaseModel

from srptw.errors import counted
from srptw.parameters import Value
from tracking.ledger.scores import number_text

WORTH_MORE = 0.05  # the share of the gain that the last half of the runs must have brought
CONFIDENT = 0.8


class Curve(BaseModel):
    """The estimated total at each of some `values`, between the ends of its 95% interval."""

    values: list[Value]
    totals: list[float]
    lows: list[float]
    highs: list[float]
    log: bool = False
    discrete: bool = False


class Estimates(BaseModel):
    """Totals by the `aggregate`, as means over the training instances, by the model of all runs.

    Attributes:
        aggregate: That of the runs which a total stands for. Version 1 knew only the typical run.
        default: The default's total, if it has one.
        halfway: That of the leader after half of the runs.
        winner: The winner's.
        own_runs: The runs that the winner has had itself.
        own_mean: Their mean total.
        is_exact: Whether that is all there is to know, as it has run on every instance without randomness.
        confidence: The probability that the winner is better than that leader.
        progress: The total of the leader after so many runs.
        curves: The total as one of the winner's values varies, for the parameters that matter most.
        is_exhausted: Whether the search ended early, as it had no run left to make.
    """

    format: Literal["srptw-estimates/1", "srptw-estimates/2"] = "srptw-estimates/2"
    aggregate: str = "median"
    default: float | None
    halfway: float
    winner: float
    own_runs: int = 0
    own_mean: float | None = None
    is_exact: bool = False
    confidence: float
    progress: Curve
    curves: dict[str, Curve]
    is_exhausted: bool = False

    @property
    def run(self) -> str:
        """The run whose total is estimated, in words."""
        return {"mean": "an average run", "worst": "a very bad run"}.get(self.aggregate, "a typical run")

    def winner_text(self, noun: str) -> str:
        """Say what the winner's totals were, which are called `noun`, as the end of a sentence about it."""
        if self.is_exact:
            return f"had a mean {noun} of {number_text(self.winner)}, having run on every instance"
        estimate = f"{number_text(float(f'{self.winner:.4g}'))} for {self.run}"
        if self.own_mean is None:
            return f"had an estimated {noun} of {estimate}"
        own = f"had a mean {noun} of {number_text(self.own_mean)} in its {counted(self.own_runs, 'run')}"
        return f"{own}, and the model of all runs estimates {estimate}"

    def outlook(self, is_proven: bool | None) -> str:
        """Say what the last doubling of the runs brought. Without a test, `is_proven` is None."""
        if self.is_exhausted:
            return "More runs would not help: the search has run every configuration that it can find."
        if self.default is None or is_proven is None:
            chance = "probably" if self.confidence >= CONFIDENT else "not clearly"
            return (
                f"By the model alone, the winner is {chance} better than the leader after half of the runs."
            )
        gain = self.default - self.winner
        if not gain or not is_proven:
            return "Whether more runs would help is open, as no gain has been proved so far."
        share = min(max((self.halfway - self.winner) / gain, 0.0), 1.0)
        brought = f"the second half of the runs brought an estimated {share:.0%} of the gain"
        if share < WORTH_MORE:
            return f"More runs are unlikely to help much: {brought}."
        if self.confidence < CONFIDENT:
            return f"More runs may help a little: {brought}, which could be chance."
        return f"More runs would probably help: {brought}."
