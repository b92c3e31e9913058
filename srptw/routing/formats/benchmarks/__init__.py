"""The benchmark files of routing research, as instances.

Whatever such a file says is honoured, or named as dropped together with what that changes, or refused.
"""

from typing import Any

from srptw.routing.formats.benchmarks import columns, tsplib


def read_benchmark(text: str) -> tuple[dict[str, Any], list[str]] | None:
    """Return an instance as plain data, with notes on what was dropped and assumed.

    Return None if the text is in none of the known layouts, and so may be a table of customers.
    """
    benchmark = tsplib.read(text) if tsplib.recognises(text) else columns.read(text)
    return None if benchmark is None else (benchmark.content(), benchmark.notes())
