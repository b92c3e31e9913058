"""Tables as LaTeX in which users' text stays text."""

import math
import re
import string
from collections.abc import Sequence
from itertools import groupby, takewhile

from srptw.printable import printable
from studies.reporting.grid import BEST, TIE, Grid

LINES_ON_A_PAGE = 40
# In points. The text of LaTeX's article is as narrow as that of nearly any journal with one column.
TEXT_WIDTH, POINTS, GUTTER = 344, 8, 6
WIDEST_KEY, WIDEST_TEXT, WIDEST_WORD = 120, 110, 70

# What the text fonts lack, and mathematics has.
_GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon
    phi chi psi omega"""
_SIGNS = {
    **dict(zip("αβγδεζηθικλμνξπρστυφχψω", _GREEK.split(), strict=True)),
    **dict(
        zip(
            "ΓΔΘΛΞΠΣΦΨΩ",
            ["Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega"],
            strict=True,
        )
    ),
    **dict(
        zip(
            "≤≥≠≈∞→←∈", ["leq", "geq", "neq", "approx", "infty", "rightarrow", "leftarrow", "in"], strict=True
        )
    ),
}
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
    **{sign: f"$\\{name}$" for sign, name in _SIGNS.items()},
    "\n": " ",
    "\t": " ",
}

_PREAMBLE = r"""% Compile it with xelatex or lualatex. For Latin letters alone, pdflatex will do.
\documentclass[a4paper]{article}
\usepackage{booktabs, longtable, graphicx, iftex}
\ifPDFTeX\usepackage[T1]{fontenc}\usepackage{lmodern}\else\usepackage{fontspec}\fi
\emergencystretch=3em
"""
_SMALL = rf"\fontsize{{{POINTS}}}{{{POINTS + 2}}}\selectfont\setlength\tabcolsep{{{GUTTER // 2}pt}}%"
_MARKS = {BEST: r"\textbf{%s}", TIE: r"%s\rlap{$^\dagger$}", None: "%s"}
_EMS = {  # the widths of Computer Modern's letters at that size, rounded up
    **dict.fromkeys(string.ascii_lowercase, 0.6),
    **dict.fromkeys("il.,:;'!|", 0.3),
    **dict.fromkeys(" fj", 0.36),
    **dict.fromkeys("rst()[]", 0.42),
    **dict.fromkeys("cez", 0.48),
    **dict.fromkeys("ago/" + string.digits, 0.54),
    **dict.fromkeys("mwMW", 1.1),
}
OTHER_EMS, FOREIGN_EMS, BOLD = 0.9, 1.1, 1.15


def escaped(text: str) -> str:
    """Return LaTeX that prints as `text`."""
    return re.sub("-(?=-)", "-{}", "".join(_ESCAPES.get(char, char) for char in printable(text)))


def _points(text: str) -> float:
    """Return how wide a text is in a table, at most."""
    return POINTS * sum(_EMS.get(char, OTHER_EMS if char.isascii() else FOREIGN_EMS) for char in text)


def paragraph(text: str, width: float = TEXT_WIDTH / 3) -> str:
    """Return LaTeX that prints as `text`, and can break within any word that is over so many points."""
    words = printable(text).replace("\n", " ").split(" ")
    return " ".join(
        escaped(word) if _points(word) <= width else r"\hspace{0pt}".join(map(escaped, word))
        for word in words
    )


def _boxed(text: str, width: float, place: str, shape: str) -> str:
    """Return a cell's text, in several lines if it is too wide."""
    if _points(printable(text)) <= width:
        return escaped(text)
    return rf"\parbox[{place}]{{{width:.1f}pt}}{{\{shape}\strut {paragraph(text, width)}\strut}}"


def _widths(grid: Grid) -> list[float]:
    """Return each column's width. A long text breaks anywhere, and a heading if room is short."""
    widths = []
    for column, heading in enumerate(grid.headings):
        cells = max(
            (
                _points(printable(row[column])) * (BOLD if grid.marks.get((n, column)) == BEST else 1)
                for n, row in enumerate(grid.rows)
            ),
            default=0,
        )
        words = max(map(_points, [*heading.name.split(), heading.name * (len(heading.name) < 8)]))
        text = WIDEST_TEXT if column else WIDEST_KEY
        widths.append(
            max(cells if grid.numeric[column] else min(cells, text), min(words, WIDEST_WORD), POINTS)
        )
    unbroken = [max(width, _points(each.name)) for width, each in zip(widths, grid.headings, strict=True)]
    return unbroken if sum(unbroken) + GUTTER * len(unbroken) <= TEXT_WIDTH else widths


def _parts(grid: Grid, widths: Sequence[float]) -> list[list[int]]:
    """Return the columns of each part that fits a page. Each has the first ones, and whole groups."""

    def fits(columns: Sequence[int], room: float = TEXT_WIDTH) -> bool:
        return sum(widths[column] + GUTTER for column in columns) <= room

    every = range(len(widths))
    keys = [
        0,
        *takewhile(
            lambda n: not grid.numeric[n] and n < 2 and fits(range(n + 1), 0.7 * TEXT_WIDTH), every[1:]
        ),
    ]
    parts = [keys]
    for _, members in groupby(every[len(keys) :], lambda n: grid.headings[n].group or n):
        group = list(members)
        for block in [group] if fits(keys + group) else [[column] for column in group]:
            if not fits(parts[-1] + block) and parts[-1] != keys:
                parts.append(keys)
            parts[-1] = parts[-1] + block
    return parts


def _head(grid: Grid, columns: Sequence[int], widths: Sequence[float]) -> list[str]:
    above, rules, first = [], [], 1
    for group, members in groupby(columns, lambda column: grid.headings[column].group):
        own = list(members)
        name = _boxed(
            group, sum(widths[column] for column in own) + GUTTER * (len(own) - 1), "b", "centering"
        )
        above.append(rf"\multicolumn{{{len(own)}}}{{c}}{{\makebox[0pt]{{{name}}}}}")  # it widens no column
        rules += [rf"\cmidrule(lr){{{first}-{first + len(own) - 1}}}"] * bool(group)
        first += len(own)
    names = (
        _boxed(grid.headings[n].name, widths[n], "b", "raggedleft" if grid.numeric[n] else "raggedright")
        for n in columns
    )
    groups = [" & ".join(above) + r" \\", "".join(rules)] if rules else []
    return [r"\toprule", *groups, " & ".join(names) + r" \\", r"\midrule"]


def _row(grid: Grid, row: int, columns: Sequence[int], widths: Sequence[float]) -> str:
    def cell(column: int) -> str:
        text = grid.rows[row][column]
        text = (
            escaped(text).replace("-", "$-$")
            if grid.numeric[column]
            else _boxed(text, widths[column], "t", "raggedright")
        )
        return _MARKS[grid.marks.get((row, column))] % text

    return " & ".join(map(cell, columns)) + r" \\"


def table(grid: Grid, caption: str = "", label: str = "") -> str:
    """Return a table that fits an article's page: a wide one in several parts, and a long one over pages.

    With a `caption` it is numbered, and floats unless it is long.
    """
    widths, rows = _widths(grid), range(len(grid.rows))
    lines = [f"% Needs the packages booktabs and longtable. {len(rows)} of {len(rows) + grid.left_out} rows."]
    for number, columns in enumerate(_parts(grid, widths)):
        kinds = "".join("r" if grid.numeric[column] else "l" for column in columns)
        head, body = _head(grid, columns, widths), [_row(grid, row, columns, widths) for row in rows]
        height = sum(
            max(math.ceil(1.2 * _points(cells[n]) / widths[n] - 0.2) for n in columns) or 1
            for cells in grid.rows
        )
        title = (
            r"\caption[]{(continued)}" if number else rf"\caption{{{paragraph(caption)}}}\label{{{label}}}"
        )
        again = [r"\addtocounter{table}{-1}"] if number and caption else []
        if height > LINES_ON_A_PAGE:
            first = [title + r" \\", *head, r"\endfirsthead"] if caption else []
            lines += ["{" + _SMALL, *again, rf"\begin{{longtable}}{{{kinds}}}", *first, *head, r"\endhead"]
            lines += [r"\bottomrule", r"\endfoot", *body, r"\end{longtable}}"]
        else:
            plain = [
                "{" + _SMALL,
                rf"\begin{{tabular}}{{{kinds}}}",
                *head,
                *body,
                r"\bottomrule",
                r"\end{tabular}}",
            ]
            if caption:
                lines += [
                    r"\begin{table}[htbp]\centering",
                    *again,
                    title + r"\medskip",
                    *plain,
                    r"\end{table}",
                ]
            else:
                lines += [r"\par\medskip\noindent"] * bool(number) + [r"\noindent"] * (not number) + plain
    return "\n".join([*lines, ""])


def figure(name: str, caption: str) -> str:
    """Return the float for the picture in the file of that name."""
    picture, title = rf"\includegraphics{{{name}}}", rf"\caption{{{paragraph(caption)}}}\label{{fig:{name}}}"
    return "\n".join([r"\begin{figure}[htbp]\centering", picture, title, r"\end{figure}", ""])


def document(body: str, text: str = "") -> str:
    """Return a whole document. `text` is whatever else it prints, from the files that it includes."""
    is_korean = re.search("[\u1100-\u11ff\u3130-\u318f\uac00-\ud7a3]", body + text)
    korean = "\\usepackage{kotex}\n" if is_korean else ""
    return f"{_PREAMBLE}{korean}\\begin{{document}}\n{body}\\end{{document}}\n"


def captioned(caption: str, text: str) -> str:
    """Return the LaTeX of a table below a caption that has no number."""
    return f"\n\\bigskip\\noindent {paragraph(caption)}\\par\\nopagebreak\\smallskip\n{text}"
