"""The arguments with which irace calls a runner."""

import re
from collections.abc import Mapping

from srptw.errors import InputError, unknown
from srptw.parameters import Value
from studies.definitions.irace.instances import words_of
from studies.definitions.irace.values import positional

USUAL_ARGUMENTS = "{configurationID} {instanceID} {seed} {instance} {bound} {targetRunnerArgs}"
PLACEHOLDERS = (
    "configurationID",
    "instanceID",
    "seed",
    "instance",
    "bound",
    "targetRunnerArgs",
    "targetRunner",
)

_PLACEHOLDER = re.compile(r"\{(\w+)\}")


def check_arguments(template: str) -> None:
    """Refuse a template with an unknown placeholder, or one under which different runs would look alike."""
    used = _PLACEHOLDER.findall(template)
    for name in used:
        if name not in PLACEHOLDERS:
            raise InputError(unknown("placeholder", name, PLACEHOLDERS))
    if "targetRunnerArgs" not in used or not {"instance", "instanceID"} & set(used):
        raise InputError("should have {instance} and {targetRunnerArgs}")


def command_line(switches: Mapping[str, str], params: Mapping[str, Value]) -> str:
    """Return each given value right behind its switch, in the order of `switches`."""
    texts = {name: value if isinstance(value, str) else positional(value) for name, value in params.items()}
    return " ".join(switch + texts[name] for name, switch in switches.items() if name in texts).strip()


def filled(template: str, words: Mapping[str, list[str]]) -> list[str]:
    """Return the arguments that a template gives, where each placeholder stands for some `words`."""
    arguments = []
    for word in words_of(template):
        if whole := _PLACEHOLDER.fullmatch(word):
            arguments += words[whole[1]]
        else:
            arguments.append(_PLACEHOLDER.sub(lambda match: " ".join(words[match[1]]), word))
    return arguments
