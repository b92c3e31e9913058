"""The commands that only the routing problem has."""

from collections.abc import Callable

from studies.cli.options import PlainCommand
from studies.cli.routing.baselines import baseline
from studies.cli.routing.converting import convert
from studies.cli.routing.one_instance import SolveCommand, generate, lp, score, solve

ONE_INSTANCE = (convert, solve, score, generate, lp)  # which need no study, and so run on any system
COMMANDS = (*ONE_INSTANCE, baseline)
CLASSES: dict[Callable[..., None], type[PlainCommand]] = {solve: SolveCommand}
