"""Rewrites the guides' output and pictures from real runs.

usage: python -m docs.tools.refresh [GUIDE]...
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from docs.tools.examples import DOCS, GUIDES, steps

PICTURES = {  # for each guide, a picture's name and what the example leaves of it
    "tune": ("report", "own-function/results/reports/tune-anneal/index.html"),
    "compare": ("ranks", "results/reports/schedule/figures/critical-differences.pdf"),
    "parameters": ("effects", "own-function/results/reports/calibrate/figures/effects-1.pdf"),
    "routing": ("plan", "plan.png"),
}


def photograph(source, picture):
    if source.suffix == ".html":
        browser = ["chromium", "--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1000,950"]
        subprocess.run(
            [*browser, f"--screenshot={picture}", source.as_uri()], check=True, capture_output=True
        )
    elif source.suffix == ".pdf":
        subprocess.run(
            ["pdftoppm", "-png", "-r", "110", "-singlefile", source, picture.with_suffix("")], check=True
        )
    else:
        shutil.copyfile(source, picture)


def refresh(guide):
    path = DOCS / f"{guide}.md"
    page = path.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        for step in reversed(list(steps(page, folder))):
            page = page[: step.span[0]] + step.real + page[step.span[1] :]
        path.write_text(page, encoding="utf-8")
        if guide in PICTURES:
            picture, source = PICTURES[guide]
            photograph(folder / source, DOCS / "pictures" / f"{picture}.png")


if __name__ == "__main__":
    for guide in sys.argv[1:] or GUIDES:
        refresh(guide)
