"""Runs a guide's worked example, and sets the real output beside the page's.

A page runs from top to bottom in an empty folder. A block after `<!-- file: NAME -->` is saved under that
name, and each line of a `console` block that starts with `$` is a command. The lines below it are its
standard output. If there are none, the output is not shown. If the last is `...`, only so many lines are
shown as stand above it; and if it is the only one, `make docs-refresh` fills all of them in.
"""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

DOCS = Path(__file__).parents[1]
GUIDES = ("tune", "compare", "changes", "parameters", "cluster", "history", "routing")
BLOCK = re.compile(r"(?ms)^(?:<!-- file: (?P<file>\S+) -->\n```\w+|```console)\n(?P<body>.*?)^```$")
COMMAND = re.compile(r"(?m)^\$ (?P<command>.*)\n(?P<output>(?:(?!\$ ).*\n)*)")
MORE = "...\n"
ELSEWHERE = ("SRPTW_WORKSPACE", "RAY_ADDRESS", "MLFLOW_TRACKING_URI")  # an example must stay in its folder
WIDTH = 88  # characters, which the site shows without scrolling


class Step(NamedTuple):
    """A command, its output in the page with the `span` of that, and its real output."""

    command: str
    span: tuple[int, int]
    shown: str
    real: str


def steps(page, folder):
    """Carry out a page's text in a folder, and yield each command whose output it shows."""
    here = folder
    for block in BLOCK.finditer(page):
        if block["file"]:
            (here / block["file"]).write_text(block["body"], encoding="utf-8")
            continue
        for line in COMMAND.finditer(page, *block.span("body")):
            command, shown = line["command"], line["output"]
            if command.startswith("cd "):
                here = (here / command.removeprefix("cd ")).resolve()
                continue
            real = _output(command, here).replace(str(folder), "~/work")
            real = re.sub(rf"{re.escape(sys.prefix)}/bin/python[\d.]*", "~/venv/bin/python", real)
            lines = [f"{part}\n" for each in real.splitlines() for part in _wrapped(each.rstrip())]
            if shown.endswith(MORE) and shown != MORE:
                lines[shown.count("\n") - 1 :] = [MORE]
            if shown:
                yield Step(command, line.span("output"), shown, "".join(lines))


def _wrapped(line):
    """Break a line of sentences, as a terminal would, and leave tables and code whole."""
    return textwrap.wrap(line, WIDTH, break_on_hyphens=False) if line.endswith(".") else [line]


def _output(command, folder):
    variables = {name: value for name, value in os.environ.items() if name not in ELSEWHERE}
    variables |= {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(command, shell=True, cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, f"{command} ended with {done.returncode}:\n{done.stderr}"
    return done.stdout


def steady(command, output):
    """Return the words of an output but for those that depend on the machine or the day."""
    if command.startswith(
        "srptw tune"
    ):  # only the verdict's wording, as other processors may search otherwise
        return re.sub(r"-?\d[\d.,e-]*", "N", output.partition("\n\n")[0]).split()
    lines, in_timed_table = [], False
    for line in re.sub(r"\d{4}-\d\d-\d\d[ \d:]*|(?<=job-name=).*", "", output).splitlines():
        in_timed_table = line.endswith("  seconds") or (in_timed_table and line != "")
        words = line.replace("─", "").split()
        lines.append(words[:-1] if in_timed_table or line.startswith("seconds") else words)
    return lines
