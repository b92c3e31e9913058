"""A comparison as the chapter of a thesis: its methods, tables and figures in LaTeX, Markdown and Excel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from srptw.formats.text import write_text
from srptw.style import save
from studies.analysis.comparison import Comparison
from studies.analysis.profiles import Features
from studies.reporting import classes as on_classes
from studies.reporting import comparisons, journal, latex, markdown, workbook
from studies.reporting.canvas import COLUMN_WIDTH
from studies.reporting.parts import LARGE_TABLE, Links, Picture, Section, Table

FOLDER = "chapter"
MOST_SHOWN = 12  # configurations
MOST_INSTANCES = 1000  # in a table

Printed = str | Table | Picture


@dataclass
class Chapter:
    """A chapter's `methods` paragraph, and the paragraphs, tables and pictures of its `results`."""

    title: str
    methods: str
    results: list[Printed]

    def __post_init__(self) -> None:
        """Keep only the first of two equal paragraphs, as a section may repeat the answer."""
        self.results = list(
            {part if isinstance(part, str) else id(part): part for part in self.results}.values()
        )

    def section(self) -> Section:
        """Return the page's section that leads to it."""
        files = {"LaTeX": "chapter.tex", "Markdown": "chapter.md", "Excel": "tables.xlsx"}
        links = Links(
            "As a chapter, with tables and figures for a journal:",
            {k: f"{FOLDER}/{v}" for k, v in files.items()},
        )
        return Section("Methods", [self.methods, links])

    def write(self, report: Path, *, whole_units: bool) -> None:
        """Write it below a report's folder. Each table and figure is a file of its own, too."""
        folder, tables = report / FOLDER, [part for part in self.results if isinstance(part, Table)]
        write_text(folder / "methods.tex", latex.paragraph(self.methods) + "\n")
        write_text(folder / "methods.md", method := markdown.escaped(self.methods) + "\n")
        tex = [r"\section{Methods}", r"\input{methods}", r"\section{Results}"]
        md = [f"# {markdown.escaped(self.title)}\n", "## Methods\n", method, "## Results\n"]
        for part in self.results:
            if isinstance(part, str):
                tex.append(latex.paragraph(part) + "\n")
                md.append(markdown.escaped(part) + "\n")
            elif isinstance(part, Table):
                part.whole_units = whole_units
                grid = part.grid(MOST_INSTANCES)
                caption = part.caption + f" These are the first {MOST_INSTANCES:,} rows." * bool(
                    grid.left_out
                )
                write_text(folder / f"{part.name}.tex", latex.table(grid, caption, f"tab:{part.name}"))
                write_text(folder / f"{part.name}.md", text := markdown.table(grid, caption))
                tex += [r"\clearpage"] * (part is self.results[-1] and len(grid.rows) > LARGE_TABLE) + [
                    rf"\input{{{part.name}}}"
                ]
                md.append(text)
            else:
                save(part.figure, folder / f"{part.name}.pdf")
                tex.append(latex.figure(part.name, part.caption))
                md.append(f"[Figure]({part.name}.pdf): {markdown.escaped(part.caption)}\n")
        write_text(folder / "chapter.md", whole := "\n".join(md))
        write_text(folder / "chapter.tex", latex.document("\n".join([*tex, ""]), whole))
        workbook.write_tables(tables, folder / "tables.xlsx")


def results(
    comparison: Comparison, classes: dict[str, Comparison], features: Features, further: Sequence[Section]
) -> Iterator[Printed]:
    """Yield what follows a chapter's answer, with the text and the tables of `further` sections."""
    pictured = comparisons.in_their_order(comparison)
    shown = comparisons.in_their_order(comparison, MOST_SHOWN, on_classes.class_leaders(classes))
    if len(classes) <= on_classes.MOST_IN_DETAIL:
        yield from (f"In {name}: {own.answer()}" for name, own in classes.items())
    if len(shown) < len(comparison.order):
        yield f"The tables show the leading {len(shown)} of {len(comparison.order):,} configurations."
    if classes:
        yield on_classes.class_table(comparison, classes, shown)
    yield (tables := journal.Results(comparison, shown)).by_class(classes)
    yield from (part for section in further for part in section.parts if isinstance(part, str | Table))
    yield from on_classes.class_picture(comparison, classes, pictured, COLUMN_WIDTH)
    yield from comparisons.profile(comparison, COLUMN_WIDTH)
    yield from on_classes.where_each_wins(comparison, features, pictured, COLUMN_WIDTH)
    yield from tables.by_instance()
