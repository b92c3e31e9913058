"""Sphinx's settings. The README is the front page, and what plain Markdown cannot hold is added here."""

import inspect
import re
import shutil
from importlib import import_module, metadata
from pathlib import Path

from typer.main import get_command

from studies.cli import PANELS
from studies.cli import app as command_line

project = "srptw"
release = metadata.version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/reference/*.md"]
exclude_patterns = [".*", "results", "site"]  # or Sphinx searches them all the same
myst_heading_anchors = 3
smartquotes = False  # they would turn the two hyphens of an option into a dash
default_role = "literal"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = html_show_sphinx = html_copy_source = html_use_index = html_domain_indices = False

MEMBERS = {  # the public methods and properties. To show one here is to promise that it stays
    "Cost": "total",
    "Evaluator": "random, cost, best_plan",
    "Instance": "changed, customer, hours, legs, most_shared, on_duty, place_of",
    "ModelSampler": "best_trial",
    "Reproduction": "frame",
    "Result": "status",
    "Search": "report, seconds, spent, threads",
    "SweepResult": "frame",
    "Tuner": "ask, tell, pending, best, result",
    "TuningResult": "frame",
}


def menu():
    """Return a hidden table of contents for each group of pages that the README lists."""
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    groups = re.findall(r"(?ms)^### (.*?)$(.*?)(?=^#)", readme.partition("\n## Manual\n")[2])
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n"
        + "".join(f"{name} <{page}>\n" for name, page in re.findall(r"\[(.*?)\]\((.*?)\.md\)", links))
        + "```\n"
        for title, links in groups
    )


def api_reference():
    """Return the docstrings of the public names."""
    text, package = "\n## Each name\n\n```{eval-rst}\n", import_module("srptw")
    for name in sorted(package.__all__, key=str.lower):
        kind = "class" if inspect.isclass(getattr(package, name)) else "function"
        text += f"\n.. auto{kind}:: srptw.{name}\n"
        text += f"   :members: {MEMBERS[name]}\n" if name in MEMBERS else ""
    return text + "```\n"


def command_reference():
    """Return each command's arguments and options, by task."""
    commands, text = get_command(command_line).commands, ""
    for task, functions in PANELS.items():
        text += f"\n## {task}\n"
        for command in (commands[function.__name__.rstrip("_")] for function in functions):
            text += f"\n### srptw {command.name}\n\n{command.help}\n\n| Takes | Meaning |\n|---|---|\n"
            text += "".join(map(parameter_row, command.params))
    return text


def parameter_row(parameter):
    flags = ", ".join(flag for flag in parameter.opts if flag.startswith("-"))
    default = parameter.show_default if isinstance(parameter.show_default, str) else parameter.default
    meaning = parameter.help + (f" By default, {default}." if default else "")
    cells = (f"`{f'{flags} {parameter.metavar or str()}'.strip()}`", meaning)
    return "| {} | {} |\n".format(*(cell.replace("|", "\\|") for cell in cells))


ADDITIONS = {"README": menu, "docs/python": api_reference, "docs/reference/commands": command_reference}


def add_to_page(app, name, source):
    if name in ADDITIONS:
        source[0] += ADDITIONS[name]()


def write_index(app, error):
    if not error:
        shutil.copyfile(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_to_page)
    app.connect("build-finished", write_index)
