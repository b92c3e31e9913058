"""Tables as LaTeX in which users' text stays text."""

import re
from collections.abc import Iterable, Sequence

from srptw.printable import printable

ROWS_ON_A_PAGE = 40
PAPER_MM, WIDEST_PAPER_MM = 420, 5000  # A3's width, and nearly the most that TeX can measure
LETTER_MM, GUTTER_MM, MARGINS_MM = 2.0, 4.3, 30

_ESCAPES = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[*"},  # after the \\ of the row above they would be its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
    "\n": " ",
    "\t": " ",
}

_PREAMBLE = r"""% All tables of the report. Compile it with xelatex or lualatex.
\documentclass{article}
\usepackage[paperwidth=WIDTHmm, paperheight=297mm, margin=15mm]{geometry}
\usepackage{booktabs, longtable, fontspec}
"""


def escaped(text: str) -> str:
    """Return LaTeX that prints as `text`."""
    return re.sub("-(?=-)", "-{}", "".join(_ESCAPES.get(char, char) for char in printable(text)))


def table(head: Iterable[str], rows: Sequence[Iterable[str]], numeric: Sequence[bool], of_rows: int) -> str:
    """Return a table, to be included in a paper. `of_rows` is how many there were before any cut."""
    first, *body = (" & ".join(map(escaped, row)) + r" \\" for row in (head, *rows))
    kind = "longtable" if len(body) > ROWS_ON_A_PAGE else "tabular"
    columns = "".join("r" if is_number else "l" for is_number in numeric)
    lines = [f"% Needs the packages booktabs and longtable. {len(body)} of {of_rows} rows."]
    lines += [rf"\begin{{{kind}}}{{{columns}}}", r"\toprule", first, r"\midrule", *body, r"\bottomrule"]
    return "\n".join([*lines, rf"\end{{{kind}}}", ""])


def document(tables: Iterable[tuple[str, str]]) -> str:
    """Return a whole document of tables, each given by its caption and its LaTeX.

    Its pages are as wide as its widest table, which would otherwise lose its last columns.
    """
    tables = list(tables)
    width = min(max([PAPER_MM, *(_millimetres(text) for _, text in tables)]), WIDEST_PAPER_MM)
    body = "".join(
        f"\n\\bigskip\\noindent {escaped(caption)}\\par\\nopagebreak\n{text}" for caption, text in tables
    )
    korean = "\\usepackage{kotex}\n" if re.search("[\u1100-\u11ff\u3130-\u318f\uac00-\ud7a3]", body) else ""
    preamble = _PREAMBLE.replace("WIDTH", str(width))
    return f"{preamble}{korean}\\begin{{document}}\n\\small\n{body}\\end{{document}}\n"


def _millimetres(text: str) -> int:
    """Guess, generously, how wide a page must be for the LaTeX of a table."""
    rows = [line.split(" & ") for line in text.splitlines() if line.endswith(r" \\")]
    columns = (max(map(len, cells)) for cells in zip(*rows, strict=False))
    return round(MARGINS_MM + sum(GUTTER_MM + LETTER_MM * letters for letters in columns))
