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
from studies.reporting.parts import LARGE_TABLE, Links, Part, Picture, Section, Table

FOLDER = "chapter"
MOST_SHOWN = 12  # configurations
MOST_INSTANCES = 1000  # in a table


@dataclass
class Chapter:
    """A chapter's `methods` paragraph, and the paragraphs, tables and pictures of its `results`."""

    title: str
    methods: str
    results: list[str | Table | Picture]

    @classmethod
    def of(
        cls,
        title: str,
        methods: str,
        comparison: Comparison,
        classes: dict[str, Comparison],
        features: Features,
        further: Sequence[Part],
    ) -> "Chapter":
        """Return the chapter on a comparison and its classes. The `further` parts follow the first tables."""
        results = _results(comparison, classes, features, further)
        return cls(title, methods, [part for part in results if isinstance(part, str | Table | Picture)])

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


def _results(
    comparison: Comparison, classes: dict[str, Comparison], features: Features, further: Sequence[Part]
) -> Iterator[Part]:
    shown, pictured = (
        comparisons.in_their_order(comparison, most) for most in (MOST_SHOWN, comparisons.MOST_LINES)
    )
    yield comparison.answer()
    yield from (
        f"In {name}: {own.answer()}" for name, own in list(classes.items())[: on_classes.MOST_IN_DETAIL]
    )
    yield from comparison.warnings()
    if len(shown) < len(comparison.order):
        yield f"The tables show the leading {len(shown)} of {len(comparison.order):,} configurations."
    if classes:
        yield on_classes.class_table(comparison, classes, shown)
    yield (results := journal.Results(comparison, shown)).by_class(classes)
    yield from further
    yield from on_classes.class_picture(comparison, classes, pictured, COLUMN_WIDTH)
    yield from comparisons.profile(comparison, COLUMN_WIDTH)
    yield from on_classes.where_each_wins(comparison, features, pictured, COLUMN_WIDTH)
    yield from results.by_instance()
