"""The look that all figures share, and how they are saved."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.figure import Figure

from srptw.errors import InputError
from srptw.formats.text import PathLike, replacing
from srptw.printable import printable

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")  # Okabe and Ito's
DASHES = ("-", "--", ":", "-.")
KOREAN_FONTS = ("NanumGothic", "Noto Sans CJK KR", "Malgun Gothic", "Apple SD Gothic Neo", "AppleGothic")


@cache
def _fonts() -> list[str]:
    installed = set(font_manager.get_font_names())
    return ["DejaVu Sans", *(name for name in KOREAN_FONTS if name in installed), "sans-serif"]


@contextmanager
def styled() -> Iterator[None]:
    """Apply the shared look while a figure is built or saved.

    Names are drawn as they are, never as mathematics.
    """
    settings: Any = {
        "text.parse_math": False,
        "text.usetex": False,
        "font.family": _fonts(),
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.axisbelow": True,
        "legend.frameon": False,
        "figure.constrained_layout.use": True,
        "svg.fonttype": "none",
        "svg.hashsalt": "srptw",
        "pdf.fonttype": 42,
    }
    with mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def shortened(name: str, most: int = 48) -> str:
    """Return a name in printable form, with its middle left out if it has more than `most` characters."""
    name = printable(name)
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-(most // 2) :]}"


def picture_kind(path: PathLike) -> str:
    """Return the format that a picture's name asks for, or raise an `InputError`."""
    if (kind := Path(path).suffix.lower().lstrip(".")) not in ("png", "pdf", "svg"):
        raise InputError(f"{path}: a picture's name should end in .png, .pdf or .svg")
    return kind


def save(figure: Figure, path: PathLike) -> None:
    """Write a figure as PNG, PDF or SVG, as the suffix of `path` says."""
    kind = picture_kind(path)
    with styled(), replacing(path) as draft:
        figure.savefig(draft, format=kind, dpi=130)
